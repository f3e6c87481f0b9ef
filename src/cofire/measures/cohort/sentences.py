"""An experiment's comparisons in words: results, cautions and methods."""

from collections.abc import Iterator, Sequence

import numpy as np

from cofire.measures.cohort.comparison import ENOUGH_WITHIN, Comparison, Method
from cofire.measures.cohort.experiment import (
    LEARNING,
    Experiment,
    Finding,
    Question,
    levels_text,
    name_of_test,
)
from cofire.measures.cohort.permutation import MOST_EXACT, N_DRAWS, POWER, Inference
from cofire.measures.cohort.rows import COVARIATES
from cofire.results.display import counted, number

_MOST_NAMED = 12
_HOW = {
    Method.DIFFERENCES: "each animal gave one difference, and their mean was tested by sign flips",
    Method.SLOPES: "each animal gave one least-squares slope, and their mean was tested by sign "
    "flips",
    Method.GROUPS: "the animals' labels were permuted, with Welch's t as the statistic",
    Method.CORRELATION: "the slope across the animals' means was tested by permuting them, with "
    "Pearson's correlation as the statistic",
    Method.LEVELS_WITHIN: "the signs of each animal's deviations from its mean were flipped "
    "together, with the sum of squares between levels as the statistic, and the levels were then "
    "compared in pairs",
    Method.LEVELS_BETWEEN: "the animals' labels were permuted, with Welch's F as the statistic, "
    "and the levels were then compared in pairs",
}


def title(measure: str) -> str:
    return measure.replace("_", " ").capitalize()


