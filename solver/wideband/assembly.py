"""From a finished candidate to a `Design`, rated with the distortion's true spectrum."""

from typing import NamedTuple

import numpy as np

from beambits.core.arrays import Flags, Matrix, Reals
from beambits.core.matrices import hermitian
from beambits.solver.design import Design
from beambits.solver.ee.goal import score, unmet
from beambits.solver.ee.problem import AUTO, Hardware
from beambits.solver.rates.band import couple, reception
from beambits.solver.rates.distortion import table_rows
from beambits.solver.rates.models import to_paper_scale
from beambits.solver.wideband.search import Candidate, Search
from beambits.solver.wideband.stacks import from_stack
from beambits.solver.wideband.starts import places
from beambits.solver.wideband.streams import carried

_FAINT = 0.2
"""The SINR below which a stream earns little more on a carrier than its power would earn on the others."""


class Rated(NamedTuple):
    """A candidate with the rate that the `bussgang` model gives it, and with its live chains' baseband matrices."""

    candidate: Candidate
    f_bb: Matrix
    w_bb: Matrix
    rate: float
    watts: float
    score: float
    sinr: Reals
    """(carriers, streams), behind an LMMSE equalizer."""
    stream_rates: Reals
    """What each stream carries when it is decoded alone."""


def rated(search: Search, candidate: Candidate, kept: Flags | None = None) -> Rated:
    """`search` must hold every carrier, in the order of their frequencies. Streams are off where not `kept`."""
    problem, (tx, rx, baseband), system = search.problem, candidate.beams, search.problem.system
    f_bb = from_stack(baseband) / (1 - problem.tx.mse[candidate.dac])[:, None]
    # What is left of a stream on a carrier that it is leaving carries nothing.
    powers = np.sum(abs(f_bb) ** 2, axis=1, keepdims=True)
    f_bb = f_bb * (powers > 1e-8 * powers.mean()) * (True if kept is None else kept[..., None, :])
    dac, adc = map(table_rows, search.bits(candidate))
    path, noise = reception(couple(search.band.h, tx, rx), f_bb, dac, adc, system.noise, system.sampling, True)
    loading = 1e-11 * (noise + path @ hermitian(path)).real.mean(axis=0).diagonal() + 1e-300
    matched = np.linalg.solve(noise + np.diag(loading), path)
    gain = np.eye(candidate.size.streams) + hermitian(path) @ matched
    sinr = np.maximum(1 / np.linalg.inv(gain).diagonal(axis1=1, axis2=2).real - 1, 0)
    # A stream that the climb has all but emptied would still be sent, and half of its bits would be wrong.
    alive = sinr.max(axis=0) >= min(0.01, 1e-3 * sinr.max())
    if AUTO not in problem.orders:  # The same holds on a single carrier, where it would also swamp the EVM.
        alive = alive & ((sinr >= min(_FAINT, 0.03 * sinr.mean())) | ~f_bb.any(axis=1))
    if kept is None and not alive.all():
        return rated(search, candidate, alive)
    alone = np.array([carried(*stream, system.target_ber) for stream in zip(problem.orders, sinr.T, strict=False)])
    rate = max(float(np.linalg.slogdet(gain)[1].mean() / np.log(2) if problem.gaussian else alone.sum()), 0.0)
    # Any basis of the matched filters' span keeps the rate, and an orthonormal one is the best conditioned.
    square = candidate.size.rx == candidate.size.streams
    filters = matched / (1 - problem.rx.mse[candidate.adc])[:, None]
    w_bb = (
        np.broadcast_to(np.eye(candidate.size.rx, dtype=complex), filters.shape) if square else np.linalg.qr(filters)[0]
    )
    watts = search.watts(candidate)
    return Rated(candidate, f_bb, w_bb, rate, watts, score(problem.goal, rate, watts), sinr, alone)


def assemble(search: Search, best: Rated) -> Design:
    """Put the live chains and streams in their places, and let the others idle."""
    problem, system, (tx, rx, _) = search.problem, search.problem.system, best.candidate.beams
    streams = np.array(problem.streams[: best.candidate.size.streams])

    def end(hardware: Hardware, beams: Matrix, baseband: Matrix, bits: Reals) -> tuple[Matrix, Matrix, Reals]:
        live, analog = places(hardware, beams), hardware.end.connections.astype(complex)
        whole = np.zeros((len(baseband), hardware.chains, system.streams), complex)
        all_bits = np.full(hardware.chains, float(hardware.idle_bits))
        analog[:, live], whole[:, live[:, None], streams], all_bits[live] = beams, baseband, bits
        return analog, whole, all_bits

    live_dac, live_adc = search.bits(best.candidate)
    f_rf, f_bb, dac = end(problem.tx, tx, best.f_bb, live_dac)
    return Design(
        f_rf,
        to_paper_scale(f_rf, f_bb, dac),
        dac,
        *end(problem.rx, rx, best.w_bb, live_adc),
        unmet=unmet(problem.goal, best.rate, best.watts),
        info={"rate": best.rate, "aligned": False},
        tx_architecture=system.tx_architecture,
        rx_architecture=system.rx_architecture,
    )
