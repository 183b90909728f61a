"""CSV files in which text stays text."""

import csv
import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from beambits.core.files import replacing


def write_csv(path: str | Path, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    """NaN and None become empty cells. Text that a spreadsheet would run as a formula gets a leading `'`."""
    with replacing(path, "w") as file:
        writer = csv.writer(file)
        writer.writerow(map(_cell, header))
        writer.writerows(map(_cell, row) for row in rows)


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return "'" + value if re.match(r"[\t\r\n]|\s*[-=+@＝＋－＠]", value) else value
    return "" if value is None or (isinstance(value, float) and math.isnan(value)) else value
