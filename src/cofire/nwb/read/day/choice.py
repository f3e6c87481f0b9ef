"""From the segments of a day to its tasks, or to the tasks that it could mean."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from itertools import groupby, product

from cofire.nwb.read.day.evidence import union
from cofire.nwb.read.day.segments import Kind, Segment
from cofire.spikes.intervals import Intervals
from cofire.spikes.recording import EPOCHS
from ndx_cofire import names
from ndx_cofire.vocabulary import is_manipulation

Group = tuple[Segment, ...]
Triple = tuple[Group, Group, Group]


class Question(Enum):
    NAMED_TASK_MAY_BE_SLEEP = auto()
    WHICH_TASK = auto()
    IS_TASK = auto()
    ONE_OR_MORE = auto()
    IS_SLEEP = auto()
    WHICH_SLEEP = auto()
    WRONG_SIDE = auto()


@dataclass(frozen=True)
class Doubt:
    question: Question
    about: Group = ()
    side: str = ""


class Unused(Enum):
    NO_SLEEP_BEFORE = auto()
    NO_SLEEP_AFTER = auto()
    FAR_FROM_GIVEN = auto()
    MANIPULATED = auto()
    OTHER_SLEEP = auto()
    UNKNOWN = auto()
    AWAKE = auto()


@dataclass
class Choice:
    """`doubts` are the reasons to ask. `partial` is what is sure where no task is complete."""

    triples: list[Triple] = field(default_factory=list)
    candidates: list[Triple] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)
    partial: dict[str, Group] = field(default_factory=dict)
    unused: dict[Unused, list[Segment]] = field(default_factory=dict)


def time_of(group: Group) -> Intervals:
    return union(segment.time for segment in group)


@dataclass(frozen=True)
class _Reading:
    """What one stretch of waking gives. `fits` is whether it lies next to the given sleeps."""

    triple: Triple
    doubts: tuple[Doubt, ...]
    fits: bool


def choose(day: Sequence[Segment]) -> Choice:
    """Every task with a sleep on both sides, if nothing that is unknown could change them."""
    day = _without_pauses(day)
    possible = list(_candidates(day))
    readings = _readings(day, possible)
    sure = [reading.triple for reading in readings if reading.triple[1]]
    complete = [triple for triple in sure if all(triple)]
    doubts = list(dict.fromkeys(doubt for reading in readings for doubt in reading.doubts))
    if len(complete) > 1 and not any(reading.fits for reading in readings):
        doubts.append(Doubt(Question.WHICH_TASK))
    if doubts:
        return Choice([], list(dict.fromkeys([*complete, *possible])), doubts, _partial(day, sure))
    if not complete:
        woke = [segment for segment in day if segment.kind == Kind.TEST and segment.row]
        return Choice(partial=_partial(day, sure), unused=_unused(woke, sure))
    looked_at = [s for s in day if s.given == names.TASK] if any(s.given for s in day) else day
    return Choice(complete, unused=_unused(looked_at, sure))


def _readings(day: Sequence[Segment], possible: Sequence[Triple]) -> list[_Reading]:
    parts = [tuple(group) for _, group in groupby(day, key=lambda s: s.kind == Kind.SLEEP)]
    given = {name: tuple(s for s in day if s.given == name) for name in EPOCHS}
    readings = [
        _reading(parts, index, given, possible)
        for index, block in enumerate(parts)
        if block[0].kind != Kind.SLEEP and (not given[names.TASK] or any(s.given for s in block))
    ]
    return [r for r in readings if r.fits and (r.triple[1] or r.doubts)] or readings


def _reading(
    parts: Sequence[Group], index: int, given: Mapping[str, Group], possible: Sequence[Triple]
) -> _Reading:
    block = parts[index]
    task, doubt = _task_in(block)
    if not 0 < index < len(parts) - 1:
        matters = any(runs[0] in block for _, runs, _ in possible)
        doubt = doubt or _unknown(block) or Doubt(Question.NAMED_TASK_MAY_BE_SLEEP)
        doubt = doubt if matters else None
    sleeps, doubts, fits = [], [doubt], True
    for side, outward in ((names.PRE, parts[:index][::-1]), (names.POST, parts[index + 1 :])):
        sleep, unsure = _sleep_beside(outward, side)
        if given[side] and not (sleep and sleep[0].given == side):
            sleep, unsure, fits = given[side], None, False
        sleeps.append(sleep)
        doubts.append(unsure if task else None)
    # Being awake makes an epoch a task only between two sleeps.
    if task and task[0].kind == Kind.AWAKE and not all(sleeps):
        task = ()
    return _Reading((sleeps[0], task, sleeps[1]), tuple(filter(None, doubts)), fits)


def _without_pauses(day: Sequence[Segment]) -> list[Segment]:
    """Drop unlisted time between two rows of one name, such as the bouts of a table `pre`."""
    inner = zip(day, day[1:], day[2:], strict=False)
    pauses = [
        gap
        for before, gap, after in inner
        if not (gap.row or gap.given) and gap.kind <= Kind.TEST
        if before.side and before.labels == after.labels and before.kind == after.kind == Kind.SLEEP
    ]
    return [segment for segment in day if segment not in pauses]


def _task_in(block: Group) -> tuple[Group, Doubt | None]:
    """The task in the waking time between two sleeps, or what leaves it in doubt."""

    def claim(segment: Segment) -> tuple[bool, Kind, bool]:
        return bool(segment.given), segment.kind, segment.row is not None

    strongest = max(map(claim, block))
    best = tuple(segment for segment in block if claim(segment) == strongest)
    # Unlisted time is a mere transfer, unless it divides two runs as a sleep would.
    awake = [index for index, segment in enumerate(block) if segment.kind >= Kind.TEST]
    between = block[awake[0] : awake[-1]] if awake else ()
    doubt = _unknown([segment for segment in block if segment.row or segment in between])
    if best[0].kind < Kind.AWAKE:
        return (), _unknown(block) or Doubt(Question.IS_TASK, best)
    alike = len({(segment.labels[:1], segment.seen) for segment in best}) == 1
    if len(best) > 1 and not (alike and best[0].kind == Kind.TASK and not _unknown(between)):
        return (), Doubt(Question.ONE_OR_MORE, best)
    return best, doubt


def _unknown(group: Sequence[Segment]) -> Doubt | None:
    unknown = tuple(segment for segment in group if segment.kind == Kind.UNKNOWN)
    return Doubt(Question.IS_SLEEP, unknown) if unknown else None


def _sleep_beside(outward: Sequence[Group], side: str) -> tuple[Group, Doubt | None]:
    """The sleep on one side of a task, from the parts of the day that lead away from the task."""
    if not outward:
        return (), None
    sleeps = outward[0]
    other_side = names.POST if side == names.PRE else names.PRE
    shared = len(outward) > 2
    # Each preference narrows the choice, unless it would leave nothing.
    for prefers in (
        lambda s: s.given == side,
        lambda s: s.has_nrem,
        lambda s: s.row is not None,
        lambda s: not any(map(is_manipulation, s.labels)),
        lambda s: s.side != other_side,
        lambda s: side in s.labels,
    ):
        sleeps = tuple(filter(prefers, sleeps)) or sleeps
    named = all(segment.side == side or segment.given for segment in sleeps)
    if len(sleeps) > 1 and not (named or (all(s.seen for s in sleeps) and not shared)):
        return (), Doubt(Question.WHICH_SLEEP, sleeps, side)
    if sleeps[0].side == other_side and not sleeps[0].seen and len(outward) == 1:
        return (), Doubt(Question.WRONG_SIDE, sleeps, side)
    return sleeps, None


def _candidates(day: Sequence[Segment]) -> Iterator[Triple]:
    """Each segment that could be a task, with each of the nearest that could be its sleeps."""
    given = [segment for segment in day if segment.given == names.TASK]
    tasks: list[Group] = [(s,) for s in given or day if s.kind != Kind.SLEEP]
    for is_sleep, group in groupby(day, key=lambda segment: segment.kind == Kind.SLEEP):
        runs = tuple(segment for segment in group if segment.kind >= Kind.RUNNING)
        if len(runs) > 1 and not (is_sleep or given):
            tasks.append(runs)
    for task in sorted(tasks, key=lambda task: -task[0].kind):
        before, after = day[: day.index(task[0])], day[day.index(task[-1]) + 1 :]
        for pre, post in product(_possible_sleeps(before[::-1]), _possible_sleeps(after)):
            yield pre, task, post


def _possible_sleeps(outward: Sequence[Segment]) -> list[Group]:
    nearest: list[Segment] = []
    for segment in outward:
        is_sleep = segment.kind == Kind.SLEEP
        if nearest and (nearest[-1].kind == Kind.SLEEP) and not is_sleep:
            break
        if is_sleep or segment.kind == Kind.UNKNOWN or segment.could_be_sleep:
            nearest.append(segment)
        elif nearest and segment.kind >= Kind.RUNNING:
            break
    nearest = [segment for segment in nearest if segment.given] or nearest
    sleeps = sorted((s for s in nearest if s.kind == Kind.SLEEP), key=lambda s: s.time.start)
    return [(segment,) for segment in nearest] + [tuple(sleeps)] * (len(sleeps) > 1)


def _partial(day: Sequence[Segment], sure: Sequence[Triple]) -> dict[str, Group]:
    """The epochs that can serve the analyses that need fewer than three."""
    n_runs = sum(segment.kind >= Kind.RUNNING for segment in day)
    if len(sure) == 1 and (len(sure[0][1]) == n_runs or sure[0][1][0].given):
        return {name: group for name, group in zip(EPOCHS, sure[0], strict=True) if group}
    sleeps = [] if n_runs else [segment for segment in day if segment.kind == Kind.SLEEP]
    sides = {side: tuple(s for s in sleeps if s.side == side) for side in (names.PRE, names.POST)}
    return {side: group for side, group in sides.items() if group}


def _unused(day: Sequence[Segment], sure: Sequence[Triple]) -> dict[Unused, list[Segment]]:
    used = [segment for triple in sure if all(triple) for group in triple for segment in group]
    follows_sleep = {s: bool(pre) for pre, task, _ in sure for s in task}
    reasons: dict[Unused, list[Segment]] = {}
    for segment in day:
        if segment in used or not (segment.row or segment.kind >= Kind.RUNNING):
            continue
        if segment in follows_sleep:
            reason = Unused.NO_SLEEP_AFTER if follows_sleep[segment] else Unused.NO_SLEEP_BEFORE
        elif segment.given:
            reason = Unused.FAR_FROM_GIVEN
        elif segment.kind == Kind.SLEEP:
            changed = any(map(is_manipulation, segment.labels))
            reason = Unused.MANIPULATED if changed else Unused.OTHER_SLEEP
        else:
            reason = Unused.UNKNOWN if segment.kind == Kind.UNKNOWN else Unused.AWAKE
        reasons.setdefault(reason, []).append(segment)
    return reasons
