"""SoapySDR's own library and Python bindings, over the simulated driver in loopback.cpp."""

import importlib
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from beambits import DeviceError, load
from beambits.blocks.io import SoapyDevice

LINK = Path(__file__).parents[3] / "examples" / "gnuradio_link" / "link.yaml"
TUNING = {"sample_rate": 1e6, "frequency": 28e9, "rx_antennas": 2, "timeout": 0.2, "max_delay": 2000}


@pytest.fixture(scope="module", autouse=True)
def driver(tmp_path_factory):
    sys.path.append("/usr/lib/python3/dist-packages")
    try:
        soapy = importlib.import_module("SoapySDR")
    except ImportError:
        pytest.skip("SoapySDR's Python bindings are not installed for this Python")
    finally:
        sys.path.pop()
    if not shutil.which("g++") or not Path("/usr/include/SoapySDR").is_dir():
        pytest.skip("building the simulated driver needs g++ and SoapySDR's headers")
    module = tmp_path_factory.mktemp("soapy") / "simulated.so"
    source = Path(__file__).with_name("loopback.cpp")
    subprocess.run(["g++", "-shared", "-fPIC", source, "-lSoapySDR", "-o", module], check=True)
    assert not soapy.loadModule(str(module))  # With one module loaded by hand, no others are probed.


def link(arguments=""):
    radio = {"type": "soapy_device", "args": f"driver=simulated{arguments}", **TUNING}
    return load(
        LINK,
        {"blocks.radio": radio, "tx_array.antennas": 2, "precoder.chains": 2},
        solver="altmin",
        modulation="qpsk",
    )


@pytest.mark.parametrize("cuts", [[], [1, 700]])
def test_short_reads_writes_and_time_outs_lose_nothing(gaussian, cuts):
    x = gaussian(2, 3000)
    with SoapyDevice(args="driver=simulated", amplitude=0.5, **TUNING) as radio:
        y = np.hstack([radio(part) for part in np.split(x, cuts, axis=1)])
    np.testing.assert_allclose(y, 0.5 * np.array([[1, 0.3], [-0.2, 1j]]) @ x, atol=1e-3)


def test_an_overflow_costs_one_frame():
    result = link(",overflow_at=8000").run(4)
    assert [bool(frame.lost) for frame in result.frames] == [False, True, False, False]
    assert "OVERFLOW" in result.frames[1].lost
    assert result.ber == 0


@pytest.mark.parametrize(("fault", "message"), [("deaf", "no samples from"), ("stuck", "takes no samples")])
def test_a_dead_radio_times_out_by_name(fault, message):
    with pytest.raises(DeviceError, match=f"timed out.*{message}") as caught:
        link(f",{fault}=1").run(1)
    assert "driver=simulated" in str(caught.value)


def test_too_few_channels_are_named():
    with pytest.raises(DeviceError, match="2 transmit channels, and 3"):
        SoapyDevice(args="driver=simulated", **TUNING)(np.ones((3, 10)))
