"""Learning and strategies, from the recording's trials table."""

from cofire.analysis.context import Context
from cofire.analysis.declaration import Analysis, Column
from cofire.measures.behavior.learning import Behavior, behavior
from cofire.measures.behavior.trial_columns import TrialColumns


def _check(context: Context) -> None:
    options = context.options
    table = TrialColumns(context.recording.trials)
    table.outcomes(options["correct_column"], options["correct_value"])


def _run(context: Context) -> Behavior:
    trials, epochs = context.recording.trials, context.recording.epochs
    timed = trials is not None and {"start_time", "stop_time"} <= set(trials.columns)
    if trials is not None and timed and context.recording.tasks:
        # A trial that lies beyond one of the sleeps is of another task.
        first, last = epochs["pre"].start, epochs["post"].stop
        other = (trials["stop_time"] <= first) | (trials["start_time"] >= last)
        if other.any() and not other.all():
            context.warnings.append(f"{other.sum()} trials beyond the two sleeps are left out.")
            trials = trials[~other].reset_index(drop=True)
    return context.call(behavior, trials)


def _finding(result: Behavior) -> str:
    trial = result.learning_trial
    learning = f"learning from trial {trial}" if trial else "no trial marks learning"
    if result.published_learning_trial:
        learning += f" by the rule (published: trial {result.published_learning_trial})"
    return f"{result.share_correct:.0%} of {result.n_trials} trials were correct; {learning}"


ANALYSIS = Analysis(
    "behavior",
    _run,
    behavior,
    check=_check,
    finding=_finding,
    section="cofire.report.sections.behavior:SECTION",
    columns={
        "label": Column("label", "object"),
        "stage": Column("stage", "object"),
        "learning_trial": Column("learning_trial", "Int64"),
        "share_correct": "share_correct",
    },
    main_value="share_correct",
)
