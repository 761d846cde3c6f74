"""Health spending and the federal budget, after Mantus, Pang and Warshawsky (2023)."""

from hmjax.models.fiscal_projection.model import FiscalProjection
from hmjax.models.fiscal_projection.parameters import FiscalParameters

__all__ = ["FiscalParameters", "FiscalProjection"]
