"""Before a run: the names of its files, and the annotated recording with the place for results."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from cofire.nwb.files.sources import is_url, stem
from cofire.nwb.files.writer import require_writable
from cofire.nwb.read.reader import read_nwb
from cofire.nwb.store.ownership import (
    ADDRESS,
    address,
    holds_anothers,
    own_name,
    require_own,
    set_aside,
)
from cofire.nwb.store.results import plan_write
from cofire.pipeline.configuration.options import PathLike
from cofire.pipeline.configuration.request import Output, Request
from cofire.pipeline.recording.annotation import annotated
from cofire.pipeline.recording.conversion import notices_of, staged
from cofire.pipeline.recording.named_epochs import store_named_epochs
from cofire.pipeline.recording.new_annotations import Extras, store_extras
from cofire.pipeline.recording.unreported import Unreported
from cofire.runtime import shell
from cofire.runtime.errors import InputError
from cofire.runtime.notices import tell
from cofire.spikes.recording import Recording
from cofire_converters import Converted


@dataclass(frozen=True)
class Prepared:
    """A recording to analyse, and how its results are written. `identity` is stored with them."""

    recording: Recording
    source: PathLike
    output: PathLike | None
    overwrite: bool
    user_named: bool = False
    identity: Mapping[str, str] = field(default_factory=dict)


@contextmanager
def as_new_file(
    converted: Converted, source: PathLike, path: Path, request: Request
) -> Iterator[Prepared]:
    """The results join the converted file, which gets its name once they are in it."""
    tell(notices_of(converted, path.stem, request.output.report))
    with staged(converted, source, path, request) as scratch:
        recording = read_nwb(scratch, **request.selection.given)
        identity = {**recording.source, "location": path.name}
        recording = replace(recording, name=path.stem, source=identity)
        store_named_epochs(scratch, recording, request.selection.epochs)
        yield Prepared(recording, scratch, scratch, False, identity={ADDRESS: address(source)})


@contextmanager
def as_companion(source: PathLike, path: Path, request: Request) -> Iterator[Prepared]:
    """An NWB source stays as it is, so it is annotated in memory."""
    plan_write(source, path, overwrite=request.output.overwrite, user_named=False)
    unused = [key for key in ("format", "metadata") if key in request.conversion.given]
    tell(f"--{key} has no effect on an NWB file." for key in unused)
    selection, extras = request.selection, Extras()
    if request.annotation.epochs:  # the flags may name epochs that are yet to be imported
        selection = replace(selection, pre=None, task=None, post=None)
    recording = replace(read_nwb(source, **selection.given), name=path.stem)
    flags = request.selection.epochs
    recording, lines = annotated(recording, source, request.annotation, flags, extras)
    tell(lines)
    yield Prepared(recording, source, path, request.output.overwrite)
    store_extras(path, source, extras)


def claim_files(
    source: Any, converted: Converted | None, request: Request
) -> tuple[Path, Path | None, Request]:
    """The NWB file and the page of a run, and the request, which may now replace them."""
    output, folder = request.output, Path(request.output.path or "")
    usual = output.file_name or (converted.name if converted else stem(source))
    if not converted:
        require_other_file(source, folder / f"{usual}.nwb")
    name = _free_name(source, converted and converted.nwbfile, folder, usual, output)
    path, page = folder / f"{name}.nwb", folder / f"{name}.html" if output.report else None
    overwrite = output.overwrite or Unreported(path, source, request).is_noted()
    for target in filter(None, (path, page)):
        if target.exists() and not overwrite:
            raise InputError(f"{target} exists. Pass --overwrite to replace it, or another folder.")
        require_writable(target, overwrite=True)
    return path, page, request.writing(overwrite=overwrite)


def _free_name(source: PathLike, nwbfile: Any, folder: Path, usual: str, output: Output) -> str:
    """Another source's results keep their name, unless this one's is fixed."""
    if output.file_name:
        if holds_anothers(path := folder / f"{usual}.nwb", source, nwbfile):
            tell([f"{path} held the results of another source. They are now in {set_aside(path)}."])
        return usual
    name = own_name(folder, usual, ".nwb", source, output.overwrite, nwbfile)
    require_own(folder / f"{name}.nwb", source, nwbfile)
    if name != usual:
        tell([f"Another source is called {usual} too, so this one is called {name}."])
    return name


def require_other_file(source: PathLike, path: Path) -> None:
    if not is_url(source) and path.resolve() == Path(source).resolve():
        raise InputError(
            f"{source} would be replaced by its own results. Give another folder as the output, "
            f"or add the results to the file with: {shell.join(['cofire', 'analyze', str(source)])}"
        )
