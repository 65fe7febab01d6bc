"""What a fit says of its random effects. This base class is the model that has none.

A row's linear predictor is η = xᵀβ + offset + zᵀu. The coefficients β are fixed. The random
effects u are normal with mean 0 and covariance G, and are shared by the rows of a group or by
neighbours in time. The vector z picks out a row's own effects, and y is the training response.

The error of the predicted η has two independent parts (Henderson, 1975): one from the estimate of
β, which `error_root` describes, and one from u given y and β, which `variance` describes.
"""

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
        """`Fit.whitener`, from the information about β that is left once u is integrated out."""
        return self.fixed.whitener

    def whitened(self, rows: Rows) -> Floats:
        """Each row's gradient ∂η/∂β, in coordinates where β's unscaled information is I."""
        return self.fixed.whiten(self.fixed.gradient(rows), self.whitener)

    def error_root(self, rows: Rows) -> Floats:
        """A matrix L such that L Lᵀ is the covariance that β's error gives the rows' η."""
        return self.fixed.error_root(rows)

    def contrast_root(self, contrasts: Floats) -> Floats:
        """A matrix L such that L Lᵀ is the covariance of Cβ̂, where C is `contrasts`."""
        return self.fixed.contrast_root(contrasts)

    def error_variance(self, rows: Rows) -> Floats:
        """The mean squared error of each predicted η: the part from β, plus the part from u."""
        return np.square(self.error_root(rows)).sum(axis=1) + self.variance(rows)

    def eta_variance(self, rows: Rows) -> Floats:
        """Var(xᵀβ̂) + Var(zᵀu | y), as in (5.2) of Dustin and Clarke.

        It leaves out that û moves against the error in β̂, which `error_variance` allows for.
        """
        of_fixed_part = self.fixed.scale * np.square(self.whitened(rows)).sum(axis=1)
        return of_fixed_part + self.plug_in_variance(rows)

    def simulate(self, count: int, rng: np.random.Generator) -> Floats:
        """`count` new responses for the training rows, one set in each row of the result."""
        fixed, sample = self.fixed, self.fixed.sample
        mu = fixed.recipe.link.mean(self.eta(sample))
        return fixed.distribution(sample, mu).draw(count, rng).T

    # What is unknown of each row's effect zᵀu, given β.

    def variance(self, rows: Rows) -> Floats:
        """Var(zᵀu | y) for each row, over its known groups and its new ones.

        A new group's part is corrected for the bias in the estimate of G.
        """
        return np.zeros(len(rows))

    def plug_in_variance(self, rows: Rows) -> Floats:
        """Var(zᵀu | y) for each row, with the estimate of G taken as true and not corrected."""
        return self.variance(rows)

    def conditional_variance(self, rows: Rows) -> Floats:
        """Var(zᵀu | y) over the groups that training saw: lme4's conditional variance.

        It is 0 for a row whose groups are all new.
        """
        return np.zeros(len(rows))

    def averaged_variance(self, rows: Rows) -> Floats:
        """The variance of the effects over which a row's mean is averaged: zᵀGz in a new group."""
        return np.zeros(len(rows))

    def new_group_variance(self, rows: Rows, ratio: Floats) -> Floats:
        """Var(zᵀu) over a row's new groups, if groups vary `ratio` times as much as they seem to.

        `ratio` is broadcast against the rows. The variance is 0 for a row of known groups.
        """
        return np.zeros(len(rows)) * ratio

    def sandwich_variance(self, rows: Rows, excess: Floats) -> Floats:
        """What is added to Var(zᵀu | y) if the training rows vary more than the model says.

        `excess` is the variance of each training row's score, less that row's information.
        """
        return np.zeros(len(rows))

    def prasad_rao_variance(self, rows: Rows) -> Floats:
        """What the error in the estimate of G adds to that of zᵀû (Prasad and Rao, 1990)."""
        return np.zeros(len(rows))

    def mean_shift(self, rows: Rows) -> Floats:
        """E(zᵀu | y) - zᵀû: how far the mean of each row's effect lies above its mode."""
        return np.zeros(len(rows))

    def joint(self, rows: Rows, labels: Ints | None) -> Joint:
        """How the rows' effects vary together. Rows with one label are in the same new group."""
        return Joint.of_labels(np.arange(len(rows)))

    # Degrees of freedom.

    @property
    def df(self) -> int:
        """How many groups' effects were estimated, less those that the fixed part repeats."""
        return 0

    @property
    def between_df(self) -> float:
        """The degrees of freedom of the estimate of G. With no effects, the residual ones."""
        return self.fixed.residual_df

    def between_share(self, rows: Rows) -> Floats:
        """The share of the variance of each row's estimated mean that has `between_df`."""
        return np.zeros(len(rows))

    def contrast_between_share(self, contrasts: Floats) -> Floats:
        """The share of the variance of each entry of Cβ̂ that has `between_df`; C is `contrasts`."""
        return np.zeros(len(contrasts))

    def prediction_df(self, rows: Rows, share: Floats, within: float) -> Floats:
        """Satterthwaite's (1946) degrees of freedom for the variance of each new response.

        `share` of that variance is the error of η. The rest is noise, whose variance has `within`
        degrees of freedom.
        """
        return np.full(len(rows), within)

    # Summaries and checks of the model.

    @property
    def covariance(self) -> Floats:
        """The covariance of one group's effects. With time, that of a series' starting level."""
        return np.full((1, 1), self.fixed.group_sd or 0.0) ** 2

    @property
    def log_likelihood(self) -> float:
        """The marginal log-likelihood, log p(y), less the conditional one, log p(y | û)."""
        return 0.0

    def adjusted_information(self, columns: Floats) -> tuple[Floats, float]:
        """For a score test of further columns: their information, and the effects' effective df.

        The `columns` come multiplied by the root of each training row's information. They are
        then orthonormal, and orthogonal to the design, so with no effects their information is I.
        """
        return np.eye(columns.shape[1]), 0.0

    # For the parametric bootstrap.

    @property
    def can_be_drawn(self) -> bool:
        """Whether `draw_conditional` serves these effects."""
        return True

    def draw_conditional(self, sample: Rows, rng: np.random.Generator) -> Floats | None:
        """A draw of each group's effect given another `sample`, under this fit's parameters.

        A last entry is a new group's. There is none to draw if there are no effects.
        """
        return None

    # For a series alone.

    def state_summary(self) -> dict[str, tuple[float, float]]:
        """For each state of a series: its standard deviation, and its correlation over a step."""
        return {}

    def added_columns_p_value(self, columns: Floats) -> float:
        """The p-value of the F test for adding these columns to a series' design."""
        raise NotImplementedError

    def one_step_ahead(self) -> tuple["Fit", Ints]:
        """A fit that predicts each training row from earlier times, and the rows that it can."""
        raise NotImplementedError
