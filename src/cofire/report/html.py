"""What every page shares: the templates, and figures that are embedded in the page."""

from base64 import b64encode
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from cofire.analysis.section import Panel
from cofire.report.canvas import many_figures
from cofire.report.citations import CITATIONS
from cofire.report.figures import rendered
from cofire.runtime.forked import forked_map

# The SVG of panels that are drawn already, by section and panel.
Drawn = Mapping[tuple[str, str], bytes]
NONE_DRAWN: Drawn = {}


@dataclass(frozen=True)
class Picture:
    panel: Panel
    uri: str


def embedded(panel: Panel, svg: bytes) -> Picture:
    return Picture(panel, f"data:image/svg+xml;base64,{b64encode(svg).decode('ascii')}")


def pictures(
    panels: Mapping[str, list[Panel]], ready: Drawn = NONE_DRAWN
) -> dict[str, list[Picture]]:
    """Draw the panels of each section."""
    work = [(section, panel) for section, listed in panels.items() for panel in listed]
    with many_figures():
        svgs = forked_map(
            lambda job: ready.get((job[0], job[1].name)) or rendered(job[1]), work, "Figures"
        )
    drawn: dict[str, list[Picture]] = {section: [] for section in panels}
    for (section, panel), svg in zip(work, svgs, strict=True):
        drawn[section].append(embedded(panel, svg))
    return drawn


def references(keys: Iterable[str]) -> list[str]:
    return [CITATIONS.get(key, key) for key in dict.fromkeys(keys)]


def render(template: str, **content: Any) -> str:
    environment = Environment(
        loader=PackageLoader("cofire.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template(template).render(**content)
