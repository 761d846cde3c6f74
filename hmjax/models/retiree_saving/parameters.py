"""Parameters. Money is in thousands of 1998 dollars, and a period is a year."""

from jax import Array

from hmjax.model import Axis, Parameters, parameter

AGE = Axis("age", range(70, 101))
QUINTILE = Axis("quintile", range(1, 6))  # of permanent income
HEALTH = Axis("bad_health", (0, 1))
COHORT = Axis("age_in_1996", (74, 79, 84, 89, 94))
PERCENTILE = Axis("percentile", range(5, 100, 10))
PROFILE = (QUINTILE, AGE, HEALTH)


class RetireeParameters(Parameters):
    """Defaults are the paper's benchmark, in the first column of its Table 3."""

    nu: Array = parameter(3.81, "relative risk aversion", above=1)
    beta: Array = parameter(0.97, "discount factor", above=0)
    floor: Array = parameter(2.663, "consumption that the government guarantees", above=0)
    theta: Array = parameter(0.0, "weight on the utility of a bequest", at_least=0)
    k: Array = parameter(273.0, "added to a bequest in its utility: makes it a luxury", at_least=0)
    R: Array = parameter(1.02, "gross return on assets", above=0)

    bills: Array = parameter(1.0, "factor on all medical bills", at_least=0)
    persistence: Array = parameter(0.922, "of the lasting shock to bills", above=-1, below=1)
    lasting_variance: Array = parameter(0.05, "of that shock's innovation", above=0)
    passing_variance: Array = parameter(0.665, "of the shock that is drawn anew", above=0)

    income: Array = parameter(None, "annuity income", axes=(QUINTILE, AGE), above=0)
    survival: Array = parameter(None, "chance of the next age", axes=PROFILE, at_least=0, at_most=1)
    bad_next: Array = parameter(
        None, "a survivor's chance of bad health", axes=PROFILE, at_least=0, at_most=1
    )
    log_medical_mean: Array = parameter(None, "mean of the log bill", axes=PROFILE)
    log_medical_sd: Array = parameter(None, "its loading on the shocks", axes=PROFILE, at_least=0)

    bad_at_70: Array = parameter(0.2573, "share in bad health at 70", at_least=0, at_most=1)
    wealth_mean: Array = parameter(1.3505, "mean of the log of assets over income at 70")
    wealth_sd: Array = parameter(1.665, "its standard deviation", at_least=0)
    bad_in_1996: Array = parameter(
        None, "a cohort's share in bad health", axes=(COHORT, QUINTILE), at_least=0, at_most=1
    )
    assets_in_1996: Array = parameter(
        None, "percentiles of a cohort's assets", axes=(COHORT, QUINTILE, PERCENTILE), at_least=0
    )
