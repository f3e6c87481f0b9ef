"""The STDP network beside Table 1 of Feldt et al. (2010), and the figures of mclust-R050."""

import argparse
from dataclasses import replace

import numpy as np
from _common import SHARED, show

import cofire
import cofire_converters

READINGS = {"default": {}, "active-3": {"active_radius": 3}, "literal": {"radius": 3}}
R050_EPOCHS = {
    "pre": (4371.442104, 5872.369604),
    "task": (5879.163104, 8056.698604),
    "post": (8062.073104, 8976.760604),
}


def network_figures(seed: int, plasticity: bool, reading: str, quick: bool) -> dict[str, float]:
    network = cofire.simulate_stdp(seed=seed, plasticity=plasticity, **READINGS[reading])
    options = {"test": {"enabled": False}} | ({"n_surrogates": 20} if quick else {})
    config = {"causal_entropy": options, "clustering": options}
    results = cofire.analyze(network.recording, config=config)
    entropy, sleep = results["causal_entropy"], network.recording.epochs["post"]
    spikes = network.recording.spikes.restrict(sleep)
    regions = [np.concatenate(list(spikes)[first : first + 100]) for first in range(0, 500, 100)]
    rates = [len(times) / 100 / sleep.duration for times in regions]
    edges = np.arange(sleep.start, sleep.stop, 0.03)
    bursts = [np.histogram(times, edges)[0].max() for times in regions]
    figures = {
        "weight": network.mean_weight().values[-1],
        "other weight": network.mean_weight([*range(1, 201), *range(301, 501)]).values[-1],
        "sleep Hz": rates.pop(2),
        "other Hz": np.mean(rates),
        "burst": bursts.pop(2),
        "other burst": max(bursts),
        **{f"{name} %": 100 * share for name, share in entropy.share.items()},
        **{f"equal {name} %": 100 * x for name, x in entropy.share_equal_history.items()},
        "area change": results["clustering"].area_change,
    }
    row = ", ".join(f"{name} {figure:.3g}" for name, figure in figures.items())
    print(f"seed {seed}, plasticity {plasticity}: {row}", flush=True)
    if plasticity:
        weights = network.weights_at(11.5)
        print("  " + cofire.weight_asymmetry(entropy, weights, time=11.5).summary())
    return figures


def network(reading: str, n_seeds: int, quick: bool) -> None:
    import pandas as pd

    seeds = range(1 if quick else n_seeds)
    on, off = (
        pd.DataFrame([network_figures(seed, plasticity, reading, quick) for seed in seeds])
        for plasticity in (True, False)
    )
    print(pd.concat({"on": on.agg(["mean", "std"]), "off": off.agg(["mean", "std"])}).T.round(2))
    print("Table 1: 8.3 +- 1.5% early, 56.4 +- 9.1% late, area change 0.57 +- 0.03")
    checks = {
        "the stimulated weights grow": on["weight"] > on["other weight"],
        "only the stimulated cells burst in sleep": on["burst"] >= 1.5 * on["other burst"],
        "the area change is positive": on["area change"] > 0,
    }
    for prefix, label in (("", "the share"), ("equal ", "the share with equal history")):
        rise, control = (own[f"{prefix}late %"] - own[f"{prefix}early %"] for own in (on, off))
        checks[f"{label} rises more than without plasticity"] = rise > np.maximum(control, 0)
    for label, passed in checks.items() if reading == "default" else ():
        show(f"Seeds in which {label}", passed.sum(), at_least=len(seeds))


def hippocampus() -> None:
    nwbfile = cofire_converters.convert(SHARED / "data" / "tetrode" / "mclust-R050").nwbfile
    epochs = {name: cofire.Intervals(bounds) for name, bounds in R050_EPOCHS.items()}
    recording = replace(cofire.read_nwb(nwbfile), epochs=epochs)
    results = cofire.analyze(recording, only=["causal_entropy", "clustering"])
    print(results, results["causal_entropy"].test, sep="\n")
    print("With equal history:", results["causal_entropy"].share_equal_history)
    for window in (results["clustering"].early, results["clustering"].late):
        steps = window.n_significant_steps
        print(f"{len(window.unit_ids)} units, {steps} significant steps, area {window.area:.3g}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one seed, and no real recording")
    parser.add_argument("--reading", choices=READINGS, help="only the network, wired in this way")
    parser.add_argument("--seeds", type=int, default=4, help="the number of networks")
    given = parser.parse_args()
    for reading in [given.reading] if given.reading else READINGS:
        print(f"Reading: {reading}")
        network(reading, given.seeds, given.quick)
    if not given.quick and not given.reading:
        hippocampus()
