"""Many searches under vmap, stepped on a device without the host until enough have ended."""

import functools
import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from hmjax.smm import batch, sizing
from hmjax.smm.derivatives.differences import inverse_of_moves
from hmjax.smm.derivatives.evaluator import Evaluation
from hmjax.smm.objective import solving
from hmjax.smm.objective.problem import Problem
from hmjax.smm.objective.residuals import Criterion
from hmjax.smm.objective.structure import pack, unpack
from hmjax.smm.search import step
from hmjax.smm.search.levenberg_marquardt import select
from hmjax.smm.search.searcher import Searcher
from hmjax.smm.search.state import Search
from hmjax.smm.tracing import tracing

LEAST_LIVE = 0.75  # of the searches that began a chunk: with fewer, the host refills their slots
LONGEST_CHUNK = 64  # steps, so that signals and checkpoints are not kept waiting
JACOBIANS = {"forward": jax.jacfwd, "reverse": jax.jacrev}


class Kind(NamedTuple):
    """Searches of one kind share a program."""

    optimizer: Any
    mode: str  # of autodiff, or "values"
    differences: bool


def _evaluate(problem: Problem, mode: str, point: Array, guess: Array, seed: Array) -> Evaluation:
    """What `Evaluator` gives on the host, without the whole solution."""
    model = eqx.tree_at(lambda each: each.seed, problem.model, seed)
    like = solving.first_guess.eval_shape(model, problem.parameters)

    def solve(natural: Array) -> tuple[tuple[Array, Array], Any]:
        solution = solving.solve_from(model, problem.parameters_at(natural), unpack(guess, like))
        picked = [problem.moments(solution), problem.limits.picks(solution)]
        both = jnp.concatenate([*picked, problem.penalty @ natural]), solution.margins
        return both, (*both, solution.status, pack(None if like is None else solution.guess))

    natural = problem.box.natural(point, jnp)
    if mode == "values":
        both, found = solve(natural)
        slopes = [jnp.zeros((len(each), len(point))) for each in both]
    else:
        slopes, found = JACOBIANS[mode](solve, has_aux=True)(natural)
    values, margins, status, guess = found
    undefined = (status == 0) & ~jnp.isfinite(values).all()
    status = jnp.where(undefined, solving.MOMENT_UNDEFINED, status).astype(int)
    jacobian, margin_jacobian = (each * problem.box.stretch(natural, jnp) for each in slopes)
    return Evaluation(
        point, status, values, jacobian, guess, jnp.zeros(0), margins, margin_jacobian
    )


def _differences(problem: Problem, criterion: Criterion, search: Search, at: Evaluation) -> Array:
    """Central ones. The centre stands in for a side without a solution."""
    plan = search.plan
    moves = step.difference_frame(criterion, plan, at, search.slopes, search.unit_steps, jnp).T
    points = jnp.clip(at.point + jnp.vstack([moves, -moves]), plan.lower, plan.upper)
    found = jax.vmap(lambda each: _evaluate(problem, "values", each, at.guess, plan.seed))(points)
    sides = select(found.status[:, None] == 0, (points, found.values), (at.point, at.values))
    moved, changed = (jnp.subtract(*jnp.split(each, 2)).T for each in sides)
    return changed @ inverse_of_moves(moved, jnp)


def _step(kind: Kind, problem: Problem, criterion: Criterion, search: Search) -> Search:
    plan = search.plan
    found = _evaluate(problem, kind.mode, search.state.trial, search.here.guess, plan.seed)
    slopes, count = found.jacobian, 1
    if kind.differences:
        differences = _differences(problem, criterion, search, found)
        slopes = jnp.where(plan.by_differences[:, None], differences, slopes)
        count += 2 * len(found.point)
    given = (plan, search.state, search.unit_steps, found._replace(jacobian=slopes))
    state, unit_steps = step.advance(kind.optimizer, criterion, *given)
    moved = state.accepted | jnp.isinf(state.loss)
    here, slopes_here = select(moved, (found, slopes), (search.here, search.slopes))
    undefined = solving.DERIVATIVE_UNDEFINED * ~jnp.isfinite(slopes).all()
    return search._replace(
        state=state,
        here=here,
        slopes=slopes_here,
        unit_steps=unit_steps,
        failure=jnp.where(found.status, found.status, undefined),
        steps=search.steps + 1,
        evaluations=search.evaluations + count,
    )


