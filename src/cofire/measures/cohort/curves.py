"""The small tables that the papers' cohort figures need of each recording."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from cofire.spikes.recording import EPOCHS

Table = dict[str, np.ndarray]
_STRATEGIES = ("left", "right", "lit_arm")


def curves_of(done: Mapping[str, Any]) -> dict[str, Table]:
    tables: dict[str, Table] = {}
    if "behavior" in done:
        tables |= _of_behavior(done["behavior"])
    if "dictionary" in done:
        tables |= _of_dictionary(done["dictionary"])
    if "potentiation" in done and done["potentiation"].converged:
        tables |= _of_potentiation(done["potentiation"])
    return tables


def _of_behavior(result: Any) -> Iterator[tuple[str, Table]]:
    learned = result.published_learning_trial or result.learning_trial
    shares = [share for name in _STRATEGIES if (share := getattr(result, name)) is not None]
    if result.label == "learning" and learned:
        reward = np.cumsum(result.correct)
        table = {"trial": result.trial - learned, "reward": reward - reward[learned - 1]}
        if shares:
            stop = min([*result.rule_changes[result.rule_changes > learned], len(reward) + 1])
            table["strategy"] = max(shares, key=lambda s: np.nansum(s[learned - 1 : stop - 1]))
        yield "learning", table
    elif result.label == "stable":
        share = getattr(result, result.dominant_strategy)
        yield "stable", {"trial": result.trial, "strategy": share}


def _of_dictionary(words: Any) -> Iterator[tuple[str, Table]]:
    table = {"pre_post": words.pre_post, "resampled": words.pre_post_resampled}
    table["change"] = words.pre_post - words.pre_post_resampled
    yield "words", {"bin_size": words.bin_sizes, **table, **_fractions(words)}
    if control := words.shuffled:
        table = {
            "bin_size": control.bin_sizes,
            "pre_post": control.all_words.pre_post,
            "resampled": control.all_words.pre_post_resampled,
            "change": control.all_words.change,
            "data_change": control.all_words.data_change,
            "unexplained": control.all_words.unexplained,
            "coactive_unexplained": control.coactive_words.unexplained,
            "convergence": control.task_words.convergence_difference,
            "coactive_convergence": control.coactive_words.convergence_difference,
        }
        yield "shuffled", table | _fractions(control)
    if control := words.jittered:
        difference = control.coactive_words.convergence_difference
        yield "jittered", {"jitter": control.jitters, "coactive_convergence": difference}
    if places := words.locations:
        yield from _of_locations(places)


def _fractions(result: Any) -> Table:
    return {
        f"{name}_{epoch}": getattr(getattr(result, f"{name}_fraction"), epoch)
        for name in ("coactivity", "binary_error")
        for epoch in EPOCHS
    }


def _of_locations(places: Any) -> Iterator[tuple[str, Table]]:
    finest = places.word_bin_size == places.bin_sizes.min()
    table = {"bin_size": places.word_bin_size, "median": places.median}
    table["spread"] = places.upper_quartile - places.lower_quartile
    table["closeness"] = places.closeness
    yield "places", {name: column[finest] for name, column in table.items()}
    # Densities are positions by bin sizes. Weighted by their words, they add up over recordings.
    n_positions = len(places.positions)
    yield (
        "density",
        {
            "position": np.repeat(places.positions, len(places.bin_sizes)),
            "bin_size": np.tile(places.bin_sizes, n_positions),
            "data": (places.density * places.n_words).ravel(),
            "shuffled": (places.shuffled_density * places.n_words).ravel(),
        },
    )
    yield (
        "terciles",
        {
            "bin_size": places.tercile_bin_size,
            "segment": np.asarray(places.segment, dtype=str),
            "tercile": np.asarray(places.tercile, dtype=str),
            "count": places.count,
        },
    )


def _of_potentiation(result: Any) -> Iterator[tuple[str, Table]]:
    members = [np.isin(result.unit_ids, group) for group in result.threshold_groups]
    yield (
        "thresholds",
        {
            "threshold": result.thresholds,
            "size": np.array([member.sum() for member in members]),
            "pot": np.array([np.triu(result.terms[np.ix_(m, m)], 1).sum() for m in members]),
        },
    )
    if (without := result.leave_one_out) and without.converged:
        loss = without.pot - without.pot_without
        if np.ptp(loss) > 0 and np.ptp(result.weights) > 0:
            correlation = np.corrcoef(result.weights, loss)[0, 1:]
            yield "leave_one_out", {"pot": np.array([result.pot]), "correlation": correlation}
