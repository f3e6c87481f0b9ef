"""Find sleep stages and ripples under the names that labs give them."""

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from cofire.nwb.files.nodes import Node
from cofire.nwb.read.codes import StageCodes, code_columns, code_text, parse_codes, stated_meanings
from cofire.nwb.read.derived import LABEL, MarkedTable, has_marks, series_of
from cofire.nwb.read.selectors import matching_rows, require_table
from cofire.nwb.read.timed import (
    bounds_of,
    intervals_of,
    listed,
    provenance,
    text_labels,
    valid_rows,
    words,
)
from cofire.runtime import shell
from cofire.runtime.arrays import BoolArray
from cofire.runtime.errors import InputError
from cofire.spikes.intervals import Intervals
from cofire.spikes.recording import Ripples
from ndx_cofire import names
from ndx_cofire.vocabulary import epoch_meaning, is_initials, is_unscored, sleep_stage

_HYPNOGRAM = re.compile(r"hypnogram|vigilance|sleep.?(stat|stag|scor)", re.IGNORECASE)
_STAGE_TABLE = re.compile(r"sleep|state|stage|hypnogram|scor|vigilance|epoch", re.IGNORECASE)
_RIPPLE_NAME = re.compile(r"ripple|sharpwave|^(swr|spwr)|(swr|spwr)s?$|^rips?\d*$")
_NOT_RIPPLES = re.compile(r"stim|opto|laser|pulse|trigger|reject|fals|^non?ripple")
_STAGE_COLUMN = re.compile(r"state|stage|sleep|scor|hypno|vigil", re.IGNORECASE)
PEAK_COLUMNS = (names.PEAK_COLUMN, "peak_times", "peak", "peaks", "peak_timestamp")
_EXAMPLE_CODES = "1=wake,3=nrem,5=rem"
UNUSED_CODES = "--stage-codes is not used, as no scoring of sleep in the file has those codes."

# The tables and rows that hold each stage.
Scoring = dict[str, list[tuple[Node, BoolArray | None]]]


def find_sleep_stages(
    tables: Sequence[Node], name: str | None, notes: list[str], codes: StageCodes | None = None
) -> tuple[dict[str, Intervals], str]:
    """The bouts of each stage, and where they were found. `codes` say what its codes mean."""
    meanings = {} if codes is None else parse_codes(codes)
    if name is not None:
        table = require_table(name, tables, "--sleep-table")
        rows = _coded_scoring(table, meanings, True) or _scoring(table, True)
        scorings = {table.path: rows or _scoring_by_name([table])}
        if not scorings[table.path]:
            raise InputError(
                f"--sleep-table: no column of {table.path} names a stage. Its rows need labels "
                "such as nrem, sws, rem or wake. Say what other codes mean with --stage-codes, as "
                f"in {_EXAMPLE_CODES}."
            )
    else:
        coded = {table.path: _coded_scoring(table, meanings, False) for table in tables}
        scorings = {path: rows for path, rows in coded.items() if rows} or find_scorings(tables)
        if not scorings:
            _report_unread(tables, notes)
    if meanings and not any(
        _coded_scoring(t, meanings, True) for t in tables if t.path in scorings
    ):
        notes.append(f"{UNUSED_CODES} Name the table or series that has them with --sleep-table.")
    path = _single(list(scorings), names.SLEEP_STAGES, "sleep stages", "--sleep-table", notes)
    if path is None:
        return {}, ""
    stages = {}
    for stage in filter(scorings[path].__contains__, (names.NREM, names.REM, names.WAKE)):
        bouts = [intervals_of(*place, notes).to_array() for place in scorings[path][stage]]
        stages[stage] = Intervals(np.concatenate(bouts))
    first_table = next(iter(scorings[path].values()))[0][0]
    _report_unknown(first_table, scorings[path], meanings, notes)
    return {stage: bouts for stage, bouts in stages.items() if bouts}, provenance(first_table, path)


def find_scorings(tables: Sequence[Node]) -> dict[str, Scoring]:
    """Every table, or set of tables with one stage each, that could be the scoring of sleep."""
    scorings = {
        table.path: _scoring(table, bool(_HYPNOGRAM.search(table.name)))
        for table in tables
        if _STAGE_TABLE.search(table.name)
    }
    by_name = [table for table in tables if not scorings.get(table.path)]
    stages = _stages((table.name for table in by_name), False)
    by_name = [table for table in by_name if table.name in stages]
    scorings[", ".join(table.path for table in by_name)] = _scoring_by_name(by_name)
    # An epoch tagged "wake" alone is not a scoring of sleep.
    return {
        path: scoring
        for path, scoring in scorings.items()
        if scoring.keys() - {names.WAKE} or (scoring and path.endswith(names.SLEEP_STAGES))
    }


