"""Put a device's signals on the clock of the spikes, or refuse them as being on another."""

from dataclasses import replace

import numpy as np

from cofire_converters.errors import ConversionError
from cofire_converters.formats.recorders.streams import Device, Stream
from cofire_converters.metadata import Metadata
from cofire_converters.session import Floats, SampleClock, Session
from cofire_converters.signals import join_blocks

_OUTSIDE = 1.0  # seconds by which spikes may lie outside a signal that lost its last block
_SAME_TIME = 0.002  # seconds
_NOMINAL = 1e-3  # the share by which a calibrated rate may differ from the nominal one
_SILENT_END = 2.0  # seconds without a spike at an end of the signal that mean nothing
_SILENT_INTERVALS = 10  # or so many mean intervals between spikes, if that is longer
_SILENT_SHARE = 0.2  # of a signal that the user named, which may have no spikes


def aligned(
    session: Session, device: Device, metadata: Metadata, *, named: bool, namesake: bool = False
) -> tuple[Device, list[str]]:
    """The device on the spikes' clock, and what to tell of that.

    If nobody has `named` it, neither the user nor the sorter, it must end when the spikes do.
    A `namesake` of the spikes' file need only hold most of them: the builder tells of the rest.
    """
    spikes = np.concatenate([np.empty(0), *(unit.times for unit in session.units)])
    clock, start = session.sample_clock, metadata.get("lfp_start")
    notices: list[str] = []

    def refuse(cause: str) -> ConversionError:
        return ConversionError(
            f"{device.path}: is on another clock than the spikes: {cause}. Give the recording that "
            "was sorted. If this is it, set lfp_start in the metadata file to the time of its "
            "first sample on the spikes' clock, in seconds."
        )

    if not device.main.n_samples:
        raise ConversionError(f"{device.path}: holds no samples. Give another recording.")
    if clock and clock.obstacle and start is None:
        raise refuse(clock.obstacle)
    scale = _rate_scale(device, clock)
    if scale is None and start is None and clock:
        raise refuse(
            f"it was sampled at {device.sorted_rate:.10g} Hz, and they at {clock.rate:.10g} Hz"
        )
    if scale not in (None, 1) and clock:
        notices.append(
            f"The spikes count {clock.rate:.10g} samples a second and {device.path.name} "
            f"{device.sorted_rate:.10g}; its rate was scaled so that the two do not drift apart."
        )
    if start is not None or clock:
        placed = _from(
            device, clock.start if clock and start is None else start, scale or 1, bool(clock)
        )
    else:
        placed = _without_sample_clock(device, spikes)
    first, last = _span(placed.main)
    if len(device.main.segments) > len(placed.main.segments):
        named = False  # the sorter may have had only some of them
        notices.append(
            f"The {len(device.main.segments)} recordings of {device.path.name} lie end to end."
        )
    if not len(spikes):
        return placed, notices
    spans = (
        f"it runs from {first:.1f} to {last:.1f} s, and they from {spikes.min():.1f} to "
        f"{spikes.max():.1f} s"
    )
    outside = _share_outside(placed.main, spikes, _OUTSIDE)
    if outside == 1:
        raise refuse(spans)
    if start is not None or (namesake and outside < 0.5):
        return placed, notices
    if clock and clock.duration is not None:
        if abs(clock.duration - (last - first)) > _OUTSIDE:
            raise refuse(
                f"it lasts {last - first:.1f} s, and what was sorted {clock.duration:.1f} s"
            )
        return placed, notices
    silent = max(spikes.min() - first, last - spikes.max())
    chance = max(_SILENT_END, _SILENT_INTERVALS * np.ptp(spikes) / max(len(spikes) - 1, 1))
    if outside or silent > max(chance, named * _SILENT_SHARE * (last - first)):
        raise refuse(spans)
    if silent > chance:
        notices.append(f"Check that {device.path.name} belongs to the spikes: {spans}.")
    if not (clock and device.sorted_rate):
        notices.append(
            f"{device.path.name} is taken to start at {first:.3f} s on the spikes' clock; only "
            "its length could be checked. If it does not, set lfp_start in the metadata file."
        )
    return placed, notices


def _rate_scale(device: Device, clock: SampleClock | None) -> float | None:
    """The factor that gives the device's samples the times that the spikes give them.

    A sorter that was told the nominal rate counted the same samples. One that was told another
    calibrated rate counted those of another probe.
    """
    if clock is None or device.sorted_rate is None:
        return 1
    scale = clock.rate / device.sorted_rate
    if abs(scale - 1) * device.main.n_samples / device.main.rate < _SAME_TIME / 20:
        return 1
    decimals = len(repr(float(clock.rate)).partition(".")[2].rstrip("0"))
    is_rounded = abs(clock.rate - device.sorted_rate) <= 10.0**-decimals or clock.rate % 50 == 0
    return scale if abs(scale - 1) < _NOMINAL and (is_rounded or clock.synchronised) else None


def _from(device: Device, start: float, scale: float, end_to_end: bool) -> Device:
    """The device with its first sample at `start`. A sorter counts on through its gaps."""
    streams = []
    for stream in device.streams:
        segments = [(start, stream.n_samples)]
        if not end_to_end and stream.n_samples:
            starts, counts = map(np.array, zip(*stream.segments, strict=True))
            starts = starts - device.main.segments[0][0] + start
            segments = join_blocks(device.path, starts, counts, stream.rate)
        streams.append(replace(stream, rate=stream.rate * scale, segments=segments))
    return replace(device, streams=streams)


def _without_sample_clock(device: Device, spikes: Floats) -> Device:
    """Times in seconds may be the recorder's own, or count from its first sample."""
    counted = _from(device, 0.0, 1, end_to_end=True)
    starts = [start for start, _ in device.main.segments]
    if starts != sorted(set(starts)):  # its clock was restarted
        return counted
    stamped = _from(device, starts[0], 1, end_to_end=False)
    if not len(spikes) or np.allclose(_span(stamped.main), _span(counted.main), 0, _SAME_TIME):
        return stamped
    shares = [_share_outside(option.main, spikes, _SAME_TIME) for option in (stamped, counted)]
    if shares[0] == shares[1] == 0:
        raise ConversionError(
            f"{device.path}: the spikes fit both its own clock, which starts at {starts[0]:.6f} s, "
            f"and one that starts at 0. Set `lfp_start: {starts[0]:.6f}` or `lfp_start: 0` in the "
            "metadata file."
        )
    return stamped if shares[0] < shares[1] else counted


def _span(stream: Stream) -> tuple[float, float]:
    (first, _), (last, count) = stream.segments[0], stream.segments[-1]
    return first, last + count / stream.rate


def _share_outside(stream: Stream, spikes: Floats, slack: float) -> float:
    inside = np.zeros(len(spikes), bool)
    for start, count in stream.segments:
        inside |= (spikes >= start - slack) & (spikes <= start + count / stream.rate + slack)
    return float(1 - inside.mean())
