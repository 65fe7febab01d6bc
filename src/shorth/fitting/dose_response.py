"""The four-parameter logistic curve: its mean, its likelihood fit, and its profile limits.

The mean at a dose x is bottom + (top - bottom) / {1 + (x / ec50)^slope}. bottom is the lesser of
the two plateaus, so a positive slope falls with the dose and a negative one rises. The linear
predictor η is the link of that mean, plus any offset. The deviance D is twice the log-likelihood
that a perfect fit would gain, at a dispersion of 1 if that multiplies the variance.

A search works on a *point*, which is the coefficients with the logarithms of ec50 and |slope|.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

from shorth.arrays import Floats, Limits
from shorth.errors import FitError
from shorth.fitting.curves import BOTTOM, EC50, SLOPE, TOP, Curves
from shorth.fitting.fit import Fit
from shorth.fitting.learners import precisions, targets
from shorth.fitting.recipe import Recipe
from shorth.fitting.rows import Rows
from shorth.fitting.solution import check_room, likeliest_dispersion, with_own_scale
from shorth.kernels.laplace import row_by_row

# |slope| times a distance in log dose is a change in the logit of the curve's height. At the least,
# that is 0.1 over all the doses, which is a straight line in log dose to within 0.02%. At the most
# it is 20 between the two nearest doses, which is a step to within 0.005%.
FLATTEST, STEEPEST = 0.1, 20.0
# A plateau stays this share of the responses' range inside any end of the family's means, where a
# link would be infinite. It is far below any sampling error.
MARGIN = 1e-9
# The starting grid's points: for ec50 among the doses, for ec50 on each side of them, and for the
# slope. They and the most steps of a search are round values, which trade time against the risk of
# a poor optimum.
AMONG, BESIDE, SLOPES, MOST_STEPS = 15, 5, 8, 300


def _heights(log_dose: Floats, log_ec50: Floats, slope: Floats) -> Floats:
    """1 / {1 + (dose / ec50)^slope}, which is 0 or 1 at a dose of 0."""
    return special.expit(slope * (log_ec50 - log_dose))


@dataclass(frozen=True, eq=False)
class CurveFit(Fit):
    """Fitted curves. Their standard errors follow from `gradient`, by the delta method."""

    has_plateaus = True

    @property
    def curves(self) -> Curves:
        """How the design holds the doses, and where each curve's coefficients are."""
        assert self.recipe.curves is not None
        return self.recipe.curves

    def predictor(self, rows: Rows, coefficients: Floats) -> Floats:
        """η at any coefficients. With a row of them for each set, it has a column for each."""
        log_dose, curve = self.curves.read(rows.x)
        bottom, top, ec50, slope = (coefficients[..., at] for at in self.curves.places[curve].T)
        mean = bottom + (top - bottom) * _heights(log_dose, np.log(ec50), slope)
        return (self.recipe.link.linked(mean) + rows.offset).T

    def gradient(self, rows: Rows) -> Floats:
        """∂η/∂β, which is the mean's gradient over the slope of the inverse link.

        With h for the curve's height from 0 to 1, and c = (top - bottom) h (1 - h), the mean's
        gradient is 1 - h for bottom, h for top, c slope / ec50 for ec50, and c log(ec50 / dose) for
        the slope. The last is 0 at a dose of 0.
        """
        log_dose, curve = self.curves.read(rows.x)
        places, link = self.curves.places[curve], self.recipe.link
        bottom, top, ec50, slope = self.coefficients[places].T
        height, gap = _heights(log_dose, np.log(ec50), slope), np.log(ec50) - log_dose
        bend = (top - bottom) * height * (1 - height)
        own = 1 - height, height, bend * slope / ec50, bend * np.where(np.isinf(gap), 0, gap)
        found = np.zeros(rows.x.shape)
        np.put_along_axis(found, places, np.column_stack(own), axis=1)
        return found / link.slope(link.linked(bottom + (top - bottom) * height))[:, None]

    @cached_property
    def _search(self) -> "_Search":
        """The search about this fit."""
        return _Search(self)

    def profile_limits(self, critical: Floats) -> Limits:
        """Each coefficient's limits by profile likelihood (Bates and Watts, 1988).

        They are where the deviance, least over the other coefficients, has risen by c² φ, for the
        `scale` φ. c is the coefficient's `critical` value: Student's t, times any allowance for a
        variance that is not the family's. A limit is open if the search's bounds come first.
        """
        ends = [[self._search.limit(*each, way) for each in enumerate(critical)] for way in (-1, 1)]
        lower, upper = np.sort(self._search.coefficients(np.array(ends)), axis=0)
        return lower, upper

    def is_open(self, curve: int, parameter: int, way: int, critical: Floats) -> bool:
        """Whether a curve's ec50 or |slope| has no lower (`way` = -1) or upper (1) limit."""
        at = self.curves.places[curve, parameter]
        rise = self._search.profile(at, self._search.bound(at, way)).rise
        return rise <= self.scale * critical[at] ** 2

    def off_the_ends(self, fall: float) -> "CurveFit":
        """The fit with no plateau at an end of the family's means, such as a probability of 0.

        There η is infinite, and so is its standard error. A plateau counts as at an end if that
        error is over 1 in some training row that lies nearest to it. It is then moved inwards to
        where the profile log-likelihood has dropped by `fall`, as a separated level is. The moves
        of several plateaus are added.
        """
        if self.recipe.link.crosses_zero:
            return self
        search, kinds, curve = self._search, self.curves.kinds, self.curves.read(self.sample.x)[1]
        moves = []
        for at in np.flatnonzero(kinds <= TOP).tolist():
            way = 1 if kinds[at] == BOTTOM else -1
            own = self.sample[self.curves.places[curve, kinds[at]] == at]
            nearest = own[np.argmin(way * (self.eta(own) - own.offset), keepdims=True)]
            if np.isfinite(search.bound(at, -way)) and self.eta_variance(nearest).item() > 1:
                inside = search.limit(at, np.sqrt(2 * fall), way)
                if search.bound(at, -1) < inside < search.bound(at, 1):
                    moves.append(search.profile(at, inside).point - search.start)
        if not moves:
            return self
        point = (search.start + np.sum(moves, axis=0)).clip(*search.bounds)
        return replace(self, coefficients=search.coefficients(point))

    @cached_property
    def parallel_p_value(self) -> float:
        """The p-value of the test that the curves differ only in ec50; NaN if there is no test.

        It is the extra-sum-of-squares test F = (D₀ - D₁) / (q φ), for the deviances of parallel and
        of separate curves, which have q more coefficients. φ is the separate curves' `scale`, or in
        a family with no dispersion their deviance over its degrees of freedom, if that is over 1.
        Both fits take any shape parameter from the separate curves.
        """
        if len(self.curves.levels) == 1:
            return np.nan
        family, known = self.recipe.family, self.recipe.dispersion
        try:
            apart = self._refitted(parallel=False, dispersion=known)
            shared = apart.dispersion if family.shaped else known
            together = self._refitted(parallel=True, dispersion=shared)
        except FitError:
            return np.nan
        rise = max(together._search.deviance - apart._search.deviance, 0)
        count, df = apart.model_df - together.model_df, apart.residual_df
        scale = apart.scale if family.dispersed else max(apart._search.deviance / df, 1)
        return float(stats.f.sf(rise / count / scale, count, df))

    def _refitted(self, parallel: bool, dispersion: float | None) -> "CurveFit":
        """The fit of parallel or of separate curves to these rows, with any dispersion given."""
        curves = replace(self.curves, parallel=parallel)
        log_dose, curve = self.curves.read(self.sample.x)
        sample = replace(self.sample, x=curves.columns(np.exp(log_dose), curve))
        return estimate(replace(self.recipe, curves=curves, dispersion=dispersion), sample)


