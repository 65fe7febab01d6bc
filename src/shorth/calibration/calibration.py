"""From held-out rows to a calibrated distribution for any row."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from shorth.arrays import Floats
from shorth.calibration import features
from shorth.calibration.folds import HeldOut, cross_fits
from shorth.calibration.law import Calibrated, Surviving
from shorth.calibration.scores import Scores
from shorth.calibration.shape import Shape
from shorth.calibration.trends import CENTRE, LOG_SPREAD, Trend, fit_trend
from shorth.calibration.warp import Warp
from shorth.calibration.widening import Predicted, Widening
from shorth.errors import FitError
from shorth.fitting.fit import Fit
from shorth.fitting.rows import Rows


def _predictable(fit: Fit, rows: Rows) -> Rows:
    """Less any rows to which the link gives an impossible mean. Such rows get no limits."""
    with np.errstate(divide="ignore"):
        allowed = fit.recipe.family.allows(fit.mu(rows))
    return rows if allowed.all() else rows[allowed]


def _freedom(fit: Fit) -> float:
    """The degrees of freedom of the scores' size: events, less coefficients and groups."""
    sample = fit.sample
    events = float(sample.event.sum())
    groups = 0 if sample.groups is None else np.unique(sample.groups).size - 1
    return max(events - fit.freedom - groups, events / 2, 1)


def _new_group_shape(folds: list[HeldOut], widening: Widening, freedom: float) -> Shape:
    """The shape of the held-out rows when their groups are not told. Each group counts once."""
    groups = np.unique(np.concatenate([rows.groups for _, rows in folds])).size
    held = Predicted.join(
        [Predicted.of(refit, replace(rows, groups=np.full(len(rows), -1))) for refit, rows in folds]
    )
    scores = Scores.of(widening.distribution(held), held.rows)
    return Shape.of(scores / scores.size(), freedom, groups / len(held.rows))


@dataclass(frozen=True, eq=False)
class Calibration:
    """What the held-out rows say of a fit."""

    fit: Fit
    held: Predicted
    widening: Widening
    scores: Scores
    centre: Trend
    log_spread: Trend
    size: float  # the root mean square of the scores, once centred and divided by their spreads
    freedom: float
    shapes: list[Shape]  # and after the first, that for a new group

    @classmethod
    def of(cls, fit: Fit, folds: Iterable[HeldOut]) -> "Calibration":
        """Calibrate, given the cross-validation fits."""
        folds = [(refit, _predictable(refit, rows)) for refit, rows in folds]
        if not sum(len(rows) for _, rows in folds):
            raise FitError(
                "The model could not be refitted without any fold, so it has too many columns for "
                "method='conformal'. Drop terms, or name another method."
            )
        held = Predicted.join([Predicted.of(*fold) for fold in folds])
        widening = Widening.of(fit, held)
        scores = Scores.of(widening.distribution(held), held.rows)

        fitted = features.of_fitted_value(held, fit.scale)
        centre = fit_trend(CENTRE, [fitted], held, scores.expected().value)
        centred = scores - centre.left_out
        sizes, every = (
            centred.expected().absolute + 1e-9,
            [fitted, *features.of_rows(fit.recipe, held)],
        )
        log_spread = fit_trend(LOG_SPREAD, every, held, sizes / sizes.mean())
        even = centred / np.exp(log_spread.left_out)

        size, freedom = even.size(), _freedom(fit)
        shapes = [Shape.of(even / size, freedom)]
        if fit.grouped:
            shapes.append(_new_group_shape(folds, widening, freedom))
        return cls(fit, held, widening, scores, centre, log_spread, size, freedom, shapes)

    @classmethod
    def cross_validated(cls, fit: Fit, rng: np.random.Generator) -> "Calibration":
        """Cross-validate the recipe, and calibrate."""
        return cls.of(fit, cross_fits(fit, rng))

    def spread(self, predicted: Predicted) -> Floats:
        """The spread of each row's score."""
        return self.size * np.exp(self.log_spread(predicted))

    @property
    def seen(self) -> float:
        """The share of the distribution that lies below the last uncensored score."""
        even = (self.scores - self.centre.left_out) / (self.size * np.exp(self.log_spread.left_out))
        last = even.low[self.held.rows.event == 1].max(initial=-np.inf)
        return float(np.mean(self.shapes[0].sample <= last + 1e-3))

    @cached_property
    def _usual_share(self) -> float:
        return float(np.quantile(self.widening.error_share(self.held), 0.75))

    @cached_property
    def _information(self) -> Floats:
        """That of the whitened columns: with each training row's squared spread, and without."""
        fit = self.fit
        spread = self.spread(Predicted(fit.sample, fit.eta(fit.sample), np.zeros(len(fit.sample))))
        basis = fit.whitened(fit.sample) * np.sqrt(fit.working[1])[:, None]
        return np.array([(basis.T * spread**2) @ basis, basis.T @ basis])

    def _error_spread(self, predicted: Predicted) -> Floats:
        """The spread of the training rows on which each row's estimated mean rests."""
        if not self.log_spread.parts or self.fit.grouped:
            return self.spread(predicted)
        whitened = self.fit.whitened(predicted.rows)
        uneven, even = ((whitened @ self._information) * whitened).sum(axis=2)
        return np.sqrt(np.where(even > 0, uneven / np.maximum(even, 1e-300), 1.0))

    def distribution(self, rows: Rows) -> Calibrated | Surviving:
        """Each row's calibrated distribution.

        Estimation error is nearly normal. So a row with an unusual share of it keeps less of what
        the held-out rows showed. For a new group, the group's own effect counts as such error.
        """
        fit, predicted = self.fit, Predicted.of(self.fit, rows)
        share = self.widening.error_share(predicted)
        new = np.zeros(len(rows), bool) if rows.groups is None else rows.groups < 0
        error_spread = np.where(new, 1, self._error_spread(predicted))
        if not fit.recipe.family.dispersed:  # then the theory is surer than a low estimate
            error_spread = np.maximum(error_spread, 1)
        variance = (1 - share) * self.spread(predicted) ** 2 + share * error_spread**2
        kept = np.minimum((1 - share) / max(1 - self._usual_share, 1e-9), 1) ** 1.5
        warp = Warp(
            centre=np.where(new, 0, kept * self.centre(predicted)),
            scale=np.sqrt(variance) + 0 * predicted.eta,  # NaN where the row has no prediction
            weight=np.where(new, 1, kept),
            freedom=np.where(new, fit.new_group_freedom(share, self.freedom), self.freedom),
            knots=self.shapes[0].knots,
            bends=np.array([shape.bends for shape in self.shapes]),
            which=new.astype(int),
        )
        support = fit.recipe.family.support(rows.trials)
        law = Calibrated(self.widening.distribution(predicted), warp, support)
        return law if rows.survived is None else Surviving(law, rows.survived)
