"""The report of one recording."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cofire.analysis.registry import BUILT_IN, VERDICT
from cofire.analysis.section import Panel, Section
from cofire.report import day
from cofire.report.catalog import panels_of, section_of
from cofire.report.figure_one.whole import MOST_DRAWN
from cofire.report.findings import finding
from cofire.report.html import NONE_DRAWN, Drawn, Picture, pictures, references, render
from cofire.report.opening import opening
from cofire.report.quality import quality_table
from cofire.report.sections.annotations import check_panels
from cofire.report.text import recording_rows
from cofire.results.base import Result, Results
from cofire.results.display import counted, number, p_number, shown
from cofire.results.export import all_warnings, members, walk
from cofire.results.fields import Kind
from cofire.spikes.recording import Recording

_MOST_OPEN = 2
_MOST_FIGURES = 35  # of the short page; a reader finishes that many
_MOST_SHORT_GROUPS = 2
_PAPERS = "What do the five papers' methods say?"
# The question that each part of the report answers, by its first analysis.
_QUESTIONS = {
    "reactivation_strength": "Is the task reactivated in sleep, and how strongly?",
    "replayed_assemblies": "Which cells carry that?",
    "assembly_coding": "What do they stand for?",
    "trajectories": "Are whole paths replayed?",
}
_MOST_FIGURE_BYTES = 4_300_000  # with its tables, the page stays under 5 MB


@dataclass(frozen=True)
class Reproduction:
    """`command` repeats a run, given a file that holds `config`, except in its `differences`.

    `other_reports` are the commands for the pages of the day's other tasks.
    """

    command: str = ""
    config: str = ""
    differences: tuple[str, ...] = ()
    other_reports: tuple[str, ...] = ()


def panels_by_section(
    recording: Recording, results: Results, checks: Mapping[str, Result]
) -> dict[str, list[Panel]]:
    """`checks` are the results of scoring sleep and detecting ripples."""
    panels = {name: panels_of(item) for name, item in [("recording", recording), *results.items()]}
    return panels | {"annotations": check_panels(checks, recording.movement)}


def recording_page(
    recording: Recording,
    results: Results,
    repeat: Reproduction,
    checks: Mapping[str, Result],
    notes: str = "",
    ready: Drawn = NONE_DRAWN,
    full: bool = False,
) -> str:
    """The page. `notes` are the file's own, where conversion leaves its notices."""
    used = {name: section_of(name) for name in results}
    panels = panels_by_section(recording, results, checks)
    first = opening(recording, results, ready, MOST_DRAWN if full else _MOST_SHORT_GROUPS)
    plain = {name: [p for p in listed if not p.repeat] for name, listed in panels.items()}
    if not full:
        in_figure_one = {("reactivation_strength", panel.name) for panel in first.legend}
        plain = {
            name: [panel for panel in listed if (name, panel.name) not in in_figure_one]
            for name, listed in plain.items()
        }
        plain = _main_only(plain, used, _MOST_FIGURES - sum(len(t) for _, t in first.plates))
    room = _MOST_FIGURE_BYTES - sum(len(tile.uri) for _, tiles in first.plates for tile in tiles)
    drawn = _within(pictures(plain, ready), used, room)
    return render(
        "recording.html",
        results=results,
        sections=used,
        questions=_questions(results),
        full=full,
        pictures=drawn,
        n_left_off={name: len(listed) - len(drawn[name]) for name, listed in panels.items()},
        opening=first,
        quality=quality_table(recording, results),
        notes=notes.splitlines(),
        checks=checks,
        facts=recording_rows(results.recording),
        units=_unit_rows(recording),
        warnings={name: all_warnings(result) for name, result in results.items()},
        values={name: _value_rows(result) for name, result in results.items() if full},
        methods=[(part.title, part.methods(results[name])) for name, part in used.items()],
        references=references(key for section in used.values() for key in section.citations),
        repeat=repeat,
        day=day,
        number=number,
        p_number=p_number,
        counted=counted,
        finding=finding,
        split=_open_and_folded,
    )


def _questions(results: Results) -> dict[str, str]:
    papers = [name for name in results if name in BUILT_IN and name not in (*_QUESTIONS, VERDICT)]
    return _QUESTIONS | dict.fromkeys(papers[:1], _PAPERS)


def _main_only(
    panels: dict[str, list[Panel]], sections: Mapping[str, Section], room: int
) -> dict[str, list[Panel]]:
    """Each section's first figure; then the other main ones, in order, while they fit."""
    mains = {
        name: _main(listed, sections[name].main_panels if name in sections else ())
        for name, listed in panels.items()
        if name != VERDICT
    }
    mains["recording"] = mains.pop("recording")[:1]
    mains = {"annotations": mains.pop("annotations"), **mains}
    ranked = [(name, listed[0]) for name, listed in mains.items() if listed]
    ranked += [(name, panel) for name, listed in mains.items() for panel in listed[1:]]
    return {name: [panel for key, panel in ranked[:room] if key == name] for name in panels}


def _main(listed: list[Panel], names: tuple[str, ...]) -> list[Panel]:
    named = [panel for name in names for panel in listed if panel.name == name]
    return named or listed[:_MOST_OPEN]


def _within(
    drawn: dict[str, list[Picture]], sections: Mapping[str, Section], room: int
) -> dict[str, list[Picture]]:
    """Without the largest folded figures of the analyses, until the rest fit into `room` bytes."""
    folded = [
        (name, picture)
        for name, section in sections.items()
        for picture in _open_and_folded(drawn[name], section.main_panels)[1]
    ]
    kept = {name: list(listed) for name, listed in drawn.items()}
    excess = sum(len(picture.uri) for listed in drawn.values() for picture in listed) - room
    for name, picture in sorted(folded, key=lambda item: -len(item[1].uri)):
        if excess > 0:
            kept[name].remove(picture)
            excess -= len(picture.uri)
    return kept


def _open_and_folded(
    drawn: list[Picture], main: tuple[str, ...]
) -> tuple[list[Picture], list[Picture]]:
    by_name = {picture.panel.name: picture for picture in drawn}
    chosen = [by_name[panel.name] for panel in _main([p.panel for p in drawn], main)]
    return chosen, [picture for picture in drawn if picture not in chosen]


def _value_rows(result: Result) -> list[tuple[str, str, str]]:
    return [
        (prefix + name, shown(nested, name, content, declared.unit), declared.description)
        for prefix, nested in walk(result)
        for name, declared, content in members(nested, Kind.VALUE)
    ]


def _unit_rows(recording: Recording) -> list[list[Any]]:
    """The table of units, with its header first."""
    spikes, info = recording.spikes, recording.unit_info
    columns = {"id": spikes.unit_ids, "spikes": spikes.counts}
    if info is not None:
        columns |= {name: info[name].to_numpy() for name in info if name not in columns}
    cells = np.array(
        [[number(cell) for cell in column] for column in columns.values()], dtype=object
    )
    return [list(columns), *cells.T.tolist()]
