"""How the best policy, its objective and its shadow prices move with the estimates."""

import dataclasses

import numpy as np

from hmjax.commands.bands import add_bands
from hmjax.commands.estimator import Estimator
from hmjax.commands.findings import Findings
from hmjax.jobs.uncertainty import Uncertainty
from hmjax.smm import batch
from hmjax.smm.derivatives.differences import inverse_of_moves
from hmjax.smm.inference.bands import uncertainty_frame
from hmjax.smm.search.optimize import solved_again
from hmjax.smm.search.policy import Policy
from hmjax.smm.search.setup import Outcome

STEP = 0.1  # of a standard error
TOLERANCE = 1e-10


def policy_bands(
    findings: Findings, estimator: Estimator, best: Policy, uncertainty: Uncertainty, sign: float
) -> dict[str, np.ndarray]:
    """Columns, each with the objective first, then the policy, then the shadow prices."""
    problem, entries = estimator.problem, estimator.job.parameters.entries()
    uncertainty = uncertainty.given(frozenset(problem.free))
    estimates = np.array([entries[name] for name in uncertainty.names])
    settings = dataclasses.replace(best.setup.settings, tolerance=TOLERANCE)
    setup = dataclasses.replace(best.setup, settings=settings, trusted=True)

    def results(found: Policy) -> np.ndarray:
        row = [found.here.values[0], *problem.box.natural(found.point), *sign * found.shadow_prices]
        return np.where(found.outcome == Outcome.converged, row, np.nan)

    def results_at(moves: np.ndarray) -> np.ndarray:
        moved = (estimator.evaluate.given(uncertainty.names, estimates + move) for move in moves)
        rows = [results(solved_again(best, evaluate, setup)) for evaluate in moved]
        return np.reshape(rows, (len(moves), len(values)))

    values, flat = results(best), uncertainty.flat_directions
    frame = uncertainty_frame(uncertainty.covariance, flat, estimates) * (1 if best.rough else STEP)
    changes = batch.once(lambda: (results_at(frame.T) - results_at(-frame.T)).T / 2)
    if np.isnan(changes).any():
        findings.warnings.append(
            "There is no band: near the estimates the search does not converge."
        )
    # Along a flat direction, the search's own noise must not pass for a change.
    along_flat = np.arange(frame.shape[1]) >= frame.shape[1] - flat.any(axis=1).sum()
    noise = np.abs(values) * np.append(1e-9, np.full(len(values) - 1, 1e-6))
    changes[:, along_flat] *= np.abs(changes[:, along_flat]) >= noise[:, None]
    prices = (f"the shadow price of {label}" for label in problem.limits.labels)
    names = [estimator.labels[0], *problem.free, *prices]
    return add_bands(
        findings,
        uncertainty,
        names,
        values,
        changes @ inverse_of_moves(frame),
        results_at,
        sizes=noise * 1e6,
        rough=best.rough,
    )
