"""Solvers that give all converters of an end one resolution."""

from beambits.core.released import old_names

__getattr__ = old_names(__name__)
