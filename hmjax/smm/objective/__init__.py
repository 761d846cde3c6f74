"""From parameters to residuals: coordinates, weights, penalties and limits."""
