"""From the segments of a day to its tasks, or to the tasks that it could mean."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby, product

from cofire.nwb.read.day.evidence import union
from cofire.nwb.read.day.segments import Kind, Segment
from cofire.spikes.day import Task
from cofire.spikes.intervals import Intervals
from cofire.spikes.recording import EPOCHS
from ndx_cofire import names
from ndx_cofire.vocabulary import is_manipulation

Group = tuple[Segment, ...]
Triple = tuple[Group, Group, Group]
_UNSUPPORTED = "an epoch that is named as a task has none of the trials, and may be a sleep"


@dataclass
class Choice:
    """`doubts` are the reasons to ask. `partial` is what is sure where no task is complete."""

    triples: list[Triple] = field(default_factory=list)
    candidates: list[Triple] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    partial: dict[str, Group] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def time_of(group: Group) -> Intervals:
    return union(segment.time for segment in group)


def why(group: Group) -> str:
    return " and ".join(dict.fromkeys(segment.why for segment in group))


def as_task(triple: Triple) -> Task:
    reason = "; ".join(f"{name}: {why(group)}" for name, group in zip(EPOCHS, triple, strict=True))
    pre, task, post = map(time_of, triple)
    return Task(pre, task, post, reason)


@dataclass(frozen=True)
class _Reading:
    """What one stretch of waking gives. `fits` is whether it lies next to the given sleeps."""

    triple: Triple
    doubts: tuple[str, ...]
    fits: bool


def choose(day: Sequence[Segment]) -> Choice:
    """Every task with a sleep on both sides, if nothing that is unknown could change them."""
    day = _without_pauses(day)
    parts = [tuple(group) for _, group in groupby(day, key=lambda s: s.kind == Kind.SLEEP)]
    given = {name: tuple(s for s in day if s.given == name) for name in EPOCHS}
    possible = list(_candidates(day))
    readings = [
        _reading(parts, index, given, possible)
        for index, block in enumerate(parts)
        if block[0].kind != Kind.SLEEP and (not given[names.TASK] or any(s.given for s in block))
    ]
    readings = [r for r in readings if r.fits and (r.triple[1] or r.doubts)] or readings
    sure = [reading.triple for reading in readings if reading.triple[1]]
    complete = [triple for triple in sure if all(triple)]
    doubts = list(dict.fromkeys(doubt for reading in readings for doubt in reading.doubts))
    if len(complete) > 1 and not any(reading.fits for reading in readings):
        doubts.append("several tasks lie between the given sleeps")
    if doubts:
        return Choice([], list(dict.fromkeys([*complete, *possible])), doubts, _partial(day, sure))
    if not complete:
        woke = [segment for segment in day if segment.kind == Kind.TEST and segment.row]
        return Choice(partial=_partial(day, sure), notes=_unused(woke, sure))
    looked_at = given[names.TASK] if any(given.values()) else day
    return Choice(complete, notes=_unused(looked_at, sure))


def _reading(
    parts: Sequence[Group], index: int, given: Mapping[str, Group], possible: Sequence[Triple]
) -> _Reading:
    block = parts[index]
    task, doubt = _task_in(block)
    if not 0 < index < len(parts) - 1:
        matters = any(runs[0] in block for _, runs, _ in possible)
        doubt = (doubt or _unknown(block) or _UNSUPPORTED) if matters else ""
    sleeps, doubts, fits = [], [doubt], True
    for side, outward in ((names.PRE, parts[:index][::-1]), (names.POST, parts[index + 1 :])):
        sleep, unsure = _sleep_beside(outward, side)
        if given[side] and not (sleep and sleep[0].given == side):
            sleep, unsure, fits = given[side], "", False
        sleeps.append(sleep)
        doubts.append(unsure if task else "")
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


def _task_in(block: Group) -> tuple[Group, str]:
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
        return (), _unknown(block) or f"nothing says whether {_listed(best)} is a task"
    alike = len({(segment.labels[:1], segment.seen) for segment in best}) == 1
    if len(best) > 1 and not (alike and best[0].kind == Kind.TASK and not _unknown(between)):
        return (), f"{_listed(best)} may be one task or several, with no known sleep between them"
    return best, doubt


def _unknown(group: Sequence[Segment]) -> str:
    unknown = _listed([segment for segment in group if segment.kind == Kind.UNKNOWN])
    return unknown and f"the file does not settle whether the animal slept in {unknown}"


def _sleep_beside(outward: Sequence[Group], side: str) -> tuple[Group, str]:
    """The sleep on one side of a task, from the parts of the day that lead away from the task."""
    if not outward:
        return (), ""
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
    ):
        sleeps = tuple(filter(prefers, sleeps)) or sleeps
    named = all(segment.side == side or segment.given for segment in sleeps)
    if len(sleeps) > 1 and not (named or (all(s.seen for s in sleeps) and not shared)):
        return (), f"any of {_listed(sleeps)} could be {side}"
    if sleeps[0].side == other_side and not sleeps[0].seen and len(outward) == 1:
        return (), f"{_listed(sleeps)} is named as {other_side}, but lies where {side} would"
    return sleeps, ""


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


def _unused(day: Sequence[Segment], sure: Sequence[Triple]) -> list[str]:
    used = [segment for triple in sure if all(triple) for group in triple for segment in group]
    lonely = {s: "after" if pre else "before" for pre, task, _ in sure for s in task}
    reasons: dict[str, list[Segment]] = {}
    for segment in day:
        if segment in used or not (segment.row or segment.kind >= Kind.RUNNING):
            continue
        if segment in lonely:
            reason = f"a task with no sleep {lonely[segment]} it"
        elif segment.given:
            reason = "not next to the given sleeps"
        elif segment.kind == Kind.SLEEP:
            changed = any(map(is_manipulation, segment.labels))
            reason = "sleep with a manipulation" if changed else "another sleep was chosen"
        else:
            reason = "not known as sleep" if segment.kind == Kind.UNKNOWN else "awake, not a task"
        reasons.setdefault(reason, []).append(segment)
    listing = "; ".join(f"{_listed(group)}: {reason}" for reason, group in reasons.items())
    remedy = "To use one, give it to --pre, --task or --post."
    return [f"These epochs are not analysed. {listing}. {remedy}"] if listing else []


def _listed(group: Sequence[Segment]) -> str:
    return ", ".join(map(str, group))
