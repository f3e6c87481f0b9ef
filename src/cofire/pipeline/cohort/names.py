"""A name for each source of a cohort, under which its files are written."""

import os
from collections import Counter
from collections.abc import Iterable
from pathlib import Path, PurePosixPath

from cofire.nwb.files.links import asset_id
from cofire.nwb.files.sources import file_name, is_nwb, is_url, location, stem
from cofire.nwb.store.ownership import address
from cofire.runtime.errors import InputError
from cofire.runtime.notices import tell

_RESERVED = "cohort"  # the name of the cohort's own page
_LONGEST = 200  # bytes


def distinct_names(sources: Iterable[str]) -> dict[str, str]:
    """Each source under its own name, with as many of its folders in front as tell it apart."""
    distinct: dict[str, str] = {}
    for source in sources:
        if (first := distinct.setdefault(address(source), source)) != source:
            tell([f"{location(source)} is {location(first)} again, and counts once."])
    choices = {source: _choices(source) for source in distinct.values()}
    if not choices:
        raise InputError("The cohort has no source. Give at least one recording.")
    while True:
        # Some file systems ignore case.
        uses = Counter([_RESERVED, *(names[0].casefold() for names in choices.values())])
        shared = [n for n in choices.values() if uses[n[0].casefold()] > 1 and len(n) > 1]
        if not shared:
            return {names[0]: source for source, names in choices.items()}
        for names in shared:
            del names[0]


def _choices(source: str) -> list[str]:
    """The names to try in turn. The last is the source's alone."""
    plain = _plain_name(source)
    if is_url(source):
        folders = () if asset_id(source) else PurePosixPath(location(source)).parent.parts[1:]
    else:
        folders = Path(source).parent.parts[1:]
    names = [plain]
    for folder in reversed(folders):
        names.append(f"{file_name(folder)}_{names[-1]}")
    fitting = [name for name in names[1:] if len(os.fsencode(name)) <= _LONGEST]
    return [plain, *fitting, f"{plain}-{address(source)}"]


def _plain_name(source: str) -> str:
    if not (is_nwb(source) or os.path.isdir(source)):
        return Path(source).stem
    try:
        return stem(source)
    except InputError:  # its own job reports the cause
        return stem(source, ask=False)
