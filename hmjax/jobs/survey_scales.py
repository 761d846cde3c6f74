"""Default scales for a survey's moments that do not depend on each one's own noise.

With skewed data, a cell whose mean is low by chance also gets a low standard error. Weighting by
that would favour low draws, and bias the estimates (Altonji and Segal 1996).
"""

import numpy as np

from hmjax.jobs.targets import Targets
from hmjax.model import Solution

CELLS_A_TERM = 4  # of the curve through a series' variances
FARTHEST = 10.0  # times a cell's own error: beyond it, the cell is of another kind


def smoothed_errors(
    targets: Targets, layout: Solution, errors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each surveyed moment's error, as the other cells of its series foretell it.

    Also how their logs follow those of the cells' own errors.
    """
    table, smoothed, follows = targets.fitted, errors.copy(), np.eye(len(errors))
    for survey in targets.surveys:
        if survey.covariance is None:
            continue
        sizes = dict(zip(survey.names, survey.resampler.sizes, strict=True))
        surveyed = table[table["moment"].isin(survey.names) & (errors > 0)]
        for name, cells in surveyed.groupby("series"):
            shape = layout.series[str(name)].values.shape
            if len(cells) < CELLS_A_TERM:
                continue
            places = np.transpose(np.unravel_index(cells["position"], shape))
            own, roots = errors[cells.index], np.sqrt(cells["moment"].map(sizes).to_numpy(float))
            follows[np.ix_(cells.index, cells.index)] = others = _from_the_others(places)
            foretold = np.exp(others @ np.log(own * roots)) / roots
            smoothed[cells.index] = foretold.clip(own / FARTHEST, own * FARTHEST)
    return smoothed, follows


def _from_the_others(places: np.ndarray) -> np.ndarray:
    """The matrix that gives each value on a polynomial in its place that is fitted without it."""
    places = (places - places.mean(axis=0))[:, np.ptp(places, axis=0) > 0]
    degree = np.clip((len(places) // CELLS_A_TERM - 1) // max(places.shape[1], 1), 1, 3)
    terms = np.column_stack([np.ones(len(places)), *(places**k for k in range(1, degree + 1))])
    fitted = terms @ np.linalg.pinv(terms)
    leverage = np.diag(fitted)
    alone = leverage > 1 - 1e-6  # no other cell says anything about it
    own = np.eye(len(places))
    return own - (own - fitted) / np.where(alone, np.inf, 1 - leverage)[:, None]
