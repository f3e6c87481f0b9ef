"""The public interface as a set of promises, one a line.

At a release, ``python tests/release/interface.py`` writes them to ``released/<version>.txt``,
or under the name that is given as its argument.
Files that are there already are never changed.
"""

import dataclasses
import inspect
import json
import sys
import tempfile
import typing
from pathlib import Path

import h5py
import typer

import cofire
import cofire_converters
from cofire.cli.commands import app
from ndx_cofire import names

RELEASED = Path(__file__).parent / "released"


def python_promises():
    for package in (cofire, cofire_converters):
        for name in package.__all__:
            yield from _promises_of(f"{package.__name__}.{name}", getattr(package, name))
    for name, constant in vars(names).items():
        if name.isupper():
            yield f"python ndx_cofire.names.{name} = {constant!r}"
    for name in cofire_converters.FORMATS:
        yield f"python format {name}"


def _promises_of(path, item):
    yield f"python {path}"
    if inspect.isfunction(item) or inspect.ismethod(item):
        yield from _arguments(path, item)
    if not inspect.isclass(item):
        return
    for base in item.__mro__[1:-1]:
        if not base.__name__.startswith("_"):
            yield f"python {path} is a {base.__name__}"
    if kind := getattr(item, "_kind", None):
        yield f"python {path} has kind {kind}"
    if dataclasses.is_dataclass(item):
        yield from (f"python {path}.{field.name}" for field in dataclasses.fields(item))
    if not issubclass(item, cofire.Result | Exception):
        yield from _arguments(path, item)
    for name in vars(item):
        if not name.startswith("_"):
            yield from _promises_of(f"{path}.{name}", getattr(item, name))


def _arguments(path, function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.kind is parameter.VAR_KEYWORD:
            for options in typing.get_args(parameter.annotation):
                yield from (f"python {path}({name}=...)" for name in options.__annotations__)
            continue
        if parameter.kind is not parameter.KEYWORD_ONLY:
            yield f"python {path} takes {parameter.name} in place {place}"
        yield f"python {path}({parameter.name})"
        if parameter.default is not parameter.empty:
            yield f"python {path}({parameter.name}=...)"


def required_arguments():
    """What a caller must pass. A new one would break every call."""
    promises = set(python_promises())
    return {
        line for line in promises if line[-1] == ")" and "=" not in line
        if f"{line[:-1]}=...)" not in promises
    }  # fmt: skip


def command_promises(command=None, path="cofire"):
    command = command or typer.main.get_command(app)
    yield f"command {path}"
    for parameter in command.params:
        for flag in (*parameter.opts, *parameter.secondary_opts):
            yield f"command {path} {flag}"
    for name, child in getattr(command, "commands", {}).items():
        yield from command_promises(child, f"{path} {name}")


def config_promises():
    return (f"config {key}" for key in _keys(cofire.default_config()))


def stored_promises(path):
    """The JSON keys of an analysed file, and the paths in it."""
    shown = json.loads(json.dumps(cofire.show(path).to_dict()))
    del shown["settings"]["config"]  # see config_promises
    yield from (f"json {key}" for key in _keys(shown))
    paths = []
    with h5py.File(path) as file:
        file.visit(paths.append)
    yield from (f"nwb {found}" for found in paths if not found.startswith("specifications"))


def replay_promises(folder):
    """The JSON keys that only a replayed assembly and a day of several tasks have."""
    from days import day_file

    day = day_file("srsrs", ["sleep", "run"] * 2 + ["sleep"], planted=[(1, 3, 5, 7)] * 2)
    path = cofire.write_nwb(day, folder / "day.nwb")
    cofire.analyze_file(path, only="replayed_assemblies")
    shown = json.loads(json.dumps(cofire.show(path).to_dict()))
    wanted = {name: shown[name] for name in ("replayed_assemblies", "verdict", "day")}
    yield from (f"json {key}" for key in _keys(wanted))


def _keys(item, path=""):
    if isinstance(item, dict):
        for key, entry in item.items():
            yield path + key
            yield from _keys(entry, f"{path}{key}.")
    elif isinstance(item, list):
        for entry in item:
            yield from _keys(entry, path)


if __name__ == "__main__":
    sys.path.insert(0, str(Path(__file__).parents[1]))
    from nwb.make_fixture import write_analysed

    with tempfile.TemporaryDirectory() as folder:
        stored = set(stored_promises(write_analysed(Path(folder) / "fresh.nwb")))
        stored.update(replay_promises(Path(folder)))
    promises = stored.union(python_promises(), command_promises(), config_promises())
    name = sys.argv[1] if sys.argv[1:] else cofire.__version__
    with open(RELEASED / f"{name}.txt", "x") as file:
        file.writelines(f"{line}\n" for line in sorted(promises))
