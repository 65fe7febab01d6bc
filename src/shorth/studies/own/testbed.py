"""Our own study: the papers' methods, ours and MAPIE's, on designs from all five papers."""

from dataclasses import dataclass
from functools import cache, partial
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from shorth.studies.own.common import LEVEL, Generator
from shorth.studies.papers import dustin, olive2007, olive2021, vidoni2003
from shorth.studies.scenario import Outcome, Scenario, Study
from shorth.studies.trial import Function, Trial

# In place of the one new row of the 2007 and 2021 designs, which would need many more runs.
NEW_ROWS = "100"
OURS = {"default": "auto", "split-conformal": "split-conformal"}


class Case(NamedTuple):
    """A row of a printed table, with the columns that are tried on it."""

    study: Study
    settings: str
    columns: str
    runs: int = 1000


SMALL, WIDE = "n=100 p=4 k=1 psi=0", "n=100 p=100 k=19 psi=0"
GLMS, LINEAR, SELECTED = "GLM lasso LVS BE", "classical semiparametric optimal", "AN C-MC boot"
CASES = {
    "large-counts": Case(olive2021.PAPER, f"family=poisson intercept=5 a=2 {SMALL}", GLMS),
    "binomial": Case(olive2021.PAPER, f"family=binomial trials=40 intercept=0 a=5/3 {SMALL}", GLMS),
    "weibull": Case(olive2021.PAPER, "family=weibull intercept=0 a=1 n=400 p=4 k=1 psi=0", "full"),
    "small-counts": Case(olive2021.THESIS, f"family=poisson intercept=1 a=1 {SMALL}", GLMS),
    "wide": Case(olive2021.THESIS, f"family=poisson intercept=1 a=1 {WIDE}", "lasso LVS"),
    "normal": Case(olive2007.STUDY, "errors=normal n=50", LINEAR),
    "exponential": Case(olive2007.STUDY, "errors=exponential n=100", LINEAR),
    "mixture": Case(olive2007.STUDY, "errors=mixture n=100", LINEAR),
    "selected": Case(dustin.STUDY, "family=gaussian n=50 criterion=AIC", SELECTED, 200),
    "selected-binomial": Case(dustin.STUDY, "family=binomial n=100 criterion=AIC", SELECTED, 200),
    # One new row in each run, and so more runs.
    "ten-rows": Case(vidoni2003.STUDY, "family=gamma n=10 x_new=7", "estimative improved", 5000),
}


def mapie(family: str, train: pd.DataFrame, new: pd.DataFrame, level: float) -> dict[str, Any]:
    """MAPIE's cross-conformal regressor, with its defaults, around scikit-learn's nearest model.

    That is a Poisson or gamma regression with the log link, or else least squares. It is ridged
    only where there are as many predictors as rows. A censored time is taken as it stands. Limits
    are brought within the support, and a count's are rounded inwards, which costs no coverage.
    """
    from mapie.regression import CrossConformalRegressor
    from sklearn.linear_model import GammaRegressor, LinearRegression, PoissonRegressor

    x, x_new = (table.filter(regex=r"^x").to_numpy() for table in (train, new))
    glm = {"poisson": PoissonRegressor, "gamma": GammaRegressor, "weibull": GammaRegressor}
    penalty = {} if x.shape[1] + 1 >= len(x) else {"alpha": 0}
    model = (
        glm[family](solver="newton-cholesky", **penalty) if family in glm else LinearRegression()
    )
    regressor = CrossConformalRegressor(model, confidence_level=level)
    limits = regressor.fit_conformalize(x, train["y"].to_numpy(float)).predict_interval(x_new)[1]
    lower, upper = limits[:, :, 0].T
    if family in ("poisson", "binomial"):
        lower, upper = np.ceil(lower), np.maximum(np.floor(upper), np.ceil(lower))
    least, greatest = -np.inf if family == "gaussian" else 0, np.array(new.get("trials", np.inf))
    return {"lower": lower.clip(least, greatest), "upper": upper.clip(least, greatest)}


@dataclass(frozen=True)
class Testbed(Scenario):
    """One of the `CASES`. Its runs are those that `simulate` makes of the same settings."""

    folder, libraries = "testbed", ("mapie",)

    case: str

    @property
    def trial(self) -> Trial:
        """The case's design and methods."""
        return _trial(self.case)

    def generator(self, seed: int, run: int) -> Generator:
        """The random numbers of the printed design."""
        return self.trial.generator(seed, run)

    def run(self, rng: Generator) -> Outcome:
        """Simulate once."""
        return self.trial.run(rng)


@cache
def _trial(name: str) -> Trial:
    study, settings, columns, _ = CASES[name]
    assert study.bench is not None
    fields = dict(each.split("=") for each in settings.split())
    bench = study.bench(SimpleNamespace(**fields, new_rows=NEW_ROWS, method="", measure=""))
    printed = {column: column for column in columns.split()}
    peer = {"MAPIE": Function(partial(mapie, bench.recipe.family.name))}
    return Trial(name, bench, {**printed, **OURS, **peer}, LEVEL, frozenset(printed))


def wanted() -> dict[Scenario, int]:
    """The runs that are stored of each case."""
    return {Testbed(name): case.runs for name, case in CASES.items()}
