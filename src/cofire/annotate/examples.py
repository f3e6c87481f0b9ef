"""Check the bouts that a person scored, from which the sleep scorer learns."""

import itertools
from collections.abc import Mapping
from typing import Any

from cofire.annotate.states import STAGES
from cofire.runtime.errors import InputError
from cofire.spikes.intervals import Intervals
from cofire.spikes.timebase import clock_span


def checked_examples(examples: Any, recorded: Intervals) -> dict[str, Intervals]:
    """The bouts of each stage that has any."""
    if examples is None:
        return {}
    if not isinstance(examples, Mapping) or not examples.keys() <= STAGES.keys():
        given = list(examples) if isinstance(examples, Mapping) else type(examples).__name__
        raise InputError(
            f"examples is {given}. Give the bouts of nrem, rem or wake by name, as in "
            '{"nrem": [[100, 220]]}.'
        )
    stages = {stage: bouts for stage in examples if (bouts := Intervals(examples[stage]))}
    for one, other in itertools.combinations(stages, 2):
        if both := stages[one] & stages[other]:
            raise InputError(
                f"The examples give {clock_span(*next(iter(both)))} as both {one} and {other}. "
                "Give each time one stage."
            )
    for stage, bouts in stages.items():
        for start, stop in bouts:
            if stop <= recorded.start or start >= recorded.stop:
                raise InputError(
                    f"The example of {stage} at {clock_span(start, stop)} lies outside the LFP "
                    f"({clock_span(recorded.start, recorded.stop)}). Check the unit of time, and "
                    "that both are on one clock."
                )
    return stages
