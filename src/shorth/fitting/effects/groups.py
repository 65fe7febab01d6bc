"""A fitted model with random slopes, several factors, or smooths beside its groups."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import linalg, sparse

from shorth.arrays import Floats, Ints
from shorth.fitting.dependence import INTERCEPT, by_factor
from shorth.fitting.effects.base import Effects
from shorth.fitting.effects.blocks import Information, Numbering
from shorth.fitting.effects.joint import Joint, reader
from shorth.fitting.effects.modes import Likelihood, Mode, find_mode
from shorth.fitting.fit import Fit, inverse_root
from shorth.fitting.rows import Rows

STEP = 0.01  # for differences


def _forms(z: Floats, matrices: Floats) -> Floats:
    """z'Az for each row, with one matrix or with one for each row."""
    return np.einsum("...i,...ij,...j->...", z, matrices, z)


@dataclass(frozen=True, eq=False)
class Factor:
    """One factor's groups, each judged by its own rows alone."""

    columns: Ints
    covariance: Floats  # of a group's effects
    information: Floats  # about each group's effects
    count: int  # of groups
    df: float  # that the fixed part leaves them

    @cached_property
    def noise(self) -> Floats:
        """The covariance of a typical group's own estimates, about its true effects."""
        typical = self.information.sum(axis=0) / self.count
        return np.linalg.pinv(typical, 1e-6, hermitian=True)

    @cached_property
    def pooled(self) -> Floats:
        """For each group: the share of its estimate that comes from the other groups."""
        return np.linalg.inv(np.eye(self.columns.size) + self.covariance @ self.information)

    @cached_property
    def shrinkage(self) -> tuple[Floats, Floats]:
        """For each group: Prasad and Rao's term for the error in `covariance`, and its bound."""
        seen, precision = self.covariance + self.noise, self.information @ self.pooled
        moved, back = self.pooled @ seen, self.pooled.swapaxes(1, 2)
        traces = np.einsum("gij,ji->g", precision, seen)[:, None, None]
        added = moved @ back * traces + moved @ precision @ seen @ back
        return 2 * added / self.df, moved @ back


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupEffects(Effects):
    """Each group adds its `slopes` × `coding` × `root` × a standard normal vector."""

    can_be_drawn: ClassVar[bool] = False

    coding: Floats
    root: Floats

    @property
    def _factor_of(self) -> Ints:
        return (self.fixed.recipe.layout or INTERCEPT).factor_of

    @property
    def covariance(self) -> Floats:
        """Of the effects of the formula's own columns."""
        return (self.coding @ self.root) @ (self.coding @ self.root).T

    def intercept_sd(self) -> float | None:
        """That of the random intercept, if there is just one."""
        constant = np.flatnonzero((self.fixed.sample.dependence.columns == 1).all(axis=0))
        return float(np.diag(self.covariance)[constant[0]] ** 0.5) if constant.size == 1 else None

    @cached_property
    def _numbering(self) -> Numbering:
        return Numbering.of(self._factor_of, self.fixed.sample.dependence.codes)

    def _columns_of(self, rows: Rows) -> tuple[Floats, Floats]:
        """The coded columns of the factors in which a row is known; and of the others."""
        z, known = rows.dependence.columns @ self.coding, rows.dependence.codes >= 0
        return z * known[:, self._factor_of], z * ~known[:, self._factor_of]

    def _design(self, rows: Rows) -> tuple[Ints, Floats]:
        """The places and values with which rows take the known groups' standardised effects."""
        return self._numbering.places(rows.dependence.codes), self._columns_of(rows)[0] @ self.root

    def _reader(self, rows: Rows) -> sparse.csr_array:
        return reader(*self._design(rows), self._numbering.size)

    @cached_property
    def _mode(self) -> Mode:
        sample, start = self.fixed.sample, np.zeros(self._numbering.size)
        design, fixed = (self._numbering, *self._design(sample)), self.fixed.eta(sample)
        return find_mode(
            Likelihood(self.fixed.recipe, sample), fixed, self.fixed.dispersion, design, start
        )

    @property
    def _information(self) -> Information:
        return self._mode.information

    def eta(self, rows: Rows) -> Floats:
        """The linear predictor with each known group's own effects."""
        return self.fixed.eta(rows) + self._reader(rows) @ self._mode.effects

    # The error of the fixed part.

    @cached_property
    def _fixed(self) -> tuple[Floats, Floats, Floats]:
        """The columns' centre; the part of each that the effects take up; and their information."""
        x, weight = self.fixed.sample.x[:, self.fixed.active], self._mode.shape.curvature
        centre, matrix = x.mean(axis=0) * self.fixed.recipe.intercept, self._information.matrix
        centre[:1] = 0
        taken = self._information.solve(matrix.T @ ((x - centre) * weight[:, None]))
        left = x - centre - matrix @ taken
        return centre, taken, ((left.T * weight) @ left + taken.T @ taken) * self.fixed.scale

    @cached_property
    def whitener(self) -> tuple[Floats, Floats]:
        """From the information that the effects leave about the coefficients."""
        centre, _, information = self._fixed
        ridge = 0 if self.fixed.ridge is None else np.diag(self.fixed.ridge[self.fixed.active])
        return centre, inverse_root(information + ridge)

    def error_root(self, rows: Rows) -> Floats:
        """Of the fixed part's error, as in Henderson's equations."""
        left = self.whitened(rows) - self._reader(rows) @ self._fixed[1] @ self.whitener[1]
        raised = np.where(rows.dependence.codes < 0, self._corrections, 1).max(axis=1)
        return left * np.sqrt(self.fixed.scale * raised)[:, None]

    def contrast_root(self, contrasts: Floats) -> Floats:
        """Of the error in these combinations of the coefficients."""
        whitened = self.fixed.whiten(contrasts, self.whitener)
        return whitened * np.sqrt(self.fixed.scale * self._corrections.max())

    def adjusted_information(self, columns: Floats) -> tuple[Floats, float]:
        """The groups' effects take up some of any curve."""
        sample, weight = (
            self.fixed.sample,
            np.maximum(
                self.fixed.working_at(self.eta(self.fixed.sample))[1] / self.fixed.scale, 1e-300
            ),
        )
        information = Information(self._numbering, *self._design(sample), weight)
        x, root = self.whitened(sample) * self.fixed.scale**0.5, self.whitener[1]
        both = np.column_stack([x, columns / np.sqrt(weight)[:, None]])
        taken = information.solve(information.matrix.T @ (both * weight[:, None]))
        left, width = both - information.matrix @ taken, x.shape[1]
        cross = (left.T * weight) @ left + taken.T @ taken
        if self.fixed.ridge is not None:
            cross[:width, :width] += (root.T * self.fixed.ridge[self.fixed.active]) @ root
        absorbed = (
            cross[width:, :width] @ np.linalg.pinv(cross[:width, :width]) @ cross[:width, width:]
        )
        return cross[width:, width:] - absorbed, float(weight @ self.conditional_variance(sample))

    # What is unknown of the effects.

    def _summed(self, columns: Ints, codes: Ints, weights: Floats) -> Floats:
        """Z'WZ for each group of one factor."""
        z = self._columns_of(self.fixed.sample)[0][:, columns]
        adder = reader(codes[:, None], weights, codes.max() + 1).T
        products = (z[:, :, None] * z[:, None, :]).reshape(len(z), -1)
        return (adder @ products).reshape(-1, columns.size, columns.size)

    @cached_property
    def _factors(self) -> list[Factor]:
        x, found = self.fixed.sample.x[:, self.fixed.active], []
        for factor, codes in enumerate(self.fixed.sample.dependence.codes.T):
            columns = np.flatnonzero(self._factor_of == factor)
            _, first, code = np.unique(codes, return_index=True, return_inverse=True)
            within = x - x[first][code]
            constant = x.shape[1] - inverse_root(within.T @ within).shape[1]
            df = max(first.size - min(max(constant, 1), self.fixed.model_df), 1)
            information = self._summed(columns, codes, self._mode.shape.curvature)
            covariance = self.root[columns] @ self.root[columns].T
            found.append(Factor(columns, covariance, information, first.size, df))
        return found

    @cached_property
    def _corrections(self) -> Floats:
        """A new group's variances are raised for the bias of maximum likelihood. REML has none."""
        ratios = np.array([each.count / each.df for each in self._factors])
        return ratios**0 if self.fixed.recipe.family.normal_errors else ratios

    def _of_new(self, rows: Rows, part: str) -> Floats:
        """Each row's variance from a `Factor`'s matrix, by factor; 0 where it is known."""
        z = self._columns_of(rows)[1]
        return np.column_stack([_forms(z[:, f.columns], getattr(f, part)) for f in self._factors])

    def conditional_variance(self, rows: Rows) -> Floats:
        """That of what is unknown of the effects of a row's known groups."""
        places, values = self._design(rows)
        return np.maximum((self._information.covariances(places, values) * values).sum(axis=1), 0)

    def averaged_variance(self, rows: Rows) -> Floats:
        """That of the effects of a row's new groups, over which its mean is averaged."""
        return np.square(self._columns_of(rows)[1] @ self.root).sum(axis=1)

    def plug_in_variance(self, rows: Rows) -> Floats:
        """The two together."""
        return self.conditional_variance(rows) + self.averaged_variance(rows)

    def variance(self, rows: Rows) -> Floats:
        """The same, with the correction for bias."""
        return self.conditional_variance(rows) + self.new_group_variance(rows, np.ones(1))

    def new_group_variance(self, rows: Rows, ratio: Floats) -> Floats:
        """That of a row's new groups, if groups vary this many times as much as they seem to."""
        own = self._of_new(rows, "covariance") @ self._corrections
        return np.maximum(own + (own + self._of_new(rows, "noise").sum(axis=1)) * (ratio - 1), 0)

    @cached_property
    def _shifts(self) -> Floats:
        """A count's likelihood is lopsided, so an effect's mean is not at its mode."""
        pull = self._mode.shape.tilt * self.conditional_variance(self.fixed.sample) / 2
        return -self._information.solve(self._information.matrix.T @ pull)

    def mean_shift(self, rows: Rows) -> Floats:
        """The mean of what is unknown of each row's effects."""
        return self._reader(rows) @ self._shifts

    def prasad_rao_variance(self, rows: Rows) -> Floats:
        """What the error in the groups' covariances adds to that of known groups' effects."""
        z, found = self._columns_of(rows)[0], np.zeros(len(rows))
        for factor, codes in zip(self._factors, rows.dependence.codes.T, strict=True):
            added, most = (_forms(z[:, factor.columns], each[codes]) for each in factor.shrinkage)
            found += np.minimum(added, most)
        return found

    def sandwich_variance(self, rows: Rows, excess: Floats) -> Floats:
        """What the training rows add to that of known groups' effects, by varying too much."""
        z, found = self._columns_of(rows)[0], np.zeros(len(rows))
        pairs = zip(self.fixed.sample.dependence.codes.T, rows.dependence.codes.T, strict=True)
        for factor, (trained, codes) in zip(self._factors, pairs, strict=True):
            left = factor.pooled @ factor.covariance
            added = left @ self._summed(factor.columns, trained, excess) @ left
            found += _forms(z[:, factor.columns], added[codes])
        return found

    def joint(self, rows: Rows, labels: Ints | None) -> Joint:
        """Rows with one label share a new group's effects. Without labels, those are left out."""
        numbering, information = self._numbering, self._information
        (places, values), lead = self._design(rows), self._numbering.lead
        roots = np.linalg.cholesky(information.blocks)[places[:, lead[0]] // lead.size]
        own = np.einsum("ni,nij->nj", values[:, lead], roots)
        parts = [reader(places[:, lead], own, numbering.leading)]
        variance, codes = self.conditional_variance(rows), rows.dependence.codes.clip(0)
        if labels is not None:
            codes, z = by_factor(labels), self._columns_of(rows)[1]
            for factor, label in zip(self._factors, codes.T, strict=True):
                # A variance that was estimated as zero may not be, and must still be shared.
                root = _root(factor.covariance + STEP * factor.noise)
                width, new = len(root), z[:, factor.columns] @ root
                at = label[:, None] * width + np.arange(width)
                parts.append(reader(at, new, (label.max() + 1) * width))
                variance = variance + np.square(new).sum(axis=1)
        coarsest = codes[:, np.argmin([each.count for each in self._factors])]
        tied = (self._reader(rows), information) if information.streams else (None, None)
        return Joint(coarsest, np.sqrt(variance), sparse.hstack(parts, format="csr"), *tied)

    # Degrees of freedom.

    @property
    def between_df(self) -> float:
        """The fewest that any factor's covariance has."""
        return min(each.df for each in self._factors)

    @property
    def df(self) -> int:
        """How many effects were estimated, less those that the fixed part repeats."""
        return sum((each.count - 1) * each.columns.size for each in self._factors)

    @cached_property
    def _more_varied(self) -> list["GroupEffects"]:
        """For each factor: the fit, if its groups' own estimates varied a little more."""
        found = []
        for each in self._factors:
            root = self.root.copy()
            raised = each.covariance + STEP * (each.covariance + each.noise)
            root[np.ix_(each.columns, each.columns)] = _root(raised)
            found.append(replace(self, root=root))
        return found

    def between_share(self, rows: Rows) -> Floats:
        """The share of the variance of each row's estimated mean that rests on the groups'.

        A factor counts for less as it has more than `residual_df`.
        """
        return self._share(
            [
                np.square(each.error_root(rows)).sum(axis=1) + each.conditional_variance(rows)
                for each in (self, *self._more_varied)
            ]
        )

    def contrast_between_share(self, contrasts: Floats) -> Floats:
        """The share of those combinations' variance that rests on the groups'."""
        every = (self, *self._more_varied)
        return self._share([np.square(each.contrast_root(contrasts)).sum(axis=1) for each in every])

    def _share(self, variances: list[Floats]) -> Floats:
        now, *then = variances
        shares = np.clip((np.array(then) / np.maximum(now, 1e-300) - 1) / STEP, 0, 1)
        weights = [self.between_df / each.df for each in self._factors]
        return np.minimum(np.sqrt(weights @ shares**2), 1)

    def prediction_df(self, rows: Rows, share: Floats, within: float) -> Floats:
        """Satterthwaite's degrees of freedom, if this share of a row's variance is error."""
        own, noise = self._of_new(rows, "covariance"), self._of_new(rows, "noise")
        errors = np.maximum(self.error_variance(rows), 1e-300)
        seen = (own + noise) * (share / errors)[:, None]  # as shares of the row's variance
        seen /= np.maximum(seen.sum(axis=1, keepdims=True), 1)
        between = seen @ [1 / each.df for each in self._factors]
        return 1 / (between + (1 - seen.sum(axis=1)) / within)

    @property
    def log_likelihood(self) -> float:
        """By Laplace's approximation, which is exact for a Gaussian model."""
        effects = self._mode.effects
        return -float(effects @ effects + self._information.log_determinant) / 2

    def simulate(self, count: int, rng: np.random.Generator) -> Floats:
        """`count` new responses for the sample, each with new effects for all groups."""
        sample, scores = self.fixed.sample, rng.standard_normal((self._numbering.size, count))
        eta = self.fixed.eta(sample) + (self._information.matrix @ scores).T
        return self.fixed.distribution(sample, self.fixed.recipe.link.mean(eta)).rvs(
            random_state=rng
        )


def penalised_by(fit: Fit, ridge: Floats) -> Fit:
    """With these penalties on its smooths. If it had others, the coefficients follow."""
    assert isinstance(fit.effects, GroupEffects)
    centre, _, information = fit.effects._fixed
    root, coefficients = inverse_root(information + np.diag(ridge[fit.active])), fit.coefficients
    if fit.ridge is not None:
        change = root @ (root.T @ ((fit.ridge - ridge) * coefficients)[fit.active])
        change[0] -= centre @ change
        coefficients = coefficients.copy()
        coefficients[fit.active] += change
    df = float(np.trace(root.T @ information @ root))
    return replace(fit, coefficients=coefficients, ridge=ridge, model_df=df)


def _root(covariance: Floats) -> Floats:
    """The symmetric root."""
    values, vectors = linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
