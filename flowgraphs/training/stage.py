"""The training stage: from channel knowledge through a solver to the settings of the blocks."""

import cmath
import math
from dataclasses import replace

import numpy as np

from beambits.blocks import Block
from beambits.blocks.contract.roles import KnownLink
from beambits.blocks.contract.streams import Frame
from beambits.core.arrays import Matrix
from beambits.core.compiled.random import key_words
from beambits.core.errors import InputError
from beambits.flowgraphs.results.frame import FrameResult
from beambits.flowgraphs.running.scheduler import Scheduler
from beambits.flowgraphs.settings import TrainingSettings
from beambits.flowgraphs.training.accounts import (
    Emission,
    Overhead,
    charge_amplifiers,
    design_metrics,
    net_metrics,
    total_of,
)
from beambits.flowgraphs.training.link import Link
from beambits.flowgraphs.training.options import make_solver
from beambits.flowgraphs.training.sounding import Sounding
from beambits.flowgraphs.training.units import add_real_units, power_for
from beambits.flowgraphs.training.users import blocked_users, missed_floor, user_metrics
from beambits.flowgraphs.training.wideband import find_ofdm
from beambits.flowgraphs.training.wideband_sounding import OfdmSounding
from beambits.flowgraphs.wiring import Wiring
from beambits.solver import Design, System
from beambits.solver.multiuser.rates import check_apart


