"""One declaration says all that cofire knows of an analysis: ours, and other packages' too."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from cofire.analysis.context import Context
from cofire.analysis.section import Section
from cofire.results.base import Result
from cofire.runtime.errors import InsufficientDataError
from cofire.spikes.container import Spikes
from cofire.spikes.recording import Recording

# The arguments that `Analysis.of` fills from the recording, and the flag that supplies each.
_ANNOTATIONS: dict[str, tuple[Callable[[Recording], Any], str]] = {
    "position": (lambda recording: recording.position, "--position"),
    "linear_position": (lambda recording: recording.linear_position, "--linear-position"),
    "trials": (lambda recording: recording.trials, "--trials"),
    "nrem": (lambda recording: recording.sleep_stages.get("nrem"), "--sleep"),
    "rem": (lambda recording: recording.sleep_stages.get("rem"), "--sleep"),
    "ripples": (lambda recording: recording.ripples, "--ripples"),
}


class Cost(NamedTuple):
    """Roughly how many seconds an analysis takes on two cores, for the estimate of a long run."""

    per_million_spikes: float = 0.5
    per_unit_hour: float = 0.001
    per_thousand_pairs: float = 0.0
    per_thousand_pair_hours: float = 0.0


class Column(NamedTuple):
    """A column of a cohort's table.

    Attributes
    ----------
    value
        Where it stands in the result, as ``"test.p_value"``, or a function of the result.
    dtype
        ``"float"``, ``"Int64"`` for a count, or ``"object"`` for text and flags.
    """

    value: str | Callable[[Any], Any]
    dtype: str = "float"


def change(mapping: str, before: str, after: str, part: str = "") -> Callable[[Any], Any]:
    """A column's value: one entry of a result's mapping less another, or a `part` of each."""

    def difference(result: Any) -> float | None:
        entries = [(getattr(result, mapping) or {}).get(key) for key in (before, after)]
        first, later = (getattr(entry, part, None) if part else entry for entry in entries)
        return None if first is None or later is None else later - first

    return difference


@dataclass(frozen=True)
class Analysis:
    """An analysis: how it runs, what it needs, and how it is shown and compared.

    Attributes
    ----------
    name
        Its name for ``--only``, in the configuration and in the JSON.
    run
        Picks the data and calls the measures. Raises `InsufficientDataError` to be skipped.
    main
        The function whose options make the analysis's section of the configuration.
    steps
        Further functions by name. Each has a subsection, with ``enabled`` beside its options.
    needs
        Analyses whose results it takes.
    uses
        Analyses whose results it takes if they ran.
    check
        Raises what `run` would for missing annotations, without computing anything.
    off_by_default
        The steps that run only if the configuration enables them.
    cost
        About how long it takes.
    finding
        Puts a result into one plain sentence. By default the result's ``summary`` is used.
    section
        Its part of the report, or where to import that from, as ``"package.module:SECTION"``.
    columns
        What a cohort's table keeps of it, by the column's name. Text stands for `Column(text)`.
        A name that ends in ``_p`` is a p-value, and gets a ``_q`` beside it.
    main_value
        The one of `columns` that a cohort compares between conditions, if any.
    """

    name: str
    run: Callable[[Context], Result]
    main: Callable[..., Any]
    steps: Mapping[str, Callable[..., Any]] = field(default_factory=dict)
    needs: tuple[str, ...] = ()
    uses: tuple[str, ...] = ()
    check: Callable[[Context], object] = lambda context: None
    off_by_default: tuple[str, ...] = ()
    cost: Cost = field(default_factory=Cost)
    finding: Callable[[Any], str] = lambda result: result.summary()
    section: Section | str | None = None
    columns: Mapping[str, Column | str] = field(default_factory=dict)
    main_value: str | None = None

    @classmethod
    def of(
        cls,
        function: Callable[..., Result],
        *,
        compare: bool = False,
        in_nrem: bool = False,
        in_trials: bool = False,
        require: Callable[[Spikes], object] = lambda spikes: None,
        **declared: Any,
    ) -> "Analysis":
        """The ordinary analysis: one measure of the spikes, named as its function.

        Parameters
        ----------
        function : callable
            Takes the spikes, then ``pre``, ``task`` and ``post``, and unless `compare`,
            ``intervals`` for a recording without epochs. If it has an argument ``position``,
            ``linear_position``, ``trials``, ``nrem``, ``rem`` or ``ripples``, it is given the
            recording's. Where the recording lacks one that has no default, it is skipped.
        compare : bool, default False
            Skip it unless there are pre, task and post.
        in_nrem, in_trials : bool, default False
            Narrow the sleeps to their NREM bouts, and the task to its trials.
        require : callable, optional
            Raises `InsufficientDataError` for spikes that will not do.
        **declared : keyword arguments
            Further fields, such as ``finding``, ``section`` and ``columns``.

        Returns
        -------
        Analysis
            What an entry point of the group ``cofire.analyses`` names.
        """

        def arguments(context: Context) -> tuple[Spikes, dict[str, Any]]:
            spikes, epochs = context.epochs(compare=compare, nrem=in_nrem, trials=in_trials)
            require(spikes)
            time = {"intervals": epochs["all"]} if "all" in epochs else epochs
            return spikes, time | _annotations(function, context.recording)

        def run(context: Context) -> Result:
            spikes, given = arguments(context)
            return context.call(function, spikes, **given)

        return cls(function.__name__, run, function, check=arguments, **declared)


def _annotations(function: Callable[..., Any], recording: Recording) -> dict[str, Any]:
    given = {}
    for name, parameter in inspect.signature(function).parameters.items():
        if name in _ANNOTATIONS:
            look_up, flag = _ANNOTATIONS[name]
            if (annotation := look_up(recording)) is not None:
                given[name] = annotation
            elif parameter.default is parameter.empty:
                raise InsufficientDataError(f"the recording has no {name}. Give {flag}.")
    return given
