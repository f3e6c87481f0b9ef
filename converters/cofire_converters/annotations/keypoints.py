"""One position from the points of the body that a pose tracker follows."""

import re
from collections.abc import Sequence

import numpy as np

from cofire_converters.session import Floats

LEAST_LIKELIHOOD = 0.6  # DeepLabCut's own default
_LEAST_SEEN = 0.5  # of the frames of the best tracked point; a rarer one only adds noise
_TRUNK = re.compile(
    r"nose|snout|head|neck|nape|(?<![a-z])ears?(?![a-z])|(left|right|^[lr])ear|(?<![a-z])led"
    r"|implant|body|back|spine|thorax|torso|trunk|cent(er|re|roid)|shoulder|hip|tail.?base"
)
_LIMB_OR_SCENE = re.compile(r"paw|foot|leg|limb|corner|arena|maze|wall|box|object|port|cue|ground")


def body_centre(
    names: Sequence[str], points: Floats, likelihoods: Floats
) -> tuple[Floats, list[int], str]:
    """The median of the confident points of head and trunk, which those are, and a sentence.

    `points` are frames by keypoints by x and y. A likelihood of NaN is unstated, and so no doubt.
    """
    seen = np.isfinite(points).all(axis=2) & ~(likelihoods < LEAST_LIKELIHOOD)
    counts = seen.sum(axis=0)
    spoken = [re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold() for name in names]
    central = np.array([not _LIMB_OR_SCENE.search(name) for name in spoken])
    trunk = central & [bool(_TRUNK.search(name)) for name in spoken]
    chosen = next((some for some in (trunk, central) if counts[some].any()), counts >= 0)
    used = np.flatnonzero(chosen & (counts >= _LEAST_SEEN * counts[chosen].max())).tolist()
    centre = _steady_median(points[:, used].astype(np.float64), seen[:, used])
    sentence = (
        f"the position is the median of {', '.join(names[at] for at in used)}, without points of "
        f"a likelihood under {LEAST_LIKELIHOOD}; {np.isnan(centre[:, 0]).mean():.1%} of the "
        "frames have none."
    )
    return centre, used, sentence


def _steady_median(points: Floats, seen: np.ndarray) -> Floats:
    """A point that drops out would shift the median, and a still animal would seem to move."""
    centre = np.full((len(points), 2), np.nan)
    whole = np.flatnonzero(seen.all(axis=1))
    partial = np.flatnonzero(seen.any(axis=1) & ~seen.all(axis=1))
    centre[whole] = np.median(points[whole], axis=1)
    rest = np.where(seen[partial, :, None], points[partial], np.nan)
    for point, axis in np.ndindex(points.shape[1:]) if len(whole) else ():
        offsets = points[whole, point, axis] - centre[whole, axis]
        rest[:, point, axis] -= np.interp(partial, whole, offsets)
    if len(partial):
        centre[partial] = np.nanmedian(rest, axis=1)
    return centre
