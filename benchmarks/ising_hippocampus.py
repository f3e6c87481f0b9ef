"""Fit the three epochs of mclust-R050, and check each model with long plain Gibbs chains."""

import argparse
from functools import partial

import numba
import numpy as np
from _common import SHARED, show, timed

import cofire
import cofire_converters
from cofire.ising.problem import Problem
from cofire.runtime.parallel import parallel_map

EPOCHS = {
    "pre": (4371.442104, 5872.369604),
    "task": (5879.163104, 8056.698604),
    "post": (8062.073104, 8976.760604),
}


@numba.njit(nogil=True)
def chain_frequencies(h, couplings, start, n_sweeps, seed):
    """Counted frequencies of one chain, with nothing discarded and no code of the solver's."""
    np.random.seed(seed)  # noqa: NPY002  (numba's own generator, one per thread)
    n_units = len(h)
    factors, inverses = np.exp(couplings), np.exp(-couplings)
    state, odds = np.full(n_units, start), np.exp(h + start * couplings.sum(axis=1))
    counts, active = np.zeros((n_units, n_units)), np.empty(n_units + 1, np.int64)
    for _ in range(n_sweeps):
        n_active = 0
        for unit in range(n_units):
            fires = np.random.random() * (1 + odds[unit]) < odds[unit]  # noqa: NPY002
            if fires != state[unit]:
                state[unit] = fires
                odds *= factors[unit] if fires else inverses[unit]
            active[n_active] = unit
            n_active += fires
        for first in active[:n_active]:
            for second in active[:n_active]:
                counts[first, second] += 1
    return counts / n_sweeps


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="30 units and short chains")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()

    source = SHARED / "data" / "tetrode" / "mclust-R050"
    spikes = cofire.read_nwb(cofire_converters.convert(source).nwbfile).spikes
    few = spikes.select(spikes.unit_ids[:30])
    cofire.fit_ising_epochs(few, **EPOCHS)
    fit = partial(cofire.fit_ising_epochs, few if arguments.quick else spikes, **EPOCHS)
    seconds, fits = timed(partial(fit, seed=arguments.seed))
    show(f"three epochs of {len(fits.unit_ids)} units", seconds, "s", at_most=300)

    again = fit(seed=arguments.seed + 1)
    pairs = np.triu_indices(len(fits.unit_ids), 1)
    for name, model in fits.models.items():
        ratios = model.J_error[pairs] / again.models[name].J_error[pairs]
        differences = 100 * (np.maximum(ratios, 1 / ratios) - 1)
        label = f"{name}, 95% of the error bars agree with another seed's within"
        show(label, np.quantile(differences, 0.95), "%", at_most=8)

    n_sweeps = 2_000_000 if arguments.quick else 50_000_000
    for name, model in fits.models.items():
        show(f"{name}, converged after {model.n_iterations} steps", model.converged, at_least=1)
        problem = Problem(model.frequencies, model.n_bins, 0.2 / model.n_bins)
        chains = parallel_map(
            lambda on, m=model: chain_frequencies(m.h, m.J, on, n_sweeps, int(on)), (False, True)
        )
        for start, frequencies in zip(("silence", "full activity"), chains, strict=True):
            quality = problem.quality(model.J + np.diag(model.h), frequencies)
            print(f"  {n_sweeps:,} sweeps from {start}")
            show("    rms z of units", quality.rms_singles, at_most=1)
            show("    rms z of pairs", quality.rms_pairs, at_most=1)
            show("    largest z", quality.largest, at_most=round(quality.limit, 2))


if __name__ == "__main__":
    main()
