"""A study file: a flowgraph, a grid, the solvers to compare, a stopping rule and plots."""

import itertools
import math
from collections.abc import Iterator, Mapping
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from pydantic import Field

from beambits.core.errors import InputError, unknown
from beambits.core.parameters import Positive
from beambits.core.validation import Real, Settings, Whole, brief, validate
from beambits.flowgraphs import Flowgraph
from beambits.flowgraphs.files import loader, saving
from beambits.flowgraphs.files.document import Document, Key, read_yaml
from beambits.flowgraphs.files.plugins import load_installed
from beambits.flowgraphs.files.template import Template, address
from beambits.flowgraphs.settings import Count, Name, Seed
from beambits.solver import solver_names
from beambits.solver.registry import canonical, option_names

FORMAT = 1
MAX_POINTS = 10_000
BUNDLED = Path(__file__).parent / "bundled"

_SECTIONS = (
    "format",
    "made_with",
    "folders",
    "seed",
    "variables",
    "solvers",
    "plots",
    "flowgraph",
    "grid",
    "stop",
)


class Stop(Settings):
    frames: Count | None = None
    errors: Count | None = None
    width: Positive | None = None
    metric: str = "rate"
    min_frames: Count = 20
    batch: Annotated[Whole, Field(ge=1, le=100_000)] | None = None


class Plot(Settings):
    x: str
    y: str | list[str]
    panels: str | None = None
    log_x: bool = False
    name: Annotated[Name, Field(pattern=r"^\w[\w .+-]*$")] | None = None


class _Range(Settings):
    first: Real = Field(alias="from")
    to: Real
    step: Real = 1


class _File(Settings):
    format: Any = FORMAT
    made_with: Any = None
    flowgraph: Any
    folders: tuple[Name, Name] | None = None
    seed: Seed | None = None
    variables: dict[str, Any] = Field(default_factory=dict)
    grid: dict[str, Any] = Field(default_factory=dict)
    solvers: Any = None
    stop: Stop = Field(default_factory=Stop)
    plots: list[Plot] | None = None


class Point(NamedTuple):
    labels: dict[str, Any]
    """Its cell in each axis column of the table."""
    settings: dict[str, Any]


