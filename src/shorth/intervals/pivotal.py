"""An interval for survival times that allows for estimation error.

log T = η + σ e, so (log T - η̂) / σ̂ has a law free of the parameters: exactly without censoring
or selection, and nearly with them. A parametric bootstrap estimates that law. Inverting it gives
a mixture, over refits (η*, σ*), of fitted distributions with location η̂ + (η - η*) σ̂ / σ* and
scale σ σ̂ / σ*, where (η, σ) is the model that was simulated from.
"""

import numpy as np

from shorth.arrays import Limits
from shorth.families.mixture import EqualMixture
from shorth.fitting import resampling
from shorth.fitting.fit import Fit
from shorth.fitting.rows import Rows
from shorth.intervals.bootstrap import resampled, with_failures
from shorth.intervals.request import Request, Rule

DRAWS = 200


def pivotal(fit: Fit, request: Request) -> Rule:
    """The mixture's quantiles, with the tails split as in the fitted shortest interval."""
    source = resampling.parent(fit, request.rng)
    refits = resampled(fit, request, "parametric", DRAWS)
    stretch = fit.dispersion / refits.dispersions

    def limits(rows: Rows) -> Limits:
        eta = fit.eta(rows)[:, None] + (source.eta(rows)[:, None] - refits.eta(rows)) * stretch
        mu, sigma = fit.recipe.link.mean(eta), source.dispersion * stretch
        mixture = EqualMixture(fit.recipe.family.distribution(mu, sigma, mu, mu))
        low, high = np.array(request.tails())[:, None]
        if request.shortest:
            fitted = fit.distribution(rows)
            low = np.minimum(fitted.cdf(fitted.shortest(request.level)[0]), 1 - request.level)
            high = low + request.level
        alive = 1.0 if rows.survived is None else mixture.sf(rows.survived)
        return mixture.isf(alive * (1 - low)), mixture.isf(alive * (1 - high))

    return with_failures(limits, refits)
