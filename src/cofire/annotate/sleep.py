"""NREM, REM and wake from the slow rhythms of the LFP, muscle tone and movement."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cofire.annotate import tone
from cofire.annotate.band_power import WINDOW, Rhythms, in_windows, smooth, windowed_rhythms
from cofire.annotate.channels import sleep_channels
from cofire.annotate.examples import checked_examples
from cofire.annotate.features import Features
from cofire.annotate.movement import movement_threshold, speed_in_windows
from cofire.annotate.staging import Doubt, Limits, Staging, assign_stages
from cofire.annotate.states import ACTIVE, NREM, QUIET
from cofire.annotate.tone import Signal, as_signal
from cofire.annotate.trace import Trace
from cofire.results.base import Result
from cofire.results.fields import column, periods, series, stored_only, value
from cofire.results.recorded import measure
from cofire.runtime.arrays import FloatArray
from cofire.runtime.checks import require_between
from cofire.runtime.errors import InputError, InsufficientDataError
from cofire.spikes.intervals import Intervals, IntervalsLike
from cofire.spikes.timebase import Time, seconds
from cofire.spikes.timecourse import TimeCourse

TONE_TITLES = {
    tone.EMG: "EMG",
    tone.ACCELEROMETER: "accelerometer",
    tone.CORRELATION: "correlation of distant channels",
}
_DOUBTS = {
    Doubt.NOISE: "the spectrum never changes and has no theta, as in noise or a loose wire",
    Doubt.REST_OR_SLEEP: "they could be quiet wake as well as NREM; a few scored minutes, given "
    "as examples (--sleep-examples), would settle that",
}
_CERTAIN = 0.9  # a lower chance that NREM is sleep is worth a warning
_MOST_POWER_SPREAD = 2.0  # decades from the median; beyond is an artefact or a loose wire
_SHORTEST_SIGNAL = 30.0  # seconds
_MOST_SPECTRA = 1500


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SleepScoring(Result, kind="sleep_scoring"):
    """Bouts of sleep and wake. Time outside them is unscored."""

    stages: dict[str, Intervals] = periods("The bouts of nrem, rem and wake.", json=True)
    speed_threshold: float | None = value("The speed that counted as movement, in its own unit.")
    evidence: str = value("Why sleep was scored, or why not.", optional=True)
    start_time: FloatArray = column("bouts", "The bout's start.", "s", optional=True)
    stop_time: FloatArray = column("bouts", "Its end.", "s", optional=True)
    stage: np.ndarray = column("bouts", "Nrem, rem or wake.", optional=True)
    confidence: FloatArray = column(
        "bouts",
        "The model's probability of its stage, averaged over its 2 s windows; 1 where a person "
        "scored it. Results without `sleep_chance` hold the share of windows that show the stage.",
        optional=True,
    )
    artefacts: Intervals = periods("Strong slow waves that were not sleep's.", optional=True)
    features: dict[str, TimeCourse] = series(
        "Smoothed slow-wave power, theta over delta, tones and speed.", optional=True
    )
    thresholds: dict[str, TimeCourse] = series(
        "The level of each feature that lies halfway between sleep and wake.", optional=True
    )
    spectrogram: TimeCourse = series(
        "log10 of the power density in the theta channel, from 0 Hz in steps of 0.5 Hz.",
        optional=True,
    )
    examples: dict[str, Intervals] | None = periods(
        "The bouts that a person scored.", optional=True
    )
    sleep_chance: float = stored_only("The probability that the slowest state is NREM.")

    def summary(self) -> str:
        return ", ".join(
            f"{stage} {bouts.duration:.0f} s in {len(bouts)} bout{'s' * (len(bouts) != 1)}"
            for stage, bouts in self.stages.items()
        )


def confidence_at(scoring: SleepScoring, times: FloatArray) -> FloatArray:
    """The confidence of the bout that holds each time."""
    return scoring.confidence[np.searchsorted(scoring.start_time, times, side="right") - 1]


@measure
def score_sleep(
    lfp: Any,
    sampling_rate: Any = None,
    *,
    t_start: Time | None = None,
    times: Any = None,
    theta_lfp: Any = None,
    emg: Any = None,
    emg_rate: Any = None,
    accelerometer: Any = None,
    accelerometer_rate: Any = None,
    distant_channels: Any = None,
    speed: Any = None,
    speed_threshold: float | None = None,
    examples: Mapping[str, IntervalsLike] | None = None,
    theta_ratio: float = 1.25,
    slow_wave_contrast: float = 2.0,
    min_nrem: Time = 20.0,
    min_rem: Time = 20.0,
    seed: int = 0,
) -> SleepScoring:
    """Score NREM, REM and wake in a rodent's LFP or EEG.

    A hidden Markov model follows the animal through windows of 2 s. It sees the shape of the
    spectrum, muscle tone over its floor, and movement. It starts from what is usual in rodents, and
    adapts to the recording and to any `examples`. Tone comes from an EMG, an accelerometer, or the
    correlation of distant channels (Schomburg et al. 2014). Noise, and a state that could be quiet
    wake as well as NREM, stay unscored, and the result says why.

    Parameters
    ----------
    lfp : array-like or neo.AnalogSignal
        One channel, best of the cortex, or a column for each of several, of which the clearest
        are chosen. In any unit: an array, a Neo signal, or anything with a ``shape`` that can be
        sliced, such as an HDF5 dataset. It is read two minutes at a time. NaN is missing.
    sampling_rate : float or Quantity, optional
        In Hz. Needed unless `lfp` is a Neo signal or `times` is given.
    t_start : float or Quantity, optional
        The time of the first sample, in seconds (0 unless given).
    times : array-like, optional
        In place of those two, the time of each sample in seconds. There may be gaps.
    theta_lfp : array-like or Neo signal, optional
        One channel of the hippocampus, for theta. An array has the clock of `lfp`.
    emg : array-like, (array-like, array-like) or Neo signal, optional
        Muscle activity in any unit: an array with the clock of `lfp`, ``(times, values)``, or a
        Neo signal. One that is rectified or an amplitude already is recognised, and used as it is.
    emg_rate : float or Quantity, optional
        In Hz, for an array `emg` that starts with `lfp` and has a rate of its own.
    accelerometer : array-like, (array-like, array-like) or Neo signal, optional
        As `emg`, with a column for each axis.
    accelerometer_rate : float or Quantity, optional
        As `emg_rate`.
    distant_channels : array-like or Neo signal, optional
        Two or more channels from different shanks or tetrodes, at 500 Hz or more. Their
        correlation at 300-600 Hz measures muscle tone. By default, and without an `emg`, up to six
        channels of `lfp`.
    speed : (array-like, array-like) or Neo signal, optional
        Head speed in any unit, as ``(times, speeds)`` or a Neo signal. It may cover only part
        of the recording.
    speed_threshold : float, optional
        The speed above which the animal moves. By default the larger of three times the 10th
        percentile of all speeds, and a tenth of the 95th.
    examples : dict of intervals, optional
        Bouts of ``"nrem"``, ``"rem"`` or ``"wake"`` that a person scored, in seconds. They are kept
        exactly as given, and teach the model what those stages look like in this recording.
    theta_ratio : float, default 1.25
        The theta power (5-10 Hz), over delta power (1-4 Hz), that a bout of REM must exceed. Where
        tone or speed shows the animal still, twice the ratio of NREM is enough too.
    slow_wave_contrast : float, default 2.0
        The least factor by which the model expects the slow waves of NREM to exceed those of
        active wake and REM. The recording need not hold those states.
    min_nrem : float or Quantity, default 20.0
        Bouts of NREM shorter than this, in seconds, count as wake.
    min_rem : float or Quantity, default 20.0
        The same for REM.
    seed : int, default 0
        It is recorded, and changes nothing, since the scorer draws no random numbers.

    Returns
    -------
    SleepScoring
        The bouts of ``nrem``, ``rem`` and ``wake`` in seconds, the confidence of each, and the
        evidence for sleep. ``cofire.plot`` draws it with its features and thresholds.

    Examples
    --------
    >>> import cofire
    >>> import numpy as np
    >>> t = np.arange(30_000) / 100
    >>> noise = np.random.default_rng(0).normal(size=t.size)
    >>> slow_waves = 5 * np.sin(2 * np.pi * 2 * t) + np.sin(2 * np.pi * 13 * t)
    >>> lfp = noise + np.where(t < 100, 3 * np.sin(2 * np.pi * 8 * t), slow_waves)
    >>> cofire.score_sleep(lfp, 100).stages["nrem"]
    Intervals([[100.0, 300.0]])
    """
    min_nrem = seconds(min_nrem, "min_nrem")
    min_rem = seconds(min_rem, "min_rem")
    require_between(theta_ratio, "theta_ratio")
    require_between(slow_wave_contrast, "slow_wave_contrast", 1)
    require_between(min_nrem, "min_nrem")
    require_between(min_rem, "min_rem")
    if speed_threshold is not None:
        require_between(speed_threshold, "speed_threshold")
    signal = as_signal(lfp, "The LFP", sampling_rate, t_start, times)
    recorded = signal.clock.covered
    taught = checked_examples(examples, recorded)
    chosen = sleep_channels(signal, range(signal.n_channels))
    if distant_channels is None and emg is None and chosen.distant:
        distant_channels = signal.columns(chosen.distant)
    if theta_lfp is None and chosen.theta != chosen.slow_waves:
        theta_lfp = signal.trace(chosen.theta)
    sources = {
        name: (measure_tone, given)
        for name, measure_tone, given in (
            (tone.EMG, tone.emg_tone, _beside(signal, emg, "emg", emg_rate)),
            (
                tone.ACCELEROMETER,
                tone.acceleration,
                _beside(signal, accelerometer, "accelerometer", accelerometer_rate),
            ),
            (
                tone.CORRELATION,
                tone.correlation_tone,
                _beside(signal, distant_channels, "distant_channels"),
            ),
        )
        if given
    }
    warnings: list[str] = []
    bounds, rows = _live_rhythms(signal.trace(chosen.slow_waves))
    slow = Rhythms.of(rows)
    fast = Rhythms.of(
        _theta_rhythms(_beside(signal, theta_lfp, "theta_lfp"), bounds, rows, warnings)
    )
    tones = {name: measure_tone(given, bounds) for name, (measure_tone, given) in sources.items()}
    tones = _covering(tones, warnings) | {tone.MUSCLE: slow.muscle / 2}
    speeds = smooth(speed_in_windows(speed, bounds), bounds)
    moving, speed_threshold = _movement(speeds, speed_threshold)

    features = Features.of(bounds, slow, fast, tones, moving)
    middles, ratios = bounds.mean(axis=1), smooth(fast.theta_ratio, bounds)
    reach = 0.49 * WINDOW  # only whole windows teach, so that no example grows
    staging = assign_stages(
        features,
        ratios,
        {
            stage: bouts.contains(middles - reach) & bouts.contains(middles + reach)
            for stage, bouts in taught.items()
        },
        Limits(theta_ratio, slow_wave_contrast, min_nrem, min_rem),
    )
    by_person = Intervals([bout for bouts in taught.values() for bout in bouts])
    stages = {
        stage: (
            Intervals(bounds[flags]).merged() - by_person | taught.get(stage, Intervals())
        ).merged()
        for stage, flags in staging.stages.items()
    }
    finding = _finding(staging, features)
    warnings += _doubts(staging, features, tones, finding)
    scored = Intervals(bounds).merged()
    if (lost := recorded.duration - scored.duration) > 0.05 * scored.duration:
        warnings.append(f"{lost:.0f} s of missing, flat or extreme signal stay unscored.")
    shown = _shown(staging, features, tones, (10**ratios, theta_ratio))
    if speed_threshold is not None:
        shown["speed"] = speeds, speed_threshold

    def course(values: Any) -> TimeCourse:
        return TimeCourse(middles, values + np.zeros(len(bounds)), WINDOW)

    return SleepScoring(
        stages=stages,
        speed_threshold=speed_threshold,
        evidence=finding,
        **_bout_table(stages, middles, staging.probabilities, by_person),
        artefacts=Intervals(bounds[staging.artefacts]).merged(),
        features={name: course(values) for name, (values, _) in shown.items()},
        thresholds={name: course(level) for name, (_, level) in shown.items()},
        spectrogram=_pooled(fast.spectrum, bounds),
        examples=taught or None,
        sleep_chance=staging.sleep_chance,
        intervals={"recorded": recorded},
        warnings=tuple(warnings),
    )


def _beside(lfp: Signal, given: Any, name: str, rate: Any = None) -> Signal | None:
    if given is None and rate is not None:
        raise InputError(f"{name}_rate is given without {name}. Give both, or neither.")
    return None if given is None else as_signal(given, name, rate, like=lfp)


def _live_rhythms(trace: Trace) -> tuple[FloatArray, FloatArray]:
    bounds, rows = windowed_rhythms(trace)
    if len(bounds) * WINDOW >= _SHORTEST_SIGNAL:
        rhythms = Rhythms.of(rows)
        power = (rhythms.slow_waves + rhythms.spindles) / 2
        usual = np.abs(power - np.median(power)) <= _MOST_POWER_SPREAD
        bounds, rows = bounds[usual], rows[usual]
    if len(bounds) * WINDOW < _SHORTEST_SIGNAL:
        raise InsufficientDataError(
            f"The LFP has {len(bounds) * WINDOW:g} s of live signal in windows of {WINDOW:g} s, "
            f"and scoring sleep needs {_SHORTEST_SIGNAL:g} s. Check the channel."
        )
    return bounds, rows


def _theta_rhythms(
    theta: Signal | None, bounds: FloatArray, slow: FloatArray, warnings: list[str]
) -> FloatArray:
    """The theta channel's rows, and the slow-wave channel's where it has none."""
    if theta is None:
        return slow
    if theta.n_channels > 1:
        raise InputError(f"theta_lfp has {theta.n_channels} channels. Give one.")
    rows = in_windows(*windowed_rhythms(theta.trace(0)), bounds).reshape(len(bounds), -1)
    if (lost := np.isnan(rows[:, :1])).mean() > 0.05:
        warnings.append(
            f"The theta channel is missing or flat for {lost.sum() * WINDOW:.0f} s, where theta "
            "comes from the slow-wave channel."
        )
    return np.where(lost, slow, rows)


def _covering(tones: dict[str, FloatArray], warnings: list[str]) -> dict[str, FloatArray]:
    """The tones that have any value."""
    for name, values in tones.items():
        if (lost := np.isnan(values)).mean() > 0.05:
            warnings.append(
                f"The {TONE_TITLES[name]} is missing or flat for {lost.sum() * WINDOW:.0f} of "
                f"{len(lost) * WINDOW:.0f} s, which are scored without it."
            )
    return {name: values for name, values in tones.items() if np.isfinite(values).any()}


def _movement(speeds: FloatArray, threshold: float | None) -> tuple[FloatArray, float | None]:
    """1 where the head moves, 0 where not, and NaN where that is unknown; and the threshold."""
    tracked = np.isfinite(speeds)
    if not tracked.any():
        return speeds, None
    limit = threshold or movement_threshold(speeds[tracked], ~tracked[tracked])
    moves = speeds > limit
    # A tracker that never sees a movement may be following something else.
    return np.where(tracked & (moves.any() or bool(threshold)), moves, np.nan), limit


def _finding(staging: Staging, features: Features) -> str:
    nrem, set_aside = staging.stages["nrem"], ""
    if n_artefacts := staging.artefacts.sum():
        set_aside = (
            f" {n_artefacts * WINDOW:.0f} s of strong slow waves came with movement or looked "
            "like artefacts, and do not count."
        )
    if not nrem.any():
        lack = "no lasting state has the spectrum of sleep in a still animal"
        if any(windows.any() for windows in staging.doubts.values()):
            lack = "the signal leaves it open"
        return f"No NREM was found, since {lack}.{set_aside}"
    seen = features.watched[nrem].mean() > 0.5
    return (
        f"In NREM the slow waves are {10 ** np.median(features['delta'][nrem]):.0f} times as dense "
        f"as those at 18-25 Hz{', and the animal is still' if seen else ''}.{set_aside}"
    )


def _doubts(
    staging: Staging, features: Features, tones: Mapping[str, FloatArray], finding: str
) -> list[str]:
    nrem = staging.stages["nrem"]
    doubts = [
        f"The {title} hardly ever rises, so it cannot confirm sleep."
        for name, title in TONE_TITLES.items()
        if name in tones and name not in features.steps
    ]
    unscored = [
        f"{windows.sum() * WINDOW:.0f} s without theta or movement stay unscored: {_DOUBTS[doubt]}."
        for doubt, windows in staging.doubts.items()
        if windows.any()
    ]
    if not nrem.any():
        return [*doubts, " ".join([finding, *unscored])]
    if staging.sleep_chance < _CERTAIN:
        doubts.append(
            f"What is scored as NREM has a chance of {1 - staging.sleep_chance:.0%} of being quiet "
            "wake. Check the figure, or score a few minutes as examples (--sleep-examples)."
        )
    if features.watched[nrem].mean() <= 0.5:
        doubts.append(
            "There is no head speed or muscle tone to confirm sleep, so waking straight into "
            "theta can be taken for REM."
        )
    return doubts + unscored


def _shown(
    staging: Staging, features: Features, tones: Mapping[str, FloatArray], theta: tuple[Any, Any]
) -> dict[str, tuple[Any, Any]]:
    """Smoothed features to draw, each with the level halfway between NREM and wake."""
    fit, bounds = staging.fit, features.bounds
    delta = fit.means[[NREM, QUIET], features.column("delta")].mean()
    shown = {"slow_waves": (10 ** smooth(features["delta"], bounds), 10**delta), "theta": theta}
    for name, values in tones.items():
        level = np.nan
        if step := features.steps.get(name):
            column = features.column(name)
            level = values + step * (
                fit.means[[NREM, ACTIVE], column].mean() - fit.values[:, column]
            )
        if step or name in TONE_TITLES:
            shown[name] = 10 ** smooth(values, bounds), 10**level
    return shown


def _bout_table(
    stages: dict[str, Intervals],
    middles: FloatArray,
    probabilities: Mapping[str, FloatArray],
    by_person: Intervals,
) -> dict[str, Any]:
    rows = np.concatenate([bouts.to_array() for bouts in stages.values()])
    labels = np.array([stage for stage, bouts in stages.items() for _ in bouts], dtype=str)
    order = np.argsort(rows[:, 0])
    given, confidence = by_person.contains(middles), []
    for (start, stop), stage in zip(rows[order], labels[order], strict=True):
        first, last = np.searchsorted(middles, [start, stop])
        if first < last:
            confidence.append(
                np.maximum(probabilities[stage][first:last], given[first:last]).mean()
            )
        elif by_person.contains(np.array([(start + stop) / 2]))[0]:
            confidence.append(1.0)
        else:  # the rest of a window that an example cuts
            confidence.append(np.interp(start, middles, probabilities[stage]))
    return {
        "start_time": rows[order, 0],
        "stop_time": rows[order, 1],
        "stage": labels[order],
        "confidence": np.array(confidence),
    }


def _pooled(spectra: FloatArray, bounds: FloatArray) -> TimeCourse:
    """Mean spectra over steps of equal length, few enough to store and to draw."""
    middles = bounds.mean(axis=1)
    step = WINDOW * np.ceil((bounds[-1, 1] - bounds[0, 0]) / WINDOW / _MOST_SPECTRA)
    steps, firsts, counts = np.unique(
        (middles - bounds[0, 0]) // step, return_index=True, return_counts=True
    )
    means = np.add.reduceat(spectra, firsts) / counts[:, None]
    return TimeCourse(bounds[0, 0] + (steps + 0.5) * step, means.astype(np.float32), float(step))
