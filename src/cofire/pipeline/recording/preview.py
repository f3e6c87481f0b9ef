"""How a raw source or a table would be read. Nothing is written."""

from dataclasses import asdict, dataclass, field, replace
from html import escape
from pathlib import Path
from typing import Any

from cofire.pipeline.configuration.options import PathLike
from cofire.pipeline.configuration.request import Annotation, Request
from cofire.pipeline.recording.conversion import read_source
from cofire.pipeline.recording.new_annotations import NewAnnotations, import_files
from cofire.pipeline.recording.sources import input_errors, is_collection, recordings_in
from cofire.pipeline.recording.table_flags import after_spikes
from cofire.runtime.errors import InputError
from cofire.spikes.timebase import clock_span
from cofire_converters import detect_format
from cofire_converters.errors import files_read
from cofire_converters.text.reading import Grounds, Reading, Use, readings

_ANNOTATIONS = (
    "epochs",
    "sleep",
    "ripples",
    "trials",
    "position",
)  # also the flags that import them
_MOST_SHOWN = 40  # rows of a list; the JSON has them all
_LONGEST_RIPPLE = 2.0  # seconds; a table of longer rows is not offered as one of ripples
_UNIT_FACTS = ("source_name", "tetrode", "cluster", "location", "quality", "cell_type")
_GROUNDS = {
    Grounds.GIVEN: "as given",
    Grounds.HEADING: "by the header",
    Grounds.REMARK: "by a line above the header",
    Grounds.FORMAT: "by the format",
    Grounds.VALUES: "by its values",
    Grounds.ASSUMED: "assumed",
}
Rows = list[dict[str, Any]]


@dataclass(frozen=True)
class _Contents:
    """What comes of reading the source as one kind of thing."""

    tables: list[Reading]
    notices: list[str]
    annotations: Rows
    units: Rows = field(default_factory=list)
    signals: list[str] = field(default_factory=list)
    files: list[str] = field(default_factory=list)


@dataclass(frozen=True, repr=False)
class Preview:
    """What `show` returns for a raw source or a table. Printing it gives the text of the command.

    Attributes
    ----------
    source
        The file or folder.
    read_as
        For each kind that fits (``spikes``, ``epochs``, ``sleep``, ``ripples``, ``trials`` or
        ``position``), a dict of its ``files``, ``tables``, ``units``, ``annotations``,
        ``signals`` and ``notices``. A table gives each column's role and unit of time, and the
        grounds for both.
    refused
        For each other kind that was tried, why it does not fit.
    """

    source: str
    read_as: dict[str, dict[str, Any]]
    refused: dict[str, str]

    def to_dict(self) -> dict[str, Any]:
        """What ``cofire show --json`` prints.

        Returns
        -------
        dict
            The attributes as plain values.
        """
        return asdict(self)

    def __repr__(self) -> str:
        parts = [_contents_text(self.source, *item) for item in self.read_as.items()]
        parts += [f"Not as {kind}: {cause}" for kind, cause in self.refused.items()]
        return "\n\n".join([*parts, "Nothing was written."])

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"


def preview(source: PathLike, request: Request) -> Preview:
    """Read a recording as `convert` would, and a lone table as each kind that fits."""
    with recordings_in(source) as recordings:
        if is_collection(source, recordings):
            raise InputError(
                f"{source} holds {len(recordings)} recordings. Give the folder of one of them."
            )
    read_as, refused = {}, {}
    for kind in _kinds(Path(source), request):
        try:
            contents = (
                _recording(source, request) if kind == "spikes" else _as(kind, source, request)
            )
            read_as[kind] = _plain(contents)
        except InputError as error:
            refused[kind] = str(error)
        if "spikes" in read_as and not _is_guessed(read_as["spikes"]):
            break
    if not read_as:
        causes = {cause: kind for kind, cause in reversed(refused.items())}
        lines = [f"As {kind}: {cause}" for cause, kind in reversed(causes.items())]
        raise InputError("\n".join(lines) if len(causes) > 1 else next(iter(causes)))
    return Preview(str(source), read_as, refused)


def _kinds(source: Path, request: Request) -> tuple[str, ...]:
    is_lone_file = source.is_file() and not (
        request.annotation.imports or request.conversion.format
    )
    try:
        with input_errors():
            may_annotate = is_lone_file and (
                source.suffix == ".mat" or detect_format(source) == "table"
            )
    except InputError:  # such as an .evt file, which holds no spikes
        may_annotate = True
    return ("spikes", *_ANNOTATIONS) if may_annotate else ("spikes",)


def _is_guessed(contents: dict[str, Any]) -> bool:
    """Whether a single table has no names, so that only its values make it one of spikes."""
    tables = contents["tables"]
    return len(tables) == 1 and not any(use["heading"] for use in tables[0]["columns"])


def _recording(source: PathLike, request: Request) -> _Contents:
    with files_read() as files, readings() as read:
        converted = read_source(source, request)
        new = import_files(after_spikes(request.annotation, converted.readings))
    nwbfile, imported = converted.nwbfile, _imported(new)
    replaced = {row["kind"] for row in imported}
    return _Contents(
        list(read.values()),
        [*converted.notices, *new.lines],
        [row for row in _intervals(nwbfile) if row["kind"] not in replaced] + imported,
        _units(nwbfile.units),
        [series.name for series in nwbfile.all_children() if hasattr(series, "starting_time")],
        sorted(str(file) for file in files if file.is_file()),
    )


