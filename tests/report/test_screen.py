from dataclasses import replace

import pytest

import cofire
from cofire.report.findings import finding
from cofire.report.screen import LINES, screen
from cofire.runtime.notices import Notice

pytestmark = pytest.mark.xdist_group("screen")


@pytest.fixture(scope="module")
def results():
    recording = cofire.simulate_assembly(n_units=10, group_size=4, duration=300).recording
    unstaged = replace(recording, sleep_stages={})
    return cofire.analyze(unstaged, only="replayed_assemblies,population_coupling")


def test_the_verdicts_warnings_are_shown_and_the_others_counted(results):
    shown = screen(results, {}, [])
    assert results["verdict"].statement in " ".join(shown.verdict.split())
    assert shown.alerts == [f"warning: {text}" for text in results["verdict"].warnings]
    assert "without sleep stages" in shown.alerts[0]
    assert "Whole sleep epochs" in results["population_coupling"].warnings[0]
    assert "more warning" in shown.unsaid


def test_notes_fill_the_screen_and_none_goes_uncounted(results):
    notes = [Notice(f"Left out file {k}. " * 8) for k in range(30)]
    shown = screen(
        results, {}, [Notice("No date.", is_descriptive=True, is_placeholder=True), *notes]
    )
    printed = [line for line in shown.alerts if line.startswith("note: ")]
    assert printed == [f"note: {text}" for text in notes[: len(printed)]] != []
    assert f"{31 - len(printed)} more notes (placeholders among them)" in shown.unsaid
    lines = [*shown.verdict.splitlines(), *shown.alerts, *shown.findings.splitlines()]
    assert sum(-(-len(line) // 100) for line in lines) <= LINES


def test_a_plain_line_keeps_the_doubts_about_its_p_value():
    recording = cofire.simulate_assembly(n_units=6, group_size=3, duration=200).recording
    found = cofire.analyze(recording, only="potentiation")["potentiation"]
    deeper = replace(found.test, sleep_depth="post_deeper")
    assert finding("potentiation", replace(found, p_value=0.01, test=deeper, converged=False)) == (
        "Couplings follow the task (p = 0.01) (CAUTION: the later sleep is deeper) "
        "(Ising fit NOT CONVERGED)."
    )
    assert finding("potentiation", replace(found, p_value=0.3)).startswith(
        "Couplings do not clearly follow"
    )
    assert "not tested" in finding("potentiation", replace(found, p_value=None, test=None))


def test_what_the_screen_leaves_out_is_in_the_report_and_in_verbose(cli, tmp_path):
    rows = [f"{0.37 * k:.2f},{k % 3}" for k in range(900)]
    (tmp_path / "rat.csv").write_text("\n".join(["time (s),unit", *rows]))
    command = "run", tmp_path / "rat.csv", "-o", tmp_path, "--only", "population_coupling"
    short, long = cli(*command), cli(*command, "--overwrite", "--verbose")
    note = "Set session_start_time in the metadata file"
    assert (note in short.err, note in long.err) == (False, True)
    assert note in (tmp_path / "rat.html").read_text()
    assert "--verbose" in short.out
    failed = cli(*command, "--overwrite", "--units", "77")
    assert (failed.status, note in failed.err) == (2, True)
