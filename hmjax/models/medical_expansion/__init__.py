"""Life expectancy, growth and the rise of modern medicine since 1820."""

from hmjax.models.medical_expansion.model import MedicalExpansion
from hmjax.models.medical_expansion.parameters import MedicalParameters
from hmjax.models.medical_expansion.takeoffs import thresholds

__all__ = ["MedicalExpansion", "MedicalParameters", "thresholds"]
