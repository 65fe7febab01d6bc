"""From data to a fitted model: the design, the fit, selection and resampling."""
