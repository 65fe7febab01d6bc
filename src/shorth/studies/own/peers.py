"""NGBoost; and MAPIE and crepes, mostly around our own fit, under each option that could suit it.

They are dependencies of the comparison only: the `peers` extra.
"""

import logging
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from crepes import ConformalPredictiveSystem, ConformalRegressor
from crepes.extras import DifficultyEstimator
from mapie.conformity_scores import AbsoluteConformityScore, BaseRegressionScore
from mapie.regression import ConformalizedQuantileRegressor, CrossConformalRegressor
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.model_selection import PredefinedSplit

from shorth.arrays import Floats, Limits
from shorth.fitting import splits
from shorth.fitting.estimation import estimate
from shorth.fitting.fit import Fit
from shorth.fitting.rows import Rows

FOLDS = 10
MONDRIAN_ROWS = 150  # fewer leave a bin too small for a finite 95% interval


class _Lookup(RegressorMixin, BaseEstimator):
    """A scikit-learn face on fits already made. X holds row numbers, the training rows first."""

    def __init__(self, predictions: Any) -> None:
        self.predictions = predictions

    def fit(self, X: Floats, y: Floats) -> "_Lookup":
        self.means_ = self.predictions(X[:, 0].astype(int))
        return self

    def predict(self, X: Floats) -> Floats:
        return self.means_[X[:, 0].astype(int)]


class _Normalised(BaseRegressionScore):
    """Residuals over the family's standard deviation at the predicted mean."""

    def __init__(self, deviation: Any, sym: bool) -> None:
        super().__init__(sym=sym, consistency_check=False)
        self.deviation = deviation

    def get_signed_conformity_scores(self, y: Any, y_pred: Any, **kwargs: Any) -> Floats:
        return (y - y_pred) / self.deviation(y_pred, kwargs["X"])

    def get_estimation_distribution(
        self, y_pred: Any, conformity_scores: Any, **kwargs: Any
    ) -> Floats:
        return y_pred + conformity_scores * self.deviation(y_pred, kwargs["X"])


