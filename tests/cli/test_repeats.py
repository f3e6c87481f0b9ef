"""No flag that is given twice is dropped in silence."""

import json
import shlex

import pytest
from typer.main import get_command

import cofire
from cofire.cli.commands import app
from cofire.nwb.store.results import read_analysed
from cofire.pipeline.recording.reproduction import reproduction


@pytest.fixture
def file(tmp_path):
    recording = cofire.simulate_assembly(n_units=8, duration=70).recording
    return str(cofire.write_nwb(cofire.recording_to_nwb(recording), tmp_path / "a.nwb"))


def commands(group, *words):
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, *words, name)
        else:
            yield (*words, name), command


def test_every_command_keeps_the_last_of_two_values_and_names_the_other(capsys):
    lists = ("units", "only", "skip", "active_in", "position", "linear_position", "stage_codes")
    lists += ("columns",)
    n_checked = 0
    for words, command in commands(get_command(app)):
        options = [p for p in command.params if p.param_type_name == "option" and not p.multiple]
        single = [p for p in options if p.name not in lists and not p.is_flag]
        twice = [(p, f"{p.opts[0]} 1", f"{p.opts[0]} 2") for p in single]
        twice += [(p, p.opts[0], p.secondary_opts[0]) for p in options if p.secondary_opts]
        for option, *given in twice:
            for first, last in (given, given[::-1]):
                both, alone = (
                    command.make_context("cofire", text.split(), resilient_parsing=True).params
                    for text in (f"{last} {first} {last}", last)
                )
                assert both[option.name] == alone[option.name], words
                note = f"note: ignored {first}, because {last} comes later.\n"
                assert capsys.readouterr() == ("", note)
            n_checked += 1
    assert n_checked > 20


def test_the_last_value_holds(cli, file):
    done = cli("analyze", file, "--only", "population_coupling", "--name", "a", "--name=b")
    assert (done.status, "ignored --name a" in done.err) == (0, True)
    assert "population_coupling" in cofire.read_results(file, "b")


def test_lists_add_up_and_the_same_value_may_be_repeated(cli, file):
    flags = "--units 1-3 --units=6 --task 70:140 --task 70:140 --json --json"
    done = cli("show", *flags.split(), "--", file)
    assert json.loads(done.out)["recording"]["unit_ids"] == [1, 2, 3, 6]


def test_every_condition_holds_also_in_the_commands_that_are_suggested(cli, file):
    shown = cli("show", file, "--where", "id>2", "--where", "id!=4,5")
    suggested = shlex.split(shown.out.splitlines()[-1])[1:]
    assert cli(*suggested, "--only", "population_coupling", "--only", "ising").status == 0
    recording, results = read_analysed(file)
    assert results.recording["unit_ids"] == [3, 6, 7, 8]
    assert set(results) == {"population_coupling", "ising"}
    assert "'--where=id>2' '--where=id!=4,5'" in reproduction(file, recording, results).command
