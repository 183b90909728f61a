"""Between a `Candidate`, which has the live chains only, and a `Design` for the whole hardware."""

import numpy as np

from beambits.core.arrays import Integers, Matrix, Reals
from beambits.core.modulation import NAMES, OFF
from beambits.core.phases import snap
from beambits.solver.design import Design
from beambits.solver.ee.constellations import matched_points, turn_for_dac
from beambits.solver.ee.goal import unmet
from beambits.solver.ee.problem import AUTO, Candidate, Family, Hardware, Problem
from beambits.solver.ee.records import Beamformers
from beambits.solver.ee.starts import shaped
from beambits.solver.rates.models import to_paper_scale


def assemble(problem: Problem, best: Candidate) -> Design:
    """The design in which the candidate's chains and streams are live, and the others idle."""
    system, (tx, rx, baseband) = problem.system, best.beamformers
    f_rf, dac_bits, tx_chains = _end(problem.tx, tx, best.dac)
    w_rf, adc_bits, rx_chains = _end(problem.rx, rx, best.adc)
    streams = problem.streams[: best.size.streams]
    f_bb, w_bb = (np.zeros((end.chains, system.streams), complex) for end in (problem.tx, problem.rx))
    # A digital end has no shifters, so the baseband takes over its quarter turns.
    turns = tx.sum(axis=1, keepdims=True) if problem.tx.digital else 1.0
    f_bb[tx_chains[:, None], streams] = turns * baseband / _dac_gains(problem, best)
    w_bb[rx_chains[:, None], streams] = problem.combiner(best)
    orders = dict(zip(streams, best.orders, strict=True))
    names = tuple(NAMES[orders.get(stream, OFF)] for stream in range(system.streams))
    return Design(
        f_rf,
        to_paper_scale(f_rf, f_bb, dac_bits),
        dac_bits,
        w_rf,
        w_bb,
        adc_bits,
        unmet=unmet(problem.goal, best.rate, problem.watts(best)),
        info={"rate": best.rate, "aligned": best.family.aligned, "matched": best.family.matched},
        tx_architecture=system.tx_architecture,
        rx_architecture=system.rx_architecture,
        modulation=names if best.family.matched or AUTO in problem.orders else None,
        matched_dacs=best.family.matched,
    )


def _end(hardware: Hardware, beams: Matrix, choices: Integers) -> tuple[Matrix, Reals, Integers]:
    """The analog matrix and the bits of one end, and the chain that each live one is."""
    wired, chains = hardware.end.connections, np.arange(len(beams))
    if not hardware.overlaps:
        chains = (beams != 0).argmax(axis=1) // hardware.group
    analog, bits = wired.astype(complex), np.full(hardware.chains, float(hardware.idle_bits))
    if not hardware.digital:
        analog[:, chains] = snap(beams.T, hardware.phase_bits) * wired[:, chains]
    bits[chains] = hardware.bits(choices)
    return analog, bits, chains


def _dac_gains(problem: Problem, candidate: Candidate) -> Matrix:
    """B over F_BB, in a shape that divides B. The models count a DAC's output, and F_BB makes its input."""
    turns = np.array([turn_for_dac(order) for order in candidate.orders])
    if candidate.family.matched:
        bits = problem.tx.bits(candidate.dac).tolist()
        powers = [np.mean(abs(matched_points(*pair)) ** 2) for pair in zip(candidate.orders, bits, strict=False)]
        return np.sqrt(powers) / turns
    kept = 1 + 0j - problem.tx.mse[candidate.dac][:, None]
    return np.sqrt(kept) if candidate.family.aligned else kept / turns


def live_part(problem: Problem, family: Family, design: Design, streams: list[int]) -> Candidate:
    """The chains of a design that carry `streams`, as a start. Its bits go to the nearest that are allowed."""
    baseband = design.f_bb[:, streams]
    tx, rx = np.flatnonzero(baseband.any(axis=1)), np.flatnonzero(design.w_bb.any(axis=1))
    # `omp` may leave a chain without weight, but a candidate needs one for each stream.
    tx, rx = (live if len(live) >= len(streams) else np.arange(len(streams)) for live in (tx, rx))
    beams = design.f_rf.T
    if design.matched_dacs:  # The streams take turns: first a DAC of each, then a second of each, and so on.
        carried = abs(baseband[tx]).argmax(axis=1)
        tx = tx[np.lexsort((carried, np.tril(carried[:, None] == carried).sum(axis=1)))]
        if problem.tx.digital:
            beams = beams * snap(baseband.sum(axis=1, keepdims=True) * np.exp(-0.1j), 2)
    dac, adc = problem.tx.nearest_choices(design.dac_bits[tx]), problem.rx.nearest_choices(design.adc_bits[rx])
    return shaped(problem, family, Beamformers(beams[tx], design.w_rf.T[rx], baseband[tx]), np.concatenate([dac, adc]))
