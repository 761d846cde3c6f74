"""Paths with several unknowns, after a permanent change."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from hmjax import households as hh
from tests.households import frail


@pytest.mark.slow
def test_two_markets_clear_on_the_way_from_one_steady_state_to_another():
    household, periods = frail.household(30, reborn=True), 80

    @jax.jit
    def solve():
        before = hh.steady_state(household, frail.INPUTS | {"onset": 0.2})
        after = hh.steady_state(household, frail.INPUTS)

        def conditions(unknowns, means):
            gap = {name: means[name] / after.means[name] - 1 for name in means}
            r, frailty = unknowns
            return [r - 0.04 + 0.1 * gap["savings"], frailty - 1 + 2 * gap["consumption"]]

        path = hh.equilibrium_path(
            household,
            after,
            lambda unknowns: {"r": unknowns[0], "frailty": unknowns[1]},
            conditions,
            np.outer([0.04, 1], np.ones(periods)),
            start=before.distribution,
        )
        people = hh.follow(
            hh.solve_backward(household, path.inputs, then=after), before.distribution
        )
        return path, jnp.array(conditions(path.unknowns, people.means))

    path, misses = solve()
    assert [check.message() for check in path.checks if not check.passed] == []
    assert np.abs(misses).max() < 1e-9
    assert np.abs(path.unknowns[:, 0] / path.unknowns[:, -1] - 1).min() > 0.01
