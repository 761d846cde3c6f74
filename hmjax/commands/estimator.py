"""A job's problem, with the solver and the settings that every search of it shares."""

import dataclasses
from typing import NamedTuple, TypeVar

import numpy as np

from hmjax.errors import InputError, SolveError
from hmjax.jobs.job import Job
from hmjax.smm import batch, tasks
from hmjax.smm.evaluator import Evaluator, solver_for
from hmjax.smm.inference import Linearization
from hmjax.smm.minimize import Step
from hmjax.smm.monitor import Monitor
from hmjax.smm.problem import Problem
from hmjax.smm.search import step as search_step
from hmjax.smm.search_state import Search
from hmjax.smm.setup import Setup
from hmjax.smm.solver import Solver
from hmjax.smm.tasks import Evaluation, Task

Result = TypeVar("Result")
REVERSE_BEYOND = 16  # parameters: with more, one pass back is cheaper than a gradient forward
REVERSE_RATIO = 5  # parameters for each value, beyond which passes back are cheaper
ORDERS = (("forward", "reverse"), ("reverse", "forward"))
INSIDE = 1e-12  # of the way from an excluded end to the start


def modes(job: Job, *preferred: str) -> tuple[str, ...]:
    """The ways to differentiate the model that the job allows, in the order to try them."""
    derivatives = job.spec.estimate.derivatives
    return {"exact": preferred, "differences": ("values",)}.get(derivatives, (*preferred, "values"))


def cheaper_first(parameters: int, values: int) -> tuple[str, str]:
    """The two modes of autodiff, for a Jacobian of this size."""
    return ORDERS[parameters > REVERSE_RATIO * values]


def vectorised(job: Job, count: int) -> int:
    """The size of vmapped batches for so many solves; 0 on a CPU, unless the job gives one."""
    wanted = batch.devices()[0].platform != "cpu" or (job.spec.batch_size or 0) > 1
    return batch.size_for(count, job.batch_size) if wanted and count > 1 else 0


class Estimator(NamedTuple):
    """A job's problem, ready to be evaluated and searched."""

    job: Job
    evaluate: Evaluator
    setup: Setup
    moment_names: list[str]
    kind: type[Search] = Search
    step: Step = search_step

    @classmethod
    def of(
        cls,
        job: Job,
        problem: Problem,
        monitor: Monitor,
        solver: Solver | None = None,
        *,
        own_targets: bool = True,
    ) -> "Estimator":
        """Without the job's `own_targets`, the problem's weights stand for standard errors."""
        if solver is None:
            order = cheaper_first(len(problem.free), len(problem.targets))
            if job.settings.optimizer != "lm":  # these need one gradient, not the Jacobian
                order = ORDERS[len(problem.free) > REVERSE_BEYOND]
            solver = solver_for(problem, job.structure, monitor, modes(job, *order))
        weighting, whitener = job.weighting, np.asarray(problem.whitener)
        variances = np.ones(1)
        if own_targets:
            variances = np.sum(whitener @ weighting.residual_covariance * whitener, axis=1)
        variances = variances[variances > 1e-12 * np.median(variances)]
        setup = dataclasses.replace(
            Setup.of(
                problem, job.settings, solver.mode != "values", job.structure.draws, job.spec.seed
            ),
            unit=float(np.sqrt(np.median(variances))) if len(variances) else 1.0,
            tolerances=not weighting.sampling,
            noise_unknown=job.structure.draws and weighting.noise_factor == 1,
        )
        return cls(job, Evaluator(problem, solver), setup, job.moment_names)

    @property
    def for_policy(self) -> bool:
        return self.kind is not Search

    @property
    def labels(self) -> list[str]:
        """Of an evaluation's values."""
        penalty_rows = ["the penalty"] * len(self.problem.penalty)
        return [*self.moment_names, *self.problem.limits.labels, *penalty_rows]

    @property
    def problem(self) -> Problem:
        return self.evaluate.problem

    def weighted(self, job: Job, whitener: np.ndarray) -> "Estimator":
        return Estimator.of(
            job, self.problem.with_whitener(whitener), Monitor(), self.evaluate.solver
        )

    def with_settings(self, **changes: object) -> "Estimator":
        settings = dataclasses.replace(self.setup.settings, **changes)  # type: ignore[arg-type]
        return self._replace(setup=dataclasses.replace(self.setup, settings=settings))

    def start(self, values: np.ndarray) -> Search:
        box = self.problem.box
        free = self.job.policy if self.for_policy else self.job.free
        # An end that the domain excludes cannot be met, so the search's bound lies just inside.
        domain, starts = self.problem.domain, dict(zip(*free[:2], strict=True))
        origin = np.array(
            [starts.get(*pair) for pair in zip(self.problem.free, values, strict=True)]
        )
        ends = []
        for bound, excluded in ((box.lower, domain.above), (box.upper, domain.below)):
            shifted = (bound == excluded) & np.isfinite(bound) & ~(box.log & (bound == 0))
            end = np.where(shifted, bound, 0.0)
            inside = end + INSIDE * np.copysign(np.abs(origin - end) + np.abs(end), origin - end)
            ends.append(box.coordinates(np.where(shifted, inside, bound)))
        point = box.coordinates(values)
        lower, upper = np.minimum(ends[0], point), np.maximum(ends[1], point)
        return self.kind.starting(self.setup, point, lower, upper, self.problem.targets)

    def values(self, search: Search) -> np.ndarray:
        return self.problem.box.natural(search.point)

    def run(self, task: Task[Result]) -> Result:
        """In the first process alone, so that all get the same result."""
        return batch.once(lambda: tasks.run(task, self.evaluate))

    def require_solved(self, evaluation: Evaluation, opening: str = "No solution.") -> None:
        if evaluation.status:
            raise SolveError(f"{opening} {self.evaluate.explain(evaluation, self.labels)}")

    def linearization(
        self, search: Search, jacobian: np.ndarray, covariance: np.ndarray
    ) -> Linearization:
        """From a Jacobian in the search's coordinates."""
        box, values = self.problem.box, self.values(search)
        stretch, known = box.stretch(values), np.nan_to_num(search.unit_steps, posinf=0)
        sizes = np.maximum(search.sizes(self.setup), known)
        sizes = np.where(sizes > 0, sizes, 1.0) * stretch
        binding = dataclasses.replace(search, slopes=jacobian).binding_rows(self.setup) / stretch
        problem, count = self.problem, len(self.problem.targets)
        moments = (jacobian[:count] / stretch, problem.whitener, covariance[:count, :count])
        return Linearization(
            *moments, sizes, search.unit, search.at_bound, problem.penalty, binding
        )


def require_outcomes(job: Job) -> list[str]:
    """The names of a scenario's results."""
    if job.structure.outcomes is None:  # run them again, for their own error
        layout = job.structure.solution(np.ones(job.structure.ends[-1]))
        job.model.outcomes(layout, layout), job.model.decomposed(layout)
        raise InputError("The model's `outcomes` and `decomposed` must work under jax.jit.")
    return list(job.structure.outcomes) or job.moment_names
