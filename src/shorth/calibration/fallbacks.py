"""New rows of which another fit knows more than the robust refit does.

Each estimate is blended by a weight w from 0 to 1, η̂ + w (η̂' - η̂), so that limits never jump.

Here η̂ is a row's linear predictor under the robust refit, which gives less weight to outliers and
high-leverage points, and η̂' is that under the other fit. An *unscaled* variance is one at a
dispersion of 1. A fit's `whitened` rows are those of the design, in coordinates where the
coefficients' unscaled information matrix is I, so that a row's squared length is its unscaled Var
η̂. A row's *information* is its working weight in the fit.
"""

from dataclasses import replace

import numpy as np

from shorth.arrays import Floats
from shorth.calibration.estimates import EtaEstimate
from shorth.errors import FitError
from shorth.fitting.extrapolation import Territory
from shorth.fitting.fit import Fit
from shorth.fitting.levels import with_finite_levels
from shorth.fitting.rows import Rows
from shorth.fitting.solution import fit_active

# A level of m rows adds about 1 / m to their leverage. So these are levels of 10 rows and of 5 or
# 6, in which an effect of one standard deviation has t ≈ √m, or 3.2 and 2.4. They are conventions
# for where selection starts to miss such an effect.
COMMON, RARE = 0.1, 0.18


def _variance_with(fit: Fit, added: Rows, rows: Rows) -> Floats:
    """xᵀ(I + AᵀA)⁻¹x: each row's unscaled Var η̂, if the fit also had the `added` rows.

    Here x and the rows of A are whitened, so that the fit's own information is I, and each added
    row has the mean information of a training row. With dⱼ and vⱼ for the singular values and right
    singular vectors of A, the result is ‖x - Σ (vⱼᵀx) vⱼ‖² + Σ (vⱼᵀx)² / (1 + dⱼ²).
    """
    _, information = fit.working
    extra = fit.whitened(added) * np.sqrt(np.mean(information))
    _, values, directions = np.linalg.svd(extra, full_matrices=False)
    whitened = fit.whitened(rows)
    along = whitened @ directions.T
    across = whitened - along @ directions
    return np.square(across).sum(axis=1) + np.square(along) @ (1 / (1 + values**2))


def near_downweighted_rows(
    estimate: EtaEstimate, robust: Fit, fit: Fit, left_out: Rows
) -> EtaEstimate:
    """Move the `robust` refit's `estimate` to the user's `fit`, near the `left_out` rows.

    Those are the rows that the refit downweighted. Let v be a new row's unscaled Var η̂ in the
    refit, and v' what it would be with those rows added. The noise has about the variance
    s = 1 / (mean information of a training row) on that scale. So the rows would remove the share
    r = 1 - (s + v') / (s + v) of the prediction variance. Then w = clip(3r - 1, 0, 1): the user's
    fit takes over across the middle third of r, about the point r = ½ at which they would halve
    that variance. The width of a third is a convention. The estimate's variance is multiplied by
    1 - w + w v' / v. The floor under v avoids 0 / 0.
    """
    _, information = robust.working
    rows, noise = estimate.rows, 1 / np.mean(information)
    with_them = _variance_with(robust, left_out, rows)
    without = np.maximum(np.square(robust.whitened(rows)).sum(axis=1), 1e-300)
    removed = 1 - (noise + with_them) / (noise + without)
    weight = np.clip(3 * removed - 1, 0, 1)
    return estimate.towards(fit.eta(rows), estimate.variance * with_them / without, weight)


def _with_factors(selected: Fit) -> tuple[Fit, Territory, float] | None:
    """A selected model with every factor put back, or None if that cannot be fitted.

    A factor is any term with a column of only -1, 0 and 1, the values of indicators and sum
    contrasts. The model has those and the selected terms, with no further selection. A level whose
    estimate would be infinite (separation) gets the finite one at which its log-likelihood has
    fallen by 1. The fit comes with the `Territory` of its columns, which gives a row's leverage
    less the intercept's share, and with the median leverage of the training rows.
    """
    recipe, sample = selected.recipe, selected.sample
    indicators = np.isin(sample.x, (-1, 0, 1)).all(axis=0)
    active = recipe.columns_of(recipe.terms_of(selected.active | indicators))
    try:
        fit = with_finite_levels(fit_active(replace(recipe, select=None), sample, active))
    except FitError:
        return None
    territory = Territory.of(sample.x, active)
    return fit, territory, float(np.median(territory.leverage(sample.x)))


def in_rare_levels(estimate: EtaEstimate, selected: Fit) -> EtaEstimate:
    """Move a selected model's `estimate` to that with its factors put back, in a rare level.

    Selection tends to drop such a level, however much it differs. With h = (x - x̄)ᵀ(XᵀX)⁻¹(x - x̄)
    for a row's leverage in the larger model, whose design X is centred at x̄, and the median taken
    over the training rows, w = clip{(h - median h - `COMMON`) / (`RARE` - `COMMON`), 0, 1}. The
    variances are blended by w too. Nothing moves without selection, if no factor has a level of few
    rows (`strata` marks those), with random effects, or if the larger model cannot be fitted.
    """
    if not selected.recipe.select or selected.sample.strata is None or selected.has_effects:
        return estimate
    larger = selected.memo.get("with factors", lambda: _with_factors(selected))
    if larger is None:
        return estimate
    fit, territory, usual = larger
    leverage = territory.leverage(estimate.rows.x)
    weight = np.clip((leverage - usual - COMMON) / (RARE - COMMON), 0, 1)
    own = EtaEstimate.of(fit, estimate.rows)
    return estimate.towards(own.eta, own.variance, weight)
