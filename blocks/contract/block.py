"""The block contract."""

import inspect
import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self, dataclass_transform, get_origin, get_type_hints

import numpy as np
from numpy.typing import ArrayLike
from pydantic import create_model

from beambits.core.arrays import Planes, Samples
from beambits.core.compiled import planes as layout
from beambits.core.compiled.random import Key, key_words
from beambits.core.errors import InputError
from beambits.core.validation import Settings, validate

TYPES: dict[str, type["Block"]] = {}
"""Every block class that has been defined with a `type`."""

_schemas: dict[type, type[Settings]] = {}
_serial = itertools.count(1)


class Frame(NamedTuple):
    """Where in a run a block is."""

    seed: int = 0
    number: int = 0
    length: int = 0
    """Samples in the data phase; 0 for a block that is used alone."""
    stage: int = 0
    """0 in the data phase. The training bursts before it count from 1."""


class _Parameter:
    """Checks assignments. It has no `__get__`, so reading is a plain attribute look-up."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __set__(self, block: "Block", value: Any) -> None:
        block.set(**{self.name: value})


@dataclass_transform(kw_only_default=True, eq_default=False)
class _Declared:
    """Tells type checkers that a subclass's annotations are its constructor's arguments."""


class Block(_Declared):
    """A step in a stream of shape (channels, samples).

    A subclass declares its parameters as annotated class attributes and defines `process`:

    >>> class Gain(Block):
    ...     decibels: float = 0.0
    ...     def process(self, x):
    ...         return x * 10 ** (self.decibels / 20)
    >>> Gain(decibels=20)([1, 1j])
    array([10. +0.j,  0.+10.j], dtype=complex64)

    With `class Gain(Block, type="gain")`, flowgraph files can use it too.
    """

    type: ClassVar[str] = ""
    inputs: ClassVar[tuple[str, ...]] = ("in",)
    outputs: ClassVar[tuple[str, ...]] = ("out",)
    independent_frames: ClassVar[bool] = False
    """True if nothing is carried from frame to frame, so that several workers may share the frames."""

    # The rest of the contract is for the library's own blocks.
    _declared: ClassVar[dict[str, Any]] = {}
    _transparent: ClassVar[bool] = False  # Its output is its input.
    _rehearses: ClassVar[bool] = False  # A source that can invent training bursts apart from its data.
    _burst: ClassVar[int] = 0  # Samples that the block would like to be handed at a time.

    def __init_subclass__(cls, type: str = "") -> None:
        super().__init_subclass__()
        cls._declared = {k: v for base in reversed(cls.__bases__) for k, v in getattr(base, "_declared", {}).items()}
        for name, annotation in inspect.get_annotations(cls).items():
            constant = get_origin(annotation) is ClassVar or str(annotation).startswith("ClassVar")
            if name.startswith("_") or constant:
                continue
            if name in ("name", "frame", "widths") or hasattr(Block, name):
                raise TypeError(f"{cls.__name__}: a parameter cannot be called {name!r}")
            cls._declared[name] = ...
        for name in cls._declared:
            cls._declared[name] = vars(cls).get(name, cls._declared[name])
            setattr(cls, name, _Parameter(name))
        cls.type = type
        if type:
            earlier = TYPES.setdefault(type, cls)
            if earlier.__module__ != cls.__module__ and earlier.__module__.startswith("beambits."):
                raise InputError(f"block type {type!r} is built in; give {cls.__name__} another type")
            TYPES[type] = cls

    def __init__(self, *, name: str | None = None, **parameters: Any) -> None:
        # The name keys the randomness, so two blocks must never share one by accident.
        self.name = name or f"{self.type or type(self).__name__}_{next(_serial)}"
        self.frame = Frame()
        self.widths: tuple[int, ...] | None = None
        self._output_widths: tuple[int, ...] = ()
        self._given: dict[str, Any] = {}
        self._driven: frozenset[str] = frozenset()
        self._stale = True
        self._position: int | None = None
        self._rng: np.random.Generator | None = None
        self._apply(parameters, everything=True)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{k}={v!r}' for k, v in self._given.items())})"

    # What a block defines

    def process(self, *inputs: Any, **_: Any) -> Any:
        """Turn a chunk of each input into a chunk of each output, of the same length."""
        raise NotImplementedError(f"{type(self).__name__} must define process()")

    def generate(self, count: int) -> Any:
        """For a source: the next `count` samples, or fewer where the stream ends."""
        raise NotImplementedError(f"{type(self).__name__} has no inputs and must define generate()")

    def shape(self, *widths: Any, **_: Any) -> tuple[int, ...]:
        """The channel count of each output, given those of the inputs. Raises `InputError` on a misfit."""
        return (widths[0] if widths else 1,) * len(self.outputs)

    def start(self) -> None:
        """Reset the state. Called before each training burst and each data phase."""

    def measure(self) -> dict[str, Any]:
        """What the block has measured since `start`. A frame's result keeps it."""
        return {}

    def open(self) -> None:
        """Take hold of files or sockets before the first frame."""

    def close(self) -> None:
        """Release them. Called however the run ends."""

    # What a user calls

    def set(self, **parameters: Any) -> None:
        """Change parameters. In a graph they apply from the next frame, alone from the next call."""
        for name in self._driven.intersection(parameters):
            raise InputError(f"{name} of {self.name!r} is set by the training stage in every frame", (name,))
        self._apply(parameters)

    def reset(self, seed: int = 0, frame: int = 0) -> Self:
        """For a block used alone: drop its state, and go to the first sample of a frame."""
        self.frame, self._position = Frame(seed, frame), None
        self._forget()
        return self

    def train(self, *signals: ArrayLike) -> Self:
        """For a block used alone: set its gain from a typical signal, as a frame's training would."""
        if not self._trainable():
            raise InputError(f"{self.name!r} has nothing to train with these parameters")
        arrays = [_as_stream(signal, self.name) for signal in signals]
        self._ready((len(arrays[0]),))
        planes = [layout.from_samples(array) for array in arrays]
        self._train(planes[0], planes[1] if len(planes) > 1 else None, arrays[0].shape[1])
        return self

    def __call__(self, *signals: Any) -> Any:
        """Run on arrays of shape (channels, samples) or (samples,). A source takes a sample count.

        Each call continues the stream. A block that needs training and has had none trains on the first
        array it meets and holds the result.
        """
        if len(signals) != (len(self.inputs) or 1):
            wanted = f"arrays for {', '.join(self.inputs)}" if self.inputs else "a number of samples"
            raise InputError(f"{self.name!r} takes {wanted}")
        arrays = [_as_stream(signal, self.name) for signal in signals] if self.inputs else []
        count = arrays[0].shape[1] if arrays else signals[0]
        if not isinstance(count, int | np.integer) or count < 0:
            raise InputError(f"{self.name!r} takes a number of samples, not {count!r}")
        if any(array.shape[1] != count for array in arrays):
            raise InputError(f"the inputs of {self.name!r} differ in length")
        count = int(count)
        start = self._ready(tuple(map(len, arrays)))
        inputs = [layout.from_samples(array) for array in arrays]
        outputs = [layout.allocate(width, count) for width in self._output_widths]
        if count:
            if self._untrained():
                self._train(inputs[0], None, count)
            made = self._work(inputs, outputs, start, count)
            count = count if made is None else made
        self._position = start + count
        results = [layout.to_samples(planes, count) for planes in outputs]
        if arrays and np.ndim(signals[0]) == 1:
            results = [result[0] if len(result) == 1 else result for result in results]
        return results[0] if len(results) == 1 else tuple(results) or None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._position = None
        self.close()

    @property
    def rng(self) -> np.random.Generator:
        """A NumPy generator keyed by seed, block name and frame. It restarts with each `start`."""
        if self._rng is None:
            self._rng = np.random.default_rng(self._key)
        return self._rng

    # What the scheduler calls

    def _connect(self, widths: tuple[int, ...]) -> tuple[int, ...]:
        self._output_widths = tuple(self.shape(*widths))
        self._stale |= widths != self.widths
        self.widths = widths
        return self._output_widths

    def _attach(self, upstream: Mapping[str, list["Block"]]) -> None:
        """Learn which blocks feed each input, nearest first."""

    def _begin(self, frame: Frame) -> None:
        self.frame = frame
        self._rng = None
        if self._stale:
            self._prepare()
            self._stale = False
        self.start()

    def _prepare(self) -> None:
        """Derive whatever depends on the parameters. Until it runs, a change has no effect."""

    def _work(self, inputs: list[Planes], outputs: list[Planes], start: int, count: int) -> int | None:  # noqa: ARG002
        """Fill `count` samples of `outputs`, from sample `start` of the frame. A source may return fewer."""
        if inputs:
            made = self.process(*(layout.to_samples(planes, count) for planes in inputs))
        else:
            made = self.generate(count)
        results = [made][: len(outputs)] if len(outputs) < 2 else list(made)
        if len(results) != len(outputs):
            raise InputError(f"{self.name!r} returned {len(results)} arrays for {len(outputs)} outputs")
        for result, planes in zip(results, outputs, strict=True):
            array = _as_stream(result, f"the output of {self.name}")
            count = count if inputs else min(count, array.shape[1])
            if array.shape != (planes.shape[1], count):
                raise InputError(
                    f"{self.name!r} returned shape {array.shape} where {(planes.shape[1], count)} was due; "
                    "a block that changes the channel count must declare it"
                )
            layout.fill(planes, array)
        return None if inputs else count

    def _trainable(self) -> bool:
        return False

    def _untrained(self) -> bool:
        return False

    def _train(self, x: Planes, symbols: Planes | None, count: int) -> None:
        """Set gains from a training burst `x`, which `symbols` caused if they are known."""

    def _forget(self) -> None:
        """Drop what training taught."""

    def _supply(self, frame_length: int) -> int | None:  # noqa: ARG002
        """How many frames the block has data for, if there is an end."""
        return None

    def _files(self) -> list[Path]:
        """The files that the block reads or writes."""
        return [value for value in self._given.values() if isinstance(value, Path)]

    def _idle(self) -> dict[str, str]:
        """The parameters that have no effect at present, and why."""
        return {}

    def _drive(self, **parameters: Any) -> None:
        """Set values that the training stage has already checked."""
        vars(self).update(parameters)
        self._stale = True

    @property
    def _key(self) -> Key:
        seed, number, _, stage = self.frame
        first, second = key_words(seed, self.name)
        return first, second, number, stage

    def _check(self) -> None:
        """Raise `InputError` if the parameters contradict each other."""

    def _apply(self, parameters: dict[str, Any], everything: bool = False) -> None:
        listed = {name: _listed(value) for name, value in parameters.items()}
        checked = vars(validate(schema(type(self)), {**self._given, **listed}, "parameter"))
        before = dict(vars(self))
        vars(self).update(checked if everything else {name: checked[name] for name in parameters})
        try:
            self._check()
        except InputError:
            vars(self).update(before)
            raise
        self._given = {**self._given, **{name: checked[name] for name in parameters}}
        self._stale = self._edited = True

    def _ready(self, widths: tuple[int, ...]) -> int:
        """Bring a block that is used alone up to date, and say where in its stream it is."""
        self._edited = True  # If it also stands in a graph, that must check it again.
        if widths != self.widths and self.widths is not None:
            self._position = None
            self._forget()
        if self._stale or widths != self.widths:
            self._connect(widths)
        if self._position is None:
            self.open()
            self._begin(self.frame)
            self._position = 0
        elif self._stale:
            self._prepare()
            self._stale = False
        return self._position


