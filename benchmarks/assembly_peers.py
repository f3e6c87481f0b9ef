"""The verdict beside explained variance, ICA and Elephant's detection, on the same recordings.

    python benchmarks/assembly_peers.py [CASE ...] [--draws N] [--elephant-draws N] [--first K]

Explained variance claims reactivation when it exceeds its reverse by more than in 95% of the
exchanges of blocks between the sleeps. ICA and Elephant find patterns in the task, but have no test
of sleep. Both get the same one: a pattern's
activation in blocks of NREM, post against pre, corrected for the number of patterns. As for ours,
a pair is no assembly. Times are CPU time on one thread, and a peer's test is not counted.
"""

import argparse
import time
from collections import Counter, defaultdict
from functools import partial

import numpy as np
from _common import show
from assemblies import NAMED, judged
from scenarios import MAZE_NULLS, NULLS, REPLAYS, TRUTHS
from scipy import stats

import cofire
from cofire.measures.elephant_detection import elephant_patterns
from cofire.measures.groups import jaccard
from cofire.spikes.adapters import as_spikes
from cofire.spikes.binning import bin_spikes

CASES = [
    *("equal_sleeps", "deeper_sleep_old_assembly", "more_ripples", "drifting_in"),
    *("wandering_assembly", "more_walking", "maze_old_replay_more_ripples"),
    *("one", "loose_100_ms", "sequence", "replay_80_cells"),
]
ALPHA, BLOCK, LEAST_CELLS = 0.05, 20.0, 3
# Elephant searches one bin size at a time, so it is told the bin and lag that suit the case.
SUITED = defaultdict(lambda: (0.02, 0.04), loose_100_ms=(0.1, 0.2), sequence=(0.02, 0.1))


def cpu_timed(function):
    start = time.process_time()
    value = function()
    return value, time.process_time() - start


def sleeps_of(session):
    sleeps = {name: cofire.Intervals(session.annotations[name]) for name in ("pre", "post")}
    if (nrem := session.annotations.get("nrem")) is None:
        return sleeps
    return {name: sleep & cofire.Intervals(nrem) for name, sleep in sleeps.items()}


