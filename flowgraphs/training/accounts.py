"""What a design draws, what the models predict for it, and what training takes from its rate."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from beambits.core.arrays import Matrix
from beambits.solver import BasePowerModel, Design
from beambits.solver.rates.models import predict


class Emission(NamedTuple):
    """What the transmitter was measured to do, where that is not the 1 W that a design assumes."""

    radiated: float | None = None
    """Watts at the channel's input."""
    amplifiers: float | None = None
    """Watts that amplifier blocks drew."""


class Overhead(NamedTuple):
    """Symbol periods of a frame that carry no data."""

    sweep: float = 0
    sweep_watts: float = 0.0
    added: float = 0
    """Preambles and markers, sent at the design's power in addition to the frame's samples."""
    taken: float = 0
    """Pilots in the place of data."""


def design_metrics(
    h: Matrix,
    design: Design,
    noise: float,
    power: BasePowerModel,
    emission: Emission | None = None,
    sampling: float = 1.0,
) -> dict[str, Any]:
    """What a design draws, and what the models predict for it."""
    paper, aqnm, bussgang = predict(h, design, noise, sampling)
    drawn = hardware_metrics(design, power, emission or Emission())
    return {
        **drawn,
        "paper_rate": paper,
        "aqnm_rate": aqnm,
        "bussgang_rate": bussgang,
        "paper_energy_efficiency": paper / drawn["power"],
    }


def hardware_metrics(
    design: Design, power: BasePowerModel, emission: Emission, users: str | None = None
) -> dict[str, float]:
    """What a design switches on, and the watts that it draws."""
    if emission == Emission() and not users:  # A model written for release 0.1.0 takes the design alone.
        tx_watts, rx_watts = power.by_end(design)
    else:
        tx_watts, rx_watts = power.by_end(design, **emission._asdict(), users=users)
    dac, adc = list(filter(None, design.dac_bits.tolist())), list(filter(None, design.adc_bits.tolist()))
    return {
        "power": tx_watts + rx_watts,
        "tx_power": tx_watts,
        "rx_power": rx_watts,
        "dac_bits": sum(dac) / max(len(dac), 1),
        "adc_bits": sum(adc) / max(len(adc), 1),
        "tx_chains_on": len(dac),
        "rx_chains_on": len(adc),
        "streams_on": design.used_streams.tolist().count(True),
    }


def net_metrics(rate: float, watts: float, samples: int, overhead: Overhead, share: float = 1.0) -> dict[str, float]:
    """The rate and the efficiency, charged for the time and the energy of training.

    `share` is what OFDM's prefix and unused carriers leave of the band.
    """
    carried = share * rate * (samples - overhead.taken)
    return {
        "training_samples": overhead.sweep + overhead.added + overhead.taken,
        "net_rate": carried / (samples + overhead.sweep + overhead.added),
        "net_energy_efficiency": carried / (watts * (samples + overhead.added) + overhead.sweep_watts * overhead.sweep),
    }


def charge_amplifiers(
    measured: Mapping[str, dict[str, Any]], radiated: float, ahead: Collection[str], watts_per_unit: float
) -> float | None:
    """What the transmitter's blocks with an `amplifier_power` drew, if there are any. Their entries become watts.

    The stream `ahead` of the transmit array is not in watts, since the array scales it. An amplifier there delivers
    what is radiated, at the efficiency that it measured. So does one that is followed by a gain that nobody pays for.
    """
    drawn = []
    for name, block in measured.items():
        if "amplifier_power" in block:
            scale = radiated / block["output_power"] if block.get("output_power") else 1.0
            scale = scale if name in ahead else max(scale, 1.0)
            drawn.append(block["amplifier_power"] * scale)
            for key in block.keys() & {"amplifier_power", "output_power"}:
                block[key] *= scale * watts_per_unit
    return sum(drawn) if drawn else None


def total_of(measurement: str, measured: Mapping[str, Mapping[str, Any]]) -> float | None:
    """The sum over the blocks that have measured it, if any has."""
    values = [block[measurement] for block in measured.values() if measurement in block]
    return sum(values) if values else None
