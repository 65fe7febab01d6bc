"""A fitted model of rows in time. Each answer is a mixture over some settings of the variances."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse, stats

from shorth.arrays import Floats, Ints
from shorth.fitting.effects.base import Effects
from shorth.fitting.effects.joint import Joint, reader
from shorth.fitting.fit import Fit
from shorth.fitting.rows import Rows
from shorth.fitting.series.state_space import Course, Nodes, Paths, Settings

FEWEST_FREEDOM = 6.0  # of a forecast whose variance the settings wholly disagree on
ORIGINS = 24  # the times at which the coefficients are estimated afresh, for forward predictions
VAGUE = (
    5.0  # a forward prediction is left out if the coefficients' error is this many times the rest
)


class Members(NamedTuple):
    """The settings that are averaged."""

    settings: Settings
    scales: Floats  # the noise's variance under each, which multiplies its other variances
    chances: Floats


@dataclass(frozen=True, eq=False)
class History:
    """The training rows as a linear model, whose noise has about the variance 1 / `weights`."""

    origin: float
    step: float
    nodes: Nodes
    weights: Floats
    columns: Floats  # the design times `coding`, and then the working residual over `unit`
    coding: Floats
    unit: float

    @cached_property
    def _at_nodes(self) -> tuple[Floats, Floats]:
        return self.nodes.sums(self.weights, self.columns)

    @property
    def totals(self) -> Floats:
        """The weight at each node."""
        return self._at_nodes[0]

    @property
    def sums(self) -> Floats:
        """The weighted sums of the columns there."""
        return self._at_nodes[1]

    @cached_property
    def cross(self) -> Floats:
        """The columns' weighted cross products."""
        return (self.columns.T * self.weights) @ self.columns

    @property
    def df(self) -> int:
        """The rows, less the coefficients."""
        return len(self.columns) - self.coding.shape[1]

    def with_rows(self, series: Ints, time: Floats) -> tuple[Nodes, Ints]:
        """The nodes of the training rows and then of these; and which are these rows'."""
        own = self.nodes.of_row
        nodes = Nodes.of(
            np.r_[self.nodes.series[own], series],
            np.r_[self.nodes.time[own], (time - self.origin) / self.step],
        )
        return nodes, nodes.of_row[own.size :]


def _solved(cross: Floats) -> tuple[Floats, Floats]:
    """For each setting: the coefficients, and a root of their covariance at a scale of 1."""
    roots = np.linalg.inv(np.linalg.cholesky(cross[:, :-1, :-1])).swapaxes(1, 2)
    return (roots @ (roots.swapaxes(1, 2) @ cross[:, :-1, -1:]))[..., 0], roots


class _Reading(NamedTuple):
    """What the training rows say of some rows' effects, under each setting."""

    effects: Floats  # with the setting's own coefficients, less the fit's
    loadings: Floats
    variances: Floats  # given the coefficients


