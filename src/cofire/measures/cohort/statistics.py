"""Statistics over many recordings."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import scipy  # its subpackages load when they are first used

from cofire.analysis.registry import with_needs
from cofire.measures.cohort import sentences
from cofire.measures.cohort.assemblies import about_animals, pool, samples, statements
from cofire.measures.cohort.experiment import Experiment
from cofire.measures.cohort.rows import (
    ASSEMBLY_COLUMNS,
    Row,
    column_types,
    declared_columns,
    row_names,
)
from cofire.measures.couplings.changes import (
    CLASS_NAMES,
    Couplings,
    MismatchedNull,
    class_counts,
    class_tests,
    mismatched_null,
)
from cofire.measures.depth.results import DIFFERENCES
from cofire.measures.verdict import Outcome
from cofire.stats.corrections import benjamini_hochberg

_TEST_COLUMNS = ["measure", "recordings", "bin_size", "test", "n", "estimate", "p"]


@dataclass(frozen=True, eq=False, repr=False)
class Cohort:
    """The tables of a cohort. A column ``q`` or ``*_q`` is the ``p`` beside it, after Benjamini
    and Hochberg's control of the false discovery rate.

    Attributes
    ----------
    recordings
        One row per recording, whose ``status`` is ``done``, ``bad_input`` or ``failed``. A day of
        several tasks has a row for each ``run``.
    convergence
        One row per recording, run and bin size.
    classes
        The 27 coupling classes, pooled.
    tests
        Tests across recordings, or across animals.
    pooled_null
        The mean and SD of one pair's term in Pot and Adj, with couplings from any pooled pairs.
    assemblies
        One row per group of cells that fires together in a task, replayed or not.
    animals
        One row per known animal, with its assemblies and their mean effects.
    pooled
        The share with an assembly, the assemblies per task, and the pooled effects.
    per
        What counts once in `pooled` and `tests`: ``recording`` or ``animal``.
    comparisons
        One row per measure and compared column, with the animal as the unit.
    comparison_details
        The ``pairwise`` and ``adjusted`` comparisons and those of each ``covariate``, by ``kind``.
    conditions
        One row per analysed task, with every column that it can be compared by, as text.
    curves
        The tables behind the papers' figures, by name.
    experiment
        What the sentences and figures of the comparisons are made from. Its form may change.
    """

    recordings: pd.DataFrame
    convergence: pd.DataFrame
    classes: pd.DataFrame
    tests: pd.DataFrame
    pooled_null: MismatchedNull | None
    assemblies: pd.DataFrame = field(default_factory=pd.DataFrame)
    animals: pd.DataFrame = field(default_factory=pd.DataFrame)
    pooled: pd.DataFrame = field(default_factory=pd.DataFrame)
    per: str = "recording"
    comparisons: pd.DataFrame = field(default_factory=lambda: Experiment().table())
    comparison_details: pd.DataFrame = field(default_factory=lambda: Experiment().details())
    conditions: pd.DataFrame = field(
        default_factory=lambda: pd.DataFrame(columns=["recording", "run", "animal"])
    )
    curves: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    experiment: Experiment = field(default_factory=Experiment)

    def summary(self) -> str:
        """The cohort in a few lines of plain text.

        Returns
        -------
        str
            The number of recordings, their verdicts, assemblies and comparisons, and what limits
            them.
        """
        table = self.recordings
        n_all, n_failed = table["recording"].nunique(), (table["error"] != "").sum()
        lines = [f"{n_all - n_failed} of {n_all} recordings were analysed."]
        if len(table) > n_all:
            lines.append(
                f"They hold {len(table) - n_failed} tasks, each with a row. A day enters the tests "
                "across recordings once, with the mean of its tasks."
            )
        table = table.assign(recording=row_names(table))
        if len(outcomes := table["verdict"].value_counts().sort_index()):
            counts = ", ".join(f"{n} {name.replace('_', ' ')}" for name, n in outcomes.items())
            named = table["recording"][
                (table["verdict"] == Outcome.ASSEMBLY) & (table["verdict_q"] <= 0.05)
            ]
            lines.append(f"Verdicts: {counts}.")
            lines.append(
                f"Assemblies at a false discovery rate of 5%: {', '.join(named) or 'none'}."
            )
        if "animal" in table:
            lines += [*statements(table, self.pooled), *about_animals(self.recordings, self.per)]
        if len(unsettled := table["recording"][table["converged"].eq(False)]):
            lines.append(
                f"An Ising fit did NOT CONVERGE in {', '.join(unsettled)}; what rests on it is "
                "left out of the pooled results."
            )
        return "\n".join([*lines, *_cautions(table), *sentences.statements(self.experiment)])

    def __repr__(self) -> str:
        return self.summary()


def summarize_cohort(
    rows: Mapping[str, Row], significance: float = 3.0, per: str = "recording"
) -> Cohort:
    names = sorted(rows)
    tasks = [(name, row) for name in names for row in (rows[name], *rows[name].later)]
    table = _task_table(tasks, rows)

    null, counts = None, np.zeros(len(CLASS_NAMES), dtype=np.int64)
    # A day's tasks share their cells and a sleep, so only the first is pooled.
    if fitted := [rows[name].couplings for name in names if rows[name].couplings]:
        pre, task, post = (Couplings(*epoch) for epoch in np.concatenate(fitted, axis=-1))
        null = mismatched_null(pre, task, post, significance)
        counts = class_counts(pre, task, post, significance)
    expected, p = class_tests(counts)
    classes = pd.DataFrame({"class": CLASS_NAMES, "count": counts, "expected": expected, "p": p})

    parts = [
        pd.DataFrame({"recording": name, **row.by_bin_size, "run": row.run})
        for name, row in tasks
        if row.by_bin_size
    ]
    columns = ["recording", "bin_size", "convergence", "corrected_convergence", "p", "run"]
    words = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=columns)
    words["q"] = words.groupby("bin_size")["p"].transform(_adjusted)
    labels = dict(zip(row_names(table), table["label"], strict=True))
    words["label"] = row_names(words).map(labels)

    owners = dict(zip(table["recording"], table[per], strict=True))
    sleep = _sleep_tests(_by_owner(table, owners), _by_owner(words, owners, "bin_size"))
    tests = pd.DataFrame([*_ising_tests(table, owners), *sleep], columns=_TEST_COLUMNS)
    tests["q"] = tests.groupby(["measure", "test"])["p"].transform(_adjusted)
    groups = [
        {"recording": name, "run": row.run, "animal": rows[name].animal, **group}
        for name, row in tasks
        for group in row.assemblies
    ]
    return Cohort(
        table,
        words,
        classes.assign(q=_adjusted(classes["p"])),
        tests.assign(per=per),
        null,
        assemblies=pd.DataFrame(groups, columns=["recording", "run", "animal", *ASSEMBLY_COLUMNS]),
        animals=samples(table, "animal"),
        pooled=pool(table, per),
        per=per,
        curves=_curves(tasks),
    )


def _task_table(tasks: list[tuple[str, Row]], rows: Mapping[str, Row]) -> pd.DataFrame:
    table = pd.DataFrame([row.values for _, row in tasks], columns=list(column_types()))
    numeric = {key: dtype for key, dtype in column_types().items() if dtype != "object"}
    table = table.astype(dict.fromkeys(numeric, float)).astype(numeric)
    table.insert(0, "recording", [name for name, _ in tasks])
    table.insert(1, "status", [row.status for _, row in tasks])
    table.insert(2, "run", ["" if row.error else row.run for _, row in tasks])
    table["animal"] = pd.Series([rows[name].animal for name, _ in tasks], dtype=object)
    table["error"] = [row.error for _, row in tasks]
    for key in [key for key in table if key.endswith("_p")]:
        rests_on_fits = "ising" in with_needs([declared_columns()[key][0]]) or key == "verdict_p"
        family = settled(table) if rests_on_fits else table
        if key == "verdict_p":  # only the first release's verdict, without candidates, needs a fit
            family = table[table.index.isin(family.index) | table["n_candidates"].notna()]
        table.insert(table.columns.get_loc(key) + 1, f"{key[:-1]}q", _adjusted(family[key]))
    return table


def _curves(tasks: list[tuple[str, Row]]) -> dict[str, pd.DataFrame]:
    parts: dict[str, list[pd.DataFrame]] = {}
    for name, row in tasks:
        about = {"recording": name, "run": row.run, "label": row.values.get("label")}
        for key, table in row.curves.items():
            parts.setdefault(key, []).append(pd.DataFrame(about | table))
    return {key: pd.concat(tables, ignore_index=True) for key, tables in parts.items()}


def _per_day(table: pd.DataFrame, *keys: str) -> pd.DataFrame:
    """The tasks of a day are not independent, so they enter a test as their mean.

    A label that they do not share is left out.
    """

    def combined(values: pd.Series) -> Any:
        if values.dtype.kind == "f":
            return values.mean()
        return values.iloc[0] if values.nunique(dropna=False) == 1 else None

    groups = ["recording", *keys]
    if not table.duplicated(groups).any():
        return table
    return table.groupby(groups, as_index=False).agg(combined)


def _by_owner(table: pd.DataFrame, owners: Mapping[str, Any], *keys: str) -> pd.DataFrame:
    """A row for each day, under the name of what counts once: its animal, or itself."""
    days = _per_day(table, *keys)
    days = days.set_index(days["recording"].map(owners).rename("owner"))
    return days[days.index.notna()]


def settled(table: pd.DataFrame) -> pd.DataFrame:
    """The recordings without an Ising fit that failed to converge."""
    return table[~table["converged"].eq(False)]


def scored(table: pd.DataFrame) -> pd.DataFrame:
    """The settled recordings with a group whose CoA score is a measurement."""
    measured = settled(table[~table["coa_too_few_events"].eq(True)])
    return measured.dropna(subset=["group_pot", "coa_score"])


def _cautions(table: pd.DataFrame) -> Iterator[str]:
    for outcome, words in DIFFERENCES.items():
        if len(names := table["recording"][table["sleep_depth"].eq(outcome)]):
            yield (
                f"CAUTION: {words} in {', '.join(names)}. That alone can move Pot, Adj and total "
                "replay, their p-values and their tests across recordings."
            )
    if len(names := table["recording"][table["coa_too_few_events"].eq(True)]):
        yield (
            f"The CoA score rests on too few events in {', '.join(names)}, and is left out of the "
            "pooled results."
        )


def _adjusted(p_values: pd.Series) -> pd.Series:
    return pd.Series(benjamini_hochberg(p_values), p_values.index)


def _ising_tests(table: pd.DataFrame, owners: Mapping[str, Any]) -> Iterator[tuple[Any, ...]]:
    pairs = _by_owner(scored(table), owners)[["group_pot", "coa_score"]].groupby(level=0).mean()
    table = _by_owner(settled(table), owners)
    for name in ("pot", "adj"):
        yield from _against_zero(
            f"{name} - {name}_swapped", "all", table[name] - table[f"{name}_swapped"]
        )
    if len(pairs) >= 3 and (pairs.nunique() > 1).all():
        line = scipy.stats.linregress(pairs["group_pot"], pairs["coa_score"])
        yield "coa_score on group_pot", "all", np.nan, "slope", len(pairs), line.slope, line.pvalue
    for name in ("ripple_z_fast", "ripple_z_slow"):
        wide, paired = _side_by_side(table[name], table["stage"])
        stages = [wide[stage].dropna() for stage in wide]
        if paired and len(stages) == 2:
            gaps = stages[0] - stages[1]
            yield from _against_zero(name, " - ".join(wide.columns), gaps)
        elif len(stages) > 1 and pd.concat(stages).nunique() > 1:
            test = scipy.stats.friedmanchisquare if paired else scipy.stats.kruskal
            called = "Friedman" if paired else "Kruskal-Wallis"
            yield name, "by stage", np.nan, called, len(wide), np.nan, test(*stages).pvalue


def _side_by_side(values: pd.Series, groups: pd.Series) -> tuple[pd.DataFrame, bool]:
    """Each owner's mean in each group, and whether to compare the groups within owners.

    That is done among those who are in every group, unless more are in a single one. The others
    would count twice in a test of independent groups, and are left out.
    """
    known = pd.DataFrame({"value": values.astype(float), "group": groups}).dropna()
    wide = known.groupby(["owner", "group"])["value"].mean().unstack()
    complete, single = wide.dropna(), wide[wide.count(axis=1) == 1]
    paired = wide.shape[1] > 1 and len(complete) >= max(len(single), 2)
    return complete if paired else single.dropna(axis=1, how="all"), paired


def _sleep_tests(table: pd.DataFrame, words: pd.DataFrame) -> Iterator[tuple[Any, ...]]:
    yield from _against_zero(
        "replay_post - replay_pre", "all", table["replay_post"] - table["replay_pre"]
    )
    nearer = table["coupling_task_post"] - table["coupling_pre_task"]
    yield from _by_label("coupling_task_post - coupling_pre_task", nearer, table["label"])
    for size, at_size in words.groupby("bin_size"):
        yield from _by_label(
            "corrected_convergence", at_size["corrected_convergence"], at_size["label"], size
        )


def _by_label(
    measure: str, values: pd.Series, labels: pd.Series, bin_size: float = np.nan
) -> Iterator[tuple[Any, ...]]:
    groups = {label: values[labels == label].dropna() for label in ("learning", "stable")}
    for label, chosen in {"all": values, **groups}.items():
        yield from _against_zero(measure, label, chosen, bin_size)
    wide, paired = _side_by_side(values, labels.where(labels.isin(list(groups))))
    if paired:
        gaps = wide["learning"] - wide["stable"]
        yield from _against_zero(measure, "learning - stable", gaps, bin_size)
    elif wide.shape[1] == len(groups):
        learning, stable = (wide[label].dropna() for label in groups)
        p = scipy.stats.mannwhitneyu(learning, stable).pvalue
        n, gap = len(learning) + len(stable), learning.median() - stable.median()
        yield measure, "learning - stable", bin_size, "rank-sum", n, gap, p


def _against_zero(
    measure: str, recordings: str, values: pd.Series, bin_size: float = np.nan
) -> Iterator[tuple[Any, ...]]:
    """Two-sided signed-rank and sign tests of each owner's mean. The estimate is their median."""
    known = values.dropna().groupby(level=0).mean()
    signed = known[known != 0]
    if len(known) < 2:
        return
    ranks = scipy.stats.wilcoxon(signed).pvalue if len(signed) > 1 else 1.0
    signs = (
        scipy.stats.binomtest(int((signed > 0).sum()), len(signed)).pvalue if len(signed) else 1.0
    )
    for test, p in (("signed-rank", ranks), ("sign", signs)):
        yield measure, recordings, bin_size, test, len(known), known.median(), p
