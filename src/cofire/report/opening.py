"""The report's first screen: the verdict in words, and Figure 1."""

from dataclasses import dataclass

from cofire.analysis.section import Panel
from cofire.measures.depth.results import DIFFERENCES
from cofire.measures.verdict import quotations
from cofire.report.figure_one.groups import Group, Row, candidates, shown_groups, shown_rows
from cofire.report.figure_one.whole import MOST_DRAWN, MOST_GROUPS, lettered_rows, rendered_tile
from cofire.report.html import NONE_DRAWN, Drawn, Picture, embedded
from cofire.results.base import Results
from cofire.runtime.progress import track
from cofire.spikes.recording import Recording


@dataclass(frozen=True)
class Opening:
    """`remarks` follow the headline, and the `further` lines are folded away."""

    headline: str
    remarks: list[str]
    further: list[str]
    candidates: list[Group]
    plates: list[tuple[Row, list[Picture]]]
    n_undrawn: int
    n_open: int

    @property
    def legend(self) -> list[Panel]:
        """Each kind of tile once."""
        return [*{tile.panel.name: tile.panel for _, row in self.plates for tile in row}.values()]


def opening(recording: Recording, results: Results, ready: Drawn = NONE_DRAWN) -> Opening:
    headline, remarks, further = "", [], list[str]()
    if "verdict" in results.analyses:
        verdict = results["verdict"]
        headline, *remarks = verdict.sentences or [verdict.statement]
        further = quotations(verdict)
        depth = results["sleep_depth"].outcome if "sleep_depth" in results.analyses else ""
        if verdict.assemblies and depth in DIFFERENCES:
            remarks.append(f"The test allows for the depth of sleep: {DIFFERENCES[depth]}.")
    rows = shown_rows(results, MOST_DRAWN)
    lettered = track(lettered_rows(recording, rows), "Figure 1", len(rows))
    plates = [
        (row, _pictures(row, tiles, ready)) for row, tiles in zip(rows, lettered, strict=True)
    ]
    undrawn = max(len(shown_groups(results)) - MOST_DRAWN, 0)
    n_open = len(shown_rows(results, MOST_GROUPS))
    return Opening(headline, remarks, further, candidates(results), plates, undrawn, n_open)


def _pictures(row: Row, tiles: dict[str, Panel], ready: Drawn) -> list[Picture]:
    return [
        embedded(panel, ready.get((row.key, panel.name)) or rendered_tile(letter, panel))
        for letter, panel in tiles.items()
    ]
