"""`replayed_assemblies` beside ICA and Elephant's detection, on the same simulated recordings.

    python benchmarks/assembly_peers.py [CASE ...] [--draws N] [--elephant-draws N] [--first K]

The peers find patterns in the task, but have no test of sleep. Both get the same one: a pattern's
activation in blocks of NREM, post against pre, corrected for the number of patterns. As for ours,
a pair is no assembly. Times are CPU time on one thread, and a peer's test is not counted.
"""

import argparse
import time
from collections import Counter, defaultdict
from functools import partial

import numpy as np
from _common import show
from assemblies import NAMED
from scenarios import NULLS, TRUTHS
from scipy import stats

import cofire
from cofire.measures.elephant_detection import elephant_patterns
from cofire.measures.groups import jaccard
from cofire.spikes.binning import bin_spikes
from cofire.spikes.container import Spikes

CASES = [
    *("equal_sleeps", "deeper_sleep_old_assembly", "more_ripples", "drifting_in"),
    *("one", "loose_100_ms", "sequence"),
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
    patterns = [own for own in patterns if len(own[0]) >= LEAST_CELLS]
    spikes, blocks, size = Spikes.from_trains(session.trains), [], round(BLOCK / bin_size)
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
    call = partial(cofire.replayed_assemblies, session.trains, **session.annotations)
    found, seconds = cpu_timed(call)
    return [own.unit_ids for own in found.replayed], seconds


def ica(bin_size, name, session):
    def detect():
        components = cofire.reactivation(
            session.trains, task=session.annotations["task"], bin_size=bin_size
        )
        if not components.n_significant:
            return []
        found = cofire.ica_assemblies(session.trains, components)
        no_lags = np.zeros(len(session.trains), int)
        return [(ids, w, no_lags) for ids, w in zip(found.members, found.weights.T, strict=True)]

    patterns, seconds = cpu_timed(detect)
    return stronger_after(session, bin_size, patterns), seconds


def elephant(name, session):
    task = Spikes.from_trains(session.trains).restrict(session.annotations["task"])
    found, seconds = cpu_timed(partial(elephant_patterns, task, *SUITED[name], 10, ALPHA))
    patterns = []
    for cells, steps in found:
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
    "ICA, 25 ms": partial(ica, 0.025),
    "ICA, 100 ms": partial(ica, 0.1),
    "Elephant": elephant,
}


def scored(groups, truth):
    best = [max((jaccard(own, cells) for own in groups), default=0.0) for cells in truth]
    return Counter(
        draws=1,
        verdicts=int(bool(groups)),
        named=int(all(own >= NAMED for own in best)),
        jaccard=sum(best) / max(len(best), 1),
        extra=int(any(all(jaccard(own, cells) < NAMED for cells in truth) for own in groups)),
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
        found = f"a false verdict in {total['verdicts']} of {n}"
        if session.truth:
            found = (
                f"all named in {total['named']} of {n}, mean Jaccard {total['jaccard'] / n:.2f}, "
                f"another group in {total['extra']}"
            )
        print(f"{name}, {method}: {found}; {total['seconds'] / n:.3g} s", flush=True)


def main():
    makers = NULLS | TRUTHS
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
