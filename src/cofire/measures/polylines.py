"""Tracked position against lines: the geometry that mazes and routes share."""

import numpy as np

from cofire.runtime.arrays import FloatArray


def onto_segments(offsets: FloatArray, segments: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The share of a segment up to the point nearest to each offset from its start, and the gap.

    Coordinates are on the last axis, and the other axes broadcast.
    """
    share = (offsets * segments).sum(axis=-1) / np.maximum((segments**2).sum(axis=-1), 1e-24)
    share = share.clip(0, 1)
    return share, np.linalg.norm(offsets - share[..., None] * segments, axis=-1)


def arc_lengths(line: FloatArray) -> FloatArray:
    """The distance along the line to each of its corners."""
    return np.append(0, np.cumsum(np.linalg.norm(np.diff(line, axis=0), axis=1)))


def points_along(line: FloatArray, distances: FloatArray) -> FloatArray:
    lengths = arc_lengths(line)
    return np.column_stack([np.interp(distances, lengths, axis) for axis in line.T])


def project(points: FloatArray, line: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each point's distance along the line, and from it."""
    shares, gaps = onto_segments(points[:, None] - line[:-1], np.diff(line, axis=0))
    rows, nearest, lengths = np.arange(len(points)), gaps.argmin(axis=1), arc_lengths(line)
    return lengths[nearest] + shares[rows, nearest] * np.diff(lengths)[nearest], gaps[rows, nearest]
