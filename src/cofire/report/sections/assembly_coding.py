"""What each group codes for: around trials and events, on the maze, by speed and by stage."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from cofire.analysis.section import Panel, Section, panels
from cofire.measures.coding.coding import AssemblyCoding
from cofire.measures.coding.places import POSITION, SPEED
from cofire.measures.coding.trials import START, STOP
from cofire.report.style import CATEGORY_COLORS, CHANCE, EPOCH_COLORS, INK
from cofire.results.display import LEAST_P

_RATE = "Events per minute"
_EDGES = {START: "start", STOP: "end"}
_LEVEL_COLORS = (CHANCE, *CATEGORY_COLORS, *EPOCH_COLORS.values(), INK)


def _methods(result: AssemblyCoding) -> str:
    return (
        "Each group's events were related to each column of the trials in six windows around a "
        "trial, by a regression that allowed for slow drift, and to place and speed by the "
        "agreement of occupancy-normalised maps between blocks of the task. The p-values were "
        f"corrected together by Holm's rule, over {len(result.findings)} pairs of a group and a "
        "variable. A variable whose effect vanished given another was not counted."
    )


SECTION = Section(
    title="What the groups code for",
    introduction="Whether a group's events follow a column of the trials, a place or the speed. An "
    "event is a moment at which enough of its cells fire together.",
    caveats=(
        "Events include chance coincidences, so they also follow what the single cells code for.",
        "A variable that was not recorded may be what the group really follows.",
    ),
    methods=_methods,
    main_panels=("overview",),
)


@panels.register
def _panels(result: AssemblyCoding) -> list[Panel]:
    listed = []
    if len(result.findings):
        reading = (
            "A filled dot is a variable that the group codes for; a ring is explained by another."
        )
        listed.append(
            Panel("overview", "Groups and variables", reading, partial(_draw_overview, result))
        )
    for number in result.groups["group"]:
        listed += [
            replace(
                panel,
                name=f"group_{number}_{panel.name}",
                title=f"Group {number}: {panel.title}",
                repeat=number > 1,
            )
            for panel in coding_panels(result, number)
        ]
    return listed


def coding_panels(result: AssemblyCoding, number: int) -> list[Panel]:
    """The plots of one group, first that of what it codes for."""
    findings = result.findings[result.findings["group"] == number]
    coded = result.groups["codes_for"].iloc[number - 1]
    best = findings[findings["variable"] == coded]
    key = f"{coded}_{_EDGES[best['edge'].iloc[0]]}" if len(best) and best["edge"].iloc[0] else coded
    return sorted(_of_group(result, number), key=lambda panel: panel.name != key)


def _of_group(result: AssemblyCoding, number: int) -> Iterator[Panel]:
    responses = result.responses[result.responses["group"] == number]
    split = set(responses["event"][responses["variable"] != ""])
    for (event, variable), curves in responses.groupby(["event", "variable"], sort=False):
        if variable:
            name, title = f"{variable}_{_EDGES[event]}", f"By {variable}"
        elif event in split:
            continue
        else:
            name, title = f"around_{event}", f"Around {_named(event)}"
        reading = f"The group's events around {_named(event)}, per minute."
        yield Panel(name, title, reading, partial(_draw_responses, curves, _named(event)))
    if result.place_maps is not None:
        reading = "The group's events per minute spent at each place."
        yield Panel(POSITION, "By place", reading, partial(_draw_map, result, number - 1))
        reading = "The group's events per minute spent at each speed."
        yield Panel(SPEED, "By speed", reading, partial(_draw_speed, result, number - 1))
    if len(stages := result.stages[result.stages["group"] == number]):
        reading = (
            "The group's events in each stage of sleep and state of movement, with 95% intervals."
        )
        yield Panel("stages", "By stage", reading, partial(_draw_stages, stages))


def _named(event: str) -> str:
    return f"a trial's {_EDGES[event]}" if event in _EDGES else event.replace("_", " ")


def _draw_responses(curves: Any, event: str, axes: Axes) -> None:
    axes.axvline(0, color="#DDDDDD", lw=0.8)
    top = np.nanmax(np.stack(curves["rates"]), initial=0) or 1.0
    for place, curve in enumerate(curves.itertuples()):
        color = (
            _LEVEL_COLORS[place % len(_LEVEL_COLORS)] if curve.level else EPOCH_COLORS[curve.epoch]
        )
        axes.plot(curve.lags, curve.rates, color=color, lw=1.3)
        words: dict[str, Any] = {"color": color, "va": "top", "size": "small", "parse_math": False}
        axes.text(
            0.02, 1 - 0.09 * place, curve.level or curve.epoch, transform=axes.transAxes, **words
        )
    axes.margins(x=0)
    axes.set_xlabel(f"From {event} (s)", parse_math=False)
    axes.set(ylim=(0, top * (1.05 + 0.12 * len(curves))), ylabel=_RATE)


def _draw_map(result: Any, row: int, axes: Axes) -> None:
    rates, edges = result.place_maps[row], result.place_edges
    if rates.ndim == 1:
        axes.stairs(np.nan_to_num(rates), edges[0], color=INK)
        axes.set(xlabel="Place along the track", ylabel=_RATE)
        return
    axes.pcolormesh(*edges, rates.T, cmap="viridis", vmin=0, rasterized=True)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set(xlabel=f"x (yellow: {np.nanmax(rates):.2g} a minute)", ylabel="y")


def _draw_speed(result: Any, row: int, axes: Axes) -> None:
    middles = (result.speed_edges[1:] + result.speed_edges[:-1]) / 2
    axes.plot(middles, result.speed_curves[row], "o-", ms=4, color=INK)
    axes.set(xlabel="Speed", ylabel=_RATE, ylim=(0, None))


def _draw_stages(stages: Any, axes: Axes) -> None:
    rows, colors = np.arange(len(stages)), [EPOCH_COLORS[epoch] for epoch in stages["epoch"]]
    axes.hlines(rows, stages["low"], stages["high"], color=colors)
    axes.scatter(stages["rate"], rows, 16, colors)
    names = stages["stage"].replace({"nrem": "NREM", "rem": "REM"})
    axes.set_yticks(rows, stages["epoch"] + ", " + names)
    axes.set(ylim=(len(rows) - 0.5, -0.5), xlim=(0, None), xlabel=_RATE)


def _draw_overview(result: AssemblyCoding, axes: Axes) -> None:
    findings, alpha = result.findings, result.parameters["alpha"]
    variables = list(dict.fromkeys(findings["variable"]))
    sizes = 8 - 25 * np.log10(findings["p_value_alone"].clip(lower=LEAST_P))
    faces = np.where(findings["p_value"] <= alpha, INK, "white")
    edges = np.where(findings["p_value_alone"] <= alpha, INK, "#BBBBBB")
    axes.scatter(
        findings["group"],
        findings["variable"].map(variables.index),
        sizes,
        faces,
        edgecolors=edges.tolist(),
        lw=0.7,
    )
    axes.set_yticks(range(len(variables)), variables, parse_math=False)
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    axes.set(
        xlim=(0.4, len(result.groups) + 0.6), ylim=(len(variables) - 0.5, -0.5), xlabel="Group"
    )
