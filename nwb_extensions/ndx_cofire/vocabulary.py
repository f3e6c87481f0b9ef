"""What labs call their epochs and sleep stages, for the converters and for NWB files alike.

Case, punctuation and words such as "epoch" or "state" make no difference. A label that is not
understood gives ``None``, and the caller reports it.
"""

import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from ndx_cofire import names

REST = "rest"
AWAKE = "awake"
TEST = "test"

_STAGE_FILLER = r"((sleep|state|stage|epoch|episode|bout|interval|period|time)s?)*"
_STAGES = {
    stage: re.compile(f"{_STAGE_FILLER}({form}){_STAGE_FILLER}")
    for stage, form in {
        names.NREM: rf"(n|nr|(n|no|non|not)rem|nonrapideyemovement|sws|slowwave){_STAGE_FILLER}"
        r"[1-4]?|(light|deep)(nrem|sws|sleep)|quietsleep|qs",
        names.REM: r"r|ps|rems|(phasic|tonic)?rem|rapideyemovement|paradoxical|activesleep",
        names.WAKE: r"[aq]?w|wk|(quiet|active|q)?(a?wake|waking|wakefulness)|a?wake(quiet|active)",
    }.items()
}
_UNSCORED = re.compile(r"|(un|not)(scored|known|defined|classified)|art[ei]facts?|nan?|none")

_EPOCH_FILLER = re.compile(r"epoch(s(?!leep|ession))?|session|period|phase|block")
_REST = r"(a?sleep|sleeping|rest|resting|nap|home|homecage|sleepbox|restbox)"
_TASK = (
    r"(task|maze|run|running|track|behaviou?r|explor(e|ing|ation)|training|learning|openfield"
    r"|cheeseboard|foraging)"
)
_SHAPE = r"(linear|circular|novel|familiar|radial(arm)?|plus|(figure)?(eight|8)|[twyu])"
_NOT_PLAIN = re.compile(r"no|not|non|without|un|anti|depriv(ation|ed)|sd")
_MANIPULATION = re.compile(r"stim(s|ulus|ulation|ulated)?|opto\w*|laser|drug|injection|cno")
_SIDES = {names.PRE: "(pre|before)", names.POST: "(post|after)"}

# The labels that a converter stores as pre, task and post. Any other is stored under its own name,
# by which flags can choose it, and is interpreted when the file is read.
_RENAMED = {
    names.PRE: "pre presleep sleeppre sleep1 rest1 prerest pretask prerun prerecord",
    names.TASK: "task maze track run behavior behaviour exploration explore exploring",
    names.POST: "post postsleep sleeppost sleep2 rest2 postrest posttask postrun postrecord",
}


@dataclass(frozen=True)
class EpochMeaning:
    """What a label says of its epoch, and no more.

    Attributes
    ----------
    activity
        ``rest`` (sleep or rest) or ``task``. ``None`` for ``prerun``, which may be a sleep before
        the run or a waking test. `epoch_hint` also gives ``awake``, and ``test`` for a probe.
    side
        ``pre`` (before the task) or ``post`` (after it). ``None`` for ``sleep2``: a number does
        not tell where the task lies.
    """

    activity: str | None = None
    side: str | None = None

    @property
    def role(self) -> str | None:
        """Pre, task or post; rest if only its time can place it; ``None`` if nothing is known."""
        return self.side or (self.activity if self.activity in (REST, names.TASK) else None)


def epoch_meaning(label: str) -> EpochMeaning:
    """Whether the label names a rest or a task, and whether before or after the task."""
    name = _EPOCH_FILLER.sub("", _letters(label))
    for side, when in _SIDES.items():
        when += f"({_TASK}|record(ing)?)?"
        if re.fullmatch(rf"({when}{_REST}|{_REST}{when})\d*", name):
            return EpochMeaning(REST, side)
        if re.fullmatch(when, name):
            return EpochMeaning(side=side)
    if re.fullmatch(rf"\d*{_REST}\d*", name):
        return EpochMeaning(REST)
    if re.fullmatch(rf"\d*{_SHAPE}?{_TASK}{{1,2}}\d*[a-z]?", name):
        return EpochMeaning(names.TASK)
    return EpochMeaning()


