"""Put a device's signals on the clock of the spikes, or refuse them as being on another."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from cofire_converters.errors import ConversionError
from cofire_converters.formats.recorders.pieces import SAME_TIME, TimeMap, filled
from cofire_converters.formats.recorders.sorted_files import (
    UnplacedError,
    counting_rate,
    likely_maps,
    listed_maps,
)
from cofire_converters.formats.recorders.streams import Device, Stream, placed
from cofire_converters.metadata import Metadata
from cofire_converters.session import Floats, SampleClock, Session

_OUTSIDE = 1.0  # seconds by which spikes may lie outside a signal that lost its last block
_SILENT_END = 2.0  # seconds without a spike at an end of the signal that mean nothing
_SILENT_INTERVALS = 10  # or so many mean intervals between spikes, if that is longer
_SILENT_SHARE = 0.2  # of a signal that the user named, which may have no spikes
_LIST_THEM = "list the files that were sorted, in their order, as sorted_files in the metadata file"


def aligned(
    session: Session,
    device: Device,
    metadata: Metadata,
    others: Sequence[Device] = (),
    *,
    named: bool,
    namesake: bool = False,
) -> tuple[Device, list[str]]:
    """The device on the spikes' clock, and what to tell of that. `others` may have been sorted.

    If nobody has `named` it, neither the user nor the sorter, it must end when the spikes do.
    A `namesake` of the spikes' file need only hold most of them: the builder tells of the rest.
    """
    if not device.main.n_samples:
        raise ConversionError(f"{device.path}: holds no samples. Give another recording.")
    spikes = np.concatenate([np.empty(0), *(unit.times for unit in session.units)])
    clock, start = session.sample_clock, metadata.get("lfp_start")
    devices, notices = [device, *others], list[str]()
    try:
        if start is not None:
            time_map = _from_start(devices, clock, start)
        elif clock:
            time_map = _sorters_map(devices, clock, spikes, notices)
        else:
            time_map = _map_of_seconds(device, spikes)
        moved = replace(device, streams=[placed(stream, time_map) for stream in device.streams])
        if not moved.streams[device.streams.index(device.main)].n_samples:
            raise UnplacedError("the files do not place any of it in what was sorted")
        span = _span(time_map)
        if len(spikes) and (outside := _share_outside(moved.main, spikes, _OUTSIDE)) == 1:
            raise UnplacedError(_spans(_ends(moved.main), spikes))
        if len(spikes) and start is None and not (namesake and outside < 0.5):
            # Where nothing says how its parts were joined, the sorter may have had only some.
            sure = named and (len(device.main.pieces) == 1 or not notices)
            notices += _check_length(device, clock, span, spikes, sure)
    except UnplacedError as error:
        raise ConversionError(
            f"{device.path}: is on another clock than the spikes: {error}. Give the recording that "
            "was sorted. If this is it, set lfp_start in the metadata file to the time of its "
            "first sample on the spikes' clock, in seconds."
        ) from None
    return moved, notices + _changes(device, moved.main, time_map)


def _from_start(devices: list[Device], clock: SampleClock | None, start: float) -> TimeMap:
    """The user's word for the first sample. A sorter counts on through gaps, and seconds do not."""
    stream, scale = devices[0].main, 1.0
    if clock and not clock.obstacle:
        with suppress(UnplacedError):
            scale = counting_rate(devices[0], clock, named=False) / devices[0].sortable[0].rate
        with suppress(UnplacedError):
            scale = next((each.scale for each in listed_maps(clock, devices)), scale)
    return TimeMap(stream.pieces if clock else filled(stream.pieces), stream.rate * scale, start)


def _sorters_map(
    devices: list[Device], clock: SampleClock, spikes: Floats, notices: list[str]
) -> TimeMap:
    device = devices[0]
    if obstacle := clock.obstacle or device.obstacle:
        raise UnplacedError(obstacle)
    listed = listed_maps(clock, devices)
    if clock.vouched and not listed:
        raise UnplacedError("sorted_files names none of its files")
    maps = listed[:1] if clock.vouched else listed or likely_maps(clock, devices)
    if not _agree(device.main, maps):
        maps = _ending_with_the_sorting(maps, clock, spikes)
        if not maps or not _agree(device.main, maps):
            raise ConversionError(
                f"{device.path}: the sorting does not say which probe's files it counted, in which "
                "order, or whether gaps were filled, and that moves the LFP by over "
                f"{SAME_TIME * 1000:g} ms. To decide it, {_LIST_THEM}. A name with _tcat stands "
                "for the files with their gaps filled."
            )
    if len(listed) != 1 and not clock.vouched and len({p.file for p in maps[0].pieces}) > 1:
        recorded = sum(piece.n_samples for piece in device.sortable)
        has_fill = sum(piece.n_samples for piece in maps[0].pieces) > recorded
        notices.append(
            f"The recordings of {device.path.name} are taken to lie "
            f"{'with their gaps filled' if has_fill else 'end to end'}, which fits the length of "
            f"the sorting. If they do not, {_LIST_THEM}."
        )
    return maps[0]


def _ending_with_the_sorting(
    maps: list[TimeMap], clock: SampleClock, spikes: Floats
) -> list[TimeMap]:
    """Each way to join the files has its own length, which the sorting may show."""
    end = clock.start + clock.duration if clock.duration else spikes.max(initial=0)
    slack = SAME_TIME + (0 if clock.duration else _by_chance(spikes))
    rests = [_span(each)[1] - end for each in maps]
    if not clock.duration and min(rests) > slack:  # a silent end, and no gap that was half filled
        slack = _SILENT_END
    return [each for each, rest in zip(maps, rests, strict=True) if -SAME_TIME <= rest <= slack]


