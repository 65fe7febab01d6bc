"""The simulated data of Olive, Rathnayake and Haile (2021) and of Rathnayake (2019)."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np
from scipy.special import expit

from shorth.arrays import Floats
from shorth.fitting.recipe import Recipe
from shorth.fitting.rows import Rows
from shorth.studies.scenario import Scenario

WEIBULL_SHAPE = 4.0
CENSORING_RATE = 0.1  # the paper gives no rate; this one censors about 9%


@dataclass(frozen=True)
class Design(Scenario):
    """Equicorrelated normal predictors, the first k with coefficient 1.

    They are scaled so that the linear predictor is N(intercept, a²). `p` counts the intercept,
    except in the Weibull model, which the paper writes without one.
    """

    family: str
    n: int
    p: int
    k: int
    psi: float
    intercept: float
    a: float
    trials: int | None = None

    @staticmethod
    def fields_of(cell: Any) -> dict[str, Any]:
        """The fields of a printed cell's design. A rounded ψ stands for 1 / √p."""
        p, psi = int(cell.p), float(cell.psi)
        trials, root = getattr(cell, "trials", ""), 1 / math.sqrt(p)
        rounded = abs(psi - root) < 0.005 and psi == round(root, len(cell.psi.partition(".")[2]))
        return {
            "family": cell.family,
            "n": int(cell.n),
            "p": p,
            "k": int(cell.k),
            "psi": root if rounded else psi,
            "intercept": float(cell.intercept or 0),
            "a": float(Fraction(cell.a)),
            "trials": int(trials) if trials else None,
        }

    @property
    def columns(self) -> int:
        """The number of coefficients."""
        return self.p + (self.family == "weibull")

    @property
    def coefficients(self) -> Floats:
        """The true coefficients."""
        return np.r_[self.intercept, np.ones(self.k), np.zeros(self.columns - self.k - 1)]

    def recipe(self, select: str | None = None) -> Recipe:
        """The papers' recipe. Their lasso stops early, as glmnet does."""
        return replace(Recipe.plain(self.family, self.columns), select=select, early_stop=True)

    def predictors(self, n: int, rng: np.random.Generator) -> Floats:
        """A design matrix, intercept first."""
        m, k, psi = self.columns - 1, self.k, self.psi
        variance, covariance = 1 + (m - 1) * psi**2, 2 * psi + (m - 2) * psi**2
        scale = self.a / math.sqrt(k * variance + k * (k - 1) * covariance)
        xt = np.ones((m + 1, n))
        w = rng.standard_normal(out=xt[1:])
        shared = w.sum(axis=0) * (psi * scale)
        w *= (1 - psi) * scale
        w += shared
        return xt.T

    def simulate(self, n: int, rng: np.random.Generator, censored: bool = False) -> Rows:
        """Rows drawn from the true model."""
        x = self.predictors(n, rng)
        eta = x @ self.coefficients
        if self.family == "poisson":
            return Rows.of(x, rng.poisson(np.exp(eta)))
        if self.trials:
            return Rows.of(x, rng.binomial(self.trials, expit(eta)), trials=self.trials)
        lifetime = (rng.standard_exponential(n) / np.exp(eta)) ** (1 / WEIBULL_SHAPE)
        limit = rng.exponential(1 / CENSORING_RATE, n) if censored else np.inf
        return Rows.of(x, np.minimum(lifetime, limit), event=lifetime <= limit)
