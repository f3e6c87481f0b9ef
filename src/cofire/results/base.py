"""The base of every result, and the collection that one run gives."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from importlib.metadata import version
from typing import TYPE_CHECKING, Any, ClassVar, TypedDict

import numpy as np

from cofire.results import display, export
from cofire.results.docstring import with_attributes
from cofire.runtime.arrays import IntArray
from cofire.runtime.errors import suggest
from cofire.spikes.intervals import Intervals

if TYPE_CHECKING:
    import pandas as pd

    from cofire.results.by_name import ResultByName

VERSION = version("cofire")

# Result types by the kind under which files store them; a type enters when its module is imported.
RESULT_TYPES: dict[str, type["Result"]] = {}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """What a measure returns: its values, and how they were obtained.

    Attributes
    ----------
    unit_ids : ndarray of int
        The units, in the order of every per-unit array and matrix.
    intervals : mapping of str to Intervals
        The time that was analysed, by epoch.
    parameters : mapping
        The arguments of the measure, with times in seconds.
    seed : int or None
        The seed, if the measure is random.
    warnings : tuple of str
        What a reader must know before using the values.
    version : str
        The version of cofire that computed it.
    """

    _kind: ClassVar[str]

    unit_ids: IntArray = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    intervals: Mapping[str, Intervals] = field(default_factory=dict)
    parameters: Mapping[str, Any] = field(default_factory=dict)
    seed: int | None = None
    warnings: tuple[str, ...] = ()
    version: str = VERSION

    def __init_subclass__(cls, *, kind: str = "") -> None:
        if not kind:
            if UnknownResult not in cls.__bases__:
                raise TypeError(f"{cls.__name__} needs a kind, as in (Result, kind='rates')")
            return
        if RESULT_TYPES.setdefault(kind, cls).__qualname__ != cls.__qualname__:
            raise TypeError(f"{cls.__name__} reuses the result kind {kind!r}")
        cls._kind = kind
        cls.__doc__ = with_attributes(cls, cls.__mro__[1])

    def __post_init__(self) -> None:
        # Code names an outcome or a reason by its enum. Users get the plain text, as from a file.
        for name, content in vars(self).items():
            if isinstance(content, StrEnum):
                object.__setattr__(self, name, content.value)

    def summary(self) -> str:
        """Put the finding into words.

        Returns
        -------
        str
            A line or two of plain text.
        """
        return display.scalar_line(self)

    def to_dict(self) -> dict[str, Any]:
        """The values as strict JSON data.

        Returns
        -------
        dict
            Values by name, with ``None`` for what is undefined. Time courses and other long
            arrays are left to `tables`.
        """
        return export.to_dict(self)

    def tables(self) -> "dict[str, pd.DataFrame]":
        """The values as tables.

        Returns
        -------
        dict of str to pandas.DataFrame
            Every table and time course by name, those of nested results too.
        """
        return export.to_tables(self)

    def to_neo(self) -> Any:
        """The time courses and intervals as Neo objects.

        Returns
        -------
        neo.Segment
            With time courses as signals, and intervals as epochs.
        """
        return export.to_segment(self)

    def __repr__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self)


class UnknownResult(Result, kind="unknown"):
    """A result that was read from a file without the package that computed it."""


class DayEntry(TypedDict):
    """One task of a day; see `Results.day`."""

    name: str
    pre: list[list[float]]
    task: list[list[float]]
    post: list[list[float]]
    reason: str
    outcome: str | None
    statement: str
    p_value: float | None
    assemblies: list[list[int]]
    recurring: list[dict[str, Any]]
    reactivated: bool | None
    gain: float | None
    gain_interval: list[float] | None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Results(Mapping[str, Result]):
    """The results of one run by analysis name, as in ``results["ising"]``.

    Attributes
    ----------
    analyses : mapping of str to Result
        The result of each analysis that ran.
    skipped : mapping of str to str
        The reason why each other analysis did not run.
    recording : mapping
        The analysed recording in figures: units, spikes, trials, ripples and epochs.
    settings : mapping
        The seed, selection and configuration that reproduce the run.
    warnings : tuple of str
        What concerns the whole recording.
    version : str
        The version of cofire that made the run.
    day : tuple of mapping
        The tasks that were analysed together with this one, in time order. Each has the ``name``
        of its run; ``pre``, ``task``, ``post`` and the ``reason`` for them; the ``outcome``,
        ``reactivated``, ``statement``, ``p_value`` and ``assemblies``, corrected for the number of
        tasks; the strength's ``gain`` and ``gain_interval``; and ``recurring``,
        the groups of cells that other tasks have too.
    """

    analyses: Mapping[str, Result]
    skipped: Mapping[str, str] = field(default_factory=dict)
    recording: Mapping[str, Any] = field(default_factory=dict)
    settings: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    version: str = VERSION
    day: tuple[DayEntry, ...] = ()

    def _named(self, name: str) -> Result:
        if name in self.skipped:
            raise KeyError(f"{name} was skipped: {self.skipped[name]}")
        if name not in self.analyses:
            raise KeyError(f"There is no result {name!r}. {suggest(name, self.analyses)}")
        return self.analyses[name]

    if TYPE_CHECKING:
        __getitem__: ClassVar[ResultByName]
    else:
        __getitem__ = _named

    def __iter__(self) -> Iterator[str]:
        return iter(self.analyses)

    def __len__(self) -> int:
        return len(self.analyses)

    def to_dict(self) -> dict[str, Any]:
        """What ``cofire show --json`` prints.

        Returns
        -------
        dict
            Strict JSON data: each result under its name, and ``recording``, ``day``,
            ``skipped``, ``settings``, ``warnings`` and ``version``.
        """
        return {
            "recording": export.plain(self.recording),
            **{name: result.to_dict() for name, result in self.items()},
            "day": export.plain(list(self.day)),
            "skipped": dict(self.skipped),
            "settings": export.plain(self.settings),
            "warnings": list(self.warnings),
            "version": self.version,
        }

    def _rows(self) -> list[tuple[str, str]]:
        done = [(name, result.summary()) for name, result in self.items()]
        return done + [(name, f"skipped: {reason}") for name, reason in self.skipped.items()]

    def __repr__(self) -> str:
        return "\n".join(f"{name}: {text}" for name, text in self._rows()) or "No results"

    def _repr_html_(self) -> str:
        return display.html_table("Results", self._rows(), self.warnings)
