"""Find the animal's position among a file's series: per LED, per epoch, or with x and y apart."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import cached_property

import numpy as np

from cofire.nwb.files.nodes import Node, series_times, text
from cofire.nwb.read.timed import listed, words
from cofire.runtime import shell
from cofire.runtime.arrays import BoolArray, FloatArray
from cofire.runtime.errors import InputError, suggest
from cofire.spikes.timecourse import TimeCourse
from ndx_cofire import names

LINEAR_SERIES = "linear_position"

_NOT_POSITION = re.compile("eye|pupil|gaze|compass|direction|angle|orientation|heading")
_OTHER_QUANTITY = re.compile(
    r"\b(err(or)?|speed|vel(ocity)?|accel\w*|likelihood|confidence|quality|residual|std|variance"
    r"|uncertainty|decoded|reward|target|goal|object|stim\w*)s?\b"
)
_TRACKED = re.compile(r"\b(pos|position|location|coord\w*|track(ing|ed)?|led|xy)s?\b")
_ALONG = re.compile(r"lin|linear|lineari[sz](ed|ation)|lin(ear)?pos\w*|along|d")
_PLAIN = re.compile(
    r"pos|positions?|location|spatial?|l|time|series|data|animal|subject|rat|mouse|track|maze|the"
    r"|on|vr|virtual|corridor|belt|treadmill|norm(ali[sz]ed)?|raw|smoothed|epoch|run|c?m|\d+"
)
_MARKER = re.compile(
    r"\b((led|sensor|marker|diode) \d+|red|green|blue|front|back|rear|big|small)\b"
)
_LONGEST_SEAM = 1.0  # seconds by which the series of successive epochs may overlap
_LEAST_AGREEMENT = 0.9  # the correlation of two series that follow the same animal
_MOST_COORDINATES = 3
_KEYPOINT = "PoseEstimationSeries"  # of ndx-pose


@dataclass(frozen=True, eq=False)
class _Track:
    """One series, one of x with one of y, or the keypoints of a pose."""

    nodes: tuple[Node, ...]
    course: TimeCourse
    notes: tuple[str, ...]

    @property
    def path(self) -> str:
        return ", ".join(node.path for node in self.nodes)

    @property
    def unit(self) -> str:
        return text(self.nodes[0].dataset_attribute("data", "unit", ""))

    @property
    def marker(self) -> str:
        if self.nodes[0].type == _KEYPOINT:
            return ""
        return " ".join(match[0] for match in _MARKER.findall(_spoken(self.nodes[0].name)))

    @cached_property
    def points(self) -> tuple[FloatArray, FloatArray]:
        """The times and coordinates of the samples in which the animal was tracked."""
        values = self.course.values.reshape(len(self.course), -1)
        tracked = np.isfinite(values).all(axis=1)
        return self.course.times[tracked], values[tracked]

    @cached_property
    def n_moves(self) -> int:
        """A lost LED is often stored as a constant, so only changes count as tracking."""
        return int(np.diff(self.points[1], axis=0).any(axis=1).sum())

    def overlaps(self, other: "_Track") -> bool:
        mine, theirs = self.points[0], other.points[0]
        shared = min(mine[-1], theirs[-1]) - max(mine[0], theirs[0])
        return bool(shared >= min(_LONGEST_SEAM, np.ptp(mine) / 2, np.ptp(theirs) / 2))

    def agrees_with(self, other: "_Track") -> bool:
        """Whether both follow the same animal, by their names or by their paths."""
        if (self.marker and other.marker and self.marker != other.marker) or not self.n_moves:
            return True
        (times, mine), (their_times, theirs) = self.points, other.points
        shared = (times >= their_times[0]) & (times <= their_times[-1])
        if shared.sum() < 2:
            return False
        theirs = np.column_stack([np.interp(times[shared], their_times, axis) for axis in theirs.T])
        a, b = (points - points.mean(axis=0) for points in (mine[shared], theirs))
        return bool((a * b).sum() > _LEAST_AGREEMENT * np.sqrt((a * a).sum() * (b * b).sum()))


def read_position(
    nodes: Sequence[Node], notes: list[str], *, linear: bool, name: str | None = None
) -> tuple[TimeCourse | None, str]:
    """x and y, or the position along the track, and the paths of the series that gave it.

    `name` lists series or their containers, with commas between them; ``*`` stands for any text.
    """
    flag = "--linear-position" if linear else "--position"
    series = [node for node in nodes if not node.columns and _width(node)]
    if name is not None:
        tracks = _tracks(_named(series, name, flag, linear), linear, notes)
        if not tracks:
            raise InputError(f"{flag} {name}: holds no timed position. Name another series.")
        course, paths = _joined(tracks, flag, notes, required=True)
        return course, ", ".join(paths)
    groups = _along_track(series, notes) if linear else _in_plane(series)
    for tier in _tiers(series, groups, linear):
        if tracks := _tracks(tier, linear, notes):
            course, paths = _joined(tracks, flag, notes, required=False)
            unused = [group[0].path for group in groups if group[0].path not in paths]
            if course is not None and unused:
                notes.append(
                    f"The {'linear ' * linear}position is taken from {listed(paths, 3)}"
                    f", and not from {listed(unused, 3)}. To change that, name series with {flag}."
                )
            return course, ", ".join(paths)
    return None, ""


def _tiers(
    series: Sequence[Node], groups: list[tuple[Node, ...]], linear: bool
) -> list[list[tuple[Node, ...]]]:
    """The candidates, from the most to the least preferred."""
    usual_name = LINEAR_SERIES if linear else names.POSITION_SERIES
    return [
        [(node,) for node in series if is_imported(node) and node.name == usual_name],
        [group for group in groups if group[0].name == usual_name],
        [group for group in groups if not group[0].path.startswith("acquisition/")],
        groups,
        [] if linear else _poses(series),
    ]


def is_imported(node: Node) -> bool:
    is_named = node.name in (names.POSITION_SERIES, LINEAR_SERIES)
    return is_named and text(node.attribute("description", "")).startswith(names.IMPORTED_MARK)


def series_name(course: TimeCourse) -> str:
    """The name of a position in a file, which is also its field in a `Recording`."""
    return LINEAR_SERIES if course.values.ndim == 1 else names.POSITION_SERIES


def _poses(series: Sequence[Node]) -> list[tuple[Node, ...]]:
    """The keypoints of each PoseEstimation."""
    poses: dict[str, list[Node]] = {}
    for node in series:
        if node.type == _KEYPOINT and _width(node) > 1:
            poses.setdefault(node.path.rpartition("/")[0], []).append(node)
    return [tuple(keypoints) for keypoints in poses.values()]


def _pose_track(keypoints: Sequence[Node], notes: list[str]) -> _Track | None:
    from cofire_converters.annotations.keypoints import body_centre

    place = keypoints[0].path.rpartition("/")[0]
    courses = {node: course for node in keypoints if (course := _course(node, False, notes))}
    if not courses:
        return None
    first = next(iter(courses.values()))
    if not all(np.array_equal(course.times, first.times) for course in courses.values()):
        notes.append(f"Ignored {place}: its keypoints differ in their times. Name one of them.")
        return None
    nodes = list(courses)
    points = np.stack([course.values for course in courses.values()], axis=1)
    likelihoods = np.column_stack([_confidence(node, len(first)) for node in nodes])
    centre, used, sentence = body_centre([node.name for node in nodes], points, likelihoods)
    if np.isnan(centre).all():
        notes.append(f"Ignored {place}: the animal is tracked in none of its samples.")
        return None
    course = replace(first, values=centre)
    return _Track(tuple(nodes[at] for at in used), course, (f"{place}: {sentence}",))


def _confidence(node: Node, n_timed: int) -> FloatArray:
    """In the order of the keypoint's course, and NaN if it is not stated."""
    stated = np.empty(0) if node.dataset("confidence") is None else node.numbers("confidence")
    clock = series_times(node)
    if clock is None or stated.shape != clock[0].shape:
        return np.full(n_timed, np.nan)
    return stated[_in_order(clock[0])]