def _scoring(table: Node, is_hypnogram: bool) -> Scoring:
    return _labelled_scoring(table, is_hypnogram) or _coded_scoring(table, None, is_hypnogram)


def _coded_scoring(table: Node, meanings: Mapping[str, str] | None, named: bool) -> Scoring:
    """The stages by the meanings that the user gives, or with ``None`` by those of the file."""
    if meanings == {} or not (named or _STAGE_TABLE.search(table.name)):
        return {}
    scorings = []
    for column, rows in code_columns(table).items():
        # The numbers of epochs are no codes.
        if not (named or _STAGE_COLUMN.search(f"{table.name} {column}")):
            continue
        known = meanings or stated_meanings(table, column)
        scoring: Scoring = {}
        for code in rows:
            if stage := sleep_stage(known.get(code, "" if not meanings else code)):
                scoring.setdefault(stage, []).append((table, rows[code]))
        if scoring and (explained := [rows[code] for code in rows if code in known]):
            rank = bool(_STAGE_COLUMN.search(column)), np.sum(explained), -len(rows)
            scorings.append((rank, scoring))
    return max(scorings, key=lambda ranked: ranked[0])[1] if scorings else {}


def _labelled_scoring(table: Node, is_hypnogram: bool) -> Scoring:
    best: Scoring = {}
    for labels in text_labels(table).values():
        scoring: Scoring = {}
        for label, stage in _stages(labels, is_hypnogram).items():
            scoring.setdefault(stage, []).append((table, labels[label]))
        best = max(best, scoring, key=len)
    return best


def _scoring_by_name(tables: Sequence[Node]) -> Scoring:
    scoring: Scoring = {}
    for table in tables:
        stage, rows = sleep_stage(table.name), None
        if stage and (series := series_of(table)):
            # A series under a stage's name says at each time whether that stage is on.
            codes = code_columns(table).get(LABEL, {})
            if "1" in codes and codes.keys() <= {"0", "1"}:
                rows = codes["1"]
            elif not has_marks(set(series.array("data").ravel().astype(str))):
                continue
        if stage:
            scoring.setdefault(stage, []).append((table, rows))
    return scoring


def _stages(labels: Iterable[str], is_hypnogram: bool) -> dict[str, str]:
    """The stage of each label. R and NR may be about reward, so initials need some support."""
    stages = {label: stage for label in labels if (stage := sleep_stage(label))}
    spelled = {label: stage for label, stage in stages.items() if not is_initials(label)}
    supported = (
        is_hypnogram
        or set(spelled.values()) - {names.WAKE}
        or {names.NREM, names.WAKE} <= set(stages.values())
    )
    return stages if supported else spelled


def _report_unknown(
    table: Node, scoring: Scoring, meanings: Mapping[str, str], notes: list[str]
) -> None:
    """Name the labels of the rows that got no stage."""
    masks = [rows for places in scoring.values() for _, rows in places if rows is not None]
    if not masks or sleep_stage(table.name):
        return
    left = ~np.any(masks, axis=0)
    column, labels = next(
        (column, labels)
        for column, labels in (*text_labels(table).items(), *code_columns(table).items())
        if all(any(np.array_equal(mask, rows) for rows in labels.values()) for mask in masks)
    )
    known = meanings or stated_meanings(table, column)
    for label, rows in labels.items():
        is_epoch = "epoch" in table.name.lower() and epoch_meaning(label).role
        if is_epoch or is_unscored(known.get(code_text(label), label)):
            left &= ~rows
    if unknown := [repr(label) for label, rows in labels.items() if (rows & left).any()]:
        notes.append(
            f"Some rows of {table.path} ({intervals_of(table, left, []).duration:.6g} s) "
            f"are not used, as their labels are no known sleep stage: {listed(unknown)}. To use "
            "them, say which is nrem, rem or wake with --stage-codes."
        )


