"""Electrode groups with their regions, and signals as streamed, compressed series."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from hdmf.backends.hdf5 import H5DataIO
from hdmf.data_utils import GenericDataChunkIterator
from numpy.typing import NDArray
from pynwb import NWBFile, TimeSeries
from pynwb.ecephys import LFP, ElectricalSeries, ElectrodeGroup

from cofire_converters.cells import UNKNOWN
from cofire_converters.errors import nearest, reading, shorten
from cofire_converters.metadata import Metadata
from cofire_converters.session import Floats, Gap, Session, Signal, note_gap, printable
from cofire_converters.signals import CHANNEL_KEYS, WIDE_BAND_RATE, downsampled
from cofire_converters.text.decoding import natural_order, normal_name
from ndx_cofire import names
from ndx_cofire.compression import GZIP

_UNGROUPED = "lfp"
_COMPRESS_FROM_BYTES = 8 * 2**20
_CHUNK_SAMPLES = 2**16
_BUFFER_VALUES = 2**23
_SLACK = 5.0  # seconds of spikes without LFP that are not worth a notice


class _Stream(GenericDataChunkIterator):
    """Rows fetched on demand, and stored by column so that one channel is quick to read."""

    def __init__(
        self, read: Callable[[int, int], Any], shape: tuple[int, ...], dtype: type
    ) -> None:
        self._read, self._shape, self._type = read, shape, np.dtype(dtype)
        chunks_per_buffer = max(_BUFFER_VALUES // (_CHUNK_SAMPLES * int(np.prod(shape[1:]))), 1)
        super().__init__(
            chunk_shape=(min(_CHUNK_SAMPLES, shape[0]), *(1 for _ in shape[1:])),
            buffer_shape=(min(_CHUNK_SAMPLES * chunks_per_buffer, shape[0]), *shape[1:]),
        )

    def _get_data(self, selection: tuple[slice, ...]) -> NDArray[Any]:
        rows = self._read(int(selection[0].start), int(selection[0].stop))
        return np.asarray(rows[(slice(None), *selection[1:])], dtype=self._type)

    def _get_maxshape(self) -> tuple[int, ...]:
        return self._shape

    def _get_dtype(self) -> np.dtype[Any]:
        return self._type


def compressed(values: NDArray[Any]) -> Any:
    """An array, marked for compression if it is large enough to gain from it."""
    return H5DataIO(values, **GZIP) if values.nbytes >= _COMPRESS_FROM_BYTES else values


def add_electrode_groups(
    nwbfile: NWBFile, session: Session, metadata: Metadata
) -> dict[str, ElectrodeGroup]:
    """One group for each tetrode or shank, by its name in the source."""
    in_use = {unit.group for unit in session.units if unit.group is not None}
    if session.lfp:
        in_use |= {channel.group or _UNGROUPED for channel in session.lfp.channels}
    labels = sorted(in_use, key=natural_order)
    with_units = sorted({unit.group for unit in session.units if unit.group}, key=natural_order)
    regions = {
        _match_group(key, labels, with_units, metadata): region
        for key, region in metadata.get("regions", {}).items()
    }
    device_name = metadata.get("device", session.facts.get("device"))
    if not labels and not device_name:
        return {}
    device = nwbfile.create_device(
        name="recording_system", description=device_name or "Not stated by the source."
    )
    everywhere = metadata.get("region", session.facts.get("region"))
    _override_regions(session, regions, metadata.get("region"))
    regions = ({} if metadata.get("region") else session.regions) | regions
    if not everywhere and (unplaced := _unplaced(session, labels, regions)):
        note_gap(
            session,
            Gap.PLACEHOLDER,
            f"The source gives no brain region for {', '.join(unplaced)}; 'unknown' is a "
            "placeholder. Set region or regions in the metadata file.",
        )
    groups = {}
    for label in labels:
        name = re.sub(r"[/:\\]|^\.*$", "_", printable(label))
        while name in nwbfile.electrode_groups or name == "electrodes":
            name += "_"
        groups[label] = nwbfile.create_electrode_group(
            name=name,
            description=f"The electrodes that the source groups as {printable(label)}.",
            location=printable(regions.get(label, everywhere or "unknown")),
            device=device,
        )
    return groups


def _unplaced(session: Session, labels: Sequence[str], regions: dict[str, str]) -> list[str]:
    """A shank may cross several regions, and each of its units still have one."""
    lacking = {u.group for u in session.units if u.columns.get("location", UNKNOWN) == UNKNOWN}
    placed = {*regions, *({unit.group for unit in session.units} - lacking)}
    return [label for label in labels if label not in placed]


def _override_regions(session: Session, regions: dict[str, str], others: str | None) -> None:
    """Put the metadata's regions in place of those that the source gives to units and channels."""
    for unit in session.units:
        if "location" in unit.columns:
            unit.columns["location"] = regions.get(
                unit.group or "", others or unit.columns["location"]
            )
    for channel in session.lfp.channels if session.lfp else ():
        channel.region = regions.get(channel.group or _UNGROUPED, others or channel.region)


