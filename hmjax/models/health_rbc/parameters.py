"""The parameters, at the values of Table 1 in Ekberg and Grehn (2022). A period is a year."""

from jax import Array

from hmjax.model import Parameters, parameter


class HealthRBCParameters(Parameters):
    """Preferences, the two technologies and the two shocks."""

    alpha: Array = parameter(2.0, "relative risk aversion", above=0)
    beta: Array = parameter(0.9722, "discount factor", above=0, below=1)

    eta: Array = parameter(0.72, "elasticity of output to capital", above=0, below=1)
    delta: Array = parameter(0.3, "depreciation rate of capital", at_least=0, at_most=1)

    T: Array = parameter(3.0, "time in a period, healthy or sick", above=0)
    g: Array = parameter(0.1, "rate at which sick time falls with health", above=0)

    B: Array = parameter(1.0, "productivity of health investment", above=0)
    a: Array = parameter(0.5, "weight of medical care in health investment", above=0, below=1)
    theta: Array = parameter(
        0.5, "medical care and exercise substitute with elasticity 1 / (1 - theta)", below=1
    )

    tau: Array = parameter(0.05, "lowest depreciation rate of health", at_least=0, below=1)
    phi: Array = parameter(0.4, "rate at which depreciation falls with health", above=0)
    kappa: Array = parameter(0.15, "shift of health in its depreciation rate", at_least=0)
    lambda_: Array = parameter(0.3, "effect of the health shock on depreciation", at_least=0)

    gamma: Array = parameter(0.586, "persistence of log productivity", above=-1, below=1)
    sigma_xi: Array = parameter(0.082, "standard deviation of productivity shocks", at_least=0)
    sigma_epsilon: Array = parameter(0.4, "standard deviation of health shocks", at_least=0)
