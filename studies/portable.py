"""A study's files are published, so the absolute paths of the author's machine are kept out of them."""

import re
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

from beambits.flowgraphs.files.paths import relative
from beambits.studies.study import Study

_FOLDERS = re.compile(r"(?<![\w.:/\\)\]])(?:[A-Za-z]:)?[/\\](?:[^\s/\\'\":]+[/\\]+)+")


def without_folders(message: str, known: Iterable[Path] = ()) -> str:
    """A message with each absolute path cut to its file name. `known` folders may have spaces in their names."""
    for folder in sorted({str(folder) for folder in known if len(folder.parts) > 1}, key=len, reverse=True):
        message = re.sub(rf"(?<![\w.]){re.escape(folder)}(?=[/\\])", "/folder", message)
    return _FOLDERS.sub("", message)


def resolved_for(study: Study, paths: Collection[Path], folder: Path) -> dict[str, Any]:
    """`Study.resolved` for a file in `folder`. `paths` are those that the points' blocks were given."""
    data, names = study.resolved(), [str(path) for path in paths]
    found = bool(paths)

    def moved(value: Any, base: Path) -> Any:
        nonlocal found
        if isinstance(value, dict):
            return {key: moved(item, base) for key, item in value.items()}
        if isinstance(value, list):
            return [moved(item, base) for item in value]
        if not isinstance(value, str) or not Path(value).is_absolute():
            return value
        # A path is used whole, or begins one that the flowgraph puts together, or belongs to a point that failed.
        fixed = re.split(r"\$\{", value)[0].replace("$$", "$")
        whole = str(Path(value)) in names
        begins = any(name.startswith(fixed) for name in names)
        if not (whole or begins or Path(value).suffix):
            return value
        found = True
        return relative(Path(value), study.folder if begins and not whole else base) + "/" * value.endswith("/")

    for section in ("variables", "grid", "solvers", "flowgraph"):
        if section in data:
            data[section] = moved(data[section], study.folder if section == "flowgraph" else study.home)
    data["folders"] = [relative(place.resolve(), folder) if found else "." for place in (study.home, study.folder)]
    return data
