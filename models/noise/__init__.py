"""The noise u of cumulative demand: one class for each family, and their mix over a case. Start with `base.py`."""

from goodstock.models.noise.base import Family, Noise

__all__ = ["Family", "Noise"]