def _in_order(times: FloatArray) -> np.ndarray:
    order = np.flatnonzero(np.isfinite(times))
    return order[np.argsort(times[order], kind="stable")]


def _spoken(name: str) -> str:
    return " ".join(words(name))


def _shape(node: Node) -> tuple[int, ...]:
    data = node.dataset("data")
    if data is None or not hasattr(data, "__len__"):
        return ()
    shape = getattr(data, "shape", None)
    return np.shape(data) if shape is None else tuple(shape)


def _is_transposed(node: Node) -> bool:
    shape = _shape(node)
    if len(shape) != 2 or not shape[0] <= _MOST_COORDINATES < shape[1]:
        return False
    times = node.dataset("timestamps")
    return times is None or len(times) == shape[1]


def _width(node: Node) -> int:
    """The number of values in a sample; 0 for what cannot be a position."""
    shape = _shape(node)
    if len(shape) not in (1, 2) or 0 in shape:
        return 0
    return 1 if len(shape) == 1 else shape[0 if _is_transposed(node) else 1]


def _may_be_position(node: Node) -> bool:
    """Whether neither the series nor its container is named as something else."""
    near = _spoken("/".join(node.path.split("/")[-2:]))
    return not (
        _NOT_POSITION.search(node.path.casefold())
        or _OTHER_QUANTITY.search(_spoken(node.name))
        or (_OTHER_QUANTITY.search(near) and not _TRACKED.search(_spoken(node.name)))
    )