def _match_group(
    key: str, labels: Sequence[str], with_units: Sequence[str], metadata: Metadata
) -> str:
    """The group that a key of `regions` means: its name, or just its number."""
    matches = [label for label in labels if normal_name(label) == normal_name(key)]
    numbers = natural_order(key)[1::2]
    if not matches and len(numbers) == 1:
        matches = [label for label in labels if natural_order(label)[1::2] == numbers]
        matches = [label for label in matches if label in with_units] or matches
    if len(matches) == 1:
        return matches[0]
    hint = nearest(key, matches or labels) if labels else "It names none: use region instead."
    raise metadata.error(
        ("regions", normal_name(key)), f"{key!r} is not one tetrode or shank of the source. {hint}"
    )


def add_lfp(nwbfile: NWBFile, session: Session, groups: dict[str, ElectrodeGroup]) -> None:
    """Add the session's LFP, whose samples are read only when the file is written."""
    signal = session.lfp
    if signal is None:
        return
    if signal.rate > WIDE_BAND_RATE:
        wide_rate, signal = signal.rate, downsampled(signal)
        session.notices.append(
            f"The LFP was low-pass filtered and reduced from {wide_rate:g} to {signal.rate:g} Hz."
        )
    _note_uncovered_spikes(session, signal)
    nwbfile.add_electrode_column("channel_name", "The channel's name or number in the source.")
    for channel in signal.channels:
        group = groups[channel.group or _UNGROUPED]
        location = printable(channel.region or group.location)
        nwbfile.add_electrode(group=group, location=location, channel_name=printable(channel.name))
    gains = [channel.volts_per_count or 1.0 for channel in signal.channels]
    description = printable(signal.description)
    if not all(channel.volts_per_count for channel in signal.channels):
        caveat = "The source gives no gain for the LFP, so its values are counts and not volts."
        session.notices.append(caveat)
        description += f" {caveat}"
    options: dict[str, Any] = {"conversion": float(gains[0])}
    if len(set(gains)) > 1:
        options = {"channel_conversion": gains}
    module = nwbfile.create_processing_module(names.ECEPHYS_MODULE, "The local field potential.")
    container = LFP()
    module.add(container)  # before the series, whose electrodes must already share its file
    rows = list(range(len(signal.channels)))
    container.add_electrical_series(
        ElectricalSeries(
            name=names.LFP_SERIES,
            **_samples_and_clock(session, signal, description),
            electrodes=nwbfile.create_electrode_table_region(rows, "The channels of the LFP."),
            **options,
        )
    )


def add_body_signals(nwbfile: NWBFile, session: Session) -> None:
    """Add the EMG and the accelerometer, with a column for each channel."""
    for name, signal in session.body_signals.items():
        listed = ", ".join(channel.name for channel in signal.channels)
        told = f"Stored as {name}, apart from the LFP: {shorten(listed, 200)}"
        if signal.rate > WIDE_BAND_RATE:
            signal = downsampled(signal)
            told += f", reduced to {signal.rate:g} Hz"
        session.notices.append(f"{told}. Choose with {CHANNEL_KEYS[name]} in the metadata file.")
        units = {channel.unit if channel.volts_per_count else None for channel in signal.channels}
        unit = units.pop() if len(units) == 1 else None
        gains = np.array([(unit and c.volts_per_count) or 1.0 for c in signal.channels])
        if np.ptp(gains):  # only an ElectricalSeries has a gain for each channel
            signal = _scaled(signal, gains / gains[0])
        description = printable(f"{signal.description} Its columns are {listed}.")
        stored = _samples_and_clock(session, signal, description)
        nwbfile.add_acquisition(
            TimeSeries(name=name, unit=unit or "n/a", conversion=float(gains[0]), **stored)
        )


def _scaled(signal: Signal, factors: Floats) -> Signal:
    return replace(signal, read=lambda a, b: signal.read(a, b) * factors, dtype=np.float32)


def _samples_and_clock(session: Session, signal: Signal, description: str) -> dict[str, Any]:
    def read(first: int, last: int) -> NDArray[Any]:
        with reading(session.source, session.format_title):
            return signal.read(first, last)

    clock: dict[str, Any] = {"starting_time": float(signal.segments[0][0]), "rate": signal.rate}
    if len(signal.segments) > 1:
        times = _Stream(lambda a, b: sample_times(signal, a, b), (signal.n_samples,), np.float64)
        description += f" Sampled at {signal.rate:.10g} Hz, with {len(signal.segments) - 1} gaps."
        clock = {"timestamps": H5DataIO(times, **GZIP)}
    samples = _Stream(read, (signal.n_samples, len(signal.channels)), signal.dtype)
    return {"data": H5DataIO(samples, **GZIP), "description": description, **clock}


def _note_uncovered_spikes(session: Session, signal: Signal) -> None:
    (start, _), (last_start, count) = signal.segments[0], signal.segments[-1]
    stop = last_start + count / signal.rate
    ends = [unit.times[[0, -1]] for unit in session.units if len(unit.times)]
    if ends and (np.min(ends) < start - _SLACK or np.max(ends) > stop + _SLACK):
        session.notices.append(
            f"The LFP runs from {start:.1f} to {stop:.1f} s, but the spikes from "
            f"{np.min(ends):.1f} to {np.max(ends):.1f} s. Check that they belong together."
        )


def sample_times(signal: Signal, first: int, last: int) -> Floats:
    """The times of samples [first, last), with the gaps between segments kept."""
    starts, counts = map(np.array, zip(*signal.segments, strict=True))
    firsts = np.cumsum(counts) - counts
    samples = np.arange(first, last)
    segment = np.searchsorted(firsts, samples, side="right") - 1
    return starts[segment] + (samples - firsts[segment]) / signal.rate
