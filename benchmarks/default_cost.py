"""What the default interval costs beside the fit, for each kind of model, as the rows grow."""

from collections.abc import Iterator
from functools import partial
from statistics import median
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit
from timing import ROUNDS, once

import shorth

PREDICTORS, NEW, GROUP_SIZE = 10, 1000, 50
LINEAR = " + ".join(f"x{j}" for j in range(PREDICTORS))
HEADS = (
    "Model",
    "1,000 rows",
    "100,000 rows",
    "Over the fit",
    "1,000,000 rows",
    "Over the fit",
    "100,000 new rows",
)
# The response, the family, and the other arguments of `fit`.
KINDS: dict[str, tuple[str, str, dict[str, Any]]] = {
    "Gaussian": ("number", "gaussian", {}),
    "Gamma": ("time", "gamma", {}),
    "Poisson, overdispersed": ("mixed", "poisson", {}),
    "Negative binomial": ("mixed", "negative-binomial", {}),
    "Truncated Poisson": ("positive", "truncated-poisson", {}),
    "Binomial": ("successes", "binomial", {"trials": 20}),
    "Beta-binomial": ("successes", "beta-binomial", {"trials": 20}),
    "Weibull, censored": ("time", "weibull", {"event": "seen"}),
    "Zero-inflated Poisson": ("zeros", "zero-inflated-poisson", {}),
    "Tweedie, of known power": ("amount", "tweedie", {"power": 1.5}),
    "Beta": ("share", "beta", {}),
    "Poisson with a smooth": ("count", "poisson", {"smooth": True}),
    "Poisson, backward AIC": ("count", "poisson", {"select": "backward-aic"}),
    "Poisson, lasso": ("count", "poisson", {"select": "lasso"}),
    "Gaussian with groups": ("number", "gaussian", {"groups": "group"}),
    "Poisson with groups": ("mixed", "poisson", {"groups": "group"}),
}


def simulated(n: int) -> pd.DataFrame:
    """Ten predictors, of which one matters, and a response of each kind."""
    rng, group = np.random.default_rng(1), np.arange(n) // GROUP_SIZE
    table = pd.DataFrame(rng.normal(size=(n, PREDICTORS))).add_prefix("x")
    eta = table["x0"].to_numpy() / 2
    effect, mean = rng.normal(0, 0.3, n)[group], np.exp(1 + eta)
    share = rng.beta(10 * expit(eta), 10 * expit(-eta))
    return table.assign(
        group=group,
        number=rng.normal(eta + effect),
        time=mean * rng.weibull(2, n),
        seen=rng.random(n) < 0.7,
        count=rng.poisson(mean),
        positive=1 + rng.poisson(mean),
        mixed=rng.poisson(mean * np.exp(effect) * rng.gamma(2, 1 / 2, n)),
        zeros=rng.poisson(mean) * (rng.random(n) < 0.7),
        successes=rng.binomial(20, share),
        amount=rng.gamma(rng.poisson(np.sqrt(mean)), np.sqrt(mean)),
        share=share,
    )


def fitted(kind: str, table: pd.DataFrame) -> shorth.Model:
    """One kind of model."""
    response, family, options = KINDS[kind]
    terms = LINEAR.replace("x0", "s(x0)") if "smooth" in options else LINEAR
    options = {name: value for name, value in options.items() if name != "smooth"}
    return shorth.fit(f"{response} ~ {terms}", table, family, **options)


def lines() -> Iterator[list[str]]:
    """A line for each kind of model. The large tables are timed once."""
    small, *large = (simulated(n) for n in (1000, 100_000, 1_000_000))
    for kind in KINDS:
        # A model keeps its calibration, so each round needs its own. The first loads the kernels.
        trained, *fresh = (fitted(kind, small) for _ in range(1 + ROUNDS))
        trained.predict_interval()
        line = [kind, f"{median(once(model.predict_interval)[1] for model in fresh):.2f} s"]
        for table in large:
            model, fitting = once(partial(fitted, kind, table))
            taken = once(partial(model.predict_interval, table.head(NEW)))[1]
            line += [f"{taken:.1f} s", f"{taken / fitting:.1f}"]
        yield [*line, f"{once(partial(trained.predict_interval, large[0]))[1]:.1f} s"]
