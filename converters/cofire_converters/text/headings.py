"""What the name of a column says: what it holds, and in which unit."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache
from itertools import dropwhile

from cofire_converters.errors import shorten
from cofire_converters.text import numerals

# The names of each role, best first, without the words that `_FILLER` matches.
ROLES = {
    role: tuple(names.split())
    for role, names in {
        "time": "time times timestamp timestamps spiketime spiketimes spiketimestamps t ts spikes "
        "spike spk spktime spktimes st res elapsed clock datetime",
        "start": "start starts starttime starttimes tstart begin beginning beg onset onsets from "
        "firstepoch",
        "stop": "stop stops stoptime stoptimes tstop end ends endtime tend finish offset "
        "offsets to lastepoch",
        "duration": "duration durations dur length len",
        "peak": "peak peaks peaktime peaktimes tpeak",
        "unit": "unit units cell cells neuron neurons cluster clusters spikeclusters clu cid uid",
        "label": "name names label labels tag tags id ids template templates type description",
        "group": "probe probes shank shanks tetrode tetrodes tt tet stereotrode electrodegroup "
        "group array headstage hemisphere region area brainregion brainarea location structure",
        "channel": "electrode elec channel channels chan ch wire site",
        "device": "implant drive microdrive hyperdrive bundle device port bank",
        "recording": "animal rat mouse subject session recording day date file",
        "period": "trial trials sweep segment block lap epoch epochs",
        "stage": "stage stages sleepstage state states sleepstate brainstate vigilancestate score "
        "sleepscore scoring hypnogram code",
        "measure": "amplitude amplitudes amp amps depth depths x y z width energy snr phase speed "
        "power frequency freq isi quality kslabel note notes comment comments remark remarks "
        "peakchannel bestchannel maxchannel",
        "index": "index idx row rowname rownames unnamed n no nr number",
    }.items()
}
_ROLE_OF = {name: role for role, names in ROLES.items() for name in names}
TIMED = ("time", "start", "stop", "duration", "peak")
_LONGEST = 1000  # letters; the patterns take quadratic time, and no name or title is longer
_FILLER = re.compile(
    r"in|of|at|id|ids|no|nr|num|number|index|indices|idx|name|label|time|times|t|stamps?|spikes?"
    r"|spk|ripples?|rip|swr|event|bout|epochs?|episode|interval|state|stage|sleep|sorted|global"
    r"|corrected|aligned|synced|adjusted|adj|abs|absolute|raw|elapsed|ts|timestamps?"
)
_COUNTERS = re.compile(r"ind|index|indices|idx|id|no|nr|num|number|epochs?")
_EPOCH_COUNT = re.compile(r"(n|no|nr|num|number|count)(of)?epochs|epochs?count")
# The sample clock may give its times in seconds, which only the values can tell.
_OF_A_CLOCK = re.compile(r"(sampl|frame|tick)\w* (clock|time\w*)")
# Units that cannot be turned into seconds, and spellings of others that we do not vouch for.
_OTHER_UNIT = re.compile(
    r"days|weeks|months|years|(time)?(bins?|steps?)|cycles?|points|pts|pages?|counts|[cdp]s|smpl?s?"
    r"|(mil+i|mi[ck]ro|nano|centi|[mun])se[ckg]\w*|minut\w+|stunden?|\d+([mun\u03bc]?s|k?hz)"
)
# What is a unit if it stands alone in brackets: above all a plural, unlike `ephys` or `nidaq`.
_LONE_UNIT = re.compile(
    r"(?!se[cg])\w{3,}[^\Wsuyl]s|day|week|[dm]|a\.?u\.?|\w+:[\w:]+|\d+[/.e-]+\d+"
)
# A clause about the times that ends in a unit, unlike `minimum duration (ms): 15`.
_SPEAKS_OF_TIMES = re.compile(
    r"(?:(?:^|[,;])\W*|(?<!dead )(?<!total )\b(?:times?|timestamps?|spikes|starts?|stops?|ends?"
    r"|onsets?|epochs|bouts|stages|ripples|events|values|data|all|exported|saved)(?![a-z])[^,;]*?)"
    r"(?:\bin |[(\[]|(?<=time)_|(?<=times)_)(0\.1 ?ms|[^\W\d_]+)\b"
    r"(?![)\]:=. ]+\d| (?!(?:from|since|after|rel\w*|for|of|and|as|on)\b)[a-z])",
    re.I,
)
# A letter in brackets after an animal belongs to its name.
_ANIMAL = re.compile(r"\b(rat|mouse|animal|subject)[ _#]*\w* ?\(\w\)", re.I)
_UNIT_ABOVE = re.compile(
    r"\W*(?:all |the |spike )*(?:time ?units?|units? of time|times?|timestamps?|units?)"
    r"(?: are| is)?(?: in |\s*[:=(\[,;\t]\s*)([^()\[\],;\t]+?)\W*",
    re.I,
)


@dataclass(frozen=True)
class Heading:
    """`Start Time (ms)` has the name `starttime`, the role `start` and the unit `ms`."""

    text: str = ""
    name: str = ""
    role: str | None = None
    rank: int = 0  # 0 for the role's best name
    unit: str | None = None
    unread: str | None = None  # stands where a unit would, but is none that we know
    has_other_unit: bool = False  # whether that plainly is a unit, as `days` is and `rec` is not
    is_index: bool = False  # counts rows of something else, as `start_epoch` or `peak_idx`

    @property
    def is_plain(self) -> bool:
        """Whether it has one of its role's names, with no addition but a unit."""
        return self.name in _ROLE_OF and not self.unread


