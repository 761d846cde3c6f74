"""The retirement example without shocks in dcegm, from that package's own version of the model.

It imports nothing of hmjax, so that a process of its own can time it under XLA's default flags.
"""

import json
import sys
from typing import Any

import dcegm
import jax.numpy as jnp
import numpy as np
from dcegm.toy_models import cons_ret_model_dcegm_paper as paper

from benchmarks.timing import timed


class Retirement:
    """`values` are the example's parameters, by name."""

    def __init__(self, values: dict[str, float], periods: int, points: int) -> None:
        grid = np.linspace(0, 500, points)
        config = {"n_periods": periods, "choices": [0, 1], "n_quad_points": 1}
        self.compiled = dcegm.setup_model(
            model_config=config | {"continuous_states": {"assets_end_of_period": grid}},
            model_specs={"n_periods": periods, "min_age": 20, "n_choices": 2},
            utility_functions=paper.create_utility_function_dict(),
            utility_functions_final_period=paper.create_final_period_utility_function_dict(),
            budget_constraint=paper.budget_constraint,
            state_space_functions=paper.create_state_space_function_dict(),
        ).get_solve_func()
        self.values = paper.example_params_retirement_no_shocks() | {
            "discount_factor": values["beta"],
            "interest_rate": values["R"] - 1,
            "delta": values["delta"],
            "rho": 1.0,
            "constant": float(np.log(values["y"])),
            "exp": 0.0,
            "exp_squared": 0.0,
        }

    def solve(self) -> Any:
        solved = self.compiled(self.values)
        solved.policy.block_until_ready()
        return solved

    @staticmethod
    def consumption(solved: Any, cash: np.ndarray) -> np.ndarray:
        """Of one who works in the first period."""
        zeros = jnp.zeros(len(cash), int)
        states = {"period": zeros, "lagged_choice": zeros, "assets_begin_of_period": cash}
        return np.asarray(solved.policy_for_states_and_choices(states, zeros))


if __name__ == "__main__":
    print(timed(Retirement(*json.loads(sys.argv[1])).solve).best)
