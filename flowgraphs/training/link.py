"""The blocks of a hybrid link, found in a graph and handed over to the training stage."""

from itertools import pairwise
from typing import Any

from beambits.blocks import Adc, Awgn, Combiner, Dac, Precoder, RxPhaseShifters, SymbolSource, TxPhaseShifters
from beambits.blocks.channels.channel import Channel
from beambits.blocks.io.radios.device import Device
from beambits.core.arrays import Matrix
from beambits.core.errors import InputError, unknown
from beambits.flowgraphs.settings import Roles
from beambits.flowgraphs.wiring import Wiring

_KINDS: dict[str, tuple[Any, str]] = {
    "source": (SymbolSource, "symbol_source"),
    "precoder": (Precoder, "precoder"),
    "dac": (Dac, "dac"),
    "tx_array": (TxPhaseShifters, "tx_phase_shifters"),
    "channel": (Channel | Device, "channel or device"),
    "noise": (Awgn, "awgn"),
    "rx_array": (RxPhaseShifters, "rx_phase_shifters"),
    "adc": (Adc, "adc"),
    "combiner": (Combiner, "combiner"),
}
_DRIVEN = {
    "precoder": {"matrix"},
    "dac": {"bits"},
    "tx_array": {"phases", "power"},
    "rx_array": {"phases"},
    "adc": {"bits"},
    "combiner": {"matrix"},
}


class Link:
    """The blocks in their roles. With pilots, `channel` and `noise` may be missing."""

    source: SymbolSource
    precoder: Precoder
    dac: Dac
    tx_array: TxPhaseShifters
    channel: Channel | Device | None
    noise: Awgn | None
    rx_array: RxPhaseShifters
    adc: Adc
    combiner: Combiner

    def __init__(self, wiring: Wiring, names: Roles, pilots: bool, digital: bool) -> None:
        if not pilots and any(isinstance(block, Device) for block in wiring.blocks.values()):
            raise InputError("a device's channel is not known; set csi: pilots", ("training", "csi"))
        for role in _KINDS:
            setattr(self, role, _find(wiring, role, getattr(names, role), pilots and role in ("channel", "noise")))
        present = [block for role in _KINDS if (block := getattr(self, role))]
        for before, after in pairwise(present):
            if before.name not in wiring.upstream([after.name]):
                raise InputError(f"the training stage needs {before.name!r} ahead of {after.name!r}", ("training",))
        self.device = self.channel if isinstance(self.channel, Device) else None
        self.digital = digital
        self.steered = bool(self.device and self.device._steers)
        if self.steered and digital:
            raise InputError("the digital solver cannot drive a device that has phase shifters", ("training", "solver"))
        self._take_over()

    def _take_over(self) -> None:
        for role, parameters in _DRIVEN.items():
            block = getattr(self, role)
            for name in parameters:
                if block._given.get(name) is not None:
                    raise InputError(
                        f"{name} of {block.name!r} is set by the training stage in every frame; leave it out",
                        ("blocks", block.name, name),
                    )
            block._driven = frozenset(parameters)
        self.tx_array._drive(power=1.0)
        self.tx_array._digital = self.rx_array._digital = self.digital
        self.tx_array._bypassed = self.rx_array._bypassed = self.digital or self.steered
        self.precoder._drive(chains=self.tx_array.antennas if self.digital else self.precoder._given.get("chains"))
        self.combiner._drive(streams=self.combiner._given.get("streams") or self.source.streams)
        if self.device and self.steered:
            if self.rx_array.chains is None:
                raise InputError(
                    "chains is required, so that the solver knows the size", ("blocks", self.rx_array.name)
                )
            self.device._ports = self.rx_array.chains

    def sizes(self) -> tuple[int, int, int, int]:
        """Transmit antennas and chains, then receive antennas and chains. Valid once shapes are checked."""
        assert self.tx_array.antennas and self.rx_array.widths
        rx = self.device.rx_antennas if self.device and self.steered else self.rx_array.widths[0]
        return self.tx_array.antennas, self.precoder._output_widths[0], rx, self.rx_array._output_widths[0]

    def check_sizes(self) -> None:
        _, tx_chains, rx_antennas, rx_chains = self.sizes()
        streams = self.source.streams
        for block, chains in ((self.precoder, tx_chains), (self.rx_array, rx_chains)):
            if streams > chains:
                raise InputError(
                    f"streams ({streams}) cannot exceed the chains of {block.name!r} ({chains})",
                    ("blocks", self.source.name, "streams"),
                )
        if rx_chains > rx_antennas:
            raise InputError(
                f"chains ({rx_chains}) cannot exceed antennas ({rx_antennas})",
                ("blocks", self.rx_array.name, "chains"),
            )
        due = [(self.precoder, streams), (self.dac, tx_chains), (self.tx_array, tx_chains)]
        for member, width in [*due, (self.adc, rx_chains), (self.combiner, rx_chains)]:
            if member.widths != (width,):
                raise InputError(
                    f"width mismatch: the design needs {width} channels at {member.name!r}",
                    ("blocks", member.name),
                )
        if self.combiner.streams != streams:
            raise InputError(
                f"width mismatch: {self.combiner.name!r} has {self.combiner.streams} streams, the source {streams}",
                ("blocks", self.combiner.name, "streams"),
            )

    def steer(self, f_rf: Matrix, dac_bits: list[int], w_rf: Matrix, adc_bits: list[int]) -> None:
        """Set the phases, already on the shifters' grids, and the bits for the next burst."""
        self.tx_array._drive(_steering=None if self.digital else f_rf)
        self.rx_array._drive(_steering=None if self.digital else w_rf)
        self.dac._drive(bits=dac_bits)
        self.adc._drive(bits=adc_bits)
        if self.device:
            self.device._configure(f_rf, dac_bits, w_rf, adc_bits)


def _find(wiring: Wiring, role: str, name: str | None, optional: bool) -> Any:
    kind, label = _KINDS[role]
    key = ("training", "blocks", role)
    if name is not None:
        if name not in wiring.blocks:
            raise InputError(unknown("block", name, wiring.blocks), key)
        if not isinstance(wiring.blocks[name], kind):
            raise InputError(f"the {role} of a training stage must be of type {label}, and {name!r} is not", key)
        return wiring.blocks[name]
    found = [block for block in wiring.blocks.values() if isinstance(block, kind)]
    if len(found) > 1:
        names = ", ".join(repr(block.name) for block in found)
        raise InputError(f"{names} could each be the {role}; name one as training.blocks.{role}", key)
    if not found and not optional:
        raise InputError(f"the training stage needs a block of type {label}", key)
    return found[0] if found else None