def epoch_hint(label: str) -> EpochMeaning:
    """`epoch_meaning`, or else what the words of a short label suggest, as in ``BaselinePre``."""
    meaning, words = epoch_meaning(label), _words(label)
    if meaning.role or len(words) > 6 or any(map(_NOT_PLAIN.fullmatch, words)):
        return meaning

    def has(form: str) -> bool:
        return any(re.fullmatch(form, word) for word in words)

    sides = [side for side, when in _SIDES.items() if has(when)]
    side = sides[0] if len(sides) == 1 else None
    rest, task, awake = has(_REST), names_a_task(label), has("a?wake|waking")
    if has("probe|test|retrieval|recall") and not rest:
        return EpochMeaning(TEST, side)
    if rest:
        return EpochMeaning(None if awake or (task and not side) else REST, side)
    if side:
        return EpochMeaning(AWAKE if awake else None, side)
    return EpochMeaning(names.TASK if task else AWAKE if awake else None)


def names_a_task(label: str) -> bool:
    """Whether a word of the label is a name for a task, as in ``prerun`` or ``Maze A``."""
    form = f"(pre|post)?{_SHAPE}?{_TASK}{{1,2}}"
    return any(re.fullmatch(form, word) for word in _words(label))


def is_manipulation(label: str) -> bool:
    """Whether the label tells of stimulation or a drug, which would change a sleep."""
    words = _words(label)
    return any(map(_MANIPULATION.fullmatch, words)) and not any(map(_NOT_PLAIN.fullmatch, words))


def epoch_tag(label: str) -> str | None:
    """Pre, task or post, if a converter stores the label as one of them."""
    name = _letters(label)
    return next((tag for tag, labels in _RENAMED.items() if name in labels.split()), None)


def sleep_stage(label: str) -> str | None:
    """Nrem, rem or wake, if the label is a usual name for one of them."""
    name = _letters(label)
    return next((stage for stage, form in _STAGES.items() if form.fullmatch(name)), None)


def is_initials(label: str) -> bool:
    """Whether the label is as short as ``R``, which outside a hypnogram may be right or reward."""
    name = _letters(label)
    return len(name) <= 2 and name.isalpha()


def is_unscored(label: str) -> bool:
    """Whether the label says that its time has no stage."""
    return bool(_UNSCORED.fullmatch(_letters(label)))


def stage_codes(given: str | Mapping[Any, str], spelling: Callable[[str], str]) -> dict[str, str]:
    """The label of each code in ``1=wake,3=nrem`` or in a mapping, or else a `ValueError`.

    `spelling` gives one form to the ways in which the source may write a code, such as 3 and 3.0.
    """
    if isinstance(given, Mapping):
        pairs = [(str(code), str(label)) for code, label in given.items()]
    else:
        parts = re.split("[,;]", str(given))
        pairs = [part.replace(":", "=").partition("=")[::2] for part in parts]
    labels: dict[str, str] = {}
    for code, label in ((code.strip(), label.strip()) for code, label in pairs or [("", "")]):
        if not (code and label and (sleep_stage(label) or is_unscored(label))):
            part = f"{code}={label}" if label else code
            raise ValueError(
                f"--stage-codes has {part!r}, which cannot be read. Give each code its meaning, "
                "which is nrem, rem, wake or unscored, as in 1=wake,3=nrem,5=rem."
            )
        if sleep_stage(labels.setdefault(spelling(code), label)) != sleep_stage(label):
            raise ValueError(f"--stage-codes gives {code} two meanings. Give each code once.")
    return labels


def _letters(label: str) -> str:
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", label).casefold())


def _words(label: str) -> list[str]:
    """The words of ``OpenFieldPosition_2``: openfield and position."""
    spaced = " ".join(re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", label)).lower()
    return spaced.replace("open field", "openfield").split()