def stronger_after(session, bin_size, patterns):
    """The cells of each (cells, weights, lags) whose activation is greater in the later sleep."""
    patterns = [group for group in patterns if len(group[0]) >= LEAST_CELLS]
    spikes, blocks, size = as_spikes(session.trains), [], round(BLOCK / bin_size)
    for sleep in sleeps_of(session).values():
        counts = bin_spikes(spikes.restrict(sleep), bin_size).matrix().toarray()
        z, means = np.nan_to_num(stats.zscore(counts, axis=1)), []
        for _, weights, lags in patterns:
            terms = np.array([weights[i] * np.roll(z[i], -lags[i]) for i in np.nonzero(weights)[0]])
            activation = terms.sum(0) ** 2 - (terms**2).sum(0)
            means.append(activation[: len(activation) // size * size].reshape(-1, size).mean(1))
        blocks.append(means)
    tests = [stats.ttest_ind(post, pre, equal_var=False) for pre, post in zip(*blocks, strict=True)]
    return [
        cells
        for (cells, _, _), test in zip(patterns, tests, strict=True)
        if test.statistic > 0 and test.pvalue * len(patterns) <= ALPHA
    ]


def ours(name, session):
    """Reactivation without any named cells counts as an empty group."""
    verdict, seconds = cpu_timed(lambda: judged(session.recording())["verdict"])
    groups = [assembly.unit_ids for assembly in verdict.assemblies]
    return groups or [verdict.group] * bool(verdict.reactivated), seconds


def explained_variance(name, session, bin_size=0.1):
    spikes, size = as_spikes(session.trains), round(BLOCK / bin_size)
    pairs = np.triu_indices(len(spikes), 1)

    def moments(time):
        """For each block, the products of the counts with each other and with a row of ones."""
        counts = bin_spikes(spikes.restrict(time), bin_size).matrix().toarray()
        counts = np.vstack([counts, np.ones(counts.shape[1])])[:, : counts.shape[1] // size * size]
        blocks = counts.reshape(len(counts), -1, size).swapaxes(0, 1)
        return blocks @ blocks.swapaxes(1, 2)

    def correlations(blocks):
        means = blocks.sum(0) / blocks[:, -1, -1].sum()
        covariance = (means - np.outer(means[-1], means[-1]))[:-1, :-1]
        spread = np.sqrt(np.diag(covariance) + 1e-12)
        return (covariance / np.outer(spread, spread))[pairs]

    def excess(order):
        r = np.corrcoef(
            [task, correlations(both[order[: len(pre)]]), correlations(both[order[len(pre) :]])]
        )
        squares = [
            (r[0, a] - r[0, b] * r[1, 2]) ** 2 / (1 - r[0, b] ** 2) for a, b in ((2, 1), (1, 2))
        ]
        return (squares[0] - squares[1]) / (1 - r[1, 2] ** 2)

    start, rng = time.process_time(), np.random.default_rng(0)
    task = correlations(moments(session.annotations["task"]))
    pre, post = map(moments, sleeps_of(session).values())
    both = np.concatenate([pre, post])
    observed, seconds = excess(np.arange(len(both))), time.process_time() - start
    reached = sum(excess(rng.permutation(len(both))) >= observed for _ in range(199))
    return [np.empty(0, int)] * int((1 + reached) / 200 <= ALPHA), seconds


def ica(bin_size, name, session):
    def detect():
        components = cofire.reactivation(
            session.trains, task=session.annotations["task"], bin_size=bin_size
        )
        if not components.n_significant:
            return []
        unmixed = cofire.ica_assemblies(session.trains, components)
        no_lags = np.zeros(len(session.trains), int)
        return [
            (ids, w, no_lags) for ids, w in zip(unmixed.members, unmixed.weights.T, strict=True)
        ]

    patterns, seconds = cpu_timed(detect)
    return stronger_after(session, bin_size, patterns), seconds


def elephant(name, session):
    task = as_spikes(session.trains).restrict(session.annotations["task"])
    detected, seconds = cpu_timed(partial(elephant_patterns, task, *SUITED[name], 10, ALPHA))
    patterns = []
    for cells, steps in detected:
        weights, lags = np.zeros((2, len(task)), int)
        weights[cells], lags[cells] = 1, steps
        patterns.append((cells, weights, lags))
    return joined(stronger_after(session, SUITED[name][0], patterns)), seconds


def joined(groups):
    """Elephant gives an assembly as overlapping parts. Those that share two cells become one."""
    whole = []
    for group in map(set, groups):
        while parts := [other for other in whole if len(other & group) >= 2]:
            whole = [other for other in whole if other not in parts]
            group = group.union(*parts)
        whole.append(group)
    return [np.array(sorted(group)) for group in whole]


METHODS = {
    "cofire": ours,
    "explained variance": explained_variance,
    "ICA, 25 ms": partial(ica, 0.025),
    "ICA, 100 ms": partial(ica, 0.1),
    "Elephant": elephant,
}


def scored(groups, truth):
    best = [max((jaccard(group, cells) for group in groups), default=0.0) for cells in truth]
    return Counter(
        draws=1,
        verdicts=int(bool(groups)),
        named=int(all(group >= NAMED for group in best)),
        jaccard=sum(best) / max(len(best), 1),
        extra=int(any(all(jaccard(group, cells) < NAMED for cells in truth) for group in groups)),
    )


def compare(name, make, draws, n_elephant, times):
    totals = defaultdict(Counter)
    for place, draw in enumerate(draws):
        session = make(np.random.default_rng(draw))
        for method, run in METHODS.items():
            if method == "Elephant" and place >= n_elephant:
                continue
            groups, seconds = run(name, session)
            totals[method].update(scored(groups, session.truth), seconds=seconds)
            if place < n_elephant:
                times[method].append(seconds)
    for method, total in totals.items():
        n = total["draws"]
        claims = f"a claim in {total['verdicts']} of {n}"
        if session.truth:
            claims = (
                f"{claims}, all named in {total['named']}, "
                f"mean Jaccard {total['jaccard'] / n:.2f}, another group in {total['extra']}"
            )
        print(f"{name}, {method}: {claims}; {total['seconds'] / n:.3g} s", flush=True)


def main():
    makers = NULLS | MAZE_NULLS | TRUTHS | REPLAYS
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES, help=", ".join(makers))
    parser.add_argument("--draws", type=int, default=20, help="recordings per case")
    parser.add_argument("--elephant-draws", type=int, default=2, help="of those, for Elephant")
    parser.add_argument("--first", type=int, default=2000, help="the first draw")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(makers):
        parser.error(f"there is no case {', '.join(sorted(unknown))}")
    draws, times = range(arguments.first, arguments.first + arguments.draws), defaultdict(list)
    with cofire.limit_threads(1):
        small = makers["one"](np.random.default_rng(0), n_units=6, length=200.0)
        for run in METHODS.values():  # imports and compilation are no method's time
            run("one", small)
        for name in arguments.cases:
            compare(name, makers[name], draws, arguments.elephant_draws, times)
    for method, seconds in times.items():
        show(f"{method}, mean over Elephant's {len(seconds)} draws", np.mean(seconds), "s")
    if times:
        ratio = sum(times["Elephant"]) / sum(times["cofire"])
        show("Elephant's time over ours", ratio, "times", at_least=100)


if __name__ == "__main__":
    main()
