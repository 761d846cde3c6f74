"""Why do the old save? Each scenario takes one reason away, from age 70 on."""

import jax.numpy as jnp
from jax import Array, lax

from hmjax.model import Scenario, Solution
from hmjax.models.retiree_saving.household import medical_shocks, shock_chances
from hmjax.models.retiree_saving.parameters import RetireeParameters
from hmjax.models.scenarios import scaling, setting

COMPARED_AT = 85


def no_medical_risk(p: RetireeParameters) -> RetireeParameters:
    """Each bill becomes the mean of those of its quintile, age and health."""
    (zeta, xi), chances = medical_shocks(p), jnp.outer(*shock_chances(p))
    spread = jnp.exp(p.log_medical_sd[..., None, None] * (zeta.states[:, None] + xi.values))
    mean = p.log_medical_mean + jnp.log((chances * spread).sum((-2, -1)))
    return p.replace(log_medical_mean=mean, log_medical_sd=jnp.zeros_like(mean))


def equal_survival(p: RetireeParameters) -> RetireeParameters:
    """Everyone gets the mean chance of survival of her age, so the number of survivors stays."""

    def age(alive: Array, chances: tuple[Array, Array]) -> tuple[Array, Array]:
        survivors, bad_next = alive * chances[0], chances[1]
        later = jnp.stack([survivors * (1 - bad_next), survivors * bad_next], axis=-1).sum(1)
        return later, survivors.sum() / alive.sum()

    at_70 = jnp.broadcast_to(jnp.stack([1 - p.bad_at_70, p.bad_at_70]), p.survival[:, 0].shape)
    _, mean = lax.scan(age, at_70, (p.survival.swapaxes(0, 1), p.bad_next.swapaxes(0, 1)))
    return p.replace(survival=jnp.broadcast_to(mean[:, None], p.survival.shape))


SCENARIOS = (
    Scenario("baseline", lambda p: p),
    setting("no_medical_bills", bills=0.0),
    Scenario("no_medical_risk", no_medical_risk),
    scaling("lower_floor", "floor", 0.8),
    Scenario("equal_survival", equal_survival),
)


def outcomes(solution: Solution, baseline: Solution) -> dict[str, Array]:
    medians = solution.series["median_assets"]
    return {
        **{f"median_{COMPARED_AT}_quintile_{q}": medians.at(q, COMPARED_AT) for q in (1, 3, 5)},
        "mean_assets_85": solution["mean_assets_85"],
        "mean_assets_85_change": solution["mean_assets_85"] / baseline["mean_assets_85"] - 1,
        "share_on_floor_85": solution["share_on_floor_85"],
    }
