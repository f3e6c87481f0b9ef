"""Every analysis's main value compared by the columns of a design, and the tables of that."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from cofire.analysis.registry import analyses, with_needs
from cofire.measures.cohort.adjustment import Adjusted, adjust
from cofire.measures.cohort.comparison import Comparison, compare, pairwise
from cofire.measures.cohort.permutation import ALPHA, Inference
from cofire.measures.cohort.rows import COVARIATES, row_names
from cofire.stats.corrections import benjamini_hochberg

PLANNED = "reactivation_strength"
LEARNING = "learning"  # the column of learning against stable behaviour
_MAIN = ["measure", "column", "levels", "estimate", "low", "high", "p_value", "q_value"]
_MAIN += ["n_animals", "test", "value", "n_recordings"]
_OF_TESTS = ["varies", "interval", "least_p", "detectable", "left_out"]


@dataclass(frozen=True, eq=False)
class Finding:
    """One measure by one column. `adjusted` goes with `contrasts`, if a covariate differs."""

    measure: str
    value: str
    column: str
    comparison: Comparison
    pairs: tuple[Comparison, ...] = ()
    adjusted: tuple[Adjusted, ...] = ()
    lacking: tuple[str, ...] = ()  # the tasks that have a level, but no value
    q_value: float = np.nan

    @property
    def is_planned(self) -> bool:
        return self.measure == PLANNED

    @property
    def is_clear(self) -> bool:
        p = self.comparison.inference.p_value if self.is_planned else self.q_value
        return bool(p <= ALPHA)

    @property
    def contrasts(self) -> tuple[Comparison, ...]:
        return self.pairs if self.comparison.is_omnibus else (self.comparison,)


@dataclass(frozen=True, eq=False)
class Question:
    """One column. The tasks that have no level in it are `unplaced`."""

    column: str
    findings: tuple[Finding, ...]
    covariates: Mapping[str, Comparison]
    unplaced: tuple[str, ...]
    not_compared: tuple[str, ...]  # measures with values in fewer than two levels

    @property
    def differing(self) -> list[str]:
        return _differing(self.covariates)


@dataclass(frozen=True, eq=False)
class Experiment:
    questions: tuple[Question, ...] = ()
    without_animal: tuple[str, ...] = ()
    seed: int = 0
    doubts: tuple[str, ...] = ()  # about the spelling of levels and animals

    @property
    def findings(self) -> list[Finding]:
        every = [finding for question in self.questions for finding in question.findings]
        return sorted(every, key=lambda finding: not finding.is_planned)

    def table(self) -> pd.DataFrame:
        rows = [
            _row(finding.measure, finding.value, finding.column, finding.comparison)
            | {"q_value": finding.q_value, "planned": finding.is_planned}
            for finding in self.findings
        ]
        return pd.DataFrame(rows, columns=[*_MAIN, *_OF_TESTS, "planned"])

    def details(self) -> pd.DataFrame:
        rows = [row for question in self.questions for row in _details(question)]
        table = pd.DataFrame(rows, columns=["kind", *_MAIN, *_OF_TESTS, "adjusted_for", "df"])
        table["q_value"] = table.groupby("kind")["p_value"].transform(benjamini_hochberg)
        return table


def compare_conditions(
    table: pd.DataFrame, conditions: pd.DataFrame, columns: Sequence[str], seed: int = 0
) -> Experiment:
    """`table` is a cohort's, and `conditions` has the `columns` for the same rows."""
    done = table[table["error"] == ""]
    known = done[done["animal"].notna()]
    questions = [_ask(known, conditions.loc[known.index, column], seed) for column in columns]
    p_values = [f.comparison.inference.p_value for asked in questions for f in asked.findings]
    q_values = iter(benjamini_hochberg(p_values))
    questions = [
        replace(asked, findings=tuple(replace(f, q_value=next(q_values)) for f in asked.findings))
        for asked in questions
    ]
    unknown = done["recording"][done["animal"].isna()].unique()
    return Experiment(tuple(questions), tuple(unknown), seed)


