"""A fitted model with random slopes, several factors, or smooths beside its groups."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import linalg, sparse

from shorth.arrays import Floats, Ints
from shorth.fitting.blocks import Information, Numbering
from shorth.fitting.dependence import INTERCEPT, by_factor
from shorth.fitting.fit import Fit, inverse_root
from shorth.fitting.joint import Joint, reader
from shorth.fitting.latent import LatentFit
from shorth.fitting.modes import Likelihood, Mode, find_mode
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
class EffectsFit(LatentFit):
    """Each group adds its `slopes` × `coding` × `root` × a standard normal vector."""

    redraws: ClassVar[bool] = False

    coding: Floats
    root: Floats
    deviance: float = 0.0  # minus twice the log-likelihood, less constants

    @property
    def _factor_of(self) -> Ints:
        return (self.recipe.layout or INTERCEPT).factor_of

    @property
    def effect_covariance(self) -> Floats:
        """Of the effects of the formula's own columns."""
        return (self.coding @ self.root) @ (self.coding @ self.root).T

    def intercept_sd(self) -> float | None:
        """That of the random intercept, if there is just one."""
        constant = np.flatnonzero((self.sample.dependence.columns == 1).all(axis=0))
        return (
            float(np.diag(self.effect_covariance)[constant[0]] ** 0.5)
            if constant.size == 1
            else None
        )

    @cached_property
    def _numbering(self) -> Numbering:
        return Numbering.of(self._factor_of, self.sample.dependence.codes)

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
        sample, start = self.sample, np.zeros(self._numbering.size)
        design, fixed = (self._numbering, *self._design(sample)), Fit.eta(self, sample)
        return find_mode(Likelihood(self.recipe, sample), fixed, self.dispersion, design, start)

    @property
    def _information(self) -> Information:
        return self._mode.information

    def eta(self, rows: Rows) -> Floats:
        """The linear predictor with each known group's own effects."""
        return super().eta(rows) + self._reader(rows) @ self._mode.effects

    # The error of the fixed part.

    @cached_property
    def _fixed(self) -> tuple[Floats, Floats, Floats]:
        """The columns' centre; the part of each that the effects take up; and their information."""
        x, weight = self.sample.x[:, self.active], self._mode.shape.curvature
        centre, matrix = x.mean(axis=0) * self.recipe.intercept, self._information.matrix
        centre[:1] = 0
        taken = self._information.solve(matrix.T @ ((x - centre) * weight[:, None]))
        left = x - centre - matrix @ taken
        return centre, taken, ((left.T * weight) @ left + taken.T @ taken) * self.scale

    @cached_property
    def _whitener(self) -> tuple[Floats, Floats]:
        centre, _, information = self._fixed
        ridge = 0 if self.ridge is None else np.diag(self.ridge[self.active])
        return centre, inverse_root(information + ridge)

    def error_root(self, rows: Rows) -> Floats:
        """Of the fixed part's error, as in Henderson's equations."""
        left = self.whitened(rows) - self._reader(rows) @ self._fixed[1] @ self._whitener[1]
        raised = np.where(rows.dependence.codes < 0, self._corrections, 1).max(axis=1)
        return left * np.sqrt(self.scale * raised)[:, None]

    def penalised_by(self, ridge: Floats) -> "EffectsFit":
        """With these penalties on its smooths. If it had others, the coefficients follow."""
        centre, _, information = self._fixed
        root, coefficients = (
            inverse_root(information + np.diag(ridge[self.active])),
            self.coefficients,
        )
        if self.ridge is not None:
            change = root @ (root.T @ ((self.ridge - ridge) * coefficients)[self.active])
            change[0] -= centre @ change
            coefficients = coefficients.copy()
            coefficients[self.active] += change
        df = float(np.trace(root.T @ information @ root))
        return replace(self, coefficients=coefficients, ridge=ridge, model_df=df)

    def left_by_effects(self, curves: Floats) -> tuple[Floats, float]:
        """The groups' effects take up some of any curve."""
        sample, weight = self.sample, np.maximum(self.working[1] / self.scale, 1e-300)
        information = Information(self._numbering, *self._design(sample), weight)
        x, root = self.whitened(sample) * self.scale**0.5, self._whitener[1]
        both = np.column_stack([x, curves / np.sqrt(weight)[:, None]])
        taken = information.solve(information.matrix.T @ (both * weight[:, None]))
        left, width = both - information.matrix @ taken, x.shape[1]
        cross = (left.T * weight) @ left + taken.T @ taken
        if self.ridge is not None:
            cross[:width, :width] += (root.T * self.ridge[self.active]) @ root
        absorbed = (
            cross[width:, :width] @ np.linalg.pinv(cross[:width, :width]) @ cross[:width, width:]
        )
        return cross[width:, width:] - absorbed, float(weight @ self.known_effect_variance(sample))

    # What is unknown of the effects.

    def _summed(self, columns: Ints, codes: Ints, weights: Floats) -> Floats:
        """Z'WZ for each group of one factor."""
        z = self._columns_of(self.sample)[0][:, columns]
        adder = reader(codes[:, None], weights, codes.max() + 1).T
        products = (z[:, :, None] * z[:, None, :]).reshape(len(z), -1)
        return (adder @ products).reshape(-1, columns.size, columns.size)

    @cached_property
    def _factors(self) -> list[Factor]:
        x, found = self.sample.x[:, self.active], []
        for factor, codes in enumerate(self.sample.dependence.codes.T):
            columns = np.flatnonzero(self._factor_of == factor)
            _, first, code = np.unique(codes, return_index=True, return_inverse=True)
            within = x - x[first][code]
            constant = x.shape[1] - inverse_root(within.T @ within).shape[1]
            df = max(first.size - min(max(constant, 1), self.model_df), 1)
            information = self._summed(columns, codes, self._mode.shape.curvature)
            covariance = self.root[columns] @ self.root[columns].T
            found.append(Factor(columns, covariance, information, first.size, df))
        return found

    @cached_property
    def _corrections(self) -> Floats:
        """A new group's variances are raised for the bias of maximum likelihood. REML has none."""
        ratios = np.array([each.count / each.df for each in self._factors])
        return ratios**0 if self.recipe.family.normal_errors else ratios

    def _of_new(self, rows: Rows, part: str) -> Floats:
        """Each row's variance from a `Factor`'s matrix, by factor; 0 where it is known."""
        z = self._columns_of(rows)[1]
        return np.column_stack([_forms(z[:, f.columns], getattr(f, part)) for f in self._factors])

    def known_effect_variance(self, rows: Rows) -> Floats:
        """That of what is unknown of the effects of a row's known groups."""
        places, values = self._design(rows)
        return np.maximum((self._information.covariances(places, values) * values).sum(axis=1), 0)

    def new_effect_variance(self, rows: Rows) -> Floats:
        """That of the effects of a row's new groups, over which its mean is averaged."""
        return np.square(self._columns_of(rows)[1] @ self.root).sum(axis=1)

    def fitted_effect_variance(self, rows: Rows) -> Floats:
        """The two together."""
        return self.known_effect_variance(rows) + self.new_effect_variance(rows)

    def effect_variance(self, rows: Rows) -> Floats:
        """The same, with the correction for bias."""
        return self.known_effect_variance(rows) + self.group_variance(rows, np.ones(1))

    def eta_variance(self, rows: Rows) -> Floats:
        """The fixed part's variance plus the effects', as in (5.2) of Dustin and Clarke."""
        return super().eta_variance(rows) + self.fitted_effect_variance(rows)

    def group_variance(self, rows: Rows, ratio: Floats) -> Floats:
        """That of a row's new groups, if groups vary this many times as much as they seem to."""
        own = self._of_new(rows, "covariance") @ self._corrections
        return np.maximum(own + (own + self._of_new(rows, "noise").sum(axis=1)) * (ratio - 1), 0)

    @cached_property
    def _shifts(self) -> Floats:
        """A count's likelihood is lopsided, so an effect's mean is not at its mode."""
        pull = self._mode.shape.tilt * self.known_effect_variance(self.sample) / 2
        return -self._information.solve(self._information.matrix.T @ pull)

    def effect_shift(self, rows: Rows) -> Floats:
        """The mean of what is unknown of each row's effects."""
        return self._reader(rows) @ self._shifts

    def shrinkage_variance(self, rows: Rows) -> Floats:
        """What the error in the groups' covariances adds to that of known groups' effects."""
        z, found = self._columns_of(rows)[0], np.zeros(len(rows))
        for factor, codes in zip(self._factors, rows.dependence.codes.T, strict=True):
            added, most = (_forms(z[:, factor.columns], each[codes]) for each in factor.shrinkage)
            found += np.minimum(added, most)
        return found

    def excess_effect_variance(self, rows: Rows, excess: Floats) -> Floats:
        """What the training rows add to that of known groups' effects, by varying too much."""
        z, found = self._columns_of(rows)[0], np.zeros(len(rows))
        pairs = zip(self.sample.dependence.codes.T, rows.dependence.codes.T, strict=True)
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
        variance, codes = self.known_effect_variance(rows), rows.dependence.codes.clip(0)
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
    def residual_df(self) -> float:
        """The fewest that any factor's covariance has."""
        return min(each.df for each in self._factors)

    @property
    def effects_df(self) -> int:
        """How many effects were estimated, less those that the fixed part repeats."""
        return sum((each.count - 1) * each.columns.size for each in self._factors)

    @cached_property
    def _more_varied(self) -> list["EffectsFit"]:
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
        now, *then = (
            np.square(fit.error_root(rows)).sum(axis=1) + fit.known_effect_variance(rows)
            for fit in (self, *self._more_varied)
        )
        shares = np.clip((np.array(then) / np.maximum(now, 1e-300) - 1) / STEP, 0, 1)
        weights = [self.residual_df / each.df for each in self._factors]
        return np.minimum(np.sqrt(weights @ shares**2), 1)

    def row_df(self, rows: Rows, share: Floats, within: float) -> Floats:
        """Satterthwaite's degrees of freedom, if this share of a row's variance is error."""
        own, noise = self._of_new(rows, "covariance"), self._of_new(rows, "noise")
        errors = np.maximum(self.error_variance(rows), 1e-300)
        seen = (own + noise) * (share / errors)[:, None]  # as shares of the row's variance
        seen /= np.maximum(seen.sum(axis=1, keepdims=True), 1)
        between = seen @ [1 / each.df for each in self._factors]
        return 1 / (between + (1 - seen.sum(axis=1)) / within)

    @property
    def log_likelihood_of_effects(self) -> float:
        """By Laplace's approximation, which is exact for a Gaussian model."""
        effects = self._mode.effects
        return -float(effects @ effects + self._information.log_determinant) / 2

    def simulate(self, count: int, rng: np.random.Generator) -> Floats:
        """`count` new responses for the sample, each with new effects for all groups."""
        sample, scores = self.sample, rng.standard_normal((self._numbering.size, count))
        eta = Fit.eta(self, sample) + (self._information.matrix @ scores).T
        return self.distribution(sample, self.recipe.link.mean(eta)).rvs(random_state=rng)


def _root(covariance: Floats) -> Floats:
    """The symmetric root."""
    values, vectors = linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
