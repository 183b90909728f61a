"""What a converter really does to its signal, beside what the additive noise model assumes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from beambits.blocks.contract.block import Block
from beambits.blocks.contract.statistics import add_moments
from beambits.blocks.converters.banks import Converter
from beambits.core.arrays import Planes
from beambits.core.compiled import planes as layout
from beambits.core.errors import InputError
from beambits.core.large import VAST
from beambits.core.parameters import param


class ConverterProbe(Block, type="converter_probe"):
    """Splits a DAC's or ADC's output into gain · input + distortion, chain by chain.

    Name the `converter` and the probe wires itself. For each chain it measures the Bussgang `gain`, the
    `sqnr`, the `clip_rate` and the `kurtosis` of the distortion on a rail; `aqnm_gain` and `aqnm_sqnr` are
    what AQNM assumes, along with no clipping, a kurtosis of 3 and no correlation. `correlation` and
    `input_correlation` are the magnitudes of the correlation coefficients between chains, of the distortion
    and of the input; `mean_correlation` and `mean_input_correlation` average them over the pairs. Chains that
    are off or silent read NaN. Used alone, it takes the converter itself and is called on its input and output.

    A run pools the SQNR and the kurtosis over all its samples. From 6 bits on they hang on rare clipping, so one
    short frame reads too kindly. Chance alone gives a correlation of about 0.9 / √(samples per frame).
    Correlations cover the first 1,024 chains only.

    >>> from beambits.blocks import Adc, SymbolSource
    >>> x, adc = SymbolSource(modulation="gaussian")(100_000), Adc(bits=1)
    >>> probe = ConverterProbe(converter=adc)
    >>> probe(x, adc(x))
    >>> probe.measure()["gain"].round(1)
    array([0.6])
    """

    converter: str | Converter = param(..., "Name of the DAC or ADC to watch")

    inputs = ("before", "after")
    outputs = ()
    independent_frames = True
    lines_up_inputs = True
    _watched: Converter | None = None

    def watched_block(self) -> str:
        return self.converter if isinstance(self.converter, str) else self.converter.name

    def notice_upstream(self, upstream: Mapping[str, list[Block]]) -> None:
        watched = upstream["after"][0]
        if not isinstance(watched, Converter):
            raise InputError(f"{watched.name!r} is not a DAC or an ADC", ("converter",))
        self._watched = watched

    def shape(self, before: int, after: int) -> tuple[int, ...]:
        if isinstance(self.converter, Converter):
            self._watched = self.converter
        if self._watched is None:
            raise InputError("used alone, converter must be the converter itself", ("converter",))
        if before != after:
            raise InputError(f"width mismatch: {before} channels before the converter and {after} after")
        return ()

    def start(self) -> None:
        assert self.widths
        self._moments = np.zeros((2 * min(self.widths[0], VAST),) * 2, complex)
        self._squares = np.zeros((3, self.widths[0]))
        self._quartics = np.zeros((5, self.widths[0]))
        self._count = 0

    def process_planes(self, inputs: list[Planes], _: list[Planes], start: int, count: int) -> None:  # noqa: ARG002
        # The error, unlike the output, keeps the distortion of a fine converter from cancelling in the sums.
        error = layout.allocate(inputs[0].shape[1], count)
        np.subtract(inputs[1][:, :, :count], inputs[0][:, :, :count], out=error[:, :, :count])
        paired = (planes if planes.shape[1] <= VAST else planes[:, :VAST].copy() for planes in (inputs[0], error))
        add_moments(next(paired), next(paired), count, True, self._moments)
        x, e = inputs[0][:, :, :count].astype(float), error[:, :, :count].astype(float)
        xx, ex, ee = x * x, e * x, e * e
        if len(x[0]) > VAST:
            self._squares += [product.sum(axis=(0, 2)) for product in (xx, ex, ee)]
        self._quartics += [np.einsum("rct,rct->c", a, b) for a, b in ((ee, ee), (ee, ex), (ex, ex), (ex, xx), (xx, xx))]
        self._count += count

    def measure(self) -> dict[str, Any]:
        if not self._count:
            return {}
        assert self._watched
        paired, moments = len(self._moments) // 2, self._moments
        inputs, cross, errors = moments[:paired, :paired], moments[paired:, :paired], moments[paired:, paired:]
        self._squares[:, :paired] = [part.diagonal().real for part in (inputs, cross, errors)]
        input_energy, cross_energy, error_energy = self._squares
        live = (np.array(self._watched.resolutions) > 0) & (input_energy > 0)
        blank = np.where(live, 1.0, np.nan)
        with np.errstate(divide="ignore", invalid="ignore"):
            slope, powers = blank * cross_energy / input_energy, blank * input_energy  # The slope is the gain − 1.
            energy = np.maximum(error_energy - slope * cross_energy, 0.0)
            fourth = sum(c * (-slope) ** k * self._quartics[k] for k, c in enumerate((1, 4, 6, 4, 1)))
            explained = cross * slope[:paired]
            distortion = errors - explained - explained.conj().T + np.outer(slope[:paired], slope[:paired]) * inputs
            correlation = abs(distortion) / np.sqrt(np.outer(energy[:paired], energy[:paired]))
            input_correlation = abs(inputs) / np.sqrt(np.outer(powers[:paired], powers[:paired]))
            rho = blank * np.array([self._watched.distortion_share(bits) for bits in self._watched.resolutions])
            pairs = np.triu(np.outer(live[:paired], live[:paired]), 1)
            return {
                "gain": 1 + slope,
                "aqnm_gain": 1 - rho,
                "sqnr": (1 + slope) ** 2 * powers / energy,
                "aqnm_sqnr": (1 - rho) / rho,
                "clip_rate": blank * self._watched.clipped / self._count,
                "kurtosis": 2 * self._count * fourth / energy**2,
                "correlation": correlation,
                "input_correlation": input_correlation,
                "mean_correlation": float(correlation[pairs].sum() / pairs.sum()),
                "mean_input_correlation": float(input_correlation[pairs].sum() / pairs.sum()),
            }