def listed(names: Sequence[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + f" and {more} more" * (more > 0)


def statements(experiment: Experiment) -> Iterator[str]:
    for question in experiment.questions:
        yield f"\nComparison by {question.column}, in which each animal counts once:"
        yield from results(question)
        yield from (f"CAUTION: {text}" for text in cautions(question, experiment))


def results(question: Question) -> Iterator[str]:
    """The first measure in full, and the others if they pass."""
    if not question.findings:
        yield f"No analysis has a main value in two levels of {question.column}."
        return
    first, *others = question.findings
    yield sentence(first)
    for pair in first.pairs:
        yield (
            f"{levels_text(pair, first.column)}: {_estimate(pair.inference)}, "
            f"{_p(pair.inference)}, uncorrected. {_reach(pair)}".strip()
        )
    if reach := _reach(first.comparison):
        yield reach
    yield from (sentence(finding) for finding in others if finding.is_clear)
    if unclear := [finding.measure for finding in others if not finding.is_clear]:
        yield f"Not shown to differ at a false discovery rate of 5%: {', '.join(unclear)}."


def sentence(finding: Finding) -> str:
    """For the results of a paper."""
    comparison, test = finding.comparison, finding.comparison.inference
    n_recordings = comparison.points["recording"].nunique()
    sizes = f"{counted(comparison.n_animals, 'animal')}, {counted(n_recordings, 'recording')}"
    parts = [sizes]
    if not comparison.is_omnibus:
        name = levels_text(comparison, finding.column)
        parts.insert(0, f"{name}: {_estimate(test)}")
    if not np.isnan(test.p_value):
        role = "the planned comparison" if finding.is_planned else f"q = {number(finding.q_value)}"
        parts.append(f"{name_of_test(comparison)}, {_p(test)}, {role}")
    return f"{title(finding.measure)} ({finding.value}) {_claim(finding)} ({'; '.join(parts)})."


def _claim(finding: Finding) -> str:
    column, levels, test = finding.column, finding.comparison.levels, finding.comparison.inference
    if not test.can_reject:
        return f"was measured in too few animals to tell whether it depends on {column}"
    if not levels:
        change = "rose" if test.estimate > 0 else "fell"
        return f"{change if finding.is_clear else 'did not clearly change'} with {column}"
    if len(levels) > 2:
        verb = "differed" if finding.is_clear else "did not clearly differ"
        return f"{verb} by {column}, between {listed(levels)}"
    # A bare 0 or true says nothing without its column.
    first, later = (
        x if x[0].isalpha() and x not in ("true", "false") else f"{column} {x}" for x in levels
    )
    if not finding.is_clear:
        return f"did not clearly differ between {first} and {later}"
    return f"was {'higher' if test.estimate > 0 else 'lower'} for {later} than for {first}"


def _estimate(test: Inference) -> str:
    if np.isnan(test.low):
        return f"{number(test.estimate)}, no interval"
    kind = "confidence" if test.can_reject else "t"
    return f"{number(test.estimate)}, 95% {kind} interval {number(test.low)} to {number(test.high)}"


def _p(test: Inference) -> str:
    return "no test" if np.isnan(test.p_value) else f"p = {number(test.p_value)}"


def _reach(comparison: Comparison) -> str:
    test, what = comparison.inference, "difference" if comparison.levels else "slope"
    shown = f"a {what} of about {number(test.detectable)} in {POWER:.0%} of studies"
    if test.can_reject:
        return "" if np.isnan(test.detectable) else f"This many animals would show {shown}."
    remedy = f"Two levels need {ENOUGH_WITHIN} animals that have both, or 4 animals in each."
    if np.isnan(test.p_value):
        return f"There are too few animals for any test. {remedy}"
    text = (
        "There are too few animals: this design cannot reach p < 0.05, since its least p is "
        f"{number(test.least_p)}. {remedy * (len(comparison.levels) == 2)}".strip()
    )
    if np.isnan(test.detectable):
        return text
    return f"{text} The t interval assumes normal values; a t test would show {shown}."


def cautions(question: Question, experiment: Experiment) -> Iterator[str]:
    column = question.column
    if question is experiment.questions[0]:
        yield from experiment.doubts
    if question.differing:
        yield from _about_covariates(question)
    if experiment.without_animal:
        yield (
            f"Left out, since their animal is not known: {listed(experiment.without_animal)}. "
            "Name it in the column animal of --design FILE (design=)."
        )
    if question.unplaced:
        why = "being neither learning nor stable" if column == LEARNING else f"lacking {column}"
        yield f"Left out for {why}: {listed(question.unplaced)}."
    if question.not_compared:
        yield f"Not compared, for lack of values in two levels: {listed(question.not_compared)}."
    for finding in question.findings[:1]:
        yield from _about_sample(finding)


def _about_covariates(question: Question) -> Iterator[str]:
    parts = []
    for name in question.differing:
        comparison = question.covariates[name]
        size = f"{levels_text(comparison, question.column)}: {_estimate(comparison.inference)}, "
        size *= not comparison.is_omnibus
        parts.append(f"{COVARIATES[name]} ({size}{_p(comparison.inference)})")
    yield (
        f"The recordings also differ by {question.column} in {'; '.join(parts)}. That alone may "
        "move a measure. Adjusted comparisons are in cohort_comparison_details.csv."
    )
    for finding in question.findings[:1]:
        for contrast, fit in zip(finding.contrasts, finding.adjusted, strict=True):
            outcome = (
                f"none, since {fit.obstacle.value}"
                if fit.obstacle
                else f"{_estimate(fit.inference)}, {_p(fit.inference)} ({fit.model.value})"
            )
            levels = levels_text(contrast, question.column)
            yield f"{title(finding.measure)} adjusted for that, {levels}: {outcome}."


def _about_sample(finding: Finding) -> Iterator[str]:
    comparison, column = finding.comparison, finding.column
    if finding.lacking:
        yield f"Left out for lacking a usable {finding.value}: {listed(finding.lacking)}."
    if comparison.left_out:
        why = (
            f"within animals, which leaves out those with one {column} only"
            if comparison.is_within
            else "between animals, which leaves out those in several levels or alone in theirs"
        )
        yield f"The comparison is {why}: {listed(comparison.left_out)}."
    if comparison.method is Method.SLOPES:
        numbers = comparison.points["level"]
        centres = numbers.groupby(comparison.points["animal"]).transform("mean")
        if centres.var() > 10 * (numbers - centres).var():
            yield (
                f"{column} differs far more between animals than within them, and only the change "
                f"within was used. To compare the animals, give each one a single {column}."
            )


def methods(experiment: Experiment) -> str:
    parts = [
        "The animal was the unit of analysis. Tasks were averaged within a recording, and "
        "recordings within an animal and level."
    ]
    for question in experiment.questions:
        tests = [c for f in question.findings for c in (f.comparison, *f.pairs)]
        for method, is_within in dict.fromkeys((c.method, c.is_within) for c in tests):
            where = "within" if is_within else "between"
            parts.append(f"To compare {question.column} {where} animals, {_HOW[method]}.")
    parts.append(
        f"Tests used every arrangement up to {MOST_EXACT:,}, and otherwise {N_DRAWS:,} random ones "
        f"(seed {experiment.seed}). Those of a difference or slope were two-sided, and their 95% "
        "intervals hold the effects that the same test does not reject. Where a design could not "
        "reach p < 0.05, Student's t interval is given and marked."
    )
    if any(finding.is_planned for finding in experiment.findings):
        parts.append("Reactivation strength was the planned comparison, and was judged by its p.")
    parts.append(
        "Exploratory measures were judged by Benjamini and Hochberg's q over all "
        f"{counted(len(experiment.findings), 'comparison')}."
    )
    if checked := dict.fromkeys(COVARIATES[k] for q in experiment.questions for k in q.covariates):
        parts.append(f"The same tests were applied to {', '.join(checked)}.")
    if any(question.differing for question in experiment.questions):
        parts.append(
            "Those that differed were added as fixed effects to a linear mixed model (statsmodels, "
            "REML) with the animal as a random effect, or to a linear model if each animal had one "
            "recording. Its t test had the animals' degrees of freedom, less those of the terms."
        )
    return " ".join(parts)
