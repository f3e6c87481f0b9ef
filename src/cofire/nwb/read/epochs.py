"""Give a recording its epochs and exploration windows: as the user names them, or as found."""

from collections.abc import Container, Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

from cofire.nwb.files.nodes import Node
from cofire.nwb.read.day import wording
from cofire.nwb.read.day.choice import Choice, Triple, choose, time_of
from cofire.nwb.read.day.evidence import SHORTEST_BOUT, Evidence, share, union
from cofire.nwb.read.day.rows import EPOCHS_TABLE, Row, epoch_rows
from cofire.nwb.read.day.segments import Kind, Segment, segments
from cofire.nwb.read.periods import Period, Periods
from cofire.nwb.read.timed import listed, provenance
from cofire.runtime.errors import InputError
from cofire.spikes.day import Day, Task, task_flags
from cofire.spikes.intervals import Intervals
from cofire.spikes.recording import EPOCHS, SLEEPS, Recording, ReleasedMark
from cofire.spikes.timebase import clock_span
from ndx_cofire import names
from ndx_cofire.vocabulary import EpochMeaning, epoch_hint, is_unscored

WINDOWS = (names.EARLY, names.LATE)
GIVEN_ORIGIN = ReleasedMark.GIVEN.value
MOST_CANDIDATES = 30
_MOST_RUNS = 24  # more pieces are bouts, such as those of waking
_OVERLAP = 1e-3  # seconds; less is rounding
_REMEDY = "with --pre, --task and --post"
_IN_DOUBT = f"the task and its sleeps are in doubt. Choose them {_REMEDY}."


def with_epochs(
    recording: Recording, timed: Sequence[Node], nodes: Sequence[Node], given: Mapping[str, Any]
) -> Recording:
    """The recording with its day, and the epochs of its first task.

    Its stages, trials, position and ripples are the evidence. An earlier finding is replaced.
    """
    notes: list[str] = []
    periods = Periods(timed, notes)
    named = {key: periods.given(key, flag) for key, flag in given.items() if flag is not None}
    windows = _windows(periods, named, notes)
    stated, asked = _stated_and_asked(periods, named)
    rows = epoch_rows(timed, nodes, notes)
    evidence = Evidence.of(recording)
    unasked = segments(rows, evidence, {})
    if recording.preset and len(stated) == len(EPOCHS):
        # A preset's protocol is no day: that of the STDP network goes on after its sleep.
        epochs = {**stated, **asked}
        day = Day(given_in_seconds=_in_seconds(epochs))
    else:
        day, epochs = _find(rows, unasked, evidence, stated, asked, notes)
        if names.TASK in epochs:
            notes += _joined_runs(epochs[names.TASK].time, evidence, unasked)
    _check_reach({**epochs, **windows, **named}, named, recording, notes)
    notes[:0] = _disorder(epochs)
    origins = {**recording.origins, "epochs": _epochs_origin(epochs, timed)}
    origins["windows"] = _origin(windows)
    kept = [text for text in recording.warnings if text not in recording.day.notes]
    return replace(
        recording,
        epochs={key: epochs[key].time for key in EPOCHS if key in epochs},
        windows={key: window.time for key, window in windows.items()},
        day=replace(day, notes=tuple(dict.fromkeys(text for text in notes if text not in kept))),
        origins={key: text for key, text in origins.items() if text},
        warnings=tuple(dict.fromkeys([*notes, *kept])),
    )


def _stated_and_asked(
    periods: Periods, named: Mapping[str, Period]
) -> tuple[dict[str, Period], dict[str, Period]]:
    """The epochs tagged pre, task and post, and those that flags name now or named earlier."""
    stated = {key: period for key in EPOCHS if (period := periods.tagged(EPOCHS_TABLE, key))}
    asked = {key: period for key, period in stated.items() if _was_given(key, period.table)}
    return stated, asked | {key: named[key] for key in EPOCHS if key in named}


