"""Users' blocks and solvers, from installed packages or from files that the user names."""

import hashlib
import sys
import traceback
from functools import cache
from importlib import import_module
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

from beambits.blocks import Block
from beambits.blocks.contract.block import TYPES
from beambits.core.errors import InputError, unknown

ENTRY_POINT = "beambits.plugins"

loaded: dict[str, bytes | None] = {}
"""The source of each plugin file, and None for each plugin module, so that workers can load them too."""


@cache
def load_installed() -> None:
    import_module("beambits.blocks.io")
    for entry in entry_points(group=ENTRY_POINT):
        try:
            entry.load()
        except Exception as error:
            raise InputError(f"the installed plugin {entry.name!r} failed to load: {error!r}") from None


def load_plugin(plugin: str) -> None:
    """Run a Python file, or import a module, that defines blocks or registers solvers."""
    if not plugin.endswith(".py"):
        return restore({plugin: None})
    path = Path(plugin).absolute()
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"{plugin}: {error.strerror}") from None
    if str(path.parent) not in sys.path:  # Its own imports may lie beside it.
        sys.path.append(str(path.parent))
    return restore({str(path): source})


def restore(plugins: dict[str, bytes | None]) -> None:
    for name, source in plugins.items():
        if name in loaded and loaded[name] == source:
            continue
        try:
            if source is None:
                import_module(name)
            else:
                module = ModuleType(f"beambits_plugin_{hashlib.sha256(source).hexdigest()[:12]}")
                module.__file__, sys.modules[module.__name__] = name, module
                exec(compile(source, name, "exec"), vars(module))
        except Exception as error:
            lines = [step.lineno for step in traceback.extract_tb(error.__traceback__) if step.filename == name]
            line = lines[-1] if lines else getattr(error, "lineno", None)
            raise InputError(f"{name}{f':{line}' if line else ''}: {type(error).__name__}: {error}") from None
        loaded[name] = source


def block_type(name: Any) -> type[Block]:
    load_installed()
    for spelling in (str(name), str(name).strip().lower().replace("-", "_").replace(" ", "_")):
        if spelling in TYPES:
            return TYPES[spelling]
    raise InputError(unknown("block type", name, TYPES) + " (a type of your own needs --plugin)", ("type",))
