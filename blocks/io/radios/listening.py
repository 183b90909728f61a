"""Picks each burst out of what a radio receives."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from beambits.blocks.contract.samples import as_samples
from beambits.blocks.io.radios.bursts import Sighting
from beambits.blocks.io.radios.modems import PlainModem
from beambits.core.arrays import Matrix
from beambits.core.errors import DeviceError, FrameLost, InputError

_SEARCH = 1 << 14
"""The most samples asked for at a time while looking for a preamble."""

_PAST_PEAK = 8
"""Samples that must follow a preamble, to be sure that a better match does not."""

_GAPS = 16
"""More than this ahead of one burst, and the radio is not recovering from a pause but failing."""

NOT_FOUND = "no preamble was found; check the channel count, max_delay, max_frequency_offset and the SNR"


class Heard(NamedTuple):
    samples: Matrix
    """The burst and its margins."""
    sighting: Sighting
    skipped: int
    """Samples between the sending of the burst and the first of these."""


class Listener:
    def __init__(self, receive: Callable[[int], ArrayLike], name: str, ports: int, runs_freely: bool) -> None:
        self._receive, self._name, self._runs_freely = receive, name, runs_freely
        self._pending = np.zeros((ports, 0), complex)
        self._owed = 0  # Samples sent that a peer which answers sample for sample has yet to return.
        self._arrived = 0  # Since the burst was sent.
        self._gap: FrameLost | None = None

    def await_burst(self, modem: PlainModem, sent: int, max_delay: int) -> Heard:
        """Call it when `sent` samples have gone out."""
        if self._runs_freely:
            self._pending, self._owed = self._pending[:, :0], 0
        backlog, self._arrived, self._gap = max(self._owed, 0), 0, None
        self._owed = backlog + sent
        sighting = self._seek(modem, backlog + max_delay + modem.search)
        skipped = self._arrived - self._pending.shape[1] - backlog
        end = sighting.start + modem.length + modem.margin
        while (missing := end - self._pending.shape[1]) > 0:
            self._listen(missing, missing)
        heard, self._pending = np.split(self._pending, [end], axis=1)
        return Heard(heard, sighting, skipped)

    def explain(self, loss: FrameLost) -> FrameLost:
        """The same loss, with the gap that the radio reported ahead of the burst as its likely cause."""
        return FrameLost(f"{self._gap}, and {loss}", loss.samples) if self._gap else loss

    def _seek(self, modem: PlainModem, patience: int) -> Sighting:
        """Drop what comes before the preamble and its margin."""
        opening, gaps = modem.preamble + max(modem.margin, _PAST_PEAK), 0
        while True:
            if self._pending.shape[1] >= modem.preamble:
                found = modem.find(self._pending)
                if found and found.start + opening <= self._pending.shape[1]:
                    early = max(found.start - modem.margin, 0)
                    self._pending = self._pending[:, early:]
                    return found._replace(start=found.start - early)
                if not found and self._arrived >= patience:
                    raise self.explain(FrameLost(NOT_FOUND, modem.length))
                self._pending = self._pending[:, -opening - modem.margin :]
            try:
                self._listen(min(max(patience - self._arrived, _PAST_PEAK), _SEARCH), modem.length)
            except FrameLost as gap:
                gaps += 1
                if not self._runs_freely or gaps > _GAPS:
                    raise
                self._gap, self._pending = gap, self._pending[:, :0]

    def _listen(self, count: int, missing: int) -> None:
        try:
            samples = as_samples(self._receive(count), f"receive() of {self._name}")
            if not samples.size:
                raise DeviceError(f"{self._name!r} received nothing")
        except DeviceError:
            if not self._arrived or self._runs_freely:
                raise
            # The peer spoke and then stopped. If it is dead, the next burst will show that.
            self._owed = 0
            raise FrameLost("a burst came back incomplete or without its preamble", missing) from None
        if len(samples) != len(self._pending):
            raise InputError(f"{self._name!r} received {len(samples)} channels where {len(self._pending)} were due")
        self._pending = np.hstack([self._pending, samples])
        self._arrived, self._owed = self._arrived + samples.shape[1], self._owed - samples.shape[1]
