"""The two real signals that have labels: a mouse's sleep stages, and another's ripples."""

from pathlib import Path

import numpy as np

import cofire

_CODES = {"wake": 1, "nrem": 2, "rem": 3}
_SCORING_EPOCH = 4.0  # seconds


def chen_scored(shared: Path) -> tuple[dict, dict[str, cofire.Intervals]]:
    """The `eeg` and the rectified `emg` at 200 Hz, and the lab's stages."""
    mouse = dict(np.load(shared / "data/lfp/chen-scored.npz"))
    epochs = _SCORING_EPOCH * (np.arange(len(mouse["stages"]))[:, None] + [0, 1])
    return mouse, {
        stage: cofire.Intervals(epochs[mouse["stages"] == code]).merged()
        for stage, code in _CODES.items()
    }


def liu_scores(shared: Path) -> tuple[float, float]:
    """Recall and precision at the defaults. Events that overlap are the same."""
    mouse = dict(np.load(shared / "data/lfp/liu-ripples.npz"))
    detected, (starts, stops) = cofire.detect_ripples(mouse["lfp"], 2000), mouse["ripples"].T
    same = (detected.start_time[:, None] < stops) & (detected.stop_time[:, None] > starts)
    return float(same.any(axis=0).mean()), float(same.any(axis=1).mean())
