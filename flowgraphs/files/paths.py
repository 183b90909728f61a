"""Paths in files: which parameters take one, and how to write one that does not name the author's folders."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal, get_args, get_origin


def _members(annotation: object) -> list[object]:
    inner = () if get_origin(annotation) is Literal else get_args(annotation)
    return [annotation, *(member for part in inner for member in _members(part))]


def takes_path(annotation: object) -> bool:
    return any(member is Path for member in _members(annotation))


def located(annotation: object, typed: object, base: Path) -> object:
    """A parameter's value with the file names in it joined to `base`. Words and numbers that it takes stay."""
    members = _members(annotation)
    if isinstance(typed, list) and any(get_origin(m) in (list, tuple) and takes_path(m) for m in members):
        return [located(annotation, item, base) for item in typed]
    words = [word for member in members if get_origin(member) is Literal for word in get_args(member)]
    number = isinstance(typed, int) and any(member is int or member is float for member in members)
    if not takes_path(annotation) or not isinstance(typed, str | int) or typed in words or number:
        return typed
    path = base / Path(str(typed)).expanduser()
    written_on_windows = "\\" in str(typed) and not path.exists()
    return base / str(typed).replace("\\", "/") if written_on_windows else path


def each_path(value: Any, change: Callable[[Path], object]) -> Any:
    """A parameter's value with every path in it changed."""
    if isinstance(value, list | tuple):
        return [each_path(item, change) for item in value]
    return change(value) if isinstance(value, Path) else value


def relative(path: Path, folder: Path) -> str:
    """The way from a folder to a path. Links among the folders are followed, or `..` would lead elsewhere."""
    try:
        return Path(os.path.relpath(path.parent.resolve() / path.name, folder.resolve())).as_posix()
    except ValueError:  # On another drive.
        return path.as_posix()
