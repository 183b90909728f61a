"""Blocks that measure or keep samples."""
