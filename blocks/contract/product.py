"""Linear blocks in a row, applied as one matrix and one noise term for each noisy block."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from beambits.blocks.contract import convolution, mixing
from beambits.blocks.contract.streams import Frame, Stream
from beambits.blocks.contract.symbols import symbol_layout
from beambits.core.arrays import Matrix, Planes, Samples
from beambits.core.compiled import planes as layout
from beambits.core.compiled.linalg import conjugate_transpose
from beambits.core.compiled.random import Key
from beambits.core.errors import InputError


class Transfer(NamedTuple):
    """What a linear block does."""

    matrix: Matrix | complex | None = None
    """(outputs, inputs), or one gain for all channels. None is the identity.

    With a first axis it is the taps of a convolution, y[t] = Σ matrix[n] · x[t − n].
    """
    deviation: float = 0.0
    """Of the circular white noise that is added to each output."""
    per_carrier: bool = False
    """The first axis of `matrix` runs over the FFT bins of each OFDM symbol instead, in the FFT's order.

    Any matrices beyond the last bin are taps, whose convolution is added.
    """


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

    def input_group(self) -> int: ...


class _Noise(NamedTuple):
    """A block's noise, and the matrix that it has met since: None while it is still white."""

    block: Factor
    path: Matrix | None


class _ShapedNoise(NamedTuple):
    """A block's noise as it reaches the product's output, and the kernel that adds it."""

    block: Factor
    add: Callable[..., None]
    shaping: Samples | Planes


class _Metering(NamedTuple):
    """The power at a block's output is xᴴ · gram · x + noise_power, for the product's input x."""

    block: Factor
    meter: PowerMeter
    gram: Samples
    noise_power: float


class Product:
    """It multiplies the blocks out again whenever one of them has a new `transfer`.

    `cyclic` says that OFDM symbols arrive with a true prefix, and that no block after these depends on the prefix.
    """

    def __init__(self, blocks: Sequence[Factor], cyclic: bool = False) -> None:
        self.blocks, self._cyclic = blocks, cyclic
        self._transfers: list[Transfer | None] = [None] * len(blocks)
        self._memory: convolution.Convolution | None = None
        self._matrix: Samples | None = None
        self._noises: list[_ShapedNoise] = []

    def process_planes(self, inputs: list[Planes], outputs: list[Planes], start: int, count: int) -> None:
        x, out = inputs[0], outputs[0]
        for block, transfer in zip(self.blocks, self._transfers, strict=True):
            if block.transfer is not transfer:
                self._multiply_out(x.shape[1])
                break
        if self._matrix is not None:
            mixing.multiply(self._matrix, x, out, count)
        elif self._memory:
            self._memory.apply(x, out, start, count)
        else:
            out[:, :, :count] = x[:, :, :count]
        for block, add, shaping in self._noises:
            add(shaping, block.random_key, start, out, count)
        for block, meter, gram, noise_power in self._meterings:
            if part := meter.within(block.output_streams[0], block.frame, start, count):
                energy = mixing.quadratic_sum(gram, x, part.stop)
                energy -= mixing.quadratic_sum(gram, x, part.start) if part.start else 0.0
                meter.add(energy + noise_power * len(part), len(part))

    def _multiply_out(self, width: int) -> None:
        self._meterings: list[_Metering] = []
        product: Matrix | None = None
        noises: list[_Noise] = []
        dispersive: Factor | None = None
        self._transfers = [block.transfer for block in self.blocks]
        for number, block in enumerate(self.blocks):
            matrix = _checked_matrix(block)
            spreads = matrix is not None and matrix.ndim == 3
            if (spreads and (noises or dispersive)) or (block.output_meter() and (spreads or dispersive)):
                # Noise that is coloured, and power that depends on earlier samples, have no closed form here.
                self._matrix, self._noises, self._meterings = None, [], []
                self._memory = _InTurn(self.blocks, max(number, 1))
                return
            dispersive = block if spreads else dispersive
            if matrix is not None:
                product = _after(matrix, product)
                noises = [_Noise(noise.block, _after(matrix, noise.path)) for noise in noises]
            if block.transfer.deviation:
                noises.append(_Noise(block, None))
            if meter := block.output_meter():
                front = np.eye(width, dtype=complex) if product is None else product
                noise_power = sum(_power(noise, len(front)) for noise in noises)
                self._meterings.append(_Metering(block, meter, mixing.gram(front), noise_power))
        self._matrix = None if product is None or dispersive else mixing.single(product, 1.0)
        self._memory = _Dispersion(dispersive, product, self._cyclic) if dispersive and product is not None else None
        rows = width if product is None else product.shape[-2]
        self._noises = [_shaped(noise, rows) for noise in noises]


