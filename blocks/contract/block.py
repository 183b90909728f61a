"""The block contract. Built-in blocks and users' blocks are written against the same names."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from beambits.blocks.contract.burst import Burst
from beambits.blocks.contract.declaring import Parameterized, declare_parameters
from beambits.blocks.contract.samples import as_samples
from beambits.blocks.contract.streams import Frame, Stream, exact
from beambits.core.arrays import Planes, Samples
from beambits.core.compiled import planes as layout
from beambits.core.compiled.random import Key, key_words
from beambits.core.errors import InputError
from beambits.core.measurements import Measurement
from beambits.core.released import BLOCK_TYPES

TYPES: dict[str, type["Block"]] = {}
"""Every block class that has been defined with a `type`."""

_serial = itertools.count(1)


class _Chunk(NamedTuple):
    outputs: list[Samples]
    length: int
    """Samples taken in, or made by a source."""


class Block(Parameterized):
    """A step in a stream of shape (channels, samples).

    A subclass declares its parameters as annotated class attributes and defines `process`:

    >>> class Gain(Block):
    ...     decibels: float = 0.0
    ...     def process(self, x):
    ...         return x * 10 ** (self.decibels / 20)
    >>> Gain(decibels=20)([1, 1j])
    array([10. +0.j,  0.+10.j], dtype=complex64)

    With `class Gain(Block, type="gain")`, flowgraph files can use it too. All else here is optional.
    """

    type: ClassVar[str] = ""
    inputs: ClassVar[tuple[str, ...]] = ("in",)
    outputs: ClassVar[tuple[str, ...]] = ("out",)
    independent_frames: ClassVar[bool] = False
    """Nothing is carried from frame to frame, so several workers may share the frames."""
    passes_through: ClassVar[bool] = False
    """The output is the input, as for a probe. It may then stay unconnected."""
    lines_up_inputs: ClassVar[bool] = False
    """The scheduler delays the earlier inputs to meet the latest. A sink then gets the frame's payload only."""
    invents_bursts: ClassVar[bool] = False
    """A source that can make training bursts apart from its data. Others show the start of their frame twice."""
    writes_files: ClassVar[bool] = False
    """It writes to its `files_used`, so no other block of the graph may use them."""
    measurements: ClassVar[tuple[Measurement, ...]] = ()
    """The label, unit and pooling of what `measure` returns. An undeclared entry is averaged over the frames."""
    preferred_chunk: ClassVar[int] = 0
    """Samples that the block would like to be handed at a time; 0 leaves it to the scheduler."""

    def __init_subclass__(cls, type: str = "") -> None:
        super().__init_subclass__()
        taken = {"name", "frame", "widths", "input_streams", "output_streams", *dir(Block)}
        declare_parameters(cls, taken - {"measurements"})
        if {"process", "generate"} & vars(cls).keys() and "process_planes" not in vars(cls):
            cls.process_planes = Block.process_planes  # type: ignore[method-assign]  # A base's fast path would skip them.
        cls.type = type
        if type:
            _register(cls)

    def __init__(self, *, name: str | None = None, **parameters: Any) -> None:
        # The name keys the randomness, so two blocks must never share one by accident.
        self.name = name or f"{self.type or type(self).__name__}_{next(_serial)}"
        self.frame = Frame()
        self.widths: tuple[int, ...] | None = None
        self.input_streams: tuple[Stream, ...] = ()
        self.output_streams: tuple[Stream, ...] = ()
        self._position: int | None = None
        self._waiting: list[Samples] = []
        self._chunk_start = 0
        self._learned = False
        self._rng: np.random.Generator | None = None
        super().__init__(**parameters)

    # What a plain block defines

    def process(self, *inputs: Any, **_: Any) -> Any:
        """Turn a chunk of each input into a chunk of each output, `rate_ratio` times as long."""
        return self._inherited_fast_path([as_samples(x, self.name) for x in inputs], np.shape(inputs[0])[-1])

    def generate(self, count: int) -> Any:
        """For a source: the next `count` samples, or fewer where the stream ends."""
        return self._inherited_fast_path([], count)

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

    # Changing the rate

    def rate_ratio(self) -> Fraction | float:
        """Output samples for each input sample. For a source, samples for each symbol."""
        return 1

    def input_group(self) -> int:
        """Chunks arrive in whole groups of this many samples, and a group begins where the frame does."""
        return exact(self.rate_ratio()).denominator

    def output_delay(self) -> Fraction | float:
        """Output samples by which the block delays its signal. The scheduler flushes them at the end of a frame."""
        return 0

    def describe_outputs(self, *inputs: Stream) -> tuple[Stream, ...]:
        """The stream of each output. By default it follows from the first input and the methods above."""
        widths = self.shape(*(stream.channels for stream in inputs))
        stream = (inputs[0] if inputs else Stream(1)).resampled(exact(self.rate_ratio()))
        return tuple(replace(stream.delayed(exact(self.output_delay())), channels=width) for width in widths)

    # Training

    def learn_from(self, burst: Burst) -> None:
        """Set gains from a training burst, before the block processes it. Defining it makes a block train."""

    def can_learn(self) -> bool:
        """Whether there is something to learn with the present parameters."""
        return type(self).learn_from is not Block.learn_from

    def has_learned(self) -> bool:
        """If not, a block that is used alone learns from the next array that it meets."""
        return self._learned

    def forget_training(self) -> None:
        """Drop what was learned. By default the block is set up anew by `apply_parameters`."""
        self._stale, self._learned = self._stale or self.can_learn(), False

    def training_overhead(self) -> float:
        """Known symbols that the block has put on the air in this frame. The net figures charge for them."""
        return 0

    # The fast path

    def process_planes(self, inputs: list[Planes], outputs: list[Planes], start: int, count: int) -> int | None:
        """As `process`, in place and without copies: `count` samples, from sample `start` of the frame.

        Each array is float32 of shape (I or Q, channels, at least `count` rounded up to 32). A source may return
        how many samples it made, if they are fewer.
        """
        self._chunk_start = start
        made = self.process(*(layout.to_samples(x, count) for x in inputs)) if inputs else self.generate(count)
        results = [made][: len(outputs)] if len(outputs) < 2 else list(made)
        if len(results) != len(outputs):
            raise InputError(f"{self.name!r} returned {len(results)} arrays for {len(outputs)} outputs")
        for number, (result, planes) in enumerate(zip(results, outputs, strict=True)):
            array = as_samples(result, f"the output of {self.name}")
            count = count if inputs else min(count, array.shape[1])
            due = (planes.shape[1], self._output_count(number, count))
            if array.shape != due:
                raise InputError(
                    f"{self.name!r} returned shape {array.shape} where {due} was due; a block that changes "
                    "the channel count must declare it in shape(), and one that changes the rate in rate_ratio()"
                )
            layout.fill(planes, array)
        return None if inputs else count

    # Its place in a graph

    def notice_upstream(self, upstream: Mapping[str, list["Block"]]) -> None:
        """Learn which blocks feed each input, the nearest first."""

    def watched_block(self) -> str | None:
        """The name of a block whose first input and output the graph wires to this block's two inputs."""
        return None

    def keeps_levels(self) -> bool:
        """It does nothing to the signal that the training stage does not know of, so `ee` may align through it."""
        return self.passes_through

    def frames_available(self, frame_length: int) -> int | None:  # noqa: ARG002
        """How many frames the block has data for, if there is an end."""
        return None

    def files_used(self) -> list[Path]:
        """All the files that the block reads or writes. By default, those that its parameters name."""
        return [value for value in self._given.values() if isinstance(value, Path)]

    def frame_notes(self, measured: Mapping[str, Any]) -> tuple[str, ...]:  # noqa: ARG002
        """Sentences that say why what `measure` returned should not be taken at its word."""
        return ()

    # Randomness

    @property
    def rng(self) -> np.random.Generator:
        """A NumPy generator keyed by seed, block name and frame. It restarts with each `start`."""
        if self._rng is None:
            self._rng = np.random.default_rng(self.random_key)
        return self._rng

    def frame_rng(self, seed: int, frame: int) -> np.random.Generator:
        """A new generator for what must hold for a whole frame, through its training bursts too."""
        return np.random.default_rng((*key_words(seed, self.name), frame))

    @property
    def random_key(self) -> Key:
        """The key of `rng`, for kernels that draw by position."""
        first, second = key_words(self.frame.seed, self.name)
        return first, second, self.frame.number, self.frame.stage

    # What a graph calls

    @property
    def needs_checking(self) -> bool:
        """It was changed, or used alone, since its graph was last checked."""
        return self._edited

    def declared_measurements(self) -> tuple[Measurement, ...]:
        """`measurements`, unless the block uses that name for a parameter or a method of its own."""
        declared = type(self).measurements
        return tuple(declared) if isinstance(declared, tuple | list) else ()

    def connect_ports(self, inputs: Sequence[Stream]) -> tuple[Stream, ...]:
        """Take the description of each input, and return that of each output."""
        before = self.input_streams, self.output_streams
        self.output_streams = tuple(self.describe_outputs(*inputs))
        self.input_streams, self.widths = tuple(inputs), tuple(stream.channels for stream in inputs)
        self._stale |= before != (self.input_streams, self.output_streams)
        self._edited = False
        return self.output_streams

    def begin_stage(self, frame: Frame) -> None:
        """Go to the first sample of a training burst or a data phase."""
        self.frame = frame
        self._rng = None
        if self._stale:
            self.apply_parameters()
            self._stale = False
        self.start()

    # Using a block alone

    def reset(self, seed: int = 0, frame: int = 0) -> Self:
        """For a block used alone: drop its state, and go to the first sample of a frame."""
        self.frame, self._position = Frame(seed, frame), None
        self.forget_training()
        return self

    def train(self, *signals: ArrayLike) -> Self:
        """For a block used alone: set its gain from a typical signal, as a frame's training would."""
        if not self.can_learn():
            raise InputError(f"{self.name!r} has nothing to train with these parameters")
        arrays = [as_samples(signal, self.name) for signal in signals]
        self._ready((len(arrays[0]),) * len(self.inputs))
        planes = [layout.from_samples(array) for array in arrays]
        self._learn(Burst(planes[0], planes[1] if len(planes) > 1 else None, arrays[0].shape[1]))
        return self

    def __call__(self, *signals: Any) -> Any:
        """Run on arrays of shape (channels, samples) or (samples,). A source takes a sample count.

        Each call continues the stream, and samples that do not fill a group wait for the next call. A block
        that needs training and has had none trains on the first array it meets and holds the result.
        """
        arrays, count = self._arguments(signals)
        start = self._ready(tuple(map(len, arrays)))
        if arrays and (group := self.input_group()) > 1:
            arrays = [np.hstack(pair) for pair in zip(self._waiting, arrays, strict=True)] if self._waiting else arrays
            count = arrays[0].shape[1] // group * group
            self._waiting = [array[:, count:].copy() for array in arrays]
        if count and self.can_learn() and not self.has_learned():
            self._learn(Burst(layout.from_samples(arrays[0]), None, count))
        results, count = self._on_arrays(type(self).process_planes, arrays, start, count)
        self._position = start + count
        if arrays and np.ndim(signals[0]) == 1:
            results = [result[0] if len(result) == 1 else result for result in results]
        return results[0] if len(results) == 1 else tuple(results) or None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._position = None
        self.close()

    def _arguments(self, signals: tuple[Any, ...]) -> tuple[list[Samples], int]:
        if len(signals) != (len(self.inputs) or 1):
            wanted = f"arrays for {', '.join(self.inputs)}" if self.inputs else "a number of samples"
            raise InputError(f"{self.name!r} takes {wanted}")
        arrays = [as_samples(signal, self.name) for signal in signals] if self.inputs else []
        count = arrays[0].shape[1] if arrays else signals[0]
        if not isinstance(count, int | np.integer) or count < 0:
            raise InputError(f"{self.name!r} takes a number of samples, not {count!r}")
        if any(array.shape[1] != count for array in arrays):
            raise InputError(f"the inputs of {self.name!r} differ in length")
        return arrays, int(count)

    def _on_arrays(self, work: Callable[..., int | None], arrays: list[Samples], start: int, count: int) -> _Chunk:
        outputs = [layout.allocate(s.channels, self._output_count(n, count)) for n, s in enumerate(self.output_streams)]
        made = work(self, [layout.from_samples(array) for array in arrays], outputs, start, count) if count else 0
        count = count if made is None else made
        return _Chunk([layout.to_samples(out, self._output_count(n, count)) for n, out in enumerate(outputs)], count)

    def _inherited_fast_path(self, arrays: list[Samples], count: int) -> Samples | tuple[Samples, ...] | None:
        """What `super().process(x)` gives in a subclass of a block that has only a fast path."""
        paths = (vars(kind).get("process_planes", Block.process_planes) for kind in type(self).__mro__)
        if not (work := next((path for path in paths if path is not Block.process_planes), None)):
            raise NotImplementedError(f"{type(self).__name__} must define {'process' if arrays else 'generate'}()")
        results = self._on_arrays(work, arrays, self._chunk_start, count).outputs
        return results[0] if len(results) == 1 else tuple(results) or None

    def _learn(self, burst: Burst) -> None:
        self.learn_from(burst)
        self._learned = True

    def _output_count(self, output: int, count: int) -> int:
        if not self.inputs or (rate := self.output_streams[output].rate) == self.input_streams[0].rate:
            return count
        return math.floor(count * rate / self.input_streams[0].rate)

    def _ready(self, widths: tuple[int, ...]) -> int:
        """Bring a block that is used alone up to date, and say where in its stream it is."""
        if widths != self.widths and self.widths is not None:
            self._position = None
            self.forget_training()
        if self._stale or widths != self.widths:
            self.connect_ports([Stream(width) for width in widths])
        self._edited = True  # If it also stands in a graph, that must check it again.
        if self._position is None:
            self.open()
            self.begin_stage(self.frame)
            self._position, self._waiting = 0, []
        elif self._stale:
            self.apply_parameters()
            self._stale = False
        return self._position


def _register(kind: type[Block]) -> None:
    """A user's type wins over a built-in one that release 0.1.0 lacked, since their program may be the older."""
    earlier = TYPES.setdefault(kind.type, kind)
    was_ours, is_ours = (cls.__module__.startswith("beambits.") for cls in (earlier, kind))
    if was_ours and earlier.__module__ != kind.__module__ and kind.type in BLOCK_TYPES:
        raise InputError(f"block type {kind.type!r} is built in; give {kind.__name__} another type")
    if was_ours or not is_ours or kind.type in BLOCK_TYPES:
        TYPES[kind.type] = kind
