"""Causal entropy: one history through all epochs."""

from dataclasses import replace
from functools import reduce
from operator import or_

from cofire.analysis.context import Context
from cofire.analysis.declaration import Analysis, Column, Cost, change
from cofire.measures.causal_entropy.entropy import CausalEntropy, causal_entropy
from cofire.measures.causal_entropy.histograms import paired_units, require_few_units
from cofire.measures.causal_entropy.significance import causal_entropy_test
from cofire.pipeline.analyses._shared import tested, with_test
from cofire.pipeline.analyses.exploration import configured_units, exploration_windows
from cofire.pipeline.analyses.subset import members_apart, random_units, with_unit_count
from cofire.results.display import number
from cofire.runtime.arrays import BoolArray, IntArray
from cofire.runtime.checks import require_between, require_whole
from cofire.runtime.errors import InsufficientDataError
from cofire.spikes.container import Spikes
from cofire.spikes.intervals import Intervals

# The test counts what the analysis counts, so it has no such options of its own.
_SHARED_OPTIONS = ("bin_size", "max_delay", "delta_p", "threshold", "max_units")


def _test(
    spikes: Spikes,
    result: CausalEntropy,
    *,
    n_times: int = 40,
    block_duration: float = 20.0,
    n_shifts: int = 39,
    seed: int = 0,
) -> CausalEntropy:
    test = causal_entropy_test(
        spikes,
        units=result.parameters["units"],
        n_times=n_times,
        block_duration=block_duration,
        n_shifts=n_shifts,
        seed=seed,
        **{name: result.parameters[name] for name in _SHARED_OPTIONS},
    )
    return with_test(result, test)


def _subset(context: Context, spikes: Spikes, *, max_work: float = 1e8) -> tuple[int, ...]:
    """The time taken follows the number of units times that of their spikes: the work."""
    require_between(max_work, "max_work")

    def affordable(n_units: IntArray) -> BoolArray:
        work = n_units**2 * spikes.counts.mean()
        return (n_units <= context.options["max_units"]) & (work <= max_work)

    return random_units(context, spikes, affordable)


def _data(context: Context) -> tuple[Spikes, dict[str, Intervals], dict[str, Intervals]]:
    epochs = context.epochs()[1]
    try:
        windows = exploration_windows(context)
    except InsufficientDataError as reason:
        context.warnings.append(f"Early and late are not compared: {reason}")
        windows = {}
    spikes, seen = context.observed(epochs | windows)
    spikes = spikes.restrict(reduce(or_, seen.values()))
    chosen = paired_units(spikes, configured_units(context, spikes), "Causal entropy")
    require_whole(context.options["max_units"], "max_units", 2)
    if context.options["units"] or not context.enabled(_subset):
        require_few_units(len(chosen), context.options["max_units"])
    if (n_firing := int((chosen.counts > 0).sum())) < 2:
        raise InsufficientDataError(f"it needs at least 2 units that fire, and has {n_firing}.")
    # Histograms keep their state through silence, so such a window would show an earlier time.
    if silent := [name for name in windows if not len(chosen.restrict(seen[name]).times)]:
        context.warnings.append(
            f"Early and late are not compared: no unit fires in {' or '.join(silent)}."
        )
        windows = {}
    return spikes, {name: seen[name] for name in epochs}, {name: seen[name] for name in windows}


def _run(context: Context) -> CausalEntropy:
    spikes, epochs, windows = _data(context)

    def analyse(units: tuple[int, ...]) -> CausalEntropy:
        result = context.call(causal_entropy, spikes, units=units, **windows)
        return replace(result, intervals={**epochs, **result.intervals})

    units = configured_units(context, spikes)
    subset = None if units else context.step(_subset, context, spikes)
    result = replace(analyse(subset or units), n_available_units=len(spikes))
    if subset:
        result = replace(result, members=context.step(members_apart, context, spikes, analyse))
    return context.step(_test, spikes, result) or result


def _finding(result: CausalEntropy) -> str:
    pairs = "pairs fire in a set order"
    if result.p_value is None:
        mean = number(result.n_significant_pairs.mean())
        text = f"{mean} of {result.n_pairs} {pairs} at a time, which was not tested"
    else:
        text = tested(
            result.p_value,
            f"more {pairs} than by chance",
            f"not clearly more {pairs} than by chance",
        )
    return with_unit_count(text, len(result.unit_ids), result.n_available_units)


ANALYSIS = Analysis(
    "causal_entropy",
    _run,
    causal_entropy,
    steps={"subset": _subset, "members": members_apart, "test": _test},
    uses=("replayed_assemblies",),
    check=_data,
    cost=Cost(per_million_spikes=1.5),
    finding=_finding,
    columns={"ordered_pairs_gain": Column(change("share_equal_history", "early", "late"))},
    main_value="ordered_pairs_gain",
    section="cofire.report.sections.causal_entropy:SECTION",
)
