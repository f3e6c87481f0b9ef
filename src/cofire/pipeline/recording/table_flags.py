"""The flags that several tables share. Each goes to the tables that it is for, or is refused."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import wraps
from typing import Any, TypeVar

from cofire.pipeline.configuration.request import Annotation, Request
from cofire.pipeline.recording.sources import input_errors
from cofire.runtime.errors import InputError
from cofire_converters import detect_format
from cofire_converters.formats.sortings import is_sorting
from cofire_converters.text.reading import (
    ROLES_BY_HAND,
    Flag,
    Named,
    Reading,
    named_columns,
    readings,
)

T = TypeVar("T")


def is_table(source: Any, request: Request) -> bool:
    if is_sorting(source):
        return False
    return (request.conversion.format or detect_format(source)).casefold() in ("table", "csv")


def imported_columns(annotation: Annotation, *others: str) -> dict[str, Named]:
    """What --columns says of each table that is imported, and of the `others`."""
    files = vars(annotation) | {"position": annotation.position_file}
    files["sleep"] = annotation.sleep or annotation.sleep_examples
    imported = [table for table in ROLES_BY_HAND if files.get(table)]
    with input_errors():
        return named_columns(annotation.columns, [*others, *imported])


def spike_options(source: Any, request: Request) -> dict[str, Any]:
    """The converter's share of the flags, if its source is a plain table."""
    annotation = request.annotation
    if not (annotation.columns or annotation.clock_start):
        return {}
    if not is_table(source, request):
        imported_columns(annotation)  # refuses what is said of the spikes
        return {}
    columns = imported_columns(annotation, "spikes")["spikes"]
    return {"columns": columns, "clock_start": annotation.clock_start}


def after_spikes(annotation: Annotation, read: Iterable[Reading]) -> Annotation:
    """What is left for the imported tables, once the source has been read."""
    plain = [reading for reading in read if reading.kind == "spikes"]
    named = imported_columns(annotation, *["spikes"] * bool(plain))
    named.pop("spikes", None)
    columns = {f"{table}.{role}": name for table in named for role, name in named[table].items()}
    taken = tuple({flag for reading in plain for flag in reading.flags})
    return replace(annotation, columns=columns, spike_flags=taken)


def checking_flags(import_files: Callable[[Annotation], T]) -> Callable[[Annotation], T]:
    """Refuse a flag that none of the tables has a use for, since the user expects an effect."""

    @wraps(import_files)
    def checked(annotation: Annotation) -> T:
        with readings() as read:
            imported = import_files(annotation)
        taken = set(annotation.spike_flags or ()).union(*(x.flags for x in read.values()))
        if annotation.clock_start and Flag.CLOCK_START not in taken:
            raise InputError(
                "--clock-start is for imported tables and tables of spikes whose times are like "
                "13:30:00, and none is. Give such a table, or leave it out."
            )
        if annotation.time_unit and read and Flag.TIME_UNIT not in taken:
            raise InputError(
                f"--time-unit is {annotation.time_unit}, but {' and '.join(read)} states another "
                "unit for its times. Correct the table, or leave out the flag."
            )
        return imported

    return checked