def _as(kind: str, source: PathLike, request: Request) -> _Contents:
    annotation: Annotation = replace(request.annotation, **{kind: source})  # type: ignore[arg-type]
    if kind == "sleep":
        annotation = replace(annotation, stage_codes=request.typed.get("stage_codes"))
    with readings() as read:
        new = import_files(annotation)
    if not new.origins:
        raise InputError(f"{source}: is no file of that kind.")
    if new.ripples and (new.ripples.stops - new.ripples.starts).min() > _LONGEST_RIPPLE:
        raise InputError(f"{source}: every row lasts over {_LONGEST_RIPPLE:g} s.")
    return _Contents(list(read.values()), new.lines, _imported(new), files=[str(source)])


def _span(kind: str, name: str, starts: Any, stops: Any) -> dict[str, Any]:
    times = {"start": float(starts.min()), "stop": float(stops.max())}
    return {"kind": kind, "name": name, "count": len(starts), **times}


def _imported(new: NewAnnotations) -> Rows:
    rows = [_span("epochs", tag, *x.T) for tag, x in (new.epochs | new.windows).items()]
    rows += [_span("sleep_stages", stage, *x.to_array().T) for stage, x in new.stages.items()]
    if new.ripples:
        rows.append(_span("ripples", "", new.ripples.starts, new.ripples.stops))
    if (trials := new.behaviour.trials) is not None:
        rows.append(_span("trials", "", trials.start_time, trials.stop_time))
    if position := new.behaviour.position:
        rows.append(_span("position", "", position.times, position.times))
    return rows


def _intervals(nwbfile: Any) -> Rows:
    rows = []
    for table in nwbfile.all_children():
        if {"start_time", "stop_time"} <= set(getattr(table, "colnames", ())) and len(table):
            frame = table.to_dataframe().dropna(subset=["start_time", "stop_time"])
            labels = frame.get("tags", frame.get("stage", [""] * len(frame)))
            names = [x if isinstance(x, str) else " ".join(x) for x in labels]
            for name, part in frame.assign(name=names).groupby("name", sort=False):
                rows.append(_span(table.name, name, part.start_time, part.stop_time))
    return rows


def _units(table: Any) -> Rows:
    if table is None:
        return []
    times, ends = table.spike_times.data, table.spike_times_index.data
    times = getattr(times, "data", times) if hasattr(times, "io_settings") else times
    rows = []
    for at, (first, last) in enumerate(zip([0, *ends[:-1]], ends, strict=True)):
        train = times[int(first) : int(last)]
        start, stop = (float(train[0]), float(train[-1])) if len(train) else (None, None)
        facts = {key: str(table[key][at]) for key in _UNIT_FACTS if key in table.colnames}
        rows.append(
            {"id": int(table.id[at]), "count": len(train), "start": start, "stop": stop} | facts
        )
    return rows


def _plain(contents: _Contents) -> dict[str, Any]:
    tables = [
        {"place": x.place, "rows": x.rows, "columns": [*map(_plain_use, x.columns.values())]}
        for x in contents.tables
    ]
    return vars(contents) | {"tables": tables}


def _plain_use(use: Use) -> dict[str, Any]:
    return {key: x.value if isinstance(x, Grounds) else x for key, x in vars(use).items()}


def _contents_text(source: str, kind: str, contents: dict[str, Any]) -> str:
    tables = [
        line
        for table in contents["tables"]
        for line in [f"{table['place']}, {table['rows']:,} rows", *map(_use_text, table["columns"])]
    ]
    sections = {
        "Files": contents["files"] if contents["files"] != [source] else [],
        "Tables": tables,
        f"Units ({len(contents['units'])})": [*map(_unit_text, contents["units"])],
        "Annotations": [*map(_annotation_text, contents["annotations"])],
        "Signals": contents["signals"],
    }
    lines = [f"{source}, read as {'a recording' if kind == 'spikes' else f'--{kind}'}"]
    for title, rows in sections.items():
        more = [f"and {len(rows) - _MOST_SHOWN} more lines; see --json"] * (len(rows) > _MOST_SHOWN)
        lines += [f"{title}:", *(f"  {row}" for row in rows[:_MOST_SHOWN] + more)] if rows else []
    notices = [f"  {notice}" for notice in contents["notices"]]
    return "\n".join(lines + ["Notices:"] * bool(notices) + notices)


def _use_text(use: dict[str, Any]) -> str:
    name = f" {use['heading']!r}" * bool(use["heading"]) + f" under {use['above']!r}" * bool(
        use["above"]
    )
    role = f"{use['role']}, {_GROUNDS[use['grounds']]}" if use["role"] else "left out"
    unit = f"; unit {use['unit']}, {_GROUNDS[use['unit_grounds']]}" if use["unit"] else ""
    return f"  column {use['column']}{name}: {role}{unit}"


def _unit_text(unit: dict[str, Any]) -> str:
    span = f", {clock_span(unit['start'], unit['stop'])}" if unit["count"] else ""
    facts = "".join(f", {key} {unit[key]}" for key in _UNIT_FACTS if key in unit)
    return f"{unit['id']}: {unit['count']:,} spikes{span}{facts}"


def _annotation_text(row: dict[str, Any]) -> str:
    title = f"{row['kind']} {row['name']}".strip()
    return f"{title}: {row['count']:,} within {clock_span(row['start'], row['stop'])}"
