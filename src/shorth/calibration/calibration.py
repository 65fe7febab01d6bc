"""From held-out rows to a calibrated distribution for any row."""

from dataclasses import dataclass, field, replace

import numpy as np

from shorth.arrays import Floats
from shorth.calibration import features
from shorth.calibration.distribution import Calibrated, CalibratedGivenSurvival
from shorth.calibration.estimates import EtaEstimate
from shorth.calibration.evidence import Evidence
from shorth.calibration.folds import CrossFits
from shorth.calibration.score_map import ScoreMap
from shorth.calibration.scores import Scores
from shorth.calibration.shape import Shape
from shorth.calibration.trends import Centre, LogSpread, Trend, fit_trend
from shorth.calibration.widening import Widening
from shorth.fitting.fit import Fit
from shorth.fitting.rows import Rows
from shorth.memo import Memo

KNOWN = 1e9  # the degrees of freedom of a dispersion that was given


def _new_group_shape(evidence: Evidence, widening: Widening, df: float) -> Shape:
    """The shape of the held-out rows when their groups are not told. Each group counts once."""
    rows = evidence.held.rows
    held = EtaEstimate.of(evidence.steady, replace(rows, groups=rows.dependence.all_new()))
    scores = Scores.of(widening.distribution(held), held.rows, held.counts)
    groups = min(evidence.steady.sample.dependence.sizes)
    return Shape.of(scores / scores.size(), df, groups / held.counts.sum())


@dataclass(frozen=True, eq=False)
class Calibration:
    """What the held-out rows say of a fit."""

    evidence: Evidence
    found: Widening  # with the dispersion that the held-out rows show
    scores: Scores
    centre: Trend
    log_spread: Trend
    size: float  # the root mean square of the scores, once centred and divided by their spreads
    df: float
    shapes: list[Shape]  # and after the first, that for a new group
    memo: Memo = field(default_factory=Memo, init=False, repr=False)

    @classmethod
    def of(cls, fit: Fit, rng: np.random.Generator) -> "Calibration":
        """The fit's calibration. It is found once for each seed, and the fit keeps it."""
        return cls.with_seed(fit, int(rng.integers(2**63)))

    @classmethod
    def with_seed(cls, fit: Fit, seed: int) -> "Calibration":
        """The same, given the number that it would draw."""
        return fit.memo.get(
            ("calibration", seed), lambda: cls.cross_validated(fit, np.random.default_rng(seed))
        )

    @classmethod
    def cross_validated(
        cls, fit: Fit, rng: np.random.Generator, folds: CrossFits | None = None
    ) -> "Calibration":
        """Cross-validate the recipe, unless the `folds` are given, and calibrate."""
        return cls.from_evidence(Evidence.of(fit, rng, folds))

    @classmethod
    def from_evidence(cls, evidence: Evidence) -> "Calibration":
        """Find the scores, their centre and spread, and their shape."""
        fit, steady, held = evidence.fit, evidence.steady, evidence.held
        counts = held.counts
        widening = Widening.of(steady, held)
        scores = Scores.of(widening.distribution(held), held.rows, counts)

        fitted = features.of_fitted_value(held, widening.scale)
        centre = fit_trend(Centre, [fitted], held, scores.expected().value)
        centred = scores - centre.left_out
        sizes = centred.expected().absolute + 1e-9
        every = [fitted, *features.of_rows(fit.recipe, held)]
        log_spread = fit_trend(LogSpread, every, held, sizes / np.average(sizes, weights=counts))
        even = centred / np.exp(log_spread.left_out)

        size, df = even.size(), KNOWN if fit.recipe.vouched else evidence.df
        shapes = [Shape.of(even / size, df)]
        if fit.sample.dependence.has_groups:
            shapes.append(_new_group_shape(evidence, widening, df))
        return cls(evidence, widening, scores, centre, log_spread, size, df, shapes)

    @property
    def widening(self) -> Widening:
        """For new rows. A dispersion that the user gave overrules the held-out rows'."""
        recipe = self.evidence.fit.recipe
        given = recipe.dispersion if recipe.vouched else None
        return self.found if given is None else replace(self.found, dispersion=given)

    def spread(self, estimate: EtaEstimate) -> Floats:
        """The spread of each row's score."""
        return self.size * np.exp(self.log_spread(estimate))

    @property
    def seen(self) -> tuple[float, float]:
        """The shares of the distribution below the first and the last score that censoring left."""
        even = (self.scores - self.centre.left_out) / (self.size * np.exp(self.log_spread.left_out))
        first = even.low[np.isfinite(even.low)].min(initial=np.inf)
        last = even.high[np.isfinite(even.high)].max(initial=-np.inf)
        sample = self.shapes[0].sample
        return float(np.mean(sample < first - 1e-3)), float(np.mean(sample <= last + 1e-3))

    def distribution(self, rows: Rows) -> Calibrated | CalibratedGivenSurvival:
        """Each row's calibrated distribution.

        Estimation error is nearly normal. So a row with an unusual share of it keeps less of what
        the held-out rows showed. For a new group, the group's own effect counts as such error.
        """
        fit, estimate = self.evidence.steady, self.evidence.estimate(rows)
        share, spread = self.widening.error_share(estimate), self.spread(estimate)
        new = rows.dependence.new
        error_spread = np.where(new, 1, spread)
        if not fit.recipe.family.dispersed:  # then the theory is surer than a low estimate
            error_spread = np.maximum(error_spread, 1)
        variance = (1 - share) * spread**2 + share * error_spread**2
        kept = self.widening.likeness(share)
        score_map = ScoreMap(
            centre=np.where(new, 0, kept * self.centre(estimate)),
            scale=np.sqrt(variance) + 0 * estimate.eta,  # NaN for no prediction
            weight=np.where(new, 1, kept),
            df=fit.effects.prediction_df(rows, share, self.df),
            knots=self.shapes[0].knots,
            bends=np.array([shape.bends for shape in self.shapes]),
            which=new.astype(int),
        )
        widened = self.widening.distribution(estimate, share)
        calibrated = Calibrated(widened, score_map, fit.recipe.family.support(rows.trials))
        if rows.survived is None:
            return calibrated
        return CalibratedGivenSurvival(calibrated, rows.survived)
