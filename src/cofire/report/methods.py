"""Sentences that the methods of several sections share."""

from collections.abc import Mapping
from typing import Any

from cofire.spikes.intervals import Intervals


def time_methods(intervals: Mapping[str, Intervals]) -> str:
    """How much of each epoch was used, which is less than all where only NREM or trials count."""
    lengths = ", ".join(f"{time.duration:.0f} s of {name}" for name, time in intervals.items())
    return f" The analysed time was {lengths}."


def exchange_methods(subject: str, test: Any, also: str = "") -> str:
    """The sentence of the methods paragraph for one test, if it ran."""
    if test is None:
        return ""
    return (
        f" {subject} was tested against {test.parameters['n_exchanges']} exchanges of "
        f"{test.parameters['block_duration']:g} s blocks between the sleeps{also}."
    )
