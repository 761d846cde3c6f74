"""How much each moment tells about each parameter (Honore, Jorgensen and de Paula 2020).

Each measure has a row for each parameter and a column for each moment. Where dropping a moment
leaves a parameter unidentified, its variance has no finite value and the entry is NaN.
"""

import dataclasses

import numpy as np

from hmjax.smm.inference.linearization import Linearization
from hmjax.smm.objective.covariance import inverse_root


def _variances(local: Linearization) -> np.ndarray:
    return local.std_errors**2


def _noise(local: Linearization) -> np.ndarray:
    return local.response**2 * np.diag(local.moment_covariance) / _variances(local)[:, None]


def _without(local: Linearization, moment: int, *, reweigh: bool) -> Linearization:
    whitener = local.whitener.copy()
    if reweigh:
        # Projecting out its column gives the inverse covariance of the other moments.
        column = whitener[:, moment] / (np.linalg.norm(whitener[:, moment]) or 1.0)
        whitener -= np.outer(column, column @ whitener)
    whitener[:, moment] = 0
    return dataclasses.replace(local, whitener=whitener)


def _removal(local: Linearization, *, reweigh: bool) -> np.ndarray:
    moments = range(len(local.jacobian))
    after = np.transpose([_variances(_without(local, each, reweigh=reweigh)) for each in moments])
    return after / _variances(local)[:, None] - 1


def _weighting(local: Linearization) -> np.ndarray:
    inverse = local.interior.pseudo_inverse
    lever = inverse @ inverse.T @ local.jacobian.T
    gap = local.response @ local.moment_covariance - local.covariance @ local.jacobian.T
    weights = np.sum(local.whitener**2, axis=0)
    return 2 * lever * gap * weights / _variances(local)[:, None]


def informativeness(local: Linearization) -> dict[str, np.ndarray]:
    """The paper's measures E2 to E6, in that order."""
    optimal = dataclasses.replace(local, whitener=inverse_root(local.moment_covariance))
    with np.errstate(divide="ignore", invalid="ignore"):
        return {
            "noise_optimal": _noise(optimal),
            "noise": _noise(local),
            "removal": _removal(local, reweigh=False),
            "removal_optimal": _removal(optimal, reweigh=True),
            "weight": _weighting(local),
        }