class _Optimum(NamedTuple):
    """Where a search ended."""

    point: Floats
    rise: float  # of the deviance, from the point at which the search's fit stands
    converged: bool


class _Search:
    """Least squares of the deviance residuals, within bounds, from a fit's own coefficients."""

    def __init__(self, fit: CurveFit) -> None:
        self.fit, self.kinds = fit, fit.curves.kinds
        self.logged, self.signs = self.kinds >= EC50, np.sign(fit.coefficients)
        recipe, sample = fit.recipe, fit.sample
        self.problem, _ = recipe.problem(sample)
        self.bounds = _bounds(recipe, sample)[:, self.kinds]
        with np.errstate(divide="ignore"):
            logs = np.log(np.abs(fit.coefficients))
            perfect = recipe.link.linked(sample.y / sample.trials)
        self.start = np.where(self.logged, logs, fit.coefficients).clip(*self.bounds)
        self.least_loss = row_by_row(self.problem, fit.dispersion, perfect)[0]
        self.deviance = float(np.square(self._residuals(self.start)[0]).sum())

    def coefficients(self, point: Floats) -> Floats:
        """The coefficients at a point. A slope keeps the sign that it has in the fit."""
        return np.where(self.logged, self.signs * np.exp(np.where(self.logged, point, 0)), point)

    def bound(self, at: int, way: int) -> float:
        """The least (`way` = -1) or greatest (1) value of a point's entry."""
        return float(self.bounds[int(way > 0), at])

    def _residuals(self, point: Floats) -> tuple[Floats, Floats]:
        """The deviance residuals r, and their slopes in η.

        r² is twice a row's loss above its least, and r has the sign of its score u. So the slope is
        -u / r. Where r is too near 0 to divide by, that is its limit -√w, for the information w.
        """
        eta = self.fit.predictor(self.fit.sample, self.coefficients(point))
        loss, score, information = row_by_row(self.problem, self.fit.dispersion, eta)
        squares = 2 * np.maximum(loss - self.least_loss, 0)
        residuals = np.sign(score) * np.sqrt(squares)
        clear = squares > 1e-10 * np.abs(loss)  # which leaves them six digits
        return residuals, -np.divide(score, residuals, np.sqrt(information), where=clear)

    def minimum(self, start: Floats, held: int | None = None) -> _Optimum:
        """The least deviance, by SciPy's trust region method, with any entry `held` as it is."""
        free, sample = np.arange(start.size) != held, self.fit.sample
        # The search is in units of a typical residual, and of the plateaus' distance.
        size = np.sqrt(self.deviance / len(sample)) or 1.0
        units = np.where(self.logged, 1, np.ptp(self.start[~self.logged]) or 1)[free]

        def whole(moves: Floats) -> Floats:
            point = start.copy()
            point[free] += (moves - 1) * units
            return point.clip(*self.bounds)

        def jacobian(moves: Floats) -> Floats:
            there = replace(self.fit, coefficients=self.coefficients(point := whole(moves)))
            by_point = there.gradient(sample) * np.where(self.logged, there.coefficients, 1)
            return self._residuals(point)[1][:, None] * by_point[:, free] * units / size

        with np.errstate(all="ignore"):
            found = optimize.least_squares(
                lambda moves: self._residuals(whole(moves))[0] / size,
                np.ones(units.size),  # SciPy's first trust region is as large as the start
                jacobian,
                1 + (self.bounds - start)[:, free] / units,
                ftol=1e-10,
                max_nfev=MOST_STEPS,
            )
        return _Optimum(whole(found.x), 2 * found.cost * size**2 - self.deviance, found.success)

    def profile(self, at: int, value: float) -> _Optimum:
        """The least deviance with one entry of the point held at this value."""
        start = self.start.copy()
        start[at] = value
        if self.logged[at] and abs(value - self.start[at]) > 1:  # too far for the fit to help
            guess = _start(self.fit.recipe, self.fit.sample, (at, value), self.signs)
            start = _Search(replace(self.fit, coefficients=guess)).start
        return self.minimum(start, held=at)

    def _held_back(self, point: Floats, at: int, way: int) -> bool:
        """Whether a plateau that is moving outwards would go further, but for the search's bounds.

        It would if each of its curves has an ec50 at the bound on that plateau's side of the doses,
        or the least slope. The search stays inside its bounds, so within 1% counts as at one.
        """
        if self.logged[at] or (self.kinds[at] == TOP) != (way > 0):
            return False
        own = self.fit.curves.places[self.fit.curves.places[:, self.kinds[at]] == at]
        at_bound = np.abs(point - self.bounds) < 0.01
        at_high_doses = (self.signs[own[:, SLOPE]] < 0) == (way > 0)
        return (at_bound[at_high_doses * 1, own[:, EC50]] | at_bound[0, own[:, SLOPE]]).all()

    def limit(self, at: int, critical: float, way: int) -> float:
        """The entry's value, on one side, at which its profile has risen by `critical`² φ.

        Steps double from the Wald limit's until they bracket it, and Brent's method then finds it.
        The first is kept from 0.001 to 1 of the plateaus' distance, or of a unit of log. If a bound
        comes first, the limit is open: ∓∞, or for a plateau the family's last mean.
        """
        fit, near, size = self.fit, self.start[at], np.ptp(self.start[~self.logged])
        reach = critical * np.linalg.norm(fit.contrast_root(np.eye(self.start.size)[[at]]))
        rise, end = fit.scale * critical**2, way * np.inf
        if self.logged[at]:
            step = np.clip(reach / abs(fit.coefficients[at]), 1e-3, 1)
        else:
            step = np.clip(reach, 1e-3 * size, size)
            end = fit.recipe.family.support(np.ones(1))[way > 0].item()
        for _ in range(MOST_STEPS):
            far = float(np.clip(near + way * step, *self.bounds[:, at]))
            if (there := self.profile(at, far)).rise > rise:
                break
            if far == self.bound(at, way) or self._held_back(there.point, at, way):
                return end
            near, step = far, 2 * step
        else:
            return end

        def excess(value: float) -> float:
            return np.sqrt(max(self.profile(at, value).rise, 0)) - np.sqrt(rise)

        return optimize.brentq(excess, near, far, xtol=1e-4 * step) if excess(near) < 0 else near


