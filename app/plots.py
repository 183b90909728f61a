"""Every picture that beambits makes, as a function that returns a Matplotlib figure.

A figure shows in a notebook, and `figure.savefig("name.pdf")` saves it. None of them goes through pyplot.
"""

from beambits.studies.paper_figures import plot_paper
from beambits.studies.plots import plot_sweep

__all__ = ["plot_paper", "plot_sweep"]
