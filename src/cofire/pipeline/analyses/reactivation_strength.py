"""How strongly the task's pairs recur in sleep: the first answer, and a cohort's planned test."""

from cofire.analysis.context import Context
from cofire.analysis.declaration import Analysis, Column
from cofire.measures.strength.results import DOUBTS, ReactivationStrength, gain_text
from cofire.measures.strength.strength import reactivation_strength
from cofire.pipeline.analyses._shared import sleep_arguments, unit_labels


def _run(context: Context) -> ReactivationStrength:
    spikes, epochs = context.epochs(compare=True)
    labels = unit_labels(context, spikes)
    labels.pop("cell_types", None)
    return context.call(
        reactivation_strength, spikes, **epochs, **sleep_arguments(context), **labels
    )


def _finding(result: ReactivationStrength) -> str:
    awake = "" if result.awake is None else f", {result.awake:z.0f}% in the task's pauses"
    doubt = f"; in doubt, since {DOUBTS[result.doubt]}" if result.doubt else ""
    gain = gain_text(result.gain, result.gain_interval, result.p_value)
    return f"{result.pre:z.0f}% before{awake} and {result.post:z.0f}% after: {gain}{doubt}"


ANALYSIS = Analysis(
    "reactivation_strength",
    _run,
    reactivation_strength,
    check=lambda context: context.epochs(compare=True),
    finding=_finding,
    section="cofire.report.sections.reactivation_strength:SECTION",
    columns={
        "strength_gain": Column(lambda result: None if result.disorder else result.gain),
        "strength_low": Column(lambda result: result.gain_interval[0]),
        "strength_high": Column(lambda result: result.gain_interval[1]),
        "strength_p": "p_value",
        "strength_pre": "pre",
        "strength_post": "post",
        "strength_awake": "awake",
        "strength_doubt": Column("doubt", "object"),
    },
    main_value="strength_gain",
)
