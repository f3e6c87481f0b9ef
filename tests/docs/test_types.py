"""mypy accepts the manual's examples, and rejects calls that cannot work."""

import doctest
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import cofire

ROOT = Path(__file__).parents[2]
BLOCK = re.compile(r"^```py(?:thon)?\n(.*?)^```", re.DOTALL | re.MULTILINE)
pytestmark = pytest.mark.xdist_group("mypy")

SETUP = """
import neo, numpy as np, pandas as pd, pynapple, quantities as pq
from elephant.conversion import BinnedSpikeTrain
import cofire
results, spikes = cofire.read_results("demo.nwb"), cofire.read_nwb("demo.nwb").spikes
"""
ACCEPTED = [
    'outcome: str = results["verdict"].outcome',
    'results["added_later"].anything',
    "version: str = cofire.__version__",
    "cofire.reactivation([[1.0, 2], [3.0]], bin_size=1, task=(0, 5))",
    "cofire.reactivation({7: np.ones(3)}, bin_size=np.float32(1), task=[(0, 1), (2, 3.5)])",
    "cofire.reactivation([neo.SpikeTrain([1], 2, 's')], bin_size=10 * pq.ms, task=neo.Epoch())",
    "cofire.reactivation(pynapple.TsGroup({}), task=pynapple.IntervalSet(0, 1))",
    "cofire.reactivation(BinnedSpikeTrain([]), task=pd.DataFrame(), pre=np.ones((2, 2)))",
    "cofire.dictionary(spikes, pre=(0, 1), task=(1, 2), post=(2, 3), bin_sizes=[0.01, 0.02])",
    'cofire.read_nwb("demo.nwb", pre="sleep", task=(0, 600))',
]
REJECTED = {
    'cofire.reactivation(3, bin_size="wide")': ["Argument 1", 'Argument "bin_size"'],
    'cofire.reactivation("demo.nwb")': ["Argument 1"],
    "cofire.reactivation([1.0, 2.0])": ["List item 0", "List item 1"],
    "cofire.reactivation(spikes, bin_size=[0.1, 0.2])": ['Argument "bin_size"'],
    "cofire.reactivation(spikes, task=600)": ['Argument "task"'],
    'cofire.reactivation(spikes, task="0:600")': ['Argument "task"'],
    'results["verdict"].outcom': ['"Verdict" has no attribute "outcom"'],
}


def examples():
    """The code of each page, and of each public docstring, which the reference shows."""
    found = {
        str(page.relative_to(ROOT)): "".join(BLOCK.findall(page.read_text()))
        for page in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
    }
    for name in cofire.__all__:
        item = getattr(cofire, name)
        members = vars(item) if inspect.isclass(item) else {}
        parts = {f"{name}.{key}": getattr(item, key, None) for key in members if key[0] != "_"}
        for label, part in {name: item, **parts}.items():
            if getattr(part, "__module__", "").startswith("cofire"):
                lines = doctest.DocTestParser().get_examples(part.__doc__ or "")
                found[label] = "".join(line.source for line in lines)
    return {name: code for name, code in found.items() if code}


@pytest.fixture(scope="module")
def errors(tmp_path_factory):
    """mypy's errors by program. One run, with the project's settings, so that its cache serves."""
    programs = examples() | {line: SETUP + line for line in [*ACCEPTED, *REJECTED]}
    folder = tmp_path_factory.mktemp("examples")
    files = {name: folder / f"example_{index}.py" for index, name in enumerate(programs)}
    for name, file in files.items():
        file.write_text(f"# mypy: allow-untyped-defs, check-untyped-defs\n{programs[name]}")
    done = subprocess.run(
        [sys.executable, "-m", "mypy", *files.values()], cwd=ROOT, capture_output=True, text=True
    )
    # The status cannot tell: Python also exits with 1 if mypy is not installed.
    assert f"(checked {len(files)} source files)" in done.stdout, done.stdout + done.stderr
    return {
        name: re.findall(rf"{file.name}:\d+: error: (.*)", done.stdout)
        for name, file in files.items()
    }


def test_mypy_accepts_every_example(errors):
    names = examples().keys()
    assert {"docs/index.md", "surrogates", "Recording.from_neo"} <= names
    refused = [f"{name}: {error}" for name in names for error in errors[name]]
    assert not refused, "\n".join(refused)


@pytest.mark.parametrize("line", ACCEPTED)
def test_mypy_accepts_each_kind_of_input(errors, line):
    assert errors[line] == []


@pytest.mark.parametrize("line", REJECTED)
def test_mypy_rejects_a_wrong_call(errors, line):
    assert len(errors[line]) == len(REJECTED[line])
    for error, start in zip(errors[line], REJECTED[line], strict=True):
        assert error.startswith(start)
