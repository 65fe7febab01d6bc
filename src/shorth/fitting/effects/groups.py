"""The random effects of a mixed model: intercepts and slopes, of one or more grouping factors.

A row's linear predictor is η = xᵀβ + offset + zᵀu. Each group of each factor has its own effects
u ~ N(0, G). As in lme4 (Bates, Mächler, Bolker and Walker, 2015) they are written u = Λv, where
ΛΛᵀ = G and v is standard normal, so that G may be singular. For the training rows:

    η = Xβ + offset + Mv    the row mᵀ of M holds zᵀΛ, in the places of that row's groups
    W                       the diagonal of the rows' information about η
    H = I + MᵀWM            the precision of v given y and β

The formulas are exact for a Gaussian response, and Laplace's approximation for any other. A row is
"known" in a factor if training saw its group, and otherwise "new". A new group has no entry in m.

V = W⁻¹ + MMᵀ is the covariance of the working responses, v̂ is the conditional mode of v, and Ĝ the
estimate of G. The scale φ is the dispersion if that multiplies the variance, and otherwise 1. A
factor has k groups, and ν = max(k - p, 1) degrees of freedom for Ĝ, where p counts the directions
of X that are constant within its groups, from 1 up to the effective number of coefficients. The
floor on ν keeps Student's t defined. A group's information is A = Σ w z zᵀ over its rows, whose
entries of W are w. N is the sampling covariance of a typical group's own estimate of u: the inverse
of the groups' summed A, rescaled to their median trace.

A smooth is a spline whose coefficients have a ridge penalty. "One intercept" is a model with just
one random intercept, no smooth, and a Gaussian or count response. `fixed` is the fit without its
effects. To centre X is to subtract the training mean from each column but the intercept's, if there
is one. Rows of M are stored as the `places` and `values` of their few entries. `combined`
multiplies by M, and `Information` factors H; its `summed` multiplies by Mᵀ, and its `solve` by H⁻¹.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from shorth.arrays import Floats, Ints
from shorth.fitting.dependence import INTERCEPT, by_factor
from shorth.fitting.effects import adaptive, modes
from shorth.fitting.effects.base import Effects
from shorth.fitting.effects.blocks import Information, Numbering, combined
from shorth.fitting.effects.factors import Factor, between_groups_df, group_sums, quadratic_forms
from shorth.fitting.effects.joint import Joint, reader
from shorth.fitting.fit import Fit, inverse_root, symmetric_root
from shorth.fitting.rows import Rows
from shorth.kernels.laplace import laplace
from shorth.kernels.problem import Problem

# A small relative change in a variance. A forward difference over it errs by about 1%.
STEP = 0.01


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupEffects(Effects):
    """The groups' effects, given the fixed part and the estimate of G."""

    coding: Floats  # z is the formula's columns times this, which makes them orthonormal
    root: Floats  # Λ, with a block for each factor
    by_quadrature: bool = False  # whether the estimates maximise adaptive quadrature's likelihood

    @property
    def covariance(self) -> Floats:
        """The covariance of one group's effects, as the coefficients of the formula's columns.

        It is (CΛ)(CΛ)ᵀ, where C is `coding`.
        """
        return (self.coding @ self.root) @ (self.coding @ self.root).T

    # The effects' design, and their modes.

    @cached_property
    def _factor_of(self) -> Ints:
        """The factor to which each column of z belongs.

        A recipe with no `layout` has the single column of a random intercept.
        """
        return (self.fixed.recipe.layout or INTERCEPT).factor_of

    @cached_property
    def _numbering(self) -> Numbering:
        """The place in v of each effect of each training group."""
        return Numbering.of(self._factor_of, self.fixed.sample.dependence.codes)

    def _z(self, rows: Rows, new: bool = False) -> Floats:
        """Each row's z = the formula's columns × `coding`, in the factors where it is known.

        If `new`, z is instead kept only in the factors where the row is new, which have a negative
        group code. The other entries are 0.
        """
        shared = rows.dependence
        codes = shared.codes.take(self._factor_of, axis=1)
        return shared.columns.dot(self.coding) * (codes < 0 if new else codes >= 0)

    def _design(self, rows: Rows) -> tuple[Ints, Floats]:
        """The rows of M, as the places and the values zᵀΛ of their entries."""
        return self._sample_design if rows is self.fixed.sample else self._read_design(rows)

    @cached_property
    def _sample_design(self) -> tuple[Ints, Floats]:
        """The training rows' M, which is asked for many times."""
        return self._read_design(self.fixed.sample)

    def _read_design(self, rows: Rows) -> tuple[Ints, Floats]:
        """The places of each row's groups in v, and the values zᵀΛ that the row has there."""
        return self._numbering.places(rows.dependence.codes), self._z(rows).dot(self.root)

    @cached_property
    def _mode(self) -> tuple[Floats, Information]:
        """The conditional mode v̂ of the standardised effects, and their precision H there.

        v̂ maximises log p(y | v) - vᵀv / 2. The model of one intercept is solved group by group,
        and its W is the expected information. Any other model takes Newton's method from v = 0, and
        its W is the observed information.
        """
        fixed, sample = self.fixed, self.fixed.sample
        design = self._numbering, *self._design(sample)
        if modes.is_one_intercept(fixed.recipe):
            effects, weights = modes.intercept_modes(fixed, self.root.item())
            return effects, Information(*design, weights)
        start, gaussian = np.zeros(self._numbering.size), fixed.recipe.family.normal_errors
        derivatives = modes.derivatives_of(fixed)
        mode = modes.find_mode(derivatives, fixed.eta(sample), design, start, gaussian)
        return mode.effects, mode.information

    @property
    def _information(self) -> Information:
        """H, the precision of the standardised effects given y and β."""
        return self._mode[1]

    @cached_property
    def _factors(self) -> list[Factor]:
        """Each factor, with its block of G, each group's information A, and its k and ν."""
        sample, factors = self.fixed.sample, []
        x, z = self.fixed.gradient(sample)[:, self.fixed.active], self._z(sample)
        for factor, codes in enumerate(sample.dependence.codes.T):
            columns = np.flatnonzero(self._factor_of == factor)
            covariance = self.root[columns] @ self.root[columns].T
            information = group_sums(z[:, columns], codes, self._information.weights)
            count, df = between_groups_df(x, codes, self.fixed.model_df)
            factors.append(Factor(columns, covariance, information, count, df))
        return factors

    def eta(self, rows: Rows) -> Floats:
        """The predicted η = xᵀβ + offset + mᵀv̂. A new group's effects are predicted to be 0."""
        if _all_new(rows):
            return self.fixed.eta(rows)
        return self.fixed.eta(rows) + combined(*self._design(rows), self._mode[0])

    @property
    def _likelihood_at(self) -> tuple[Problem, Floats, Ints, float, float]:
        """For one intercept, the arguments of its likelihood at the estimates.

        They are the training rows, their xᵀβ + offset and their groups, τ, and the log dispersion.
        """
        fixed, sample = self.fixed, self.fixed.sample
        problem, groups = fixed.recipe.problem(sample)[0], sample.dependence.series
        return problem, fixed.eta(sample), groups, self.root.item(), np.log(fixed.dispersion)

    # The error of the fixed part.

    @cached_property
    def profiled_design(self) -> tuple[Floats, Floats, Floats]:
        """The means that centre X; T = H⁻¹MᵀWX; and φ XᵀV⁻¹X, the information about β times φ.

        X is centred in the last two. XᵀV⁻¹X = XᵀWX - XᵀWMT, by Woodbury's identity. An error e in β
        moves v̂ by -Te.
        """
        fixed = self.fixed
        x, centre = fixed.centred(fixed.gradient(fixed.sample)[:, fixed.active])
        absorbed, _, information = self._information.profile(x)
        return centre, absorbed, information * fixed.scale

    @cached_property
    def whitener(self) -> tuple[Floats, Floats]:
        """The means that centre X, and R with R Rᵀ = (φ XᵀV⁻¹X + P)⁻¹, so that Cov(β̂) = φ R Rᵀ.

        P is the diagonal of any smooth's penalties.
        """
        centre, _, information = self.profiled_design
        if self.fixed.ridge is not None:
            information = information + np.diag(self.fixed.ridge[self.fixed.active])
        return centre, inverse_root(information)

    @cached_property
    def _bias_corrections(self) -> Floats:
        """For each factor, k / ν: its number of groups over their degrees of freedom.

        Maximum likelihood divides the groups' sum of squares by k, where an unbiased estimate
        divides by ν. A Gaussian model is fitted by REML, and its correction is 1.
        """
        if self.fixed.recipe.family.normal_errors:
            return np.ones(self._numbering.counts.size)
        return np.array([factor.count / factor.df for factor in self._factors])

    def error_root(self, rows: Rows) -> Floats:
        """Rows √(cφ) (x - Tᵀm)ᵀ R, whose cross products are the covariance that β̂ gives their η.

        Cov(β̂) = φ R Rᵀ, and x is centred. T = H⁻¹MᵀWX, so Tᵀm is the part that a known group's v̂
        makes up for (Henderson, 1975). In a new group the error rests on Ĝ, so c is the largest
        correction k / ν for its bias among the row's new factors. c = 1 if there is none, or the
        model is Gaussian.
        """
        absorbed = combined(*self._design(rows), self.profiled_design[1] @ self.whitener[1])  # MTR
        correction = np.where(rows.dependence.codes < 0, self._bias_corrections, 1).max(axis=1)
        return (self.whitened(rows) - absorbed) * np.sqrt(self.fixed.scale * correction)[:, None]

    @cached_property
    def _observed_root(self) -> Floats:
        """After quadrature, the root of the whitened β̂'s covariance, with τ estimated too."""
        return adaptive.observed_root(*self._likelihood_at, self.whitened(self.fixed.sample))

    def contrast_root(self, contrasts: Floats) -> Floats:
        """√(cφ) CR, whose rows' cross products are Cov(Cβ̂) for the centred C = `contrasts`.

        R is the `whitener`. c corrects the bias in Ĝ: it is the factors' largest k / ν, or 1 in a
        Gaussian model. After quadrature, R is multiplied by the `observed_root`, which allows for
        the error in Ĝ.
        """
        whitened = self.fixed.whiten(contrasts, self.whitener)
        if self.by_quadrature:
            whitened = whitened @ self._observed_root
        return whitened * np.sqrt(self.fixed.scale * self._bias_corrections.max())

    def adjusted_information(self) -> tuple[Callable[[Floats], Floats], float]:
        """For score tests: a function that gives further columns' information, and the effects' df.

        The function takes √W C for the further columns C, where W is the expected information,
        floored at 1e-300 so that it can divide. With J = [X C]ᵀ V⁻¹ [X C], their information is the
        Schur complement J₂₂ - J₂₁ J₁₁⁻¹ J₁₂. Any smooth's penalties over φ are added to J₁₁, whose
        inverse is a pseudo-inverse. For conditioning X is first multiplied by √φ times the
        `whitener`, which leaves the result as it is. What depends on X alone is found once, for all
        the tests. The effective degrees of freedom are Σ w mᵀH⁻¹m over the rows.
        """
        fixed, sample = self.fixed, self.fixed.sample
        _, unscaled = fixed.working_at(self.eta(sample))  # each row's information, times φ
        weights = np.maximum(unscaled / fixed.scale, 1e-300)
        profile = Information(self._numbering, *self._design(sample), weights).profile
        absorbed, residuals, of_design = profile(self.whitened(sample) * np.sqrt(fixed.scale))
        if fixed.ridge is not None:
            _, root = self.whitener
            of_design = of_design + (root.T * fixed.ridge[fixed.active]) @ root
        inverse = np.linalg.pinv(of_design)

        def information(columns: Floats) -> Floats:
            taken, left, own = profile(columns / np.sqrt(weights)[:, None])
            cross = residuals.T @ (left * weights[:, None]) + absorbed.T @ taken
            return own - cross.T @ inverse @ cross

        return information, float(weights @ self.conditional_variance(sample))

    # What is unknown of the effects.

    def conditional_variance(self, rows: Rows) -> Floats:
        """Var(zᵀu | y, β) = mᵀH⁻¹m over a row's known groups: lme4's conditional variance.

        It is 0 if all its groups are new. The floor at 0 is against rounding.
        """
        if _all_new(rows):
            return np.zeros(len(rows))
        places, values = self._design(rows)
        return np.maximum((self._information.covariances(places, values) * values).sum(axis=1), 0)

    def averaged_variance(self, rows: Rows) -> Floats:
        """zᵀGz over a row's new groups: the variance of the effects that its mean averages over."""
        return np.square(self._z(rows, new=True).dot(self.root)).sum(axis=1)

    def plug_in_variance(self, rows: Rows) -> Floats:
        """mᵀH⁻¹m for a row's known groups plus zᵀGz for its new ones, with Ĝ taken as true."""
        return self.conditional_variance(rows) + self.averaged_variance(rows)

    def variance(self, rows: Rows) -> Floats:
        """Var(zᵀu | y): mᵀH⁻¹m for a row's known groups, plus zᵀGz for each of its new ones.

        Each zᵀGz is multiplied by k / ν for the bias of maximum likelihood, unless the model is
        Gaussian and so fitted by REML. Where each group is one row it is at least zᵀNz
        √(2 / ν) / 2, half of its standard error at G = 0: see `_new_variances`.
        """
        known = self.conditional_variance(rows)
        of_new, _ = self._new_variances(rows)
        return known + of_new.sum(axis=1)

    def _new_variances(self, rows: Rows) -> tuple[Floats, Floats]:
        """By row and factor: zᵀGz, corrected for bias, and zᵀNz. Both are 0 for a known group.

        The correction is a factor of k / ν, or of 1 in a Gaussian model, which is fitted by REML.

        Where each group is one row, as in a meta-analysis, a new row may have no noise of its
        own, and Ĝ = 0 would leave it next to no interval. There zᵀGz is at least half of
        zᵀNz √(2 / ν), which is its standard error at G = 0 on ν degrees of freedom. The half is
        a choice, which trades the length at G = 0 against the coverage at a small G.
        """
        z = self._z(rows, new=True)
        between, noise = np.zeros((2, len(rows), self._numbering.counts.size))
        if not z.any():
            return between, noise
        for at, factor in enumerate(self._factors):
            own = z[:, factor.columns]
            between[:, at] = quadratic_forms(own, factor.covariance) * self._bias_corrections[at]
            noise[:, at] = quadratic_forms(own, factor.noise)
            if factor.count == len(self.fixed.sample):
                standard_error = noise[:, at] * np.sqrt(2 / factor.df)
                between[:, at] = np.maximum(between[:, at], standard_error / 2)
        return between, noise

    def new_group_variance(self, rows: Rows, ratio: Floats) -> Floats:
        """Var(zᵀu) over a row's new groups, if groups vary `ratio` times as much as they seem to.

        The groups' own estimates vary by G + N, where N is their sampling covariance, and it is
        that sum whose estimate has a chi-squared error. So this is max(ratio zᵀ(G + N)z - zᵀNz, 0).
        Both forms come from `_new_variances`, and are summed over the row's new factors.
        """
        between, noise = (each.sum(axis=1) for each in self._new_variances(rows))
        return np.maximum(between + (between + noise) * (ratio - 1), 0)

    @cached_property
    def _shifts(self) -> Floats:
        """E(v | y) - v̂ ≈ -H⁻¹Mᵀ(t s²) / 2: the posterior mean of the effects, less their mode.

        For each training row, t is the third derivative in η of minus its log-likelihood, and
        s² = mᵀH⁻¹m. This is the first correction to Laplace's approximation for a skewed posterior,
        from the cubic term of the log posterior about v̂. A Poisson row with a log link has t > 0,
        which pulls the mean below the mode. A Gaussian row has t = 0.
        """
        sample, information = self.fixed.sample, self._information
        third = modes.derivatives_of(self.fixed)(self.eta(sample)).third
        return -information.solve(information.summed(third * self.conditional_variance(sample))) / 2

    def mean_shift(self, rows: Rows) -> Floats:
        """mᵀ(E(v | y) - v̂): how far the mean of each row's known effects lies above their mode.

        E(v | y) - v̂ ≈ -H⁻¹Mᵀ(t s²) / 2, where for each training row t is the third derivative in η
        of minus its log-likelihood, and s² = mᵀH⁻¹m: see `_shifts`.
        """
        return combined(*self._design(rows), self._shifts)

    def prasad_rao_variance(self, rows: Rows) -> Floats:
        """What the error in Ĝ adds to the variance of a row's known effects, summed over factors.

        Each factor gives 2 zᵀg₃z of Prasad and Rao (1990): once for the BLUP's added error, and
        once for the bias of the plug-in variance. Take Ĝ + N as a Wishart estimate of S = G + N on
        ν degrees of freedom. With the group's shrinkage weight B = (I + GA)⁻¹ and P = AB, the delta
        method gives g₃ = (tr(PS) BSBᵀ + BSPSBᵀ) / ν. For a random intercept, 2g₃ = 4 B³ A S² / ν.

        A factor's term is at most zᵀBA⁻¹z. That raises the conditional covariance BG to A⁻¹, which
        the group's own estimate attains with no use of Ĝ.
        """
        z, variance = self._z(rows), np.zeros(len(rows))
        for factor, codes in zip(self._factors, rows.dependence.codes.T, strict=True):
            variance += factor.prasad_rao_variance(z[:, factor.columns], codes)
        return variance

    def sandwich_variance(self, rows: Rows, excess: Floats) -> Floats:
        """zᵀC(ZᵀEZ)Cz, summed over a row's known groups: what overdispersion adds to their error.

        This is a sandwich variance. C = (I + GA)⁻¹G is the group's conditional covariance if its
        factor were the only one, and Z holds the z of its training rows. E is the diagonal of
        `excess`: the variance of each training row's score, less its information.
        """
        sample, z, variance = self.fixed.sample, self._z(rows), np.zeros(len(rows))
        for at, factor in enumerate(self._factors):
            trained = self._z(sample)[:, factor.columns]
            meat = group_sums(trained, sample.dependence.codes[:, at], excess)
            bread = factor.shrinkage @ factor.covariance
            of_rows = (bread @ meat @ bread)[rows.dependence.codes[:, at]]
            variance += quadratic_forms(z[:, factor.columns], of_rows)
        return variance

    def joint(self, rows: Rows, labels: Ints | None) -> Joint:
        """The correlations between the `rows`' unknown effects, as a `Joint` that can draw them.

        Known groups have the covariance M H⁻¹ Mᵀ, here with M for these rows. It is split in two.
        One part is independent between the groups of the `lead` factor, which has most effects: its
        covariance in a group is that given all other factors' effects (`information.blocks`). The
        rest, the `field`, comes from those other factors, and is absent if there are none. If they
        are nested it has a sparse root, and joins the independent part.

        Rows with one of the `labels` are in the same new group, which adds independent effects of
        covariance G + `STEP` × N. The trace of N leaves a correlation defined where Ĝ = 0. Without
        `labels` the new groups are left out.

        `reader` builds each sparse matrix from its rows' places and values. Rows are marked as
        clusters by the factor with fewest groups. With one intercept the correlation is simply 1
        within a group, and else 0.
        """
        codes = rows.dependence.codes.clip(0) if labels is None else by_factor(labels)
        if modes.is_one_intercept(self.fixed.recipe):
            return Joint.of_labels(codes[:, 0])
        numbering, information = self._numbering, self._information
        places, values = self._design(rows)
        lead = numbering.lead
        roots = np.linalg.cholesky(information.blocks)[places[:, lead[0]] // lead.size]
        of_lead = np.einsum("ni,nij->nj", values[:, lead], roots)
        independent = [reader(places[:, lead], of_lead, numbering.leading)]
        variance = self.conditional_variance(rows)
        if labels is not None:
            z = self._z(rows, new=True)
            for factor, label in zip(self._factors, codes.T, strict=True):
                # The caller may scale up a variance that was estimated as 0. A trace of noise
                # gives such an effect a correlation too; any small share of N would serve.
                root = symmetric_root(factor.covariance + STEP * factor.noise)
                of_new, width = z[:, factor.columns] @ root, len(root)
                streams = label[:, None] * width + np.arange(width)
                independent.append(reader(streams, of_new, (label.max() + 1) * width))
                variance = variance + np.square(of_new).sum(axis=1)
        tied = reader(places, values, numbering.size)
        if numbering.diagonal is not None:
            independent.append(tied @ information.sparse_root)
        coarsest = codes[:, np.argmin([factor.count for factor in self._factors])]
        joint = Joint(coarsest, np.sqrt(variance), sparse.hstack(independent, format="csr"))
        if not information.streams or numbering.diagonal is not None:
            return joint
        return replace(joint, tied=tied, field=information)

    # Degrees of freedom.

    @property
    def df(self) -> int:
        """How many effects were estimated: Σ (k - 1) q over factors of k groups of q effects.

        One group's worth is taken off for the groups' mean, which belongs to β.
        """
        return sum((factor.count - 1) * factor.columns.size for factor in self._factors)

    @property
    def between_df(self) -> float:
        """The least ν of any factor: the degrees of freedom of the least certain estimate of G."""
        return min(factor.df for factor in self._factors)

    @cached_property
    def _more_varied(self) -> list["GroupEffects"]:
        """For each factor: these effects with its G replaced by G + `STEP` × (G + N).

        N stays as it is, so G + N, the variance of the groups' own estimates, rises by the share
        `STEP`. These give the forward differences of `_between_share`.
        """
        varied = []
        for factor in self._factors:
            root = self.root.copy()
            raised = factor.covariance + STEP * (factor.covariance + factor.noise)
            root[np.ix_(factor.columns, factor.columns)] = symmetric_root(raised)
            varied.append(replace(self, root=root))
        return varied

    def _between_share(self, variance_of: Callable[["GroupEffects"], Floats]) -> Floats:
        """The share s of a variance U = `variance_of`(effects) that has ν = `between_df`.

        Factor f has the share s_f = ∂ log U / ∂ log(G + N), found by a forward difference of
        `STEP`, and ν_f degrees of freedom. Satterthwaite's (1946) sum Σ s_f² / ν_f is then written
        as s² / ν, so s = √(ν Σ s_f² / ν_f). As shares, each s_f and s are kept from 0 to 1. The
        floor of 1e-300 on U guards a division.
        """
        variance = np.maximum(variance_of(self), 1e-300)
        raised = np.array([variance_of(each) for each in self._more_varied])
        shares = np.clip((raised / variance - 1) / STEP, 0, 1)
        weights = [self.between_df / factor.df for factor in self._factors]
        return np.minimum(np.sqrt(weights @ shares**2), 1)

    def between_share(self, rows: Rows) -> Floats:
        """The share of the variance of each row's estimated mean that has `between_df`.

        That variance U is the error of η from β̂ and from the row's known groups. With one factor
        the share is ∂ log U / ∂ log(G + N). Several factors' shares s_f, on ν_f degrees of freedom,
        combine as √(`between_df` × Σ s_f² / ν_f), by Satterthwaite's (1946) rule.
        """

        def variance_of(effects: GroupEffects) -> Floats:
            """Each row's error variance of η, from β̂ and from mᵀH⁻¹m, under these effects' G.

            The first part is the row's sum of squares in `error_root`.
            """
            of_fixed_part = np.square(effects.error_root(rows)).sum(axis=1)
            return of_fixed_part + effects.conditional_variance(rows)

        return self._between_share(variance_of)

    def contrast_between_share(self, contrasts: Floats) -> Floats:
        """The share of the variance of each entry of Cβ̂ that has `between_df`; C is `contrasts`.

        With one factor it is ∂ log Var(Cβ̂) / ∂ log(G + N), where N is the sampling variance of a
        group's own estimate: in a balanced design, 1 for a comparison between groups, and 0 for one
        within them under a random intercept. Several factors' shares s_f, on ν_f degrees of
        freedom, combine as √(`between_df` × Σ s_f² / ν_f), by Satterthwaite's (1946) rule.
        """
        return self._between_share(lambda each: np.square(each.contrast_root(contrasts)).sum(1))

    def prediction_df(self, rows: Rows, share: Floats, within: float) -> Floats:
        """The degrees of freedom 1 / (Σ s_f / ν_f + (1 - Σ s_f) / `within`) of a new response.

        This is Satterthwaite's (1946) rule with the shares s_f left unsquared, which gives fewer.
        That errs towards longer intervals. `share` of the response's variance is the error of η,
        and the rest is noise. For each factor f in which the row is new, with ν_f degrees of
        freedom, s_f has two parts:

        - `share` × (1 - mᵀH⁻¹m / the mean squared error of η), which is the error that is not from
          known groups, divided among the new factors in proportion to zᵀ(G + N)z;
        - (1 - `share`) kq / n, since k groups of q effects take up kq / n of n rows' noise.

        The s_f are scaled down if their sum passes 1. A row with no new group gets `within`, the
        degrees of freedom of the noise's variance. The floors of 1e-300 guard divisions.
        """
        if not rows.dependence.new.any():
            return np.full(len(rows), within)
        totals = np.add(*self._new_variances(rows))
        portions = totals / np.maximum(totals.sum(axis=1, keepdims=True), 1e-300)
        known = self.conditional_variance(rows)
        if known.any():
            known /= np.maximum(self.error_variance(rows), 1e-300)
        sizes = np.array([factor.count * factor.columns.size for factor in self._factors])
        taken_up = (totals > 0) * sizes / len(self.fixed.sample)
        shares = portions * (share * (1 - known))[:, None] + taken_up * (1 - share)[:, None]
        shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1)
        between = shares @ [1 / factor.df for factor in self._factors]
        return 1 / (between + (1 - shares.sum(axis=1)) / within)

    # The likelihood, and the parametric bootstrap.

    @property
    def log_likelihood(self) -> float:
        """log p(y) - log p(y | v̂) = -(v̂ᵀv̂ + log |H|) / 2, by Laplace's approximation.

        If the estimates came from quadrature, what that adds to the log-likelihood is added here.
        """
        effects, information = self._mode
        found = -float(effects @ effects + information.log_determinant) / 2
        if self.by_quadrature:
            at = *self._likelihood_at, effects.copy()
            found += laplace(*at)[0] - adaptive.adaptive_loss(*at)[0]
        return found

    def simulate(self, count: int, rng: np.random.Generator) -> Floats:
        """`count` new responses for the training rows, each with v drawn afresh from N(0, I).

        A set is one row of the result. `rng` draws it from the family at η = Xβ + offset + Mv,
        which is the parametric bootstrap. Each set draws a spare last normal number, so that a seed
        gives the results that are stored.
        """
        fixed, sample = self.fixed, self.fixed.sample
        effects = rng.standard_normal((count, self._numbering.size + 1))
        eta = fixed.eta(sample) + combined(*self._design(sample), effects.T).T
        return fixed.distribution(sample, fixed.recipe.link.mean(eta)).rvs(random_state=rng)

    @property
    def can_be_drawn(self) -> bool:
        """Whether `draw_conditional` serves these effects. It serves the model of one intercept."""
        return modes.is_one_intercept(self.fixed.recipe)

    def draw_conditional(self, sample: Rows, rng: np.random.Generator) -> Floats:
        """A draw of each group's intercept given another `sample`, and last a new group's.

        With the intercepts' standard deviation τ, the draw is from N(τv̂, τ² / (1 + τ² Σw)), where
        v̂ is the group's mode and Σw the information of its rows, both from `sample` under this
        fit's parameters. A new group has v̂ = 0 and Σw = 0.
        """
        sd = self.root.item()
        effects, weights = modes.intercept_modes(replace(self.fixed, sample=sample), sd)
        totals = np.bincount(sample.dependence.series, weights, effects.size + 1)
        return rng.normal(sd * np.append(effects, 0), sd / np.sqrt(1 + sd**2 * totals))


