"""What an NWB file says of its animal and its date."""

from pathlib import Path

from cofire.nwb.build import SIMULATED_START
from cofire.nwb.files.sources import open_root
from ndx_cofire.names import PLACEHOLDER_YEAR

FACTS = ("genotype", "sex", "age", "date")
# What people write where a tool demands a subject. It would make one animal of them all.
_NO_NAME = {"", "unknown", "none", "na", "n/a", "nan", "unspecified", "-", "?"}


def subject_of(path: Path) -> tuple[str | None, dict[str, str]]:
    """The animal, and those of `FACTS` that the file states."""
    with open_root(path) as root:
        facts = {key: root.string(f"general/subject/{key}").strip() for key in FACTS[:-1]}
        date = root.string("session_start_time")[:10]
        if date[:4] != str(PLACEHOLDER_YEAR) and SIMULATED_START not in root.string(
            "general/notes"
        ):
            facts["date"] = date
        animal = animal_name(root.string("general/subject/subject_id"))
    if facts["sex"] == "U":  # NWB's code for unknown
        del facts["sex"]
    return animal, {k: text for k, text in facts.items() if text.casefold() not in ("", "unknown")}


def animal_name(text: str) -> str | None:
    return None if text.strip().casefold() in _NO_NAME else text.strip()
