"""The report of a cohort."""

from dataclasses import replace
from urllib.parse import quote

import pandas as pd

from cofire.measures.cohort import sentences
from cofire.measures.cohort.experiment import Experiment
from cofire.measures.cohort.rows import row_names
from cofire.measures.cohort.statistics import Cohort
from cofire.measures.replayed_assemblies.results import EFFECT_UNIT
from cofire.report.html import pictures, references, render
from cofire.report.sections.cohort import offered
from cofire.report.sections.cohort_comparisons import comparison_panel
from cofire.report.sections.cohort_papers import paper_panels
from cofire.results.base import VERSION
from cofire.results.display import number

_SHOWN = {
    "animal": "animal",
    "n_units": "units",
    "verdict": "verdict",
    "n_assemblies": "assemblies",
    "cells": "cells of the strongest",
    "verdict_p": "p",
    "verdict_q": "q",
    "pot": "Pot",
    "sleep_depth": "sleep depth",
    "coa_score": "CoA score",
    "label": "behaviour",
}
_OF_ASSEMBLIES = {
    "recording": "recording",
    "cells": "cells",
    "p": "p",
    "effect": "effect",
    "effect_low": "95% from",
    "effect_high": "to",
}
_OF_ANIMALS = {
    "animal": "animal",
    "n_recordings": "recordings",
    "n_tasks": "tasks",
    "n_assemblies": "assemblies",
    "candidate_effect": "effect of all groups",
    "replayed_effect": "effect of the replayed",
}
_OF_COMPARISONS = {
    "measure": "measure",
    "column": "by",
    "levels": "levels",
    "estimate": "estimate",
    "low": "95% from",
    "high": "to",
    "interval": "interval",
    "p_value": "p",
    "q_value": "q",
    "n_animals": "animals",
    "detectable": "detectable",
    "left_out": "left out",
    "test": "test",
}


def cohort_page(cohort: Cohort, linked: bool) -> str:
    """The whole page. `linked` says that each recording's own report stands beside it."""
    table = cohort.recordings
    failed = table["error"] != ""
    done = table[~failed].replace({"verdict": {"_": " "}, "sleep_depth": {"_": " "}}, regex=True)
    scores = done["coa_score"].astype(object)
    done = done.assign(coa_score=scores.mask(done["coa_too_few_events"].eq(True), "not measurable"))
    tests = cohort.tests.assign(bin_size=1000 * cohort.tests["bin_size"])
    groups = cohort.assemblies.assign(recording=row_names(cohort.assemblies))
    experiment, figures = cohort.experiment, offered(cohort)
    drawn = pictures(
        {
            "cohort": [panel for panel, need in figures if not need],
            "papers": paper_panels(cohort),
            **{
                f"by {question.column}": [comparison_panel(f) for f in question.findings]
                for question in experiment.questions
            },
        }
    )
    return render(
        "cohort.html",
        questions=[
            {
                "column": question.column,
                "results": list(sentences.results(question)),
                "cautions": list(sentences.cautions(question, experiment)),
                "pictures": drawn[f"by {question.column}"],
            }
            for question in experiment.questions
        ],
        comparison_methods=sentences.methods(experiment),
        comparison_header=list(_OF_COMPARISONS.values()),
        comparisons=_cells(cohort.comparisons[list(_OF_COMPARISONS)]),
        details=_cells(cohort.comparison_details[["kind", *_OF_COMPARISONS]]),
        summary=replace(cohort, experiment=Experiment()).summary().split("\n"),
        header=["recording", *_SHOWN.values()],
        rows=[
            (shown, f"./{quote(name)}.html" if linked else None, cells)
            for shown, name, cells in zip(
                row_names(done), done["recording"], _cells(done[list(_SHOWN)]), strict=True
            )
        ],
        failures=table.loc[failed, ["recording", "error"]].to_numpy().tolist(),
        pictures=drawn["cohort"],
        paper_pictures=drawn["papers"],
        lacking=[f"{panel.title}: needs {need}." for panel, need in figures if need],
        test_header=[name.replace("bin_size", "bin (ms)") for name in tests],
        tests=_cells(tests),
        per=cohort.per,
        effect_unit=EFFECT_UNIT,
        assembly_header=list(_OF_ASSEMBLIES.values()),
        assemblies=_cells(groups.loc[groups["replayed"].eq(True), list(_OF_ASSEMBLIES)]),
        animal_header=list(_OF_ANIMALS.values()),
        animals=_cells(cohort.animals[list(_OF_ANIMALS)]),
        version=VERSION,
        references=references(["tavoni2017", "peyrache2009", "singh2019"]),
    )


def _cells(table: pd.DataFrame) -> list[list[str]]:
    rows = table.astype(object).to_numpy()
    return [["" if pd.isna(cell) else number(cell) for cell in row] for row in rows]
