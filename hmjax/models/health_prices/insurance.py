"""The parameters of the model with public insurance."""

from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from hmjax.errors import InputError
from hmjax.model import Axis, Check, parameter
from hmjax.model.parameters import declarations
from hmjax.models.health_prices.parameters import (
    AGES,
    FIRST_YEAR,
    PERIOD,
    HealthPricesParameters,
    years,
)

POLICY_YEARS = years(2050)
AS_OBSERVED = -1.0  # in `cover`, a year without a reform


def cohorts(last: int) -> Axis:
    """All who live from 1950 to `last`, by the year in which they are 20 to 24."""
    return Axis("cohort", range(FIRST_YEAR - PERIOD * int(AGES[-1]), last + 1, PERIOD))


def _default(name: str, value: float) -> Any:
    """An inherited parameter with another default."""
    declared = declarations(HealthPricesParameters)[name]
    return parameter(value, declared.meaning, **vars(declared.domain))


def _share_by_year(meaning: str) -> Any:
    return parameter(None, meaning, axes=(POLICY_YEARS,), at_least=0, below=1)


class MedicareParameters(HealthPricesParameters):
    """Defaults are the estimates of the health-prices-medicare job, and the values it fixes."""

    gamma: Array = _default("gamma", 2.0)
    chi: Array = _default("chi", 776.28)
    beta: Array = _default("beta", 0.91814)
    alpha_c: Array = _default("alpha_c", 0.33)
    delta: Array = _default("delta", 0.27)
    g_Ac: Array = _default("g_Ac", 0.06)
    g_Ah: Array = _default("g_Ah", 0.030158)
    z: Array = _default("z", 1.0887)
    g_z: Array = _default("g_z", 0.029091)
    g_N0: Array = _default("g_N0", 0.071239)

    # `pension_tax` takes its place. It is no field, so that a value for it is refused, not ignored.
    tau: ClassVar[None] = None  # type: ignore[assignment, misc]

    pension_tax: Array = _share_by_year("payroll tax rate, paid out as pensions")
    medicare_share: Array = _share_by_year("Medicare's share of all personal health care")
    medicaid_share: Array = _share_by_year("Medicaid's share of all personal health care")
    cover_scale: Array = parameter(
        1.5796, "observed cover from age 65, over medicare_share + medicaid_share", at_least=0
    )
    cover: Array = parameter(
        AS_OBSERVED,
        "share of health spending from age 65 that insurance pays; -1 in a year is as observed",
        axes=(POLICY_YEARS,),
        at_least=AS_OBSERVED,
        below=1,
    )

    cohort_weight: Array = parameter(
        1.0, "weight of a cohort's members in welfare", axes=(cohorts(2050),), at_least=0
    )
    welfare_discount: Array = parameter(
        0.92, "weight in welfare of each cohort's members over the previous cohort's", above=0
    )

    def programs(self) -> tuple[Array, Array]:
        observed = self.cover_scale * (self.medicare_share + self.medicaid_share)
        return self.pension_tax, jnp.where(self.cover == AS_OBSERVED, observed, self.cover)

    def cover_check(self) -> Check:
        """A search or a scenario can reach values that `validate` never sees."""
        cover = self.programs()[1]
        return Check(
            "Cover is not a share below 1",
            jnp.where((cover < 0) | (cover >= 1), cover, 0.0),
            POLICY_YEARS,
            tolerance=0,
            remedy="Lower cover_scale, or keep `cover` from 0 to below 1.",
        )

    def validate(self) -> None:
        super().validate()
        for year, stated, cover in zip(
            POLICY_YEARS.labels, self.cover.tolist(), self.programs()[1].tolist(), strict=True
        ):
            if cover < 0:
                raise InputError(
                    f"Parameter cover[{year}] = {stated:g} is no share. Give one from 0 to below "
                    f"1, or {AS_OBSERVED:g} for the observed cover."
                )
            if cover >= 1:
                raise InputError(
                    f"Cover is {cover:.4g} in {year}, as cover_scale times medicare_share + "
                    "medicaid_share. It must be below 1, or care would be free: lower cover_scale."
                )
        if not np.any(self.cohort_weight):
            raise InputError("Every cohort_weight is 0. Give some cohort a positive weight.")
