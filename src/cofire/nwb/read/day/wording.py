"""The words for what was seen, doubted and left unused. No decision reads them."""

from collections.abc import Mapping, Sequence

from cofire.nwb.read.day.choice import Doubt, Group, Question, Triple, Unused
from cofire.nwb.read.day.segments import Fact, Segment
from cofire.spikes.recording import EPOCHS
from cofire.spikes.timebase import clock_span

_FACTS = {
    Fact.NREM: "{seconds} s of NREM",
    Fact.NO_NREM: "no NREM",
    Fact.TRIALS: "trials",
    Fact.RUNNING: "the animal runs",
    Fact.STILL: "the animal is still",
    Fact.TRACKED: "the animal is tracked",
    Fact.MANY_RIPPLES: "many ripples",
}
_QUESTIONS = {
    Question.NAMED_TASK_MAY_BE_SLEEP: (
        "an epoch that is named as a task has none of the trials, and may be a sleep"
    ),
    Question.WHICH_TASK: "several tasks lie between the given sleeps",
    Question.IS_TASK: "nothing says whether {epochs} is a task",
    Question.ONE_OR_MORE: "{epochs} may be one task or several, with no known sleep between them",
    Question.IS_SLEEP: "the file does not settle whether the animal slept in {epochs}",
    Question.WHICH_SLEEP: "any of {epochs} could be {side}",
    Question.WRONG_SIDE: "{epochs} is named as {named_side}, but lies where {side} would",
}
_UNUSED = {
    Unused.NO_SLEEP_BEFORE: "a task with no sleep before it",
    Unused.NO_SLEEP_AFTER: "a task with no sleep after it",
    Unused.FAR_FROM_GIVEN: "not next to the given sleeps",
    Unused.MANIPULATED: "sleep with a manipulation",
    Unused.OTHER_SLEEP: "another sleep was chosen",
    Unused.UNKNOWN: "not known as sleep",
    Unused.AWAKE: "awake, not a task",
}


def title(segment: Segment) -> str:
    name = f"{segment.labels[0]!r} " if segment.labels else ""
    return f"{name}({clock_span(segment.time.start, segment.time.stop)})"


def why(group: Group) -> str:
    return " and ".join(dict.fromkeys(map(_grounds, group)))


def _grounds(segment: Segment) -> str:
    if segment.given:
        return f"given with --{segment.given}"
    facts = (_FACTS[seen.fact].format(seconds=seen.seconds) for seen in segment.seen)
    return ", ".join([segment.row.place if segment.row else "in no epoch", *facts])


def reason(triple: Triple) -> str:
    return "; ".join(f"{name}: {why(group)}" for name, group in zip(EPOCHS, triple, strict=True))


def doubt(doubt: Doubt) -> str:
    epochs, named = ", ".join(map(title, doubt.about)), doubt.about and doubt.about[0].side
    return _QUESTIONS[doubt.question].format(epochs=epochs, side=doubt.side, named_side=named)


def unused(by_cause: Mapping[Unused, Sequence[Segment]]) -> list[str]:
    listing = "; ".join(
        f"{', '.join(map(title, group))}: {_UNUSED[cause]}" for cause, group in by_cause.items()
    )
    remedy = "To use one, give it to --pre, --task or --post."
    return [f"These epochs are not analysed. {listing}. {remedy}"] if by_cause else []
