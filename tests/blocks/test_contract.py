"""Users' blocks, written with documented names only, in every place that a built-in block can take."""

import numba
import numpy as np
import pytest

from beambits import Block, InputError, load
from beambits.blocks import Adc, Channel, Dac, Linear, RayleighChannel, Transfer, param, roles
from beambits.blocks.contract.block import TYPES

UNEQUAL = {"tx_antennas": 12, "rx_antennas": 7, "tx_chains": 4, "rx_chains": 3, "streams": 2}
H = np.random.default_rng(0).standard_normal((7, 24)).view(complex) / np.sqrt(2)
FIXED = {"blocks.channel": {"type": "matrix_channel", "matrix": H}, "solver": "omp", "bits": 10, **UNEQUAL}
del FIXED["rx_antennas"]


class OwnSource(roles.SourceRole, type="own_source"):
    def modulations(self):
        return ["qpsk"] * 2

    def generate(self, count):
        return np.exp(0.5j * np.pi * (self.rng.integers(4, size=(count, 2)).T + 0.5))


class OwnPrecoder(roles.PrecoderRole, type="own_precoder"):
    def shape(self, _):
        return (4,)

    def set_precoder(self, f_bb):
        self.f_bb = f_bb

    def process(self, x):
        return self.f_bb @ x


class Switch:
    def set_bits(self, bits):
        self.on = np.array(bits)[:, None] > 0

    def process(self, x):
        return x * self.on


class OwnDac(Switch, roles.DacRole, type="own_dac"): ...


class OwnAdc(Switch, roles.AdcRole, type="own_adc"): ...


class OwnTxArray(roles.TxArrayRole, type="own_tx_array"):
    def describe_array(self):
        return roles.ArraySpec(12)

    def shape(self, _):
        return (12,)

    def set_beams(self, weights):
        self.weights = weights

    def learn_from(self, burst):
        self.gain = np.sqrt(burst.length) / np.linalg.norm(self.weights @ burst.samples)

    def process(self, x):
        return self.gain * self.weights @ x


class OwnChannel(roles.ChannelRole, type="own_channel"):
    def shape(self, _):
        return (7,)

    def response(self):
        return H

    def process(self, x):
        return H @ x


class OwnNoise(roles.NoiseRole, type="own_noise"):
    def link_snr_db(self):
        return -10

    def process(self, x):
        return x + self.rng.standard_normal((x.shape[1], 2 * len(x))).view(complex).T * np.sqrt(5)


class OwnRxArray(Linear, roles.RxArrayRole, type="own_rx_array"):
    def describe_array(self):
        return roles.ArraySpec(3)

    def shape(self, _):
        return (3,)

    def set_beams(self, weights):
        self.transfer = Transfer(weights.conj().T)


class OwnCombiner(roles.CombinerRole, type="own_combiner"):
    def shape(self, _):
        return (2,)

    def set_combiner(self, w_bb):
        self.front = w_bb.conj().T

    def learn_from(self, burst):
        self.rows = burst.symbols @ np.linalg.pinv(self.front @ burst.samples) @ self.front

    def process(self, x):
        return self.rows @ x


ROLES = ("source", "precoder", "dac", "tx_array", "channel", "noise", "rx_array", "adc", "combiner")


@pytest.mark.filterwarnings("ignore::beambits.BeambitsWarning")
@pytest.mark.parametrize("replaced", [*([role] for role in ROLES), ROLES], ids="+".join)
def test_any_role_can_be_replaced(replaced):
    settings = FIXED | {"modulation": "qpsk", "snr_db": -10}
    built_in = load("link", settings).run(8)
    own = load("link", settings | {f"blocks.{role}": {"type": f"own_{role}"} for role in replaced}).run(8)
    assert own.ber == pytest.approx(built_in.ber, rel=0.06)
    assert own.power == pytest.approx(built_in.power, rel=1e-3)
    assert own.radiated_power == pytest.approx(1, rel=0.02)


class Mirror(Channel, type="mirror"):
    def realization(self, seed, frame):
        return H * np.exp(2j * np.pi * self.frame_rng(seed, frame).random())


class Gain(Linear, type="test_gain"):
    factor: float = param(1.0)

    def apply_parameters(self):
        self.transfer = Transfer(self.factor)