@functools.partial(jax.jit, static_argnums=0)
def chunk(
    kind: Kind, problem: Problem, criterion: Criterion, pool: Search, most_steps: Any, least: Any
) -> tuple[Search, Array]:
    """Step a pool while at least so many of its searches run. Also gives the number of rounds."""

    def runs(search: Search) -> Array:
        return (search.state.outcome == 0) & (search.steps < most_steps)

    def step_if_running(search: Search) -> Search:
        return select(runs(search), _step(kind, problem, criterion, search), search)

    return lax.while_loop(
        lambda now: (runs(now[0]).sum() >= least) & (now[1] < LONGEST_CHUNK),
        lambda now: (jax.vmap(step_if_running)(now[0]), now[1] + 1),
        (pool, jnp.zeros((), int)),
    )


@jax.jit
def first_guesses(problem: Problem, points: Array, seeds: Array) -> Array:
    def one(point: Array, seed: Array) -> Array:
        model = eqx.tree_at(lambda each: each.seed, problem.model, seed)
        parameters = problem.parameters_at(problem.box.natural(point, jnp))
        return pack(solving.first_guess(model, parameters))

    return jax.vmap(one)(points, seeds)


_trace_chunk = chunk.trace


def _kind(searcher: Searcher, search: Search) -> Kind:
    optimizer = step.update_of(searcher.setup.settings, search.leading)
    return Kind(optimizer, searcher.evaluate.solver.mode, bool(search.plan.by_differences.any()))


def _pool(searcher: Searcher, searches: list[Search], slots: int) -> Search:
    """Of searches of one kind. Idle slots hold copies that have ended."""
    structure = searcher.evaluate.solver.structure
    margins, count = structure.layout.margins.shape[0], len(searches[0].state.trial)

    def shaped(search: Search) -> Search:
        here = search.here._replace(outputs=np.zeros(0))
        if len(here.guess) < structure.guess_size:
            here = here._replace(guess=np.zeros(structure.guess_size))
        if len(here.margins) < margins:
            here = here._replace(
                margins=np.ones(margins), margin_jacobian=np.zeros((margins, count))
            )
        return search._replace(here=here, notes=None)  # type: ignore[arg-type]

    rows = np.minimum(np.arange(slots), len(searches) - 1)
    pool = batch.take(batch.join(list(map(shaped, searches)), np.array), rows)
    pool.state.outcome[len(searches) :] = 1
    return pool


def lowered_chunk(searcher: Searcher, example: Search, slots: int) -> jax.stages.Lowered:
    """`chunk`, traced for so many searches like this one."""
    shared = sizing.abstract((searcher.evaluate.problem, searcher.setup.criterion))
    pool = _pool(searcher, [example], slots)
    return _trace_chunk(_kind(searcher, example), *shared, pool, 0, 0).lower()


class DeviceLane:
    def __init__(self, searcher: Searcher, device: Any, sized: sizing.Batch) -> None:
        self._searcher, self._sized = searcher, sized
        shared = (searcher.evaluate.problem, searcher.setup.criterion)
        self._problem, self._criterion = jax.device_put(shared, device)

    @property
    def slots(self) -> int:
        return self._sized.size

    def advance(self, searches: list[Search]) -> list[Search]:
        """If the pool has had to shrink, those without a slot wait as they are."""
        kinds, found = [_kind(self._searcher, each) for each in searches], list(searches)
        for kind in dict.fromkeys(kinds):
            places = [place for place, each in enumerate(kinds) if each == kind]
            own = [searches[place] for place in places]
            pool = self._sized.run(functools.partial(self._stepped, kind, own))
            for row, place in enumerate(places[: len(pool.steps)]):
                search = batch.take(pool, row)._replace(notes=searches[place].notes)
                found[place] = self._searcher.reviewed(search)
        return found

    def _stepped(self, kind: Kind, searches: list[Search], slots: int) -> Search:
        searches, size = searches[:slots], self._searcher.evaluate.solver.structure.guess_size
        pool = _pool(self._searcher, searches, slots)
        cold = np.array([len(each.here.guess) < size for each in searches])
        if cold.any():
            cold = np.pad(cold, (0, slots - len(cold)), "edge")
            with tracing:
                guesses = first_guesses(self._problem, pool.state.trial, pool.plan.seed)
            pool.here.guess[cold] = np.asarray(guesses)[cold]
        limits = (self._searcher.most_steps(searches[0]), math.ceil(LEAST_LIVE * len(searches)))
        given = (kind, self._problem, self._criterion, pool, *limits)
        with tracing:
            _trace_chunk(*given)
        return jax.device_get(chunk(*given)[0])
