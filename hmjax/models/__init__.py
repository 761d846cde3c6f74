"""The built-in models. Each folder holds its model, its built-in `job.toml` and its data."""

from pathlib import Path
from typing import NamedTuple


class Entry(NamedTuple):
    class_name: str
    summary: str
    variant_of: str | None = None  # another entry, whose folder holds this one's NAME.toml


REGISTRY = {
    "health-prices": Entry("HealthPrices", "Why health prices rose: two-sector OLG, 1950-2050"),
    "health-prices-medicare": Entry(
        "HealthPricesMedicare", "The same, with pensions and public cover from 65", "health-prices"
    ),
    "health-rbc": Entry("HealthRBC", "Business cycles with health capital, simulated moments"),
    "longevity-gap": Entry("LongevityGap", "Life expectancy by skill, with perfect foresight"),
    "medical-expansion": Entry("MedicalExpansion", "Two centuries of medicine and growth"),
    "fiscal-projection": Entry("FiscalProjection", "Health spending and federal debt, 2021-2095"),
    "retiree-saving": Entry("RetireeSaving", "Why the old save: medical bills and a floor"),
}


def folder(name: str) -> Path:
    return Path(__file__).parent / (REGISTRY[name].variant_of or name).replace("-", "_")


def job_file(name: str) -> Path:
    return folder(name) / (f"{name}.toml" if REGISTRY[name].variant_of else "job.toml")
