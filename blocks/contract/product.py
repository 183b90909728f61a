"""Linear blocks in a row, applied as one matrix and one noise term for each noisy block."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from beambits.blocks.contract import mixing
from beambits.blocks.contract.streams import Frame, Stream
from beambits.core.arrays import Matrix, Planes, Samples
from beambits.core.compiled.linalg import conjugate_transpose
from beambits.core.compiled.random import Key
from beambits.core.errors import InputError


class Transfer(NamedTuple):
    """What a linear block does."""

    matrix: Matrix | complex | None = None
    """(outputs, inputs), or one gain for all channels. None is the identity."""
    deviation: float = 0.0
    """Of the circular white noise that is added to each output."""


class PowerMeter:
    """The mean of ‖y‖² over the payload of the latest data phase."""

    def __init__(self) -> None:
        self._energy, self._samples = 0.0, 0

    def within(self, stream: Stream, frame: Frame, start: int, count: int) -> range:
        """The part of a chunk that counts. The first chunk of a data phase clears the meter."""
        if not start:
            self._energy, self._samples = 0.0, 0
        payload = stream.payload(frame.length or start + count)
        return range(0) if frame.stage else range(max(payload.start - start, 0), min(payload.stop - start, count))

    def add(self, energy: float, samples: int) -> None:
        self._energy += energy
        self._samples += samples

    def watts(self) -> float | None:
        return self._energy / self._samples if self._samples else None


class Factor(Protocol):
    """What a product needs of a `Linear` block."""

    name: str
    frame: Frame
    transfer: Transfer
    input_streams: tuple[Stream, ...]
    output_streams: tuple[Stream, ...]

    @property
    def random_key(self) -> Key: ...

    def output_meter(self) -> PowerMeter | None: ...


class _Noise(NamedTuple):
    """A block's noise, and the matrix that it has met since: None while it is still white."""

    block: Factor
    path: Matrix | None


class _Metering(NamedTuple):
    """The power at a block's output is xᴴ · gram · x + noise_power, for the product's input x."""

    block: Factor
    meter: PowerMeter
    gram: Samples
    noise_power: float


class Product:
    """It multiplies the blocks out again whenever one of them has a new `transfer`."""

    def __init__(self, blocks: Sequence[Factor]) -> None:
        self.blocks = blocks
        self._transfers: list[Transfer | None] = [None] * len(blocks)

    def process_planes(self, inputs: list[Planes], outputs: list[Planes], start: int, count: int) -> None:
        x, out = inputs[0], outputs[0]
        for block, transfer in zip(self.blocks, self._transfers, strict=True):
            if block.transfer is not transfer:
                self._multiply_out(x.shape[1])
                break
        if self._matrix is not None:
            mixing.multiply(self._matrix, x, out, count)
        else:
            out[:, :, :count] = x[:, :, :count]
        for block, shaping in self._noises:
            if shaping.ndim == 2:
                mixing.add_noise(shaping, block.random_key, start, out, count)
            else:
                mixing.add_white_noise(shaping, block.random_key, start, out, count)
        for block, meter, gram, noise_power in self._meterings:
            if part := meter.within(block.output_streams[0], block.frame, start, count):
                energy = mixing.quadratic_sum(gram, x, part.stop)
                energy -= mixing.quadratic_sum(gram, x, part.start) if part.start else 0.0
                meter.add(energy + noise_power * len(part), len(part))

    def _multiply_out(self, width: int) -> None:
        self._meterings: list[_Metering] = []
        product: Matrix | None = None
        noises: list[_Noise] = []
        for block in self.blocks:
            matrix = _checked_matrix(block)
            if matrix is not None:
                product = _after(matrix, product)
                noises = [_Noise(noise.block, _after(matrix, noise.path)) for noise in noises]
            if block.transfer.deviation:
                noises.append(_Noise(block, None))
            if meter := block.output_meter():
                front = np.eye(width, dtype=complex) if product is None else product
                noise_power = sum(_power(noise, len(front)) for noise in noises)
                self._meterings.append(_Metering(block, meter, mixing.gram(front), noise_power))
        self._transfers = [block.transfer for block in self.blocks]
        self._matrix = None if product is None else mixing.single(product, 1.0)
        rows = width if product is None else len(product)
        self._noises = [(noise.block, _shaping(noise, rows)) for noise in noises]


def _checked_matrix(block: Factor) -> Matrix | None:
    """The kernels check no bounds, so a matrix must fit its ports."""
    matrix, due = block.transfer.matrix, (block.output_streams[0].channels, block.input_streams[0].channels)
    if matrix is None and due[0] == due[1]:
        return None
    matrix = np.array(1 if matrix is None else matrix, complex, order="C")  # A read-only array would compile anew.
    matrix = matrix if matrix.ndim else matrix * np.eye(due[1])
    if matrix.shape != due:
        raise InputError(f"{block.name!r} has a matrix of shape {matrix.shape} where its ports call for {due}")
    return matrix


def _after(second: Matrix, first: Matrix | None) -> Matrix:
    return second if first is None else mixing.compose(second, first)


def _power(noise: _Noise, rows: int) -> float:
    spread = rows if noise.path is None else np.vdot(noise.path, noise.path).real
    return float(noise.block.transfer.deviation**2 * spread)


def _shaping(noise: _Noise, rows: int) -> Samples | Planes:
    """A deviation per channel, or a matrix that needs no more white sources than it has outputs.

    A path that is narrow enough already stays, so the very samples of the unfolded graph come out.
    """
    deviation, path = float(noise.block.transfer.deviation), noise.path
    if path is None:
        return np.full(rows, deviation, np.float32)
    if path.shape[1] > rows:
        path = conjugate_transpose(np.linalg.qr(path.conj().T, mode="r"))
    return mixing.single(path, deviation)
