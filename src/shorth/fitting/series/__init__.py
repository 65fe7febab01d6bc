"""Rows in time: a structural time series model (Harvey, 1989) for the linear predictor.

`state_space` has the model and its banded algebra, and `regression` the generalised least squares.
`grid` weighs the variance parameters, and `estimation` iterates for families that are not Gaussian.
`shocks` finds outliers and level shifts.
`effects` forecasts, and `one_step` predicts the training rows for the calibration.
"""
