"""A column of text as numbers or as levels."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date

import numpy as np
import pandas as pd

from cofire.measures.cohort.sentences import listed

# Not "none", "null" or "-", which name treatments and genotypes.
_ABSENT = {"", "na", "n/a", "#n/a", "<na>", "nan"}
_DATE = re.compile(r"\d{4}-\d\d-\d\d(?=$|[ T]\d)")
_DAYS_IN = {"y": 365.25, "m": 365.25 / 12, "w": 7.0, "d": 1.0}
_ISO_AGE = re.compile(r"p((?:\d+(?:\.\d+)?[ymwd])+)(?:t[\d.hms]+)?")
_AGE_IN_WORDS = re.compile(r"(\d+(?:\.\d+)? ?(?:years?|months?|weeks?|days?|w|d))(?: old)?")


def is_absent(text: str) -> bool:
    return text.casefold() in _ABSENT


def typed(cells: pd.Series, order: Sequence[str]) -> pd.Series:
    """Floats for three or more distinct numbers or dates, and else levels in the given `order`."""
    texts = [text for text in order if not is_absent(text)]
    present = [text for text in dict.fromkeys(texts) if text in set(cells)]
    numbers = _numbers(present, str(cells.name))
    names = {text: text for text in present}
    if numbers:
        if len(set(numbers.values())) > 2:
            return cells.map(numbers).astype(float)
        # 1 and 1.0 are one level, under the spelling that comes first.
        first = {value: text for text, value in reversed(numbers.items())}
        names = {text: first[value] for text, value in numbers.items()}
    elif {text.casefold() for text in present} <= {"true", "false"}:
        names = {text: text.casefold() for text in present}
    return cells.map(names).astype(pd.CategoricalDtype(list(dict.fromkeys(names.values()))))


def day_number(text: str) -> float:
    """Only the order year, month, day is read, since 01/02 is two different days."""
    try:
        return date.fromisoformat(match[0]).toordinal() if (match := _DATE.match(text)) else np.nan
    except ValueError:
        return np.nan


def doubts(column: str, texts: Iterable[str]) -> list[str]:
    """What may be a slip of the keyboard. Nothing is merged, since Aa and aa are genotypes."""
    from cofire_converters.text.numerals import is_number

    distinct = [text for text in dict.fromkeys(texts) if not is_absent(text)]
    alike = defaultdict(list)
    for text in distinct:
        alike["".join(text.casefold().split())].append(repr(text))
    notes = [
        f"In {column}, {' and '.join(group)} differ only in case or spaces, and count as two. "
        "If they are the same, give one spelling."
        for key, group in alike.items()
        if len(group) > 1 and not alike.keys() <= {"true", "false"} and key
    ]
    words = [repr(text) for text in distinct if not is_number(text)]
    if column != "animal" and 0 < len(words) < len(distinct) / 2:
        notes.append(f"{column} is taken as levels, since {listed(words)} is no number.")
    return notes


def _numbers(texts: Sequence[str], column: str) -> dict[str, float]:
    """Each text's value, or nothing unless all have one. Ages that do not parse stay absent."""
    from cofire_converters.text.numerals import decimal_mark, parse_number

    mark = decimal_mark(texts) or "."
    plain = np.array([parse_number(text, mark) for text in texts], dtype=float)
    for values in (plain, np.array([day_number(text) for text in texts])):
        if np.isfinite(values).all():
            return dict(zip(texts, values.tolist(), strict=True))
    ages = {text: _age_in_days(text) for text in texts if column.casefold() == "age"}
    return {text: days for text, days in ages.items() if days is not None}


def _age_in_days(text: str) -> float | None:
    if not (
        match := _ISO_AGE.fullmatch(text.casefold()) or _AGE_IN_WORDS.fullmatch(text.casefold())
    ):
        return None
    parts = re.findall(r"([\d.]+) ?([ymwd])", match[1])
    return sum(float(count) * _DAYS_IN[unit] for count, unit in parts)
