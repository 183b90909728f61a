"""Blocks that make samples."""
