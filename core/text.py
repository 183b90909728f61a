"""Text files, however an editor saved them."""

import codecs
import re
import warnings
from pathlib import Path

from beambits.core.errors import BeambitsWarning, InputError

MAX_BYTES = 4 << 20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SPACES = str.maketrans({"\xa0": " ", "\u2007": " ", "\u202f": " ", "\u3000": " ", "\ufeff": "", "\u200b": ""})


def read_text(path: Path, limit: int = MAX_BYTES) -> str:
    """The file's text with plain spaces and newlines."""
    try:
        with open(path, "rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(data) > limit:
        raise InputError(f"{path}: larger than the limit of {limit >> 20} MiB")
    text = re.sub(r"\r+\n|\r", "\n", _decode(data, path)).translate(_SPACES).rstrip("\x1a\0")
    if control := re.search(r"[\x00-\x08\x0b\x0e-\x1f\x7f]", text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(f"{path}:{line}: not a text file; it holds the control character {control[0]!r}")
    return re.sub(r"[\x0c\x80-\x9f\u2028\u2029]", " ", text)


def _decode(data: bytes, path: Path) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if encoding is None and abs(even - odd) > len(data[:400]) / 8:
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{path}: not valid {encoding} at byte {error.start}") from None
    text = data.decode("cp1252", errors="replace")
    # Bytes do not say which code page they are in. In comments that does not matter.
    for number, line in enumerate(text.translate(_SPACES).splitlines(), 1):
        if b"\0" not in data and not re.sub(r"(^|\s)#.*", "", line).isascii():
            warnings.warn(
                f"{path}:{number}: not UTF-8, so read as Windows-1252: {line.strip()!r}. "
                "If that looks wrong, save the file as UTF-8",
                BeambitsWarning,
                stacklevel=2,
            )
            break
    return text
