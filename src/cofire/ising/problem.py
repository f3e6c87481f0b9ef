"""What every solver is given and what it returns.

Parameters and moments are symmetric matrices: fields h_i and frequencies f_i on the diagonal,
couplings J_ij and joint frequencies f_ij off it. "Packed" is the upper triangle as a vector.
"""

import ctypes
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numba.extending import get_cython_function_address

from cofire.runtime.arrays import BoolArray, FloatArray, IntArray


@lru_cache(maxsize=16)
def upper(n_units: int) -> tuple[IntArray, IntArray]:
    """Rows and columns of the packed entries."""
    rows, columns = np.triu_indices(n_units)
    return rows, columns


@lru_cache(maxsize=16)
def _upper_mask(n_units: int) -> BoolArray:
    return np.triu(np.ones((n_units, n_units), np.bool_))


def pack(matrix: FloatArray) -> FloatArray:
    return matrix[_upper_mask(len(matrix))]


def unpack(vector: FloatArray, n_units: int) -> FloatArray:
    matrix, mask = np.empty((n_units, n_units)), _upper_mask(n_units)
    matrix[mask] = matrix.T[mask] = vector
    return matrix


def off_diagonal(matrix: FloatArray) -> FloatArray:
    result = matrix.copy()
    np.fill_diagonal(result, 0)
    return result


def require_moderate(theta: FloatArray) -> None:
    """Refuse parameters that have diverged, before their exponentials overflow."""
    # exp overflows at 709, so a product of two factors still fits.
    if not np.abs(theta).max() < 300:
        raise OverflowError("The model's parameters exceed the range of floating point.")


class Quality(NamedTuple):
    """The gap between model and data moments, in units of the data's sampling error."""

    rms_singles: float
    rms_pairs: float
    largest: float
    limit: float

    @property
    def converged(self) -> bool:
        return self.rms_singles <= 1 and self.rms_pairs <= 1 and self.largest <= self.limit


@dataclass(frozen=True)
class Problem:
    """Minimise log Z - h.f_i - J.f_ij + penalty * sum J^2.

    States of `far` or more active units may be held down. `stood_for` is what they would add to
    the moments, and counts in the gradient.
    """

    frequencies: FloatArray
    n_bins: int
    penalty: float
    stood_for: FloatArray | float = 0.0
    far: float = np.inf

    @property
    def n_units(self) -> int:
        return len(self.frequencies)

    @property
    def ridge(self) -> FloatArray:
        """The penalty's second derivative for each parameter."""
        return 2 * self.penalty * (1 - np.eye(self.n_units))

    def independent(self) -> FloatArray:
        """The best parameters without couplings."""
        rates = np.diag(self.frequencies)
        return np.diag(np.log(rates / (1 - rates)))

    def independent_objective(self) -> float:
        return self.objective(self.independent(), -np.log1p(-np.diag(self.frequencies)).sum())

    def objective(self, theta: FloatArray, log_z: float) -> float:
        return log_z + float(pack(theta * (self.ridge * theta / 2 - self.frequencies)).sum())

    def gradient(self, theta: FloatArray, moments: FloatArray) -> FloatArray:
        return moments + self.stood_for - self.frequencies + self.ridge * theta

    def quality(self, theta: FloatArray, moments: FloatArray) -> Quality:
        variance = np.maximum(self.frequencies, 1 / self.n_bins) * (1 - self.frequencies)
        z = self.gradient(theta, moments) / np.sqrt(variance / self.n_bins)
        pairs = z[np.triu_indices(self.n_units, 1)]
        return Quality(
            rms_singles=float(np.sqrt(np.mean(np.diag(z) ** 2))),
            rms_pairs=float(np.sqrt(np.mean(pairs**2))),
            largest=float(np.abs(z).max()),
            # About the largest of that many standard normal values.
            limit=float(np.sqrt(2 * np.log(self.n_units + len(pairs)))),
        )


@dataclass(frozen=True)
class Solution:
    """Parameters, their error bars, and the moments and log Z measured at those parameters."""

    theta: FloatArray
    errors: FloatArray
    moments: FloatArray
    log_z: float
    entropy: float
    n_iterations: int
    error_kind: str = "fisher"
    threshold: float | None = None
    # False when the solver gave up short of its own target, whatever the moments say.
    finished: bool = True


def inverse_diagonal(hessian: np.ndarray) -> FloatArray:
    """The diagonal of a positive definite matrix's inverse, from its lower triangle.

    Overwrites `hessian`, and works in its precision. All NaN if the matrix is singular.
    """
    kind, precision = ("s", np.float32) if hessian.dtype == np.float32 else ("d", np.float64)
    matrix = np.require(hessian, precision, ["C", "W"])
    if _lapack(f"{kind}potrf", [b"U"], matrix) or _lapack(f"{kind}trtri", [b"U", b"N"], matrix):
        return np.full(len(matrix), np.nan)
    matrix *= np.tri(len(matrix), dtype=np.bool_)
    return np.einsum("ij,ij->j", matrix, matrix).astype(np.float64)


def _lapack(name: str, flags: list[bytes], square: np.ndarray) -> int:
    """A routine that works in place. SciPy's usual wrappers would hold the GIL for seconds."""
    address = get_cython_function_address("scipy.linalg.cython_lapack", name)
    routine = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * (len(flags) + 4))(address)
    size, status = ctypes.byref(ctypes.c_int(len(square))), ctypes.c_int()
    routine(*flags, size, square.ctypes.data, size, ctypes.byref(status))
    return status.value
