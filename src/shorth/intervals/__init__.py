"""Prediction intervals: one module for each kind of method."""
