"""What people type for a parameter."""

import pytest
from pydantic import Field

import beambits
from beambits.core.errors import InputError
from beambits.core.parameters import BitsOrIdeal, Decibels, Hertz, SampleRate, Seconds, param
from beambits.core.validation import Real, Settings, validate


class Typed(Settings):
    snr: Decibels = 0
    carrier: Hertz | None = param(None, gt=0)
    rate: SampleRate = 1
    spread: Seconds = param(0, ge=0)
    gain_db: Real | list[Real] = 0
    bits: BitsOrIdeal | list[BitsOrIdeal] = 1
    first: int = Field(0, alias="from")
    code: str = Field("a", pattern="^[a-z]+$")


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        ("snr", "−10 dB", -10),
        ("snr", "2.5db", 2.5),
        ("carrier", "28 GHz", 28e9),
        ("carrier", "1e2 mhz", 100e6),
        ("carrier", "1e3", 1000),
        ("rate", "30.72 MS/s", 30.72e6),
        ("spread", "30 ns", 30e-9),
        ("spread", "1.1 µs", 1.1e-6),
        ("gain_db", "3 dB", 3),
        ("gain_db", ["3 dB", 4], [3, 4]),
        ("bits", "3,4", [3, 4]),
        ("bits", "3, ideal", [3, "ideal"]),
    ],
)
def test_text_that_can_mean_one_thing_is_taken(name, text, value):
    assert getattr(validate(Typed, {name: text}), name) == value


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("snr", "10 dBm", "snr should be in dB, not '10 dBm'"),
        ("snr", "300 dB", "less than or equal to 200"),
        ("carrier", "30 ns", "should be in Hz"),
        ("carrier", "100 mHz", "should be in Hz"),
        ("carrier", "-1 GHz", "greater than 0"),
        ("spread", "1 Ms", "should be in s"),
        ("gain_db", "3 Hz", "should be in dB"),
        ("gain_db", "3,4", "valid number"),
        ("bits", "3,40", "bits.1"),
        ("start", 1, "from, gain_db"),
        ("code", "A", "^code cannot be 'A': it does not have the expected form$"),
    ],
)
def test_anything_else_is_refused_in_words(name, text, message):
    with pytest.raises(InputError, match=message):
        validate(Typed, {name: text})


def test_commas_and_crosses_are_read_only_where_they_can_mean_one_thing():
    assert beambits.load("link", tx_antennas="2x4")["tx_array"].antennas == (2, 4)
    graph = beambits.load("downlink", antennas=6, users=3, path_loss_db="0,5.5,15", modulation="qpsk,16qam,bpsk")
    assert graph["source"].modulation == ["qpsk", "16qam", "bpsk"]
    assert [block.loss_db for block in graph.blocks.values() if block.type == "path_loss"] == [[0, 5.5, 15]]
    with pytest.raises(InputError, match="could mean two things; write 1024"):
        beambits.load("link", tx_antennas="1,024")
