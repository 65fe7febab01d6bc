"""One-step-ahead predictions of a series' training rows, which are its held-out rows.

The states are filtered up to the time before each row, and the coefficients β are estimated from
the rows before its rolling origin. Only the variance parameters come from the whole sample.

The working model is y = Xβ + states + noise, with Var(y) = σ²V. A row of precision w has noise of
variance σ² / w. The `model` holds the n × p design X and y side by side as its `columns`. A point
is one value of the variance parameters, and a node is a distinct time of one series.
"""

from dataclasses import dataclass

import numpy as np

from shorth.arrays import Floats
from shorth.fitting.effects.base import Effects
from shorth.fitting.rows import Rows
from shorth.fitting.series.regression import WorkingModel, gls_coefficients
from shorth.fitting.series.state_space import Parameters, StateSpace

# How often β is estimated afresh: a convention that trades time for a β that is up to date. The
# origins are spaced geometrically in the count of rows, since β changes most at first.
ORIGINS = 24
# An early row is left out if β's error has this many times the variance of the rest of its error,
# since it says little of a forecast from the whole sample. A convention: see the ablation study.
MOST_COEFFICIENT_ERROR = 5.0


def one_step_predictions(
    model: WorkingModel, parameters: Parameters, weights: Floats
) -> tuple[Floats, Floats]:
    """By point and row: the prediction of the working model's y, and its error's variance over σ².

    The Kalman filter runs on y and on each column of X (de Jong, 1991). Let ŷ and x̂ be its
    predictions, f the variance of the predicted states, and d = x - x̂. The prediction is ŷ + dᵀβ̂,
    and the variance is f + g with g = dᵀ(XᵀV⁻¹X)⁻¹d, which leaves out the row's noise. β̂ and
    XᵀV⁻¹X come from generalised least squares on the rows before the latest origin that the row has
    reached. The origins are the times of the rows at `ORIGINS` ranks in time, spaced geometrically
    from p + 1 towards n. The filter's innovations build up the cross products [X, y]ᵀV⁻¹[X, y] from
    one origin to the next. Each point of the `parameters` has its own filter.

    The variance is NaN for a row that is not to be used: one before the first origin; one with no
    earlier row in its series; one of a `separated` level; and one whose g / (f + 1 / w), averaged
    with the points' posterior `weights`, reaches `MOST_COEFFICIENT_ERROR`.
    """
    (totals, sums), node = model.at_nodes, model.nodes.of_row
    states, state_variances = StateSpace(model.nodes, parameters, totals).predicted(sums)
    # `totals` is Σ w over each node's rows, and `sums` is Σ w [x, y]. The floor guards the division
    # at a node with no rows: every series has a node at time 0, even if its rows start later.
    node_means = sums / np.maximum(totals, 1e-300)[:, None]
    time, count = model.nodes.time[node], node.size
    fewest = min(model.columns.shape[1], count - 1)  # a row more than there are coefficients
    firsts = np.geomspace(fewest, count, ORIGINS, endpoint=False).astype(int)
    stretch = np.unique(np.sort(time)[firsts]).searchsorted(time, "right")

    predictions, variances = np.full((2, weights.size, count), np.nan)
    # The cross products of [X, y] in V⁻¹ so far. A faint ridge, 1e-9 of the whole sample's
    # sums of squares, keeps them invertible at first. It is a round value, above rounding error.
    cross = np.tile(1e-9 * np.diag(np.diag(model.cross)), (weights.size, 1, 1))
    for each in range(stretch.max() + 1):
        rows = np.flatnonzero(stretch == each)
        at, precisions = node[rows], model.precisions[rows]
        predicted, of_states = states[:, at], state_variances[:, at]
        coefficients, roots = gls_coefficients(cross)
        d = model.columns[rows, :-1] - predicted[..., :-1]
        of_coefficients = np.square(d @ roots).sum(axis=2)
        predictions[:, rows] = predicted[..., -1] + np.einsum("mnp,mp->mn", d, coefficients)
        ratio = weights @ (of_coefficients / (of_states + 1 / precisions))
        if each > 0:
            usable = ratio < MOST_COEFFICIENT_ERROR
            variances[:, rows] = np.where(usable, of_states + of_coefficients, np.nan)

        # The rows of one time add their scatter about their mean, and the innovation of that mean,
        # whose variance is f + 1 / (their total precision).
        scatter, innovation = model.columns[rows] - node_means[at], node_means[at] - predicted
        shares = precisions / (1 + totals[at] * of_states)
        cross = cross + (scatter.T * precisions) @ scatter
        cross += (innovation.swapaxes(1, 2) * shares[:, None]) @ innovation

    has_past = (totals[node - 1] > 0) & np.isfinite(model.nodes.gaps[node])
    return predictions, np.where(has_past & ~model.separated, variances, np.nan)


@dataclass(frozen=True, eq=False, kw_only=True)
class OneStepEffects(Effects):
    """Stands for the many fits that each know the training rows up to some time."""

    # Row 0 has each training row's linear predictor, and row 1 its error's variance. The column is
    # `rows.origin`, the row's place in the user's data.
    table: Floats

    def eta(self, rows: Rows) -> Floats:
        """The linear predictor of each training row, as predicted from earlier times."""
        return self.table[0][rows.origin]

    def error_variance(self, rows: Rows) -> Floats:
        """The mean squared error of each training row's one-step-ahead linear predictor."""
        return self.table[1][rows.origin]
