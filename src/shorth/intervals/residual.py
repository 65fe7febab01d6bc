"""The four intervals of Olive (2007), for models with additive errors.

Each is Ŷ + √(1 + h) (a, b), where h is the new row's leverage. With variance weights the
residuals are standardised, and the 1 becomes the new row's 1 / w.
"""

import numpy as np
from scipy import special

from shorth.arrays import Floats, Limits
from shorth.families import Distribution
from shorth.families.gaussian import Normal, Student
from shorth.fitting.fit import Fit
from shorth.fitting.rows import Rows
from shorth.intervals.request import Request, Rule
from shorth.intervals.windows import ceiling, window


def _around_mean(fit: Fit, below: float, above: float) -> Rule:
    def limits(rows: Rows) -> Limits:
        mu = fit.mu(rows)
        spread = np.sqrt(1 / rows.weights + fit.mean_variance(rows) / fit.dispersion)
        return mu + below * spread, mu + above * spread

    return limits


def _residual_df(fit: Fit, request: Request) -> float:
    return max(len(fit.sample) - (fit.model_df if request.d is None else request.d), 1)


def _errors(fit: Fit, request: Request) -> Floats:
    """The residuals times √(n / (n - p)), which brings them to the errors' size."""
    sample = fit.sample
    stretch = len(sample) / _residual_df(fit, request)
    return (sample.y - fit.mu(sample)) * np.sqrt(sample.weights * stretch)


def _padded_errors(fit: Fit, request: Request) -> Floats:
    """With the further factor 1 + 15 / n of (2.8)."""
    return _errors(fit, request) * (1 + 15 / len(fit.sample))


def classical(fit: Fit, request: Request) -> Rule:
    """Interval (2.6): Student's t, or the normal when the variance is known."""
    top = request.tails()[1]
    known = fit.recipe.dispersion is not None
    multiplier = special.ndtri(top) if known else special.stdtrit(_residual_df(fit, request), top)
    reach = multiplier * np.sqrt(fit.dispersion)
    return _around_mean(fit, -reach, reach)


def student(fit: Fit, rows: Rows) -> Distribution:
    """The distribution whose quantiles are the classical limits."""
    scale = np.sqrt(fit.dispersion / rows.weights + fit.mean_variance(rows))
    if fit.recipe.dispersion is not None:
        return Normal(loc=fit.mu(rows), scale=scale)
    return Student(df=max(len(fit.sample) - fit.model_df, 1), loc=fit.mu(rows), scale=scale)


def quantile(fit: Fit, request: Request) -> Rule:
    """Interval (2.9): the residuals' interpolated quantiles."""
    return _around_mean(fit, *np.quantile(_padded_errors(fit, request), request.tails()))


def conservative(fit: Fit, request: Request) -> Rule:
    """Interval (2.10): the larger of the two quantiles, on both sides."""
    reach = np.abs(np.quantile(_errors(fit, request), request.tails())).max()
    return _around_mean(fit, -reach, reach)


def shorth(fit: Fit, request: Request) -> Rule:
    """Interval (2.12): the shortest window of ⌈n (1 - α)⌉ residuals."""
    count = max(ceiling(len(fit.sample) * request.level), 1)
    below, above = window(_padded_errors(fit, request)[None], count, request.side, request.equal)
    return _around_mean(fit, below[0], above[0])
