"""Posterior sampling for the journey model (Padilla, Ascarza and Netzer, web appendices A and B)."""

from journeyscore.journey.sampler.options import SamplerOptions
from journeyscore.journey.sampler.run import SamplerResult, sample_posterior

__all__ = ["SamplerOptions", "SamplerResult", "sample_posterior"]
