import tracemalloc
from itertools import pairwise

import numpy as np
import pytest

from beambits import BeambitsWarning, Block, Flowgraph, InputError, blocks, load
from beambits.flowgraphs.running import timing


def run_chain(steps, fold=True, length=1000, source=None):
    graph, sink = Flowgraph(frame_length=length, fold=fold), blocks.VectorSink()
    graph.connect(source or blocks.SymbolSource(name="source", streams=2), *steps(), sink)
    graph.run(1)
    return sink.data, [len(group) for group in graph.definition.checked().schedule.groups]


@pytest.mark.parametrize("seed", range(8))
def test_folding_any_graph_changes_no_sample(seed):
    """Random trees of matrices, with fan-out, adders, probes and functions in between."""
    outputs = []
    for fold in (True, False):
        rng, graph = np.random.default_rng(seed), Flowgraph(frame_length=300, fold=fold)
        widths = {graph.add("source", blocks.SymbolSource(streams=3)).name: 3}
        for n in range(14):
            feed = rng.choice(list(widths)[-2:])
            width, kind = widths[feed], rng.integers(8)
            block = [blocks.Probe(), blocks.Function(function=np.conj), blocks.Adder()][kind] if kind < 3 else None
            if block is None:
                shape, width = (rows := int(rng.integers(1, 40)), width), rows
                block = blocks.MatrixChannel(
                    matrix=(rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2 * shape[1])
                )
            graph.connect(feed, graph.add(f"b{n}", block))
            if kind == 2:
                graph.connect(feed, f"b{n}.other")
            widths[f"b{n}"] = width
        read = {chain[0] for chain in graph.definition.chains}
        sinks = {name: blocks.VectorSink() for name in widths if name not in read}
        for name, sink in sinks.items():
            graph.connect(name, sink)
        graph.run(1)
        outputs.append(np.vstack([sink.data for sink in sinks.values()]))
    np.testing.assert_allclose(*outputs, atol=1e-4)


@pytest.mark.parametrize("fold", [True, False])
def test_noise_is_carried_through_with_its_covariance(gaussian, fold):
    a, b, c = gaussian(40, 2), gaussian(6, 40), gaussian(3, 6)

    def steps():
        matrices = [blocks.MatrixChannel(matrix=m) for m in (a, b, c)]
        noises = [blocks.Awgn(name=f"n{snr}", snr_db=snr) for snr in (0, -10, -20)]
        return [step for pair in zip(matrices, noises, strict=True) for step in pair]

    y, groups = run_chain(steps, fold, 200_000, blocks.VectorSource(data=np.zeros((2, 1)), repeat=True))
    expected = c @ (b @ b.conj().T + 10 * np.eye(6)) @ c.conj().T + 100 * np.eye(3)
    np.testing.assert_allclose(y @ y.conj().T / 200_000, expected, atol=0.012 * abs(expected).max())
    assert groups == ([1, 6, 1] if fold else [1] * 8)


def test_a_probe_or_a_narrow_waist_stops_the_fold_there_only():
    def identities(*sizes):
        return [blocks.MatrixChannel(matrix=np.eye(rows, columns)) for columns, rows in pairwise(sizes)]

    assert run_chain(lambda: [*identities(2, 3, 4), blocks.Probe(), *identities(4, 5, 6, 2)])[1] == [
        1,
        2,
        1,
        3,
        1,
    ]
    assert run_chain(lambda: [*identities(2, 50), blocks.Probe(), *identities(50, 9, 2, 9, 50)])[1] == [
        1,
        1,
        1,
        2,
        2,
        1,
    ]


def test_the_link_measures_the_same_folded_or_not():
    for rx_antennas, tolerance in (
        (5, 1e-4),
        (12, 0.01),
    ):  # With more antennas than chains, the noise is redrawn.
        folded, plain = (
            load("link", fold=fold, solver="admm", rx_antennas=rx_antennas).run(10) for fold in (True, False)
        )
        assert (folded.rate, folded.radiated_power) == pytest.approx((plain.rate, plain.radiated_power), rel=tolerance)


