"""Place fields, the decoding of running, and replayed paths."""

from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from cofire.analysis.section import Panel, Section, panels
from cofire.measures.trajectories.comparison import ANY
from cofire.measures.trajectories.maps import posterior, route_bounds
from cofire.measures.trajectories.results import Trajectories
from cofire.measures.trajectories.routes import Source
from cofire.report.style import CHANCE, EPOCH_COLORS, HIGHLIGHT, INK, legend_above
from cofire.results.display import number, p_text
from cofire.runtime.arrays import FloatArray, IntArray

_SEARCHED = {"nrem": "NREM sleep", "still": "still time in the sleeps", "whole": "the whole sleeps"}
_SIZES: dict[str, dict[str, Any]] = {"events": {"wide": True, "height": 1.2}}
_MOST_FIELDS = 24  # of an open field
_LEAST_WIDTH = 0.1  # seconds that an event takes up, so that its label fits


def _methods(result: Trajectories) -> str:
    options, fixed = result.parameters, result.thresholds or {}
    text = (
        f"Rate maps were made from running. {result.n_place_cells} cells had fields: a peak of at "
        f"least {fixed['least_peak']:g} Hz, a mean under {fixed['fastest_mean']:g} Hz, and a "
        f"correlation of at least {fixed['least_stability']:g} between odd and even passes. "
        f"Held-out running was decoded in {fixed['running_window']:g} s windows with a median "
        f"error of {number(result.decoding_error)} (Zhang et al. 1998)."
        if result.route_source != Source.RATE_MAPS
        else f"The rate maps of {result.n_place_cells} cells were given."
    )
    if not result.share:
        return text
    if result.with_ripples is not None:
        where = f" and in {_SEARCHED[result.searched]}" if result.searched else ""
        text += (
            f" Events were bursts of these cells in the task's pauses{where} that reached "
            f"{fixed['burst_peak']:g} SD{' or held a ripple' if result.with_ripples else ''}."
        )
    text += (
        f" Each event with at least {fixed['least_active']} active cells was decoded in "
        f"half-overlapping bins of {1e3 * options['bin_size']:g} ms, and scored by the correlation "
        "of place with time on its likeliest route, weighted by the posterior and each bin's "
        f"spikes. It passed at p ≤ {options['alpha']:g} among up to {options['n_shuffles']} "
        "permutations of its active cells, with route and direction chosen anew in each."
    )
    if result.gain is not None:
        text += (
            " The sleeps' shares were compared after dropping cells from events until each joined "
            f"the same share of both, by a t-test over {fixed['blocks']} blocks of each sleep."
        )
    return text


SECTION = Section(
    title="Replayed paths",
    introduction=(
        "Do place cells replay whole paths? Each cell's map says where it fires in running. The "
        "maps then turn a burst of firing into a probability of each place at each moment, the "
        "posterior. A replay is a burst in which that place moves steadily along a route."
    ),
    caveats=(
        "Some events pass by chance, so compare each share with the rate for permuted cells. No "
        "single event is sure to be a replay.",
        "Many true replays have too few spikes to pass, so the shares understate replay, and "
        "depend on the number of cells.",
        "Extent and speed come from a fitted line, and are too small where the posterior is broad.",
    ),
    methods=_methods,
    citations=("zhang1998",),
    main_panels=("fields", "decoding", "events", "shares"),
)


@panels.register
def _panels(result: Trajectories) -> list[Panel]:
    every = {
        "fields": (
            "Place fields",
            "Each cell with a field is scaled to its own peak, and sorted by where that lies. "
            "Along routes, a cell is a row and running goes from left to right.",
            _draw_open_field if result.route_source == Source.OPEN_FIELD else _draw_fields,
        )
    }
    if result.running is not None and len(result.running) and result.routes:
        every["decoding"] = (
            "Decoding of running",
            "Each dot is a moment of running, decoded by maps from other passes. Good maps put it "
            "on the diagonal, or at the same place of a route that shares that part of the track. "
            f"The median error is {number(result.decoding_error)}, against "
            f"{number(result.chance_error)} by chance, in the position's unit.",
            _draw_decoding,
        )
    if result.examples is not None:
        every["events"] = (
            "The best events, and typical ones",
            "Dark places are likely at that moment, and each tick is a spike at its cell's field. "
            "A replay is a slanted band. The best were picked from many, so they look ordered even "
            "without replay. The typical ones have the median p-value.",
            _draw_events,
        )
        every["shares"] = (
            "Events that pass as paths",
            "Bars give the share of each epoch's events, with 95% intervals, before participation "
            "is matched. The line is the share that passes with the cells' identities permuted.",
            _draw_shares,
        )
    return [
        Panel(name, title, caption, partial(draw, result), **_SIZES.get(name, {}))
        for name, (title, caption, draw) in every.items()
    ]


def _mark_routes(result: Trajectories, axes: Axes, which: str) -> None:
    bounds = route_bounds(result.places) - 0.5
    names = [name.replace("$", r"\$") for name in result.routes]
    axis, line = (axes.xaxis, axes.axvline) if which == "x" else (axes.yaxis, axes.axhline)
    axis.set_ticks((bounds[1:] + bounds[:-1]) / 2, names)
    axis.set_tick_params(length=0)
    for edge in bounds[1:-1]:
        line(edge, color=CHANCE, lw=0.8)


