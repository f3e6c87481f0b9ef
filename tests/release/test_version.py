"""The version is the same wherever it is stated."""

import subprocess
import sys
import tomllib
from pathlib import Path

import yaml

import cofire

ROOT = Path(__file__).parents[2]


def test_the_citation_names_the_version_of_the_package():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == project["version"]


def test_python_results_and_the_command_give_one_version(cli):
    assert cofire.__version__ == cofire.Results.version
    assert cli("--version").out == f"cofire {cofire.__version__}\n"


def test_the_version_is_not_looked_up_on_import():
    script = "import sys, cofire; print(*sys.modules)"
    modules = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert "cofire" in modules
    assert not {"importlib.metadata", "numpy"} & modules
