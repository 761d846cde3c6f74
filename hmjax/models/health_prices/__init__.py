"""Why health prices rose: the two-sector model of Feldman and Pretnar (2023)."""

from hmjax.models.health_prices.insurance import MedicareParameters
from hmjax.models.health_prices.medicare import HealthPricesMedicare
from hmjax.models.health_prices.model import HealthPrices
from hmjax.models.health_prices.parameters import HealthPricesParameters

__all__ = ["HealthPrices", "HealthPricesMedicare", "HealthPricesParameters", "MedicareParameters"]
