"""Signs that the training rows were not gathered as the limits take them to have been.

A *scaled* family, such as the Gaussian or gamma, takes weights to divide its variance. Any other
takes them for counts of cases. `built` is the fit with its training table, and `fit.robust` is a
library's robust covariance, if it has one.
"""

import numpy as np
from scipy import stats

from shorth.doubts.record import Finding, Found, Unchecked
from shorth.doubts.training import rows_as_given
from shorth.fitting.fit import Fit
from shorth.fitting.rows import Rows
from shorth.fitting.splits import row_keys
from shorth.tables.building import TableFit
from shorth.uncertainty.departure import pearson
from shorth.uncertainty.error import Uncertainty

SIGNIFICANCE = 0.002  # a convention, set low since every weighted model is checked unasked
MOST_LIMITS = 4  # a rule of thumb: one table seldom has more limits of detection
OVERSTATED = 1.5  # a factor in a variance that is worth a warning: a 95% interval then covers 89%


def _unanimous(built: TableFit, rows: Rows) -> bool:
    """Whether whole-number weights are implausible as counts, since their cases agree too well.

    Take a row of weight w > 1 whose predictors no other row has. As a count, it says that w cases
    all gave one response. If that response has the fitted probability p (of its range if censored,
    and 0 if continuous and exact), the other w − 1 match the first with the probability p^(w − 1).
    The row is unlikely if this is under 0.1, a convention: with true counts, under a tenth of rows
    are expected to be so unlikely.

    The weights are implausible if the unlikely rows are over a quarter of all, which is well above
    that tenth, and over 4, so that a few in a small table do not decide. Both are rules of thumb.
    """
    keys = row_keys(np.column_stack([rows.x, rows.offset, rows.trials, *rows.dependence.keys]))
    place = np.unique(keys, return_inverse=True)[1]
    alone = (np.bincount(place)[place] == 1) & (rows.weights > 1)
    fitted = built.fit.distribution(rows)
    tie = fitted.pdf(rows.y) if fitted.discrete else fitted.between(*rows.bounds())
    unlikely = alone & (tie ** np.maximum(rows.weights - 1, 0) < 0.1)
    return bool(unlikely.sum() > max(len(rows) / 4, 4))


def _not_precisions(fit: Fit, name: str) -> Found:
    """Test that the weights w of a scaled family, in the column `name`, divide its variance.

    If they do, the size |r| of a Pearson residual r = (y − E Y) / √Var Y is unrelated to w, which
    Spearman's two-sided test checks at the level `SIGNIFICANCE`. If |r| ∝ w^b, the true variance
    goes as w^(2b − 1): b is 0 for precisions, and 1/2 for weights that have nothing to do with the
    variance.

    b is estimated by the least-squares slope of log(|r| + c) on log w. If the test rejects, it is
    reported from 0.3 up, a convention that is a little nearer to 1/2 than to 0. The shift c keeps a
    residual near 0 from ruling the logarithms. It is a twentieth of the mean |r|, also a
    convention, and small so as to flatten the slope only a little. Equal weights are not tested.
    """
    weights, sizes = fit.sample.weights, np.abs(pearson(fit))
    if np.ptp(weights) == 0 or not stats.spearmanr(weights, sizes).pvalue < SIGNIFICANCE:
        return
    power = np.polyfit(np.log(weights), np.log(sizes + sizes.mean() / 20), deg=1)[0]  # the slope b
    if power >= 0.3:
        yield Finding(
            f"The weights '{name}' look like survey weights. They are taken to divide the "
            f"variance, but it goes as their power {2 * power - 1:.1f}. Do not rely on the limits. "
            "Fit again without the weights."
        )


def survey_weights(built: TableFit, uncertainty: Uncertainty) -> Found:
    """Check for survey weights, which neither divide a variance nor count cases.

    A scaled family takes its weights w as precisions, which is tested by its residuals. Any other
    takes them for Σ w cases, where survey weights are worth only (Σ w)² / Σ w² (Kish, 1965). The
    ratio of those, Σ w² / Σ w, is the factor by which variances are understated. It is reported
    from `OVERSTATED` up, if the weights are also implausible as counts: some are not whole numbers,
    or their cases agree too well (`_unanimous`). A fit with a robust covariance allows for them,
    and is not checked.
    """
    fit, name = built.fit, built.encoder.roles.weights
    if built.data is None or not isinstance(name, str) or fit.robust is not None:
        raise Unchecked
    if fit.recipe.family.scaled:
        yield from _not_precisions(fit, name)
        return
    rows = rows_as_given(built)
    overstated = rows.weights @ rows.weights / rows.weights.sum()
    if overstated >= OVERSTATED and ((rows.weights % 1).any() or _unanimous(built, rows)):
        yield Finding(
            f"The weights '{name}' look like survey weights, but are taken for counts: "
            f"{rows.weights.sum():,.0f} cases from {len(rows):,} rows. The limits are too short. "
            f"If they are survey weights, divide them by {overstated:.4g}, and fit again."
        )


def non_detects(built: TableFit, uncertainty: Uncertainty) -> Found:
    """Check whether right-censored values are really non-detects, which lie below their limits.

    This is no test, and its numbers are rules of thumb. It reports if all of these hold:

    1. The censored values share a few limits, as non-detects do: at most `MOST_LIMITS`, with 3 or
       more values to each on average, so that the sharing is more than a chance tie.

    2. The uncensored values have at least twice as many distinct values as there are limits, so
       that the sharing is not just coarse rounding.

    3. Two or more uncensored values, and so not one stray, exceed every limit. A study of times
       would instead have censored some at its end, beyond all that it saw.

    4. No value is left- or interval-censored. `bounds` gives each one's least and greatest value.
    """
    if not (built.fit.recipe.family.survival and built.fit.has_rows):
        raise Unchecked
    low, high = built.fit.sample.bounds()
    seen, limits = low[low == high], low[np.isinf(high)]
    count = np.unique(limits).size
    shared = 0 < count <= min(MOST_LIMITS, limits.size / 3, np.unique(seen).size / 2)
    if shared and seen.size + limits.size == low.size and np.sum(seen > limits.max()) >= 2:
        yield Finding(
            f"The {limits.size:,} censored values are taken to lie above their limits, as times "
            "that have not ended do. If they are non-detects, which lie below a limit, every "
            "answer is wrong: add type='left' to Surv()."
        )


def clusters(built: TableFit, uncertainty: Uncertainty) -> Found:
    """Report a library's cluster- or autocorrelation-robust covariance, a sign of dependent rows.

    statsmodels' heteroscedasticity-consistent kinds (HC0 to HC3) and its fixed scale say no such
    thing, and are not reported. The limits for several new rows take those as independent.
    """
    if (robust := built.fit.robust) is None:
        raise Unchecked
    if not robust.kind.upper().startswith(("HC", "FIXED")):
        yield Finding(
            f"The fit's {robust.kind} covariance is used for its coefficients, but new rows are "
            "taken to be independent. If they share clusters or follow each other in time, these "
            "limits are too short. Fit the model with shorth.fit, and groups= or time=."
        )
