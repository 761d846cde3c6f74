"""The built-in models. Each folder holds its model, its built-in `job.toml` and its data."""

from pathlib import Path
from typing import NamedTuple


class Entry(NamedTuple):
    class_name: str
    summary: str


REGISTRY = {
    "health-prices": Entry("HealthPrices", "Why health prices rose: two-sector OLG, 1950-2050"),
    "health-rbc": Entry("HealthRBC", "Business cycles with health capital, simulated moments"),
    "longevity-gap": Entry("LongevityGap", "Life expectancy by skill, with perfect foresight"),
    "medical-expansion": Entry("MedicalExpansion", "Two centuries of medicine and growth"),
    "fiscal-projection": Entry("FiscalProjection", "Health spending and federal debt, 2021-2095"),
}


def folder(name: str) -> Path:
    return Path(__file__).parent / name.replace("-", "_")
