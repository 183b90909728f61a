"""A design as the integers and gains that an FPGA test bench needs."""

import json
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Literal, NamedTuple, NotRequired, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from beambits.core.architectures import Architecture
from beambits.core.arrays import Matrix, Reals
from beambits.core.errors import InputError
from beambits.core.files import replacing
from beambits.core.modulation import BITS
from beambits.core.parameters import Decibels, PhaseBits
from beambits.core.phases import phase_words
from beambits.core.quantizers import IDEAL, optimal_quantizer
from beambits.core.tables import write_csv
from beambits.core.validation import Settings, validate
from beambits.solver.design import Design, Resolutions
from beambits.solver.ee.constellations import matched_points, turn_for_dac
from beambits.solver.rates.models import dac_output
from beambits.solver.storage import channels_of, least_format

FORMAT = 2
"""Format 2 adds `architecture`, and has no value for an ideal converter's codes or a missing phase shifter."""


class _Request(Settings):
    snr_db: Decibels
    phase_bits: PhaseBits


class _Converter(NamedTuple):
    """code = clip(floor(gain · input), min_code, max_code), and level = (code + ½) · step."""

    bits: int | Literal["ideal"]
    min_code: int | None = None
    max_code: int | None = None
    gain: float | None = None
    step: float | None = None


class _Dacs(NamedTuple):
    output: Matrix
    """The covariance behind them."""
    steps: Reals


class _Registers(TypedDict):
    """One end, as the JSON holds it. The first five have an entry for each chain."""

    bits: list[int | Literal["ideal"]]
    min_code: list[int | None]
    max_code: list[int | None]
    gain: list[float | None]
    step: list[float | None]
    baseband_real: list[list[float]]
    baseband_imag: list[list[float]]
    output_gain: NotRequired[float]
    phase_words: NotRequired[list[list[int | None]]]
    architecture: NotRequired[Architecture]


def export_designs(
    path: str | Path, channels: ArrayLike, designs: Sequence[Design], *, snr_db: float, phase_bits: int = 8
) -> None:
    """Write each frame's converter codes and gains, phase words and baseband weights to a .csv or .json file.

    The gains are those of the default mid-rise converters for Gaussian symbols, 1 W radiated and the phases
    as rounded to `phase_bits`. Matched DACs get the step of their constellation. Wideband designs are refused.
    """
    request = validate(_Request, {"snr_db": snr_db, "phase_bits": phase_bits})
    kind = Path(path).suffix.lower()
    if kind not in (".csv", ".json"):
        raise InputError(f"{path}: an export is a .csv or a .json file")
    if any(design.carriers for design in designs):
        raise InputError(
            "wideband designs cannot be exported: their converters' gains depend on the FFT size and the "
            "oversampling, which a design does not record. The .npz file holds their weights and bits"
        )
    pairs = zip(channels_of(channels, designs), designs, strict=True)
    version = max(map(least_format, designs))
    header = {"format": version, **vars(request)}
    frames = [_frame(h, design, request, version) for h, design in pairs]
    if kind == ".csv":
        write_csv(path, ("frame", "end", "field", "row", "column", "value"), _rows(header, frames))
        return
    with replacing(path, "w") as file:
        json.dump({**header, "frames": frames}, file, allow_nan=False)


def _frame(h: Matrix, design: Design, request: _Request, version: int) -> dict[str, _Registers]:
    rounded = design.on_grids(request.phase_bits, request.phase_bits)
    f_rf, w_rf, noise = rounded.f_rf, rounded.w_rf, 10 ** (-request.snr_db / 10)
    sent, dac_steps = _matched_dacs(design) if design.matched_dacs else _gaussian_dacs(design)
    radiated = np.vdot(f_rf, f_rf @ sent).real
    gain = 1 / math.sqrt(radiated) if radiated > 0 else 0.0
    link = gain * w_rf.conj().T @ h @ f_rf
    received = (link @ sent @ link.conj().T + noise * w_rf.conj().T @ w_rf).diagonal().real
    tx = _registers(design.dac_bits, dac_steps, design.f_bb)
    rx = _registers(design.adc_bits, _optimal_steps(design.adc_bits, received), design.w_bb)
    tx["output_gain"] = gain
    for end, weights, architecture in ((tx, f_rf, design.tx_architecture), (rx, w_rf, design.rx_architecture)):
        if architecture != "digital":
            words = phase_words(weights, request.phase_bits).astype(object)
            words[weights == 0] = None
            end["phase_words"] = words.tolist()
        if version > 1:
            end["architecture"] = architecture
    return {"tx": tx, "rx": rx}


def _optimal_steps(bits: Resolutions, powers: Reals) -> Reals:
    """For Gaussian inputs of these powers. A converter that is off or ideal has none."""
    steps = [optimal_quantizer(int(b)).step if 0 < b < IDEAL else 0.0 for b in bits]
    return np.sqrt(powers / 2) * steps


def _gaussian_dacs(design: Design) -> _Dacs:
    powers = np.sum(abs(design.f_bb) ** 2, axis=1)
    return _Dacs(dac_output(design.f_bb, design.dac_bits), _optimal_steps(design.dac_bits, powers))


def _matched_dacs(design: Design) -> _Dacs:
    """Each DAC sends the points of one stream's constellation, as nearly as its bits allow."""
    chains, live = len(design.f_bb), design.f_bb.astype(bool) & (design.dac_bits > 0)[:, None]
    orders = [BITS[name] for name in design.modulation or ()]
    if not orders or live.sum(axis=1).max() > 1 or min(np.compress(live.any(axis=0), orders), default=1) < 1:
        raise InputError(
            "a design with matched DACs needs one stream for each DAC, and its constellation in modulation"
        )
    output, steps = np.zeros((chains, chains), complex), np.zeros(chains)
    for stream in np.flatnonzero(live.any(axis=0)):
        order, dacs = orders[stream], np.flatnonzero(live[:, stream])
        weights = design.f_bb[dacs, stream, None] / turn_for_dac(order)
        points = weights * [matched_points(order, bits) for bits in design.dac_bits[dacs].tolist()]
        output[np.ix_(dacs, dacs)] = points @ points.conj().T / points.shape[1]
        steps[dacs] = 2 * abs(points.real).min(axis=1)
    return _Dacs(output, steps)


def _converter(bits: float, step: float) -> _Converter:
    if bits == IDEAL:
        return _Converter("ideal")
    half = 2 ** int(bits) // 2
    return _Converter(int(bits), -half, max(half - 1, 0), 1 / step if step else 0.0, step)


def _registers(bits: Resolutions, steps: Reals, baseband: Matrix) -> _Registers:
    converters = list(map(_converter, bits.tolist(), steps.tolist()))
    return {
        "bits": [converter.bits for converter in converters],
        "min_code": [converter.min_code for converter in converters],
        "max_code": [converter.max_code for converter in converters],
        "gain": [converter.gain for converter in converters],
        "step": [converter.step for converter in converters],
        "baseband_real": baseband.real.tolist(),
        "baseband_imag": baseband.imag.tolist(),
    }


def _rows(header: dict[str, float], frames: list[dict[str, _Registers]]) -> Iterator[tuple[object, ...]]:
    for field, value in header.items():
        yield None, None, field, None, None, value
    for number, frame in enumerate(frames):
        for end, fields in frame.items():
            for field, values in fields.items():
                for index, entry in np.ndenumerate(np.array(values, object)):
                    yield number, end, field, *(*index, None, None)[:2], entry
