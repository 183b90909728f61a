import numpy as np
import pytest

from beambits import load
from beambits.studies.study import Study

# Milliwatts of the 32-antenna receiver without its chains: LNAs, phase shifters, and splitters and combiners.
RECEIVERS = {
    "analog": (1, 32 * 25 + 32 * 23 + 19.5),
    "sub-connected": (4, 32 * 25 + 32 * 23 + 4 * 19.5),
    "fully connected": (4, 32 * 25 + 128 * 23 + 36 * 19.5),
    "digital": (32, 32 * 25),
}
# Of the 16-antenna transmitter: 1 W at 40 %, amplifiers, shifters, splitters, and the chains.
TRANSMITTER = 2500 + 16 * 60 + 64 * 23 + 20 * 19.5 + 4 * (43 + 2 * 130)


def first_frame(solver, bits):
    point = next(point for point in Study("architectures").points if point.labels == {"bits": bits, "solver": solver})
    return load(
        "link", {name: value for name, value in point.settings.items() if "ee" not in solver or name != "bits"}
    ).step()


@pytest.mark.parametrize("name", RECEIVERS)
@pytest.mark.parametrize("bits", [1, 8])
def test_the_powers_agree_with_a_calculation_by_hand(name, bits):
    frame, (chains, fixed) = first_frame(name, bits), RECEIVERS[name]
    milliwatts = TRANSMITTER, fixed + chains * (43 + 2 * 0.494 * 2**bits)
    assert (1000 * frame.tx_power, 1000 * frame.rx_power) == pytest.approx(milliwatts)
    assert frame.bits_per_joule == pytest.approx(1e12 * frame.rate / sum(milliwatts))


@pytest.mark.parametrize("name", [*RECEIVERS, *(f"{name} ee" for name in RECEIVERS)])
def test_the_judge_confirms_the_rates(judge, name):
    frame = first_frame(name, 2)
    arrays = (getattr(frame.design, field) for field in judge.FIELDS[1:])
    assert frame.rate == pytest.approx(judge.rate(frame.h, *arrays, -5, 10_000, np.random.default_rng(0)), rel=0.03)
