"""Whatever a release offered is still offered."""

import pytest
from nwb.make_fixture import write_analysed
from release import interface

each_release = pytest.mark.parametrize(
    "release", sorted(interface.RELEASED.glob("*.txt")), ids=lambda path: path.stem
)
pytestmark = pytest.mark.xdist_group("release")


def promised(release, *kinds):
    lines = {line for line in release.read_text().splitlines() if line.split()[0] in kinds}
    assert len(lines) > 100
    return lines


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    analysed = write_analysed(folder / "fresh.nwb")
    return {*interface.stored_promises(analysed), *interface.replay_promises(folder)}


@each_release
def test_python_names_and_arguments_remain(release):
    assert promised(release, "python") - set(interface.python_promises()) == set()


@each_release
def test_no_released_function_needs_a_new_argument(release):
    old = promised(release, "python")
    new = interface.required_arguments() - old
    assert {line for line in new if line.partition("(")[0] in old} == set()


@each_release
def test_commands_and_flags_remain(release):
    assert promised(release, "command") - set(interface.command_promises()) == set()


@each_release
def test_configuration_keys_remain(release):
    assert promised(release, "config") - set(interface.config_promises()) == set()


@each_release
def test_json_keys_and_nwb_paths_remain(release, stored):
    assert promised(release, "json", "nwb") - stored == set()


def test_the_promises_reach_into_an_assembly_and_a_day(stored):
    keys = ("verdict.assemblies.effect_interval", "day.outcome", "day.recurring.also_in")
    assert {f"json {key}" for key in keys} <= stored
