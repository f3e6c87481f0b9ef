"""Coordinates for the parameters in which a step's length counts error bars."""

import numpy as np

from cofire.ising.problem import Problem, pack
from cofire.runtime.arrays import FloatArray
from cofire.runtime.parallel import fast_kernel

_RARE = 3.0  # pairs with up to this many coincidences are damped in full
_FREE = 0.05  # the share of the damping that the best determined parameters feel


class Coordinates:
    """Coordinates in which the Hessian is near the identity and a unit is about an error bar.

    They multiply (s_i - f_i)(s_j - f_j), which, unlike s_i s_j, hardly covaries with s_i. With
    a `curvature`, the objective is taken to be that many times stiffer.
    """

    def __init__(self, problem: Problem, moments: FloatArray, curvature: float = 1.0) -> None:
        self._rates = rates = np.diag(problem.frequencies)
        joint = np.maximum(problem.frequencies, moments)
        on, off = (1 - rates) ** 2, rates**2
        alone = np.maximum(rates[:, None] - joint, 0) * np.outer(on, off)
        neither = np.maximum(1 - rates[:, None] - rates + joint, 0) * np.outer(off, off)
        variance = joint * np.outer(on, on) + alone + alone.T + neither
        np.fill_diagonal(variance, rates * (1 - rates))
        self.variances = 1 / (curvature * problem.n_bins * (variance + problem.ridge))
        self._scale = np.sqrt(pack(self.variances))
        # Runaway states grow from large changes of couplings, which only rare pairs make freely.
        self.stiffness = np.clip(_RARE * self._scale**2, _FREE, 1)

    def step(self, position: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The change of the parameters, packed and as a matrix."""
        packed, matrix = position * self._scale, np.empty((len(self._rates),) * 2)
        _uncentre(packed, self._rates, matrix)
        return packed, matrix

    def slope(self, packed_gradient: FloatArray) -> FloatArray:
        return _centred(packed_gradient, self._rates) * self._scale


@fast_kernel
def _uncentre(packed: FloatArray, rates: FloatArray, matrix: FloatArray) -> None:
    """Unpack, and take from each field what its couplings give at the mean rates."""
    first, n_units = 0, len(rates)
    for unit in range(n_units):
        tail, row, column = packed[first:], matrix[unit, unit:], matrix[unit:, unit]
        for other in range(n_units - unit):
            row[other] = column[other] = tail[other]
        matrix[unit, unit], lent = 0.0, 0.0
        for other in range(n_units):
            lent += matrix[unit, other] * rates[other]
        matrix[unit, unit] = packed[first] = packed[first] - lent
        first += n_units - unit


@fast_kernel
def _centred(packed: FloatArray, rates: FloatArray) -> FloatArray:
    """The transpose of `_uncentre`."""
    first, n_units = 0, len(rates)
    singles, result = np.empty(n_units), np.empty(len(packed))
    for unit in range(n_units):
        singles[unit] = packed[first]
        first += n_units - unit
    first = 0
    for unit in range(n_units):
        row, out, theirs, their_rates = packed[first:], result[first:], singles[unit:], rates[unit:]
        for other in range(n_units - unit):
            out[other] = (
                row[other] - singles[unit] * their_rates[other] - theirs[other] * rates[unit]
            )
        out[0] = row[0]
        first += n_units - unit
    return result
