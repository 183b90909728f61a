"""Every picture that beambits makes, as a function that returns a Matplotlib figure.

A figure shows in a notebook, and `figure.savefig("name.pdf")` saves it. None of them goes through pyplot.
The picture of a run is `Result.plot()`, and a block diagram is `Flowgraph.plot()`.
"""

from matplotlib.figure import Figure

from beambits.core.errors import InputError
from beambits.flowgraphs import Flowgraph
from beambits.flowgraphs.pictures.beams import draw_beams
from beambits.flowgraphs.pictures.symbols import plot_constellation
from beambits.solver import Design, System
from beambits.studies.paper_figures import plot_paper
from beambits.studies.plots import plot_sweep

__all__ = ["plot_beams", "plot_constellation", "plot_paper", "plot_sweep"]


def plot_beams(design: Design, link: Flowgraph | System | None = None) -> Figure:
    """The gain of each stream's transmit and receive beam against the direction, over one isotropic element.

    `link` is the graph or the system that the design was made for, and gives the shape of the arrays. Without
    it they are drawn as lines of elements half a wavelength apart. A wideband beam is averaged over the carriers.
    """
    if not isinstance(design, Design):
        raise InputError(f"plot_beams takes a Design, such as result.last.design, not {type(design).__name__}")
    if isinstance(link, Flowgraph):
        training = link.definition.checked().training
        return draw_beams(design, training.system if training else None)
    return draw_beams(design, link)
