"""Production and research in one sector. Equation numbers are the paper's."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from hmjax.models.medical_expansion.parameters import MedicalParameters


class Activity(NamedTuple):
    labor: Array
    innovating: Array  # mu
    quality: Array
    wage: Array
    output: Array
    research: Array  # in final goods


class Sector(NamedTuple):
    R: Array
    alpha: Array
    step: Array  # lambda
    gamma: Array
    phi: Array

    def productivity(self, price: Array | float) -> Array:
        """y / (q l), from eqs. 15 and 17."""
        return (price * self.alpha**2 / self.R) ** (self.alpha / (1 - self.alpha))

    def price_paying(self, wage: Array, quality: Array) -> Array:
        """The price at which the sector pays this wage."""
        return (wage / ((1 - self.alpha) * quality * self.productivity(1.0))) ** (1 - self.alpha)

    def innovating(self, price: Array | float, labor: Array) -> Array:
        """The share of varieties that improve: eq. 29, but at most all of them."""
        profit = self.alpha * (1 - self.alpha) * price * self.productivity(price)  # eq. 14
        effort = (self.phi * self.gamma * profit) ** (1 / (1 - self.gamma))  # eq. 25
        return jnp.minimum(self.phi * effort**self.gamma / labor, 1.0)

    def growth(self, innovating: Array) -> Array:
        """Quality over last period's, eq. 32."""
        return 1 + (self.step - 1) * innovating

    def operate(self, price: Array | float, labor: Array, last_quality: Array) -> Activity:
        mu = self.innovating(price, labor)
        quality = self.growth(mu) * last_quality
        per_worker = quality * self.productivity(price)
        effort = (mu * labor / self.phi) ** (1 / self.gamma)  # eq. 28, at the cap or below it
        return Activity(
            labor=labor,
            innovating=mu,
            quality=quality,
            wage=(1 - self.alpha) * price * per_worker,  # eq. 18a
            output=per_worker * labor,
            research=effort * self.step * last_quality,
        )


def final_sector(par: MedicalParameters) -> Sector:
    return Sector(par.R, par.alpha_f, par.lambda_f, par.gamma_f, par.phi_f)


def health_sector(par: MedicalParameters) -> Sector:
    return Sector(par.R, par.alpha_h, par.lambda_h, par.gamma_h, par.phi_h)


def employment(par: MedicalParameters, earnings_share: Array) -> Array:
    """A sector's labour when it pays this share of all wages, from eqs. 39 and 40."""
    return earnings_share ** (1 - 1 / (1 + par.epsilon))  # epsilon may be infinite
