"""The signs of depth in each sleep."""

from functools import partial

from matplotlib.axes import Axes

from cofire.analysis.section import Panel, Section, panels
from cofire.measures.depth.comparison import SIGNS
from cofire.measures.depth.results import SleepDepth
from cofire.report.style import EPOCH_COLORS, INK
from cofire.results.display import p_text
from cofire.spikes.events import SLEEPS

_MEANINGS = {
    "down_state_share": "the share of short windows with a nearly silent population, at equal "
    "firing rates",
    "ripple_rate": "the rate of ripples",
    "synchrony": "the pairs' coincidences above chance in 100 ms bins",
}


def _methods(result: SleepDepth) -> str:
    options = result.parameters
    return (
        f"The depth of the two sleeps was compared {'in NREM' if result.nrem_only else 'whole'}, "
        f"by {'; '.join(_MEANINGS[name] for name in result.signs)}. A sign differed if Welch's "
        f"t-test over blocks of {options['block_duration']:g} s gave p ≤ {options['alpha']:g} "
        f"after Holm's correction, and it was at least {options['least_ratio']:g} times as large "
        "in one sleep."
    )


SECTION = Section(
    title="Sleep depth",
    introduction=(
        "Is one sleep deeper than the other? More down states and ripples make all units fire "
        "together more, so a deeper later sleep raises Pot and total replay without any learning."
    ),
    caveats=(
        "No clear difference does not show that the sleeps are alike: short sleeps and few units "
        "hide one.",
        "An assembly that holds most of the units raises synchrony as deeper sleep does.",
        "Ripple rates compare only if both sleeps were searched whole, at one threshold.",
    ),
    methods=_methods,
    citations=(),
)


@panels.register
def _panels(result: SleepDepth) -> list[Panel]:
    return [
        Panel(
            str(name),
            f"{SIGNS[name].label.capitalize()} in each sleep",
            f"Bars give {_MEANINGS[name]}, with standard errors from blocks; higher is deeper "
            f"sleep. Here they {'differ' if differs else 'do not clearly differ'} "
            f"({p_text(p_value)}).",
            partial(_draw, result, row),
        )
        for row, (name, p_value, differs) in enumerate(
            zip(result.signs, result.p_values, result.sign_differs, strict=True)
        )
    ]


def _draw(result: SleepDepth, row: int, axes: Axes) -> None:
    label, unit, scale, _ = SIGNS[result.signs[row]]
    axes.bar(
        SLEEPS,
        [scale * result.pre[row], scale * result.post[row]],
        width=0.5,
        yerr=[scale * result.pre_error[row], scale * result.post_error[row]],
        color=[EPOCH_COLORS[name] for name in SLEEPS],
        ecolor=INK,
    )
    axes.set(xlabel="Sleep", ylabel=f"{label.capitalize()} ({unit.strip()})")
