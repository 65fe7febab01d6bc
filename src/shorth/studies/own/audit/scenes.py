"""One kind of model in one kind of trouble, with all its constants drawn at random."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal, special

from shorth.api import fit, from_fitted
from shorth.arrays import Bools, Floats
from shorth.families import FAMILIES
from shorth.model import Model
from shorth.studies.own.audit.cases import GROUPED, OBSERVED, OF_GROUPS, STRUCTURES
from shorth.studies.own.audit.truths import FITTED_AS, TRUTHS
from shorth.studies.own.common import Generator

DOSES = np.array([0, 100, 10, 30, 3, 1]) / 100  # of a dilution series, which has the first 4 to 6
ORDERS = ["y"], ["f", "y"], ["f", "x", "z", "y"], ["x"], ["f"], ["g"], ["g", "y"]  # of a table
SELECTORS = "backward-aic", "forward-bic", "lasso", "lasso-refit"
PAIRS = ("x", "z"), ("x", "f"), ("z", "f")  # that may interact
NODES, WEIGHTS = special.roots_hermitenorm(21)
ENDS = np.array([-1, 1])  # a curve's plateaus lie one slope of x from the intercept
NEW_GROUP = 1000  # labels from here on were not seen in training


class Scene:
    """η = a + b x + c z + the effect of a factor f, with x uniform on (0, 1) and z normal."""

    def __init__(self, kind: str, trouble: str, rng: Generator) -> None:
        self.kind, self.trouble, self.rng = kind, trouble, rng
        self.name = str(rng.choice(STRUCTURES[kind])) if kind in STRUCTURES else kind
        self.truth, self.family = TRUTHS[self.name], FAMILIES[FITTED_AS.get(self.name, self.name)]
        uniform, spread = rng.uniform, self._log_uniform
        self.n = round(spread(15, 35) if trouble == "few" else spread(80, 300))
        self.intercept, self.phi = uniform(*self.truth.intercepts), uniform(*self.truth.dispersions)
        self.slopes = {"x": rng.choice([-1, 1]) * uniform(0.8, 2), "z": uniform(-0.25, 0.25)}
        apart = trouble == "apart" and kind not in GROUPED
        signs = rng.choice([-1, 1], 2)
        self.levels = np.r_[0, signs * uniform(1.5 * apart, 3 if apart else 0.4, 2)]
        self.group_sd = uniform(*(1.5, 3) if trouble == "apart" else (0.2, 0.7))
        self.group_sd *= kind in GROUPED
        group_size = rng.integers(*(12, 31) if trouble in ("by-group", "spreads") else (4, 11))
        self.effects = rng.normal(0, self.group_sd, max(self.n // int(group_size), 4))
        self.wave = (kind == "smooth") * uniform(0.1, 0.5), uniform(4, 8), uniform(0, 6.3)
        self.bent = "z" if kind == "smooth" or rng.random() < 0.5 else "x"
        self.fan, self.frailty = rng.choice([-2, 2]) * np.log(uniform(2, 5)), uniform(0.8, 1.4)
        self.skewed, self.extra = rng.random() < 0.5, uniform(0.05, 0.3)
        self.values = int(rng.integers(3, 6))  # of x, if they are few
        extreme = trouble == "units"
        self.x_unit = 10 ** uniform(-9, 9) if extreme else 1.0
        self.y_unit = 10 ** uniform(-15, 15) if extreme and self.truth.has_unit else 1.0
        self.tabled = kind == "weighted" and not self.family.scaled  # as a table of frequencies
        self.curve = self._lack_of_fit() if trouble == "curve" else 0.0

        self.slope_sd, self.passing, self.rho, self.shock = 0.0, 0.0, 0.0, 0.0
        if kind == "sloped":
            self.slope_sd = uniform(0, 1.2)
            self.own_slopes = rng.normal(0, self.slope_sd, self.effects.size)
        if kind == "crossed":  # with a second factor, in which every row is known
            self.raters = rng.normal(0, uniform(0, 0.5), rng.integers(4, 10))
        if kind == "timed":
            self.passing, self.rho = uniform(0.3, 1.5) * min(self.noise(), 0.4), uniform(0.2, 0.9)
            self.shock = self.passing * (1 - self.rho**2) ** 0.5
        if trouble == "walk":  # which strays by a half to five noise deviations over the table
            self.rho, self.shock = 1.0, spread(0.5, 5) * min(self.noise(), 0.4) / self.n**0.5
        if self.shock:
            self.course = self._onwards(rng.normal(0, self.passing, (1, 1)), self.n)[0]

        # A designed experiment has replicates: a few doses of x, and z at -1 or 1.
        self.designed = trouble == "designed" or (trouble == "sorted" and rng.random() < 1 / 3)
        if kind == "dose-response":  # a curve for each level of f, which differ in their EC50
            self.designed, self.steepness = False, uniform(3, 6)
            self.ec50s = uniform(0.25, 0.45) * np.exp(self.levels / 2)
        if self.designed:
            self.doses, self.half_way = DOSES[: rng.integers(4, 7)], spread(0.05, 0.5)
        pairs = 2 if kind == "smooth" else 3  # which leaves a smooth model a true coefficient
        self.pair = PAIRS[rng.integers(pairs) if trouble == "interaction" else 0]
        self.two_valued = self.designed or (trouble == "interaction" and rng.random() < 0.5)
        self.product = self._lack_of_fit() if trouble == "interaction" else 0.0
        if trouble == "by-group":  # an effect for each group at each level of f, or of h
            self.cells = rng.normal(0, abs(self._lack_of_fit()), (self.effects.size, 10))
        if trouble == "spreads":
            self.log_spreads = rng.normal(0, uniform(0.5, 1.2), self.effects.size)
        self.grid = 0.0
        if trouble == "rounded":  # to 0.3 to 1.2 deviations of the least variable responses
            self.grid = uniform(0.3, 1.2) * self.draw(self.rows(30), 200).std(axis=0).min()

    def _lack_of_fit(self) -> float:
        """The signed size of a term that the model lacks: a quarter to a whole noise deviation."""
        return self.rng.choice([-1, 1]) * self.rng.uniform(0.25, 1) * min(self.noise(), 0.6)

    def _onwards(self, last: Floats, steps: int) -> Floats:
        """AR(1) deviations, or a random walk, that go on from each of these."""
        shocks = self.rng.normal(0, self.shock, (len(last), steps))
        return signal.lfilter([1], [1, -self.rho], shocks, zi=self.rho * last)[0]

    def _log_uniform(self, low: float, high: float) -> float:
        return float(np.exp(self.rng.uniform(np.log(low), np.log(high))))

    def noise(self) -> float:
        """The standard deviation of a typical response, on the scale of η."""
        mu, phi = self.truth.inverse_link(self.intercept + np.array([0, 0.01])), np.array(self.phi)
        y = self.truth.draw(self.rng, np.full(500, mu[0]), np.full(500, phi))
        return float(y.std() / np.diff(self.truth.mean(mu, phi))[0] * 0.01)

    def rows(self, n: int, new: bool = False) -> pd.DataFrame:
        """Predictors. New rows keep away from the edges, and are all in any rare level."""
        rng, edge = self.rng, 0.1 * new
        x, z = rng.uniform(edge, 1 - edge, n), special.ndtri(rng.uniform(edge, 1 - edge, n))
        f = rng.permutation(n) % 3
        if self.trouble == "coarse":
            x = rng.integers(0, self.values, n) / (self.values - 1)
        if self.trouble == "rare":
            f = np.where(new | (np.arange(n) < rng.integers(1, 4)), 2, rng.permutation(n) % 2)
        if self.designed:
            x = rng.choice(self.doses, n)
        if self.two_valued:
            z = np.sign(z)
        if self.tabled:
            x, z = x.round(2 if self.designed else 1), z.round()
        frame = pd.DataFrame({"x": x * self.x_unit, "z": z, "f": np.array([*"abc"])[f]})
        if self.kind == "selected":
            frame[["u1", "u2", "u3"]] = rng.uniform(edge, 1 - edge, (n, 3))
        if self.kind == "crossed":
            frame["h"] = rng.permutation(n) % self.raters.size
        if self.shock:  # new rows come six at a time
            frame["t"] = self.n + np.arange(n) // 6 if new else np.arange(n)
        if self.kind in GROUPED:
            frame["g"] = rng.permutation(n) % self.effects.size
            if new and rng.random() < 0.5 and self.trouble not in OF_GROUPS:
                frame["g"] = NEW_GROUP + np.arange(n) // rng.integers(1, 20)
        if self.trouble == "tied":  # half of x's range goes with the group's effect
            frame["x"] = (x + special.ndtr(self.effects / self.group_sd)[frame["g"]]) / 2
        if self.kind == "exposure" or (self.kind == "weighted" and not self.tabled):
            frame["e" if self.kind == "exposure" else "w"] = np.exp(rng.uniform(-1, 1, n))
        return frame

    def _eta(self, frame: pd.DataFrame) -> Floats:
        """Without the effect of a new group."""
        x, z = frame["x"].to_numpy() / self.x_unit, frame["z"].to_numpy()
        f = np.searchsorted([*"abc"], frame["f"].to_numpy(str))
        if self.kind == "dose-response":
            first, last = self.truth.inverse_link(self.intercept + self.slopes["x"] * ENDS)
            mean = last + (first - last) / (1 + (x / self.ec50s[f]) ** self.steepness)
            return mean if self.name == "gaussian" else np.log(mean)
        dose = x * (1 + self.half_way) / (x + self.half_way) if self.trouble == "designed" else x
        eta = self.intercept + self.slopes["x"] * (dose - 0.5) + self.slopes["z"] * z
        eta += self.levels[f]
        standard = {"x": (x - 0.5) * 12**0.5, "z": z.clip(-2, 2), "f": (f - 1) * 1.5**0.5}
        eta += self.product * standard[self.pair[0]] * standard[self.pair[1]]
        if self.trouble == "by-group":
            eta += self.cells[frame["g"], frame.get("h", f)]
        eta += self.wave[0] * np.sin(self.wave[1] * x + self.wave[2])
        square = 13.4 * (x - 0.5) ** 2 if self.bent == "x" else z.clip(-2, 2) ** 2 / 1.1
        eta += self.curve * square
        if "g" in frame:
            group = frame["g"].clip(upper=self.effects.size)
            eta += np.append(self.effects, 0)[group]
            if self.kind == "sloped":
                eta += np.append(self.own_slopes, 0)[group] * (x - 0.5)
        if self.kind == "crossed":
            eta += self.raters[frame["h"]]
        return eta + (np.log(frame["e"].to_numpy()) if "e" in frame else 0)

    def _phi(self, frame: pd.DataFrame) -> Floats:
        """A family with no dispersion gets one, if its spread is in trouble."""
        phi = self.phi or self.extra * (self.trouble in ("uneven", "tails", "spreads", "shapes"))
        fan = self.fan * (frame["x"].to_numpy() / self.x_unit - 0.5) * (self.trouble == "uneven")
        if self.trouble == "spreads":
            fan = self.log_spreads[frame["g"]]
        return phi * np.exp(fan) / np.asarray(frame.get("w", 1.0))

    def _long_tailed(self, frame: pd.DataFrame) -> Bools:
        """Which rows have long tails: all, those of one level, or none."""
        in_level = (frame["f"] == "c").to_numpy() & (self.trouble == "shapes")
        return in_level | (self.trouble == "tails")

    def _tailed(self, frame: pd.DataFrame, score: Floats) -> Floats:
        """Long tails come from a dispersion that varies at random from row to row."""
        frailty = self.frailty * self._long_tailed(frame)
        return self._phi(frame) * np.exp(frailty * score.clip(-2.5, 2.5) - frailty**2 / 2)

    def mean(self, frame: pd.DataFrame, median: bool = False) -> Floats:
        """Each row's true mean, or median of a censored time. A new group's is over all groups."""
        if not median and (self.kind == "uncensored" or (self.grid and not self.family.survival)):
            return self.draw(frame, 20_000).mean(axis=0)
        new = np.asarray(frame.get("g", 0)) >= NEW_GROUP
        sloped = self.slope_sd * (frame["x"].to_numpy() / self.x_unit - 0.5)
        averaged = np.hypot(self.group_sd, sloped) * new + self.passing
        eta = self._eta(frame) + (self.course[-1] if self.trouble == "walk" else 0)
        mu = self.truth.inverse_link(eta + NODES[:, None] * averaged)
        scores = special.ndtri((np.arange(100) + 0.5) / 100)[:, None, None]
        scores = scores if self.trouble in ("tails", "shapes") else scores[:1]
        means = self.truth.mean(mu, self._tailed(frame, scores))
        means = np.broadcast_to(means, (len(scores), *mu.shape))
        return self.y_unit * WEIGHTS @ means.mean(axis=0) / WEIGHTS.sum()

    def draw(self, frame: pd.DataFrame, count: int, copies: int = 1) -> Floats:
        """`count` sets of responses, a set in each row. `copies` replicates follow each other."""
        rng, eta = self.rng, np.tile(self._eta(frame), (count, 1))
        if "g" in frame:
            codes = pd.factorize(frame["g"])[0]
            effects = rng.normal(0, self.group_sd, (count, codes.max() + 1))[:, codes]
            if self.kind == "sloped":
                slopes = rng.normal(0, self.slope_sd, (count, codes.max() + 1))[:, codes]
                effects += slopes * (frame["x"].to_numpy() / self.x_unit - 0.5)
            eta += effects * (frame["g"].to_numpy() >= NEW_GROUP)
        if "t" in frame:
            past = np.tile(self.course, (count, 1))
            later = self._onwards(past[:, -1:], max(frame["t"].max() + 1 - self.n, 1))
            eta += np.hstack([past, later])[:, frame["t"]]
        mu = np.tile(self.truth.inverse_link(eta), (copies, 1, 1))
        y = self.truth.draw(rng, mu, self._tailed(frame, rng.standard_normal(mu.shape)))
        skews = self.trouble == "shapes" or (self.trouble == "tails" and self.skewed)
        if self.name == "gaussian" and skews:
            skewed = mu + np.sqrt(self._phi(frame)) * (rng.lognormal(-0.32, 0.8, mu.shape) - 1)
            y = np.where(self._long_tailed(frame), skewed, y)
        if self.grid:  # a value is kept off any bound that its family cannot reach
            least = self.grid if self.name not in ("gaussian", "tweedie") else -np.inf
            most = self.grid * (np.ceil(1 / self.grid) - 1) if self.name == "beta" else np.inf
            y = np.clip(self.grid * np.rint(y / self.grid), least, most)
        return self.y_unit * y.reshape(-1, len(frame))

    def modelled(self, frame: pd.DataFrame, count: int, copies: int = 1) -> Floats:
        """Responses as `draw` gives them, but on the scale that the model's formula has."""
        y = self.draw(frame, count, copies)
        return np.log(y) if self.name == "logged" else y

    def coefficients(self) -> dict[str, float]:
        """Those that the formula has, and that the truth gives a meaning."""
        if self.kind == "dose-response":
            return {"ec50[a]": self.ec50s[0] * self.x_unit, "ec50[c]": self.ec50s[2] * self.x_unit}
        true = dict(self.slopes, x=self.slopes["x"] / self.x_unit) | {"f[T.c]": self.levels[2]}
        lacking = {self.bent * bool(self.curve), "x" * (self.kind == "smooth")}
        lacking |= {"x" * (self.trouble == "designed"), *(self.pair if self.product else ())}
        return {name: b * self.eta_unit for name, b in true.items() if name[0] not in lacking}

    @property
    def eta_unit(self) -> float:
        """That in which the model's η is measured."""
        return self.y_unit if self.name == "gaussian" else 1.0

    def _with_wild_row(self, data: pd.DataFrame) -> pd.DataFrame:
        """One response is 8 to 100 deviations too large, or at its far end; or one z is."""
        size, others = self._log_uniform(8, 100), self.draw(data[:1], 200)
        if self.truth.inverse_link is special.expit:
            trials = self.truth.options.get("trials", 1)
            ends = (1e-4, 1 - 1e-4) if self.name == "beta" else (0, trials)
            wild = max(ends, key=lambda end: abs(end - others.mean()))
        else:
            wild = others.mean() + size * others.std()
        if self.rng.random() < 0.3:
            data.loc[0, "z"] = size
        else:
            data.loc[0, "y"] = round(wild) if self.family.discrete else wild
        return data

    def _observed(self, data: pd.DataFrame) -> pd.DataFrame:
        """Times as a study would see them. Some are censored, or lost before entry."""
        rng, y, n = self.rng, data["y"].to_numpy(), len(data)
        typical = self.mean(data, median=True)
        limit = typical * rng.lognormal(rng.uniform(1, 3), 1, n)
        if self.kind == "left-censored":
            limit = typical**2 / limit
            return data.assign(seen=(y >= limit) * 1, y=np.maximum(y, limit))
        if self.kind == "interval-censored":  # by visits that come at a fixed ratio of times
            step, phase = self.phi**0.5 * rng.uniform(0.3, 1.5), rng.random(n)
            visit = np.floor(np.log(y) / step - phase) + phase
            return data.assign(low=np.exp(step * visit), y=np.exp(step * (visit + 1)))
        if self.kind == "uncensored":
            return data
        data = data.assign(seen=(y <= limit) * 1, y=np.minimum(y, limit))
        if self.kind != "late-entry":
            return data
        return data.assign(entry=typical * rng.uniform(0, 0.8, n)).query("entry < y")

    def training(self) -> pd.DataFrame:
        """The rows to which the model is fitted."""
        rng, data = self.rng, self.rows(self.n * (3 if self.tabled else 1))
        data["y"] = self.draw(data, 1)[0]
        if self.trouble == "wild" and self.kind in OBSERVED:
            data = self._with_wild_row(data)
        if self.family.survival:
            data = self._observed(data)
        if self.trouble == "wild" and self.kind not in OBSERVED:
            data = self._with_wild_row(data)
        if self.tabled:
            data = data.value_counts().rename("w").reset_index()
        if self.trouble == "copies":
            some = data if self.tabled else data[: len(data) // 2]
            data = pd.concat([some] * rng.integers(2, 5), ignore_index=True)
        if self.trouble == "sorted":
            order = ORDERS[rng.integers(len(ORDERS) - (0 if "g" in data else 2))]
            return data.sort_values(order, ascending=bool(rng.random() < 0.75))
        return data if self.trouble == "walk" else data.iloc[rng.permutation(len(data))]

    def fitter(self) -> Callable[[pd.DataFrame], Model]:
        """How a user would fit this kind of model."""
        left = "log(y)" if self.name == "logged" else OBSERVED.get(self.kind, "y")
        right = {"smooth": "s(x) + z + f", "selected": "x + z + f + u1 + u2 + u3"}
        right["dose-response"] = "logistic4(x, by=f, parallel=True)"
        formula = f"{left} ~ {right.get(self.kind, 'x + z + f')}{GROUPED.get(self.kind, '')}"
        if self.kind == "library":
            return lambda data: from_fitted(self._by_statsmodels(formula, data))
        more: dict[str, dict[str, Any]] = {
            "selected": {"select": str(self.rng.choice(SELECTORS))},
            "grouped": {"groups": "g"},
            "timed": {"time": "t"},
            "weighted": {"weights": "w"},
            "exposure": {"exposure": "e"},
        }
        options = {} if self.kind in OBSERVED else self.truth.options | more.get(self.kind, {})
        return lambda data: fit(formula, data, self.family.name, **options)

    def _by_statsmodels(self, formula: str, data: pd.DataFrame) -> Any:
        from statsmodels.formula.api import glm, ols
        from statsmodels.genmod import families

        if self.family.normal_errors:
            return ols(formula, data).fit()
        family = getattr(families, str(self.family.glm))(families.links.Log())
        return glm(formula, data, family=family).fit(scale="X2" if self.family.scaled else None)
