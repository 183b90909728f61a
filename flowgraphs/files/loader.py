"""Flowgraph files."""

from collections.abc import Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any

from beambits.blocks import Block
from beambits.core.errors import InputError, unknown
from beambits.core.files import same_file
from beambits.core.validation import brief
from beambits.flowgraphs.files.document import BUNDLED_MARK, Document, read_yaml
from beambits.flowgraphs.files.plugins import block_type, load_installed, loaded
from beambits.flowgraphs.files.template import Template
from beambits.flowgraphs.graph import Flowgraph
from beambits.flowgraphs.settings import FORMAT

BUNDLED = Path(__file__).parents[1] / "bundled"

SECTIONS = ("format", "made_with", "variables", "frame", "seed", "fold", "blocks", "connections", "training")


def load(flowgraph: str | Path, settings: Mapping[str, Any] | None = None, /, **variables: Any) -> Flowgraph:
    """Read and check a flowgraph file, or a bundled one by name.

    Keywords set its variables. `settings` can also hold paths, such as `{"adc.quantizer": "lloyd-max"}`,
    and whole blocks, such as `{"blocks.channel": MyChannel()}`, of which the graph takes a copy.

    >>> load("link", solver="uniform", bits=3).step().design.dac_bits
    array([3, 3, 3, 3, 3])
    """
    path, overrides = find(flowgraph, BUNDLED, "flowgraph"), {**(settings or {}), **variables}
    graph = build(read(path, BUNDLED), path.absolute().parent, overrides)
    graph.definition.warn_of_unused(overrides)
    return graph


def read(path: Path, bundled_folder: Path) -> Document:
    """Messages call a bundled file by its name, since where it is installed helps nobody."""
    document = read_yaml(path)
    if path.parent == bundled_folder:
        document.source = f"{BUNDLED_MARK}{path.name}"
    return document


def bundled(folder: Path) -> dict[str, Path]:
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def find(name: str | Path, folder: Path, kind: str) -> Path:
    """A file of that name, or else the bundled one."""
    path, known = Path(name), bundled(folder)
    if str(name) in known and not path.is_file():
        return known[str(name)]
    if not path.exists() and not path.suffix and len(path.parts) == 1:
        raise InputError(f"{name}: no such file, and an {unknown(f'bundled {kind}', str(name), known)}")
    return path


def check_sections(data: Any, sections: tuple[str, ...], newest: int) -> None:
    if not isinstance(data, dict):
        raise InputError(f"expected sections such as `{sections[-3]}:`, not {brief(data)}", ("",))
    version = data.get("format", newest)
    if isinstance(version, bool) or str(version) not in (str(newest), f"{newest}.0"):
        raise InputError(f"format {brief(version)} is not one that this beambits reads (1 to {newest})", ("format",))
    for key, kind, command in (("flowgraph", "study", "sweep"), ("blocks", "flowgraph", "run")):
        if key in data and key not in sections:
            raise InputError(f"this is a {kind}; use beambits {command}", (key,))
    for name in data:
        if name not in sections:
            raise InputError(unknown("key", name, sections), (name,))


def build(
    document: Document, folder: Path | None, overrides: Mapping[str, Any], origin: Path | None = None
) -> Flowgraph:
    """Paths in the document are relative to `folder`, and those among the overrides to `origin`."""
    load_installed()
    graph = Flowgraph()
    graph.definition.template.document = document
    with graph.definition.located():
        check_sections(document.data, SECTIONS, FORMAT)
        graph.definition.template = Template(document, folder).override(overrides)
        data = graph.definition.template.resolved()
        given = {name: data[name] for name in ("frame", "seed", "fold", "training") if data.get(name) is not None}
        graph.definition.sections = given | ({"training": {}} if "training" in data and "training" not in given else {})
        splices = _add_blocks(graph, data.get("blocks"), origin)
        _connect(graph, data.get("connections"))
        for name, after in splices.items():
            try:
                graph.definition.splice(name, after)
            except InputError as error:
                raise error.under("blocks", name, label=f"block {name!r}") from None
        for name, block in graph.blocks.items():
            for path in block.files_used() if block.writes_files else ():
                if same_file(path, Path(document.source)):
                    raise InputError(f"{name!r} would overwrite the flowgraph's own file", ("blocks", name, "path"))
                if any(source is not None and same_file(path, Path(plugin)) for plugin, source in loaded.items()):
                    raise InputError(f"{name!r} would overwrite the plugin {path}", ("blocks", name, "path"))
    graph.check()
    return graph


def _add_blocks(graph: Flowgraph, blocks: Any, origin: Path | None) -> dict[str, str]:
    """Returns the blocks that have the key `after`, each with its value."""
    splices = {}
    if not isinstance(blocks, dict):
        raise InputError("blocks must be `name: {type: ...}` entries", ("blocks",))
    for name, entry in blocks.items():
        try:
            if isinstance(entry, Block):
                graph.add(name, deepcopy(entry))  # The same settings may be loaded again, and graphs share no block.
                continue
            if not isinstance(entry, dict):
                raise InputError(f"expected `{{type: ...}}` with its parameters, not {brief(entry)}")
            parameters = dict(entry)
            if "type" not in parameters:
                typo = next((key for key in parameters if "did you" in unknown("key", key, ["type"])), None)
                raise InputError(unknown("key", typo, ["type"]) if typo else "it needs a type", (typo or "",))
            kind = block_type(parameters.pop("type"))
            if "name" in parameters:
                raise InputError("a block's name is its key under `blocks`", ("name",))
            if "after" in parameters and "after" not in kind.parameter_defaults:
                splices[name] = str(parameters.pop("after"))
            graph.add(name, _make(kind, name, parameters, graph.definition.template, origin))
        except InputError as error:
            raise error.under("blocks", name, label=f"block {name!r}") from None
    return splices


def _make(kind: type[Block], name: str, parameters: dict[str, Any], template: Template, origin: Path | None) -> Block:
    given = [key for key in parameters if template.is_overridden(("blocks", name, key))]
    try:
        return kind(**template.with_paths(kind, parameters, given, origin))
    except InputError as error:
        key = error.key[0] if error.key else None
        inherited = key in parameters and ("blocks", name, key) not in template.overridden
        if inherited and key not in kind.parameter_defaults and ("blocks", name, "type") in template.overridden:
            raise InputError(
                f"a change of type keeps the block's parameters, and {kind.type} has no {key!r}; "
                f"replace the whole block, as in 'blocks.{name}={{type: {kind.type}, ...}}'",
                ("type",),
            ) from None
        if key in template.variables and key not in parameters:
            advice = f"to use the variable of that name, write `{key}: ${key}` in the block"
            raise InputError(f"{error}; {advice}", error.key) from None
        raise


def _connect(graph: Flowgraph, connections: Any) -> None:
    if not isinstance(connections, str | list):
        raise InputError("connections must be a list of `from -> to` lines", ("connections",))
    for number, line in enumerate([connections] if isinstance(connections, str) else connections):
        try:
            if not isinstance(line, str):
                raise InputError(f"a connection reads `from -> to`, not {brief(line)}")
            graph.connect(line)
        except InputError as error:
            raise error.under("connections", number) from None