def _find(
    rows: Sequence[Row],
    unasked: Sequence[Segment],
    evidence: Evidence,
    stated: Mapping[str, Period],
    asked: Mapping[str, Period],
    notes: list[str],
) -> tuple[Day, dict[str, Period]]:
    """`unasked` is the day as it is without flags."""
    woke = any(segment.kind >= Kind.TEST for segment in unasked)
    stated = {key: stated[key] for key in stated if _is_credible(key, stated, evidence, woke)}
    known = {**stated, **asked}
    pieces = {key: _pieces(key, period, unasked, known) for key, period in known.items()}
    whole = len(known) == len(EPOCHS) and set(map(len, pieces.values())) == {1}
    if whole and (len(asked) == len(EPOCHS) or _is_unrivalled(known, bool(asked), unasked)):
        return _as_named(known, evidence, notes, () if asked else unasked), known
    day = segments(rows, evidence, {key: pieces[key] for key in asked}) if asked else unasked
    choice = choose(day)
    if len(asked) == len(EPOCHS) and not choice.triples:
        return _as_named(known, evidence, notes, unasked), known
    notes += wording.unused(choice.unused)
    if choice.triples:
        tasks = tuple(map(_as_task, choice.triples))
        return Day(tasks), _periods(dict(zip(EPOCHS, choice.triples[0], strict=True)))
    partial = {**_periods(choice.partial), **stated, **asked}
    if len(pieces.get(names.TASK, ())) > 1:
        del partial[names.TASK]
    if len(partial) == len(EPOCHS):
        if len(known) == len(EPOCHS) and not choice.doubts:  # tags out of order are warned of
            return _as_named(partial, evidence, notes, day), partial
        # All three would pass for the answer.
        partial = dict(asked) if choice.doubts else {**_periods(choice.partial), **asked}
    return _without_task(choice, day, evidence, notes), partial


def _is_unrivalled(known: Mapping[str, Period], asked: bool, day: Sequence[Segment]) -> bool:
    """Whether the epochs are in order or were asked for, and no other row is a sleep."""
    taken = union(period.time for period in known.values())
    rivals = any(s.row and s.kind == Kind.SLEEP and share(s.time, taken) < 0.1 for s in day)
    starts = [known[key].time.start for key in EPOCHS]
    return (asked or starts == sorted(starts)) and not rivals


def _as_task(triple: Triple) -> Task:
    pre, task, post = map(time_of, triple)
    return Task(pre, task, post, wording.reason(triple))


def _periods(groups: Mapping[str, tuple[Segment, ...]]) -> dict[str, Period]:
    return {key: Period(time_of(group), wording.why(group)) for key, group in groups.items()}


def _was_given(tag: str, table: Node | None) -> bool:
    origins = table.labels(names.ORIGIN_COLUMN) if table else None
    return any(origin.startswith(f"{GIVEN_ORIGIN} --{tag}") for (origin,) in origins or ())


def _is_credible(name: str, stated: Mapping[str, Period], evidence: Evidence, woke: bool) -> bool:
    """Whether the evidence lets an epoch be what its tag says. `woke` is whether any is awake."""
    time, table = stated[name].time, stated[name].table
    # Where cofire wrote the tag, the user or the source's format vouches for it.
    vouched = table is not None and names.ORIGIN_COLUMN in table.columns
    if vouched and (time.duration < SHORTEST_BOUT or (name == names.TASK and not woke)):
        return True
    if name == names.TASK:
        trials, still = evidence.has_trials(time), evidence.is_still(time)
        idle = still and not trials and not vouched and share(time, evidence.wake) < 0.5
        return share(time, evidence.nrem) < (0.5 if vouched or trials else 0.25) and not idle
    if evidence.sleeps(time):
        return True
    task = stated[names.TASK].time if names.TASK in stated else Intervals()
    trials = evidence.has_trials(time) and not evidence.has_trials(task)
    return not (trials or evidence.is_moving(time) or (evidence.is_awake(time) and not vouched))


