"""The inputs. Money is in trillions of 2021 dollars and hours in trillions, unless stated."""

from jax import Array

from hmjax.model import Axis, Parameters, parameter

BASE_YEAR = 2021
YEAR = Axis("year", range(BASE_YEAR, 2096))
AGES = ("0-18", "19-44", "45-64", "65-84", "85+")
ELDERLY_AGES = AGES[-2:]
GROUP = Axis("group", (f"{sex}_{age}" for sex in ("female", "male") for age in AGES))
PAYER = Axis("payer", ("medicare", "medicaid", "oop", "private_insurance", "other"))


def _share(default: object, meaning: str, *axes: Axis) -> Array:
    return parameter(default, meaning, axes=axes, at_least=0, at_most=1)


def _growth(default: float, meaning: str, *axes: Axis) -> Array:
    return parameter(default, meaning, axes=axes, above=-1, below=1)


class FiscalParameters(Parameters):
    """Defaults are those of the authors' dashboard."""

    # Technology
    g1: Array = _growth(0.018, "yearly growth of labour productivity outside health care")
    g2: Array = _growth(0.0, "yearly growth of capital per unit of health care")
    g3: Array = _growth(0.004, "yearly growth of labour productivity in health care")
    beta1: Array = parameter(0.37, "capital's share outside health care", above=0, below=1)
    depreciation: Array = _share(0.054, "share of capital that wears out in a year")
    investment_rate: Array = _share(0.21, "investment over GDP before crowding out")

    # People and work
    population: Array = parameter(None, "thousands of people", axes=(YEAR, GROUP), at_least=0)
    participation: Array = _share(None, "share of the group in the labour force", YEAR, GROUP)
    unemployment: Array = _share(0.0, "share of the group's labour force out of work", GROUP)
    weekly_hours: Array = parameter(34.0679284, "hours a worker in 2021", above=0, at_most=168)
    hours_decline: Array = _growth(0.0005, "yearly fall in hours a worker")

    # Demand for health care
    spending: Array = parameter(
        None, "personal health care in 2021, dollars a person", axes=(GROUP, PAYER), at_least=0
    )
    payer_scale: Array = parameter(
        (1.072508632, 1.138337469, 1.0, 1.110331568, 1.067217631),
        "the payer's whole outlay over its personal health care",
        axes=(PAYER,),
        at_least=0,
    )
    public_health: Array = _share(0.048594742, "public health over the payers' outlay")
    health_investment: Array = _share(0.053619997, "health investment over the payers' outlay")
    income_elasticity: Array = parameter(1.2, "income elasticity of health demand in 2021")
    final_income_elasticity: Array = parameter(0.9, "the income elasticity in the long run")
    fast_schedule: Array = parameter(
        0,
        "the income elasticity reaches its final value in 2071 (0) or in 2031 (1)",
        switch=True,
        at_least=0,
        at_most=1,
    )
    price_elasticity: Array = parameter(-0.5, "price elasticity of demand in 2021", at_most=0)
    final_price_elasticity: Array = parameter(-0.56, "the price elasticity from 2031", at_most=0)

    # Policy, year by year
    tax_rate: Array = _share(0.098454383, "general federal revenue over GDP", YEAR)
    payroll_tax: Array = _share(0.11, "tax rate on labour income", YEAR)
    benefit_tax: Array = _share(
        tuple(0.00153 * t if t <= 11 else 0.0203 for t in range(len(YEAR))),
        "tax rate on Social Security benefits",
        YEAR,
    )
    replacement_rate: Array = _share(0.302, "Social Security benefit over earnings", YEAR)
    extra_health_productivity: Array = _growth(
        0.0, "growth of health productivity into that year, on top of g3", YEAR
    )
    tax_increase: Array = parameter(
        0.0, "share of GDP added to tax_rate from reform_year on", above=-1, below=1
    )
    reform_year: Array = parameter(
        2025, "first year of tax_increase", switch=True, at_least=BASE_YEAR, at_most=2095
    )

    # The rest of the federal budget
    defense_share: Array = _share(0.04, "defence spending over GDP")
    nondefense: Array = parameter(0.7051, "other purchases in 2021", at_least=0)
    benefit_loading: Array = parameter(1.13, "first scale factor of Social Security", at_least=0)
    benefit_scale: Array = parameter(
        0.697843638, "second scale factor of Social Security", at_least=0
    )
    federal_share: Array = _share((1, 0.61, 0, 0, 0.44), "federal share of the outlay", PAYER)
    federal_public_health: Array = _share(0.25, "federal share of public health")
    federal_health_investment: Array = _share(2 / 3, "federal share of health investment")
    medicare_premiums: Array = _share(0.15, "premiums over Medicare's outlay at 2021 prices")
    employer_insurance: Array = _share(0.3, "employers' untaxed share of health spending")

    # The base year
    base_gdp: Array = parameter(23.31, "GDP in 2021", above=0)
    base_capital: Array = parameter(77.6456, "capital in 2021", above=0)
    base_health_capital: Array = parameter(2.538401, "capital in health care in 2021", above=0)
    base_health_hours: Array = parameter(0.0272, "hours worked in health care in 2021", above=0)
    base_debt: Array = parameter(22.3, "federal debt in 2021")
    base_debt_rate: Array = _growth(0.018, "real interest rate on the debt in 2021")

    # closure = "dashboard"
    investment_crowding: Array = _share(0.15, "investment lost per dollar of added deficit")
    consumption_crowding: Array = _share(0.61, "consumption lost per dollar of added deficit")

    # closure = "notebook"
    debt_effect: Array = parameter(0.045, "rise in the interest rate per unit of debt over GDP")
    foreign_offset: Array = _share(0.57 * 0.35, "share of debt_effect undone by foreign holders")
    fed_offset: Array = _share(0.165 * 0.10, "share of debt_effect undone by the Federal Reserve")
    aging_effect: Array = parameter(1.293, "fall in the interest rate as ageing speeds up")
    interest_elasticity: Array = parameter(
        -0.2, "elasticity of the investment rate to the interest rate", at_most=0
    )