def main_values(table: pd.DataFrame) -> Iterator[tuple[str, pd.Series]]:
    """Of each analysis that ran, the planned first. What is no measurement is taken out."""
    for name in sorted(analyses(), key=lambda name: name != PLANNED):
        if (key := analyses()[name].main_value) not in table or table[key].isna().all():
            continue
        values = pd.to_numeric(table[key], errors="coerce").astype(float)
        if "ising" in with_needs([name]):
            values = values.mask(table["converged"].eq(False))
        if key == "coa_score":
            values = values.mask(table["coa_too_few_events"].eq(True))
        yield name, values


def _ask(table: pd.DataFrame, levels: pd.Series, seed: int) -> Question:
    column, names = str(levels.name), row_names(table)
    tidy = table[list(COVARIATES)].astype(float)
    tidy = tidy.assign(animal=table["animal"], recording=table["recording"], level=levels)
    tested = {
        name: compare(tidy.assign(value=tidy[name]), seed)
        for name in COVARIATES
        if name != column and tidy[name].nunique() > 1
    }
    covariates = {name: comparison for name, comparison in tested.items() if comparison}
    findings, not_compared = [], []
    for measure, values in main_values(table):
        if column in analyses()[measure].columns or (measure, column) == ("behavior", LEARNING):
            continue  # the levels were made from this very result
        if (comparison := compare(tidy.assign(value=values), seed)) is None:
            not_compared.append(measure)
            continue
        pairs = pairwise(tidy.assign(value=values), seed) if comparison.is_omnibus else ()
        lacking = tuple(names[levels.notna() & ~np.isfinite(values)])
        finding = Finding(measure, str(values.name), column, comparison, tuple(pairs), (), lacking)
        if differing := _differing(covariates):
            adjusted = tuple(adjust(contrast, differing) for contrast in finding.contrasts)
            finding = replace(finding, adjusted=adjusted)
        findings.append(finding)
    unplaced = tuple(names[levels.isna()])
    return Question(column, tuple(findings), covariates, unplaced, tuple(not_compared))


def _differing(covariates: Mapping[str, Comparison]) -> list[str]:
    """Uncorrected, and by the t interval if need be: a missed confound costs more than an alarm."""
    tests = {name: comparison.inference for name, comparison in covariates.items()}
    return [name for name, t in tests.items() if t.p_value <= ALPHA or t.low * t.high > 0]


def _details(question: Question) -> Iterator[dict[str, Any]]:
    for finding in question.findings:
        about = finding.measure, finding.value, finding.column
        for pair in finding.pairs:
            yield {"kind": "pairwise", **_row(*about, pair)}
        for contrast, fit in zip(finding.contrasts, finding.adjusted, strict=False):
            yield _row(*about, contrast, fit.inference) | {
                "kind": "adjusted",
                "n_animals": fit.n_animals,
                "n_recordings": fit.n_recordings,
                "test": f"none: {fit.obstacle.value}" if fit.obstacle else fit.model.value,
                "adjusted_for": " ".join(question.differing),
                "df": fit.df,
            }
    for name, comparison in question.covariates.items():
        yield {"kind": "covariate", **_row(name, name, question.column, comparison)}


def _row(
    measure: str, value: str, column: str, comparison: Comparison, test: Inference | None = None
) -> dict[str, Any]:
    test = test or comparison.inference
    return {
        "measure": measure,
        "column": column,
        "levels": levels_text(comparison, column),
        "n_animals": comparison.n_animals,
        "test": name_of_test(comparison),
        "value": value,
        "n_recordings": comparison.points["recording"].nunique(),
        "varies": "within animals" if comparison.is_within else "between animals",
        "interval": "" if np.isnan(test.low) else "permutation" if test.can_reject else "t",
        "left_out": ", ".join(comparison.left_out),
        **vars(test),
    }


def levels_text(comparison: Comparison, column: str) -> str:
    if comparison.is_omnibus:
        return ", ".join(comparison.levels)
    return " - ".join(reversed(comparison.levels)) or f"slope per unit of {column}"


def name_of_test(comparison: Comparison) -> str:
    if np.isnan(comparison.inference.p_value):
        return "none: too few animals"
    return (
        f"{'exact' if comparison.inference.is_exact else 'Monte Carlo'} {comparison.method.value}"
    )