def _sorted_maps(result: Trajectories) -> FloatArray:
    rates = result.rate_maps[result.has_field]
    return (rates / rates.max(axis=1, keepdims=True))[np.argsort(rates.argmax(axis=1))]


def _draw_fields(result: Trajectories, axes: Axes) -> None:
    image = axes.imshow(_sorted_maps(result), aspect="auto", interpolation="nearest", vmin=0)
    axes.figure.colorbar(image, ax=axes, label="Share of the peak rate")
    _mark_routes(result, axes, "x")
    axes.locator_params(axis="y", integer=True)
    axes.set(xlabel="Place along each route", ylabel="Cell")


def _draw_open_field(result: Trajectories, axes: Axes) -> None:
    maps = _sorted_maps(result)
    shown = np.unique(np.linspace(0, len(maps) - 1, _MOST_FIELDS).astype(int))
    x, y = (np.unique(result.places[name], return_inverse=True)[1] for name in "xy")
    width, height, across = x.max() + 3, y.max() + 3, 6
    mosaic = np.full((height * -(-len(shown) // across), width * across), np.nan)
    for slot, rates in enumerate(maps[shown]):
        mosaic[y + slot // across * height, x + slot % across * width] = rates
    image = axes.imshow(mosaic, origin="lower", interpolation="nearest", vmin=0)
    axes.figure.colorbar(image, ax=axes, label="Share of the peak rate")
    axes.set(xticks=[], yticks=[], xlabel=f"The arena, for {len(shown)} of {len(maps)} cells")


def _draw_decoding(result: Trajectories, axes: Axes) -> None:
    windows: Any = result.running
    alpha = float(np.clip(300 / len(windows), 0.05, 0.6))
    style: dict[str, Any] = {"ms": 3, "mew": 0, "color": INK, "alpha": alpha, "rasterized": True}
    axes.plot(windows["place"], windows["decoded"], "o", **style)
    for which in "xy":
        _mark_routes(result, axes, which)
    axes.set(xlabel="True place along each route", ylabel="Decoded place")


def _draw_shares(result: Trajectories, axes: Axes) -> None:
    table: Any = result.shares
    rows = table[(table["route"] == ANY) & (table["direction"] == ANY)]
    share, low, high = 100 * rows[["share", "low", "high"]].to_numpy().T
    labels = [f"{row.epoch}\n{row.n_significant} of {row.n_events}" for row in rows.itertuples()]
    colors = [EPOCH_COLORS.get(name, CHANCE) for name in rows["epoch"]]
    axes.bar(labels, share, 0.5, yerr=np.abs([share - low, high - share]), color=colors, ecolor=INK)
    chance = 100 * (result.false_positive_rate or 0)
    axes.axhline(chance, color=INK, ls="--", lw=1, label="Identities permuted")
    axes.set(xlabel="Epoch", ylabel="Events that pass (%)")
    legend_above(axes, 1)


def _draw_events(result: Trajectories, axes: Axes) -> None:
    examples: Any = result.examples
    rates, width = result.rate_maps[result.has_field], result.parameters["bin_size"]
    row_of = {unit: row for row, unit in enumerate(result.unit_ids[result.has_field].tolist())}
    bounds, left, middles, labels = route_bounds(result.places), 0.0, [], []
    for row, spikes in examples.groupby("event", sort=False):
        event, delays = result.events.loc[row], spikes["delay"].to_numpy()
        cells, length = spikes["unit_id"].map(row_of).to_numpy(), event.stop_time - event.start_time
        room = max(length, _LEAST_WIDTH)
        start = left + (room - length) / 2
        image = _posterior(cells, delays, rates, width, length)
        extent = (start - width / 4, start + (len(image) - 0.5) * width / 2, -0.5, bounds[-1] - 0.5)
        top = np.quantile(image, 0.995) or 1
        style: dict[str, Any] = {"origin": "lower", "aspect": "auto", "interpolation": "nearest"}
        axes.imshow(image.T, "Greys", extent=extent, vmin=0, vmax=top, **style)
        for first, last in pairwise(bounds):
            on_route = rates[cells, first:last]
            has_field = on_route.max(axis=1) >= rates[cells].max(axis=1) / 2
            places = first + on_route.argmax(axis=1)[has_field]
            axes.plot(start + delays[has_field], places, "|", color=HIGHLIGHT, ms=5, mew=1.3)
        kind = "Best" if spikes["is_best"].iloc[0] else "Typical"
        middles.append(left + room / 2)
        labels.append(f"{kind}, {event.epoch}\n{1e3 * length:.0f} ms\n{p_text(event.p_value)}")
        left += room + 2 * width
        axes.axvline(left - width, color=INK, lw=0.6)
    axes.set_xticks(middles, labels, fontsize="small")
    _mark_routes(result, axes, "y")
    axes.set(xlim=(-width, left - width), ylim=(-0.5, bounds[-1] - 0.5))
    axes.set(xlabel="Time in each event", ylabel="Place along each route")


def _posterior(
    cells: IntArray, delays: FloatArray, rates: FloatArray, width: float, length: float
) -> FloatArray:
    """In the half-overlapping windows in which the event was scored; blank without spikes."""
    counts = np.zeros((int(2 * length / width) + 2, len(rates)))
    for shift in (0, 1):
        np.add.at(counts, ((2 * delays / width).astype(int) + shift, cells), 1)
    return posterior(counts, rates, width) * counts.any(axis=1, keepdims=True)
