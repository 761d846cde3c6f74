"""The parameters of the model with public insurance."""

from typing import Any, ClassVar, Self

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
    UNSTATED,
    HealthPricesParameters,
    expected,
    require_stated,
    stated,
    years,
)

POLICY_YEARS = years(2050)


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
        UNSTATED,
        "share of health spending from age 65 that insurance pays; -1 in a year is as observed",
        axes=(POLICY_YEARS,),
        at_least=UNSTATED,
        below=1,
    )

    expected_cover: Array = expected("cover", "as observed", below=1)
    expected_pension_tax: Array = expected("pension tax", "`pension_tax`", below=1)

    cohort_weight: Array = parameter(
        1.0, "weight of a cohort's members in welfare", axes=(cohorts(2050),), at_least=0
    )
    welfare_discount: Array = parameter(
        0.92, "weight in welfare of each cohort's members over the previous cohort's", above=0
    )

    news = ("markup", "pension_tax", "cover", "cover_scale", "medicare_share", "medicaid_share")

    @property
    def observed_cover(self) -> Array:
        return self.cover_scale * (self.medicare_share + self.medicaid_share)

    def programs(self) -> tuple[Array, Array]:
        return self.pension_tax, stated(self.cover, self.observed_cover)

    def in_effect(self) -> Self:
        return self.replace(cover=self.programs()[1])

    def as_expected(self) -> Self:
        tax, cover = self.programs()
        return (
            super()
            .as_expected()
            .replace(
                pension_tax=self.until_news(tax, self.expected_pension_tax),
                cover=self.until_news(cover, stated(self.expected_cover, self.observed_cover)),
            )
        )

    def expecting(self, other: Self) -> Self:
        tax, cover = other.programs()
        return super().expecting(other).replace(expected_pension_tax=tax, expected_cover=cover)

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
        for name in ("expected_cover", "expected_pension_tax"):
            require_stated(name, getattr(self, name), 0)
        for year, given, cover in zip(
            POLICY_YEARS.labels, self.cover.tolist(), self.programs()[1].tolist(), strict=True
        ):
            if cover < 0:
                raise InputError(
                    f"Parameter cover[{year}] = {given:g} is no share. Give one from 0 to below "
                    f"1, or {UNSTATED:g} for the observed cover."
                )
            if cover >= 1:
                raise InputError(
                    f"Cover is {cover:.4g} in {year}, as cover_scale times medicare_share + "
                    "medicaid_share. It must be below 1, or care would be free: lower cover_scale."
                )
        if not np.any(self.cohort_weight):
            raise InputError("Every cohort_weight is 0. Give some cohort a positive weight.")
