"""Lists of paths from ray tracers, and the channel that they make between two arrays."""
