"""The Krusell-Smith example in sequence-jacobian, from that package's own blocks."""

from typing import Any

import numpy as np
from sequence_jacobian import create_model
from sequence_jacobian.examples import krusell_smith as blocks


class KrusellSmith:
    """`values` are the example's parameters, by name."""

    def __init__(self, values: dict[str, float], states: int, points: int, periods: int) -> None:
        self.household = blocks.hh.add_hetinputs([blocks.income, blocks.make_grids])
        self.stationary = create_model([self.household, blocks.firm_ss, blocks.mkt_clearing])
        self.dynamic = create_model([self.household, blocks.firm, blocks.mkt_clearing])
        self.values = values | {"Y": 1, "L": 1, "nS": states, "nA": points, "amax": values["a_max"]}
        self.periods = periods

    def calibrate(self) -> Any:
        bracket = tuple(each / (1 + self.values["r"]) for each in (0.98, 0.999))  # its example's
        return self.stationary.solve_steady_state(
            self.values, {"beta": bracket}, {"asset_mkt": 0}, solver="brentq"
        )

    def jacobians(self, steady: Any, **differences: Any) -> Any:
        return self.household.jacobian(
            steady, ["r", "w"], ["A", "C"], T=self.periods, **differences
        )

    def transition(self, steady: Any) -> np.ndarray:
        """The level of capital."""
        decay = self.values["persistence"] ** np.arange(self.periods)
        shock = {"Z": steady["Z"] * self.values["shock"] * decay}
        path = self.dynamic.solve_impulse_nonlinear(
            steady, ["K"], ["asset_mkt"], shock, verbose=False
        )
        return steady["K"] + path["K"]
