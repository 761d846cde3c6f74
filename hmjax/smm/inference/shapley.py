"""Shapley decompositions: each factor's effect, averaged over all orders of freezing."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from hmjax.model import Parameters
from hmjax.model.base import Change


def coalitions(freezes: Sequence[Change]) -> list[Change]:
    """Every set of active factors: bit i of the position says that factor i is not frozen."""

    def change(active: int, parameters: Parameters) -> Parameters:
        for factor, freeze in enumerate(freezes):
            if not active >> factor & 1:
                parameters = freeze(parameters)
        return parameters

    return [functools.partial(change, active) for active in range(2 ** len(freezes))]


def shapley_weights(factors: int) -> np.ndarray:
    """Row i, applied to the results of `coalitions`, is factor i's mean effect over all orders."""
    weights = np.zeros((factors, 2**factors))
    for factor in range(factors):
        for others in range(2**factors):
            if not others >> factor & 1:
                weight = 1 / (factors * math.comb(factors - 1, others.bit_count()))
                weights[factor, others | 1 << factor] += weight
                weights[factor, others] -= weight
    return weights
