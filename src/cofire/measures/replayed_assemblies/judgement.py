"""From a candidate and its test to an `ReplayedAssembly`."""

from dataclasses import dataclass, replace

import numpy as np

from cofire.measures.replayed_assemblies import reasons, thresholds
from cofire.measures.replayed_assemblies.activation import Activity
from cofire.measures.replayed_assemblies.comparisons import Sleeps
from cofire.measures.replayed_assemblies.correlograms import Stream, lag_centers
from cofire.measures.replayed_assemblies.data import ComparedTime
from cofire.measures.replayed_assemblies.results import BOTH, REASONS, Reason, ReplayedAssembly
from cofire.measures.replayed_assemblies.search import Candidate
from cofire.measures.replayed_assemblies.significance import (
    Comparison,
    effect_of,
    jackknife,
    leaving_out,
)
from cofire.measures.replayed_assemblies.sleep import WINDOW, Sums, Template
from cofire.measures.replayed_assemblies.stability import member_stability, sums_alone
from cofire.runtime.arrays import FloatArray
from cofire.spikes.container import Spikes
from cofire.spikes.intervals import Intervals

_SHOWN_LAG = 0.25
_PICKED = (
    "This group was given. If it was picked by looking at these sleeps, it is not tested fairly."
)


@dataclass(frozen=True)
class Judge:
    """What all candidates of a recording are judged by. `onsets` count a burst once."""

    spikes: Spikes
    onsets: Spikes
    time: ComparedTime
    labels: dict[str, list[str]]
    sleeps: Sleeps
    min_size: int
    alpha: float

    def assembly(
        self,
        group: Candidate,
        test: Comparison,
        planned_effect: float,
        correction: float,
        n_resamples: int,
        rng: np.random.Generator,
    ) -> ReplayedAssembly:
        sleeps, ids = self.sleeps, self.spikes.unit_ids[group.members]
        members, timescale = self.spikes.select(ids), group.scores.timescale
        steps = np.rint(group.lags / sleeps.step).astype(np.int64)
        template, shown_in = Template.of(group.members, timescale, steps), group.scores.pieces
        in_task = self._sums(self.onsets, group, template, shown_in)
        stability = member_stability(group, in_task, n_resamples, rng)
        p_value = min(1.0, test.p_value * float(correction))
        reason = self._reason(group, members, test, p_value, stability)
        measured, activity = sleeps.in_spikes(test), Activity.of(members, group.lags, timescale)
        as_tested = replace(test.template, flanks=False)
        once, every = (
            self._sums(s, group, as_tested, shown_in) for s in (self.onsets, self.spikes)
        )
        effect = effect_of(test, measured, (once, every))
        state, state_excess = self._state(group, replace(template, flanks=False))
        (decay_start, decay_stop), decay = sleeps.decay(measured)
        starts, strengths = activity.events()
        order, n_shown = np.argsort(ids), round(_SHOWN_LAG / sleeps.step)
        sums = {"pre": test.sums[0], "task": in_task, "post": test.sums[1]}
        return ReplayedAssembly(
            unit_ids=ids[order],
            replayed=reason is None,
            reason=reason.value if reason else None,
            explanation=REASONS[reason] if reason else "reactivated after the task",
            timescale=timescale,
            p_value=p_value,
            effect=float(effect[0]),
            effect_interval=effect[1:],
            planned_effect=planned_effect,
            excess={
                "pre": measured.per_minute(measured.pre).value,
                "post": measured.per_minute(measured.post).value,
            },
            keeps_lags=bool(test.template.steps.any() or not group.steps.any()),
            sleep_timescale=test.template.timescale,
            tested_duration=float(test.sums[1].durations[test.blocks].sum()),
            regions=self._spanned("regions", group),
            cell_types=self._spanned("cell_types", group),
            lags=group.lags[order],
            stability=stability[order],
            task_z=group.member_z[order],
            decay_start=decay_start,
            decay_stop=decay_stop,
            decay_excess=np.array([part.value for part in decay]),
            decay_interval=np.array([part.interval for part in decay]),
            correlogram_lags=lag_centers(sleeps.step, n_shown),
            correlograms={
                name: _over_chance(counts, n_shown, sleeps.step) for name, counts in sums.items()
            },
            other_effects=sleeps.other_effects(measured, rng),
            event_threshold=activity.threshold,
            event_rates={
                name: 60 * np.count_nonzero(time.contains(starts)) / time.duration
                for name, time in self.time.pieces.items()
            },
            event_starts=starts,
            event_stops=starts + activity.window + group.lags.max(),
            event_strengths=strengths,
            activation=activity.series(),
            state=state,
            state_excess=state_excess,
            name=group.name,
            warnings=(_PICKED,) if group.name else (),
        )

    def _sums(self, source: Spikes, group: Candidate, template: Template, time: Intervals) -> Sums:
        members = source.select(source.unit_ids[group.members[: len(template.members)]])
        return sums_alone(template, Stream.of(members, time), self.sleeps.step)

    def _state(
        self, group: Candidate, template: Template
    ) -> tuple[str | None, dict[str, float] | None]:
        """The states in which its excess is clear, and not far below that in the other."""
        excess = {}
        for name, time in self.time.states.items():
            if len(time) > 2 and time.duration >= thresholds.LEAST_STATE_DURATION:
                beyond = leaving_out(self._sums(self.spikes, group, template, time)).beyond
                excess[name] = jackknife(60 * beyond[..., WINDOW].mean(axis=1))
        least = thresholds.STATE_SHARE * max((part.value for part in excess.values()), default=0)
        clear = [
            n for n, part in excess.items() if part.t > thresholds.CLEAR and part.value >= least
        ]
        values = {name: part.value for name, part in excess.items()}
        if not clear and least > 0:  # as when it fires mostly in slow movement
            clear = [max(values, key=lambda name: values[name])]
        return BOTH if len(clear) > 1 else next(iter(clear), None), values or None

    def _reason(
        self,
        group: Candidate,
        members: Spikes,
        test: Comparison,
        p_value: float,
        stability: FloatArray,
    ) -> Reason | None:
        streams = (Stream.of(members, self.time.pieces[name]) for name in ("task", "post"))
        if any(reasons.shares_spikes(stream, group.scores.timescale) for stream in streams):
            return Reason.SHARED_SPIKES
        if len(members) < self.min_size:
            return Reason.PAIR
        if reasons.on_one_tetrode(group.members.tolist(), self.labels["tetrodes"]):
            return Reason.ONE_TETRODE
        if len(self.spikes) - len(members) < thresholds.LEAST_OTHER_UNITS:
            return Reason.MOST_UNITS
        drifts = reasons.drifting(test, self.sleeps.rates)
        if p_value > self.alpha:
            return reasons.why_no_gain(test, drifts)
        if doubt := reasons.doubt_about_gain(test, drifts, self.sleeps.triplet_gain(test)):
            return doubt
        unstable = np.median(stability) < thresholds.LEAST_STABILITY and not group.name
        return Reason.UNSTABLE if unstable else None

    def _spanned(self, kind: str, group: Candidate) -> tuple[str, ...]:
        return tuple(sorted({self.labels[kind][member] for member in group.members} - {""}))


def _over_chance(sums: Sums, n_lags: int, step: float) -> FloatArray:
    """The members' summed correlogram. Slow pairs count more, as in the test."""
    chance, middle = sums.chance.sum(0), sums.correlogram.shape[1] // 2
    weights = 1 / (chance + np.median(chance) + 1)
    observed = weights @ sums.correlogram[:, middle - n_lags : middle + n_lags]
    return observed / (step * (weights @ chance) or np.nan)
