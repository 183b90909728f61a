"""Blocks with memory: filters, delays and changes of the sample rate."""
