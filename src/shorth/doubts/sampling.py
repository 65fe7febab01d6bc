"""Signs that the training rows were not gathered as the limits take them to have been."""

import numpy as np
from scipy import stats

from shorth.doubts.record import Finding, Found
from shorth.fitting.rows import Rows
from shorth.fitting.splits import row_keys
from shorth.tables.building import TableFit
from shorth.uncertainty.departure import pearson
from shorth.uncertainty.error import Uncertainty

SIGNIFICANCE = 0.002
MOST_LIMITS = 4  # of detection, in one table
OVERSTATED = 1.5  # the factor in a variance that is worth a warning


def _as_given(built: TableFit) -> Rows:
    """The training rows, once each and in the table's order."""
    return built.encoder.rows(built.data, observed=True, training=True)[0]


def _unanimous(built: TableFit, rows: Rows) -> bool:
    """Whether most cases with the same predictors have one response, as no real ones would."""
    more = rows.dependence.keys
    place = np.unique(
        row_keys(np.column_stack([rows.x, rows.offset, rows.trials, *more])), return_inverse=True
    )[1]
    alone = (np.bincount(place)[place] == 1) & (rows.weights > 1)
    fitted = built.fit.distribution(rows)
    tie = fitted.pdf(rows.y) if fitted.discrete else fitted.between(*rows.bounds())
    unlikely = alone & (tie ** np.maximum(rows.weights - 1, 0) < 0.1)
    return bool(unlikely.sum() > max(len(rows) / 4, 4))


def survey_weights(built: TableFit, uncertainty: Uncertainty) -> Found:
    """Weights that count no cases, or that divide no variance."""
    fit, name = built.fit, built.encoder.roles.weights
    if built.data is None or not isinstance(name, str) or fit.robust is not None:
        return None
    if fit.recipe.family.scaled:
        weights, sizes = fit.sample.weights, np.abs(pearson(fit))
        if np.ptp(weights) == 0 or not stats.spearmanr(weights, sizes).pvalue < SIGNIFICANCE:
            return []
        if (power := np.polyfit(np.log(weights), np.log(sizes + sizes.mean() / 20), 1)[0]) < 0.3:
            return []
        return [
            Finding(
                f"The weights '{name}' look like survey weights. They are taken to divide the "
                f"variance, but it goes as their power {2 * power - 1:.1f}. Leave them out."
            )
        ]
    rows = _as_given(built)
    overstated = rows.weights @ rows.weights / rows.weights.sum()
    if overstated < OVERSTATED or not ((rows.weights % 1).any() or _unanimous(built, rows)):
        return []
    return [
        Finding(
            f"The weights '{name}' look like survey weights, but are taken for counts: "
            f"{rows.weights.sum():,.0f} cases from {len(rows):,} rows. Limits will be too short. "
            f"If they are survey weights, divide them by {overstated:.4g}."
        )
    ]


def non_detects(built: TableFit, uncertainty: Uncertainty) -> Found:
    """Values that are censored on the right, but only at a few limits that seen values pass.

    A study of times would have censored some at its end, beyond all that it saw.
    """
    if not (built.fit.recipe.family.survival and built.fit.has_rows):
        return None
    low, high = built.fit.sample.bounds()
    seen, limits = low[low == high], low[np.isinf(high)]
    count = np.unique(limits).size
    if not 0 < count <= min(MOST_LIMITS, limits.size / 3, np.unique(seen).size / 2):
        return []
    if seen.size + limits.size < low.size or np.count_nonzero(seen > limits.max()) < 2:
        return []
    return [
        Finding(
            f"The {limits.size:,} censored values are taken to lie above their limits, as times "
            "that have not ended do. If they are non-detects, which lie below a limit, add "
            "type='left' to Surv()."
        )
    ]


def clusters(built: TableFit, uncertainty: Uncertainty) -> Found:
    """A library's covariance says that rows depend on each other."""
    if (robust := built.fit.robust) is None:
        return None
    if robust.kind.upper().startswith(("HC", "FIXED")):
        return []
    return [
        Finding(
            f"The fit's {robust.kind} covariance is used for its coefficients, but new rows are "
            "taken to be independent. If they share clusters or follow each other in time, these "
            "limits are too short."
        )
    ]
