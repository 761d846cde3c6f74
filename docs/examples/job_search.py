"""McCall's model of job search, by month, with lognormal wage offers and job loss."""

import jax.numpy as jnp
from jax import Array
from jax.scipy.stats import norm

from hmjax import Axis, Check, Model, Parameters, Scenario, Series, Solution, parameter
from hmjax.numerics.roots import newton

MONTHS = Axis("month", range(1, 13))


class SearchParameters(Parameters):
    beta: Array = parameter(0.996, "monthly discount factor", above=0, below=1)
    benefit: Array = parameter(0.4, "income without a job, in median offers")
    offers: Array = parameter(0.5, "monthly chance of an offer", above=0, at_most=1)
    sigma: Array = parameter(0.2, "standard deviation of log offers", above=0)
    loss_rate: Array = parameter(0.02, "monthly chance of losing a job", above=0, below=1)


def accepted(p: SearchParameters, log_wage: Array) -> tuple[Array, Array]:
    """The share of offers above a wage, and their mean."""
    share = norm.cdf(-log_wage / p.sigma)
    return share, jnp.exp(p.sigma**2 / 2) * norm.cdf(p.sigma - log_wage / p.sigma) / share


class JobSearch(Model):
    parameter_type = SearchParameters
    title = "Job search"
    time_axis = "month"
    headline = ("reservation_wage", "unemployment")

    def solve(self, p: SearchParameters) -> Solution:
        def gain_from_accepting(log_wage: Array) -> Array:
            share, mean = accepted(p, log_wage)
            patience = p.beta / (1 - p.beta * (1 - p.loss_rate))
            wage = jnp.exp(log_wage)
            return wage - p.benefit - patience * p.offers * share * (mean - wage)

        root = newton(gain_from_accepting, jnp.zeros(()))  # differentiable at the root
        share, mean = accepted(p, root.value)
        finding = p.offers * share
        searching = (1 - finding) ** jnp.array(MONTHS.labels)
        series = {
            "reservation_wage": Series(jnp.exp(root.value), unit="median offers"),
            "mean_over_lowest_wage": Series(mean / jnp.exp(root.value), unit="ratio", at_least=1),
            "unemployment": Series(p.loss_rate / (p.loss_rate + finding), at_most=1),
            "searching": Series(
                searching, MONTHS, title="Still searching", unit="share", at_most=1
            ),
        }
        indifferent = Check(
            "No wage makes the worker indifferent",
            root.residual,
            tolerance=1e-10,
            remedy="Raise the benefit or the chance of an offer.",
        )
        return Solution(series, (indifferent,))

    def scenarios(self) -> tuple[Scenario, ...]:
        generous = Scenario("benefit up by half", lambda p: p.replace(benefit=1.5 * p.benefit))
        return (*super().scenarios(), generous)

    def outcomes(self, solution: Solution, baseline: Solution) -> dict[str, Array]:
        return {"unemployment_change": solution["unemployment"] - baseline["unemployment"]}
