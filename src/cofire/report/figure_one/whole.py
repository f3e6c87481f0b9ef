"""Figure 1 on paper, and its tiles for the page. Lengths are in points."""

import textwrap
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import cycle
from string import ascii_lowercase

from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from cofire.analysis.section import Panel
from cofire.report.canvas import drawing, saved
from cofire.report.figure_one.groups import Population, Row
from cofire.report.figure_one.tiles import TILES_PER_GROUP, group_panels
from cofire.report.layout import fit_tile
from cofire.report.sections.reactivation_strength import strength_panels
from cofire.spikes.recording import Recording

MOST_GROUPS = 3
MOST_DRAWN = 8  # keeps the page and the NWB file small, and quick to make
TILE_DPI = 200
_WIDTH = 680
_WIDE, _NARROW = (_WIDTH / 2, 168), (_WIDTH / 4, 150)
_LINE, _HEADING_SPACE, _HEADING_LETTERS = 12, 12, 118
_STYLE = {
    "font.size": 8.5,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "axes.linewidth": 0.6,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
}


def rendered_groups(recording: Recording, groups: Sequence[Row], format: str, dpi: int) -> bytes:
    with drawing(_STYLE):
        return saved(_joined(recording, groups, Figure), format, dpi)


def plotted_groups(recording: Recording, groups: Sequence[Row]) -> Figure:
    from matplotlib import pyplot

    with drawing(_STYLE):
        return _joined(recording, groups, pyplot.figure)


def lettered_rows(recording: Recording, rows: Sequence[Row]) -> list[dict[str, Panel]]:
    """Each row's tiles. The letters run on through one figure, and then begin again."""
    letters, lettered = cycle(ascii_lowercase), []
    for row in rows:
        if isinstance(row, Population):
            tiles = [replace(panel, wide=True) for panel in strength_panels(row.strength)[:2]]
        else:
            tiles = group_panels(recording, row)[:TILES_PER_GROUP]
        lettered.append({next(letters): tile for tile in tiles})
    return lettered


def rendered_tile(letter: str, panel: Panel, dpi: int = TILE_DPI) -> bytes:
    with tile_figure(letter, panel) as figure:
        return saved(figure, "svg", dpi)


@contextmanager
def tile_figure(letter: str, panel: Panel) -> Iterator[Figure]:
    width, height = _WIDE if panel.wide else _NARROW
    with drawing(_STYLE):
        figure = Figure((width / 72, height / 72))
        _draw_tile(figure, letter, panel, Bbox.from_bounds(0, 0, width, height))
        yield figure


def _joined(recording: Recording, groups: Sequence[Row], new: Callable[..., Figure]) -> Figure:
    headings = [textwrap.wrap(group.description, _HEADING_LETTERS) for group in groups]
    lettered = lettered_rows(recording, groups)
    below = [_NARROW[1] * (not isinstance(group, Population)) for group in groups]
    top = height = sum(below) + sum(
        _HEADING_SPACE + _LINE * len(text) + _WIDE[1] for text in headings
    )
    figure = new(figsize=(_WIDTH / 72, height / 72))
    for index, (group, lines) in enumerate(zip(groups, headings, strict=True)):
        y = (top - _HEADING_SPACE - 4) / height
        figure.text(3 / _WIDTH, y, group.label, size=10, weight="bold", color=group.color)
        for row, line in enumerate(lines):
            figure.text(84 / _WIDTH, y - row * _LINE / height, line, size=9, parse_math=False)
        top -= _HEADING_SPACE + _LINE * len(lines)
        left = 0.0
        for letter, panel in lettered[index].items():
            across, up = _WIDE if panel.wide else _NARROW
            if left + across > _WIDTH:
                left, top = 0, top - _WIDE[1]
            _draw_tile(figure, letter, panel, Bbox.from_bounds(left, top - up, across, up))
            left += across
        top -= below[index] or _WIDE[1]
    return figure


def _draw_tile(figure: Figure, letter: str, panel: Panel, box: Bbox) -> None:
    width, height = 72 * figure.get_size_inches()
    y = (box.y1 - 13) / height
    figure.text((box.x0 + 3) / width, y, letter, size=10, weight="bold")
    figure.text((box.x0 + 18) / width, y, panel.title, size=9, parse_math=False)
    axes = figure.add_axes((0, 0, 1, 1))
    panel.draw(axes)
    fit_tile(axes, box, above=32 if panel.wide else 22)
