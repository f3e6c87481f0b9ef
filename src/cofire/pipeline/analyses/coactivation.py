"""The CoA curves and score of the potentiated group, or of one that the user names."""

from typing import Any

from cofire.analysis.context import Context
from cofire.analysis.declaration import Analysis, Column
from cofire.measures.coactivation.ratio import Coactivation, coactivation
from cofire.measures.coactivation.significance import coactivation_test
from cofire.measures.couplings.results import flagged
from cofire.pipeline.analyses._shared import (
    as_arguments,
    cells,
    group_epochs,
    stage_arguments,
    tested,
    with_test,
)
from cofire.pipeline.analyses.chosen_group import chosen_group, with_convergence


def _run(context: Context) -> Coactivation:
    spikes, periods = group_epochs(context)
    stages, group = stage_arguments(context), chosen_group(context)
    result = context.call(coactivation, spikes, group=group, **as_arguments(periods), **stages)
    if "pre" not in periods or "post" not in periods:
        return result
    given: dict[str, Any] = {name: result.parameters[name] for name in ("tau_step", "tau_per_unit")}
    if len(context.options["group"]):
        given |= {"group": result.group, "pre": periods["pre"], "post": periods["post"]}
    else:
        significance = context.results["potentiation"].parameters["significance"]
        given |= {"fits": context.results["ising"], "significance": significance}
    test = context.step(coactivation_test, spikes, **given, **stages)
    return with_convergence(context, with_test(result, test))


def _finding(result: Coactivation) -> str:
    if result.test is None:
        text = f"joint firing of {cells(result.group)} was measured, but not tested"
    elif result.test.score is None:
        text = "half of the sleep gives no group to test in the other half"
    else:
        named = cells(result.test.group)
        text = tested(
            result.test.p_value,
            f"{named} fire together more after the task",
            f"{named} do not clearly fire together more afterwards",
        )
    return flagged(text, result.converged)


ANALYSIS = Analysis(
    "coactivation",
    _run,
    coactivation,
    steps={"test": coactivation_test},
    needs=("potentiation",),
    check=group_epochs,
    finding=_finding,
    section="cofire.report.sections.coactivation:SECTION",
    columns={
        "coa_score": "delta_log_max",
        "coa_p": "p_value",
        "coa_too_few_events": Column("too_few_events", "object"),
    },
    main_value="coa_score",
)
