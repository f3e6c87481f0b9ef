"""Figures of ICA assemblies, their events, and their activation around ripples."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from cofire.analysis.section import Panel, panels
from cofire.measures.reactivation.results import (
    ActivationEvents,
    IcaAssemblies,
    Reactivation,
    RippleReactivation,
)
from cofire.report.epoch_axes import draw_courses, lay_out, without_gaps
from cofire.report.style import EPOCH_COLORS, INK, label_units, legend_above, mark_members

_MOST_COURSES = 3
_MOST_BARS = 12


def pattern_methods(result: Reactivation) -> str:
    """The sentences on those steps that ran."""
    text = ""
    if result.ica:
        text += " The significant components were separated into assemblies by FastICA"
        text += "." if result.ica.converged else ", which did not converge."
    if result.events:
        threshold = result.events.parameters["threshold"]
        text += f" An event was a run of bins with activation above {threshold:g}."
    if result.ripples:
        text += (
            " Activation at ripple peaks was compared with that at "
            f"{result.ripples.parameters['n_surrogates']} circular shifts of the ripple times."
        )
    return text


def draw_weights(
    axes: Axes,
    weights: np.ndarray,
    members: tuple[np.ndarray, ...],
    unit_ids: np.ndarray,
    label: str,
) -> None:
    """Patterns in rows and units in columns, with a dot on each member."""
    limit = np.abs(weights).max()
    image = axes.imshow(
        weights.T, cmap="RdBu_r", vmin=-limit, vmax=limit, aspect="auto", interpolation="nearest"
    )
    mark_members(axes, [np.isin(unit_ids, ids) for ids in members])
    axes.figure.colorbar(image, ax=axes, label="Weight")
    label_units(axes, unit_ids, most=11)
    shown = np.arange(0, len(members), -(-len(members) // 10))
    axes.set_yticks(shown, labels=[str(row + 1) for row in shown])
    axes.set_ylabel(label)


@panels.register
def _ica_panels(result: IcaAssemblies) -> list[Panel]:
    state = "" if result.converged else " (not converged)"
    shown = [
        Panel(
            "weights",
            f"ICA assemblies{state}",
            "A dot marks each member, and one unit may belong to several assemblies.",
            lambda axes: draw_weights(
                axes, result.weights, result.members, result.unit_ids, "Assembly"
            ),
        ),
        Panel(
            "means",
            f"Mean activation of each assembly{state}",
            "Independent units give zero; a taller bar in post than in pre suggests replay.",
            partial(_mean_activation, result),
        ),
    ]
    return shown + [
        Panel(
            f"assembly_{k + 1}",
            f"Activation of assembly {k + 1}{state}",
            "Peaks are bins in which this assembly's members fire together.",
            partial(draw_courses, courses=result.activation, label="Activation", column=k),
            wide=True,
            repeat=k > 0,
        )
        for k in range(min(len(result.members), _MOST_COURSES))
    ]


def _grouped_bars(axes: Axes, heights: dict[str, np.ndarray], label: str) -> dict[str, np.ndarray]:
    """A bar for each epoch at each of the first patterns. Gives the bars' positions."""
    width, positions = 0.8 / len(heights), {}
    total = len(next(iter(heights.values())))
    numbers = np.arange(1, min(total, _MOST_BARS) + 1)
    for k, (name, bars) in enumerate(heights.items()):
        positions[name] = numbers + (k + 0.5) * width - 0.4
        axes.bar(positions[name], bars[:_MOST_BARS], width, color=EPOCH_COLORS[name], label=name)
    axes.set_xticks(numbers)
    axes.set_xlim(0.2, len(numbers) + 0.8)
    axes.set_xlabel(label + (f" (first {_MOST_BARS} of {total})" if total > _MOST_BARS else ""))
    return positions


