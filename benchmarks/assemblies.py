"""How often the verdict is right on simulated recordings, and how stable on real ones.

    python benchmarks/assemblies.py [PART ...] [--draws N] [--first K] [--case TEXT]

The cases come from `scenarios.py` and `confounds.py`. `real`, and the cases with `real` in their
name, read the data folder. Draw k of a case has the seed k. Figures start at draw 2000, so that
the draws below it are free for developing the method.
"""

import argparse
from collections import Counter
from dataclasses import replace

import numpy as np
from _common import SHARED, show
from scenarios import CASES

import cofire
import cofire_converters
from cofire.measures.groups import jaccard
from cofire.pipeline.cohort.workers import on_processes
from cofire.runtime.parallel import thread_count

OFF = {"enabled": False}
LEAN = {"replayed_assemblies": {"coactivation": OFF, "ripple_response": OFF}}
NAMED = 0.6  # Jaccard index
HARD = ("loose_100_ms", "sequence", "two_regions")
REAL = {
    "tetrode/mclust-R050": (
        4371.442104,
        5872.369604,
        5879.163104,
        8056.698604,
        8062.073104,
        8976.760604,
    ),
    "tetrode/mclust-R042": (2126.64553, 3214.07253, 3238.67853, 5645.16153, 5656.35353, 6563.46453),
    "pfc-6/201229": (),
    "pfc-6/200206": (),
}


def judged(recording, seed=0):
    return cofire.analyze(recording, only="replayed_assemblies", config=LEAN, seed=seed)


def outcome(job):
    part, name, draw = job
    with cofire.limit_threads(1):
        scenario = CASES[part][name](np.random.default_rng(draw))
        recording = cofire.Recording.from_spiketrains(scenario.trains, **scenario.annotations)
        verdict = judged(recording)["verdict"]
    truth, named = scenario.truth, verdict.assemblies
    matches = np.array(
        [[jaccard(assembly.unit_ids, cells) >= NAMED for cells in truth] for assembly in named]
    )
    matches = matches.reshape(len(named), len(truth)).astype(bool)
    counts = Counter({verdict.outcome: 1, "all named": int(matches.any(0).all())})
    counts["extra"] = not matches.any(1).all()
    for assembly, right in zip(named, matches.any(1), strict=True):
        if right:
            low, high = assembly.effect_interval
            counts.update(intervals=1, covered=int(low <= scenario.effect <= high))
    return counts


def simulated(part, names, draws):
    for name in names:
        jobs, total = [(part, name, draw) for draw in draws], Counter()
        for _, counts in on_processes(outcome, jobs, thread_count()):
            total.update(counts)
        percent = {key: 100 * count / len(jobs) for key, count in total.items()}
        if part in ("nulls", "confounds"):
            show(f"{name}, assembly", percent.get("assembly", 0), "%", at_most=5)
            show(f"{name}, inconclusive", percent.get("inconclusive", 0), "%")
        elif part == "detectable":
            show(f"{name}, named", percent["all named"], "%")
        else:
            show(
                f"{name}, all named", percent["all named"], "%", at_least=80 if name in HARD else 90
            )
            show(f"{name}, an extra one", percent["extra"], "%", at_most=5)
            covered = 100 * total["covered"] / total["intervals"] if total["intervals"] else np.nan
            show(f"{name}, covered", covered, "%", at_least=90)


def real_recording(name):
    recording = cofire.read_nwb(cofire_converters.convert(SHARED / "data" / name).nwbfile)
    bounds = map(cofire.Intervals, np.reshape(REAL[name], (-1, 2)))
    epochs = dict(zip(("pre", "task", "post"), bounds, strict=False)) or recording.epochs
    return replace(recording, epochs=epochs)


def real(name):
    recording = real_recording(name)
    epochs, first = recording.epochs, judged(recording)["verdict"]
    print(f"{name}: {first.summary()}")
    others = {f"seed {seed}": judged(recording, seed) for seed in range(1, 6)}
    for shift in (0.002, 0.006, 0.05, 0.5, 3.0):
        moved = {key: cofire.Intervals(own.to_array() + shift) for key, own in epochs.items()}
        others[f"epochs {shift} s later"] = judged(replace(recording, epochs=moved))
    for label, results in others.items():
        verdict = results["verdict"]
        alike = jaccard(first.group, verdict.group) if len(first.group) else np.nan
        print(f"  {label}: {verdict.outcome}, p = {verdict.p_value:.2g}, Jaccard {alike:.2f}")
    swapped = {**epochs, "pre": epochs["post"], "post": epochs["pre"]}
    found = judged(replace(recording, epochs=swapped))["replayed_assemblies"]
    show("  replayed with the sleeps swapped", len(found.replayed), at_most=0)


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
        if part == "real":
            for name in names:
                real(name)
        else:
            n_draws = arguments.draws or (200 if part in ("nulls", "confounds") else 100)
            simulated(part, names, range(arguments.first, arguments.first + n_draws))


if __name__ == "__main__":
    import assemblies  # workers can load the jobs from a module, but not from a script

    assemblies.main()
