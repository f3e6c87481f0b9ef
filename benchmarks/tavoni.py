"""The measures of the two Ising papers: their cost, and the planted cases too slow for tests."""

import argparse
import json
from functools import partial

import numpy as np
from _common import SHARED, show, timed

import cofire
import cofire_converters
from cofire.pipeline.analyze import analyze

ANALYSES = ["ising", "potentiation", "coactivation", "assemblies", "ripple_response"]


def real_recording() -> None:
    from cofire.nwb.read.reader import read_nwb

    recording = read_nwb(cofire_converters.convert(SHARED / "data" / "pfc-6" / "201229").nwbfile)
    # It has no ripples, so population bursts make RR and its test run too.
    config = {"ripple_response": {"events": "population_bursts"}}
    run = partial(analyze, recording, only=ANALYSES, config=config)
    run()
    seconds, results = timed(run)
    show("201229, all five analyses", seconds, "s", at_most=20)
    show("  analyses skipped", len(results.skipped), at_most=0)


def driven_example(n_seeds: int) -> None:
    reference = json.loads((SHARED / "reference" / "ace-neural-recording.json").read_text())
    right = 0
    for seed in range(n_seeds):
        model = cofire.fit_ising_moments(
            reference["frequencies"], reference["n_bins"], unit_ids=range(1, 38), seed=seed
        )
        found = cofire.drive_response(model, search="silence", seed=seed)
        right += (
            len(found.drive) == 2
            and bool(((found.drive > 2) & (found.drive < 3)).all())
            and set(found.members[1]) >= {1, 9, 10, 16, 26, 29}
            and len(found.members[1]) <= 12
        )
    show("37-cell example, seeds with both jumps and the assembly", right, at_least=n_seeds)


def large_group(n_units: int, group_size: int) -> None:
    from cofire.simulate.assembly import simulate_assembly

    simulated = simulate_assembly(
        n_units=n_units, group_size=group_size, duration=1800, event_rate=0.6, participation=0.3
    )
    recording = simulated.recording
    seconds, results = timed(lambda: analyze(recording, only=ANALYSES))
    found, planted = results["potentiation"], set(simulated.group)
    show(f"{group_size} planted among {n_units} units, all five analyses", seconds, "s")
    show("  fits converged", found.converged, at_least=1)
    members = set(found.size_aware_group)
    show("  planted units in the size-aware group", len(members & planted), at_least=group_size)
    show("  other units in it", len(members - planted), at_most=0)
    show("  units in the paper's group", len(found.group))


def shift_test_rates(n_recordings: int) -> None:
    from cofire.simulate.assembly import simulate_assembly

    p_values = []
    for seed in range(n_recordings):
        recording = simulate_assembly(
            n_units=50, group_size=0, duration=400, drift=0.6, up_down_states=True, seed=seed
        ).recording
        for group in recording.spikes.unit_ids.reshape(-1, 5):
            found = cofire.ripple_response(
                recording.spikes.select(group),
                group=group,
                ripples=recording.ripples,
                post=recording.epochs["post"],
                nrem=recording.sleep_stages["nrem"],
                n_shifts=99,
                seed=len(p_values),
            )
            p_values.append((found.p_fast, found.p_slow))
    for name, rate in zip(("fast", "slow"), np.mean(np.array(p_values) <= 0.05, 0), strict=True):
        show(f"p_{name} at most 0.05 in {len(p_values)} groups without a response", 100 * rate, "%")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small smoke run")
    quick = parser.parse_args().quick
    real_recording()
    driven_example(1 if quick else 10)
    shift_test_rates(2 if quick else 100)
    large_group(*((14, 5) if quick else (150, 30)))