def _report_unread(tables: Sequence[Node], notes: list[str]) -> None:
    """Name the tables that look like a scoring of sleep and gave none."""
    for table in (table for table in tables if _STAGE_TABLE.search(table.name)):
        columns = text_labels(table).values()
        coded = code_columns(table)
        likely = [name for name in coded if _STAGE_COLUMN.search(name)] or list(coded)
        codes = [code for name in likely[:1] for code in coded[name]]
        shown = listed([repr(label) for labels in columns for label in labels] or codes) or "none"
        is_scoring = _HYPNOGRAM.search(table.name) or (
            codes
            and re.search("sleep|brain", f"{table.name} {likely[0]}", re.IGNORECASE)
            and re.search("stat|stag", f"{table.name} {likely[0]}", re.IGNORECASE)
        )
        if is_scoring and len(bounds_of(table)):
            notes.append(
                f"{table.path} is not used, as none of its labels is a known stage of sleep "
                f"({shown}). Say what they mean with --stage-codes, as in {_EXAMPLE_CODES}, or "
                "import a table that says nrem, rem or wake with --sleep."
            )
        elif any(len(labels) > 1 and all(map(sleep_stage, labels)) for labels in columns):
            notes.append(
                f"The labels of {table.path} ({shown}) may or may not be sleep stages, so they "
                f"are not used. If they are, give --sleep-table {shell.quote(table.path)}."
            )


def find_ripples(
    tables: Sequence[Node], name: str | None, notes: list[str]
) -> tuple[Ripples | None, str]:
    """The ripples, and where they were found. `name` is TABLE or TABLE:COLUMN=VALUE."""
    tables = [_with_marks_paired(table) for table in tables]
    if name is None:
        name = _single(_ripple_places(tables), names.RIPPLES, "ripples", "--ripple-table", notes)
    if name is None:
        return None, ""
    path, _, condition = name.partition(":")
    table = require_table(path, tables, "--ripple-table")
    bounds = bounds_of(table)
    column = next((c for c in PEAK_COLUMNS if c in table.columns and not table.is_ragged(c)), None)
    peaks = table.numbers(column) if column else np.full(len(bounds), np.nan)
    if condition:
        rows = matching_rows(table, condition, "--ripple-table")
        bounds, peaks = bounds[rows], peaks[rows]
    valid = valid_rows(table, bounds, notes)
    (starts, stops), peaks = bounds[valid].T, peaks[valid]
    # A column named "peak" may hold an amplitude, which lies outside the ripple's time.
    unknown = ~((peaks >= starts - 1e-6) & (peaks <= stops + 1e-6))
    if n_assumed := int((unknown & (stops > starts)).sum()):
        notes.append(f"{n_assumed} ripples have no peak time within them; the middle is used.")
    peaks = np.where(unknown, (starts + stops) / 2, peaks)
    order = np.argsort(peaks, kind="stable")
    if not len(order):
        return None, ""
    place = table.path + (f":{condition}" if condition else "")
    return Ripples(starts[order], peaks[order], stops[order]), provenance(table, place)


def is_ripple(label: str) -> bool:
    name = "".join(words(label))
    return bool(_RIPPLE_NAME.search(name) and not _NOT_RIPPLES.search(name))


def _with_marks_paired(table: Node) -> Node:
    """A table that gives the start and the stop of a ripple a row each, with one row for both."""
    if series_of(table) or not (is_ripple(table.name) or "event" in table.path.lower()):
        return table
    for column, labels in text_labels(table).items():
        marks = labels if is_ripple(table.name) else filter(is_ripple, labels)
        if not table.is_ragged(column) and has_marks(marks):
            return MarkedTable(table, column)
    return table


def _ripple_places(tables: Sequence[Node]) -> list[str]:
    def by_label(table: Node) -> list[str]:
        return [
            f"{table.path}:{column}={label}"
            for column, labels in text_labels(table).items()
            for label in filter(is_ripple, labels)
        ]

    def within(table: Node) -> list[str]:
        """Annotations may mix the ripples of several channels, or other events, with them."""
        mixed = series_of(table) and len(text_labels(table).get(LABEL, ())) > 1
        if not mixed:
            return [table.path]
        kinds = text_labels(table)[LABEL]
        by_channel = [f"{table.path}:{LABEL}={kind}" for kind in kinds if kind.isdigit()]
        return by_label(table) or by_channel or [table.path]

    named = [place for table in tables if is_ripple(table.name) for place in within(table)]
    events = [table for table in tables if "event" in table.path.lower() or series_of(table)]
    return named or [place for table in events for place in by_label(table)]


def _single(places: list[str], ours: str, what: str, option: str, notes: list[str]) -> str | None:
    """The table that `cofire annotate` writes, or else the only candidate."""
    if f"intervals/{ours}" in places:
        return f"intervals/{ours}"
    if len(places) > 1:
        notes.append(
            f"Several tables could hold the {what}, so none was chosen: "
            f"{'; '.join(map(shell.quote, places))}. Name one with {option}."
        )
    return places[0] if len(places) == 1 else None
