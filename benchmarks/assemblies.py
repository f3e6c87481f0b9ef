"""How often the verdict is right on simulated recordings, and how stable on real ones.

    python benchmarks/assemblies.py [PART ...] [--draws N] [--first K] [--case TEXT]

The cases come from `scenarios.py` and `confounds.py`. `real`, `dealt` and the cases with `real` in
their name read the data folder. Draw k of a case has the seed k. Figures start at draw 2000, so
that the draws below it are free for developing the method.
"""

import argparse
from collections import Counter
from dataclasses import replace

import numpy as np
from _common import show
from scenarios import CASES, REAL, real_recording

import cofire
from cofire.measures.groups import jaccard
from cofire.pipeline.cohort.workers import on_processes
from cofire.runtime.parallel import thread_count

OFF = {"enabled": False}
LEAN = {"replayed_assemblies": {"coactivation": OFF, "ripple_response": OFF}}
NAMED = 0.6  # Jaccard index
HARD = ("loose_100_ms", "sequence", "two_regions")
WITHOUT_LEARNING = ("nulls", "confounds", "mazes", "dealt")


def judged(recording, seed=0):
    return cofire.analyze(recording, only="replayed_assemblies", config=LEAN, seed=seed)


def outcome(job):
    part, name, draw = job
    with cofire.limit_threads(1):
        scenario = CASES[part][name](np.random.default_rng(draw))
        verdict = judged(scenario.recording())["verdict"]
    truth, named = scenario.truth, verdict.assemblies
    matches = np.array(
        [[jaccard(assembly.unit_ids, cells) >= NAMED for cells in truth] for assembly in named]
    )
    matches = matches.reshape(len(named), len(truth)).astype(bool)
    counts = Counter({verdict.outcome: 1, "all named": int(matches.any(0).all())})
    counts["extra"] = not matches.any(1).all()
    counts.update(reactivated=verdict.reactivated is True, open=verdict.reactivated is None)
    if verdict.gain is not None:
        counts.update(gains=1, gain=verdict.gain, zero=int(verdict.gain_interval.prod() <= 0))
    for assembly, right in zip(named, matches.any(1), strict=True):
        if right and np.isfinite(scenario.effect):
            low, high = assembly.effect_interval
            counts.update(intervals=1, covered=int(low <= scenario.effect <= high))
    return counts


def simulated(part, names, draws):
    for name in names:
        jobs, total = [(part, name, draw) for draw in draws], Counter()
        for _, counts in on_processes(outcome, jobs, thread_count()):
            total.update(counts)
        percent = Counter({key: 100 * count / len(jobs) for key, count in total.items()})
        if part in WITHOUT_LEARNING:
            show(f"{name}, reactivated", percent["reactivated"], "%", at_most=7)
            show(f"{name}, an assembly", percent["assembly"], "%", at_most=5)
            show(f"{name}, left open", percent["open"], "%")
            if part == "dealt":
                show(f"{name}, the gain's interval covers 0", percent["zero"], "%", at_least=92)
        elif part == "replays":
            show(f"{name}, reactivated", percent["reactivated"], "%")
            show(f"{name}, an assembly", percent["assembly"], "%")
            show(f"{name}, mean gain", total["gain"] / total["gains"], "points")
        elif part == "detectable":
            show(f"{name}, named", percent["all named"], "%")
        else:
            show(
                f"{name}, all named", percent["all named"], "%", at_least=80 if name in HARD else 90
            )
            show(f"{name}, an extra one", percent["extra"], "%", at_most=5)
            if total["intervals"]:
                covered = 100 * total["covered"] / total["intervals"]
                show(f"{name}, covered", covered, "%", at_least=90)


def without_a_tenth(recording, rng, also_of_the_task):
    ids, task = recording.spikes.unit_ids, recording.epochs["task"]
    kept = np.sort(rng.permutation(ids)[: round(0.9 * len(ids))])
    start = rng.uniform(0, 0.9) * task.duration
    if also_of_the_task:
        task -= task.portion(start, start + 0.1 * task.duration)
    return replace(
        recording,
        spikes=recording.spikes.select(kept),
        unit_info=None if recording.unit_info is None else recording.unit_info.loc[kept],
        epochs={**recording.epochs, "task": task},
    )


def real(name, draws):
    recording = real_recording(name)
    epochs, first = recording.epochs, judged(recording)["verdict"]
    print(f"{name}: {first.summary()}")
    swapped = replace(recording, epochs={**epochs, "pre": epochs["post"], "post": epochs["pre"]})
    show(
        "  reactivated with the sleeps swapped",
        bool(judged(swapped)["verdict"].reactivated),
        at_most=0,
    )
    if not first.reactivated:
        return
    fewer = [without_a_tenth(recording, np.random.default_rng(draw), False) for draw in draws]
    stays = [bool(judged(part)["verdict"].reactivated) for part in fewer]
    show("  reactivated without a tenth of the units", 100 * np.mean(stays), "%", at_least=80)
    recovered = [[] for _ in first.assemblies]
    for draw in draws if first.assemblies else ():
        part = without_a_tenth(recording, np.random.default_rng(draw), True)
        candidates = judged(part)["replayed_assemblies"].assemblies
        for assembly, hits in zip(first.assemblies, recovered, strict=True):
            if len(left := np.intersect1d(assembly.unit_ids, part.spikes.unit_ids)) >= 3:
                hits.append(any(jaccard(left, group.unit_ids) >= NAMED for group in candidates))
    for assembly, hits in zip(first.assemblies, recovered, strict=True):
        label = f"  {assembly.unit_ids}: recovery {assembly.recovery:.2f}, and afresh"
        show(
            label, np.mean(hits), at_least=assembly.recovery - 0.2, at_most=assembly.recovery + 0.2
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parts = [*CASES, "real"]
    parser.add_argument("parts", nargs="*", default=parts, help=", ".join(parts))
    parser.add_argument("--case", default="", help="only the cases whose name holds this text")
    parser.add_argument("--draws", type=int, help="recordings per case")
    parser.add_argument("--first", type=int, default=2000, help="the first draw")
    arguments = parser.parse_args()
    for part in arguments.parts:
        names = [name for name in (CASES | {"real": REAL})[part] if arguments.case in name]
        n_draws = arguments.draws or (200 if part in WITHOUT_LEARNING else 100)
        draws = range(arguments.first, arguments.first + n_draws)
        if part != "real":
            simulated(part, names, draws)
            continue
        for name in names:
            real(name, draws)


if __name__ == "__main__":
    import assemblies  # workers can load the jobs from a module, but not from a script

    assemblies.main()
