"""How objects show in a notebook, and what their pictures hold."""

import io
from html.parser import HTMLParser

import numpy as np
import pytest

from beambits import Design, Flowgraph, InputError, System, load
from beambits.blocks import Awgn, LinkMeter, Probe, SymbolSource
from beambits.core.geometry import ArrayGeometry
from beambits.flowgraphs.pictures.beams import array_gain
from beambits.flowgraphs.pictures.symbols import reference_points
from beambits.plots import plot_beams, plot_constellation

NAME = "<i x='1'$a$&b"


def shown(thing, form="html"):
    """As a notebook asks for it."""
    return getattr(thing, f"_repr_{form}_")()


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(source)

    def handle_starttag(self, tag, _):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def link():
    sizes = {"tx_antennas": 12, "rx_antennas": 7, "tx_chains": 4, "rx_chains": 3, "streams": 2}
    graph = load("link", solver="omp", bits=3, modulation="16qam", **sizes)
    graph.run(4)
    return graph


def test_everything_has_a_short_text_and_a_page(link):
    result = link.result
    for thing, word in [
        (result, f"{result.rate:#.4g}"),
        (result.last, "Frame 3"),
        (result.last.design, "3 3 3 3"),
        (link["channel"], "clusters"),
        (link, "rx_array"),
    ]:
        assert word in repr(thing)
        assert len(repr(thing)) < 250
        assert word in Page(shown(thing)).text
    assert "assume Gaussian symbols" in shown(result)
    assert "svg" in Page(shown(link)).tags


def test_users_text_stays_text():
    graph = Flowgraph(frame_length=300)
    graph.connect(SymbolSource(name="s"), Awgn(name="n", snr_db=9), Probe(name=NAME))
    graph.connect(NAME, LinkMeter(name="m"))
    assert "cannot run yet" in shown(graph)
    graph.connect("s -> m.reference")
    result = graph.run(2)
    for thing in (graph, graph[NAME], result, result.last):
        page = Page(shown(thing))
        assert "i" not in page.tags
        assert NAME in page.text
    assert f">{NAME.replace('&', '&amp;').replace('<', '&lt;').replace('$', '&#36;')}</text>" in shown(graph).replace(
        "&apos;", "'"
    )


def test_the_runs_picture_has_the_sent_points_and_a_bar_for_constant_bits(link):
    figure = link.result.plot()
    titles = [axes.get_title().partition(":")[0] for axes in figure.axes]
    assert titles == ["Stream 0", "Stream 1", "Bits, the same in every frame", "Rate against the models"]
    assert len(figure.axes[0].lines[0].get_xdata()) == 16
    assert [bar.get_height() for bar in figure.axes[2].patches] == [3, 3]
    assert shown(figure, "png").startswith(b"\x89PNG")
    plot_constellation(link.result.last).savefig(io.BytesIO(), format="pdf")
    with pytest.raises(InputError, match=r"result\.last"):
        plot_constellation(link.result.frames[0])


@pytest.mark.parametrize("name", ["bpsk", "qpsk", "8psk", "16qam", "64qam", "256qam"])
def test_the_reference_points_are_those_that_the_source_sends(name):
    distances = abs(np.unique(SymbolSource(modulation=name)(8000))[:, None] - reference_points(name))
    assert distances.shape[0] == distances.shape[1]
    assert max(distances.min(axis=0).max(), distances.min(axis=1).max()) < 1e-6


def test_a_steered_line_has_the_textbook_pattern():
    """A gain of N at the steering angle, and a first side lobe 13.26 dB down."""
    weights = np.exp(1j * np.pi * np.arange(64) * np.sin(np.radians(20)))[:, None]
    design = Design(weights, [[1]], [4], np.ones((3, 1)), [[1]], [4])
    angles, gain = plot_beams(design).axes[0].lines[0].get_data()
    assert (angles[gain.argmax()], gain.max()) == pytest.approx((20, 10 * np.log10(64)))
    assert gain[abs(angles - 20) > 2].max() - gain.max() == pytest.approx(-13.26, abs=0.15)


def test_a_planar_beam_points_where_it_is_steered():
    rows, columns = np.divmod(np.arange(24), 6)
    weights = np.exp(1j * np.pi * (columns * np.sin(0.5) * np.cos(-0.3) + rows * np.sin(-0.3)))[:, None]
    assert array_gain(weights, ArrayGeometry(4, 6), 0.5, -0.3) == pytest.approx(24)
    system = System(tx_chains=1, rx_chains=1, streams=1, snr_db=0, tx_geometry=ArrayGeometry(4, 6))
    image = plot_beams(Design(weights, [[1]], [4], [[1]], [[1]], [4]), system).axes[0].images[0].get_array()
    assert np.subtract(np.unravel_index(image.argmax(), image.shape), 90).tolist() == [-17, 29]


def test_both_beams_point_along_a_traced_ray(tmp_path):
    (tmp_path / "ray.csv").write_text("gain_db,delay_ns,aod_az_deg,aoa_az_deg\n0,0,30,-20\n")
    channel = {"type": "path_list", "path": str(tmp_path / "ray.csv"), "rx_antennas": 8}
    graph = load("link", {"blocks.channel": channel}, tx_chains=1, rx_chains=1, streams=1, solver="altmin")
    lines = [axes.lines[0] for axes in plot_beams(graph.step().design, graph).axes]
    assert [line.get_xdata()[np.argmax(line.get_ydata())] for line in lines] == pytest.approx([30, -20], abs=0.3)
