"""What a command says about its slopes and its loss."""

from hmjax.errors import listing
from hmjax.jobs.job import Job
from hmjax.smm.derivatives.simulation import PopulationSlopes
from hmjax.smm.derivatives.solver import Solver
from hmjax.smm.objective.problem import Problem

NOISY_SLOPES = 0.1  # a relative error that is worth a warning


def derivative_notices(job: Job, solver: Solver, failing: list[str], *, rough: bool) -> list[str]:
    """Why autodiff's slopes were not used, or should not have been, for the `failing` results."""
    derivatives = job.spec.estimate.derivatives
    if derivatives == "differences" or not failing:
        return []
    if solver.mode == "values":
        cause = (
            solver.untraceable_because
            if job.structure.untraceable_because
            else f"has no derivative: {solver.untraceable_because}."
        )
        return [
            f"Slopes come from differences, which is slower, because under JAX the model {cause} "
            'Set derivatives = "differences" under [estimate] to confirm this.'
        ]
    finding = (
        f"Autodiff does not follow how {listing(failing)} really move{'s' * (len(failing) == 1)}"
    )
    if derivatives == "exact":
        return [f'{finding}, so these results are not to be trusted. Remove derivatives = "exact".']
    advice = (
        "The functions of hmjax.moments give shares and quantiles derivatives that hold."
        if rough
        else "Look for a solver of your own without `implicit`, or for stop_gradient."
    )
    return [f"{finding}, so slopes from differences were used there. {advice}"]


def noisy_slope_notices(slopes: PopulationSlopes) -> list[str]:
    notices = []
    if slopes.relative_error > NOISY_SLOPES:
        notices.append(
            f"Even over {len(slopes.by_seed)} seeds, some slopes are known only to about "
            f"{slopes.relative_error:.0%}, and so is all that rests on them. Simulate more people."
        )
    if slopes.lost_in_noise:
        notices.append(
            f"In {slopes.lost_in_noise} direction(s), the parameters' effect cannot be told from "
            "the simulation's noise, and is taken as 0. Simulate more people."
        )
    return notices


def penalty_note(problem: Problem) -> str:
    return " The loss here includes the smoothing penalty." * bool(len(problem.penalty))
