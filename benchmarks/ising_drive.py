"""How often the drive names a planted group, and how often it names one where there is none."""

import argparse
import zlib

import numpy as np
from _common import show

import cofire
from cofire.measures.groups import jaccard

SAME = 0.6  # the Jaccard index from which a named group counts as the planted one
# Case -> options of the simulation, and the number of recordings.
CASES = {
    "20 units": ({"n_units": 20}, 50),
    "15 units": ({"n_units": 15}, 20),
    "24 units, up and down states": ({"n_units": 24, "up_down_states": True}, 20),
    "60 units": ({"n_units": 60}, 10),
    "60 units, up and down states": ({"n_units": 60, "up_down_states": True}, 10),
    "18 units at 0.5 Hz": ({"n_units": 18, "median_rate": 0.5}, 20),
    "18 units at 6 Hz": ({"n_units": 18, "median_rate": 6}, 20),
    "two groups among 18 units": ({"n_units": 18, "n_groups": 2, "participation": 0.8}, 20),
}


def outcomes(seed, options):
    """For each search: whether all planted groups are named in post, and any group in pre."""
    simulated = cofire.simulate_assembly(seed=seed, **options)
    spikes, epochs = simulated.recording.spikes, simulated.recording.epochs
    fits = cofire.fit_ising_epochs(spikes, pre=epochs["pre"], post=epochs["post"], seed=seed)
    for search in ("downward", "silence"):
        named = cofire.assemblies(spikes, fits=fits, search=search, seed=seed).to_dict()
        yield all(
            any(jaccard(planted, group["unit_ids"]) >= SAME for group in named["post"])
            for planted in simulated.groups
        )
        yield bool(named["pre"])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="two recordings of the first case")
    quick = parser.parse_args().quick
    for case, (options, draws) in (
        {"20 units": ({"n_units": 20}, 2)}.items() if quick else CASES.items()
    ):
        first = zlib.crc32(case.encode()) // 2
        shares = 100 * np.mean([list(outcomes(first + k, options)) for k in range(draws)], axis=0)
        print(f"{case} ({draws} recordings)")
        show("  planted group named in post", shares[0], "%", at_least=90)
        show("  any group named in pre", shares[1], "%", at_most=10)
        show("  from silence, planted group in post", shares[2], "%")
        show("  from silence, any in pre", shares[3], "%")


if __name__ == "__main__":
    main()
