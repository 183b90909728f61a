"""Banks of DACs and ADCs."""

from beambits.core.released import old_names

__getattr__ = old_names(__name__)
