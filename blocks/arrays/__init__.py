"""Antenna arrays and their phase shifters."""
