"""How often each test rejects at 0.05: on recordings without the effect, and on those with it.

    python benchmarks/calibration.py [PART ...] [--draws N] [--case TEXT] [--save FILE]
                                     [--verdict-only | --couplings-only]

Recordings go through `cofire.analyze` with its default tests. Draw k of a case always has the same
seed, so more draws extend a figure and never replace it.
"""

import argparse
import json
import zlib
from collections import defaultdict
from dataclasses import replace
from functools import cache, partial

import numpy as np
from _common import SHARED
from assemblies import judged
from scipy import stats

import cofire
import cofire_converters
from cofire.measures.groups import jaccard
from cofire.measures.ripples.events import population_bursts
from cofire.pipeline.cohort.workers import on_processes
from cofire.runtime.parallel import thread_count
from cofire.spikes.binning import bin_spikes

ALPHA = 0.05
OFF = {"enabled": False}
# What no test depends on is left out or made coarse.
LEAN = {
    "replayed_assemblies": {"coactivation": OFF, "ripple_response": OFF},
    "ising": {"validation": OFF},
    "potentiation": {"n_resamples": 0, "leave_one_out": OFF, "duration_matched": OFF},
    "coactivation": {"n_random_groups": 0},
    "reactivation": dict.fromkeys(("ica", "events", "ripples"), OFF),
    "dictionary": {
        "bin_sizes": [0.005],
        **dict.fromkeys(("shuffled", "jittered", "isi_change", "maze", "locations"), OFF),
    },
}
SLEEP = ["verdict", "dictionary"]
RIPPLES = ["verdict", "ripple_response"]
ALL = [*RIPPLES, "clustering", "causal_entropy"]
# These two are called directly, on one window and one epoch, which halves their cost.
DIRECT = ("clustering", "causal_entropy")


@cache
def real(name):
    """A pfc-6 recording. It has no ripples, so its population bursts stand in for their times."""
    recording = cofire.read_nwb(cofire_converters.convert(SHARED / "data/pfc-6" / name).nwbfile)
    nrem = recording.sleep_stages["nrem"]
    binned = bin_spikes(recording.spikes.restrict(nrem), 0.01)
    peaks = binned.grid.centers(population_bursts(binned, 3.0, nrem))
    return replace(recording, ripples=cofire.Ripples(peaks - 0.03, peaks, peaks + 0.03))


def shifted(seed):
    recording = real(("201229", "200206")[seed % 2])
    observed = recording.spikes.support
    epochs = [row for epoch in recording.epochs.values() for row in epoch & observed]
    [spikes] = cofire.surrogates(recording.spikes, "circular_shift", intervals=epochs, seed=seed)
    return replace(recording, spikes=replace(spikes, support=spikes.support.merged())), []


def simulated(seed, **options):
    found = cofire.simulate_assembly(seed=seed, **options)
    return found.recording, found.group


def with_trains(recording, trains):
    ids, support = recording.spikes.unit_ids, recording.spikes.support
    return replace(
        recording, spikes=cofire.Spikes.from_trains([*map(np.sort, trains)], ids, support)
    )


def lasting_rates(seed):
    """Rates change with the task, by a third or so, and stay that way in the later sleep."""
    recording, _ = simulated(seed, group_size=0, rate_change=0, median_rate=3, up_down_states=True)
    rng, start = np.random.default_rng(seed), recording.epochs["task"].start
    trains = []
    for train in recording.spikes:
        before, after = rng.uniform(0.35, 1, 2)
        trains.append(train[rng.random(len(train)) < np.where(train < start, before, after)])
    return with_trains(recording, trains), []


def slow_response(seed, n_spikes):
    """The planted assembly; after each event its members fire more spikes, about 1 s later."""
    found = cofire.simulate_assembly(n_units=20, seed=seed)
    rng, events = np.random.default_rng(seed), np.tile(found.event_times, n_spikes)
    trains = [
        np.append(train, events + rng.exponential(1, len(events))) if unit in found.group else train
        for unit, train in zip(found.recording.spikes.unit_ids, found.recording.spikes, strict=True)
    ]
    return with_trains(found.recording, trains), found.group


def sequences(seed):
    """In three pairs of units, one follows a tenth of the other's spikes by 20-30 ms."""
    recording, _ = simulated(seed, n_units=20, group_size=0)
    rng, trains = np.random.default_rng(seed), list(recording.spikes)
    for leader in (0, 2, 4):
        copied = trains[leader][rng.random(len(trains[leader])) < 0.1]
        later = copied + rng.uniform(0.02, 0.03, len(copied))
        trains[leader + 1] = np.append(trains[leader + 1], later)
    return with_trains(recording, trains), []


