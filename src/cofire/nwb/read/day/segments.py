"""Cut the day into segments, and say of each what its labels and the evidence allow."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum, IntEnum, auto
from itertools import groupby

from cofire.nwb.read.day.evidence import (
    LONG_PAUSE,
    MOSTLY,
    SHORTEST_BOUT,
    STRAY_NREM,
    Evidence,
    share,
    union,
)
from cofire.nwb.read.day.rows import Row
from cofire.spikes.intervals import Intervals
from ndx_cofire import names
from ndx_cofire.vocabulary import REST, TEST, names_a_task

_SHORTEST_STILL_SLEEP = 300.0  # seconds, where no row and no scoring marks it
_LEAST_NREM = 1.0  # seconds; less is a bout that spills over the edge of an epoch
_UNLISTED_NREM = SHORTEST_BOUT / 2  # makes a sleep of time without a row; less may be misscored
_MOST_NREM_IN_TASK = 0.25  # an animal may doze on a maze, but with more the label is in doubt
_NEARLY_ALL = 0.8  # of the recording or of its running, which leaves room for transfers
_STILL_SLEEP_PER_RUN = 0.5  # of the longest run; a shorter stillness may be a pause in it
_FEWEST_RIPPLES = 0.1  # per second of a rest, so that a run without ripples sets no low bar
_RIPPLE_RATIO = 3  # of a rest's rate to the runs', as ripples also occur at rewards


class Kind(IntEnum):
    """From `TEST` on the animal is awake, and the claim to be the task grows."""

    SLEEP = 0
    PRESUMED_SLEEP = 1  # will do where there is no better
    UNKNOWN = 2
    TEST = 3
    AWAKE = 4
    RUNNING = 5
    TASK = 6


class Fact(Enum):
    NREM = auto()
    NO_NREM = auto()
    TRIALS = auto()
    RUNNING = auto()
    STILL = auto()
    TRACKED = auto()
    MANY_RIPPLES = auto()


@dataclass(frozen=True)
class Seen:
    fact: Fact
    seconds: int = 0  # of NREM


@dataclass(frozen=True)
class Segment:
    """`row` is absent for time that no table lists. `seen` is the evidence other than labels."""

    time: Intervals
    kind: Kind
    row: Row | None = None
    seen: tuple[Seen, ...] = ()
    given: str = ""
    could_be_sleep: bool = False

    @property
    def side(self) -> str | None:
        return self.row.meaning.side if self.row else None

    @property
    def labels(self) -> tuple[str, ...]:
        return self.row.labels if self.row else ()

    @property
    def has_nrem(self) -> bool:
        return any(seen.fact is Fact.NREM for seen in self.seen)


def segments(
    rows: Sequence[Row], evidence: Evidence, given: Mapping[str, Sequence[Intervals]]
) -> list[Segment]:
    """The day in time order. What the user has `given` takes the place of what it overlaps."""
    if rows and all(evidence.has_trials(row.time) for row in rows) and len(rows) > 2:
        evidence = replace(evidence, trials=Intervals())  # they tell no row from another
    day = [
        Segment(time, Kind.TASK if name == names.TASK else Kind.SLEEP, given=name)
        for name, times in given.items()
        for time in times
    ]
    taken = _hulls(day)
    for row in rows:
        if _is_frame(row, len(rows), evidence):
            continue
        pieces = map(Intervals, row.time - taken) if row.time & taken else [row.time]
        day += [
            _judged(piece, row, evidence)
            for piece in pieces
            if piece.duration >= min(SHORTEST_BOUT, MOSTLY * row.time.duration)
        ]
    day += _unlisted(evidence.span - _hulls(day), evidence)
    if all(segment.kind == Kind.SLEEP for segment in day):
        # Before a day is said to have no task, look for one inside the rows that have no name.
        named = [row for row in rows if row.meaning.role or not evidence.bouts(row.time)]
        if len(named) < len(rows):
            return segments(named, evidence, given)
    day.sort(key=lambda segment: segment.time.start)
    return _settled(_with_ripples(day, evidence))


def _hulls(day: Sequence[Segment]) -> Intervals:
    return Intervals([(segment.time.start, segment.time.stop) for segment in day])


def _is_frame(row: Row, n_rows: int, evidence: Evidence) -> bool:
    """Whether the row is only a file or a session, which holds both sleep and a task."""
    if row.meaning.role:
        return False
    if n_rows == 1 and share(evidence.span, row.time) > _NEARLY_ALL:
        return True
    return evidence.sleeps(row.time) and (evidence.trials & row.time).duration > SHORTEST_BOUT


def _seen(time: Intervals, evidence: Evidence) -> tuple[Seen, ...]:
    nrem = (time & evidence.nrem).duration
    facts = {
        Seen(Fact.NREM, round(nrem)): nrem >= _LEAST_NREM,
        Seen(Fact.NO_NREM): nrem < _LEAST_NREM and _is_scored(time, evidence),
        Seen(Fact.TRIALS): evidence.has_trials(time),
        Seen(Fact.RUNNING): evidence.is_moving(time),
        Seen(Fact.STILL): evidence.is_still(time),
    }
    return tuple(fact for fact, holds in facts.items() if holds)


def _is_scored(time: Intervals, evidence: Evidence) -> bool:
    """Many labs score only sleep, so time between bouts of NREM counts too."""
    nrem = evidence.nrem
    between = nrem.start <= time.start < time.stop <= nrem.stop
    return share(time, evidence.scored) >= MOSTLY or between


def _judged(time: Intervals, row: Row, evidence: Evidence) -> Segment:
    kind = _kind(time, row, evidence)
    seen = _seen(time, evidence)
    # Only its label speaks for this task, while the trials lie elsewhere.
    unsupported = kind == Kind.TASK and not seen and bool(evidence.trials)
    return Segment(time, kind, row, seen, could_be_sleep=unsupported)


def _kind(time: Intervals, row: Row, evidence: Evidence) -> Kind:
    activity, side = row.meaning.activity, row.meaning.side
    awake = share(time, evidence.nrem) <= STRAY_NREM and _is_scored(time, evidence)
    if activity == names.TASK and not side:
        return _named_as_task(time, evidence, awake)
    if evidence.sleeps(time):
        return Kind.UNKNOWN if evidence.has_trials(time) else Kind.SLEEP
    if activity == REST or (side and not activity):
        return _named_as_rest(time, row, evidence, awake)
    if side or activity == TEST:
        return Kind.UNKNOWN if evidence.is_still(time) and not awake else Kind.TEST
    return _by_behaviour(time, row, evidence, awake)


def _named_as_task(time: Intervals, evidence: Evidence, awake: bool) -> Kind:
    nrem, trials = share(time, evidence.nrem), evidence.has_trials(time)
    if nrem >= _MOST_NREM_IN_TASK:
        return Kind.SLEEP if nrem >= MOSTLY and not trials else Kind.UNKNOWN
    return Kind.UNKNOWN if evidence.is_still(time) and not (trials or awake) else Kind.TASK


def _named_as_rest(time: Intervals, row: Row, evidence: Evidence, awake: bool) -> Kind:
    trials, still = evidence.has_trials(time), evidence.is_still(time)
    if evidence.is_moving(time) or (trials and awake):
        return Kind.TEST
    if trials:
        return Kind.UNKNOWN
    if share(time, evidence.nrem) or (still and not awake):
        return Kind.SLEEP
    if evidence.is_awake(time):
        return Kind.TEST
    if evidence.nrem and not still:  # NREM is scored, and there is none here
        return Kind.UNKNOWN
    return Kind.SLEEP if row.meaning.activity and not awake else Kind.PRESUMED_SLEEP


def _by_behaviour(time: Intervals, row: Row, evidence: Evidence, awake: bool) -> Kind:
    if evidence.has_trials(time):
        return Kind.TASK
    if evidence.is_moving(time):
        return Kind.RUNNING
    if evidence.is_still(time):
        if row.meaning.activity or row.disputed:
            return Kind.UNKNOWN
        return Kind.PRESUMED_SLEEP if awake else Kind.SLEEP
    return Kind.AWAKE if awake or row.meaning.activity else Kind.UNKNOWN


def _unlisted(free: Intervals, evidence: Evidence) -> list[Segment]:
    gaps = [gap for gap in map(Intervals, free) if gap.duration >= SHORTEST_BOUT]
    bouts = [bout for gap in gaps for bout in evidence.bouts(gap)]
    active = union(bouts)
    # An animal that is filmed in its cage all day moves whenever it wakes.
    filmed_asleep = share(evidence.nrem, evidence.tracked) > MOSTLY
    explained = share(evidence.moving, active | (evidence.span - free))
    plain = len(bouts) == 1 and explained >= _NEARLY_ALL
    unmarked = Kind.TEST if filmed_asleep and not plain else Kind.RUNNING
    unlisted = [
        Segment(bout, Kind.TASK if evidence.has_trials(bout) else unmarked, None, seen)
        for bout in bouts
        for seen in [_seen(bout, evidence) or (Seen(Fact.TRACKED),)]
    ]
    long = max([_SHORTEST_STILL_SLEEP, *(bout.duration * _STILL_SLEEP_PER_RUN for bout in bouts)])
    for gap in map(Intervals, free - active):
        time = evidence.recorded(gap) if gap.duration >= SHORTEST_BOUT else Intervals()
        if (time & evidence.nrem).duration >= _UNLISTED_NREM:
            kind = Kind.SLEEP
        elif time.duration < LONG_PAUSE:
            continue
        elif _is_scored(time, evidence):
            kind = Kind.TEST
        else:
            kind = Kind.SLEEP if evidence.is_still(time) and time.duration >= long else Kind.UNKNOWN
        unlisted.append(Segment(time, kind, None, _seen(time, evidence)))
    return unlisted


def _with_ripples(day: list[Segment], evidence: Evidence) -> list[Segment]:
    """Time of which nothing else is known is a rest if it has far more ripples than the runs."""
    runs = union(segment.time for segment in day if segment.kind >= Kind.RUNNING)
    usual = max(_FEWEST_RIPPLES, _RIPPLE_RATIO * evidence.ripple_rate(runs))
    return [
        replace(segment, kind=Kind.SLEEP, seen=(Seen(Fact.MANY_RIPPLES),))
        if runs
        and segment.kind in (Kind.UNKNOWN, Kind.PRESUMED_SLEEP)
        and not segment.seen
        and evidence.ripple_rate(segment.time) >= usual
        else segment
        for segment in day
    ]


def _settled(day: list[Segment]) -> list[Segment]:
    """Let a presumed sleep stand where no sure one lies between the same two runs."""
    says_sleep = any(s.row and s.row.meaning.activity == REST for s in day)
    settled = []
    for _, group in groupby(day, key=lambda segment: segment.kind >= Kind.RUNNING):
        stretch = list(group)
        sure = any(segment.kind == Kind.SLEEP for segment in stretch)
        unknown = any(segment.kind == Kind.UNKNOWN for segment in stretch)
        for segment in stretch:
            if segment.kind == Kind.PRESUMED_SLEEP:
                # A lab that calls its sleeps "sleep" means something else by "prerun".
                other = (
                    (says_sleep or unknown) and segment.row and segment.row.meaning.activity != REST
                )
                doubted = sure or (other and any(map(names_a_task, segment.labels)))
                segment = replace(segment, kind=Kind.UNKNOWN if doubted else Kind.SLEEP)
            settled.append(segment)
    return settled
