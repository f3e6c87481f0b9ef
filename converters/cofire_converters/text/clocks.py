"""Times written as on a clock: 00:15:00, 2:05:30.5 PM, or 2020-05-06 14:00:00."""

import re
from dataclasses import dataclass
from datetime import date

DAY = 86_400.0
_CLOCK = re.compile(
    r"(?:(?P<date>\d{4}[-/]\d\d[-/]\d\d)[ T]|(?P<days>\d{1,2}) days?,? )?"
    r"(?P<first>\d{1,4}):(?P<second>[0-5]\d)(?::(?P<third>[0-5]\d))?(?P<fraction>[.,]\d+)?"
    r" ?(?P<half>[AP]M)?",
    re.I | re.A,
)
YEAR_LAST = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4})", re.A)
_SHAPE = re.compile(r"(\d[-\w/.]*(,? days?,? |[ T]))?\d{1,4}:\d\d[\d:.,+Z-]*( ?[AP]M)?", re.I)


@dataclass(frozen=True)
class Clock:
    seconds: float  # since 00:00:00
    day: int | None  # the ordinal of its date
    of_day: bool  # whether it surely is a time of day, and no time elapsed
    two_fields: bool  # whether it is like 12:30, here read as hours and minutes


def looks_like_clock(text: str) -> bool:
    """Whether `text` is meant as a time on a clock, even in a form that is not read."""
    return ":" in text and _SHAPE.fullmatch(text) is not None


def with_year_first(text: str, day_first: bool) -> str:
    """A date such as 05/26/2024 as 2024-05-26, with the time that follows it."""
    if not (match := YEAR_LAST.match(text)):
        return text
    day, month = (match[1], match[2]) if day_first else (match[2], match[1])
    return f"{match[3]}-{month:0>2}-{day:0>2}{text[match.end() :]}"


def parse_clock(text: str) -> Clock | None:
    """The time that `text` shows, or None if it is in no form that can be read in one way."""
    match = _CLOCK.fullmatch(text.strip())
    if match is None:
        return None
    first, second = int(match["first"]), int(match["second"])
    fraction = "." + match["fraction"][1:] if match["fraction"] else ""
    if match["half"]:
        if not 1 <= first <= 12:
            return None
        first = first % 12 + 12 * (match["half"].upper() == "PM")
    if match["third"] or not fraction:
        whole = 3600 * first + 60 * second + int(match["third"] or 0)
    else:
        whole = 60 * first + second
    try:
        day = date(*map(int, re.split("[-/]", match["date"]))) if match["date"] else None
    except ValueError:
        return None
    of_day = bool(day or match["half"])
    seconds = float(f"{whole + 86_400 * int(match['days'] or 0)}{fraction}")
    two_fields = not (match["third"] or fraction or of_day)
    return Clock(seconds, day.toordinal() if day else None, of_day, two_fields)
