"""Reactivation: the whole task against the NREM bouts of each sleep."""

from dataclasses import replace

from cofire.analysis.context import Context
from cofire.analysis.declaration import Analysis, Column, change
from cofire.measures.depth.results import with_depth
from cofire.measures.reactivation.around_ripples import ripple_reactivation
from cofire.measures.reactivation.events import activation_events
from cofire.measures.reactivation.ica import ica_assemblies
from cofire.measures.reactivation.replay import Reactivation, reactivation, template_epoch
from cofire.measures.reactivation.significance import reactivation_test
from cofire.pipeline.analyses._shared import (
    ALPHA,
    as_arguments,
    ripple_peaks,
    tested,
    with_test,
)
from cofire.pipeline.analyses.sleep_depth import depth_for_test
from cofire.results.display import counted
from cofire.spikes.container import Spikes
from cofire.spikes.intervals import Intervals


def _data(context: Context) -> tuple[Spikes, dict[str, Intervals]]:
    spikes, epochs = context.epochs(nrem=True)
    template_epoch(epochs, len(spikes))
    return spikes, epochs


def _run(context: Context) -> Reactivation:
    spikes, epochs = _data(context)
    result = context.call(reactivation, spikes, **as_arguments(epochs))
    size = result.parameters["bin_size"]
    if len(epochs) == 3:
        test = context.step(
            reactivation_test, spikes, size, depth=depth_for_test(context), **epochs
        )
        result = with_test(result, test)
    if result.n_significant:
        result = replace(result, ica=context.step(ica_assemblies, spikes, result))
        patterns = result.ica or result
        result = replace(result, events=context.step(activation_events, spikes, patterns))
    if len(peaks := ripple_peaks(context)):
        result = replace(result, ripples=context.step(ripple_reactivation, result, peaks))
    return result


def _finding(result: Reactivation) -> str:
    if result.test is None:
        return f"{counted(result.n_significant, 'pattern')} of joint firing; replay was not tested"
    p_value = result.test.p_value
    text = tested(
        p_value, "task patterns recur more", "task patterns do not clearly recur more afterwards"
    )
    return with_depth(text, result.test.sleep_depth) if p_value <= ALPHA else text


ANALYSIS = Analysis(
    "reactivation",
    _run,
    reactivation,
    steps={
        "test": reactivation_test,
        "ica": ica_assemblies,
        "events": activation_events,
        "ripples": ripple_reactivation,
    },
    uses=("sleep_depth",),
    check=_data,
    finding=_finding,
    section="cofire.report.sections.reactivation:SECTION",
    columns={
        "n_components": Column("n_significant", "Int64"),
        "replay_pre": "total_replay.pre",
        "replay_post": "total_replay.post",
        "ev": "explained_variance.ev",
        "rev": "explained_variance.rev",
        "replay_p": "p_value",
        "replay_gain": Column(change("total_replay", "pre", "post")),
    },
    main_value="replay_gain",
)