def _in_plane(series: Sequence[Node]) -> list[tuple[Node, ...]]:
    possible = [node for node in series if _may_be_position(node)]
    spatial = [node for node in possible if node.type == "SpatialSeries"]
    plain = [
        node
        for node in possible
        if node.type == "TimeSeries" and _width(node) <= 2 and _TRACKED.search(_spoken(node.path))
    ]
    return _planar(spatial) or _planar(plain)


def _planar(series: Sequence[Node]) -> list[tuple[Node, ...]]:
    """The series of two or more columns, and the pairs whose paths differ as x and y do."""
    single = {_axes_apart(node.path): node for node in series if _width(node) == 1}
    pairs = [
        (node, single[partner])
        for key, node in single.items()
        if "x" in key and (partner := tuple("y" if w == "x" else w for w in key)) in single
    ]
    return [*((node,) for node in series if _width(node) > 1), *pairs]


def _axes_apart(path: str) -> tuple[str, ...]:
    """The words of a path, with the axis of ``xpos`` or ``posx`` as a word of its own."""
    spoken = re.sub(r"\b([xy])(?=pos|loc|coord)", r"\1 ", _spoken(path))
    return tuple(re.sub(r"(pos|position|loc|coord|led)([xy])\b", r"\1 \2", spoken).split())


def _along_track(series: Sequence[Node], notes: list[str]) -> list[tuple[Node, ...]]:
    single = [node for node in series if _width(node) == 1 and _may_be_position(node)]
    linear = [node for node in single if _says_along_track(node)]
    axes = [node for pair in _planar(single) for node in pair]
    doubtful = [node.path for node in single if node.type == "SpatialSeries" and node not in axes]
    if doubtful and not linear:
        notes.append(
            f"Not used, as the name does not say what the one column holds: {listed(doubtful, 3)}. "
            "If it is the position along the track, name it with --linear-position."
        )
    return [(node,) for node in linear]


def _says_along_track(node: Node) -> bool:
    """The last word that tells anything must say so: ``linear_maze_lap`` does not."""
    telling = [word for word in words(node.name) if not _PLAIN.fullmatch(word)]
    if node.type != "SpatialSeries" and not re.search("pos|lineari", node.path.casefold()):
        return False
    if telling:
        return bool(_ALONG.fullmatch(telling[-1]))
    return node.type == "SpatialSeries" or "linear" in node.path.casefold()


def _matching(series: Sequence[Node], name: str, flag: str) -> list[Node]:
    chosen: list[Node] = []
    for part in (part.strip().strip("/") for part in name.split(",")):
        matches = (
            [node for node in series if part == node.path]
            or [node for node in series if fnmatchcase(f"/{node.path}", f"*/{part}")]
            or [node for node in series if fnmatchcase(f"/{node.path}", f"*/{part}/*")]
        )
        if not matches:
            valid = [node.path if "/" in part else node.name for node in series]
            raise InputError(f"{flag}: there is no series {part!r}. {suggest(part, valid[:40])}")
        if len(matches) > 1:
            matches = [node for node in matches if _may_be_position(node)] or matches
        chosen += [node for node in matches if node not in chosen]
    return chosen


def _named(series: Sequence[Node], name: str, flag: str, linear: bool) -> list[tuple[Node, ...]]:
    chosen = _matching(series, name, flag)
    single = [node for node in chosen if _width(node) == 1]
    if linear and single:
        return [(node,) for node in single]
    if not linear and (poses := _poses(chosen)):
        return poses
    if not linear and (groups := _planar(chosen) or [tuple(single)] * (len(single) == 2)):
        return groups
    wanted = "one column" if linear else "x and y, in one series or in two"
    other = "--position" if linear else "--linear-position"
    raise InputError(f"{flag} {name}: it needs {wanted}. Name other series, or give {other}.")


