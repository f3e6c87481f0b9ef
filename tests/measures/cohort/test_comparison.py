from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.formula.api import mixedlm, ols
from statsmodels.stats.oneway import anova_oneway

from cofire import extend
from cofire.analysis.registry import analyses
from cofire.measures.cohort import permutation, sentences
from cofire.measures.cohort.adjustment import Obstacle, adjust
from cofire.measures.cohort.comparison import Method, compare
from cofire.measures.cohort.rows import Row
from cofire.measures.cohort.statistics import summarize_cohort
from cofire.pipeline.cohort.conditions import with_comparisons
from cofire.pipeline.cohort.design import Design, read_design
from cofire.report.cohort_page import cohort_page
from cofire.report.figures import rendered
from cofire.report.sections.cohort_comparisons import comparison_panel


def noise(n, seed=0):
    return np.random.default_rng(seed).normal(size=n)


def tidy(animals, levels, values, **more):
    levels = pd.Categorical(list(levels)) if isinstance(levels, str) else levels
    columns = {"animal": list(animals), "level": levels, "value": values, **more}
    return pd.DataFrame({"recording": range(len(values)), **columns})


def exact(data, statistic, kind, **options):
    options |= {"permutation_type": kind, "n_resamples": np.inf}
    return stats.permutation_test(data, statistic, **options).pvalue


def welch(a, b, axis):
    return stats.ttest_ind(b, a, equal_var=False, axis=axis).statistic


DAYS = np.array([0.0, 1, 1, 3, 7, 9])
KINDS = {
    Method.DIFFERENCES: (
        tidy("abcdefg" * 2, "x" * 7 + "y" * 7, noise(14)),
        lambda v: exact((v[7:] - v[:7],), np.mean, "samples"),
    ),
    Method.GROUPS: (
        tidy("abcdefghij", "xxxxyyyyyy", noise(10) * np.repeat([3, 1], [4, 6])),
        lambda v: exact((v[:4], v[4:]), welch, "independent"),
    ),
    Method.SLOPES: (
        tidy(np.repeat(range(6), 6), np.tile(DAYS, 6), noise(36)),
        # The two recordings of one day are averaged first.
        lambda v: exact(
            (np.polyfit(DAYS, v.reshape(6, 6).T, 1, w=np.sqrt([2, 1, 1, 2, 2, 2]))[0],),
            np.mean,
            "samples",
        ),
    ),
    Method.CORRELATION: (
        tidy("abcdef", DAYS, noise(6)),
        lambda v: exact((v,), lambda y: np.corrcoef(DAYS, y)[0, 1], "pairings"),
    ),
}


@pytest.mark.parametrize("method", KINDS)
def test_p_is_scipys_and_the_interval_holds_what_it_accepts(method):
    table, scipy_p = KINDS[method]
    x = table["level"] if table["level"].dtype == float else table["level"].cat.codes
    values, x = table["value"].to_numpy() + 0.3 * x.to_numpy(), x.to_numpy()
    comparison = compare(table.assign(value=values))
    test = comparison.inference
    assert comparison.method is method
    assert test.p_value == pytest.approx(scipy_p(values))
    step = 1e-4 * (test.high - test.low)
    effects = (test.low - step, test.low + step, test.high - step, test.high + step)
    assert [scipy_p(values - e * x) > 0.05 for e in effects] == [False, True, True, False]
    assert compare(table.assign(value=values * 1e-12)).inference.p_value == test.p_value


def test_three_levels_equal_scipys_permutations_of_the_usual_statistics():
    def between_levels(signs):
        y = v.reshape(3, 6)
        return ((y - y.mean(axis=0)) * signs).mean(axis=1).var()

    def welch_f(*groups):
        return anova_oneway(groups, use_var="unequal").statistic

    v = noise(18)
    within = compare(tidy("abcdef" * 3, "x" * 6 + "y" * 6 + "z" * 6, v)).inference
    expected = exact((np.ones(6),), between_levels, "samples", alternative="greater")
    assert (within.p_value, within.least_p) == pytest.approx((expected, 2 / 2**6))
    between = compare(tidy("abcdefg", "xxyyzzz", v[:7])).inference
    expected = exact((v[:2], v[2:4], v[4:7]), welch_f, "independent", alternative="greater")
    assert (between.p_value, between.least_p) == pytest.approx((expected, 2 / 210))


def test_many_animals_are_drawn_from_the_seed_and_approach_the_t_test():
    values = noise(60) + 0.2
    first, again, other = (permutation.sign_flips(values, seed) for seed in (0, 0, 1))
    assert first == again != other
    assert not first.is_exact
    assert first.p_value == pytest.approx(stats.ttest_1samp(values, 0).pvalue, abs=0.015)


def test_too_few_animals_get_the_t_interval():
    test, t = permutation.sign_flips(noise(5) + 9), stats.ttest_1samp(noise(5) + 9, 0)
    assert (test.p_value, test.least_p, test.can_reject) == (2 / 32, 2 / 32, False)
    assert (test.low, test.high) == pytest.approx(t.confidence_interval())


def test_the_detectable_difference_is_that_of_the_test_itself():
    # Six animals pass only if all have one sign.
    needed = stats.norm.ppf(0.8 ** (1 / 6)) * noise(6).std(ddof=1)
    assert permutation.sign_flips(noise(6)).detectable == pytest.approx(needed, rel=0.04)


def test_tasks_count_once_in_a_recording_and_recordings_once_in_an_animal():
    table = tidy("aaaabb", "xyyyxy", [0, 1, 3, 8, 0, 1]).assign(recording=[0, 1, 1, 2, 3, 4])
    assert compare(table).inference.estimate == (5 + 1) / 2


