import os
import sys
from collections import namedtuple
from functools import cache
from itertools import count
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

Outcome = namedtuple("Outcome", "status out err")
SHARED = Path(os.environ.get("COFIRE_SHARED", Path(__file__).resolve().parents[2] / "shared"))
# Windows has neither pseudo-terminals nor process groups, and cannot even import that module.
collect_ignore = ["cli/test_process.py"] if sys.platform == "win32" else []


@pytest.fixture(scope="session")
def shared():
    """The folder of real recordings and reference values."""
    if not (SHARED / "reference").is_dir():
        pytest.skip(f"no reference data at {SHARED}; set COFIRE_SHARED")
    return SHARED.resolve()


@pytest.fixture(scope="session")
def pfc6_recording(shared):
    """Gives the `Recording` of a pfc-6 id."""
    import cofire_converters
    from cofire.nwb.read.reader import read_nwb

    @cache
    def load(name):
        return read_nwb(cofire_converters.convert(shared / "data" / "pfc-6" / name).nwbfile)

    return load


@pytest.fixture(scope="session", autouse=True)
def _caches(tmp_path_factory):
    root = tmp_path_factory.mktemp("caches")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("COFIRE_CACHE", str(root / "session"))
        # Otherwise what a test prints would depend on the speed of the machine.
        patch.setattr("cofire.pipeline.resume.WORTH_RESCUING", float("inf"))
        patch.setattr("cofire.pipeline.resume.WORTH_KEEPING", float("inf"))
        yield (root / str(number) for number in count())


@pytest.fixture(autouse=True)
def _own_cache(_caches):
    """No test resumes the run of another, or of the user."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("COFIRE_CACHE", str(next(_caches)))
        yield


@pytest.fixture
def cli(capsys):
    """Runs a command in this process, and gives its status, stdout and stderr."""
    from cofire.cli.main import main

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return Outcome(status, *capsys.readouterr())

    return run


@pytest.fixture
def windows(monkeypatch):
    """Imposes Windows' rules for open files and locks."""
    import windows

    if not Path("/proc/self/fd").is_dir():
        pytest.skip("the imitation needs Linux")
    windows.impose(monkeypatch)


@pytest.fixture(params=["native", "windows"])
def either_system(request):
    """Runs a test twice: as it is, and under Windows' rules."""
    if request.param == "windows":
        request.getfixturevalue("windows")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """In CI with the reference data present, a skip is a failure."""
    report = yield
    if report.skipped and os.environ.get("CI") == "true" and SHARED.is_dir():
        report.outcome = "failed"
        report.longrepr = f"skipped, which CI does not allow: {report.longrepr}"
    return report
