"""Error rates, coverage and power of a cohort's comparisons, and the time to compare 96 recordings.

python benchmarks/comparisons.py values|adjusted|spikes|speed [--studies N] [--seed N]
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from _common import measured_python, show
from scipy import stats

import cofire
from cofire.measures.cohort.adjustment import adjust
from cofire.measures.cohort.comparison import compare
from cofire.measures.cohort.experiment import PLANNED, compare_conditions
from cofire.measures.cohort.rows import row_of
from cofire.measures.cohort.statistics import summarize_cohort
from cofire.pipeline.cohort.workers import on_processes
from cofire.runtime.parallel import limit_threads, thread_count
from cofire.runtime.seeds import child_seed, generator

# Each animal's levels. Whole numbers are levels, and the others are numbers.
DESIGNS = {
    "two levels within 8 animals": [[0, 1]] * 8,
    "two levels between 5 and 7 animals": [[0]] * 5 + [[1]] * 7,
    "five days within 8 animals": [[0.0, 1.0, 2.0, 3.0, 4.0]] * 8,
    "a number between 10 animals": [[float(k)] for k in range(10)],
    "three levels within 8 animals": [[0, 1, 2]] * 8,
    "three levels between 3, 3 and 4 animals": [[0]] * 3 + [[1]] * 3 + [[2]] * 4,
}
TREATMENTS = {
    "halves replay": {"replay_share": (0.0, 0.1)},
    "deepens sleep": {"nrem_share": (0.5, 0.75), "ripple_rate": (0.6, 1.0)},
    "loses a third of the cells": {},
}
N_UNITS = 107  # three in four are place cells


def drawn_study(design, effect, rng):
    """Animals differ in their mean, their response and their noise, and give 1 to 6 recordings."""
    rows, widest = [], np.std(np.concatenate(design))
    for animal, levels in enumerate(design):
        base, response, noise = 2 * rng.normal(), rng.normal(), rng.lognormal(0, 0.5)
        for level in levels:
            mean = base + effect * level + response * (len(levels) > 1) * level / widest
            rows += [(animal, level, mean + noise * e) for e in rng.normal(size=rng.integers(1, 7))]
    table = pd.DataFrame(rows, columns=["animal", "x", "value"]).reset_index(names="recording")
    is_number = isinstance(design[0][0], float)
    return table.assign(
        level=table["x"] if is_number else table["x"].astype(str).astype("category")
    )


def from_values(options):
    n = options.studies or 500
    for name, design in DESIGNS.items():
        rng = generator(options.seed, name)
        studies = [drawn_study(design, 0.0, rng) for _ in range(n)]
        rejected = np.mean([compare(table).inference.p_value <= 0.05 for table in studies])
        show(f"{name}: rejected without an effect", 100 * rejected, "%", at_most=6)
        naive = np.mean([across_recordings(table) <= 0.05 for table in studies])
        show(f"{name}: rejected by a test across recordings", 100 * naive, "%")
        if not compare(studies[0]).is_omnibus:
            tests = [compare(drawn_study(design, 1.5, rng)).inference for _ in range(n)]
            covered = np.mean([test.low <= 1.5 <= test.high for test in tests])
            show(f"{name}: intervals that cover", 100 * covered, "%", at_least=92)


def across_recordings(table):
    if table["level"].dtype == float:
        return stats.linregress(table["x"], table["value"]).pvalue
    return stats.f_oneway(*(values for _, values in table.groupby("x")["value"])).pvalue


def adjusted(options):
    """The whole difference comes from a covariate."""
    for name, design in list(DESIGNS.items())[:2]:
        rng, p = generator(options.seed, name, "adjusted"), []
        for _ in range(options.studies or 200):
            table = drawn_study(design, 0.0, rng)
            sleep = 2 * table["x"] + rng.normal(size=len(table))
            comparison = compare(table.assign(sleep=sleep, value=table["value"] + sleep))
            p.append(adjust(comparison, ["sleep"]).inference.p_value)
        show(f"{name}: rejected once adjusted", 100 * np.mean(np.array(p) <= 0.05), "%")
        show(f"{name}: no fit", 100 * np.mean(np.isnan(p)), "%")


def analysed_day(job):
    seed, treatment, only = job
    recording = cofire.simulate_maze(
        n_units=N_UNITS, seed=seed, **TREATMENTS.get(treatment, {})
    ).recording
    if treatment == "loses a third of the cells":
        kept = generator(seed, "kept").permutation(recording.spikes.unit_ids)[: 2 * N_UNITS // 3]
        recording = recording.select(np.sort(kept))
    with limit_threads(1):
        return row_of(cofire.analyze(recording, only=only))


def from_spikes(options):
    """Eight animals have a control day and a treated day. The treatments share the control days."""
    n, hits = options.studies or 20, dict.fromkeys(TREATMENTS, 0)
    for study in range(n):
        days = [(rat, kind) for rat in range(8) for kind in ("control", *TREATMENTS)]
        jobs = {day: (child_seed(options.seed, study, *day), day[1], options.only) for day in days}
        rows = dict(on_processes(analysed_day, list(jobs.values()), thread_count()))
        table = summarize_cohort(
            {f"{rat}:{kind}": rows[job] for (rat, kind), job in jobs.items()}
        ).recordings
        table["animal"], kinds = table["recording"].str[0], table["recording"].str[2:]
        for treatment in TREATMENTS:
            pair = ["control", treatment]
            levels = kinds.where(kinds.isin(pair)).astype(pd.CategoricalDtype(pair))
            results = compare_conditions(table, levels.to_frame("kind"), ["kind"]).table()
            row = results.set_index("measure").loc[options.only]
            is_right = row["estimate"] < 0 or treatment != "halves replay"
            hits[treatment] += bool(row["p_value"] <= 0.05 and is_right)
    for treatment, count in hits.items():
        target = {"at_least": 0.8 * n} if treatment == "halves replay" else {"at_most": 0.1 * n}
        show(f"a treatment that {treatment}: found", count, f"of {n}", **target)


def speed(options):
    with tempfile.TemporaryDirectory() as name:
        folder, design = Path(name), []
        for index in range(96):
            path = folder / f"r{index}.nwb"
            recording = cofire.simulate_assembly(n_units=20, duration=300, seed=index).recording
            cofire.write_nwb(cofire.recording_to_nwb(recording), path)
            design.append((path.stem, f"rat{index // 8}", ("saline", "drug")[index % 2]))
        table = pd.DataFrame(design, columns=["recording", "animal", "condition"])
        table.to_csv(folder / "design.csv", index=False)
        command = [
            "-m",
            "cofire",
            "cohort",
            *folder.glob("*.nwb"),
            "-o",
            folder / "out",
            "--no-reports",
        ]
        measured_python(*command)
        seconds, _ = measured_python(
            *command, "--design", folder / "design.csv", "--compare", "condition"
        )
        show("comparing 96 finished recordings", seconds, "s", at_most=20)


if __name__ == "__main__":
    parts = {"values": from_values, "adjusted": adjusted, "spikes": from_spikes, "speed": speed}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--studies", type=int)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", default=PLANNED, help="the analysis that spikes compares")
    arguments = parser.parse_args()
    parts[arguments.part](arguments)
