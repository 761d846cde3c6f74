"""The longevity gap between skill groups, after Frankovic and Kuhn (2019)."""

from hmjax.models.longevity_gap.model import LongevityGap
from hmjax.models.longevity_gap.parameters import LongevityGapParameters

__all__ = ["LongevityGap", "LongevityGapParameters"]
