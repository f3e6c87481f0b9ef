"""What a cohort can be compared by: the design's columns, and those of the recordings' files."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import pandas as pd

from cofire.measures.cohort.experiment import LEARNING, compare_conditions
from cofire.measures.cohort.rows import Row
from cofire.measures.cohort.sentences import listed
from cofire.measures.cohort.statistics import Cohort
from cofire.nwb.files.sources import is_nwb, is_url
from cofire.pipeline.cohort.design import Design
from cofire.pipeline.cohort.levels import day_number, doubts, typed
from cofire.pipeline.cohort.subject import FACTS, subject_of
from cofire.runtime.errors import InputError, suggest
from cofire.runtime.notices import tell
from cofire.spikes.recording import ReleasedMark

_DAY = "day"
_OF_BEHAVIOR = ("label", "stage", "learning_trial", "share_correct")
_OF_FILES = (*FACTS, _DAY, *_OF_BEHAVIOR, LEARNING)
_KEPT = "Recordings that are finished are not analysed again."


def checked_columns(
    compare: str | Iterable[str] | None, design: Design, sources: Mapping[str, str]
) -> list[str]:
    """The columns to compare, once all is checked that can be without analysing a recording."""
    spelling = {name.casefold(): name for name in (*_OF_FILES, *design.cells)}
    asked = [compare] if isinstance(compare, str) else list(compare or ())
    for name in asked:
        if str(name).strip().casefold() not in spelling:
            raise InputError(
                f"--compare {name}: there is no such column. "
                f"{suggest(str(name), spelling.values())} Your own come from --design FILE."
            )
    columns = list(dict.fromkeys(spelling[name.strip().casefold()] for name in asked))
    tell(_doubts(design, columns))
    for column in columns:
        if column in design.cells:
            texts = list(design.cells[column].values())
            _require_levels(typed(pd.Series(texts, name=column, dtype=object), texts))
    facts = [column for column in columns if column in FACTS and column not in design.cells]
    if columns and (facts or not design.animals) and (subjects := _subjects(sources.values())):
        if not design.animals:
            _require_animal(animal for animal, _ in subjects)
        for column in facts:
            texts = [stated.get(column, "") for _, stated in subjects]
            _require_levels(typed(pd.Series(texts, name=column, dtype=object), texts))
    return columns


def with_animal(row: Row, name: str, design: Design) -> Row:
    if (given := design.animals.get(name)) is None:
        return row
    if row.animal not in (None, ReleasedMark.SIMULATED, given):
        tell([f"{name} counts as animal {given}, as given; its file says {row.animal}."])
    return replace(row, animal=given)


def with_comparisons(
    cohort: Cohort, rows: Mapping[str, Row], design: Design, columns: Sequence[str], seed: int
) -> Cohort:
    """Without `columns`, learning is compared with stable behaviour where there are both."""
    done = cohort.recordings[cohort.recordings["error"] == ""]
    if done.empty:
        return cohort
    texts = _texts(done, rows, design)
    conditions = pd.DataFrame(
        {name: typed(texts[name], _order(texts[name], design)) for name in texts}
    )
    for column in columns:
        _require_animal(done["animal"])
        _require_levels(conditions[column])
    if not columns and LEARNING in conditions and LEARNING not in design.cells:
        columns = [LEARNING] * (conditions[LEARNING][done["animal"].notna()].nunique() == 2)
    notes = [note for name in columns for note in doubts(name, texts[name])]
    notes += doubts("animal", done["animal"].dropna()) if columns else []
    experiment = replace(compare_conditions(done, conditions, columns, seed), doubts=tuple(notes))
    stated = [name for name in texts if (texts[name] != "").any()]
    return replace(
        cohort,
        comparisons=experiment.table(),
        comparison_details=experiment.details(),
        conditions=pd.concat([done[["recording", "run", "animal"]], texts[stated]], axis=1),
        experiment=experiment,
    )


def _texts(done: pd.DataFrame, rows: Mapping[str, Row], design: Design) -> pd.DataFrame:
    tasks = list(zip(done["recording"], done["run"], strict=True))
    analysed = set(done["recording"])
    if unused := sorted(f"{n} ({run})" for n, run in design.tasks - set(tasks) if n in analysed):
        tell([f"The design names runs that do not exist, and are not used: {listed(unused)}."])
    given = {name: [design.cell(name, *task) for task in tasks] for name in design.cells}
    spelling = {name.casefold(): name for name in given}
    texts = pd.DataFrame(given, index=done.index, dtype=object)

    def add(name: str, cells: Iterable[object]) -> pd.Series:
        stated = pd.Series(["" if pd.isna(c) else str(c) for c in cells], done.index, dtype=object)
        if name not in spelling:
            texts[name] = stated
        elif ((stated != "") & (stated != texts[spelling[name]])).any():
            tell([f"The design's {spelling[name]} is used in place of what the recordings give."])
        return texts[spelling.get(name, name)]

    stated = {key: add(key, (rows[name].facts.get(key) for name, _ in tasks)) for key in FACTS}
    days = stated["date"].map(day_number).astype(float)
    add(_DAY, (days - days.groupby(done["animal"]).transform("min")).astype("Int64"))
    stated = {key: add(key, done[key]) for key in _OF_BEHAVIOR}
    add(LEARNING, stated["label"].where(stated["label"].isin(["learning", "stable"])))
    return texts


def _order(cells: pd.Series, design: Design) -> list[str]:
    from cofire_converters.text.decoding import natural_order

    if cells.name in design.cells:
        return list(design.cells[str(cells.name)].values())
    if cells.name == LEARNING:
        return ["stable", "learning"]
    return sorted(sorted(set(cells)), key=natural_order)


def _doubts(design: Design, columns: Sequence[str]) -> list[str]:
    notes = [note for name, cells in design.cells.items() for note in doubts(name, cells.values())]
    return notes + (doubts("animal", design.animals.values()) if columns else [])


def _subjects(sources: Collection[str]) -> list[tuple[str | None, dict[str, str]]]:
    """What the sources say, if all are NWB files here. Others tell only once they are converted."""
    if all(is_nwb(source) and not is_url(source) for source in sources):
        with suppress(InputError):  # its own job reports the cause
            return [subject_of(Path(source)) for source in sources]
    return []


def _require_animal(animals: Iterable[str | None]) -> None:
    if all(map(pd.isna, animals)):
        raise InputError(
            "--compare counts animals, but no recording's animal is known. Give --design FILE "
            f"(design=) with the columns recording and animal. {_KEPT}"
        )


def _require_levels(levels: pd.Series) -> None:
    if len(distinct := levels.dropna().unique()) < 2:
        has = f"only the value {distinct[0]}" if len(distinct) else "no value"
        raise InputError(
            f"--compare {levels.name}: the recordings have {has} for it. Give at least two "
            f"in a column {levels.name} of --design FILE (design=). {_KEPT}"
        )