class _Dispersion:
    """The `matrices` of a product in which one block has taps or a matrix for each carrier."""

    def __init__(self, block: Factor, matrices: Matrix, cyclic: bool) -> None:
        self._block, self._matrices, self._cyclic = block, matrices, cyclic
        self._ways: dict[bool, convolution.Convolution] = {}

    def apply(self, x: Planes, out: Planes, start: int, count: int) -> None:
        # A converter learns its gain from the prefix too, so training bursts get the true one.
        cyclic = self._cyclic and not self._block.frame.stage and not self._block.transfer.per_carrier
        if cyclic not in self._ways:
            self._ways[cyclic] = self._choose(cyclic)
        self._ways[cyclic].apply(x, out, start, count)

    def _choose(self, cyclic: bool) -> convolution.Convolution:
        block = self._block
        arriving, leaving = block.input_streams[0], block.output_streams[0]
        symbol = symbol_layout(arriving)
        symbol = symbol if symbol and not block.input_group() % symbol.length else None
        if not block.transfer.per_carrier:
            return convolution.for_taps(self._matrices, symbol, int(leaving.delay - arriving.delay), cyclic)
        if symbol is None or len(self._matrices) < symbol.points:
            raise InputError(f"{block.name!r} needs OFDM symbols as its input group, and a matrix for each FFT bin")
        bins, taps = np.split(self._matrices, [symbol.points])
        by_carrier = convolution.CarrierByCarrier(bins, symbol, 0)
        return convolution.Both(by_carrier, convolution.for_taps(taps, symbol, 0, False)) if len(taps) else by_carrier


class _InTurn:
    """The blocks ahead of `cut` as one product, and the others as a second."""

    def __init__(self, blocks: Sequence[Factor], cut: int) -> None:
        if len(blocks) == 1:
            raise InputError(f"the power behind {blocks[0].name!r} cannot be metered, because it has delays")
        self._first, self._second = Product(blocks[:cut]), Product(blocks[cut:])
        self._between = layout.allocate(blocks[cut].input_streams[0].channels, 0)

    def apply(self, x: Planes, out: Planes, start: int, count: int) -> None:
        if self._between.shape[2] < x.shape[2]:
            self._between = layout.allocate(self._between.shape[1], x.shape[2])
        self._first.process_planes([x], [self._between], start, count)
        self._second.process_planes([self._between], [out], start, count)


def _checked_matrix(block: Factor) -> Matrix | None:
    """The kernels check no bounds, so a matrix must fit its ports."""
    matrix, due = block.transfer.matrix, (block.output_streams[0].channels, block.input_streams[0].channels)
    if matrix is None and due[0] == due[1]:
        return None
    matrix = np.array(1 if matrix is None else matrix, complex, order="C")  # A read-only array would compile anew.
    matrix = matrix if matrix.ndim else matrix * np.eye(due[1])
    if matrix.shape[-2:] != due or matrix.ndim > 3 or not matrix.size:
        raise InputError(f"{block.name!r} has a matrix of shape {matrix.shape} where its ports call for {due}")
    return matrix


def _after(second: Matrix, first: Matrix | None) -> Matrix:
    if first is None:
        return second
    return mixing.compose(second, first) if first.ndim == second.ndim == 2 else second @ first


def _power(noise: _Noise, rows: int) -> float:
    spread = rows if noise.path is None else np.vdot(noise.path, noise.path).real
    return float(noise.block.transfer.deviation**2 * spread)


def _shaped(noise: _Noise, rows: int) -> _ShapedNoise:
    """With a deviation per channel, or a matrix that needs no more white sources than it has outputs.

    A path that is narrow enough already stays, so the very samples of the unfolded graph come out.
    """
    deviation, path = float(noise.block.transfer.deviation), noise.path
    if path is None:
        return _ShapedNoise(noise.block, mixing.add_white_noise, np.full(rows, deviation, np.float32))
    if path.shape[1] > rows:
        path = conjugate_transpose(np.asarray(np.linalg.qr(path.conj().T, mode="r")))
    return _ShapedNoise(noise.block, mixing.add_noise, mixing.single(path, deviation))