def _mean_activation(result: IcaAssemblies, axes: Axes) -> None:
    means = {name: course.values.mean(axis=0) for name, course in result.activation.items()}
    _grouped_bars(axes, means, "Assembly")
    axes.axhline(0, color=INK, lw=0.8)
    axes.set_ylabel("Mean activation")
    legend_above(axes)


@panels.register
def _event_panels(result: ActivationEvents) -> list[Panel]:
    return [
        Panel(
            "rates",
            "Activation events against chance",
            "Only the part of a bar above its mark, the rate of shifted units with 2 SD, comes "
            "from firing together.",
            partial(_event_rates, result),
        ),
        Panel(
            "times",
            "When the events occur",
            "Each tick is a run of bins in which that pattern's activation passes the threshold.",
            partial(_event_times, result),
            wide=True,
        ),
    ]


def _pattern_noun(result: ActivationEvents) -> str:
    return str(result.pattern[0]).partition("_")[0].capitalize()


def _event_rates(result: ActivationEvents, axes: Axes) -> None:
    rows = {name: np.asarray(result.epoch) == name for name in result.intervals}
    rates = {name: 60 * result.rate[mask] for name, mask in rows.items()}
    for k, (name, x) in enumerate(_grouped_bars(axes, rates, _pattern_noun(result)).items()):
        shown = np.flatnonzero(rows[name])[: len(x)]
        chance, spread = 60 * result.chance_rate[shown], 120 * result.chance_rate_sd[shown]
        axes.errorbar(x, chance, spread, fmt="_", color=INK, lw=0.8, label=None if k else "chance")
    axes.set(ylabel="Events per minute", ylim=(0, None))
    legend_above(axes, columns=4)


def _event_times(result: ActivationEvents, axes: Axes) -> None:
    offsets = lay_out(axes, {name: span.duration for name, span in result.intervals.items()})
    middles = [
        (events.starts + events.stops) / 2
        for events in (result.events[str(name)] for name in dict.fromkeys(result.pattern))
    ]
    times = np.concatenate(middles)
    rows = np.repeat(np.arange(1, len(middles) + 1), [len(row) for row in middles])
    height = np.clip(110 / len(middles), 1, 20)
    for name, period in result.intervals.items():
        inside, color = period.contains(times), EPOCH_COLORS[name]
        x = offsets[name] + without_gaps(times[inside], period)
        axes.plot(x, rows[inside], "|", ms=height, mew=0.6, color=color, rasterized=True)
        axes.plot([], [], color=color, label=name)
    axes.set_yticks(np.arange(1, len(middles) + 1, -(-len(middles) // 10)))
    axes.set(ylim=(len(middles) + 0.6, 0.4), ylabel=_pattern_noun(result))
    legend_above(axes)


@panels.register
def _ripple_panels(result: RippleReactivation) -> list[Panel]:
    assemblies = [name for name in result.patterns if name.startswith("assembly")]
    others = assemblies or [name for name in result.patterns if name != "replay"]
    shown = {"replay", *others[:_MOST_COURSES]}
    return [
        Panel(
            name,
            f"{name.replace('_', ' ').capitalize()} around ripples",
            "A peak at zero above the dotted chance level means that the pattern is active during "
            "ripples (band: 2 standard errors).",
            partial(_around_ripples, result, column),
        )
        for column, name in enumerate(result.patterns)
        if name in shown
    ]


def _around_ripples(result: RippleReactivation, column: int, axes: Axes) -> None:
    for name, curve in result.epochs.items():
        mean, spread, color = curve.mean[:, column], 2 * curve.error[:, column], EPOCH_COLORS[name]
        axes.plot(curve.lags, mean, color=color, lw=1.2, label=f"{name} (n = {curve.n_ripples})")
        axes.fill_between(curve.lags, mean - spread, mean + spread, color=color, alpha=0.2, lw=0)
        axes.axhline(curve.chance[column], color=color, ls=":", lw=1)
    axes.set(xlabel="Time from the ripple's peak (s)", ylabel="Mean activation")
    legend_above(axes)