@dataclass(frozen=True, eq=False, kw_only=True)
class SeriesEffects(Effects):
    """Its `history` is in the order of its sample."""

    history: History
    members: Members
    changes: Floats  # each setting's coded coefficients, less the independent fit's
    roots: Floats
    _latest: list[tuple[tuple[bytes, ...], _Reading]] = field(default_factory=list, init=False)

    @cached_property
    def _deviations(self) -> Floats:
        """The noise's under each setting, in the linear predictor's units."""
        return self.history.unit * np.sqrt(self.members.scales)

    def _course(self, series: Ints, time: Floats) -> tuple[Course, Nodes, Ints, Floats]:
        """With nodes for these rows too; their nodes; and the training columns' sums."""
        nodes, own = self.history.with_rows(series, time)
        totals, sums = nodes.sums(self.history.weights, self.history.columns)
        return Course(nodes, self.members.settings, totals), nodes, own, sums

    def _read_afresh(self, rows: Rows) -> _Reading:
        history, x = self.history, rows.x @ self.history.coding
        states = np.zeros((len(self.changes), len(rows), x.shape[1] + 1))
        variances = np.zeros(states.shape[:2])
        if rows.time is not None and len(rows):
            course, _, own, sums = self._course(rows.dependence.series, rows.time)
            smoothed, (of_level, of_both) = course.smoothed(sums, own), course.variances(own)
            passes = np.ones(len(rows), bool) if rows.lasting is None else ~rows.lasting
            states = smoothed[:, :, 1] + smoothed[:, :, 0] * passes[:, None]
            variances = np.where(passes, of_both, of_level)
        left = x - states[..., :-1]
        effects = states[..., -1] + np.einsum("mnp,mp->mn", left, self.changes)
        effects -= x @ (self.members.chances @ self.changes)
        deviations = self._deviations[:, None]
        loadings = left @ self.roots * deviations[..., None]
        return _Reading(history.unit * effects, loadings, variances * deviations**2)

    @cached_property
    def _of_sample(self) -> _Reading:
        return self._read_afresh(self.fixed.sample)

    def _read(self, rows: Rows) -> _Reading:
        """A question reads the same rows many times over, so the latest are kept."""
        if rows is self.fixed.sample:
            return self._of_sample
        parts = rows.x, rows.time, rows.groups, rows.lasting
        key = tuple(b"" if part is None else part.tobytes() for part in parts)
        for kept, reading in self._latest[:]:
            if kept == key:
                return reading
        self._latest[:] = [(key, reading := self._read_afresh(rows))]
        return reading

    def eta(self, rows: Rows) -> Floats:
        """The linear predictor, with the level and the deviation that the training rows imply."""
        return self.fixed.eta(rows) + self.members.chances @ self._read(rows).effects

    def error_root(self, rows: Rows) -> Floats:
        """Of the coefficients' error under each setting, and of the settings' disagreement."""
        (effects, loadings, _), chances = self._read(rows), self.members.chances
        both = np.dstack([loadings, effects - chances @ effects]) * np.sqrt(chances)[:, None, None]
        return both.swapaxes(0, 1).reshape(len(rows), both.shape[0] * both.shape[2])

    def contrast_root(self, contrasts: Floats) -> Floats:
        """Of the error in these combinations of the coefficients, which belong to no time."""
        return self.error_root(Rows.of(contrasts))

    def whitened(self, rows: Rows) -> Floats:
        """The loadings at a scale of 1."""
        return self.error_root(rows) / np.sqrt(self.fixed.scale)

    def _errors(self, rows: Rows) -> Floats:
        """Each setting's mean squared error of the fit's linear predictor."""
        effects, loadings, variances = self._read(rows)
        apart = effects - self.members.chances @ effects
        return variances + apart**2 + np.einsum("mnp,mnp->mn", loadings, loadings)

    def error_variance(self, rows: Rows) -> Floats:
        """The coefficients' and the course's."""
        return self.members.chances @ self._errors(rows)

    def eta_variance(self, rows: Rows) -> Floats:
        """The same."""
        return self.error_variance(rows)

    def variance(self, rows: Rows) -> Floats:
        """That of the course, given the coefficients. It grows with the horizon."""
        return self.members.chances @ self._read(rows).variances

    def conditional_variance(self, rows: Rows) -> Floats:
        """The same; but the mean of a new series is the average over all series."""
        return self.variance(rows) * (rows.dependence.series >= 0)

    def averaged_variance(self, rows: Rows) -> Floats:
        """What a row's mean is averaged over: all that is to come, or what will not last."""
        if rows.lasting is None:
            return self.variance(rows)
        passing = self.members.chances @ (self.members.settings.passing * self._deviations**2)
        return passing + self.variance(rows) - self.conditional_variance(rows)

    def joint(self, rows: Rows, labels: Ints | None) -> Joint:
        """Rows with one label are one series, whether or not training saw it."""
        assert rows.time is not None
        series = rows.dependence.series
        series = series if labels is None else np.where(series < 0, -1 - labels, series)
        course, nodes, own, _ = self._course(series, rows.time)
        kept = nodes.onwards(own)  # earlier nodes have been eliminated already
        places = 2 * (np.cumsum(kept) - 1)[own, None] + np.arange(2)
        values = np.ones(places.shape)
        values[:, 0] = 1 if rows.lasting is None else ~rows.lasting
        variances = np.where(values[:, 0], *course.variances(own)[::-1])
        loads = course.loads[:, 0] * self._deviations[:, None]
        paths = Paths(course.factor[:, kept], loads, self.members.chances)
        return Joint(
            np.unique(series, return_inverse=True)[1],
            np.sqrt(self.members.chances @ (variances * self._deviations[:, None] ** 2)),
            sparse.csr_array((len(rows), 1)),
            reader(places, values, paths.streams),
            paths,
        )

    # The more the settings disagree on a variance, the longer are the mixture's tails.

    def _disagreement(self, variances: Floats) -> Floats:
        """From 0 to 1: `FEWEST_FREEDOM` over the degrees of freedom of a t with such tails."""
        chances = self.members.chances
        relative = chances @ (variances / np.maximum(chances @ variances, 1e-300) - 1) ** 2
        return FEWEST_FREEDOM * relative / (FEWEST_FREEDOM * relative + 2)

    @property
    def between_df(self) -> float:
        """That of a variance on which the settings wholly disagree."""
        return FEWEST_FREEDOM

    def between_share(self, rows: Rows) -> Floats:
        """The share of each row's error that has so few."""
        return np.sqrt(self._disagreement(self._errors(rows)))

    def contrast_between_share(self, contrasts: Floats) -> Floats:
        """That share for these combinations of the coefficients, which belong to no time."""
        return self.between_share(Rows.of(contrasts))

    def prediction_df(self, rows: Rows, share: Floats, within: float) -> Floats:
        """For a whole response, of whose variance this share is error."""
        errors, (_, scales, chances) = self._errors(rows), self.members
        parts = share * errors / np.maximum(chances @ errors, 1e-300)
        parts += (1 - share) * (scales / (chances @ scales))[:, None]
        return 1 / (1 / within + self._disagreement(parts) / FEWEST_FREEDOM)

    def state_summary(self) -> dict[str, tuple[float, float]]:
        """Each part's standard deviation, and its correlation over a step."""
        settings, weights = self.members.settings, self.members.chances * self._deviations**2

        def fading(variances: Floats) -> tuple[float, float]:
            total, kept = weights @ variances, weights @ (variances * np.exp(-1 / settings.memory))
            return total**0.5, kept / total if total else np.nan

        return {
            "passing deviation": fading(settings.passing),
            "step of the level": ((weights @ settings.wander) ** 0.5, np.nan),
            "slope of the level": fading(settings.turning),
        }

    def added_columns_p_value(self, columns: Floats) -> float:
        """The p-value of adding these columns of the sample, averaged over the settings."""
        history, count = self.history, columns.shape[1]
        wider = replace(history, columns=np.insert(history.columns, [-1], columns, axis=1))
        course = Course(history.nodes, self.members.settings, history.totals)
        cross, df = wider.cross - course.explained(wider.sums), history.df - count
        if not count or df < 3 or np.linalg.eigvalsh(cross).min() <= 0:
            return np.nan
        squares = np.linalg.cholesky(cross)[:, -1, -1 - count :] ** 2
        ratios = squares[:, :-1].mean(axis=1) / squares[:, -1] * df
        return float(self.members.chances @ stats.f.sf(ratios, count, df))

    def one_step_ahead(self) -> tuple[Fit, Ints]:
        """Each row's prediction from earlier times alone, and the rows that have one.

        The course is known up to the time before, and the coefficients up to the last of some
        origins. Only the variances are those of the whole sample.
        """
        history, chances, node = self.history, self.members.chances, self.history.nodes.of_row
        course = Course(history.nodes, self.members.settings, history.totals)
        states, variances = course.predicted(history.sums)
        time, width = history.nodes.time[node], history.coding.shape[1]
        means = (history.sums / np.maximum(history.totals, 1e-300)[:, None])[node]
        firsts = np.geomspace(min(width + 1, len(node) - 1), len(node), ORIGINS, endpoint=False)
        stretch = np.unique(np.sort(time)[firsts.astype(int)]).searchsorted(time, "right")

        effects, errors = np.full((2, len(chances), len(node)), np.nan)
        cross = np.tile(1e-9 * np.diag(np.diag(history.cross)), (len(chances), 1, 1))
        for each in range(stretch.max() + 1):
            at = np.flatnonzero(stretch == each)
            own, weights = variances[:, node[at]], history.weights[at]
            changes, roots = _solved(cross)
            left = history.columns[at, :-1] - states[:, node[at], :-1]
            unsure = np.square(left @ roots).sum(axis=2)
            effects[:, at] = states[:, node[at], -1] + np.einsum("mnp,mp->mn", left, changes)
            known = chances @ (unsure / (own + 1 / weights)) < VAGUE
            errors[:, at] = np.where(known & (each > 0), own + unsure, np.nan)
            # The rows of one time tell of the coefficients by their scatter, and by their mean.
            scatter, surprise = history.columns[at] - means[at], means[at] - states[:, node[at]]
            shrunk = weights / (1 + history.totals[node[at]] * own)
            cross = cross + (scatter.T * weights) @ scatter
            cross += (surprise.swapaxes(1, 2) * shrunk[:, None]) @ surprise

        effect, sample = chances @ effects, self.fixed.sample
        start = self.fixed.eta(sample) - history.unit * history.columns[:, :-1] @ (
            chances @ self.changes
        )
        variance = chances @ (errors * self.members.scales[:, None] + (effects - effect) ** 2)
        assert sample.origin is not None
        by_origin = np.full((2, sample.origin.max() + 1), np.nan)
        by_origin[:, sample.origin] = start + history.unit * effect, history.unit**2 * variance
        effects_of = partial(Forward, by_origin=by_origin)
        forward = replace(self.fixed, effects_of=effects_of)
        has_past = (history.totals[node - 1] > 0) & np.isfinite(history.nodes.gaps[node])
        return forward, np.flatnonzero(np.isfinite(variance) & has_past)


def series_fit(plain: Fit, history: History, members: Members, dispersion: float) -> Fit:
    """From the independent fit, about which the history's residuals were taken."""
    course = Course(history.nodes, members.settings, history.totals)
    changes, roots = _solved(history.cross - course.explained(history.sums))
    coefficients = plain.coefficients + history.unit * history.coding @ (members.chances @ changes)
    start = float(members.chances @ (members.settings.start * members.scales))
    effects_of = partial(
        SeriesEffects, history=history, members=members, changes=changes, roots=roots
    )
    return Fit(
        plain.recipe, plain.sample, coefficients, plain.active, dispersion, plain.model_df,
        group_sd=None if plain.sample.groups is None else history.unit * start**0.5,
        effects_of=effects_of,
    )  # fmt: skip


@dataclass(frozen=True, eq=False, kw_only=True)
class Forward(Effects):
    """Stands for the many fits that each know the training rows up to some time."""

    by_origin: Floats  # each training row's linear predictor, and its variance

    def eta(self, rows: Rows) -> Floats:
        """That of a training row, from the rows before it."""
        return self.by_origin[0][rows.origin]

    def error_variance(self, rows: Rows) -> Floats:
        """Its variance."""
        return self.by_origin[1][rows.origin]
