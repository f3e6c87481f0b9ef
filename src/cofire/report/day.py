"""The day in words, for the terminal and for the opening of the report."""

from collections.abc import Mapping, Sequence
from typing import Any

from cofire.results.base import DayEntry
from cofire.spikes.container import format_ids
from cofire.spikes.timebase import clock_span


def day_heading(day: Sequence[DayEntry]) -> str:
    return f"The day has {len(day)} tasks; each p-value here is corrected for that number."


def task_times(entry: Mapping[str, Any], epoch: str) -> str:
    rows = entry[epoch]
    return clock_span(rows[0][0], rows[-1][1]) + (f" in {len(rows)} parts" * (len(rows) > 1))


def recurrences(day: Sequence[DayEntry]) -> list[str]:
    """Each recurring assembly once, by its cells in the first task that has it."""
    order, lines, told = [entry["name"] for entry in day], [], list[tuple[str, set[int]]]()
    for index, entry in enumerate(day):
        for group in entry["recurring"]:
            cells = set(group["unit_ids"])
            if any(
                run == entry["name"] and 2 * len(cells & seen) >= len(cells) for run, seen in told
            ):
                continue
            told += [(run, cells) for run in group["also_in"]]
            runs = sorted([order[index], *group["also_in"]], key=order.index)
            lines.append(
                f"Cells {format_ids(group['unit_ids'])}, or most of them, fire together in the "
                f"tasks {', '.join(runs)}."
            )
    if lines or not all(entry["outcome"] for entry in day):
        return lines
    return ["No assembly recurs in another task."]
