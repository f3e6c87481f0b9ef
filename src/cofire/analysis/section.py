"""What an analysis gives the report: its section, and the plots of its results."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import singledispatch
from typing import Any

from cofire.results.base import Result
from cofire.results.export import members
from cofire.results.fields import Kind


@dataclass(frozen=True)
class Panel:
    """One plot, which `draw` puts on the Matplotlib axes that it is given.

    `name` is what ``cofire.plot(result, name)`` takes, `how_to_read` is its caption, and a `wide`
    panel takes the page's full width. `height` is in usual heights. A `repeat` shows a further
    component as an earlier panel showed the first, and is exported but left off the page.
    """

    name: str
    title: str
    how_to_read: str
    draw: Callable[[Any], object]
    wide: bool = False
    height: float = 1.0
    repeat: bool = False


@dataclass(frozen=True)
class Section:
    """The part of the report for one analysis.

    `methods` writes its sentences of the methods paragraph from the result's parameters, and
    `citations` are references in full, or the keys of cofire's own. The page shows those of
    `main_panels` that exist, or else the first two panels. The others are on the full page.
    """

    title: str
    introduction: str
    caveats: tuple[str, ...] = ()
    methods: Callable[[Any], str] = lambda result: ""
    citations: tuple[str, ...] = ()
    main_panels: tuple[str, ...] = ()


@singledispatch
def panels(result: object) -> list[Panel]:
    """The plots of a result, the most telling first, leaving out those with nothing to show."""
    return nested_panels(result) if isinstance(result, Result) else []


def nested_panels(result: object) -> list[Panel]:
    """The panels of the results nested in this one, named after the part that holds each."""
    return [
        replace(panel, name=f"{name}_{panel.name}")
        for name, _, nested in members(result, Kind.PART)
        for panel in panels(nested)
    ]