@lru_cache(maxsize=4096)
def heading(text: str) -> Heading:
    """Understand one cell of a header."""
    plain = unicodedata.normalize("NFKC", text).strip()
    if len(plain) > _LONGEST:
        return Heading(shorten(plain), unread=shorten(plain), has_other_unit=True)
    plain, unit, unread = _take_brackets(plain)
    is_lone = bool(unread and _LONE_UNIT.fullmatch(unread.casefold()) and unread not in _ROLE_OF)
    unit, words = (unit, _words(plain)) if unit else _take_unit(_words(plain))
    name = "".join(words)
    core = (
        name if name in _ROLE_OF else "duration" if _EPOCH_COUNT.fullmatch(name) else _core(words)
    )
    if unit and (not name or core in ROLES["index"] or name == "id"):  # as `ms` or `sample_index`
        core = "time"
    unread = unread or (None if core else _after_time(words))
    role, asides = _ROLE_OF.get(core or ""), _words(unread or "")
    of_a_clock = bool(_OF_A_CLOCK.fullmatch(" ".join(asides)))
    has_other_unit = is_lone or (any(map(is_unit, asides)) and not of_a_clock)
    counters = map(_COUNTERS.fullmatch, [*words[name.startswith("epoch") :], *asides])
    is_index = not unit and any([of_a_clock, _EPOCH_COUNT.fullmatch(name), *counters])
    rank = ROLES[role].index(core) if role else 0
    return Heading(text, name, role, rank, unit, unread, has_other_unit, is_index)


def _take_brackets(text: str) -> tuple[str, str | None, str | None]:
    """A name without its brackets; the unit in them, or else what they hold."""
    if not (brackets := re.search(r"[(\[{]([^)\]}]*)[)\]}]|(?<=\w) ?/ ?([^\W\d]+)$", text)):
        return text, None, None
    inside = (brackets[1] or brackets[2] or "").strip()
    bare = re.sub(r"^.*\bin |[ ,]+(from|since|after|rel\w*)\b.*", "", inside, flags=re.I)
    unit = numerals.known_time_unit(bare)
    return text.replace(brackets[0], " ", 1), unit, None if unit else inside or None


def _after_time(words: list[str]) -> str | None:
    rest = list(dropwhile(lambda word: _ROLE_OF.get(word) not in TIMED, words))[1:]
    return " ".join(word for word in rest if not _FILLER.fullmatch(word)) or None


def is_unit(word: str) -> bool:
    """Whether a word is a unit of time, even one that cannot be converted."""
    return bool(numerals.known_time_unit(word) or _OTHER_UNIT.fullmatch(word))


def unit_in_remark(line: str) -> tuple[str | None, bool]:
    """The unit that a title or comment may give the times, and whether it plainly does."""
    plain = _UNIT_ABOVE.fullmatch(line) if len(line) <= _LONGEST else None
    if plain and (unit := numerals.known_time_unit(plain[1])):
        return unit, True
    if len(line.strip("#% ")) > 2 and (unit := numerals.known_time_unit(line.strip("#% ()[]"))):
        return unit, True
    line = _ANIMAL.sub("", line[:_LONGEST])
    units = map(numerals.known_time_unit, _SPEAKS_OF_TIMES.findall(line))
    return next(filter(None, units), None), False


def _words(text: str) -> list[str]:
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", text).casefold()
    words = re.findall(r"0[._,]1[ _.]?ms|(?:from|since).first.[^\W_]+|[^\W_]+", text)
    words = [re.sub(r"^0.1.?ms$", "0.1ms", word) for word in words]
    if len(words) == 1 and words[0] not in _ROLE_OF:  # as `timems`
        for at in range(1, len(words[0]) - 1):
            head, tail = words[0][:at], words[0][at:]
            if _ROLE_OF.get(head) in TIMED and numerals.known_time_unit(tail):
                return [head, tail]
    return words


def _take_unit(words: list[str]) -> tuple[str | None, list[str]]:
    for at in reversed(range(len(words))):
        unit = numerals.known_time_unit(words[at])
        counted = at > 0 and words[at - 1].isdecimal()  # as `time_10_ms`, which is not in ms
        is_suffix = at == len(words) - 1 or (at > 0 and _ROLE_OF.get(words[at - 1]) in TIMED)
        if unit and not counted and (len(words[at]) > 1 or is_suffix):
            return unit, words[:at] + words[at + 1 :]
    return None, words


def _core(words: list[str]) -> str | None:
    """The known name that is left without filler, as `start` of `ripple_start_time`."""
    kept = "".join(word for word in words if not _FILLER.fullmatch(word))
    if kept:
        kept = kept if kept in _ROLE_OF else re.sub(r"(id|no|num)$", "", kept)
        return kept if kept in _ROLE_OF else None
    if {"time", "times", "t", "ts", "timestamp", "timestamps"} & set(words):
        return "time"
    known = [word for word in words if word in _ROLE_OF]
    if known and known[0] in ("spike", "spikes", "spk"):  # `spike_id` may count the spikes
        return known[-1] if len(known) > 1 else None
    telling = [word for word in known if _ROLE_OF[word] in ("label", "stage")]
    return next(iter(telling or known), None)
