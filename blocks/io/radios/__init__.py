"""Radios in place of the channel."""