class Study:
    """A checked study. Its points are checked only as they are built, since one may fail alone."""

    def __init__(self, source: str | Path | Mapping[str, Any], frames: int | None = None) -> None:
        load_installed()
        if isinstance(source, Mapping):
            self.document, self.home = Document(_plain(source)), Path.cwd()
        else:
            path = loader.find(source, BUNDLED, "study")
            self.document, self.home = read_yaml(path), path.absolute().parent
        try:
            loader.check_sections(self.document.data, _SECTIONS, FORMAT)
            self.file = validate(_File, {key: value for key, value in self.document.data.items() if value is not None})
            self.stop = self.file.stop.model_copy(update={"frames": frames} if frames else {})
            self._read_flowgraph()
            self._check_stop()
            self.points = list(self._expand())
            self._check_plots()
        except InputError as error:
            raise self.document.locate(error) if error.key else error from None

    def _read_flowgraph(self) -> None:
        given = self.file.flowgraph
        if isinstance(given, dict):
            lines = {key[1:]: line for key, line in self.document.lines.items() if key[:1] == ("flowgraph",)}
            self.flowgraph, self.folder = Document(given, self.document.source, lines), self.home
        elif isinstance(given, str):
            beside = self.home / given.replace("\\", "/")
            try:
                path = beside if beside.is_file() or beside.suffix else loader.find(given, loader.BUNDLED, "flowgraph")
                self.flowgraph, self.folder = read_yaml(path), path.absolute().parent
            except InputError as error:
                raise error.under("flowgraph") from None
        else:
            raise InputError(
                f"flowgraph should be a file, a bundled name or a flowgraph, not {brief(given)}",
                ("flowgraph",),
            )
        if self.file.folders:
            self.home, self.folder = (self.home / folder for folder in self.file.folders)
        try:
            loader.check_sections(self.flowgraph.data, loader.SECTIONS, loader.FORMAT)
            self._variables = Template(self.flowgraph).variables
        except InputError as error:
            raise self.flowgraph.locate(error) from None

    def _check_stop(self) -> None:
        given = self.stop.model_fields_set
        if (self.stop.errors or self.stop.width) and not self.stop.frames:
            raise InputError("stop needs frames as well, as the most to spend on a point", ("stop",))
        if "metric" in given and not self.stop.width:
            raise InputError("metric names what width applies to, and width is not set", ("stop", "metric"))
        if "min_frames" in given and not (self.stop.errors or self.stop.width):
            raise InputError("min_frames needs errors or width", ("stop", "min_frames"))

    def _claim(self, name: str, key: Key) -> None:
        """Check that a setting exists in the flowgraph and is given in one place only."""
        blocks = self.flowgraph.data.get("blocks")
        added = [other.removeprefix("blocks.") for other in self.file.variables]
        if name not in self._variables:
            try:
                address(name, [*(blocks if isinstance(blocks, dict) else ()), *added], self._variables)
            except InputError as error:
                raise InputError(str(error), key) from None
        if name in self.origins and not self.origins[name][0] == key[0] == "solvers":
            raise InputError(f"{name} is set under both {self.origins[name][0]} and {key[0]}", key)
        self.origins[name] = key

    def _expand(self) -> Iterator[Point]:
        self.origins: dict[str, Key] = {}
        """Where each setting stands in the study."""
        for name in self.file.variables:
            self._claim(name, ("variables", name))
        axes = [self._axis(key, values) for key, values in self.file.grid.items()]
        if self.file.solvers is not None:
            axes.append(self._solvers(self.file.solvers))
        if math.prod(map(len, axes)) > MAX_POINTS:
            raise InputError(
                f"{math.prod(map(len, axes)):,} points are more than the limit of {MAX_POINTS:,}", ("grid",)
            )
        self.axes = [column for axis in axes for column in axis[0].labels]
        for cells in itertools.product(*axes):
            labels = {name: value for cell in cells for name, value in cell.labels.items()}
            yield Point(labels, self.file.variables | {k: v for cell in cells for k, v in cell.settings.items()})

    def _axis(self, heading: str, values: Any) -> list[Point]:
        """`a, b: [...]` moves several settings together, to one value or to a list of one each."""
        key, names = ("grid", heading), [name.strip() for name in heading.split(",")]
        for name in names:
            self._claim(name, key)
        try:
            values = _count(validate(_Range, values)) if isinstance(values, dict) else values
        except InputError as error:
            raise error.under(*key, label=heading) from None
        if not isinstance(values, list) or not values:
            raise InputError(f"{heading} needs a list of values or {{from, to, step}}, not {brief(values)}", key)
        cells, seen = [], set()
        for number, value in enumerate(values):
            each = len(names) > 1 and isinstance(value, list)
            if each and len(value) != len(names):
                raise InputError(f"{heading} needs {len(names)} values in each entry", (*key, number))
            if repr(value) in seen or (isinstance(value, float) and not math.isfinite(value)):
                cause = "twice" if repr(value) in seen else "which is not a finite number"
                raise InputError(f"{heading} lists {brief(value)} {cause}", (*key, number))
            seen.add(repr(value))
            settings = dict(zip(names, value if each else [value] * len(names), strict=True))
            shown = settings if isinstance(values[0], list) else {names[0]: value}
            cells.append(Point({k: v if isinstance(v, int | float) else str(v) for k, v in shown.items()}, settings))
        return cells

    def _solvers(self, given: Any) -> list[Point]:
        """Names, or `label: {solver: name, setting: value}`; a setting that is no variable is an option."""
        if not isinstance(given, dict | list | str) or not given:
            raise InputError("solvers needs a list of names, or `label: {solver: ...}` entries", ("solvers",))
        if "solver" in self.origins:
            raise InputError(f"solver is set under both {self.origins['solver'][0]} and solvers", ("solvers",))
        entries: list[tuple[Key, str, Any]] = []
        for place, item in enumerate(given if isinstance(given, list) else [given]):
            key: Key = ("solvers", place) if isinstance(given, list) else ("solvers",)
            named = item if isinstance(item, dict) else {str(item): {}}
            entries += [((*key, label), label, entry) for label, entry in named.items()]
        cells: list[Point] = []
        for key, label, entry in entries:
            if not isinstance(entry, dict | None):
                raise InputError(f"{label} needs settings such as {{solver: uniform, bits: 8}}", key)
            options = dict(entry or {})
            name = canonical(options.pop("solver", label))
            if name not in solver_names():
                raise InputError(unknown("solver", name, solver_names()), key)
            if any(cell.labels["solver"] == label for cell in cells):
                raise InputError(f"solvers lists {label!r} twice", key)
            settings = {"training.solver": name}
            for option, value in options.items():
                path = option if "." in option else f"training.options.{name}.{option}"
                path = option if option in self._variables and option not in option_names(name) else path
                self._claim(path, (*key, option))
                settings[path] = value
            cells.append(Point({"solver": label}, settings))
        return cells

    def _check_plots(self) -> None:
        for number, plot in enumerate(self.file.plots or ()):
            for role in ("x", "panels"):
                if getattr(plot, role) not in (None, *self.axes):
                    raise InputError(unknown("axis", getattr(plot, role), self.axes), ("plots", number, role))

    def resolved(self) -> dict[str, Any]:
        """The study with its flowgraph inside, so that it stands alone."""
        data = self.file.model_dump(exclude_none=True, exclude={"stop", "made_with", "flowgraph", "folders"})
        stop = self.stop.model_dump(exclude_none=True, exclude_unset=True)
        return {
            **data,
            "stop": stop,
            "folders": [str(self.home), str(self.folder)],
            "flowgraph": self.flowgraph.data,
        }


def _count(span: _Range) -> list[float] | list[int]:
    first, last, step = (Decimal(repr(x)) for x in (span.first, span.to, span.step))
    if not step or (last - first) / step < 0 or (last - first) / step >= MAX_POINTS:
        raise InputError(f"step should lead from {span.first:g} to {span.to:g} in fewer than {MAX_POINTS:,} steps")
    values = [float(first + n * step) for n in range(int((last - first) / step) + 1)]
    return [int(value) for value in values] if all(value.is_integer() for value in values) else values


def _plain(value: Any) -> Any:
    """Python's ranges, tuples, arrays, paths and graphs as what a file would hold."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if isinstance(value, Flowgraph):
        return saving.describe(value)
    if isinstance(value, Path):
        return str(value)
    return value.tolist() if hasattr(value, "tolist") else value