def _all_new(rows: Rows) -> bool:
    """Whether no row has a known group, so that M = 0 for these rows and need not be built.

    A new group has a negative code. The `initial` value makes this true of no rows at all.
    """
    return rows.groups is not None and rows.groups.max(initial=-1) < 0


def with_groups(fixed: Fit, coding: Floats, root: Floats, by_quadrature: bool = False) -> Fit:
    """The mixed model with this `fixed` part, and group effects of covariance G = ΛΛᵀ.

    Λ is `root`, and z is the formula's columns times C = `coding`. So the coefficients of the
    formula's own columns have the covariance (CΛ)(CΛ)ᵀ. If just one of those columns is all 1s, it
    is the random intercept, and `group_sd` is its standard deviation: the length of its row of CΛ.
    Otherwise `group_sd` is None.
    """
    intercepts = np.flatnonzero((fixed.sample.dependence.columns == 1).all(axis=0))
    sd = float(np.linalg.norm(coding[intercepts] @ root)) if intercepts.size == 1 else None
    effects_of = partial(GroupEffects, coding=coding, root=root, by_quadrature=by_quadrature)
    return replace(fixed, group_sd=sd, effects_of=effects_of)


def penalised_by(fit: Fit, ridge: Floats) -> Fit:
    """A mixed model with the diagonal P = `ridge` as the penalty on its smooths' coefficients.

    With J = φ XᵀV⁻¹X, its effective degrees of freedom are tr((J + P)⁻¹J). If the `fit` had another
    penalty P₀, φ times its unpenalised score is P₀β. So β takes the Newton step (J + P)⁻¹(P₀ - P)β,
    and G stays as it is.
    """
    assert isinstance(fit.effects, GroupEffects)
    centre, _, information = fit.effects.profiled_design
    root = inverse_root(information + np.diag(ridge[fit.active]))
    coefficients = fit.coefficients.copy()
    if fit.ridge is not None:
        step = root @ (root.T @ ((fit.ridge - ridge) * coefficients)[fit.active])
        step[0] -= centre @ step  # from the centred columns' intercept to the design's own
        coefficients[fit.active] += step
    df = float(np.trace(root.T @ information @ root))
    return replace(fit, coefficients=coefficients, ridge=ridge, model_df=df)