equal = partial(
    simulated, n_units=20, active_in=("pre", "task", "post"), up_down_states=True, rate_change=0
)


def unscored(seed):
    """Outside what the tests promise: the later sleep has more NREM, and they are not told."""
    recording, group = equal(seed, nrem_shares=(0.13, 0.3))
    return replace(recording, sleep_stages={}), group


# Part -> case -> how to make a recording, the analyses, and the number of draws.
CASES = {
    "nulls": {
        "real, shifted": (shifted, ALL, 200),
        "independent": (partial(simulated, n_units=20, group_size=0), ALL, 200),
        "equal assembly": (equal, SLEEP, 200),
        "NREM 30% then 13%": (partial(equal, nrem_shares=(0.3, 0.13)), SLEEP, 200),
        "NREM 13% then 30%": (partial(equal, nrem_shares=(0.13, 0.3)), SLEEP, 200),
        "more NREM, unscored": (unscored, SLEEP, 200),
        "equal assembly, changed rates": (partial(equal, rate_change=0.3), SLEEP, 200),
    },
    "power": {
        "planted assembly": (simulated, RIPPLES, 100),
        "slow response": (partial(slow_response, n_spikes=1), RIPPLES, 100),
        "slow response, two spikes": (partial(slow_response, n_spikes=2), RIPPLES, 100),
        "tight cluster": (
            partial(simulated, n_units=20, event_rate=0.6, participation=0.8, median_rate=1),
            ["clustering"],
            100,
        ),
        "lasting rates": (lasting_rates, ["dictionary"], 100),
        "sequences": (sequences, ["causal_entropy"], 100),
    },
    "verdict": {
        f"{rate} Hz, {minutes} min": (
            partial(simulated, event_rate=rate, duration=60 * minutes),
            ["verdict"],
            50,
        )
        for rate in (0.3, 0.1, 0.05)
        for minutes in (20, 10, 5)
        if (rate, minutes) != (0.3, 20)
    },
    "sizes": {
        f"{cells} cells among {units}": (
            partial(simulated, n_units=units, group_size=cells),
            ["verdict"],
            30,
        )
        for cells, units in ((3, 30), (10, 30), (20, 60))
    },
}


def coupling_outcomes(results, group):
    found, together = results["potentiation"], results.get("coactivation")
    yield "Pot", found.p_value <= ALPHA
    yield "Pot, paper", found.pot > found.pot_null_mean + found.pot_null_sd
    yield "Adj", found.test.adj_p_value <= ALPHA
    yield "Adj, paper", found.adj > found.adj_null_mean + found.adj_null_sd
    yield "CoA", bool(together and together.p_value <= ALPHA)
    yield "CoA, paper", bool(together and together.delta_log_max > 1.5)
    if len(group):
        yield "CoA tests the planted cells", bool(together and set(together.test.group) == {*group})


def couplings_only(job):
    """Pot, Adj and CoA alone."""
    part, case, draw = job
    seed = zlib.crc32(case.encode()) // 2 + draw
    with cofire.limit_threads(1):
        recording, group = CASES[part][case][0](seed)
        results = cofire.analyze(recording, only=["coactivation"], seed=seed, config=LEAN)
    return {name: float(value) for name, value in coupling_outcomes(results, group)}


def sleep_outcomes(results, group):
    """Whether each test of the sleeps rejects, ours and the paper's. A skipped one does not."""
    verdict, replay = results["verdict"], results["reactivation"]
    yield from coupling_outcomes(results, group)
    yield "reactivation", replay.p_value <= ALPHA
    yield "reactivation, paper", replay.total_replay["post"] > replay.total_replay["pre"]
    yield "verdict", verdict.outcome == "assembly"
    if len(group) and "dictionary" not in results:
        yield "median Jaccard", jaccard(verdict.group, group)


def verdict_outcomes(job):
    """The verdict alone, which needs no fit and so takes a small part of the time."""
    part, case, draw = job
    seed = zlib.crc32(case.encode()) // 2 + draw
    with cofire.limit_threads(1):
        recording, group = CASES[part][case][0](seed)
        verdict = judged(recording, seed)["verdict"]
    named = verdict.outcome == "assembly"
    return {"verdict": float(named), "median Jaccard": jaccard(verdict.group, group)}


