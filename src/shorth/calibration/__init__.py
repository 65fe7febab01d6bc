"""From a fit to the calibrated distribution of one new row.

1. `folds`: the whole fitting procedure is cross-validated.
2. `widening`: each held-out row gets its family's distribution G, with estimation error added.
3. `residuals`: its response becomes a quantile residual, z = Φ⁻¹(G(y)).
4. `regressions`: ridge regressions on `features` give the residuals' location and scale.
5. `shape`: the standardised residuals' quantiles are shrunk towards Student's.
6. `distribution`: a new row's quantiles are found by undoing steps 5 to 2.

`calibration` joins the steps, and `validation` first limits the pull of `outliers`. A constant
that was chosen by trial says so, and the ablation study (`shorth reproduce ablation`) measures it.
"""
