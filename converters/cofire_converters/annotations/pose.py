"""The frames of DeepLabCut and SLEAP files, as one position."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from cofire_converters.annotations.keypoints import body_centre
from cofire_converters.errors import ConversionError, nearest, reading
from cofire_converters.session import Floats

_HDF5_ENDINGS = (".h5", ".hdf5", ".slp")
# The frame numbers, the names of the keypoints, and by frame and keypoint x, y and likelihood.
_Pose = tuple[np.ndarray, list[str], Floats]


def is_pose_file(path: Path) -> bool:
    with reading(path, "a table"), path.open("rb") as file:
        return is_hdf5(path) or bool(re.match(rb'\W*scorer"?,', file.read(20)))


def is_hdf5(path: Path) -> bool:
    return path.suffix.casefold() in _HDF5_ENDINGS


def read_pose(path: Path, individual: str | None, notices: list[str]) -> tuple[np.ndarray, Floats]:
    """The frame numbers, from 0, and x and y in pixels."""
    with reading(path, "a file of DeepLabCut or SLEAP"):
        frames, names, points = (_sleap if is_hdf5(path) else _deeplabcut)(path, individual)
        centre, _, sentence = body_centre(names, points[..., :2], points[..., 2])
    notices.append(f"{path.name}: {sentence}")
    return frames, centre


def _deeplabcut(path: Path, individual: str | None) -> _Pose:
    import pandas as pd

    labels = pd.read_csv(path, header=None, nrows=4, index_col=0, dtype=str, keep_default_na=False)
    parts, coords = labels.loc["bodyparts"].to_numpy(), labels.loc["coords"].to_numpy()
    mine = np.ones(len(parts), dtype=bool)
    if has_names := "individuals" in labels.index:
        owners = labels.loc["individuals"].to_numpy()
        # DeepLabCut files the landmarks of the scene under the name "single".
        animals = [name for name in dict.fromkeys(owners) if name != "single"] or ["single"]
        mine = owners == animals[_one_animal(path, animals, individual)]
    else:
        _one_animal(path, ["the only animal"], individual)
    rows = pd.read_csv(path, header=None, skiprows=3 + has_names, dtype=np.float64).to_numpy()
    frames = rows[:, 0]
    if not ((frames >= 0) & (frames == np.round(frames))).all():
        raise ValueError("its first column does not number the frames")
    names = list(dict.fromkeys(parts[mine]))
    points = np.full((len(rows), len(names), 3), np.nan)
    for column in np.flatnonzero(mine):
        axis = ("x", "y", "likelihood").index(coords[column])
        points[:, names.index(parts[column]), axis] = rows[:, 1 + column]
    return frames.astype(np.int64), names, points


def _sleap(path: Path, individual: str | None) -> _Pose:
    import h5py

    with h5py.File(path, "r") as file:
        is_project, is_analysis = "frames" in file, "tracks" in file
    if not (is_project or is_analysis):
        raise ConversionError(
            f"{path}: is no SLEAP file. DeepLabCut's .h5 holds pickles, which can run code and "
            "are never loaded. Give its .csv, which deeplabcut.analyze_videos_converth5_to_csv "
            "writes."
        )
    try:
        import sleap_io
    except ImportError:
        raise ConversionError(
            f"{path}: SLEAP files need an extra. Install it with: pip install 'cofire[pose]'"
        ) from None
    # The video that the file names is never opened.
    if is_project:
        labels = sleap_io.load_slp(str(path.absolute()), open_videos=False, lazy=True)
    else:
        labels = sleap_io.load_analysis_h5(str(path), sleap_io.Video("", open_backend=False))
    if len(labels.videos) != 1:
        raise ConversionError(f"{path}: holds {len(labels.videos)} videos. Export only one.")
    points = labels.numpy(return_confidence=True)
    if not points.size:
        raise ConversionError(f"{path}: holds no tracks. Run SLEAP's tracking on it first.")
    animals = [track.name for track in labels.tracks]
    if points.shape[1] != len(animals):  # never two in one frame, whatever their tracks
        animals = ["the only animal"]
    points = points[:, _one_animal(path, animals, individual)]
    return np.arange(len(points)), list(labels.skeletons[-1].node_names), points


def _one_animal(path: Path, animals: Sequence[str], individual: str | None) -> int:
    if individual is None and len(animals) > 1:
        raise ConversionError(
            f"{path}: tracks {len(animals)} animals ({', '.join(animals[:12])}). Name the "
            "recorded one with --individual."
        )
    if individual is not None and individual not in animals:
        hint = nearest(individual, animals) if len(animals) > 1 else "Leave out --individual."
        raise ConversionError(f"{path}: has no animal {individual!r}. {hint}")
    return 0 if individual is None else animals.index(individual)
