"""Neuralynx .ntt tetrode files, with their cluster labels inside or in a .clu file.

Neo's reader is not used: it fails on old headers that lack a gain, and reads no .clu file.
"""

import re
from pathlib import Path

from cofire_converters.errors import ConversionError, reading
from cofire_converters.formats import cheetah
from cofire_converters.formats.binary import layout
from cofire_converters.formats.neuroscope import FIRST_SORTED_CLUSTER, read_clusters
from cofire_converters.formats.order import check_order
from cofire_converters.metadata import Metadata
from cofire_converters.session import Session, Unit, leave_out, source_name, split_by_label
from cofire_converters.side_files import report_passed_over
from cofire_converters.text.decoding import files_ending, tetrode_in, visible_files

_SPIKE = layout(304, time=("<u8", 0), cluster=("<u4", 12))


def matches(source: Path) -> bool:
    return bool(files_ending(source, ".ntt", ".ncs"))


def read(source: Path, metadata: Metadata) -> Session:
    if not matches(source):
        raise ConversionError(f"{source}: expected .ntt or .ncs files. Give one, or their folder.")
    session = Session(source, source_name(source), "Neuralynx files", resolution=1 / cheetah.TICKS)
    unsorted: list[Unit] = []
    files = files_ending(source, ".ntt")
    tetrodes = [tetrode_in(file.stem) for file in files]
    for file, tetrode in zip(files, tetrodes, strict=True):
        if tetrode and tetrodes.count(tetrode) > 1:
            session.notices.append(
                f"{file.name} is one of several files of {tetrode}; all are read."
            )
        with reading(file, "a Neuralynx .ntt file"):
            cheetah.read_header(session, file)
            spikes = cheetah.read_fields(file, _SPIKE)
        check_order(session, file, spikes["time"], f"records of {_SPIKE.itemsize} bytes")
        session.files.add(file)
        labels, first_sorted = spikes["cluster"], 1
        if labels_file := _labels_file(file):
            labels = read_clusters(labels_file, file, len(labels))
            session.files.add(labels_file)
            first_sorted = FIRST_SORTED_CLUSTER
        for cluster, times in split_by_label(file, spikes["time"] / cheetah.TICKS, labels):
            columns = {"source_name": file.name, "cluster": cluster}
            session.units.append(Unit(times, group=tetrode or file.stem, columns=columns))
            if cluster < first_sorted:
                unsorted.append(session.units[-1])
    leave_out(session, unsorted, "unsorted or noise", "include_unsorted", metadata)
    cheetah.add_companions(session, source, metadata)
    report_passed_over(session, source, metadata)
    return session


def _labels_file(spike_file: Path) -> Path | None:
    name = re.compile(re.escape(spike_file.stem) + r"\.clu(\.\d+)?", re.I)
    files = [file for file in visible_files(spike_file.parent) if name.fullmatch(file.name)]
    if len(files) > 1:
        raise ConversionError(
            f"{spike_file}: has several label files ({', '.join(file.name for file in files)}). "
            "Move all but one away."
        )
    return files[0] if files else None
