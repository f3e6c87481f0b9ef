"""A comparison adjusted for covariates, by a linear mixed model."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import Any

import numpy as np
import pandas as pd
import scipy  # its subpackages load when they are first used

from cofire.measures.cohort.comparison import Comparison
from cofire.measures.cohort.permutation import ALPHA, Inference


class Model(Enum):
    INTERCEPTS = "mixed model with a random intercept for each animal"
    SLOPES = "mixed model with a random intercept and slope for each animal"
    ONE_EACH = "linear model of one recording for each animal"


class Obstacle(Enum):
    TOO_FEW = "there are too few animals for so many terms"
    CONFOUNDED = "the covariates cannot be told apart from the comparison itself"
    NOT_CONVERGED = "the mixed model did not converge"


@dataclass(frozen=True)
class Adjusted:
    model: Model
    n_animals: int
    n_recordings: int
    inference: Inference = field(default_factory=Inference)
    df: int | None = None
    obstacle: Obstacle | None = None


def adjust(comparison: Comparison, covariates: Sequence[str]) -> Adjusted:
    """The difference of two levels, or the slope, at equal `covariates`.

    The degrees of freedom are those of the animals. The model's own z test would take the
    recordings as many, and reject far too often.
    """
    points = comparison.points.dropna(subset=list(covariates))
    level = points["level"] == comparison.levels[1] if comparison.levels else points["level"]
    terms = pd.concat([level, points[list(covariates)]], axis=1).astype(float)
    animals, n_animals = points["animal"], points["animal"].nunique()
    model = Model.ONE_EACH if len(points) == n_animals else Model.INTERCEPTS
    if comparison.is_within and len(points) > 2 * n_animals:
        model = Model.SLOPES  # or the animals' different responses would pass for noise
    sizes = (model, n_animals, points["recording"].nunique())
    if n_animals < 3:
        return Adjusted(*sizes, obstacle=Obstacle.TOO_FEW)
    centres = terms.groupby(animals).transform("mean") if comparison.is_within else terms.mean()
    x = (terms - centres).to_numpy()
    spreads = np.where(x.std(axis=0) > 1e-9 * terms.abs().max(), x.std(axis=0), np.inf)
    # Covariates that repeat each other are one term.
    others = scipy.linalg.orth((x / spreads)[:, 1:], 1e-8) * np.sqrt(len(x))
    design = np.column_stack([np.ones(len(x)), x[:, 0] / spreads[0], others])
    df = n_animals - design.shape[1] + comparison.is_within
    if df < 1:
        return Adjusted(*sizes, obstacle=Obstacle.TOO_FEW)
    if np.linalg.matrix_rank(design, 1e-6) < design.shape[1]:
        return Adjusted(*sizes, obstacle=Obstacle.CONFOUNDED)
    values = points["value"].to_numpy(float)
    scale = values.std() or 1.0
    estimate, error = _fit(model, (values - values.mean()) / scale, design, animals.to_numpy())
    if not error > 0:
        return Adjusted(*sizes, obstacle=Obstacle.NOT_CONVERGED)
    half = scipy.stats.t.ppf(1 - ALPHA / 2, df) * error
    shown = np.array([estimate, estimate - half, estimate + half]) * scale / spreads[0]
    p = float(2 * scipy.stats.t.sf(abs(estimate / error), df))
    return Adjusted(*sizes, Inference(shown[0], shown[1], shown[2], p), int(df))


def _fit(model: Model, values: Any, design: Any, animals: Any) -> tuple[float, float]:
    """The second term's coefficient and its standard error, or NaN if the fit fails."""
    from statsmodels.regression.linear_model import OLS
    from statsmodels.regression.mixed_linear_model import MixedLM

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # mostly of a variance near zero, which does no harm
        if model is Model.ONE_EACH:
            fit = OLS(values, design).fit()
            return fit.params[1], fit.bse[1]
        random = design[:, : 2 if model is Model.SLOPES else 1]
        try:
            fit = MixedLM(values, design, animals, random).fit(method=["bfgs", "powell"])
        except (np.linalg.LinAlgError, ValueError):
            return np.nan, np.nan
        return (fit.fe_params[1], fit.bse_fe[1]) if fit.converged else (np.nan, np.nan)
