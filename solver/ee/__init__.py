"""The joint design for energy efficiency."""

from beambits.core.released import old_names

__getattr__ = old_names(__name__)
