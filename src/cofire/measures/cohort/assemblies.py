"""A cohort's assemblies, counted and pooled over recordings or animals."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import scipy  # its subpackages load when they are first used

from cofire.measures.day import for_tasks
from cofire.measures.replayed_assemblies.results import EFFECT_UNIT
from cofire.results.display import counted, number, p_text

ALPHA = 0.05
GAIN = "strength_gain"
_MEANS = ["n_assemblies", "candidate_effect", "replayed_effect"]
_POOLED_COLUMNS = ["measure", "per", "n", "estimate", "low", "high", "p"]


def samples(table: pd.DataFrame, per: str) -> pd.DataFrame:
    """One row for each recording or animal, from the tasks that could be judged.

    A recording's value is the mean of its tasks, and an animal's that of its recordings. The
    p-value is Bonferroni's, which holds however the tasks depend on each other.
    """
    judged = table[table["n_assemblies"].notna() & table[per].notna()]
    judged = judged.astype(dict.fromkeys(_MEANS, float))
    days = judged.groupby(list(dict.fromkeys([per, "recording"])))[_MEANS].mean()
    means, groups = days.groupby(level=per).mean(), judged.groupby(per)
    least = judged["verdict_p"].where(judged["n_assemblies"] > 0, 1.0).groupby(judged[per]).min()
    p_values = least.combine(groups.size(), for_tasks)
    columns = {
        "n_recordings": groups["recording"].nunique(),
        "n_tasks": groups.size(),
        "n_assemblies": groups["n_assemblies"].sum().astype(int),
        "assemblies_per_task": means["n_assemblies"],
        "has_assembly": p_values <= ALPHA,
        "candidate_effect": means["candidate_effect"],
        "replayed_effect": means["replayed_effect"],
    }
    return pd.DataFrame(columns).rename_axis(per).reset_index()


def pool(table: pd.DataFrame, per: str) -> pd.DataFrame:
    """Each recording or animal counts once. Their spread, not their own errors, gives intervals."""
    counted_once, rows = samples(table, per), list[tuple[Any, ...]]()
    gains = table.groupby(list(dict.fromkeys([per, "recording"])))[GAIN].mean().dropna()
    if len(gains := gains.groupby(level=per).mean()):
        rows.append((GAIN, per, len(gains), gains.mean(), *_t_test(gains)))
    if n := len(counted_once):
        n_with = int(counted_once["has_assembly"].sum())
        interval = scipy.stats.binomtest(n_with, n).proportion_ci()
        chance = scipy.stats.binom.sf(n_with - 1, n, ALPHA)
        rows.append(("share_with_assembly", per, n, n_with / n, *interval, chance))
    for name in ("assemblies_per_task", "candidate_effect", "replayed_effect"):
        if len(values := counted_once[name].dropna()):
            # Assemblies that were chosen for a large effect allow no interval that holds.
            rest = _t_test(values) if name == "candidate_effect" else (np.nan,) * 3
            rows.append((name, per, len(values), values.mean(), *rest))
    return pd.DataFrame(rows, columns=_POOLED_COLUMNS)


def _t_test(values: pd.Series) -> tuple[float, ...]:
    if values.nunique() < 2:
        return (np.nan,) * 3
    test = scipy.stats.ttest_1samp(values, 0)
    return (*test.confidence_interval(), test.pvalue)


def statements(table: pd.DataFrame, pooled: pd.DataFrame) -> Iterator[str]:
    rows = pooled.set_index("measure")
    if GAIN in rows.index:
        yield f"Pooled gain in reactivation strength: {_pooled(rows.loc[GAIN], 'points')}."
    if len(judged := table["reactivated"].dropna()):
        yield f"Reactivated: {judged.sum()} of {counted(len(judged), 'task')} that could be judged."
    if len(counts := table["n_assemblies"].dropna()):
        yield (
            f"Assemblies: {counts.sum()}, in {(counts > 0).sum()} of "
            f"{counted(len(counts), 'task')} that could be judged."
        )
    if "share_with_assembly" in rows.index and (row := rows.loc["share_with_assembly"])["n"] > 1:
        yield (
            f"{round(row['estimate'] * row['n'])} of {counted(row['n'], row['per'])} have one, "
            f"allowing for each one's number of tasks (95% interval {row['low']:.0%} to "
            f"{row['high']:.0%}; against {ALPHA:.0%} by chance, {p_text(row['p'])})."
        )
    if "candidate_effect" in rows.index:
        effect = _pooled(rows.loc["candidate_effect"], f"extra {EFFECT_UNIT}")
        yield f"Pooled effect of all groups of the task, named or not: {effect}."
    if "replayed_effect" in rows.index:
        yield (
            f"The named ones alone average {number(rows.at['replayed_effect', 'estimate'])}, "
            "which tends to be too high, since they were chosen for a large effect."
        )


def _pooled(row: pd.Series, unit: str) -> str:
    interval = f"95% interval {number(row['low'])} to {number(row['high'])}"
    sure = "no interval" if np.isnan(row["p"]) else f"{interval}, {p_text(row['p'])}"
    return f"{number(row['estimate'])} {unit} ({counted(row['n'], row['per'])}; {sure})"


def about_animals(table: pd.DataFrame, per: str) -> Iterator[str]:
    """What the tests take as independent, and what speaks against that."""
    done = table[table["error"] == ""].drop_duplicates("recording")
    known, unknown = done["animal"].dropna(), done["recording"][done["animal"].isna()]
    spread = f"{counted(len(known), 'recording')} of {counted(known.nunique(), 'animal')}"
    if per == "recording":
        if known.duplicated().any():
            yield (
                f"CAUTION: the pooled figures and cohort_tests.csv take {spread} as independent. "
                "Pass --by-animal (by_animal=True) to count each animal once."
            )
        return
    yield f"Each animal counts once in the pooled effect and the tests: {spread}."
    if len(unknown):
        yield (
            f"CAUTION: left out of those, since their animal is not known: {', '.join(unknown)}. "
            "Name it with --animals FILE (animals=); no recording is redone for that."
        )
    names = known.drop_duplicates()
    alike = names[names.str.casefold().str.replace(r"[\W_]", "", regex=True).duplicated(keep=False)]
    if len(alike):
        yield (
            f"CAUTION: {', '.join(map(repr, sorted(alike)))} count as different animals. If that "
            "is wrong, give one spelling with --animals FILE (animals=)."
        )