def _map_of_seconds(device: Device, spikes: Floats) -> TimeMap:
    """Times in seconds may be the recorder's own, or count from its first sample."""
    stream = device.main
    maps = [TimeMap(stream.pieces, stream.rate)]
    if len({piece.acquisition for piece in stream.pieces}) == 1:  # its clock was not restarted
        whole = filled(stream.pieces)
        maps = [*(TimeMap(whole, stream.rate, at) for at in (whole[0].start, 0.0)), *maps]
    if not len(spikes) or _agree(stream, maps):
        return maps[0]
    shares = [_share_outside(placed(stream, each), spikes, 2 * SAME_TIME) for each in maps]
    best = [each for each, share in zip(maps, shares, strict=True) if share == min(shares)]
    if min(shares) == 0 and not _agree(stream, best):
        start = maps[0].start
        raise ConversionError(
            f"{device.path}: the spikes fit both its own clock, which starts at {start:.6f} s, "
            f"and one that starts at 0. Set `lfp_start: {start:.6f}` or `lfp_start: 0` in the "
            f"metadata file. If their times count on through its gaps, {_LIST_THEM}."
        )
    return best[0]


def _agree(stream: Stream, maps: Sequence[TimeMap]) -> bool:
    """Whether all the maps give the stream's samples the same times, tried where any breaks."""
    tables = [np.array(each.runs(stream.pieces), float).reshape(-1, 3) for each in maps]
    if len(maps) == 1 or not all(map(len, tables)):
        return len(maps) == 1
    _, firsts, counts = np.concatenate(tables).T
    inset = np.minimum(SAME_TIME * stream.rate, counts // 2)  # a break may move by as much
    rows = np.concatenate([firsts + inset, firsts + counts - 1 - inset])
    times = []
    for each, table in zip(maps, tables, strict=True):
        table = table[np.argsort(table[:, 1])]
        time, first, _ = table[np.maximum(np.searchsorted(table[:, 1], rows, "right") - 1, 0)].T
        times.append(time + (rows - first) / (stream.rate * each.scale))
    return bool(np.ptp(times, axis=0).max() <= SAME_TIME)


def _check_length(
    device: Device, clock: SampleClock | None, span: tuple[float, float], spikes: Floats, sure: bool
) -> list[str]:
    """Refuse a recording that does not last as long as the sorting."""
    first, last = span
    if clock and clock.duration is not None:
        if abs(clock.duration - (last - first)) > _OUTSIDE:
            raise UnplacedError(
                f"it lasts {last - first:.1f} s, and what was sorted {clock.duration:.1f} s"
            )
        return []
    silent = spikes.min() - first, last - spikes.max()
    chance = max(_SILENT_END, _by_chance(spikes))
    if min(silent) < -_OUTSIDE or max(silent) > max(chance, sure * _SILENT_SHARE * (last - first)):
        raise UnplacedError(_spans(span, spikes))
    notices = []
    if max(silent) > chance:
        notices.append(
            f"Check that {device.path.name} belongs to the spikes: {_spans(span, spikes)}."
        )
    if not (clock and (device.sorted_rate or device.decimated)):
        notices.append(
            f"{device.path.name} is taken to start at {first:.3f} s on the spikes' clock; only "
            "its length could be checked. If it does not, set lfp_start in the metadata file."
        )
    return notices


def _changes(device: Device, moved: Stream, time_map: TimeMap) -> list[str]:
    name, stream, notices = device.path.name, device.main, []
    if moved.rate != stream.rate:
        notices.append(
            f"The rate of {name} was scaled from {stream.rate:.10g} to {moved.rate:.10g} Hz, so "
            "that it does not drift from the spikes, whose sorter assumed another rate."
        )
    if (unseen := (stream.n_samples - moved.n_samples) / stream.rate) > 10 * SAME_TIME:
        notices.append(
            f"Left out {unseen:.3f} s of {name}, which the spikes' clock does not count."
        )
    sorted_file = time_map.pieces[0].file
    if sorted_file not in {piece.file for piece in (*device.sortable, *stream.pieces)}:
        notices.append(
            f"The spikes count the samples of {sorted_file.parent.name}/{sorted_file.name}. {name} "
            "was placed by the first samples and rates that the two state, not by sync pulses."
        )
    return notices


def _by_chance(spikes: Floats) -> float:
    """The longest silence that the spikes' rate explains."""
    return float(_SILENT_INTERVALS * np.ptp(spikes) / (len(spikes) - 1)) if len(spikes) > 1 else 0


def _span(time_map: TimeMap) -> tuple[float, float]:
    return time_map.start, time_map.start + time_map.duration


def _ends(stream: Stream) -> tuple[float, float]:
    return stream.pieces[0].start, stream.pieces[-1].stop


def _spans(span: tuple[float, float], spikes: Floats) -> str:
    return (
        f"it runs from {span[0]:.1f} to {span[1]:.1f} s, and they from {spikes.min():.1f} to "
        f"{spikes.max():.1f} s"
    )


def _share_outside(stream: Stream, spikes: Floats, slack: float) -> float:
    starts, stops = np.transpose([(piece.start, piece.stop) for piece in stream.pieces])
    latest = np.searchsorted(starts - slack, spikes, "right") - 1
    return float(np.mean((latest < 0) | (spikes > stops[latest] + slack)))