def _pieces(
    name: str, period: Period, day: Sequence[Segment], known: Mapping[str, Period]
) -> list[Intervals]:
    """The separate runs, or sleeps, that one label names. Times in seconds stay together."""
    if period.table is None:
        return [period.time]
    if name == names.TASK:
        breaks = [s.time for s in day if s.kind == Kind.SLEEP or (s.row and s.kind == Kind.UNKNOWN)]
        breaks += [known[key].time for key in SLEEPS if key in known]
    else:
        breaks = [s.time for s in day if s.kind >= Kind.AWAKE]
        breaks += [known[names.TASK].time] if names.TASK in known else []
    other = union(breaks)
    groups: list[list[tuple[float, float]]] = []
    for start, stop in period.time:
        between = Intervals((groups[-1][-1][1], start)) if groups else Intervals()
        if not groups or share(between, other) > 0.1:
            groups.append([])
        groups[-1].append((start, stop))
    return list(map(Intervals, groups)) if len(groups) <= _MOST_RUNS else [period.time]


def _as_named(
    known: Mapping[str, Period], evidence: Evidence, notes: list[str], day: Sequence[Segment]
) -> Day:
    times = {key: known[key].time for key in EPOCHS}
    task, taken = times[names.TASK], union(times.values())
    if task.duration >= SHORTEST_BOUT and share(task, evidence.nrem) >= 0.5:
        notes.append("Most of the task epoch is scored as NREM. Check the epochs and the stages.")
    for key in SLEEPS:
        long = times[key].duration >= SHORTEST_BOUT
        if long and evidence.is_moving(times[key]) and not evidence.sleeps(times[key]):
            notes.append(f"The animal runs for most of the {key} epoch, which is then no sleep.")
    unknown = [
        repr(s.labels[0])
        for s in day
        if s.row and s.labels and s.row.meaning == EpochMeaning() and not s.time & taken
        if not is_unscored(s.labels[0])
    ]
    if unknown:
        notes.append(_not_understood(unknown))
    return Day(given_in_seconds=_in_seconds(known))


def _in_seconds(epochs: Mapping[str, Period]) -> bool:
    return all(period.in_seconds for period in epochs.values())


def _joined_runs(task: Intervals, evidence: Evidence, day: Sequence[Segment]) -> list[str]:
    pauses = Intervals((task.start, task.stop)) - task
    sleeps = union(
        s.time for s in day if s.kind == Kind.SLEEP or (s.row and s.kind <= Kind.UNKNOWN)
    )
    if (slept := (pauses & (evidence.nrem | sleeps)).duration) <= 0.1 * pauses.duration:
        return []
    return [
        f"The task joins {len(task.merged())} runs that have {slept:.0f} s of sleep or other "
        "epochs between them. To analyse each with its own sleeps, give --task alone, with their "
        "label."
    ]


def _not_understood(labels: Sequence[str]) -> str:
    return (
        "These epoch labels are not understood, so their time is in no epoch: "
        f"{listed(list(dict.fromkeys(labels)))}. To use one, give it to --pre, --task or --post."
    )


def _without_task(
    choice: Choice, day: Sequence[Segment], evidence: Evidence, notes: list[str]
) -> Day:
    """Ask, or say what is missing."""
    unknown = [s.labels[0] for s in day if s.labels and s.kind in (Kind.UNKNOWN, Kind.AWAKE)]
    if choice.doubts:
        return _ask(choice, unknown, notes)
    runs = [segment for segment in day if segment.kind >= Kind.RUNNING]
    if len(runs) > 1 and names.TASK not in choice.partial:
        notes.append(
            f"None of {listed(list(map(wording.title, runs)))} has sleep on both sides, so none "
            "was chosen as the task. Name one with --task."
        )
        return Day(obstacle=f"no task has sleep on both sides. Name the times {_REMEDY}.")
    kinds = {segment.kind for segment in day}
    if unknown and (runs or choice.partial):
        notes.append(_not_understood(list(map(repr, unknown))))
    elif len(unknown) > 1:
        notes.append(
            f"None of the file's epochs ({listed(unknown)}) is known to be a task between two "
            f"sleeps. Say which they are {_REMEDY}."
        )
        return Day(obstacle=_IN_DOUBT)
    elif not runs and Kind.SLEEP in kinds and Kind.UNKNOWN not in kinds:
        held = "sleep stages" if evidence.nrem else "epochs"
        return Day(
            obstacle=f"the recording has no task. It has {held}, but no epoch, trials or "
            f"running mark a task. If it had one, name its times {_REMEDY}."
        )
    return Day()


