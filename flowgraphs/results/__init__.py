"""What frames measured, and what a run of them adds up to."""

from beambits.core.released import old_names

__getattr__ = old_names(__name__)
