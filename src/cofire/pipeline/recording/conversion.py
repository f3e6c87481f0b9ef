"""From a raw source to an annotated NWB file."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import cofire_converters
from cofire.nwb.files.sources import is_url, location
from cofire.nwb.files.writer import WriteError, atomic_path, require_nwb_name, write_nwb
from cofire.nwb.store.ownership import require_own
from cofire.pipeline.configuration.options import (
    ConvertOptions,
    PathLike,
)
from cofire.pipeline.configuration.request import Output, Request
from cofire.pipeline.recording.annotation import annotate_as_asked
from cofire.pipeline.recording.sources import for_each, input_errors, is_collection, recordings_in
from cofire.pipeline.recording.table_flags import after_spikes, spike_options
from cofire.runtime.errors import InputError
from cofire.runtime.notices import Notice, tell
from cofire_converters.formats.sortings import Sorting, is_sorting
from cofire_converters.session import Gap
from cofire_converters.text.reading import readings


def convert(
    source: PathLike | Sorting,
    output: PathLike,
    *,
    overwrite: bool = False,
    **options: Unpack[ConvertOptions],
) -> list[Path]:
    r"""Convert a recording to NWB and annotate it, as ``cofire convert`` does.

    Placeholders for what the source lacks are reported to the ``cofire`` logger.

    Parameters
    ----------
    source : str, path-like or Sorting
        A recording's file or folder, SpikeInterface's ``Sorting`` or ``SortingAnalyzer``, or a
        pfc-6 tree or its ``.tar.gz``. In those, a bad recording does not stop the others; the
        error comes at the end.
    output : str or path-like
        The NWB file, or for a tree or archive the folder to fill.
    overwrite : bool, default False
        Replace files that exist.
    **options : keyword arguments
        ``format``, ``metadata`` (a YAML file or a dict) and ``time_unit``, and the options of
        `annotate_file`. Here ``lfp`` may also be a SpikeGLX, Open Ephys, Intan, NeuroScope or EDF
        recording, whose signals are added.

    Returns
    -------
    list of Path
        The files that were written.

    Examples
    --------
    >>> import cofire, pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     table = pathlib.Path(folder, "spikes.csv")
    ...     _ = table.write_text("unit,time_s\n1,0.5\n2,0.7\n1,1.25\n")
    ...     [path] = cofire.convert(table, f"{folder}/rat.nwb")
    ...     cofire.read_nwb(path).spikes.unit_ids.tolist()
    [1, 2]
    """
    request = Request.parse(options, ConvertOptions, Output(output, overwrite))
    if options.get("stage_codes") is not None and not options.get("sleep"):
        raise InputError("--stage-codes is for imported tables. Give --sleep, or leave it out.")
    if is_url(source):
        raise InputError(
            f"{location(source)}: only local files are converted. Download it, or if it is NWB "
            "already, give it to `cofire run`."
        )
    written = []

    def convert_one(recording: Any, folder: Path | None) -> None:
        converted = read_source(recording, request)
        target = Path(output) if folder is None else folder / f"{converted.name}.nwb"
        require_nwb_name(target)
        with staged(converted, recording, target, request, user_named=folder is None):
            tell(notices_of(converted, converted.name))
        written.append(target)

    if not isinstance(source, str | os.PathLike):
        convert_one(source, None)
        return written
    with recordings_in(source) as recordings:
        if not is_collection(source, recordings):
            convert_one(source, None)
        elif Path(output).suffix.lower() != ".nwb":
            for_each(recordings, lambda recording: convert_one(recording, Path(output)))
        elif len(recordings) == 1:
            convert_one(recordings[0], None)
        else:
            raise InputError(
                f"{source} holds {len(recordings)} recordings, and {output} can hold one. "
                "Give a folder as the output."
            )
    return written


def read_source(source: PathLike, request: Request) -> cofire_converters.Converted:
    conversion = request.conversion
    with input_errors():
        if request.annotation.imports and (
            is_sorting(source)
            or (conversion.format or cofire_converters.detect_format(source)) != "table"
        ):
            conversion = replace(conversion, time_unit=None)  # it was meant for the imported tables
        with readings() as read:
            by_hand = spike_options(source, request)
            converted = cofire_converters.convert(source, **conversion.given, **by_hand)
    return replace(converted, readings=tuple(read.values()))


def notices_of(
    converted: cofire_converters.Converted, name: str, in_report: bool = False
) -> list[Notice]:
    gaps = converted.gaps
    return [
        Notice(text, name, text in gaps, gaps.get(text) is Gap.PLACEHOLDER, in_report)
        for text in converted.notices
    ]


@contextmanager
def staged(
    converted: cofire_converters.Converted,
    source: PathLike,
    target: Path,
    request: Request,
    user_named: bool = False,
) -> Iterator[Path]:
    """The annotated file under a temporary name. It becomes `target` if the block succeeds.

    Where cofire chose the name, the results of another source are never replaced.
    """
    nwbfile, annotation = converted.nwbfile, after_spikes(request.annotation, converted.readings)
    if request.conversion.lfp is not None:  # which is in the file by now
        annotation = replace(annotation, lfp=None)
    if not user_named:
        require_own(target, source, nwbfile)  # before --overwrite is advised
    with atomic_path(target, overwrite=request.output.overwrite) as scratch:
        if not user_named:
            require_own(target, source, nwbfile)  # another process may have had its turn since
        try:
            with input_errors():
                write_nwb(nwbfile, scratch, overwrite=True)
            tell(annotate_as_asked(scratch, annotation, overwrite=True, required=False))
            yield scratch
        except InputError as error:
            # The temporary name means nothing to the user.
            meant = str(target) if _is_from_writing(error) else location(source)
            message = str(error).replace(str(scratch), meant)
            raise type(error)(message.replace(scratch.name, meant)) from None


def _is_from_writing(error: BaseException | None) -> bool:
    return error is not None and (
        isinstance(error, WriteError) or _is_from_writing(error.__context__)
    )
