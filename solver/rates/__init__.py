"""Models that predict a design's rate."""

from beambits.core.released import old_names

__getattr__ = old_names(__name__)