def _bounds(recipe: Recipe, sample: Rows) -> Floats:
    """The least and greatest bottom, top, log ec50 and log |slope|, as two rows.

    The plateaus are means that the family can have. The ec50 lies within one range of the positive
    doses on each side of them, on the log scale, beyond which they could hardly tell it from ∞.
    """
    assert recipe.curves is not None
    doses = np.unique(recipe.curves.read(sample.x)[0])
    doses, margin = doses[np.isfinite(doses)], MARGIN * np.ptp(targets(recipe, sample))
    span, (least, greatest) = np.ptp(doses), np.ravel(recipe.family.support(np.ones(1)))
    means = least + margin, greatest - margin
    slopes = np.log([FLATTEST / span, STEEPEST / max(np.diff(doses).min(), span / 100)])
    return np.column_stack([means, means, (doses[0] - span, doses[-1] + span), slopes])


def _grid(log_dose: Floats, bounds: Floats) -> list[Floats]:
    """The values of log ec50 and of log |slope| that a start is chosen from.

    The former are quantiles of the doses, and even steps from those to the `bounds`. The steepest
    slope moves the logit by 2 between two such quantiles. A search that starts from a steeper one
    can stay at a step that only fits the noise, since a step has no gradient.
    """
    among = np.quantile(np.unique(log_dose[np.isfinite(log_dose)]), np.linspace(0, 1, AMONG))
    beside = np.linspace(bounds[:, EC50], among[[0, -1]], BESIDE, endpoint=False).ravel()
    steepest = min(np.log(2 / np.median(np.diff(among))), bounds[1, SLOPE])
    return [np.r_[among, beside], np.linspace(bounds[0, SLOPE], steepest, SLOPES)]


