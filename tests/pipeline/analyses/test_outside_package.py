"""The manual's example, installed as a package, reaches every part of the product."""

import json
import os
import re
import subprocess
import sys
import tomllib
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import cofire
from cofire import extend
from cofire.analysis import registry

PAGE = (Path(__file__).parents[3] / "docs" / "extending.md").read_text()
pytestmark = pytest.mark.xdist_group("outside")


def install(site):
    """What pip leaves in site-packages: the module, and its metadata with the entry point."""
    [code], [declared] = (
        re.findall(f"```{kind}\n(.*?)```", PAGE, re.S) for kind in ("python", "toml")
    )
    (info := site / "my_lab-1.0.dist-info").mkdir(parents=True)
    (site / "my_lab.py").write_text(code)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: my-lab\nVersion: 1.0\n")
    [(group, points)] = tomllib.loads(declared)["project"]["entry-points"].items()
    lines = [f"[{group}]", *(f"{name} = {target}" for name, target in points.items())]
    (info / "entry_points.txt").write_text("\n".join(lines))


def recording(n_faster):
    steady, rising = np.arange(5, 300, 2.0), np.r_[np.arange(5, 200, 2.0), np.arange(200, 300, 0.5)]
    trains = [rising] * n_faster + [steady] * (3 - n_faster)
    epochs = {"pre": (5, 105), "task": (105, 195), "post": (200, 280)}
    made = cofire.Recording.from_spiketrains(trains, **epochs, trials=[(110, 120), (130, 140)])
    times = np.arange(0.25, 300, 0.5)
    return replace(made, position=cofire.TimeCourse(times, np.c_[2 * times, 0 * times]))


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lab")
    install(folder / "site")
    for name, n_faster in (("rat1", 1), ("rat2", 2)):
        cofire.write_nwb(cofire.recording_to_nwb(recording(n_faster)), folder / f"{name}.nwb")
    bare = replace(recording(1), position=None)
    cofire.write_nwb(cofire.recording_to_nwb(bare), folder / "untracked.nwb")
    paths = os.pathsep.join([str(folder / "site"), os.environ.get("PYTHONPATH", "")])

    def command(*words):
        done = subprocess.run(
            [sys.executable, "-m", "cofire", *words],
            cwd=folder,
            env={**os.environ, "PYTHONPATH": paths},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    (folder / "lab.toml").write_text("[rate_change]\nthreshold = 0.25\n")
    flags = ("--only", "rate_change", "--config", "lab.toml")
    screen = command("run", "rat2.nwb", "-o", "out", *flags)
    return SimpleNamespace(folder=folder, command=command, flags=flags, screen=screen)


def test_it_runs_and_is_stored_shown_and_reported(lab):
    assert "2 units fire faster after the task." in lab.screen
    shown = json.loads(lab.command("show", "out/rat2.nwb", "--json"))["rate_change"]
    assert shown["change"] == pytest.approx([1.5, 1.5, 0])
    assert (shown["distance"], shown["parameters"]) == (40, {"threshold": 0.25})
    page = (lab.folder / "out/rat2.html").read_text(encoding="utf-8")
    for text in ('<section id="rate_change">', "Change of each unit", "rose by over 0.25 Hz"):
        assert text in page


def test_a_cohort_has_its_column_and_redoes_it_when_its_code_changes(lab):
    words = ("cohort", "rat1.nwb", "rat2.nwb", "untracked.nwb", "-o", "study", "--no-reports")
    lab.command(*words, "--jobs", "1", *lab.flags)
    table = pd.read_csv(lab.folder / "study/cohort.csv")
    assert table["n_faster"].fillna(-1).tolist() == [1, 2, -1]
    skipped = cofire.read_results(lab.folder / "study/untracked.nwb").skipped
    assert skipped["rate_change"] == "the recording has no position. Give --position."
    code = lab.folder / "site/my_lab.py"
    before = code.read_text()
    code.write_text(before.replace("change > threshold", "change < threshold * 1"))
    lab.command(*words, "--jobs", "1", *lab.flags)
    code.write_text(before)
    assert pd.read_csv(lab.folder / "study/cohort.csv")["n_faster"][:2].tolist() == [2, 1]


def test_its_file_opens_without_the_package(lab, tmp_path, caplog):
    assert "rate_change" not in registry.analyses()
    path = lab.folder / "out/rat2.nwb"
    results = cofire.read_results(path)
    assert "no installed package knows" in caplog.text
    assert "my_lab_rate_change" in results.warnings[-1]
    with_package = json.loads(lab.command("show", str(path), "--json"))["rate_change"]
    assert results["rate_change"].to_dict() == with_package
    assert "n_faster 2" in repr(cofire.show(path))
    page = cofire.write_report(path, tmp_path / "page.html").read_text(encoding="utf-8")
    assert "no installed package knows" in page
    assert cofire.export_tables(path, tmp_path / "tables")


@pytest.mark.parametrize(
    ("declared", "cause"),
    [
        (None, "division by zero"),
        ("text", "not a cofire.extend.Analysis"),
        (extend.Analysis("ising", print, print), "is taken"),
        (extend.Analysis("mine", print, print, needs=("verdict",)), "does not run before"),
        (extend.Analysis("mine", print, print, columns={"pot": "pot"}), "cohort column pot"),
    ],
)
def test_a_broken_package_is_left_out(monkeypatch, caplog, declared, cause):
    point = SimpleNamespace(name="mine", value="lab:X", load=lambda: declared or 1 / 0)
    monkeypatch.setattr(registry, "entry_points", lambda group: [point])
    assert list(registry.analyses.__wrapped__()) == list(registry.analyses())
    assert cause in caplog.text
