"""The units' quality, as a short table beside the verdict and a whole one further down."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from cofire.measures.unit_quality import LARGE_RATIO, LARGE_SHARE, SHARED_LAG, unit_quality
from cofire.report.figure_one.groups import shown_groups
from cofire.results.base import Results
from cofire.results.display import counted
from cofire.spikes.container import units_text
from cofire.spikes.intervals import Intervals
from cofire.spikes.recording import SLEEPS, Recording

_MOST_ROWS = 6
READING = (
    "Drift is a unit's rate in the last third of an epoch over that in the first, where it is most "
    "unequal. Rate change is the sleep after over the sleep before. Both are relative to the "
    f"median unit, use NREM where both sleeps have it, and are marked from {LARGE_RATIO:g}-fold. "
    f"Shared spikes lie within {1e3 * SHARED_LAG:g} ms of one other unit's, more often than in "
    f"the next millisecond, and are marked from {LARGE_SHARE:.0%}. Real cells change their rates "
    "too: a mark asks for a look at the sorting, and no unit is left out for it."
)


@dataclass(frozen=True)
class QualityTable:
    """Each cell is its text, and whether it is marked."""

    summary: str
    header: list[str]
    short: list[list[tuple[str, bool]]]
    whole: list[list[tuple[str, bool]]]
    reading: str = READING


def quality_of(recording: Recording, results: Results) -> pd.DataFrame:
    analysed = results.recording.get("analysed") or results.recording["epochs"]
    periods = {name: Intervals(rows) for name, rows in analysed.items()}
    nrem = recording.sleep_stages.get("nrem", Intervals())
    asleep = {name: periods[name] & nrem for name in SLEEPS if name in periods}
    if all(asleep.values()):
        periods |= asleep
    return unit_quality(recording.spikes, periods or {"all": recording.spikes.support})


def quality_table(recording: Recording, results: Results) -> QualityTable | None:
    """The short table has the marked units, members first, and then members that are not marked."""
    table, groups = quality_of(recording, results), shown_groups(results)
    if "drift" not in table:
        return None
    places: dict[int, list[str]] = {}
    for group in groups:
        for unit in group.assembly.unit_ids.tolist():
            places.setdefault(unit, []).append(group.label.lower())
    cells: dict[Any, dict[Any, Any]] = table.to_dict("index")
    rows = {unit: _row(unit, ", ".join(places.get(unit, ())), row) for unit, row in cells.items()}
    marked = [unit for unit, row in cells.items() if row["concerns"]]
    first = sorted([*dict.fromkeys([*marked, *places])], key=lambda unit: unit not in places)
    first = sorted(first, key=lambda unit: unit not in marked)[:_MOST_ROWS] or [*rows][:_MOST_ROWS]
    summary = f"Marked for drift, rate change or shared spikes: {len(marked) or 'none'} of "
    summary += counted(len(table), "unit")
    if marked and groups:
        kind = "an assembly" if groups[0].named else "a candidate above"
        members = [unit for unit in marked if unit in places]
        summary += f". Of those, {kind} holds {units_text(members)}"
    if marked and not recording.sleep_stages:
        summary += ". Without sleep stages, falling asleep or waking can cause a mark"
    periods = [name.removeprefix("rate_") for name in _rates(table)]
    header = ["unit", "drift", "rate change", "shared spikes", f"Hz in {', '.join(periods)}"]
    header.append("member of" if groups else "")
    return QualityTable(f"{summary}.", header, [rows[unit] for unit in first], [*rows.values()])


def _rates(columns: Any) -> list[str]:
    return [name for name in columns if name.startswith("rate_") and name != "rate_change"]


def _row(unit: int, groups: str, row: dict[str, Any]) -> list[tuple[str, bool]]:
    share = row["shared_spikes"]
    texts = {
        "unit": str(unit),
        "drift": f"{_times(row['drift'])} in {row['drift_in']}",
        "rate_change": _times(row["rate_change"]) if "rate_change" in row else "",
        "shared_spikes": f"{share:.1%} with {row['shared_with']}" if share else "none",
        "rates": ", ".join(f"{row[name]:.2f}" for name in _rates(row)),
        "groups": groups,
    }
    return [(text, name in row["concerns"].split()) for name, text in texts.items()]


def _times(ratio: float) -> str:
    return "\N{MULTIPLICATION SIGN}" + (f"{ratio:.2g}" if ratio < 10 else f"{ratio:.0f}")