def test_the_chunk_size_changes_nothing(monkeypatch):
    expected = load("link", modulation="64qam", frame_length=5000).run(3).summary()
    monkeypatch.setattr(timing, "CHUNK", 333)
    found = load("link", modulation="64qam", frame_length=5000).run(3).summary()
    assert found["bit_errors"] == expected["bit_errors"]
    assert found["rate"] == pytest.approx(expected["rate"], rel=1e-6)


def test_memory_does_not_grow_with_the_frame():
    def peak(length):
        tracemalloc.start()
        load("link", solver="admm", modulation="16qam", frame_length=length).run(1)
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    peak(100)
    assert peak(5_000_000) < 1.1 * peak(50_000)


def test_two_noise_blocks_under_one_seed_are_independent():
    graph = Flowgraph(frame_length=100_000)
    source, sinks = blocks.VectorSource(data=[0], repeat=True), [blocks.VectorSink(), blocks.VectorSink()]
    for name, sink in zip("ab", sinks, strict=True):
        graph.connect(source, blocks.Awgn(name=name, snr_db=0), sink)
    graph.run(1)
    assert abs(np.vdot(sinks[0].data, sinks[1].data)) / 100_000 < 0.012


def test_new_bits_apply_exactly_at_the_frame_boundary(monkeypatch, gaussian):
    monkeypatch.setattr(timing, "CHUNK", 256)
    x, graph = gaussian(3000), Flowgraph(frame_length=1000)
    adc, sink = blocks.Adc(bits=1, full_scale=2), blocks.VectorSink()

    def meddle(chunk):  # In mid-frame, and again with every chunk.
        adc.bits = adc.frame.number + 2
        return chunk

    graph.connect(blocks.VectorSource(data=x), graph.add("meddle", meddle), adc, sink)
    graph.run()
    expected = [blocks.Adc(bits=bits, full_scale=2)(part) for bits, part in enumerate(np.split(x, 3), 1)]
    np.testing.assert_array_equal(sink.data[0], np.concatenate(expected))


@pytest.mark.parametrize("length", [100, 4096, 5000, 20_000])
def test_training_on_a_live_source_loses_and_repeats_nothing(length):
    class Counter(Block):
        inputs = ()
        sent = 0

        def generate(self, count):
            first, self.sent = self.sent, min(self.sent + count, 45_000)
            return np.arange(first, self.sent)

    graph, source, sink = Flowgraph(frame_length=length), Counter(), blocks.VectorSink()
    graph.connect(source, blocks.Adc(bits=4), blocks.NullSink())
    graph.connect(source, sink)
    graph.run(1000)
    np.testing.assert_array_equal(sink.data[0], np.arange(45_000))


@pytest.mark.parametrize("settings", [{}, {"csi": "pilots", "modulation": "auto"}, {"channel.correlation": 0.9}])
def test_any_worker_count_gives_identical_frames(settings):
    graph = load("link", settings, frame_length=500)
    alone, shared = (graph.run(23, workers=workers).table() for workers in (1, 3))
    assert alone.equals(shared)
    assert graph.run(2, start=21).table()["rate"].tolist() == alone["rate"][21:].tolist()


def test_a_block_with_memory_keeps_the_run_on_one_worker():
    graph, sink = Flowgraph(frame_length=10), blocks.VectorSink(name="sink")
    graph.connect(blocks.SymbolSource(), sink)
    with pytest.warns(BeambitsWarning, match="one worker, since block 'sink'"):
        graph.run(5, workers=2)
    assert sink.data.shape == (1, 50)


def test_measurements_of_changing_length_fill_the_table_whole():
    class Talker(Block):
        def process(self, x):
            return x

        def measure(self):
            count = self.frame.number + 1
            return {"words": ["long " * 20] * count, "numbers": [7] * count}

    graph = Flowgraph(frame_length=10)
    graph.connect(blocks.SymbolSource(), Talker(name="talker"), blocks.NullSink())
    columns = graph.run(2).columns()
    assert columns["talker.words_1"].tolist() == ["", "long " * 20]
    np.testing.assert_array_equal(columns["talker.numbers_1"], [np.nan, 7])


@pytest.mark.parametrize(("function", "message"), [(lambda x: x[:1], "returned shape"), (lambda x: x * np.nan, "NaN")])
def test_a_users_block_that_misbehaves_is_named(function, message):
    with pytest.raises(InputError, match=f"mine.*{message}"):
        run_chain(lambda: [blocks.Function(name="mine", function=function)])