def _tracks(groups: Sequence[tuple[Node, ...]], linear: bool, notes: list[str]) -> list[_Track]:
    tracks: list[_Track] = []
    for group in groups:
        if group[0].type == _KEYPOINT and not linear:
            tracks += filter(None, [_pose_track(group, notes)])
            continue
        remarks: list[str] = []
        courses = [course for node in group if (course := _course(node, linear, remarks))]
        if len(courses) == len(group) == 2:
            x, y = courses
            if np.array_equal(x.times, y.times):
                courses = [replace(x, values=np.column_stack([x.values, y.values]))]
            else:
                remarks.append(f"Ignored {group[0].path} and {group[1].path}: their times differ.")
        if len(courses) == 1 and (linear or courses[0].values.shape[1] == 2):
            track = _Track(group, courses[0], tuple(remarks))
            if len(track.points[0]):
                tracks.append(track)
                continue
            remarks.append(f"Ignored {track.path}: the animal is tracked in none of its samples.")
        notes += remarks
    return tracks


def _course(node: Node, linear: bool, notes: list[str]) -> TimeCourse | None:
    values = node.array("data")
    if values.dtype.kind not in "fiu":
        notes.append(f"Ignored {node.path}: it does not hold numbers.")
        return None
    if _is_transposed(node):
        rows, columns = values.shape
        notes.append(
            f"{node.path} has {rows} rows of {columns} values, though NWB asks for time on the "
            f"first axis. It is transposed, to give {columns} samples."
        )
        values = values.T
    values = values.reshape(len(values), -1)[:, :2].astype(np.float64)
    if (clock := series_times(node, len(values))) is None:
        notes.append(f"Ignored {node.path}: it has neither times nor a rate.")
        return None
    times, period = clock
    if len(values) != len(times):
        notes.append(f"Ignored {node.path}: it has {len(values)} samples but {len(times)} times.")
        return None
    if (lost := lost_frames(values)).any():
        notes.append(f"{lost.sum()} samples of {node.path} are -1, and are taken as not tracked.")
        values[lost] = np.nan
    scale = float(node.dataset_attribute("data", "conversion", 1.0))
    offset = float(node.dataset_attribute("data", "offset", 0.0))
    if np.isfinite([scale, offset]).all() and scale:
        values = values * scale + offset
    else:
        notes.append(f"{node.path} has no valid conversion, so its values are used as stored.")
    order = _in_order(times)
    unit = text(node.dataset_attribute("data", "unit", "")).removesuffix("n.a.")
    return TimeCourse(times[order], values[order, 0] if linear else values[order], period, unit)


def lost_frames(values: FloatArray) -> BoolArray:
    """Trackers write -1 for a lost frame. That is a place only if the animal is seen around it."""
    marked = np.asarray((values == -1).all(axis=1))
    if not marked.any() or (values[~marked & np.isfinite(values).all(axis=1)] >= 0).all():
        return marked
    edges = np.flatnonzero(marked[1:] != marked[:-1])
    steps = np.nan_to_num(np.linalg.norm(np.diff(values, axis=0), axis=1))
    usual = steps[~(marked[1:] | marked[:-1])]
    return marked & bool(len(usual) and np.median(steps[edges]) > 3 * np.percentile(usual, 99))


def _joined(
    tracks: Sequence[_Track], flag: str, notes: list[str], *, required: bool
) -> tuple[TimeCourse | None, list[str]]:
    """Series of different times are joined. Of simultaneous ones, the best tracked is taken."""
    moves = {t.marker: sum(o.n_moves for o in tracks if o.marker == t.marker) for t in tracks}
    kept: list[_Track] = []
    for track in sorted(tracks, key=lambda t: (-moves[t.marker], t.marker, -t.n_moves)):
        rivals = [other for other in kept if track.overlaps(other)]
        if not all(map(track.agrees_with, rivals)) or (
            kept and not rivals and track.unit != kept[0].unit
        ):
            choices = [f"{flag} {shell.quote(t.path.replace(', ', ','))}" for t in tracks]
            problem = (
                f"Several series could be the {flag[2:].replace('-', ' ')}, so none was chosen: "
                f"they differ in their {'course' if rivals else 'unit'}. Give "
                + " or ".join(choices[:12])
            )
            if required:
                raise InputError(problem)
            notes.append(problem)
            return None, []
        if not rivals:
            kept.append(track)
    kept.sort(key=lambda track: track.points[0][0])
    notes += [note for track in kept for note in track.notes]
    paths = [node.path for track in kept for node in track.nodes]
    if len(kept) == 1:
        return kept[0].course, paths
    times, values, end = [], [], -np.inf
    for track in kept:
        course, tracked = track.course, track.points[0]
        fresh = (course.times > end) & (course.times >= tracked[0]) & (course.times <= tracked[-1])
        times.append(course.times[fresh])
        values.append(course.values[fresh])
        end = max(end, tracked[-1])
    return TimeCourse(np.concatenate(times), np.concatenate(values), unit=kept[0].unit), paths
