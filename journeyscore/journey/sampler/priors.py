"""Appendix A's priors, with hyperpriors on the base measure so that small contexts shrink to the population."""

from typing import NamedTuple

import numpy as np

from journeyscore.arrays import Floats
from journeyscore.journey.choices import FILTER_CONTROLS


class Priors(NamedTuple):
    sigma_degrees: float  # Σ ~ inverse Wishart(ν, Ψ)
    sigma_scale: Floats  # [D]; the diagonal of Ψ
    base_mean_variance: Floats  # [D]; μ0 ~ N(0, this)
    base_variance_shape: float  # each entry of V0 ~ inverse Gamma(shape, scale)
    base_variance_scale: Floats  # [D]
    filter_variance: Floats  # [FILTER_CONTROLS + P]; α ~ N(0, this)
    eta_variance: float = 1.0
    strength_gamma: tuple[float, float] = (2.0, 2.0)  # a ~ Gamma(shape, rate)
    discount_beta: tuple[float, float] = (1.0, 9.0)  # d ~ Beta


def default_priors(*, stages: int, attributes: int) -> Priors:
    """Weakly informative for standardised attributes and dummies, on the scale of unit noise."""
    size = 2 * stages + 1 + attributes
    # Intercepts vary more than attribute weights, and so does the weight of price, which is not standardised.
    wide = np.arange(size) <= 2 * stages + 1
    spare_degrees = 3.0
    taste_sd = min(1.0, 2.5 / attributes**0.5)  # more attributes should not make filters more predictable
    return Priors(
        sigma_degrees=size + 1 + spare_degrees,
        sigma_scale=spare_degrees * np.where(wide, 0.35, 0.2) ** 2,
        base_mean_variance=np.where(wide, 3.0, 0.7) ** 2,
        base_variance_shape=2.0,
        base_variance_scale=np.where(wide, 0.4, 0.15) ** 2,
        filter_variance=np.concatenate([np.full(FILTER_CONTROLS, 2.0), np.full(attributes, taste_sd)]) ** 2,
    )
