"""Rows in time: a state-space model on the scale of the linear predictor."""