def schema(cls: type[Block]) -> type[Settings]:
    """The pydantic model of a block's parameters."""
    if cls not in _schemas:
        _schemas[cls] = _build_schema(cls)
    return _schemas[cls]


def _build_schema(cls: type[Block]) -> type[Settings]:
    hints = get_type_hints(cls, include_extras=True)
    fields: dict[str, Any] = {name: (hints[name], default) for name, default in cls._declared.items()}
    return create_model(cls.__name__, __base__=Settings, **fields)


def _listed(value: Any) -> Any:
    """NumPy scalars and short vectors as the plain values that a file would hold."""
    if isinstance(value, np.generic) or (
        isinstance(value, np.ndarray) and value.ndim < 2 and value.dtype.kind != "c" and value.size <= 4096
    ):
        return value.tolist()
    return value


def _as_stream(signal: ArrayLike, owner: str) -> Samples:
    array = np.asarray(signal)
    if array.dtype.kind not in "biufc" or array.ndim not in (1, 2) or (array.ndim == 2 and not len(array)):
        raise InputError(
            f"{owner}: expected numbers of shape (channels, samples), not {array.dtype} of shape {array.shape}"
        )
    with np.errstate(over="ignore"):
        array = np.atleast_2d(array).astype(np.complex64, copy=False)
    if not np.isfinite(array).all():
        raise InputError(f"{owner}: the samples hold NaN or infinity")
    return array
