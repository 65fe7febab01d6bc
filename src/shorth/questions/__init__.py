"""The questions beyond one row: totals, means, coefficients, unknowns and doses."""
