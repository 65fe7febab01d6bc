"""The families by name. A new one needs its module and a line here."""

from shorth.families import (
    beta,
    beta_binomial,
    binomial,
    gamma,
    gaussian,
    inflated,
    negative_binomial,
    poisson,
    quasi_poisson,
    survival,
    truncated_poisson,
    tweedie,
)
from shorth.families.family import Family

FAMILIES: dict[str, Family] = {
    family.name: family
    for family in (
        gaussian.GaussianFamily(),
        poisson.PoissonFamily(),
        quasi_poisson.QuasiPoissonFamily(),
        truncated_poisson.TruncatedPoissonFamily(),
        negative_binomial.NegativeBinomialFamily(),
        inflated.InflatedPoissonFamily(),
        inflated.InflatedNegativeBinomialFamily(),
        binomial.BinomialFamily(),
        beta_binomial.BetaBinomialFamily(),
        beta.BetaFamily(),
        gamma.GammaFamily(),
        tweedie.TweedieFamily(),
        survival.WeibullFamily(),
        survival.LognormalFamily(),
        survival.LoglogisticFamily(),
    )
}

WITH_ZEROS = "For amounts with exact zeros, use family='tweedie'"
FOR_SHARES = "For shares with no trials, use family='beta'"
# What to use in place of a family that we lack, by its name in plain lower-case letters.
NEAREST = {
    "quasibinomial": "For overdispersed successes in several trials, use family='beta-binomial'",
    "zip": "Use family='zero-inflated-poisson'",
    "zinb": "Use family='zero-inflated-negative-binomial'",
    "hurdle": "For counts with extra zeros, use family='zero-inflated-negative-binomial'",
    "inversegaussian": "For positive amounts, use family='gamma'",
    "normal": "Use family='gaussian'",
    "logistic": "For a yes-or-no response, use family='binomial'",
    "cox": "A Cox model leaves the baseline hazard unspecified. Use family='weibull'",
}
