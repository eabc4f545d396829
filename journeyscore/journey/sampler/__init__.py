"""Posterior sampling for the journey model (Padilla, Ascarza and Netzer, web appendices A and B)."""

from journeyscore.journey.sampler.checkpoint import Checkpoint
from journeyscore.journey.sampler.options import SamplerOptions
from journeyscore.journey.sampler.run import SamplerResult, sample_posterior
from journeyscore.journey.sampler.shards import ShardPool

__all__ = ["Checkpoint", "SamplerOptions", "SamplerResult", "ShardPool", "sample_posterior"]
