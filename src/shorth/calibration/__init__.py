"""The calibrated distribution behind the default: the fitted one, corrected by held-out rows."""
