import numpy as np
from ising.plain_ising import enumerated_frequencies, random_model

from cofire.ising.problem import Problem, pack
from cofire.ising.solvers.batch import solve_batch
from cofire.ising.solvers.exact import solve_exact


def test_each_row_is_its_own_exact_fit_whatever_the_others_are():
    tables = [enumerated_frequencies(*random_model(5, seed, spread=1.2)) for seed in range(6)]
    tables[0][0, 1] = tables[0][1, 0] = 0
    n_bins, moments = np.arange(1, 7) * 20_000.0, np.array([pack(table) for table in tables])
    centre = Problem(np.mean(tables, axis=0), 100_000, 0.2 / 100_000)
    fitted = solve_batch(centre, moments, n_bins)
    for theta, table, count in zip(fitted, tables, n_bins, strict=True):
        exact = solve_exact(Problem(table, int(count), 0.2 / count), None)
        assert (np.abs(theta - pack(exact.theta)) < 0.1 * pack(exact.errors)).all()
    np.testing.assert_allclose(solve_batch(centre, moments[2:3], n_bins[2:3])[0], fitted[2])
