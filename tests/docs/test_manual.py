"""The manual's ``python`` blocks and ``console`` commands run, in a folder with the demo's file."""

import html
import inspect
import re
import shlex
import shutil
from pathlib import Path

import h5py
import pytest
from hdf5_filters import shuffled
from matplotlib import pyplot
from nwbinspector import Importance, inspect_nwbfile, load_config

import cofire
from cofire.cli.terminal import printing_runs
from cofire.results.recorded import options_of

DOCS = Path(__file__).parents[2] / "docs"
BLOCK = re.compile(r"^```(python|console)\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [page for page in sorted(DOCS.rglob("*.md")) if BLOCK.search(page.read_text())]
PAGES.remove(DOCS / "extending.md")  # which is installed as a package, in a test of its own
FUNCTIONS = [name for name in cofire.__all__ if name.islower()]
pytestmark = pytest.mark.xdist_group("demo")


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    return cofire.demo(tmp_path_factory.mktemp("demo"))


def test_the_demo_finds_the_planted_groups(demo):
    units = cofire.read_nwb(demo.path).unit_info
    verdict = cofire.read_results(demo.path)["verdict"]
    assert verdict.outcome == "assembly"
    planted = [units.index[units["planted_group"] == k].tolist() for k in (1, 2)]
    assert sorted(own.unit_ids.tolist() for own in verdict.assemblies) == sorted(planted)
    assert demo.results["sleep_depth"].outcome == "post_deeper"
    assert set(demo.results["assembly_coding"].groups["codes_for"][:2]) == {"correct", "arm"}
    assert verdict.gain_interval[0] > 0
    assert demo.results["trajectories"].outcome == "increased"
    page = html.unescape(demo.report.read_text())
    assert all(sentence in page for sentence in verdict.sentences)
    assert page.count("<img") <= 35


def test_the_demo_fits_one_screen_and_a_small_page(demo, capsys):
    with printing_runs(verbose=False) as print_run:
        print_run(demo)
    lines = "".join(capsys.readouterr()).splitlines()
    assert len(lines) <= 30
    assert "is reactivated" in lines[1]
    assert demo.report.stat().st_size < 5e6


def test_the_demo_is_fit_for_dandi_and_neurosift(demo):
    threshold, dandi = Importance.BEST_PRACTICE_VIOLATION, load_config("dandi")
    messages = inspect_nwbfile(demo.path, config=dandi, importance_threshold=threshold)
    assert [(own.location, own.message) for own in messages] == []
    assert shuffled(demo.path) == []
    with h5py.File(demo.path) as file:
        images = list(file["processing/cofire/figures"])
    assert images == ["assembly_1", "assembly_2", "couplings", "legend", "strength"]


def test_five_lines_show_a_members_response_without_cofire(demo, monkeypatch):
    monkeypatch.chdir(demo.path.parent)
    _, code = BLOCK.findall((DOCS / "viewing-results.md").read_text())[0]
    assert len([line for line in code.splitlines() if line]) == 5
    assert not re.search("import.*cofire", code)
    exec(code, names := {})
    times, rate = pyplot.gca().lines[-1].get_data()
    names["data"].close()
    pyplot.close("all")
    assert 0 <= times[rate.argmax()] < 0.1
    assert rate.max() > 10 * rate[times < -0.02].mean()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_examples_run(page, demo, cli, tmp_path, monkeypatch):
    shutil.copy(demo.path, tmp_path)
    monkeypatch.chdir(tmp_path)
    names = {"__name__": __name__}
    for language, code in BLOCK.findall(page.read_text()):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        for command in re.findall(r"^\$ cofire (.*)", code, re.MULTILINE):
            done = cli(*shlex.split(command))
            assert done.status == 0, done.err
    pyplot.close("all")


def test_the_reference_lists_each_public_name_once():
    listed = re.findall(r"^::: cofire\.(\w+)", (DOCS / "api.md").read_text(), re.MULTILINE)
    assert sorted(listed) == sorted(cofire.__all__)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_option_is_explained(name):
    function = getattr(cofire, name)
    words = set(re.findall(r"\w+", inspect.getdoc(function)))
    assert set(options_of(function)) <= words
