"""The training stage: from channel knowledge through a solver to the settings of the blocks."""

from dataclasses import replace
from typing import Any

import numpy as np

from beambits.blocks.channels.channel import Channel
from beambits.blocks.contract.block import Frame
from beambits.core.arrays import Matrix
from beambits.core.compiled.linalg import conjugate_transpose
from beambits.core.errors import InputError, unknown
from beambits.flowgraphs.running.scheduler import Scheduler
from beambits.flowgraphs.settings import TrainingSettings
from beambits.flowgraphs.training.link import Link
from beambits.flowgraphs.training.sounding import Sounding
from beambits.flowgraphs.wiring import Wiring
from beambits.solver import Design, PowerModel, Solver, System, solver_names
from beambits.solver.rates.models import predict
from beambits.solver.registry import canonical, option_names


def make_solver(settings: TrainingSettings, **defaults: Any) -> Solver:
    """An option that is a mapping belongs to the solver of that name; the others go to whichever runs."""
    chosen = canonical(settings.solver) if isinstance(settings.solver, str) else None
    shared, own, section = dict[str, Any](), dict[str, Any](), ""
    for key, value in settings.options.items():
        if canonical(key) in solver_names() and isinstance(value, dict):
            for name in value.keys() - option_names(key):
                raise InputError(unknown("option", name, option_names(key)), ("training", "options", key, name))
            own, section = (value, key) if canonical(key) == chosen else (own, section)
        elif isinstance(value, dict) and chosen:
            raise InputError(unknown("solver", key, solver_names()), ("training", "options", key))
        else:
            shared[key] = value
    try:
        return Solver(settings.solver, **{**defaults, **own, **shared})
    except InputError as error:
        if not error.key:
            raise error.under("training", "solver") from None
        raise error.under("training", "options", *([] if error.key[0] in shared else [section])) from None


def design_metrics(h: Matrix, design: Design, noise: float, power: PowerModel) -> dict[str, Any]:
    """What a design draws, and what the models predict for it."""
    paper, aqnm, bussgang = predict(h, design, noise)
    tx_watts, rx_watts = power.by_end(design)
    dac, adc = list(filter(None, design.dac_bits.tolist())), list(filter(None, design.adc_bits.tolist()))
    return {
        "power": tx_watts + rx_watts,
        "tx_power": tx_watts,
        "rx_power": rx_watts,
        "paper_rate": paper,
        "aqnm_rate": aqnm,
        "bussgang_rate": bussgang,
        "paper_energy_efficiency": paper / (tx_watts + rx_watts),
        "dac_bits": sum(dac) / max(len(dac), 1),
        "adc_bits": sum(adc) / max(len(adc), 1),
        "tx_chains_on": len(dac),
        "rx_chains_on": len(adc),
        "streams_on": design.used_streams.tolist().count(True),
    }


class Training:
    """Built before the shapes are checked, since it tells blocks which parameters it will supply."""

    def __init__(self, settings: TrainingSettings, wiring: Wiring) -> None:
        self.settings, self.solver = settings, make_solver(settings)
        try:
            self.power = PowerModel(**vars(settings.power))
        except InputError as error:
            raise error.under("training", "power") from None
        self.link = Link(wiring, settings.blocks, settings.csi == "pilots", self.solver.digital)
        if self.solver.name == "ee" and not (self.link.dac._plain and self.link.adc._plain):
            self.solver = make_solver(settings, align=False)  # Other converters' levels do not line up.
        self.preamble = settings.pilots.preamble if settings.csi == "pilots" else None
        self.previous: Design | None = None

    def bind(self, scheduler: Scheduler) -> None:
        """Finish setting up, now that the shapes are known."""
        link = self.link
        tx_antennas, tx_chains, rx_antennas, rx_chains = link.sizes()
        self._truth = link.channel if isinstance(link.channel, Channel) else None
        if self._truth and (*(self._truth.widths or ()), *self._truth._output_widths) != (
            tx_antennas,
            rx_antennas,
        ):
            raise InputError("width mismatch: the channel must join the two arrays", ("blocks", self._truth.name))
        self._system = System(
            tx_chains=tx_chains,
            rx_chains=rx_chains,
            streams=link.source.streams,
            snr_db=link.noise.snr_db if link.noise else 0.0,
            power=self.power,
            tx_phase_bits=link.tx_array.bits,
            rx_phase_bits=link.rx_array.bits,
        )
        self._sounding = Sounding(scheduler, link, self.settings.pilots, self.power) if self.preamble else None

    def design(self, frame: Frame) -> None:
        """Learn the channel, solve, and set the blocks."""
        link, system = self.link, self._system
        if self._sounding:
            self._estimate, self._known, noise = self._sounding.run(frame)
            system = replace(system, snr_db=float(np.clip(-10 * np.log10(noise), -200, 200)))
        elif self._truth:
            self._truth._begin(frame)
            self._known = self._truth.h
        self._believed_noise = system.noise
        try:
            design = self.previous = self.solver(self._known, system, self.previous)
        except InputError as error:
            raise error.under("training", "options" if error.key else "solver") from None
        if design.digital != link.digital:
            raise InputError("only the built-in digital solver can return a digital design", ("training", "solver"))
        design = design.on_grids(system.tx_phase_bits, system.rx_phase_bits)
        link.source._used = design.used_streams
        link.precoder._drive(matrix=design.f_bb)
        link.combiner._drive(matrix=design.w_bb)
        link.steer(design.f_rf, design.dac_bits.tolist(), design.w_rf, design.adc_bits.tolist())
        self._design = design

    def shortfall(self, metrics: dict[str, Any], samples: int) -> tuple[str, ...]:
        """A solver's floor holds in its model, which knows nothing of QAM, estimation errors or users' blocks."""
        floor = self.solver.options.get("min_rate")
        if not floor:
            return ()
        scatter = 8 * (metrics["streams_on"] / samples) ** 0.5  # Four standard deviations of a frame's rate.
        if metrics.get("rate", floor) < 0.99 * floor - scatter:
            return (f"min_rate of {floor:g} bit/s/Hz was missed: the link measured {metrics['rate']:.4g}",)
        return ()

    def report(self, metrics: dict[str, Any], samples: int, preambles: int) -> tuple[Matrix, Design]:
        """Add what the design predicts and costs to `metrics`. Returns the channel and design as used."""
        link, design = self.link, self._design
        if link.source._automatic or "off" in link.source.modulation:
            design = design._with(f_bb=design.f_bb * (link.source._codes != 0))
        h = self._truth.h if self._truth else self._known
        noise = self._system.noise if self._truth and link.noise else self._believed_noise
        metrics.update(design_metrics(h, design, noise, self.power))
        watts, rate = metrics["power"], metrics.get("rate", np.nan)
        metrics["energy_efficiency"] = rate / watts
        if self._sounding and self.preamble:
            sweep, sweep_watts = self._sounding.cost()
            rest = preambles * self.preamble + (link.device._overhead - self._sounding.overhead if link.device else 0)
            metrics.update(
                training_samples=sweep + rest,
                net_rate=rate * samples / (samples + sweep + rest),
                net_energy_efficiency=rate * samples / (watts * (samples + rest) + sweep_watts * sweep),
            )
            if self._truth and h.any():
                metrics["estimation_nmse"] = float(np.linalg.norm(self._estimate - h) / np.linalg.norm(h)) ** 2
        assert link.combiner._matrix is not None
        return h, design._with(w_bb=conjugate_transpose(link.combiner._matrix))
