"""What happens before a frame's data: sounding, solving and calibration."""

from beambits.core.released import old_names

__getattr__ = old_names(__name__)