@pytest.mark.parametrize(
    ("n_both", "method", "left_out"),
    [(2, Method.GROUPS, "AB"), (6, Method.DIFFERENCES, "abcdefgh")],
)
def test_a_mixed_design_counts_no_animal_twice(n_both, method, left_out):
    animals = "abcdefgh" + "ABCDEF"[:n_both] * 2
    comparison = compare(
        tidy(animals, "xxxxyyyy" + "x" * n_both + "y" * n_both, noise(len(animals)))
    )
    assert (comparison.method, comparison.left_out) == (method, tuple(left_out))


@pytest.mark.parametrize("n_days", [1, 3])
def test_the_adjusted_estimate_is_statsmodels_with_the_animals_degrees_of_freedom(n_days):
    n, later = 8 * n_days, np.repeat([0, 1], 4 * n_days)
    cells = 80 - 20 * later + 5 * noise(n, 1)
    values = 0.1 * cells + np.repeat(noise(8, 2), n_days) + 0.5 * noise(n)
    table = tidy(np.repeat(range(8), n_days), "x" * (n // 2) + "y" * (n // 2), values, cells=cells)
    formula = "value ~ level + cells"
    fit = (ols(formula, table) if n_days == 1 else mixedlm(formula, table, groups="animal")).fit()
    adjusted, term = adjust(compare(table), ["cells"]), "level[T.y]"
    expected = fit.params[term], 2 * stats.t.sf(abs(fit.tvalues[term]), 5)
    assert (adjusted.inference.estimate, adjusted.inference.p_value) == pytest.approx(
        expected, 1e-3
    )
    assert adjust(compare(table.assign(cells=later)), ["cells"]).obstacle is Obstacle.CONFOUNDED


def study(compare, changed=None, levels=("saline", "drug")):
    rows, design = {}, {}
    for rat in range(7):
        for day, level in enumerate(levels):
            random = noise(4, 10 * rat + day) / 10
            values = {"replay_gain": rat - day + random[0], "pot": random[1], "converged": rat > 0}
            values |= {"coa_score": 1.0, "coa_too_few_events": True, "mine": day + random[2]}
            values |= {"nrem_post": 600 + 100 * (day + random[3]), "n_units": 30}
            values |= {"label": ("learning", "stable", "other")[day]}
            rows[f"r{rat}{day}"] = Row(values, animal=f"rat{rat}")
            design[f"r{rat}{day}"] = {"drug": level}
    rows |= {name: replace(rows[name], **change) for name, change in (changed or {}).items()}
    given = read_design({name: name for name in rows}, design) if compare else Design()
    return with_comparisons(summarize_cohort(rows), rows, given, compare, 0)


def test_the_planned_measure_leads_and_what_is_no_measurement_stays_out(monkeypatch):
    name = "reactivation_strength"
    columns = {**getattr(analyses().get(name), "columns", {}), "mine": "x"}
    outside = extend.Analysis(name, print, print, columns=columns, main_value="mine")
    monkeypatch.setitem(analyses(), name, outside)
    cohort = study(["drug"])
    table = cohort.comparisons
    assert table["measure"].tolist() == [name, "potentiation", "reactivation"]
    assert table["n_animals"].tolist() == [7, 6, 7]
    assert set(table["levels"]) == {"drug - saline"}
    assert table["q_value"].tolist() == pytest.approx(
        stats.false_discovery_control(table["p_value"])
    )
    assert table["estimate"].tolist() == pytest.approx([1, 0, -1], abs=0.15)
    assert "strength (mine) was higher for drug than for saline" in cohort.summary()
    assert "also differ by drug in seconds of NREM after the task" in cohort.summary()
    assert cohort.comparison_details["kind"].tolist() == ["adjusted"] * 3 + ["covariate"]


def test_learning_is_compared_unasked_and_an_unknown_animal_is_named():
    cohort = study([], {"r60": {"animal": None}})
    row = cohort.comparisons.set_index("measure").loc["reactivation"]
    assert row[["levels", "n_animals", "left_out"]].tolist() == ["learning - stable", 6, "rat6"]
    assert row["estimate"] == pytest.approx(1, abs=0.15)
    assert "their animal is not known: r60." in cohort.summary()


def test_the_page_opens_with_the_comparison_and_levels_stay_text():
    cohort = study(["drug"], levels=("<b>", "$a^$", "c"))
    pairs = cohort.comparison_details.query("kind == 'pairwise' and measure == 'reactivation'")
    assert pairs["levels"].tolist() == ["$a^$ - <b>", "c - <b>", "c - $a^$"]
    assert pairs["estimate"].tolist() == pytest.approx([-1, -2, -1], abs=0.15)
    page = cohort_page(cohort, linked=False)
    assert page.index('id="comparison"') < page.index('id="verdict"')
    assert "<b>" not in page
    assert "flipped together" in sentences.methods(cohort.experiment)
    assert b">$a^$<" in rendered(comparison_panel(cohort.experiment.findings[0]))


def test_the_tasks_of_a_day_are_compared_by_their_runs(caplog):
    later = (Row({"replay_gain": 3.0}, run="task2"),)
    rows = {name: Row({"replay_gain": 1.0}, later=later, animal=name) for name in "ab"}
    table = {
        "recording": list("aabbb"),
        "run": [1, 2, 2, 1, 3],
        "room": ["old", "new", "new", "old", "old"],
    }
    design = read_design({name: name for name in rows}, table)
    row = with_comparisons(summarize_cohort(rows), rows, design, ["room"], 0).comparisons.iloc[0]
    assert row[["levels", "estimate", "n_recordings"]].tolist() == ["new - old", 2, 2]
    assert "are not used: b (task3)." in caplog.text
