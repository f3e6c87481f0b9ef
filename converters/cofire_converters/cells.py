"""Which of a session's units are cells, and where they lie."""

from collections.abc import Collection, Mapping, Sequence

from cofire_converters.metadata import Metadata
from cofire_converters.session import Session, Unit, leave_out
from cofire_converters.text.decoding import normal_name
from ndx_cofire.curation import Kind, Labels, decide

UNLABELLED = "unlabelled"
UNKNOWN = "unknown"


def set_qualities(units: Sequence[Unit], labels: Sequence[Labels], notices: list[str]) -> None:
    """Give each unit the label that decides for it. `labels` have a value for each unit."""
    for unit, decision in zip(units, decide(labels, len(units), notices), strict=True):
        unit.columns["quality"] = normal_name(decision.word) or UNLABELLED
        unit.kind = decision.kind


def keep_cells(session: Session, metadata: Metadata) -> None:
    """Drop the units whose label says that they are not one cell."""
    others = [unit for unit in session.units if unit.kind >= Kind.MULTI_UNIT]
    leave_out(session, others, "noise or multi-unit", "include_unsorted", metadata)


def region_at(
    peak: int | None, shank: Collection[int], by_channel: Mapping[int, str]
) -> str | None:
    """The region of the peak channel or, if that is unknown, the one that a whole shank is in."""
    regions = {by_channel.get(channel) for channel in (shank if peak is None else [peak])}
    return regions.pop() if len(regions) == 1 else None
