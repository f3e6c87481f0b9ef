"""The tasks of a day, each with its sleeps."""

from dataclasses import dataclass, field

from cofire.spikes.intervals import Intervals


@dataclass(frozen=True)
class Task:
    """A task, and the sleeps next to it.

    Attributes
    ----------
    pre, task, post
        The three epochs.
    reason
        What in the file speaks for them, in words.
    given_in_seconds
        Whether all three were given as times, so that nothing was chosen.
    """

    pre: Intervals
    task: Intervals
    post: Intervals
    reason: str = ""
    given_in_seconds: bool = field(default=False, compare=False)

    @property
    def epochs(self) -> dict[str, Intervals]:
        """The three epochs by name, as `Recording.epochs` holds them."""
        return {"pre": self.pre, "task": self.task, "post": self.post}


@dataclass(frozen=True)
class Day:
    """What was found in a file beyond epochs that are plainly named.

    Attributes
    ----------
    tasks
        Each task that has sleep on both sides, in time order. See `Recording.tasks`.
    candidates
        Where the file does not decide, the tasks that it could mean. There are then no `tasks`.
    obstacle
        Why there can be no verdict, if the file does not decide or the recording has no task.
    notes
        The warnings of the recording that concern its epochs.
    given_in_seconds
        Whether pre, task and post were all given as times.
    """

    tasks: tuple[Task, ...] = ()
    candidates: tuple[Task, ...] = ()
    obstacle: str = ""
    notes: tuple[str, ...] = ()
    given_in_seconds: bool = field(default=False, compare=False)


def as_flag(time: Intervals) -> str:
    """START:STOP with every digit, so that epochs that touch do not overlap when pasted."""
    return ",".join(":".join(repr(edge).removesuffix(".0") for edge in row) for row in time)


def task_flags(task: Task) -> str:
    return " ".join(f"--{name} {as_flag(time)}" for name, time in task.epochs.items())
