"""What the training stage does differently when one end of the link is a set of separate users."""

import math
from collections.abc import Mapping

import numpy as np

from beambits.blocks.contract.roles import LinkPlan
from beambits.core.arrays import Matrix
from beambits.core.errors import InputError
from beambits.flowgraphs.results.frame import FrameResult
from beambits.flowgraphs.training.accounts import Emission, hardware_metrics
from beambits.solver import Design, System
from beambits.solver.multiuser.rates import user_rates


def check_users(plan: LinkPlan, tx_antennas: int, tx_chains: int, rx_antennas: int, rx_chains: int) -> None:
    """Each user needs one antenna, one stream, and one of the array's chains."""
    users, chains = (rx_antennas, tx_chains) if plan.users == "downlink" else (tx_antennas, rx_chains)
    if plan.streams != users:
        raise InputError(
            f"each user has one antenna and one stream, but the {plan.users} has {users} users' antennas "
            f"and {plan.streams} streams",
            ("training", "users"),
        )
    if users > chains:
        raise InputError(
            f"{users} users need an array with at least as many chains, and this one has {chains}",
            ("training", "users"),
        )


def user_metrics(h: Matrix, design: Design, system: System, emission: Emission, linear: bool) -> dict[str, float]:
    """What a design draws, and if its precoder is `linear`, the sum rate that each model predicts for it.

    The paper's model has no separate users, so it predicts nothing.
    """
    if system.users == "uplink" and emission.radiated is None:
        emission = emission._replace(radiated=float(design.used_streams.sum()))
    metrics = hardware_metrics(design, system.power, emission, system.users)
    if linear:
        metrics["aqnm_rate"] = float(user_rates(h, design, system, correlated=False).sum())
        metrics["bussgang_rate"] = float(user_rates(h, design, system).sum())
    return metrics


def missed_floor(result: FrameResult, options: Mapping[str, object]) -> tuple[str, ...]:
    """A sentence if a user measured clearly less than the solver's option `min_user_rate`."""
    if not (floor := options.get("min_user_rate")) or (rates := result.metrics.get("user_rate")) is None:
        return ()
    missing = 0.99 * np.asarray(floor) - 8 / math.sqrt(result.samples) - rates  # Four deviations of a frame's rate.
    user = int(np.argmax(missing))
    return (f"min_user_rate was missed: user {user} measured {rates[user]:.4g} bit/s/Hz",) if missing[user] > 0 else ()


def blocked_users(h: Matrix, users: str) -> tuple[str, ...]:
    """A sentence if some users have no channel while others do."""
    reached = h.reshape(-1, *h.shape[-2:]).any(axis=(0, 2 if users == "downlink" else 1))
    if reached.all() or not reached.any():
        return ()
    return (
        f"a user has no channel: user {np.argmin(reached)} counts with a rate of 0, "
        "and in no error rate if the solver sends it nothing",
    )
