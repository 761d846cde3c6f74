"""Parameters. Money is in 10,000 dollars, and rates are per year."""

from jax import Array

from hmjax.model import Axis, Parameters, parameter

FIRST_AGE, RETIREMENT_AGE, LAST_AGE = 20, 65, 100
AGE = Axis("age", range(FIRST_AGE, LAST_AGE))  # each the year of life up to the next birthday
GROUP = Axis("group", ("skilled", "unskilled"))
KNOT = Axis("knot_age", (20, 40, 60, 80, 99))
SURVEY = Axis("survey_year", (2002, 2003))
NEVER = 9999


class LongevityGapParameters(Parameters):
    """Defaults are the paper's, or the built-in job's estimates where the paper prints none."""

    rho: Array = parameter(0.02, "rate of time preference", above=-1, below=1)
    sigma: Array = parameter(1.125, "inverse elasticity of intertemporal substitution", above=1)
    b: Array = parameter(9.0, "pleasure of living, added to utility", above=0)
    nu: Array = parameter(0.017, "growth rate of births", above=-1, below=1)
    labour: Array = parameter(None, "labour supply, up to retirement", axes=(AGE,), at_least=0)

    hazard: Array = parameter(None, "age profile of mortality", axes=(AGE,), above=0)
    hazard_shift: Array = parameter(
        0.0, "log factor on `hazard`, linear in age between these ages", axes=(KNOT,)
    )
    eta: Array = parameter(1.584995, "skilled mortality over `hazard` at care h0, in 1960", above=0)
    g_eta: Array = parameter(-0.00836075, "growth rate of mortality at given care")
    eta_ratio: Array = parameter(0.9, "skilled over unskilled mortality at care h0", above=0)
    M: Array = parameter(0.0671582, "medical effectiveness in 1960: an elasticity", above=0)
    g_M: Array = parameter(0.0143309, "growth rate of medical effectiveness")
    h0: Array = parameter(0.000805444, "elective care above which a higher M saves lives", above=0)
    lag: Array = parameter(8.0, "years by which M of the unskilled lags", at_least=0)
    xi_1: Array = parameter(0.3, "emergency care in full health", at_least=0)
    xi_2: Array = parameter(0.1, "elasticity of emergency care", at_least=0, at_most=1)

    A_Y: Array = parameter(4.147975, "productivity in final goods in 1960", above=0)
    g_Y: Array = parameter(0.00612176, "growth rate of productivity in final goods")
    A_H: Array = parameter(20.7912, "productivity in health care in 1960", above=0)
    g_H: Array = parameter(-0.0140694, "growth rate of productivity in health care")
    alpha_K: Array = parameter(1 / 3, "capital share in final goods", above=0, below=1)
    beta_K: Array = parameter(0.2, "capital share in health care", above=0, below=1)
    delta: Array = parameter(0.05, "rate of depreciation", at_least=0, at_most=1)
    skilled_share: Array = parameter(
        0.75, "skilled share of labour income in both sectors, up to 1960", above=0, below=1
    )
    skill_bias: Array = parameter(0.1, "relative rise in that share from 1960 to 2010", above=-1)

    income_tax: Array = parameter(
        (0.227, 0.087), "tax on labour income", axes=(GROUP,), at_least=0, below=1
    )
    pension_1976: Array = parameter((1.36, 0.64), "pension in 1976", axes=(GROUP,), above=0)
    pension_2012: Array = parameter((1.465, 0.94), "pension in 2012", axes=(GROUP,), above=0)
    floor: Array = parameter(1.0, "least consumption, over the unskilled pension", at_least=0)
    medicare: Array = parameter(0.5, "share of care that Medicare pays", at_least=0, below=1)
    cover_working: Array = parameter(
        ((0.651, 0.637), (0.588, 0.546)),
        "private cover before retirement, up to 2002 and from 2003",
        axes=(GROUP, SURVEY),
        at_least=0,
        below=1,
    )
    cover_retired: Array = parameter(
        ((0.141, 0.126), (0.111, 0.093)),
        "private cover in retirement, up to 2002 and from 2003",
        axes=(GROUP, SURVEY),
        at_least=0,
        below=1,
    )

    equal_cover_from: Array = parameter(
        NEVER, "year from which the unskilled have the cover of the skilled", switch=True
    )
    price_frozen_from: Array = parameter(
        NEVER, "year from which the price of care stays fixed", switch=True
    )
