"""Sweeps over flowgraphs, their tables and plots, and the paper's experiments."""

from beambits.studies.paper_figures import paper
from beambits.studies.sweeps import sweep
from beambits.studies.tables import read_results

__all__ = ["paper", "read_results", "sweep"]
