"""Business cycles with health capital (Ekberg and Grehn, 2022)."""

from hmjax.models.health_rbc.model import HealthRBC
from hmjax.models.health_rbc.parameters import HealthRBCParameters

__all__ = ["HealthRBC", "HealthRBCParameters"]
