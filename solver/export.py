"""A design as the integers and gains that an FPGA test bench needs."""

import json
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from beambits.core.arrays import Matrix
from beambits.core.errors import InputError
from beambits.core.files import replacing
from beambits.core.parameters import Decibels, PhaseBits
from beambits.core.phases import phase_words, snap
from beambits.core.quantizers import optimal_quantizer
from beambits.core.tables import write_csv
from beambits.core.validation import Settings, validate
from beambits.solver.design import Design
from beambits.solver.rates.models import dac_output

FORMAT = 1


class _Request(Settings):
    snr_db: Decibels
    phase_bits: PhaseBits


def export_designs(
    path: str | Path, channels: ArrayLike, designs: Sequence[Design], *, snr_db: float, phase_bits: int = 8
) -> None:
    """Write each frame's converter codes and gains, phase words and baseband weights to a .csv or .json file.

    The gains are those of the default mid-rise converters for Gaussian symbols, 1 W radiated and the phases
    as rounded to `phase_bits`.
    """
    validate(_Request, {"snr_db": snr_db, "phase_bits": phase_bits})
    kind = Path(path).suffix.lower()
    if kind not in (".csv", ".json"):
        raise InputError(f"{path}: an export is a .csv or a .json file")
    if len(h := np.asarray(channels, complex)) != len(designs) or h.ndim != 3:
        raise InputError(f"{len(designs)} designs need as many channels, not an array of shape {h.shape}")
    frames = [_registers(*pair, 10 ** (-snr_db / 10), phase_bits) for pair in zip(h, designs, strict=True)]
    if kind == ".csv":
        write_csv(path, ("frame", "end", "field", "row", "column", "value"), _rows(frames, snr_db, phase_bits))
        return
    with replacing(path, "w") as file:
        json.dump(
            {"format": FORMAT, "snr_db": snr_db, "phase_bits": phase_bits, "frames": frames},
            file,
            allow_nan=False,
        )


def _registers(h: Matrix, design: Design, noise: float, phase_bits: int) -> dict[str, Any]:
    f_rf, w_rf = (m if design.digital else snap(m, phase_bits) for m in (design.f_rf, design.w_rf))
    sent = dac_output(design.f_bb, design.dac_bits)
    radiated = np.vdot(f_rf, f_rf @ sent).real
    gain = 1 / math.sqrt(radiated) if radiated > 0 else 0.0
    link = gain * w_rf.conj().T @ h @ f_rf
    received = (link @ sent @ link.conj().T + noise * w_rf.conj().T @ w_rf).diagonal().real
    ends = {
        "tx": _end(design.dac_bits, np.sum(abs(design.f_bb) ** 2, axis=1), design.f_bb),
        "rx": _end(design.adc_bits, received, design.w_bb),
    }
    ends["tx"]["output_gain"] = gain
    if not design.digital:
        for end, weights in zip(ends.values(), (f_rf, w_rf), strict=True):
            end["phase_words"] = phase_words(weights, phase_bits).tolist()
    return ends


def _end(bits: Any, powers: Any, baseband: Matrix) -> dict[str, Any]:
    resolutions = bits.tolist()
    steps = [
        optimal_quantizer(b).step * math.sqrt(p / 2) if b else 0.0 for b, p in zip(resolutions, powers, strict=True)
    ]
    return {
        "bits": resolutions,
        "min_code": [-(2**b // 2) for b in resolutions],
        "max_code": [max(2**b // 2 - 1, 0) for b in resolutions],
        "gain": [1 / step if step else 0.0 for step in steps],
        "step": steps,
        "baseband_real": baseband.real.tolist(),
        "baseband_imag": baseband.imag.tolist(),
    }


def _rows(frames: list[dict[str, Any]], snr_db: float, phase_bits: int) -> Iterator[tuple[Any, ...]]:
    for field, value in (("format", FORMAT), ("snr_db", snr_db), ("phase_bits", phase_bits)):
        yield None, None, field, None, None, value
    for number, frame in enumerate(frames):
        for end, fields in frame.items():
            for field, values in fields.items():
                for index, value in np.ndenumerate(np.asarray(values)):
                    yield number, end, field, *(*index, None, None)[:2], value.item()