def single_epoch_outcomes(recording, results, group):
    replay, fits = results["reactivation"], results["ising"]
    yield "components", replay.n_significant > 0
    yield "components, paper", replay.n_above_marchenko_pastur > 0
    model, errors = fits.models["task"], fits.block_errors["task"]
    planted = np.isin(model.unit_ids, group) if len(group) else np.ones(len(model.h), dtype=bool)
    pairs = np.triu(np.outer(planted, planted), 1)
    limit = stats.t.ppf(1 - ALPHA / 2, errors.n_blocks - 1)
    yield "J error bars", np.mean(np.abs(model.J[pairs]) > limit * errors.J_error[pairs])
    yield "J error bars, paper", np.mean(np.abs(model.J[pairs]) > 1.96 * model.J_error[pairs])
    # Without an effect there is seldom a group to follow, so five fixed units are followed too.
    where = {"nrem": recording.sleep_stages["nrem"], "post": recording.epochs["post"]}
    fixed = {"group": group if len(group) else model.unit_ids[:5], **where}
    response = results.get("ripple_response") or cofire.ripple_response(
        recording.spikes, ripples=recording.ripples, **fixed
    )
    yield "ripple, fast", response.p_fast <= ALPHA
    yield "ripple, fast, paper", response.z_fast > 2
    yield "ripple, slow", response.p_slow <= ALPHA
    yield "ripple, slow, paper", response.z_slow > 1.5
    named = cofire.coactivation_test(recording.spikes, pre=recording.epochs["pre"], **fixed)
    yield "CoA, named group", named.p_value <= ALPHA


def outcomes(job):
    part, case, draw = job
    make, analyses, _ = CASES[part][case]
    seed = zlib.crc32(case.encode()) // 2 + draw
    with cofire.limit_threads(1):
        recording, group = make(seed)
        only = [name for name in analyses if name not in DIRECT]
        results = cofire.analyze(recording, only=only, seed=seed, config=LEAN) if only else {}
        found = dict(sleep_outcomes(results, group)) if "verdict" in results else {}
        if "ripple_response" in analyses:
            found.update(single_epoch_outcomes(recording, results, group))
        if words := results.get("dictionary"):
            found["convergence"] = words.p_value <= ALPHA
            found["convergence, paper"] = words.convergence[0] > 0
            found["mean convergence"] = words.convergence[0]
            found["mean corrected convergence"] = words.test.corrected_convergence[0]
        task = recording.epochs["task"]
        if "clustering" in analyses:
            late = {"intervals": (task.stop - 100, task.stop), "seed": seed}
            found["clusters"] = cofire.clustering_test(recording.spikes, **late).p_value <= ALPHA
            paper = cofire.functional_clusters(recording.spikes, n_surrogates=100, **late)
            found["clusters, paper"] = len(paper.clusters) > 0
        if "causal_entropy" in analyses:
            test = cofire.causal_entropy_test(recording.spikes, intervals=task, seed=seed)
            found["causal entropy"] = test.p_value <= ALPHA
            paper = cofire.causal_entropy(
                recording.spikes, intervals=task, n_surrogates=20, n_times=10, seed=seed
            )
            share = paper.n_significant_pairs.mean() / paper.n_pairs
            found["mean share of causal-entropy pairs, paper"] = share
    return {name: float(value) for name, value in found.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--case", help="only the cases whose name holds this text")
    parser.add_argument("--draws", type=int, help="recordings per case")
    parser.add_argument("--save", help="keep each draw in this file, and take up from it")
    parser.add_argument("--verdict-only", action="store_true", help="leave out the papers' tests")
    parser.add_argument("--couplings-only", action="store_true", help="only Pot, Adj and CoA")
    arguments = parser.parse_args()
    run = verdict_outcomes if arguments.verdict_only else outcomes
    run = couplings_only if arguments.couplings_only else run
    known = {}
    if arguments.save:
        with open(arguments.save, "a+") as file:
            file.seek(0)
            known = {tuple(job): found for job, found in map(json.loads, file)}
    for part in arguments.parts:
        for case, (_, _, draws) in CASES[part].items():
            if (arguments.case or "") not in case:
                continue
            jobs = [(part, case, draw) for draw in range(arguments.draws or draws)]
            new = [job for job in jobs if job not in known]
            for job, found in on_processes(run, new, thread_count()):
                if found is None:
                    raise SystemExit(f"{job} killed its process")
                known[job] = found
                if arguments.save:
                    with open(arguments.save, "a") as file:
                        print(json.dumps([job, found]), file=file)
            table = defaultdict(list)
            for job in jobs:
                for name, value in known[job].items():
                    table[name].append(value)
            print(f"\n{case} ({len(jobs)} recordings)")
            for name, values in table.items():
                middle = np.median if name.startswith("median") else np.mean
                print(f"  {name:42} {middle(values):.3f}", flush=True)


if __name__ == "__main__":
    import calibration  # workers can load the jobs from a module, but not from a script

    calibration.main()
