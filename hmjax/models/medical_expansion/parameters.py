"""The parameters. A period lasts 40 years; f is the final-good sector and h modern health care."""

from jax import Array

from hmjax.model import Parameters, parameter

FIRST_YEAR = 1820
PERIOD = 40

# The values of the paper's Table 3, where the defaults differ from them.
PRINTED = {"b": 129, "zeta": 0.6, "epsilon": 2, "lambda_f": 120, "lambda_h": 100, "q_h": 0.01}


class MedicalParameters(Parameters):
    """Defaults are the paper's, but for those in `PRINTED`, which come closer to its results."""

    # Households
    R: Array = parameter(1.5, "gross world interest rate over a period", above=0)
    beta: Array = parameter(0.078, "weight of old age in lifetime utility", above=0, at_most=1)
    sigma: Array = parameter(2.0, "inverse elasticity of intertemporal substitution", above=1)
    b: Array = parameter(163.0, "utility of being alive", above=0)
    xi: Array = parameter(1.0, "curvature of survival in health investment", above=0)
    zeta: Array = parameter(0.562, "returns to basic health goods", above=0, below=1)
    epsilon: Array = parameter(0.5, "elasticity of labour between the sectors", above=0)
    initial_life_expectancy: Array = parameter(
        40.43, "years left at 20 without health spending; it sets nu", above=40, below=80
    )

    # Firms and research
    alpha_f: Array = parameter(0.33, "share of intermediates, final goods", above=0, below=1)
    alpha_h: Array = parameter(0.2, "share of intermediates, health care", above=0, below=1)
    lambda_f: Array = parameter(120.8, "quality step of an innovation, final goods", above=1)
    lambda_h: Array = parameter(59.7, "quality step of an innovation, health care", above=1)
    gamma_f: Array = parameter(0.5, "returns to research, final goods", above=0, below=1)
    gamma_h: Array = parameter(0.5, "returns to research, health care", above=0, below=1)
    phi_f: Array = parameter(0.5, "productivity of research, final goods", above=0)
    phi_h: Array = parameter(0.5, "productivity of research, health care", above=0)
    q_f: Array = parameter(0.71, "quality in 1820, final goods", above=0)
    q_h: Array = parameter(0.0176, "quality in 1820, health care", above=0)
