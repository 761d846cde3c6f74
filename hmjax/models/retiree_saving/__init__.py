"""Saving in old age, with medical bills and a floor, after De Nardi, French and Jones (2010)."""

from hmjax.models.retiree_saving.model import RetireeSaving
from hmjax.models.retiree_saving.parameters import RetireeParameters

__all__ = ["RetireeParameters", "RetireeSaving"]