class Peers:
    """Both libraries' intervals for some test rows, from one fit and its ten folds."""

    def __init__(self, fit: Fit, test: Rows, level: float, rng: np.random.Generator) -> None:
        train = fit.sample
        self.fit, self.level, self.n = fit, level, len(train)
        self.fold = splits.folds(train, FOLDS, rng)
        self.x, self.trials = np.vstack([train.x, test.x]), np.r_[train.trials, test.trials]
        self.proportions = train.y / train.trials
        fits = [estimate(fit.recipe, train[self.fold != k], rng) for k in range(FOLDS)]
        self.means = np.array([np.r_[each.point(train), each.point(test)] for each in (*fits, fit)])
        self.seed = int(rng.integers(2**31))

    def _deviation(self, mean: Floats, X: Floats) -> Floats:
        trials = self.trials[X[:, 0].astype(int)].reshape(-1, *[1] * (np.ndim(mean) - 1))
        predictive = self.fit.recipe.family.distribution(
            mean / trials, self.fit.dispersion, trials, np.ones(1)
        )
        return np.maximum(predictive.std(), 1e-9)

    def _fitted_to(self, rows: Floats) -> Floats:
        left_out = np.delete(self.fold, rows)
        return self.means[left_out[0] if left_out.size else -1]

    def mapie(self) -> dict[str, Limits]:
        """CV+ with plain and normalised scores, symmetric or not; and the plain CV quantile."""
        X, found = np.arange(len(self.x), dtype=float)[:, None], {}
        plain = AbsoluteConformityScore()
        plain.consistency_check = False  # its absolute tolerance fails on rounding in a huge mean
        options = {
            "CV+": (plain, "plus"),
            "CV+ normalised": (_Normalised(self._deviation, True), "plus"),
            "CV+ normalised, two tails": (_Normalised(self._deviation, False), "plus"),
            "CV normalised": (_Normalised(self._deviation, True), "base"),
        }
        if self.n * (1 - self.level) < 2:  # too few rows for a finite limit in each tail
            del options["CV+ normalised, two tails"]
        for name, (score, method) in options.items():
            regressor = CrossConformalRegressor(
                _Lookup(self._fitted_to), self.level, score, method, PredefinedSplit(self.fold)
            ).fit_conformalize(X[: self.n], self.fit.sample.y)
            aggregate = None if method == "base" else "mean"
            limits = regressor.predict_interval(X[self.n :], aggregate)[1]
            found[f"MAPIE: {name}"] = limits[:, 0, 0], limits[:, 1, 0]
        return found

    def boosted(self) -> dict[str, Limits]:
        """Conformalised quantile regression by gradient boosting, which owes nothing to our fit.

        It calibrates on a quarter of the rows, or on as many as the level needs. A binomial
        response is taken as a proportion.
        """
        x, n = np.column_stack([self.x[:, self.fit.recipe.unpenalised], self.trials]), self.n
        y, order = self.proportions, np.random.default_rng(self.seed).permutation(n)
        held, kept = np.split(order, [max(n // 4, round(1 / (1 - self.level)) + 1)])
        low, high = (
            GradientBoostingRegressor(
                loss="quantile", alpha=tail, min_samples_leaf=10, random_state=self.seed
            ).fit(x[kept], y[kept])
            for tail in ((1 - self.level) / 2, (1 + self.level) / 2)
        )
        regressor = ConformalizedQuantileRegressor([low, high, high], self.level, prefit=True)
        regressor.conformalize(x[held], y[held])
        limits = regressor.predict_interval(x[n:], symmetric_correction=True)[1]
        lower, upper = np.sort(limits[:, :, 0].T, axis=0) * self.trials[n:]
        return {"MAPIE: boosted quantiles": (lower.round(9), upper.round(9))}

    def ngboost(self) -> dict[str, Limits]:
        """NGBoost's normal distribution; and its Poisson or lognormal one, where that could suit.

        It owes nothing to our fit, and stops when a fifth of the rows show no more gain. A binomial
        response is taken as a proportion.
        """
        from ngboost import NGBRegressor, distns
        from sklearn.tree import DecisionTreeRegressor

        n, family, found = self.n, self.fit.recipe.family, {}
        x, y = np.column_stack([self.x, self.trials]), self.proportions
        forms = {"normal": distns.Normal}
        if not family.has_trials and family.least == 0:
            forms["skewed"] = distns.Poisson if family.discrete else distns.LogNormal
        held, kept = np.split(np.random.default_rng(self.seed).permutation(n), [n // 5])
        for name, form in forms.items():
            unit = 1.0 if form is distns.Poisson else y.std()  # its line search is not scale-free
            tree = DecisionTreeRegressor(max_depth=3, min_samples_leaf=5, random_state=self.seed)
            model = NGBRegressor(
                form,
                Base=tree,
                n_estimators=400,
                learning_rate=0.04,
                verbose=False,
                random_state=self.seed,
            ).fit(x[kept], y[kept] / unit, x[held], y[held] / unit, early_stopping_rounds=10)
            predictive = model.pred_dist(x[n:], model.best_val_loss_itr + 1).dist
            lower, upper = np.array(predictive.interval(self.level)) * unit * self.trials[n:]
            found[f"NGBoost: {name}"] = lower, upper
        return found

    def _difficulty(self, residuals: Floats) -> Floats:
        """The typical residual of each row's neighbours, among whom it never counts itself."""
        sigma = np.empty(len(self.x))
        part = np.r_[self.fold // 2, np.full(len(self.x) - self.n, -1)]
        for each in np.unique(part):
            others = np.flatnonzero(part[: self.n] != each)
            estimator = DifficultyEstimator().fit(
                self.x[others], residuals=residuals[others], k=min(25, others.size - 1), scaler=True
            )
            sigma[part == each] = estimator.apply(self.x[part == each])
        return sigma

    def crepes(self) -> dict[str, Limits]:
        """Regressors and predictive systems on the out-of-fold residuals."""
        n, rows = self.n, np.arange(len(self.x))
        mean = np.r_[self.means[self.fold, rows[:n]], self.means[-1, n:]]
        residuals = self.fit.sample.y - mean[:n]
        family = self._deviation(mean, rows[:, None])
        sigmas = {
            "plain": np.ones(rows.size),
            "normalised": family,
            "nearest neighbours": self._difficulty(residuals),
        }
        kinds = {"": ConformalRegressor}
        if n * (1 - self.level) >= 2:
            kinds[", two tails"] = ConformalPredictiveSystem
        found = {}
        for name, sigma in sigmas.items():
            for suffix, kind in kinds.items():
                extra = {"seed": self.seed} if suffix else {}
                system = kind().fit(residuals, sigmas=sigma[:n], **extra)
                found[f"crepes: {name}{suffix}"] = system.predict_int(
                    mean[n:], sigma[n:], confidence=self.level
                )
        if n >= MONDRIAN_ROWS:
            bins = 3 * mean.argsort(kind="stable").argsort() // mean.size  # thirds of the fits
            system = ConformalRegressor().fit(residuals, family[:n], bins[:n])
            found["crepes: Mondrian normalised"] = system.predict_int(
                mean[n:], family[n:], bins[n:], self.level
            )
        return {name: (limits[:, 0], limits[:, 1]) for name, limits in found.items()}

    def limits(self, *libraries: Callable[[], dict[str, Limits]]) -> dict[str, Limits]:
        """Those of some of the methods above; by default, of all but NGBoost.

        A count's are rounded inwards, which costs them no coverage.
        """
        logging.disable(logging.INFO)
        with warnings.catch_warnings(action="ignore"):
            parts = [each() for each in libraries or (self.mapie, self.boosted, self.crepes)]
        found = {name: limits for part in parts for name, limits in part.items()}
        if not self.fit.recipe.family.discrete:
            return found
        return {
            name: (np.ceil(low), np.maximum(np.floor(high), np.ceil(low)))
            for name, (low, high) in found.items()
        }