def _ask(choice: Choice, unknown: Sequence[str], notes: list[str]) -> Day:
    candidates = tuple(map(_as_task, choice.candidates))
    doubts = "; ".join(map(wording.doubt, choice.doubts))
    options = [f"{task_flags(task)} ({task.reason})" for task in candidates[:MOST_CANDIDATES]]
    if len(candidates) > MOST_CANDIDATES:
        options.append(f"and {len(candidates) - MOST_CANDIDATES} more")
    listing = f" The candidates are: {' | '.join(options)}" if options else ""
    strange = [repr(label) for label in unknown if epoch_hint(label) == EpochMeaning()]
    lead = f"{_not_understood(strange)} " if strange else ""
    notes.append(f"{lead}No task and sleeps were chosen, since {doubts}.{listing}")
    return Day((), candidates, _IN_DOUBT)


def _windows(periods: Periods, named: Mapping[str, Period], notes: list[str]) -> dict[str, Period]:
    windows = {key: named.get(key) or _window(periods, key, notes) for key in WINDOWS}
    return {key: window for key, window in windows.items() if window}


def _window(periods: Periods, name: str, notes: list[str]) -> Period | None:
    if tagged := periods.tagged(f"intervals/{names.WINDOWS}", name):
        return tagged
    candidates = [entry.period(notes) for entry in periods.labelled if entry.label == name]
    distinct = {period.time: period for period in reversed(candidates) if period.time}
    if len(distinct) > 1:
        notes.append(
            f"Several intervals could be {name}, so none was chosen: "
            f"{listed([period.place for period in candidates])}. Name one with --{name}."
        )
    return next(iter(distinct.values())) if len(distinct) == 1 else None


def _origin(periods: Mapping[str, Period]) -> str:
    table = next((period.table for period in periods.values()), None)
    if table and all(period.place == f"{table.path}:tags={key}" for key, period in periods.items()):
        return provenance(table)
    return "; ".join(
        f"{key}: {periods[key].place}" for key in (*EPOCHS, *WINDOWS) if key in periods
    )


def _epochs_origin(epochs: Mapping[str, Period], timed: Sequence[Node]) -> str:
    origin = _origin(epochs)
    table = next((node for node in timed if node.path == EPOCHS_TABLE), None)
    return provenance(table, origin) if table and f"{EPOCHS_TABLE}:" in origin else origin


def _disorder(epochs: Mapping[str, Period]) -> list[str]:
    notes = []
    times = [(key, epochs[key].time) for key in EPOCHS if key in epochs]
    for (first, earlier), (second, later) in combinations(times, 2):
        if (shared := (earlier & later).duration) > _OVERLAP:
            notes.append(
                f"The {first} and {second} epochs share {shared:.4g} s, which makes them look "
                f"alike. Separate them with --{first} and --{second}."
            )
        elif later.start < earlier.start:
            notes.append(f"The {second} epoch begins before the {first} epoch.")
    return notes


def _check_reach(
    periods: Mapping[str, Period],
    named: Container[str],
    recording: Recording,
    notes: list[str],
) -> None:
    spikes = recording.spikes
    if not len(spikes.times):
        return
    first, last = spikes.times.min(), spikes.times.max()
    for name, time in ((name, period.time) for name, period in periods.items()):
        if time.stop < first or time.start > last:
            problem = (
                f"{name} ({clock_span(time.start, time.stop)}) lies outside the spikes "
                f"({clock_span(first, last)}). Give --{name} in seconds on the file's clock."
            )
            if name in named and not (time & spikes.support):
                raise InputError(problem)
            notes.append(problem)