def _start(
    recipe: Recipe, sample: Rows, held: tuple[int, float] | None = None, signs: Floats | None = None
) -> Floats:
    """Starting coefficients: each curve's best on a grid of ec50 and slope.

    Given those two, the mean is linear in the plateaus, which come from weighted least squares.
    Shared coefficients start from the median of the curves' own, once those all run the same way.
    An entry of the point may be `held` at a value, and the slopes given `signs`.
    """
    assert recipe.curves is not None
    curves, bounds, y = recipe.curves, _bounds(recipe, sample), targets(recipe, sample)
    (log_dose, curve), weights = curves.read(sample.x), precisions(recipe, sample)
    if not recipe.family.normal_errors:  # by the variance at a mean near the response
        near, one = (y + y.mean()) / 2, np.ones(y.size)
        weights = weights / recipe.family.distribution(near, 1.0, one, one).var()
    found, grid = np.empty(curves.places.shape), _grid(log_dose, bounds)
    for at, places in enumerate(curves.places):
        axes = grid.copy()
        if held is not None and held[0] in places:
            axes[curves.kinds[held[0]] - EC50] = np.array([held[1]])
        ec50, slope = (np.exp(each).reshape(-1, 1) for each in np.meshgrid(*axes))
        doses, dose = np.unique(log_dose[curve == at], return_inverse=True)
        w = np.bincount(dose, weights[curve == at])
        means, w = np.bincount(dose, (weights * y)[curve == at]) / w, w / w.sum()
        heights = _heights(doses, np.log(ec50), slope)
        centred = heights - (heights @ w)[:, None]
        fall = centred @ (w * means) / np.maximum(centred**2 @ w, 1e-18)
        last = w @ means - fall * (heights @ w)  # the plateau at high doses
        last, first = (each.clip(*bounds[:, TOP])[:, None] for each in (last, last + fall))
        best = np.argmin(np.square(means - last - (first - last) * heights) @ w)
        found[at] = last[best, 0], first[best, 0], ec50[best, 0], slope[best, 0]
    rising = found[:, BOTTOM] > found[:, TOP]
    if signs is not None:
        rising = signs[curves.places[:, SLOPE]] < 0
    found = _turned(found, np.median(rising) > 0.5 if curves.parallel else rising)
    return np.array([np.median(found[curves.places == at]) for at in range(curves.kinds.size)])


