"""From files and a design to the table of comparisons."""

from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pynwb.file import Subject

import cofire
from cofire.measures.cohort.rows import row_of
from cofire.pipeline.cohort import contents, kept_rows
from cofire.pipeline.cohort import run as run_module
from cofire.pipeline.cohort.subject import subject_of
from cofire.spikes.intervals import Intervals

OPTIONS = {"only": "population_coupling", "reports": False}


@pytest.fixture(autouse=True)
def _in_this_process(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(run_module, "on_processes", lambda f, jobs, n: ((j, f(j)) for j in jobs))


def written(name, seed=0, **metadata):
    recording = cofire.simulate_assembly(n_units=6, group_size=3, duration=100, seed=seed).recording
    return cofire.write_nwb(cofire.recording_to_nwb(recording, metadata=metadata), f"{name}.nwb")


def test_the_files_facts_are_columns_and_a_new_design_reads_no_results(cli, monkeypatch):
    for seed, (rat, day) in enumerate([("a", 3), ("a", 5), ("b", 10), ("b", 14)]):
        subject = Subject(subject_id=rat, genotype=f"{rat}/+", sex="F", age=f"P{90 + day}D")
        start = datetime(2024, 5, day, tzinfo=UTC)
        written(f"r{seed}", seed, subject=subject, session_start_time=start)
    sources = sorted(Path().glob("*.nwb"))
    study = cofire.cohort(sources, "out", compare=["Day", "age", "genotype"], **OPTIONS)
    assert study.conditions["day"].tolist() == ["0", "2", "0", "4"]
    gain = study.recordings.eval("coupling_task_post - coupling_pre_task")
    slope = ((gain[1] - gain[0]) / 2 + (gain[3] - gain[2]) / 4) / 2
    expected = [slope, slope, gain[2:].mean() - gain[:2].mean()]
    assert study.comparisons["estimate"].tolist() == pytest.approx(expected)

    monkeypatch.setattr(run_module, "read_results", None)
    Path("d.csv").write_text("recording,Sex\nr0,y\nr1,x\nr2,y\nr3,x\n")
    flags = ("--only", OPTIONS["only"], "--no-reports", "--design", "d.csv", "--compare", "sex")
    done = cli("cohort", *sources, "-o", "out", *flags)
    assert "The design's Sex is used in place of" in done.err
    assert "cannot reach p < 0.05" in done.out
    row = pd.read_csv("out/cohort_comparisons.csv").iloc[0]
    assert row[["measure", "levels", "interval"]].tolist() == ["population_coupling", "x - y", "t"]
    assert row["estimate"] == pytest.approx(gain[1::2].mean() - gain[::2].mean())


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"compare": "drugs", "design": {"a": {"drug": 1}}}, "Did you mean 'drug'"),
        ({"compare": "drug", "design": {"a": {"drug": "x"}}}, "only the value x"),
        ({"compare": "day"}, "no recording's animal is known"),
        ({"compare": "genotype", "animals": {"a": "rat"}}, "no value for it"),
    ],
)
def test_what_cannot_be_compared_is_refused_before_any_work(options, cause):
    with pytest.raises(cofire.InputError, match=cause):
        cofire.cohort(written("a", subject=Subject(subject_id="unknown")), "out", **options)
    assert not Path("out").exists()


@pytest.mark.parametrize("metadata", [{}, {"session_start_time": datetime(1970, 3, 1, tzinfo=UTC)}])
def test_a_placeholder_is_no_date(metadata):
    assert "date" not in subject_of(written("a", **metadata))[1]


def test_a_raw_source_is_not_read_again_and_a_damaged_row_is(monkeypatch):
    times = np.sort(np.random.default_rng(0).uniform(0, 100, 900))
    pd.DataFrame({"time": times, "unit": np.arange(900) % 5}).to_csv("s.csv", index=False)
    first = cofire.cohort("s.csv", "out", **OPTIONS).recordings
    with monkeypatch.context() as patch:
        patch.setattr(contents, "read_source", None)
        Path("d.csv").write_text("recording,room\ns,new\n")
        assert cofire.cohort("s.csv", "out", design="d.csv", **OPTIONS).recordings.equals(first)
    kept_rows.row_path(Path("out/s.nwb")).write_text("[1")
    assert cofire.cohort("s.csv", "out", **OPTIONS).recordings.equals(first)
    assert first["n_units"].tolist() == [5]


def test_the_covariates_are_those_of_each_rest():
    shares = {"nrem_share": (0.3, 0.6), "moving_share": (0.4, 0.1)}
    recording = cofire.simulate_maze(n_units=8, durations=(300, 120, 300), **shares).recording
    values = row_of(cofire.analyze(recording, only="behavior")).values
    for rest in ("pre", "post"):
        start, stop = recording.epochs[rest].start, recording.epochs[rest].stop
        peaks, nrem = recording.ripples.peaks, recording.sleep_stages["nrem"]
        rate = ((start <= peaks) & (peaks < stop)).sum() / (stop - start)
        assert values[f"ripple_rate_{rest}"] == pytest.approx(rate, rel=0.02)
        assert values[f"nrem_{rest}"] == pytest.approx(
            (nrem & Intervals((start, stop))).duration, 0.02
        )
    assert values["moving_pre"] > 2 * values["moving_post"] > 0
