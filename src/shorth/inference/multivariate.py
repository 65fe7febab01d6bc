"""Multivariate linear regression: section 2.4 of Rathnayake (2019)."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from shorth import checks
from shorth.errors import InputError, check_choice, listing, warn
from shorth.families import FAMILIES
from shorth.fitting import splits
from shorth.fitting.collinearity import independent
from shorth.fitting.resampling import KINDS
from shorth.inference.bootstrap import Bootstrap, checked_draws
from shorth.inference.regions import Region, regions
from shorth.tables import formula as formulas
from shorth.tables import frames, syntax
from shorth.tables.building import encode
from shorth.tables.roles import Roles


class MultivariateModel:
    """Least squares for several responses. `coefficients` has a column for each."""

    def __init__(self, formula: str, data: Any) -> None:
        frame = frames.as_frame(data)
        left, right = formulas.split(formula, frame.columns)
        responses = syntax.responses(left)
        encoder, complete = encode(right, frame, Roles(FAMILIES["gaussian"], " + ".join(responses)))
        roles = [Roles(FAMILIES["gaussian"], each) for each in responses]
        self._encoder, design = replace(encoder, roles=roles[0]), encoder.design
        self._rows = self._encoder.rows(complete, training=True)[0]
        self._y = np.column_stack([each.responses(complete) for each in roles])
        (n, p), m = self._rows.x.shape, len(responses)
        if design.smooth_of is not None or n <= p + m:
            raise InputError(
                f"The model needs more than {p + m} rows, and no smooths; it has {n} rows."
            )
        if not (keep := independent(self._rows.x, bool(design.terms.of_column[0] < 0))).all():
            raise InputError(f"Collinear columns: drop {listing(np.array(design.names)[~keep])}.")
        if n < (p + m) ** 2:
            warn(f"Few rows for this model: n = {n}, and (p + m)² = {(p + m) ** 2} are wanted.")
        estimate = np.linalg.lstsq(self._rows.x, self._y)[0]
        names = [each.strip("`") for each in responses]
        self.coefficients = pd.DataFrame(estimate, design.names, names)
        self._residuals = self._y - self._rows.x @ estimate

    def predict_region(self, new: Any, *, level: float = 0.95) -> list[Region | None]:
        """For each new row, Olive's region of the residuals, moved to its fitted vector.

        A row with a missing predictor gets None. The region makes no allowance for the error in
        the coefficients beyond q_n, so it wants n >= (p + m)².
        """
        rows, usable = self._encoder.rows(self._encoder.frame(new))
        mean = self._residuals.mean(axis=0)
        around = regions(self._residuals, mean, checks.check_level(level))["prediction"]
        centres = iter(rows.x @ self.coefficients.to_numpy() + mean)
        return [replace(around, centre=next(centres)) if present else None for present in usable]

    def bootstrap(
        self,
        draws: int | None = None,
        *,
        kind: str = "parametric",
        seed: checks.Seed = checks.DEFAULT_SEED,
    ) -> Bootstrap:
        """Bootstrap vec(B), whose entries are named `response:coefficient`."""
        check_choice("kind", kind, KINDS)
        x, estimate, rng = self._rows.x, self.coefficients.to_numpy(), checks.generator(seed)
        (n, p), solver = x.shape, np.linalg.pinv(x)
        root = np.linalg.qr(self._residuals, mode="r") / np.sqrt(n - p)
        cases = replace(self._rows, strata=self._encoder.strata(x))
        sample = np.empty((checked_draws(draws, n, estimate.size), estimate.size))
        for replicate in sample:
            if kind == "parametric":
                refit = estimate + solver @ rng.standard_normal(self._y.shape) @ root
            elif kind == "residual":
                refit = estimate + solver @ rng.choice(self._residuals, n)
            else:
                chosen = splits.cases(cases, rng)
                refit = np.linalg.lstsq(x[chosen], self._y[chosen])[0]
            replicate[:] = refit.T.ravel()
        names = [f"{y}:{name}" for y in self.coefficients for name in self.coefficients.index]
        kept = pd.Series(1.0, self._encoder.design.term_names, name="kept")
        return Bootstrap(
            pd.DataFrame(sample, columns=names), pd.Series(estimate.T.ravel(), names), kept
        )


def fit_multivariate(formula: str, data: Any) -> MultivariateModel:
    """Fit a multivariate linear regression, written `y1 + y2 ~ x1 + x2`."""
    return MultivariateModel(formula, data)
