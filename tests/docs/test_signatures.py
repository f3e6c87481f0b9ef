"""`help` shows the names of type aliases, and not what they stand for."""

import inspect
import pydoc
import re
import typing
from dataclasses import fields

import pytest

import cofire
import cofire_converters
from cofire.spikes.adapters import SpikesLike

# Parts of the aliases for spikes, intervals, times and arrays that no signature spells out.
EXPANDED = re.compile(r"_BinnedTrains|_IntervalTable|timebase\.(?:Quantity|Array)|numpy\.dtype\[")
LONGEST, PER_FIELD = 1200, 60


def public_callables():
    for package in (cofire, cofire_converters):
        for name in package.__all__:
            item = getattr(package, name)
            methods = inspect.getmembers(item, inspect.isroutine) if inspect.isclass(item) else []
            for label, part in [("", item), *methods]:
                is_ours = str(getattr(part, "__module__", "")).startswith("cofire")
                is_error = inspect.isclass(part) and issubclass(part, Exception)
                if callable(part) and is_ours and not is_error and not label.startswith("_"):
                    yield f"{package.__name__}.{name}.{label}".rstrip("."), part


@pytest.fixture(scope="module")
def callables():
    by_name = dict(public_callables())
    assert {"cofire.coactivation", "cofire.Spikes", "cofire.Recording.from_neo"} <= by_name.keys()
    return by_name


def allowed_length(item):
    """A result's signature lists all of its fields, of which some have over thirty."""
    is_result = inspect.isclass(item) and issubclass(item, cofire.Result)
    return max(LONGEST, PER_FIELD * len(fields(item))) if is_result else LONGEST


def test_no_signature_spells_out_an_alias(callables):
    shown = {name: str(inspect.signature(item)) for name, item in callables.items()}
    assert [name for name, text in shown.items() if EXPANDED.search(text)] == []


def test_no_signature_is_too_long_to_read(callables):
    lengths = {name: len(str(inspect.signature(item))) for name, item in callables.items()}
    assert {name: n for name, n in lengths.items() if n > allowed_length(callables[name])} == {}


def test_help_names_an_alias_and_type_hints_resolve_it():
    assert "spiketrains: SpikesLike" in pydoc.plain(pydoc.render_doc(cofire.coactivation))
    hint = typing.get_type_hints(cofire.coactivation)["spiketrains"]
    assert hint is SpikesLike
    assert cofire.Spikes in typing.get_args(hint.__value__)
