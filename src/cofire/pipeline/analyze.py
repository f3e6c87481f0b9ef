"""Run the analyses on one recording in memory."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

from cofire.analysis.context import Context, OptionError, configured_under
from cofire.analysis.registry import (
    VERDICT,
    analyses,
    checked_names,
    with_needs,
)
from cofire.annotate.alignment import clock_warnings
from cofire.measures.day import day_entries
from cofire.measures.verdict import DECIDING, TESTS
from cofire.nwb.read.regions import HIPPOCAMPUS
from cofire.nwb.read.selectors import chosen_ids
from cofire.nwb.store.runs import DEFAULT_RUN
from cofire.pipeline.configuration.config import (
    ConfigLike,
    changed_options,
    default_config,
    resolve_config,
)
from cofire.pipeline.configuration.cost import check_cost_on
from cofire.pipeline.configuration.request import Analyses
from cofire.pipeline.resume import Inputs, Keeper
from cofire.results.base import Result, Results
from cofire.runtime.errors import InputError, InsufficientDataError
from cofire.runtime.parallel import serial_blas
from cofire.runtime.progress import track
from cofire.spikes.observation import Observation, observe, silence_warning
from cofire.spikes.recording import Recording


def analyze(
    recording: Recording,
    *,
    only: str | Iterable[str] | None = None,
    skip: str | Iterable[str] | None = None,
    seed: int = 0,
    config: ConfigLike = None,
    keep_silence: bool = False,
    keep_movement: bool = False,
    groups: Mapping[str, Any] | None = None,
) -> Results:
    """Run every analysis that the recording allows, and say why each other one was skipped.

    Parameters
    ----------
    recording : Recording
        From `read_nwb`, `Recording.from_neo` or `Recording.from_spiketrains`.
    only : str or iterable of str, optional
        The analyses to run. Those that they need run too, and so does the verdict if
        potentiation and reactivation do.
    skip : str or iterable of str, optional
        Analyses to leave out, with those that need them.
    seed : int, default 0
        Seeds everything random. An analysis gives the same result whichever others run.
    config : str, path-like or dict, optional
        A TOML file, or a dict shaped like `default_config`, with the options to change.
    keep_silence : bool, default False
        Analyse even a silence of all units that is far too long for chance or a down state. By
        default it is left out as unrecorded time, with a warning.
    keep_movement : bool, default False
        Let cofire's own tests count the time in which the animal moves in the rests.
    groups : dict, optional
        Your own groups of cells, as unit ids by name. They get the tests and figures of the others.

    Returns
    -------
    Results
        Each analysis's result under its name. ``skipped`` has the reason for each one that did not
        run.

    Examples
    --------
    >>> import cofire
    >>> recording = cofire.simulate_assembly(n_units=8, duration=200).recording
    >>> list(cofire.analyze(recording, only=["potentiation"]))
    ['ising', 'potentiation']
    """
    request = Analyses.parse(only, skip, seed, keep_silence, config, keep_movement, groups)
    analyzer = Analyzer(recording, request)
    analyzer.run(analyzer.names)
    results = analyzer.results()
    if len(recording.tasks) > 1:
        first = (
            f"The day has {len(recording.tasks)} tasks, and this is the first alone. "
            "cofire.analyze_day analyses each, and corrects for their number."
        )
        results = replace(results, warnings=(first, *results.warnings))
    return replace(results, day=day_entries({DEFAULT_RUN: results}))


class Analyzer:
    """`analyze` in steps, with the results so far at hand. `names` are the analyses to run."""

    def __init__(
        self, recording: Recording, request: Analyses, keeper: Keeper | None = None
    ) -> None:
        if not isinstance(recording, Recording):
            raise InputError(
                f"analyze takes a Recording, not a {type(recording).__name__}. Make one with "
                "cofire.read_nwb, Recording.from_neo or Recording.from_spiketrains."
            )
        options, seed = resolve_config(request.config, recording.preset), request.seed
        asked, unwanted = list(request.only), list(request.skip)
        if not request.keep_silence:
            recording = recording.without_silence()
        skipped = _left_out(asked, unwanted, options)
        if VERDICT in to_run(asked, unwanted):
            skipped = _without_verdict(recording) | skipped
        self.recording = recording
        self.names = [name for name in to_run(asked, unwanted) if name not in skipped]
        check_cost_on(recording, changed_options(options, default_config()), self.names)
        self._options, self._seed, self._keeper = options, seed, keeper
        groups = _chosen_groups(recording, request.groups)
        self._choices: dict[str, Any] = {"keep_movement": request.keep_movement, "groups": groups}
        self._inputs = Inputs(recording, {**options, **self._choices}, seed)
        self._done: dict[str, Result] = {}
        self._skipped, self._causes = skipped, dict(skipped)
        self._settings = {
            "seed": seed,
            "only": asked,
            "skip": unwanted,
            "keep_silence": request.keep_silence,
            "keep_movement": request.keep_movement,
            "groups": {name: list(ids) for name, ids in groups.items()},
            "config": options,
            "changed": changed_options(options, {**default_config(), "preset": "none"}),
        }

    def run(self, names: Collection[str]) -> None:
        """Run those of `names` that are due. The verdict is always drawn anew from what has run."""
        due = [name for name in self.names if name in names and name not in self._skipped]
        due = [name for name in due if name == VERDICT or name not in self._done]
        self._done.pop(VERDICT, None)
        for name in track(due, "Analyses", len(due)):
            context = _context(name, self.recording, self._done, self._options, self._seed)
            context = replace(context, causes=self._causes, **self._choices)
            compute = partial(self._compute, context)
            try:
                _require_needs(name, self._causes, self._options)
                if self._keeper is None or name == VERDICT:
                    self._done[name] = compute()
                else:
                    self._done[name] = self._keeper.result(self._inputs, context, compute)
            except InsufficientDataError as reason:
                self._skipped[name], self._causes[name] = str(reason), reason.cause

    def kept(self) -> list[str]:
        """The analyses that an earlier run finished."""
        finished: list[str] = []
        for name in self.names:
            earlier = [key for key in _earlier(name) if key in finished]
            if self._keeper and self._keeper.holds(self._inputs, name, earlier):
                finished.append(name)
        return finished

    def results(self) -> Results:
        skipped = {name: self._skipped[name] for name in analyses() if name in self._skipped}
        return replace(self._frame, analyses=dict(self._done), skipped=skipped)

    @cached_property
    def _frame(self) -> Results:
        facts, warnings = recording_facts(self.recording), recording_warnings(self.recording)
        return Results(analyses={}, recording=facts, settings=self._settings, warnings=warnings)

    def _compute(self, context: Context) -> Result:
        name = context.analysis.name
        try:
            with serial_blas(), configured_under(name, self._options[name]):
                result = analyses()[name].run(context)
        except (InsufficientDataError, OptionError):
            raise
        except InputError as error:
            raise error.at(f"{self.recording.name}, {name}") from None
        return replace(result, warnings=tuple(dict.fromkeys([*context.warnings, *result.warnings])))


def obstacles(recording: Recording) -> dict[str, str]:
    """Why each analysis that cannot run on this recording cannot, found without computing."""
    options = resolve_config(None, recording.preset)
    reasons = _left_out([], [], options) | _without_verdict(recording)
    causes = dict(reasons)
    for name, analysis in analyses().items():
        if name not in reasons:
            try:
                _require_needs(name, causes, options)
                analysis.check(_context(name, recording, {}, options, 0))
            except InsufficientDataError as reason:
                reasons[name], causes[name] = str(reason), reason.cause
    return reasons


def recording_facts(recording: Recording) -> dict[str, Any]:
    periods = _observation(recording).periods
    rests = {name: periods[name] for name in ("pre", "post") if name in periods}
    # What the recording does not state has no entry, which is not a time of zero.
    states = {"nrem": recording.sleep_stages.get("nrem"), **recording.movement}
    in_rests = {
        f"{state}_seconds": {name: (rest & time).duration for name, rest in rests.items()}
        for state, time in states.items()
        if time is not None
    }
    if recording.ripples is not None:
        peaks = recording.ripples.peaks
        in_rests["n_ripples"] = {name: int(t.contains(peaks).sum()) for name, t in rests.items()}
    return {
        "name": recording.name,
        "description": recording.description,
        "n_units": len(recording.spikes),
        "n_spikes": len(recording.spikes.times),
        "n_trials": 0 if recording.trials is None else len(recording.trials),
        "n_ripples": len(recording.ripples or ()),
        "epochs": {name: epoch.to_list() for name, epoch in recording.epochs.items()},
        "analysed": {name: time.to_list() for name, time in periods.items()},
        "in_rests": in_rests,
        "unrecorded": recording.unrecorded.to_list(),
        "windows": {name: window.to_list() for name, window in recording.windows.items()},
        "sleep_seconds": {name: bouts.duration for name, bouts in recording.sleep_stages.items()},
        "unit_ids": recording.spikes.unit_ids.tolist(),
        "origins": dict(recording.origins),
        "source": dict(recording.source),
    }


def _observation(recording: Recording) -> Observation:
    periods = recording.epochs or {"all": recording.spikes.support}
    return observe(recording.spikes, recording.observed, periods)


def recording_warnings(recording: Recording) -> tuple[str, ...]:
    seen = _observation(recording)
    silences = [
        silence_warning(seen.spikes.restrict(period), name if recording.epochs else "the recording")
        for name, period in seen.periods.items()
    ]
    warnings = [*recording.warnings, *recording.spikes.warnings, *filter(None, silences)]
    warnings += clock_warnings(recording, HIPPOCAMPUS)
    return tuple(dict.fromkeys(warnings))


def _without_verdict(recording: Recording) -> dict[str, str]:
    """Where the task is unknown, "too little data" would be untrue."""
    obstacle = recording.day.obstacle
    return {VERDICT: obstacle} if obstacle and not recording.tasks else {}


def to_run(asked: list[str], unwanted: Iterable[str] = ()) -> list[str]:
    """What a request runs. The verdict comes with the analyses that it quotes, and they with it."""
    wanted = set(with_needs(asked)) - set(unwanted)
    if wanted & {VERDICT, "replayed_assemblies"} or wanted >= set(
        with_needs(["potentiation", "reactivation"])
    ):
        quoted = TESTS if VERDICT in asked else ()
        return with_needs([*asked, *quoted, *DECIDING, VERDICT])
    return with_needs(asked or analyses())


def _chosen_groups(recording: Recording, groups: Mapping[str, Any]) -> dict[str, tuple[int, ...]]:
    chosen = {}
    for name, ids in groups.items():
        try:
            chosen[name] = tuple(chosen_ids(ids, recording.spikes.unit_ids, f"--group {name}"))
        except InputError as error:
            raise error.at(recording.name) from None
    return chosen


def _left_out(asked: list[str], unwanted: list[str], options: Mapping[str, Any]) -> dict[str, str]:
    needed = to_run(asked)
    by_config = {
        name: "the configuration or its preset leaves it out. Ask for it with --only."
        for name in checked_names(options["skip"])
        if not asked
    }
    by_request = {
        name: "it was left out with --skip." for name in unwanted if not asked or name in needed
    }
    return by_config | by_request


def _require_needs(name: str, causes: Mapping[str, str], options: Mapping[str, Any]) -> None:
    if options[name].get("group"):  # the needs only serve to choose one
        return
    for need in analyses()[name].needs:
        if need in causes:
            cause = causes[need]
            raise InsufficientDataError(f"it needs {need}, which was skipped: {cause}", cause=cause)


def _earlier(name: str) -> list[str]:
    return [key for key in with_needs([name, *analyses()[name].uses]) if key != name]


def _context(
    name: str,
    recording: Recording,
    done: Mapping[str, Result],
    options: Mapping[str, Any],
    seed: int,
) -> Context:
    analysis = analyses()[name]
    earlier = {key: done[key] for key in _earlier(name) if key in done}
    return Context(analysis, recording, earlier, options[name], seed, options["min_epoch_duration"])
