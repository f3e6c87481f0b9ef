"""Which units are cells, by their labels: one rule for the converters and for NWB files.

A source lists its columns of labels. For each unit, the highest-ranking column with a word that is
understood decides. Within a list of words, and between columns of one rank, the stricter wins.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any


class Author(IntEnum):
    """Who gave a label. A later member overrules an earlier one."""

    SORTER = 1
    PIPELINE = 2  # the lab's criteria or classifier, which judge what the sorter gave
    PERSON = 3


class Kind(IntEnum):
    """What a word says of its unit. A later member is stricter."""

    UNKNOWN = 0
    CELL = 1
    MULTI_UNIT = 2
    NOT_A_CELL = 3


# Words and names are compared without case and punctuation.
_NOISE = r"nois[ey]|art[ei]facts?"
_FAULT = rf"{_NOISE}|reject(ed)?|bad|nonsoma(tic)?(good|mua)?"
_WORDS = {
    kind: re.compile(rf"({form})(unit|cell|cluster)?")
    for kind, form in {
        Kind.CELL: r"good|excellent|great|fair|accept(ed)?|sua?|single|(well)?isolated|sorted"
        r"|neural|pyr(amidal)?|int(erneuron)?",
        Kind.MULTI_UNIT: r"mua?|multi(unit(activity)?)?",
        Kind.NOT_A_CELL: rf"{_FAULT}|excluded?|discard(ed)?|garbage|trash|junk|unsorted|events?",
    }.items()
}
_NO_LABEL = re.compile(r"|nan?|none|null|unknown|un(labell?ed|curated|classified)")
# Phy calls a cluster unsorted until someone has looked at it. Elsewhere the word means the spikes
# that belong to no cluster.
_PHY_WORDS = frozenset({"good", "mua", "noise", "unsorted"})
_PHY_COLUMN = re.compile("group|quality|phy")

_AUTHORS = {
    Author.SORTER: r"ks\d*|kilosort\d*|sorter",
    Author.PIPELINE: r"bc|bombcell|unitrefine|decoder|classifier|ibl|auto(matic)?|predicted",
    Author.PERSON: r"manual|human|user|phy|curat(ion|ed|or)|quality|group|tags?",
}
_LABEL_NOUN = r"labels?|status|class(ification)?|type|category|sort(ing)?|isolation"
_LABEL_COLUMN = re.compile(
    rf"(unit|cluster|cell|spike)?({'|'.join(_AUTHORS.values())}|{_LABEL_NOUN})"
    rf"({'|'.join(_AUTHORS.values())}|{_LABEL_NOUN}|unit|cluster|value){{0,4}}"
)
# Such a column may be about something else, as place_field_quality is. Only noise counts in it.
_MAY_HOLD_LABELS = re.compile(r"quality|label|group|curat|status|class|type|sort|categor|isolation")
_SURELY_LABELS = re.compile(r"quality|curat")
_FLAG_COLUMN = re.compile(rf"(?:is)?({_FAULT})(?:unit|cluster)?")
_FLAGS = {"0": 0, "0.0": 0, "False": 0, "1": 1, "1.0": 1, "True": 1}
_MOST_LISTED = 8


@dataclass(frozen=True)
class Labels:
    """A column with a value for each unit: a word, a list of words, or empty text."""

    name: str
    values: Sequence[Any]
    by: Author


@dataclass(frozen=True)
class Decision:
    """The word that decides for one unit, and its column. Empty for a unit without a label."""

    kind: Kind = Kind.UNKNOWN
    word: str = ""
    column: str = ""
    by: Author = Author.SORTER


def kind_of(word: str) -> Kind:
    key = _key(word)
    return next((kind for kind, form in _WORDS.items() if form.fullmatch(key)), Kind.UNKNOWN)


def author_of(name: str) -> Author | None:
    """Who fills a column of this name, or ``None`` if the name is not that of a label."""
    return _author(_key(name)) if _LABEL_COLUMN.fullmatch(_key(name)) else None


def label_column(name: str, values: Sequence[Any]) -> Labels | None:
    """The labels in a column of which only the name tells what it holds, if it has any."""
    key = _key(name)
    if (flag := _FLAG_COLUMN.fullmatch(key)) and all(str(x) in _FLAGS for x in values):
        return Labels(name, [flag[1] * _FLAGS[str(x)] for x in values], Author.PERSON)
    rows = [_words(value) for value in values] if "stim" not in key else []
    if author_of(name) is None:
        rows = rows if _MAY_HOLD_LABELS.search(key) else []
        rows = [[word for word in row if re.fullmatch(_NOISE, _key(word))] for row in rows]
    words = {word for row in rows for word in row}
    telling = any(map(kind_of, words)) or (words and _SURELY_LABELS.search(key))
    return Labels(name, rows, _author(key)) if telling else None


def decide(columns: Iterable[Labels], n_units: int, notices: list[str]) -> list[Decision]:
    """A decision for each unit. Words that are not understood are told of in `notices`."""
    said: list[list[Decision]] = [[] for _ in range(n_units)]
    unknown = []
    for column in columns:
        rows = [_words(value) for value in column.values]
        kinds = {word: kind_of(word) for row in rows for word in row}
        if _PHY_COLUMN.search(_key(column.name)) or set(map(_key, kinds)) <= _PHY_WORDS:
            kinds = {word: kind for word, kind in kinds.items() if _key(word) != "unsorted"}
        for heard, row in zip(said, rows, strict=True):
            heard += [Decision(kinds[w], w, column.name, column.by) for w in row if w in kinds]
        if strange := [repr(word[:40]) for word, kind in kinds.items() if not kind]:
            more = " and others" * (len(strange) > _MOST_LISTED)
            unknown.append(f"{', '.join(strange[:_MOST_LISTED])}{more} in {column.name}")
    if unknown:
        notices.append(
            f"These labels of units are not understood, and decide nothing: {'; '.join(unknown)}."
        )
    return [
        max(heard, key=lambda one: (bool(one.kind), one.by, one.kind), default=Decision())
        for heard in said
    ]


def _author(key: str) -> Author:
    """A program's name outweighs the rest, as in ``bombcell_quality``."""
    named = (author for author, form in _AUTHORS.items() if re.search(form, key))
    return next(named, Author.PIPELINE)


def _key(text: str) -> str:
    return re.sub(r"[\W_]+", "", text.casefold())


def _words(value: Any) -> list[str]:
    """A list may also have been saved as one text, such as ``['noise', 'reject']``."""
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, list | tuple):
        return [word for part in value for word in _words(part)]
    parts = re.split("[,;|]", value) if isinstance(value, str) else []
    return [part.strip(" []()'\"") for part in parts if not _NO_LABEL.fullmatch(_key(part))]
