"""Population coupling in the trials and in the NREM bouts of each sleep."""

import numpy as np

from cofire.analysis.declaration import Analysis, Column, change
from cofire.measures.dictionary.population_coupling import (
    PopulationCoupling,
    population_coupling,
    require_population,
)


def _finding(result: PopulationCoupling) -> str:
    known = [r for r in (result.correlations or {}).values() if np.isfinite(r)]
    if not known:
        return f"coupling to the population's rate: {result.summary()}"
    span = " to ".join(dict.fromkeys(f"{r:.2f}" for r in (min(known), max(known))))
    return f"how units follow the population, compared between epochs: r = {span}"


ANALYSIS = Analysis.of(
    population_coupling,
    in_nrem=True,
    in_trials=True,
    require=require_population,
    finding=_finding,
    section="cofire.report.sections.population_coupling:SECTION",
    columns={
        "coupling_pre_task": "correlations.pre_task",
        "coupling_task_post": "correlations.task_post",
        "coupling_pre_post": "correlations.pre_post",
        "coupling_gain": Column(change("correlations", "pre_task", "task_post")),
    },
    main_value="coupling_gain",
)
