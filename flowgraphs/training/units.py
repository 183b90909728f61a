"""Hertz and watts: what the graph tells the power model, and the figures that a bandwidth adds."""

import math
from dataclasses import replace
from typing import Any

from beambits.core.errors import InputError
from beambits.flowgraphs.training.link import Link
from beambits.solver import BasePowerModel


def power_for(link: Link, model: BasePowerModel) -> BasePowerModel:
    """The model at the link's symbol rate, converters' sample rates and transmit power."""
    dac, adc = link.dac.input_streams[0], link.adc.input_streams[0]
    symbol_rate = float(dac.sample_rate / dac.rate) if dac.sample_rate else link.noise and link.noise.stated_bandwidth()
    watts = link.noise and link.noise.transmit_watts()
    for term, found, unit, unset in (("bandwidth", symbol_rate, "symbols/s", None), ("transmit_power", watts, "W", 1)):
        if not found:
            continue
        if (stated := getattr(model, term)) != unset and not math.isclose(stated, found, rel_tol=1e-3):
            raise InputError(
                f"power.{term} is {stated:g}, but the blocks run at {found:g} {unit}; leave it out to follow them",
                ("training", "power", term),
            )
        model = replace(model, bandwidth=found) if term == "bandwidth" else replace(model, transmit_power=found)
    model = model.at_rates(float(dac.rate), float(adc.rate))
    try:
        model.converter("tx", 1)  # A model that lacks something says so now, and not in the first frame.
    except InputError as error:
        raise error.under("training", "power") from None
    return model


def add_real_units(metrics: dict[str, Any], model: BasePowerModel) -> None:
    """Put the radiated power into watts on the air, and with a bandwidth add bit/s and bit/J."""
    if model.transmit_power != 1 and "radiated_power" in metrics:
        metrics["radiated_power"] *= model.transmit_power
    if model.bandwidth and "rate" in metrics:
        metrics["data_rate"] = metrics["rate"] * model.bandwidth
        metrics["bits_per_joule"] = metrics["energy_efficiency"] * model.bandwidth
