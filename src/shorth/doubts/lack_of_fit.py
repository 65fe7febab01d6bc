"""One test of the mean: the residuals against every term that the model leaves out.

The terms of each kind share a level, by Bonferroni's correction. Of those that are significant, the
one that would lower the AIC most is named, with the formula to try. An answer warns of it only if
some significant term would move that answer by a real share of its interval.

`built` is the fit with its training table. The fit that is tested is `uncertainty.debiased`: one
with every term if the model was selected, or else with any smooths' penalties loosened, since
shrinkage would itself leave a trend in the residuals. η is a row's linear predictor.
"""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from shorth.arrays import Floats
from shorth.calibration.folds import origins
from shorth.doubts import bearing
from shorth.doubts.mean_tests import Tested, Tester, cells_of
from shorth.doubts.omitted import Omitted, Term
from shorth.doubts.record import SINGLE, Finding, Found, Unchecked
from shorth.doubts.training import distinct_share, kept, training_predictors
from shorth.fitting.rows import Rows
from shorth.tables.building import TableFit
from shorth.uncertainty.error import Uncertainty

# The level of each kind of term. They are conventions, which trade false alarms against power, and
# add up to 1.5% for most models, which leaves the other checks room within 5% in all.
LEVELS = {
    "curve": 0.01,
    "slopes": 0.01,
    "interaction": 0.005,
    "group means": 0.005,
    "basis": 0.005,
    "season": 0.005,
}
MOST_TERMS = 20  # that are kept, and with random effects tested in full: a bound on the work


@dataclass(frozen=True, eq=False)
class Missing:
    """A term that is significant."""

    term: Term
    tested: Tested
    omitted: Omitted

    @cached_property
    def _coefficients(self) -> Floats:
        """b such that [X C] b is the fitted term, for the design X and the term's columns C.

        The columns are scaled to length 1 for the weighted least squares, whatever their units.
        """
        tester = self.omitted.tester
        assert self.tested.fitted is not None
        both = self._beside_design(tester.fit.sample, self.omitted.table) * tester.root[:, None]
        sizes = np.maximum(np.linalg.norm(both, axis=0), 1e-300)
        return np.linalg.lstsq(both / sizes, self.tested.fitted * tester.root, 1e-9)[0] / sizes

    def _beside_design(self, rows: Rows, table: pd.DataFrame) -> Floats:
        """[X C] for these rows, whose predictors are in `table`."""
        assert self.term.columns is not None
        fit = self.omitted.tester.fit
        x = fit.gradient(rows)[:, fit.active]
        return np.hstack([x, self.term.columns(rows, table)])

    @property
    def signed(self) -> bool:
        """Whether `shift` has each row's own move, and not just its likely size."""
        return self.term.columns is not None and self.tested.fitted is not None

    def shift(self, rows: Rows, table: pd.DataFrame) -> Floats:
        """How far each row's η would move if the term were added, by one step of Fisher scoring.

        A term with a column for each of many labels gives its root mean square instead, times the
        row's `reach`. In a series the move is not worked out, and is taken as infinite.
        """
        if self.signed:
            return self._beside_design(rows, table) @ self._coefficients
        if rows.dependence.timed:
            return np.full(len(rows), np.inf)
        reach = 1.0 if self.term.reach is None else np.abs(self.term.reach(rows, table)[:, 0])
        return np.full(len(rows), np.sqrt(self.tested.mean_square)) * reach


def _tests(built: TableFit, uncertainty: Uncertainty) -> tuple[list[Missing], set[str]]:
    """The significant terms with the worst first, and the kinds of term that could be tested.

    Terms that were passed over to save work still count in Bonferroni's correction. A vague term is
    kept only if none that names a predictor is significant, since those say what to change.
    """
    fit, sample = uncertainty.debiased, uncertainty.debiased.sample
    table = training_predictors(built).iloc[origins(sample)]
    replicates = cells_of(np.zeros(len(sample)), *table.to_numpy(float).T, *sample.dependence.keys)
    tester = Tester(fit, replicates, distinct_share(uncertainty))
    omitted = Omitted(built, tester, table)
    if fit.recipe.curves is not None:
        terms, passed_over = list(omitted.beyond_curves()), Counter[str]()
    else:
        terms = [*omitted.curves(), *omitted.finer_smooths(), *omitted.seasons()]
        terms += [*omitted.interactions(), *omitted.by_group(), *omitted.group_means()]
        passed_over = Counter(interaction=len(omitted.pairs))
        passed_over.subtract(t.kind for t in terms if t.kind == "interaction" and not t.vague)

    tests = [(term, term.test()) for term in terms if term.test]
    narrow = [(term, term.columns) for term in terms if term.columns]
    if len(narrow) > MOST_TERMS and fit.has_effects:  # whose tests cost as much as a fit
        narrow.sort(key=lambda each: -tester.promise(each[1](sample, table)))
        passed_over.update(term.kind for term, _ in narrow[MOST_TERMS:])
        del narrow[MOST_TERMS:]
    tests += [(term, tester.columns(of(sample, table))) for term, of in narrow]

    made = Counter(term.kind for term, tested in tests if not np.isnan(tested.p_value))
    missing = [
        Missing(term, tested, omitted)
        for term, tested in tests
        if tested.p_value * (made + passed_over)[term.kind] <= LEVELS[term.kind]
    ]
    missing = [each for each in missing if not each.term.vague] or missing
    return sorted(missing, key=lambda each: -each.tested.gain)[:MOST_TERMS], set(made)


def missing_terms(built: TableFit, uncertainty: Uncertainty) -> tuple[list[Missing], set[str]]:
    """The significant terms with the worst first, and the kinds of term that could be tested.

    There is no test without the training table, of a learner, if the model with every term cannot
    be fitted (`resamples`), or if it has an infinite coefficient (`separated`).
    """
    if built.data is None or built.fit.recipe.learned:
        return [], set()
    if uncertainty.resamples or uncertainty.debiased.separated:
        return [], set()
    return kept(uncertainty).get("missing terms", partial(_tests, built, uncertainty))


def of_kind(kind: str, built: TableFit, uncertainty: Uncertainty) -> Found:
    """The worst of the missing terms, if it is of this kind."""
    missing, tested = missing_terms(built, uncertainty)
    if kind not in tested:
        raise Unchecked
    if not missing or missing[0].term.kind != kind:
        return
    worst, omitted = missing[0].term, missing[0].omitted
    shifts: list[bearing.Shift] = [each.shift for each in missing]
    spares = bearing.spared(uncertainty, shifts, omitted.table)
    if uncertainty.fit.sample.dependence.timed and kind != "season":
        spares = ("row", "batch")  # which the held-out rows calibrate, lack of fit and all
    verdict = "Do not rely on the limits, even those for single new rows."
    if "row" in spares:
        also = "" if spares == SINGLE else " inverse predictions,"
        verdict = (
            f"Prediction limits for single rows can be used, but do not rely on those for{also} "
            "means, totals, quantiles or coefficients."
        )
    matters = partial(bearing.moves, built, uncertainty, shifts)
    yield Finding(f"{worst.found} {verdict} {worst.advice()}", spares=spares, matters=matters)
