"""How a search's limits stand at its end."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from hmjax.commands.findings import Findings
from hmjax.errors import listing
from hmjax.smm import batch
from hmjax.smm.inference.shadow_prices import checked_prices
from hmjax.smm.objective.problem import Limits
from hmjax.smm.search.fit import Fit
from hmjax.smm.search.policy import Policy
from hmjax.smm.search.setup import Setup


def add_limits(
    findings: Findings,
    limits: Limits,
    end: Fit | Policy,
    least_loss: Callable[[Setup], float],
    aim: str,
    sign: float = 1.0,
) -> dict[str, float]:
    """Gives the shadow prices of the limits and of the job's lines: derivatives of the `aim`."""
    if not limits.labels:
        return {}
    prices = batch.once(lambda: checked_prices(end, limits.keys, least_loss))
    table = pd.DataFrame(
        {
            "limit": limits.labels,
            "value": end.limited,
            "at_least": limits.lower,
            "at_most": limits.upper,
            "binds": end.binding,
            "shadow_price": sign * prices.of_entries + 0.0,
        }
    )
    note = f"A shadow price is the derivative of the {aim} in the limit."
    findings.add("limits", table.replace([np.inf, -np.inf], np.nan), "Limits", note)
    if prices.replaced:
        findings.warnings.append(
            f"The shadow price of {listing(prices.replaced)} comes from moving the limit and "
            "solving again, as slopes do not give it here. It may differ on the limit's two sides."
        )
    if prices.unchecked:
        findings.warnings.append(
            f"The shadow price of {listing(prices.unchecked)} could not be checked: with the limit "
            "moved either way, the search does not converge. Do not rely on it."
        )
    of_lines = {line: sign * price + 0.0 for line, price in prices.of_lines.items()}
    return dict(zip(limits.labels, table["shadow_price"], strict=True)) | of_lines


def broken_limits(limits: Limits, end: Fit | Policy) -> str:
    """Those that do not hold at the search's point, each with its miss, the worst first."""
    values, broken = end.limited, np.flatnonzero(end.broken)
    ends = np.clip(values, limits.lower, limits.upper)
    misses = [
        f"{limits.labels[i]} = {values[i]:.6g} (limit {ends[i]:g}, miss {values[i] - ends[i]:.3g})"
        for i in broken[np.argsort(-(np.abs(values - ends) / end.limit_scales)[broken])]
    ]
    return listing(misses) if misses else ""
