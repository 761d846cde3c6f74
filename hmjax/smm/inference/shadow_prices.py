"""Shadow prices that have been checked by moving each limit and solving again.

Multipliers come from slopes, which mislead at a kink and where limits repeat each other.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hmjax.smm.search.fit import Fit
from hmjax.smm.search.policy import Policy
from hmjax.smm.search.setup import Setup

MOVE, ROUGH_MOVE = 0.02, 2.0  # of what a standard error does to the limited value
AGREEMENT, ROUGH_AGREEMENT = 0.02, 0.2
ROUNDING = 1e-9  # of the loss: what solving again may leave


class ShadowPrices(NamedTuple):
    """Derivatives of the least loss. NaN where none can be vouched for."""

    of_entries: np.ndarray
    of_lines: dict[str, float]  # for all the entries that one line of the job limits, together
    replaced: list[str]  # the lines whose price comes from solving again
    unchecked: list[str]  # those that cannot be moved


def checked_prices(
    end: Fit | Policy, lines: Sequence[str], least_loss: Callable[[Setup], float]
) -> ShadowPrices:
    """`lines` names the job's line for each limit. `least_loss` solves again; NaN if it fails."""
    prices, criterion = end.shadow_prices.copy(), end.setup.criterion
    found = ShadowPrices(prices, {}, [], [])
    share, agreement = (ROUGH_MOVE, ROUGH_AGREEMENT) if end.rough else (MOVE, AGREEMENT)

    def loss_with(moves: np.ndarray) -> float:
        moved = criterion._replace(least=criterion.least + moves, most=criterion.most + moves)
        return least_loss(dataclasses.replace(end.setup, criterion=moved, trusted=True))

    for line in dict.fromkeys(lines):
        own = np.array(lines) == line
        found.of_lines[line] = price = prices[own].sum()
        if not (binding := own & end.binding).any():
            continue
        move = share * end.limit_scales[binding].min()
        sides = np.array(
            [sign * (loss_with(sign * move * own) - end.loss) / move for sign in (1, -1)]
        )
        if np.isnan(sides).all():
            found.unchecked.append(line)
            continue
        again = np.nanmean(sides)
        # The loss's own curvature parts the two sides, and a price near 0 is judged beside that.
        allowed = agreement * (abs(prices[own]).sum() + np.nan_to_num(abs(np.ptp(sides))))
        agrees = abs(again - price) <= allowed + ROUNDING * (abs(end.loss) + end.scale) / move
        if not agrees or (end.kinked and not end.setup.simulated):
            found.of_lines[line] = again
            prices[binding] = again if binding.sum() == 1 else np.nan
            found.replaced.append(line)
    return found