def test_a_users_channel_and_linear_block_fold_and_give_the_unfolded_numbers():
    settings = FIXED | {"blocks.channel": {"type": "mirror"}, "rx_chains": 7}
    settings["blocks.loss"] = {"type": "test_gain", "factor": 0.5, "after": "channel"}
    graph = load("link", settings)
    assert ["tx_array", "channel", "loss", "noise", "rx_array"] in graph.definition.checked().schedule.groups
    assert graph.run(3).rate == pytest.approx(load("link", settings, fold=False).run(3).rate, rel=1e-4)


def test_a_matrix_that_does_not_fit_its_ports_is_refused():
    class Wrong(Linear):
        def apply_parameters(self):
            self.transfer = Transfer(np.ones((3, 2)))

    with pytest.raises(InputError, match=r"shape \(3, 2\) where its ports call for \(2, 2\)"):
        Wrong()(np.ones((2, 5)))


@numba.njit
def conjugate(x, out, count):
    for channel in range(x.shape[1]):
        for t in range(count):
            out[0, channel, t], out[1, channel, t] = x[0, channel, t], -x[1, channel, t]


def test_a_fast_path_needs_only_numba(gaussian):
    class Conjugate(Block):
        def process_planes(self, inputs, outputs, _, count):
            conjugate(inputs[0], outputs[0], count)

    x = gaussian(3, 77).astype(np.complex64)
    np.testing.assert_array_equal(Conjugate()(x), x.conj())


def test_a_subclass_of_a_compiled_block_can_wrap_it(gaussian):
    class Inverting(Adc):
        def process(self, x):
            return -super().process(x)

    x = gaussian(2, 300)
    np.testing.assert_array_equal(Inverting(bits=3)(x), -Adc(bits=3)(x))


def test_a_block_that_trains_learns_once_when_used_alone():
    class Level(Block):
        def learn_from(self, burst):
            self.gain = 1 / burst.samples.std()

        def process(self, x):
            return self.gain * x

    block = Level()
    assert [block([2, -2])[0], block([8, -8])[0], block.reset()([8, -8])[0]] == [1, 4, 1]


def test_blocks_written_for_the_first_release_keep_their_names(monkeypatch):
    monkeypatch.setitem(TYPES, "delay", TYPES["delay"])

    class Old(Block, type="delay"):
        delay: int = 1
        rate: float = 2.0
        group: int = 3
        measurements: int = 4
        after: str = "x"

        def process(self, x):
            return x

    graph = load("awgn", {"blocks.noise": {"type": "delay", "after": "y"}})
    assert (graph["noise"].after, graph.run(2).bit_errors) == ("y", 0)


def test_an_ideal_converter_passes_its_input_and_is_charged_as_12_bits(gaussian):
    x = gaussian(3, 500).astype(np.complex64)
    y = Dac(bits=["ideal", 2, "Ideal"])(x)
    np.testing.assert_array_equal(y[::2], x[::2])
    assert len(np.unique(y[1].real)) == 4
    ideal, twelve = (load("link", FIXED | {"bits": bits}).run(2) for bits in ("ideal", 12))
    assert (ideal.power, ideal.rate) == pytest.approx((twelve.power, twelve.rate), rel=1e-4)


def test_rayleigh_fading_has_its_kronecker_covariance_and_its_line_of_sight():
    tx = np.array([[1, 0.6j], [-0.6j, 1]])
    channel = RayleighChannel(
        name="h", rx_antennas=3, tx_antennas=2, rician_factor=2, rx_correlation=0.7, tx_correlation=tx
    )
    draws = np.array([channel.realization(0, frame).ravel() for frame in range(6000)])
    np.testing.assert_allclose(draws.mean(axis=0), np.sqrt(2 / 3), atol=0.025)
    rx = 0.7 ** abs(np.subtract.outer(range(3), range(3)))
    np.testing.assert_allclose(3 * np.cov(draws.T), np.kron(rx, tx), atol=0.05)
    with pytest.raises(InputError, match="Hermitian"):
        RayleighChannel(rx_antennas=2, rx_correlation=[[1, 2], [2, 1]])(np.ones(4))


def test_qpsk_in_rayleigh_fading_has_the_closed_form_ber():
    sizes = dict.fromkeys(UNEQUAL, 1) | {"blocks.channel": {"type": "rayleigh_channel", "rx_antennas": 1}}
    with pytest.warns(match="no effect"):
        graph = load("link", sizes, solver="digital", modulation="qpsk", snr_db=3, frame_length=512)
    _, low, high = graph.run(1500).estimates()["ber"]
    assert low < (1 - np.sqrt(10**0.3 / (2 + 10**0.3))) / 2 < high