class Training:
    """Built before the shapes are checked, since it tells blocks which parameters it will supply."""

    def __init__(self, settings: TrainingSettings, wiring: Wiring) -> None:
        self.settings, self.solver, self.power = settings, make_solver(settings), settings.power
        self.link = Link(wiring, settings, self.solver.digital)
        self.preamble = settings.pilots.preamble if settings.csi == "pilots" else None
        self.previous: Design | None = None
        blocks = wiring.blocks.values()
        self._ahead = wiring.upstream([self.link.tx_array.name])
        self._transmitter = self.link.transmitter()
        self._spending = [block for block in blocks if type(block).training_overhead is not Block.training_overhead]

    def bind(self, scheduler: Scheduler) -> None:
        """Finish setting up, now that the shapes are known."""
        link, sizes = self.link, self.link.sizes()
        tx_geometry, rx_geometry = link.geometries()
        self._ofdm = ofdm = find_ofdm(link, scheduler.wiring)
        names, self.power = list(link.source.modulations()), power_for(link, self.settings.power)
        self._further_blocks = link.has_further_blocks()
        self._may_drop_streams = "auto" in names or "off" in names
        try:
            self.system = System(
                tx_chains=sizes.tx_chains,
                rx_chains=sizes.rx_chains,
                streams=link.plan.streams,
                snr_db=link.noise.link_snr_db() if link.noise else 0.0,
                power=self.power,
                tx_phase_bits=link.tx_spec.phase_bits,
                rx_phase_bits=link.rx_spec.phase_bits,
                tx_architecture=link.plan.tx_architecture,
                rx_architecture=link.plan.rx_architecture,
                tx_geometry=tx_geometry,
                rx_geometry=rx_geometry,
                modulation=names[0] if len(set(names)) == 1 else names,
                target_ber=link.source.ber_target(),
                users=self.settings.users,
                sampling=ofdm.sampling if ofdm else 1.0,
            )
            carriers = (ofdm.carriers,) if ofdm else ()
            self.solver.fitted(self.system, (*carriers, sizes.rx_antennas, sizes.tx_antennas))
        except InputError as error:
            raise InputError(str(error), ("training", "solver")) from None
        may_align = self.settings.oscillators == "locked" and link.keeps_levels()
        if self.solver.name == "ee":
            allowed, options = (
                {"align": may_align, "matched_dacs": link.can_match_dacs()},
                self.solver.all_options(self.system),
            )
            if ruled_out := {name: False for name in allowed if name in options and not allowed[name]}:
                self.solver = make_solver(self.settings, **ruled_out)  # The user's own values still win.
        self._sounding: Sounding | OfdmSounding | None = None
        if self.preamble:
            sweep = (scheduler, link, self.settings.pilots, self.system)
            self._sounding = OfdmSounding(*sweep, ofdm.carriers) if ofdm else Sounding(*sweep)

    def design(self, frame: Frame) -> Design:
        """Learn the channel, solve, and set the blocks."""
        link, system = self.link, self.system
        if self.settings.oscillators == "free":
            rng = np.random.default_rng((*key_words(frame.seed, "training.oscillators"), frame.number))
            link.carrier_turn = cmath.rect(1, math.tau * rng.random())
            link.user_turns = np.exp(1j * math.tau * rng.random(system.streams)) if system.users else None
        if self._sounding:
            self._estimate = self._sounding.run(frame)
            self._known = self._estimate.trusted
            system = replace(system, snr_db=float(np.clip(-10 * np.log10(self._estimate.noise), -200, 200)))
        elif link.truth:
            link.truth.begin_stage(frame)
            self._known = self._true_channel()
        self._believed_noise = system.noise
        try:
            design = self.previous = self.solver(self._known, system, self.previous)
        except InputError as error:
            raise error.under("training", "options" if error.key else "solver") from None
        design = self._design = design.on_grids(system.tx_phase_bits, system.rx_phase_bits)
        if system.users:
            check_apart(design, system)
        link.source.use_streams(design.used_streams)
        link.precoder.set_precoder(design.f_bb)
        link.precoder.know_link(KnownLink(self._known, system.snr_db, design.dac_bits.tolist()))
        link.combiner.set_combiner(design.w_bb)
        link.steer(design.f_rf, design.dac_bits.tolist(), design.w_rf, design.adc_bits.tolist(), design.matched_dacs)
        if self._ofdm:
            self._ofdm.announce(self._estimate.h if self._sounding else self._known, design)
        return design

    def _true_channel(self) -> Matrix:
        return self._ofdm.on_carriers(self.link.response()) if self._ofdm else self.link.response()

    def sweep_length(self) -> int:
        """Symbols that sounding puts on the air in each frame."""
        return self._sounding.length if self._sounding else 0

    def report(self, result: FrameResult, preambles: int, radiated: float | None) -> None:
        """Add the channel and the design as used to a frame, with what the design predicts and costs.

        `preambles` counts their symbols. `radiated` is the power at the channel's input, where the transmit
        array does not decide it.
        """
        link, design, metrics = self.link, self._design, result.metrics
        if self._may_drop_streams:
            design = design.with_arrays(f_bb=design.f_bb * (link.source.orders_in_use() != 0))
        result.h = h = self._true_channel() if link.truth else self._known
        noise = self.system.noise if link.truth and link.noise else self._believed_noise
        sending = {name: block for name, block in result.blocks.items() if name in self._transmitter}
        drawn = charge_amplifiers(sending, metrics.get("radiated_power", 1.0), self._ahead, self.power.transmit_power)
        emission = Emission(radiated, drawn)
        if self.system.users:
            believed = replace(self.system, snr_db=-10 * math.log10(noise))
            metrics.update(user_metrics(h, design, believed, emission, link.precoder.linear))
        else:
            metrics.update(design_metrics(h, design, noise, self.power, emission, self.system.sampling))
        watts, rate = metrics["power"], metrics.get("rate", np.nan)
        metrics["energy_efficiency"] = rate / watts
        add_real_units(metrics, self.power)
        if any(overhead := self._overhead(result, preambles)) or self._ofdm:
            share = self._ofdm.data_share if self._ofdm else 1.0
            metrics.update(net_metrics(rate, watts, result.samples, overhead, share))
        if self._sounding and link.truth and h.any():
            metrics["estimation_nmse"] = self._estimation_error(link.turned(h))
        combiner = link.combiner.combiner_in_use()
        if combiner is not None:  # The equalizer has undone the oscillators' turn, which `h` does not have.
            turn = link.carrier_turn.conjugate()
            combiner = combiner if link.user_turns is None else combiner * link.user_turns.conj()
            design = design.with_arrays(w_bb=combiner if turn == 1 else combiner * turn)
        result.design = design if link.precoder.linear else None
        result.notes += design.unmet or self._shortfall(result) or missed_floor(result, self.solver.options)
        result.notes += blocked_users(h, self.system.users) if self.system.users else ()
        if design.info:
            result.blocks.setdefault("training", dict(design.info))

    def _estimation_error(self, truth: Matrix) -> float:
        """Pilots also measure the gain and the phase of any further blocks on the way, which is no error."""
        estimate = self._estimate.h
        if self._further_blocks:
            own = {"uplink": truth.ndim - 1, "downlink": truth.ndim - 2}.get(self.system.users or "")
            others = tuple(axis for axis in range(truth.ndim) if axis != own)
            along, energy = (np.sum(truth.conj() * x, others, keepdims=True) for x in (estimate, truth))
            truth = truth * along / (energy + 1e-300)
        return float(np.linalg.norm(estimate - truth) / np.linalg.norm(truth)) ** 2

    def _overhead(self, result: FrameResult, preambles: int) -> Overhead:
        added = sum([block.training_overhead() for block in self._spending])
        taken = total_of("pilot_samples", result.blocks) or 0
        if not self._sounding:
            return Overhead(added=added, taken=taken)
        in_sweep = self._sounding.radio_overhead
        rest = preambles + added - in_sweep
        return Overhead(self._sounding.length + in_sweep, self._sounding.watts, rest, taken)

    def _shortfall(self, result: FrameResult) -> tuple[str, ...]:
        """A solver's floor holds in its model, which knows nothing of estimation errors or users' blocks."""
        floor = self.solver.options.get("min_rate")
        if not floor:
            return ()
        scatter = 8 * (result.metrics["streams_on"] / result.samples) ** 0.5  # Four deviations of a frame's rate.
        if (rate := result.metrics.get("rate", floor)) < 0.99 * floor - scatter:
            return (f"min_rate of {floor:g} bit/s/Hz was missed: the link measured {rate:.4g}",)
        return ()
