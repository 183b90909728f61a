"""A tap on a stream."""

from typing import Any

import numpy as np

from beambits.blocks.contract.block import Block
from beambits.core.arrays import Planes
from beambits.core.compiled import planes as layout
from beambits.core.parameters import param
from beambits.core.validation import Whole


class Probe(Block, type="probe"):
    """Passes its input on, and measures each channel's `power` and the frame's first `samples`.

    Its output may stay unconnected, so it can sit in a chain or hang off one.

    >>> probe = Probe()
    >>> _ = probe([1, 3j])
    >>> probe.measure()["power"]
    array([5.])
    """

    keep: Whole = param(1024, "Samples to keep from the start of each frame", ge=0, le=1 << 24)

    independent_frames = True
    passes_through = True

    def start(self) -> None:
        assert self.widths
        self._kept = [np.zeros((self.widths[0], 0), np.complex64)]
        self._room, self._count, self._measured = self.keep, 0, 0
        self._energy = np.zeros(self.widths[0])

    def measure(self) -> dict[str, Any]:
        return {"power": self._energy / max(self._measured, 1), "samples": np.hstack(self._kept)}

    def process_planes(self, inputs: list[Planes], outputs: list[Planes], start: int, count: int) -> None:
        x = outputs[0][:, :, :count] = inputs[0][:, :, :count]
        payload = self.input_streams[0].payload(self.frame.length or start + count)
        x = x[:, :, max(payload.start - start, 0) : max(payload.stop - start, 0)]
        self._measured += x.shape[2]
        self._energy += np.einsum("rct,rct->c", x, x, dtype=float)
        if self._count < self._room:
            self._kept.append(layout.to_samples(inputs[0], min(count, self._room - self._count)))
        self._count += count
