"""RR and AR of the potentiated group, or of one that the user names, in both sleeps."""

from cofire.analysis.context import Context
from cofire.analysis.declaration import Analysis, Column, change
from cofire.measures.couplings.results import flagged
from cofire.measures.ripples.response import RippleResponse, ripple_response
from cofire.pipeline.analyses._shared import cells, group_epochs, ripple_peaks, tested
from cofire.pipeline.analyses.chosen_group import chosen_group, with_convergence
from cofire.spikes.recording import SLEEPS


def _run(context: Context) -> RippleResponse:
    spikes, periods = group_epochs(context)
    time = {name: periods[name] for name in SLEEPS if name in periods}
    if not time:
        [(name, only)] = periods.items()
        time = {"intervals": only}
        if name == "task":
            context.warnings.append("There is no sleep epoch, so the task is used.")
    result = context.call(
        ripple_response,
        spikes,
        group=chosen_group(context),
        ripples=ripple_peaks(context),
        nrem=context.recording.sleep_stages.get("nrem"),
        **time,
    )
    return with_convergence(context, result)


def _finding(result: RippleResponse) -> str:
    named, events = cells(result.group), result.event_kind.replace("_", " ")
    if result.p_fast is None:
        text = f"no response to {events} was measured, only how long activity lasts"
    else:
        text = tested(
            result.p_fast,
            f"{named} fire more at {events}",
            f"{named} do not clearly fire more at {events}",
        )
    return flagged(text, result.converged)


ANALYSIS = Analysis(
    "ripple_response",
    _run,
    ripple_response,
    needs=("potentiation",),
    check=group_epochs,
    finding=_finding,
    section="cofire.report.sections.ripple_response:SECTION",
    columns={
        "ripple_z_fast": "z_fast",
        "ripple_z_slow": "z_slow",
        "ripple_fast_p": "p_fast",
        "ripple_slow_p": "p_slow",
        "ar_fast": "ar_fast",
        "ar_slow": "ar_slow",
        "ripple_z_gain": Column(change("curves", "pre", "post", "z_fast")),
    },
    main_value="ripple_z_gain",
)
