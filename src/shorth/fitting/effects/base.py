"""What a fit says of its random effects. This base class is the model that has none.

A row's linear predictor is η = xᵀβ + offset + zᵀu. The coefficients β are fixed. The random effects
u are normal with mean 0 and covariance G, and are shared by the rows of a group or by neighbours in
time. The vector z picks out a row's own effects, and y is the training response. û is the BLUP or
conditional mode of u. A group is known if training saw it, and otherwise new. A series is a set of
rows in time, whose effects are the states of a state-space model. A smooth is a spline whose
coefficients have a ridge penalty.

The error of the predicted η has two independent parts (Henderson, 1975): one from the estimate of
β, which `error_root` describes, and one from u given y and β, which `variance` describes.

X is the training design, W the diagonal of its rows' information about η, and V their working
covariance: W⁻¹ plus that of their effects. The scale φ is the dispersion if that multiplies the
variance, as for the Gaussian and the gamma, and otherwise 1. To centre X or x is to subtract the
training mean from each column but the intercept's; without an intercept nothing is subtracted.

Each docstring defines its quantity for any model. The code here gives its value when u = 0, which
for a variance, shift or share of the effects is 0.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from shorth.arrays import Floats, Ints
from shorth.fitting.effects.joint import Joint
from shorth.fitting.rows import Rows

if TYPE_CHECKING:
    from shorth.fitting.fit import Fit


@dataclass(frozen=True, eq=False)
class Effects:
    """No random effects: u = 0. The effects of groups and of a series derive from this."""

    fixed: "Fit"  # the fit's fixed part: its sample, β and dispersion, with no effects

    # The linear predictor and its error. A `Fit` that has effects hands these over.

    def eta(self, rows: Rows) -> Floats:
        """The predicted η = xᵀβ + offset + zᵀû, where û is the BLUP or conditional mode of u."""
        return self.fixed.eta(rows)

    @property
    def whitener(self) -> tuple[Floats, Floats]:
        """The means that centre X, and a matrix R with R Rᵀ = (φ XᵀV⁻¹X + P)⁻¹.

        P is the diagonal of any smooth's penalties. So Cov(β̂) = φ R Rᵀ, for the centred columns.
        The code here takes V = W⁻¹. A series keeps that, and gives the true error of its β̂ by
        `error_root`.
        """
        return self.fixed.whitener

    def whitened(self, rows: Rows) -> Floats:
        """Each row's centred gradient x = ∂η/∂β times the `whitener` R, so Var(xᵀβ̂) = φ |xᵀR|²."""
        return self.fixed.whiten(self.fixed.gradient(rows), self.whitener)

    def error_root(self, rows: Rows) -> Floats:
        """A matrix L such that L Lᵀ is the covariance that β's error gives the `rows`' η.

        L has the rows dᵀR, where R Rᵀ = Cov(β̂) and d = ∂(xᵀβ + zᵀû)/∂β, since û moves with β. With
        no effects d is the centred x, and R is √φ times the `whitener`.
        """
        return self.fixed.error_root(rows)

    def contrast_root(self, contrasts: Floats) -> Floats:
        """A matrix L such that L Lᵀ is the covariance of Cβ̂, where C is `contrasts`.

        With no effects L = √φ CR, for the `whitener` R, with each row of C centred as an x is.
        """
        return self.fixed.contrast_root(contrasts)

    def error_variance(self, rows: Rows) -> Floats:
        """The mean squared error of each predicted η: diag(L Lᵀ) + Var(zᵀu | y).

        L is `error_root`, so the first part comes from β̂ and the second from u.
        """
        return np.square(self.error_root(rows)).sum(axis=1) + self.variance(rows)

    def eta_variance(self, rows: Rows) -> Floats:
        """The plug-in variance of each predicted η: Var(xᵀβ̂) + Var(zᵀu | y).

        The first term is φ |xᵀR|², for the centred x and the `whitener` R. The second is
        `plug_in_variance`, which takes the estimate of G as true. The sum treats the errors of β̂
        and û as uncorrelated, as Dustin and Clarke's intervals do. In fact û moves against the
        error in β̂, which `error_variance` allows for.
        """
        of_fixed_part = self.fixed.scale * np.square(self.whitened(rows)).sum(axis=1)
        return of_fixed_part + self.plug_in_variance(rows)

    def simulate(self, count: int, rng: np.random.Generator) -> Floats:
        """`count` new responses for the training rows, one set in each row of the result.

        `rng` draws them from the response's family, at the fitted dispersion and the inverse link
        of the predicted η. So any effects are held at û.
        """
        fixed, sample = self.fixed, self.fixed.sample
        mu = fixed.recipe.link.mean(self.eta(sample))
        return fixed.distribution(sample, mu).draw(count, rng).T

    # What is unknown of each row's effect zᵀu, given β.

    def variance(self, rows: Rows) -> Floats:
        """Var(zᵀu | y) for each row, over its known groups and its new ones.

        The known groups' part is `conditional_variance`, and a new group's is zᵀGz. Maximum
        likelihood divides the sum of squares of k groups by k, and not by its degrees of freedom ν
        (see `between_df`). If G was so estimated, zᵀGz is multiplied by k / ν to correct that bias.
        """
        return np.zeros(len(rows))

    def plug_in_variance(self, rows: Rows) -> Floats:
        """Var(zᵀu | y) for each row, with the estimate of G taken as true and not corrected.

        It is `conditional_variance` over the row's known groups, plus zᵀGz over its new ones.
        """
        return self.variance(rows)

    def conditional_variance(self, rows: Rows) -> Floats:
        """Var(zᵀu | y) over the groups that training saw: lme4's conditional variance.

        For one factor it is zᵀ(I + GA)⁻¹Gz, where A = Σ w z zᵀ over the group's training rows,
        whose entries of W are w. It is 0 for a row whose groups are all new.
        """
        return np.zeros(len(rows))

    def averaged_variance(self, rows: Rows) -> Floats:
        """The variance of the effects over which a row's population-averaged mean is taken.

        It is zᵀGz in a new group. It is 0 in a known group, whose mean is taken at its û, and with
        no effects. In a series it is the variance of what is unknown of the states.
        """
        return np.zeros(len(rows))

    def new_group_variance(self, rows: Rows, ratio: Floats) -> Floats:
        """Var(zᵀu) over a row's new groups, if groups vary `ratio` times as much as they seem to.

        The groups' own estimates of u vary by G + N, where N is their sampling covariance. That sum
        is scaled, and N is taken off again. As a variance cannot be negative, this is max(ratio
        zᵀ(G + N)z - zᵀNz, 0). It is 0 for a row of known groups, and with no effects. `ratio` is
        broadcast against the rows.
        """
        return np.zeros(len(rows)) * ratio

    def sandwich_variance(self, rows: Rows, excess: Floats) -> Floats:
        """What is added to Var(zᵀu | y) if the training rows vary more than the model says.

        It is the sandwich zᵀC(ZᵀEZ)Cz, where C = Var(u | y) for the row's group and Z holds the z
        of that group's training rows. E is the diagonal of `excess`: the variance of each training
        row's score, less that row's information.
        """
        return np.zeros(len(rows))

    def prasad_rao_variance(self, rows: Rows) -> Floats:
        """What the error in the estimate of G adds to the mean squared error of each zᵀû.

        It is 2g₃ of Prasad and Rao (1990). By the delta method g₃ = E(dᵀ Cov(θ̂) d), where θ holds
        the parameters of G and d = ∂(zᵀû)/∂θ. One g₃ is the added error of zᵀû, and the other mends
        the downward bias of Var(zᵀu | y) when θ̂ is plugged in.
        """
        return np.zeros(len(rows))

    def mean_shift(self, rows: Rows) -> Floats:
        """E(zᵀu | y) - zᵀû: how far the mean of each row's effect lies above its mode."""
        return np.zeros(len(rows))

    def joint(self, rows: Rows, labels: Ints | None) -> Joint:
        """The correlations between the `rows`' effects zᵀu, as a `Joint` that can draw them.

        `labels` says which rows are in the same new group. With no effects it is unused: each row
        is given a label of its own, which makes the correlation matrix I.
        """
        return Joint.of_labels(np.arange(len(rows)))

    # Degrees of freedom.

    @property
    def df(self) -> int:
        """How many effects were estimated: Σ (k - 1) q over factors of k groups of q effects.

        One group's worth is taken off for the groups' mean, which belongs to β.
        """
        return 0

    @property
    def between_df(self) -> float:
        """The degrees of freedom ν of the estimate of G.

        For k groups ν = k - p, where p counts the directions of X that are constant within groups.
        With no effects they are the residual ones: the rows less the effective number of
        coefficients. Both are at least 1, so that Student's t exists.
        """
        return self.fixed.residual_df

    def between_share(self, rows: Rows) -> Floats:
        """The share s of the variance of each row's estimated mean that rests on the estimate of G.

        For that variance U, s = ∂ log U / ∂ log(G + N), where N is the sampling covariance of a
        group's own estimate of u. It enters Satterthwaite's (1946) degrees of freedom,
        1 / (s² / `between_df` + (1 - s)² / ν), where ν are those of the noise's variance.
        """
        return np.zeros(len(rows))

    def contrast_between_share(self, contrasts: Floats) -> Floats:
        """The share s of the variance of each entry of Cβ̂ that rests on the estimate of G.

        C is `contrasts`. For an entry's variance U, s = ∂ log U / ∂ log(G + N), where N is the
        sampling covariance of a group's own estimate of u. It enters Satterthwaite's (1946) degrees
        of freedom, 1 / (s² / `between_df` + (1 - s)² / ν), where ν are those of the noise's
        variance.
        """
        return np.zeros(len(contrasts))

    def prediction_df(self, rows: Rows, share: Floats, within: float) -> Floats:
        """The degrees of freedom of the estimated variance of a new response at each of the `rows`.

        By Satterthwaite's (1946) rule, a sum of independent variance estimates with the shares sᵢ
        and the degrees of freedom νᵢ has 1 / Σ (sᵢ² / νᵢ). Groups and series each adapt that rule.
        `share` of the response's variance is the error of η. The rest is noise, whose variance has
        `within` degrees of freedom. With no effects both parts are multiples of that one estimate,
        so the sum has a single term with s = 1, and the result is `within`.
        """
        return np.full(len(rows), within)

    # Summaries and checks of the model.

    @property
    def covariance(self) -> Floats:
        """The covariance G of one group's effects, here as the 1 × 1 matrix of `group_sd`².

        `group_sd` is the standard deviation of a random intercept. With time, its square is the
        variance between the series' starting levels. With no groups it is 0.
        """
        return np.full((1, 1), self.fixed.group_sd or 0.0) ** 2

    @property
    def log_likelihood(self) -> float:
        """The marginal log-likelihood, log p(y), less the conditional one, log p(y | û).

        By Laplace's approximation it is -(ûᵀG⁻¹û + log |I + G ZᵀWZ|) / 2, where Z holds the
        training rows' z, and G is here the covariance of all the effects.
        """
        return 0.0

    def adjusted_information(self) -> tuple[Callable[[Floats], Floats], float]:
        """For score tests: a function that gives further columns' information, and the effects' df.

        For columns C the information is CᵀV⁻¹C - CᵀV⁻¹X(XᵀV⁻¹X)⁻¹XᵀV⁻¹C, and the effective degrees
        of freedom are Σ w Var(zᵀu | y) over the rows, whose information is w. The function takes
        √W C, orthonormal and orthogonal to √W X, so with no effects the two are I and 0.
        """
        return lambda columns: np.eye(columns.shape[1]), 0.0

    # For the parametric bootstrap.

    @property
    def can_be_drawn(self) -> bool:
        """Whether `draw_conditional` serves these effects."""
        return True

    def draw_conditional(self, sample: Rows, rng: np.random.Generator) -> Floats | None:
        """A draw of each group's effect given another `sample`, under this fit's parameters.

        `rng` draws from N(û, Var(u | y)), with `sample` as the training rows. A last entry is a new
        group's, from N(0, G). With no effects the result is None.
        """
        return None

    # For a series alone.

    def state_summary(self) -> dict[str, tuple[float, float]]:
        """For each state of a series: its standard deviation, and its correlation over a step.

        The keys name the states, such as an AR(1) term or a level. With no effects there are none.
        """
        return {}

    def added_columns_p_value(self, columns: Floats) -> float:
        """For a series: the p-value of the F test for adding these columns to the design.

        For q `columns`, F = ((Q₀ - Q₁) / q) / (Q₁ / ν) on q and ν degrees of freedom. Q₀ and Q₁ are
        the generalised residual sums of squares without and with them, and ν is the residual
        degrees of freedom with them. Only a series implements it.
        """
        raise NotImplementedError

    def one_step_ahead(self) -> tuple["Fit", Ints]:
        """For a series: a fit that predicts rows from earlier times, and the rows that it can.

        The predictions are the Kalman filter's, one step ahead. The rows are indices into the
        training sample, of those with enough past. Only a series implements it.
        """
        raise NotImplementedError
