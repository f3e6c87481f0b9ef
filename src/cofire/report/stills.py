"""The main figures as pixels, for the NWB file.

Each is laid out once. If a page follows, the same figure is also saved as SVG for it.
"""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from matplotlib.figure import Figure

from cofire.analysis.section import Panel
from cofire.nwb.files.objects import Image
from cofire.report.canvas import drawing, many_figures, saved
from cofire.report.catalog import panels_of
from cofire.report.figure_one.groups import Row, as_analysed, shown_rows
from cofire.report.figure_one.whole import MOST_DRAWN, TILE_DPI, lettered_rows, tile_figure
from cofire.report.figures import PANEL_DPI, panel_figure
from cofire.results.base import Results
from cofire.runtime.forked import forked_map
from cofire.spikes.recording import Recording

# Viewers show a pixel as a pixel, so these fill about a laptop's window.
_TILE_DPI, _PANEL_DPI = 108, 80
_LINE, _LETTER, _MARGIN = 19, 7.6, 6  # pixels, of a heading
_Drawn = Iterator[tuple[bytes, np.ndarray]]


@dataclass
class Stills:
    """`svgs` holds what the page need not draw again, by section and panel."""

    for_page: bool
    images: list[Image] = field(default_factory=list)
    svgs: dict[tuple[str, str], bytes] = field(default_factory=dict)
    _captions: dict[str, str] = field(default_factory=dict)

    def draw(self, recording: Recording, results: Results) -> None:
        """Add each row of Figure 1, the coupling matrices, and their legend."""
        shown = shown_rows(results, MOST_DRAWN)
        rows = list(zip(shown, lettered_rows(as_analysed(recording, results), shown), strict=True))
        fitted = panels_of(results["ising"]) if "ising" in results.analyses else []
        matrices = [panel for panel in fitted if panel.name.startswith("couplings")]
        jobs = [tile for _, tiles in rows for tile in tiles.items()]
        with many_figures():
            drawn = iter(forked_map(self._drawn, jobs + [("", panel) for panel in matrices]))
            for group, tiles in rows:
                self._add_group(group, tiles, drawn)
            if matrices:
                self._add_couplings(matrices, drawn)
            if self.images:
                self._add_legend()

    def _drawn(self, job: tuple[str, Panel]) -> tuple[bytes, np.ndarray]:
        """The SVG and the pixels of a lettered tile, or of a panel without a letter."""
        letter, panel = job
        svg_dpi, dpi = (TILE_DPI, _TILE_DPI) if letter else (PANEL_DPI, _PANEL_DPI)
        with tile_figure(letter, panel) if letter else panel_figure(panel) as figure:
            return saved(figure, "svg", svg_dpi) if self.for_page else b"", _pixels(figure, dpi)

    def _take(self, drawn: _Drawn, section: str, panel: Panel) -> np.ndarray:
        svg, pixels = next(drawn)
        if svg:
            self.svgs[section, panel.name] = svg
        return pixels

    def _add_group(self, group: Row, panels: Mapping[str, Panel], drawn: _Drawn) -> None:
        tiles, legend = [], []
        for letter, panel in panels.items():
            tiles.append(self._take(drawn, group.key, panel))
            legend.append(f"({letter}) {panel.how_to_read}")
            self._captions.setdefault(panel.name, f"{panel.title}. {panel.how_to_read}")
        width = 2 * max(tile.shape[1] for tile in tiles)
        heading = f"{group.label}. {group.description}"
        whole = _pasted([_heading(heading, width), *tiles], width)
        self.images.append(Image(group.key, " ".join([heading, *legend]), whole))

    def _add_couplings(self, panels: Sequence[Panel], drawn: _Drawn) -> None:
        tiles = []
        for panel in panels:
            matrix = self._take(drawn, "ising", panel)
            tiles.append(np.vstack([_heading(panel.title, matrix.shape[1]), matrix]))
        titles = "; ".join(panel.title for panel in panels)
        whole = _pasted(tiles, sum(tile.shape[1] for tile in tiles))
        self.images.append(Image("couplings", f"{titles}. {panels[0].how_to_read}", whole))
        self._captions["couplings"] = f"Couplings. {panels[0].how_to_read}"

    def _add_legend(self) -> None:
        """Neurosift gives each image the room of the largest grey one, or else piles them up."""
        height, width = np.max([image.pixels.shape[:2] for image in self.images], axis=0).tolist()
        text = _pasted([_heading(caption, width) for caption in self._captions.values()], width)
        grey = np.pad(text[..., 0], ((0, max(0, height - len(text))), (0, 0)), constant_values=255)
        self.images.append(Image("legend", "How to read the other images.", grey))


def _pixels(figure: Figure, dpi: int) -> np.ndarray:
    figure.set_dpi(dpi)
    width, height = figure.canvas.get_width_height()
    return np.frombuffer(saved(figure, "rgba", dpi), np.uint8).reshape(height, width, 4)[..., :3]


@lru_cache(maxsize=32)  # a legend is much the same for every run
def _heading(text: str, width: int) -> np.ndarray:
    """Viewers show an image without its description, so it carries its own."""
    lines = textwrap.wrap(text, int(width / _LETTER))
    height = _LINE * len(lines) + 2 * _MARGIN
    with drawing():
        figure = Figure((width / 64, height / 64))  # a power of two, which rounds to no other size
        place = _MARGIN / width, 1 - _MARGIN / height
        figure.text(*place, "\n".join(lines), size=15, va="top", parse_math=False)
        return _pixels(figure, 64)


def _pasted(tiles: Sequence[np.ndarray], width: int) -> np.ndarray:
    """The tiles in reading order, on white."""
    placed = list(zip(tiles, _corners(tiles, width), strict=True))
    height = max(top + len(tile) for tile, (top, _) in placed)
    whole = np.full((height, width, 3), 255, dtype=np.uint8)
    for tile, (top, left) in placed:
        whole[top : top + len(tile), left : left + tile.shape[1]] = tile
    return whole


def _corners(tiles: Sequence[np.ndarray], width: int) -> Iterator[tuple[int, int]]:
    top = left = bottom = 0
    for tile in tiles:
        if left + tile.shape[1] > width:
            top, left = bottom, 0
        yield top, left
        left, bottom = left + tile.shape[1], max(bottom, top + len(tile))
