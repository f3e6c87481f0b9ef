"""Sources that hold one recording or many, and converter errors as cofire's own."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from cofire.analysis.context import OptionError
from cofire.nwb.files.links import dandi_link
from cofire.nwb.files.sources import is_url
from cofire.nwb.read.reader import is_nwb
from cofire.pipeline.configuration.options import PathLike
from cofire.runtime.errors import InputError
from cofire.runtime.notices import tell
from cofire.runtime.progress import track
from cofire_converters import ConversionError, find_recordings


@contextmanager
def input_errors() -> Iterator[None]:
    try:
        yield
    except ConversionError as error:
        raise InputError(str(error)) from None


@contextmanager
def recordings_in(source: PathLike) -> Iterator[list[PathLike]]:
    """The source itself, or the recordings of a pfc-6 tree or archive."""
    if is_nwb(source):
        yield [source]
        return
    with input_errors(), find_recordings(source) as recordings:
        yield list(recordings)


def dandi_recordings(source: PathLike) -> list[str] | None:
    """A link to each NWB file, if the source is a dandiset or a part of one."""
    # A bare id must start with 0, since a mistyped pfc-6 folder has six digits too.
    is_id = isinstance(source, str) and re.match(r"0\d{5}", source) and not os.path.lexists(source)
    link = dandi_link(str(source)) if is_id or is_url(source) else None
    if link is None or link.is_one_file:
        return None
    from cofire.nwb.files.dandi import nwb_assets

    assets, others = nwb_assets(link)
    left_out = f" Left out as not NWB: {len(others)}, such as {others[0]}." if others else ""
    tell([f"NWB files in {replace(assets[0], path=link.path)}: {len(assets)}.{left_out}"])
    return [str(asset) for asset in assets]


def is_collection(source: PathLike, recordings: list[PathLike]) -> bool:
    return [str(Path(path)) for path in recordings] != [str(Path(source))]


def for_each(recordings: list[PathLike], work: Callable[[PathLike], object]) -> None:
    """Work through all recordings, and only then refuse those that were bad."""
    bad = []
    for recording in track(recordings, "Recordings", len(recordings)):
        try:
            work(recording)
        except OptionError:
            raise
        except InputError as error:
            bad.append(Path(recording).name)
            tell([f"Left out {bad[-1]}: {error}"])
    if bad:
        raise InputError(
            f"{len(bad)} of {len(recordings)} recordings were left out, for the reasons above: "
            f"{', '.join(bad)}. The others are complete. Mend these and give each on its own."
        )
