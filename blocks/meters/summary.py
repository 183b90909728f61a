"""From a meter's table, with one column for each stream, to the figures that a frame reports."""

import math
from typing import Any

from beambits.blocks.meters import figures
from beambits.core.arrays import Reals
from beambits.core.measurements import Measurement

_USER_COUNTS = ("user_bit_errors", "user_bits_sent", "user_symbols_sent")

USER_MEASUREMENTS = (
    Measurement("worst_user_rate", "Rate of the worst user", "bit/s/Hz", in_outage="zero"),
    Measurement("user_rate", "Rate", "bit/s/Hz", per="user", in_outage="zero"),
    Measurement("user_ber", "BER", pooling="error_rate", of=_USER_COUNTS, per="user"),
    *(
        Measurement(name, label, pooling="count", per="user", shown=False)
        for name, label in zip(_USER_COUNTS, ("Bit errors", "Bits sent", "Symbols sent"), strict=True)
    ),
)


def link_summary(table: Reals) -> dict[str, Any]:
    """The figures of all streams together, and each stream's SINR and BER."""
    totals = table.sum(axis=1).tolist()
    bit_errors, bits = int(totals[figures.BIT_ERRORS]), int(totals[figures.BITS_SENT])
    symbol_errors, symbols = int(totals[figures.SYMBOL_ERRORS]), int(totals[figures.SYMBOLS_SENT])
    return {
        "rate": totals[figures.RATE],
        "evm": totals[figures.ERROR_ENERGY] / (totals[figures.SYMBOL_ENERGY] or math.nan),
        "sinr": table[figures.SINR].copy(),
        "ber": bit_errors / (bits or math.nan),
        "ser": symbol_errors / (symbols or math.nan),
        "stream_ber": table[figures.BER].copy(),
        "bit_errors": bit_errors,
        "bits_sent": bits,
        "symbol_errors": symbol_errors,
        "symbols_sent": symbols,
    }


def user_summary(table: Reals) -> dict[str, Any]:
    """The figures of each user, for a table whose streams were decoded alone. A user who is off has rate 0."""
    found: dict[str, Any] = {"user_rate": table[figures.RATE].copy(), "worst_user_rate": table[figures.RATE].min()}
    if table[figures.BITS_SENT].any():
        counts = table[[figures.BIT_ERRORS, figures.BITS_SENT, figures.SYMBOLS_SENT]].astype(int)
        found.update(zip(_USER_COUNTS, counts, strict=True), user_ber=table[figures.BER].copy())
    return found