def _turned(by_curve: Floats, which: np.ndarray | np.bool_) -> Floats:
    """The same curves, a row each, with the plateaus exchanged and the slope negated in some."""
    other = by_curve[:, [TOP, BOTTOM, EC50, SLOPE]] * [1, 1, 1, -1]
    return np.where(np.reshape(which, (-1, 1)), other, by_curve)


def _from_one_curve(fit: CurveFit) -> CurveFit:
    """Another start for several curves: each is the start for one curve through all the rows."""
    one, (log_dose, curve) = Curves(("",), False, fit.curves.unit), fit.curves.read(fit.sample.x)
    sample = replace(fit.sample, x=one.columns(np.exp(log_dose), 0 * curve))
    start = _start(replace(fit.recipe, curves=one), sample)
    return replace(fit, coefficients=start[fit.curves.kinds])


def estimate(recipe: Recipe, sample: Rows) -> CurveFit:
    """The curves of least deviance: least squares for a Gaussian response.

    A negative binomial's dispersion and the curves are fitted by turns. They are orthogonal, so
    four turns are ample. A dispersion that multiplies the variance is Pearson's estimate.
    """
    assert recipe.curves is not None
    curves, width = recipe.curves, sample.x.shape[1]
    curves.check(sample.x, targets(recipe, sample))
    check_room(width, len(sample))
    start, free_shape = _start(recipe, sample), recipe.family.shaped and recipe.dispersion is None
    fit = CurveFit(recipe, sample, start, np.ones(width, bool), recipe.dispersion or 1.0, width)
    if curves.parallel:  # whose own starts may not suit the plateaus and slope that they share
        fit = min(fit, _from_one_curve(fit), key=lambda each: each._search.deviance)
    for _ in range(4 if free_shape else 1):
        if free_shape:
            shape = likeliest_dispersion(recipe.problem(sample)[0], fit.eta(sample), greatest_log=5)
            fit = replace(fit, dispersion=shape)
        search = fit._search
        found = search.minimum(search.start)
        coefficients = search.coefficients(found.point)
        by_curve = coefficients[curves.places]
        coefficients[curves.places] = _turned(by_curve, by_curve[:, BOTTOM] > by_curve[:, TOP])
        fit = replace(fit, coefficients=coefficients)
    # A search that creeps along a flat ridge has as good as converged, if a second one gains under
    # 1% of a row's deviance, which is a tenth of a standard error.
    again = fit._search
    slight = again.deviance / len(sample) / 100
    if not found.converged and again.minimum(again.start).rise < -slight:
        raise FitError(
            "The curve did not converge. The data need doses on both plateaus, and two or more "
            "between them. For a response that does not level off, use log(dose) or ns(dose, 3)."
        )
    return with_own_scale(fit)
