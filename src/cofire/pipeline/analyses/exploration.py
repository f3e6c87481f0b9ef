"""The early and late windows, and the units, of causal entropy and clustering."""

from cofire.analysis.context import Context
from cofire.runtime.errors import InsufficientDataError
from cofire.spikes.container import Spikes, format_ids
from cofire.spikes.intervals import Intervals

_WINDOW_DURATION = 100.0


def exploration_windows(context: Context) -> dict[str, Intervals]:
    """The recording's own windows, else the two ends of the task, or of an epochless recording."""
    named = context.recording.windows
    if "early" in named and "late" in named:
        return {"early": named["early"], "late": named["late"]}
    # What the other epochs lack is no concern of the windows.
    n_warnings = len(context.warnings)
    epochs = context.epochs()[1]
    del context.warnings[n_warnings:]
    if (task := epochs.get("task", epochs.get("all"))) is None:
        raise InsufficientDataError(
            "there is no task epoch long enough to take early and late windows from. Name the "
            "time with --task, or with --early and --late."
        )
    length = min(_WINDOW_DURATION, task.duration / 2)
    if length < _WINDOW_DURATION:
        context.warnings.append(
            f"The windows last {length:.3g} s, since two of {_WINDOW_DURATION:g} s do not fit."
        )
    if "task" not in epochs:
        context.warnings.append("Without epochs, early and late are the ends of the recording.")
    return {
        "early": named.get("early", task.portion(0, length)),
        "late": named.get("late", task.portion(task.duration - length, task.duration)),
    }


def configured_units(context: Context, spikes: Spikes) -> tuple[int, ...]:
    """Those of the option ``units`` that are selected and well observed. Empty means all."""
    wanted, present = context.options["units"], spikes.unit_ids.tolist()
    kept = tuple(unit for unit in wanted if unit in present)
    if wanted and len(kept) < 2:
        raise InsufficientDataError(
            f"its option units names {format_ids(wanted)}, and fewer than 2 of them are analysed. "
            f"Set {context.analysis.name}.units to other ids, or to [] for all."
        )
    if absent := [unit for unit in wanted if unit not in present]:
        context.warnings.append(f"Of the option units, {format_ids(absent)} are not analysed.")
    return kept
