"""The flowgraph: build it, check it, step it or run it."""

import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from copy import deepcopy
from itertools import takewhile
from pathlib import Path
from typing import Any, Self

from beambits.blocks import Block, Function
from beambits.core.errors import BeambitsWarning, InputError, unknown
from beambits.core.files import replacing
from beambits.core.validation import Settings, Whole, validate
from beambits.flowgraphs.files import saving
from beambits.flowgraphs.files.document import Document, Key
from beambits.flowgraphs.files.template import Template, address, assign
from beambits.flowgraphs.results.result import FrameResult, Result
from beambits.flowgraphs.running.frames import FrameLoop
from beambits.flowgraphs.running.workers import computing, run_parallel
from beambits.flowgraphs.settings import MAX_BLOCKS, MAX_FRAMES, Count, RunSettings, TrainingSettings
from beambits.flowgraphs.wiring import split_chain
from beambits.solver import BasePowerModel, Design
from beambits.solver.registry import canonical

DEFAULT_FRAMES = 100


class _Request(Settings):
    frames: Count | None
    workers: Count
    start: Whole


class Flowgraph:
    """Named blocks, their connections, and an optional training stage.

    >>> from beambits.blocks import Awgn, LinkMeter, SymbolSource
    >>> graph = Flowgraph(frame_length=1000)
    >>> graph.connect(source := SymbolSource(name="source"), Awgn(name="noise", snr_db=20), LinkMeter(name="meter"))
    >>> graph.connect("source -> meter.reference")
    >>> round(graph.run(frames=10).evm_db)
    -20
    """

    def __init__(self, *, frame_length: int = 4096, seed: int = 0, fold: bool = True) -> None:
        self.blocks: dict[str, Block] = {}
        self.result = Result()
        """The latest run. After Ctrl-C or an error it holds the frames that were finished."""
        self._chains: list[list[str]] = []
        self._sections: dict[str, Any] = {"seed": seed, "fold": fold, "frame": {"length": frame_length}}
        self._template = Template(Document({}))
        self._loop: FrameLoop | None = None
        self._resources: ExitStack | None = None
        self._next = 0
        self._previous: Design | None = None
        self._settings()

    def __getitem__(self, name: str) -> Any:
        if name not in self.blocks:
            raise InputError(unknown("block", name, self.blocks))
        return self.blocks[name]

    @property
    def variables(self) -> dict[str, Any]:
        """The variables of the file it was loaded from, with their present values."""
        return self._template.values()

    # Building

    def add(self, name: str, block: Block | Callable[[Any], Any]) -> Any:
        """Add a block, or a function of one array, under a name. Returns the block."""
        if isinstance(block, type) or not callable(block):
            raise InputError(f"{name!r} must be a block instance or a function, not {block!r}")
        if not isinstance(name, str) or not re.fullmatch(r"[^.\s>→]([^.>→\n]*[^.\s>→-])?", name):
            raise InputError(f"{name!r} cannot name a block: a name is text without `.` or `>`")
        if name in self.blocks:
            raise InputError(f"there is already a block named {name!r}")
        if any(block is other for other in self.blocks.values()):
            raise InputError(f"the block given as {name!r} is already in the graph; it can stand in one place only")
        if len(self.blocks) >= MAX_BLOCKS:
            raise InputError(f"more than the limit of {MAX_BLOCKS} blocks")
        self.close()
        added = self.blocks[name] = block if isinstance(block, Block) else Function(function=block)
        added.name, self._loop = name, None
        return added

    def connect(self, *ends: str | Block) -> None:
        """Connect in a row: `connect("a -> b.port")`, `connect("a", "b")`, or blocks, which are added if new."""
        for end in ends:
            if isinstance(end, Block) and self.blocks.get(end.name) is not end:
                self.add(end.name, end)
        if not all(isinstance(end, str | Block) for end in ends):
            raise InputError("connect takes blocks and names; give a function a name with add() first")
        self._chains.append(split_chain(" -> ".join(end if isinstance(end, str) else end.name for end in ends)))
        self._loop = None

    def train(
        self,
        solver: str | Callable[..., Design] = "ee",
        *,
        options: Mapping[str, Any] | None = None,
        csi: str = "perfect",
        pilots: Mapping[str, Any] | None = None,
        power: BasePowerModel | Mapping[str, object] | str | None = None,
        blocks: Mapping[str, str] | None = None,
    ) -> None:
        """Give each frame a training stage. The arguments are the keys of a file's `training` section."""
        terms = {"model": power} if isinstance(power, BasePowerModel | str) else power
        given = {"options": options, "pilots": pilots, "power": terms, "blocks": blocks}
        section = {
            "solver": solver,
            "csi": csi,
            **{key: dict(value) for key, value in given.items() if value},
        }
        validate(TrainingSettings, section)
        self._sections["training"], self._loop = section, None

    def set(self, settings: Mapping[str, Any] | None = None, /, **variables: Any) -> None:
        """Change variables, or settings by path such as `{"adc.backoff_db": 3}`, from the next frame on.

        If any change is refused, none is made.
        """
        wanted = {**(settings or {}), **variables}
        before = (
            self._template,
            self._sections,
            {name: dict(vars(block)) for name, block in self.blocks.items()},
        )
        complete = self._loop is not None
        try:
            with self._located():
                self._template, changes = self._template.changed(wanted)
                paths = {name: value for name, value in wanted.items() if name not in self._template.variables}
                changes |= {address(n, self.blocks, self._template.variables): v for n, v in paths.items()}
                self._change(changes)
                self._settings()
            if complete:
                self.check()
        except InputError:
            self._template, self._sections, self._loop = *before[:2], None
            for name, state in before[2].items():
                vars(self.blocks[name]).update(state)
            if complete:
                self.check()
            raise
        self._warn_of_idle(wanted)

    def _warn_of_idle(self, names: Iterable[str]) -> None:
        for name in names:
            reasons = [self._why_idle(key) for key in self._template.targets(name, self.blocks)]
            if all(reasons):
                reason = reasons[0] if reasons else "since nothing uses it, or another setting has taken its place"
                warnings.warn(f"setting {name} has no effect {reason}", BeambitsWarning, stacklevel=3)

    def _why_idle(self, key: Key) -> str | None:
        if key[0] == "blocks" and len(key) > 2:
            return self.blocks[str(key[1])]._idle().get(str(key[2]))
        if key[0] == "training" and len(key) > 2 and (training := self._settings()[1]):
            if key[1] == "pilots" and training.csi != "pilots":
                return "without csi: pilots"
            others = key[1] == "options" and isinstance(training.options.get(str(key[2])), dict)
            if others and canonical(str(key[2])) != canonical(str(training.solver)):
                return f"with solver {training.solver}"
        return None

    def _change(self, changes: dict[Key, Any]) -> None:
        for key in changes:
            whole_block = key[0] == "blocks" and (len(key) < 3 or key[2] == "type" or key[1] not in self.blocks)
            if whole_block or key[0] == "connections":
                raise InputError("set changes parameters only; for other blocks or connections, load anew", key)
        self._sections, self._loop = _copy_sections(self._sections), None
        for name, block in self.blocks.items():
            parameters = {str(key[2]): value for key, value in changes.items() if key[:2] == ("blocks", name)}
            try:
                if parameters:
                    typed = [k for k in parameters if "${" in str(self._template.entry(("blocks", name, k)))]
                    block.set(**self._template.with_paths(type(block), parameters, parameters.keys() - typed))
            except InputError as error:
                raise error.under("blocks", name, label=f"block {name!r}") from None
        for key, value in changes.items():
            if key[0] != "blocks":
                assign(self._sections, key, value)

    # Checking

    def check(self) -> None:
        """Raise `InputError` for the first thing that would stop a run. Nothing runs."""
        self._checked()

    def _settings(self) -> tuple[RunSettings, TrainingSettings | None]:
        sections = dict(self._sections)
        training = sections.pop("training", None)
        try:
            stage = None if training is None else validate(TrainingSettings, training)
        except InputError as error:
            raise error.under("training", label="training") from None
        return validate(RunSettings, sections), stage

    def _checked(self) -> FrameLoop:
        if self._loop is None or any(block._edited for block in self.blocks.values()):
            self._loop = None
            with self._located():
                self._loop = FrameLoop(self.blocks, self._chains, *self._settings())
        return self._loop

    @contextmanager
    def _located(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise self._template.locate(error) if error.key else error from None

    def frame_count(self, frames: int | None = None, start: int = 0) -> int:
        """How many frames `run` would make: as asked, as the file says, all that a file holds, or 100."""
        asked, supply = frames or self._settings()[0].frame.count, self._checked().supply()
        if not 0 <= start <= MAX_FRAMES - (asked or 1):
            raise InputError(f"frames are numbered from 0 to {MAX_FRAMES - 1}")
        if supply is None:
            return asked or DEFAULT_FRAMES
        if start + (asked or 1) > supply[0]:
            with self._located():
                raise InputError(
                    f"{supply[1]!r} holds {supply[0]} frames, but {start + (asked or 1)} are asked for; "
                    "ask for fewer, or set repeat: true on it",
                    ("blocks", supply[1]),
                )
        return asked or supply[0] - start

    # Running

    def step(self) -> FrameResult:
        """Run the next frame. Files and sockets stay open until `close`, or the end of a `with` block."""
        self._checked()
        with computing():
            self._open()
            frame = self._frame(self._next)
        if frame is None:
            raise InputError(f"a source has no samples left for frame {self._next}")
        self._next += 1
        return frame

    def run(
        self,
        frames: int | None = None,
        *,
        workers: int = 1,
        start: int = 0,
        keep_designs: bool = False,
        on_frame: Callable[[FrameResult], object] | None = None,
    ) -> Result:
        """Run frames from number `start` on. The result does not depend on `workers`.

        `on_frame` is called with each frame in order. With several workers its frames are those of
        `Result.frames`, and it cannot change the graph.
        """
        request = validate(_Request, {"frames": frames, "workers": workers, "start": start})
        numbers = range(request.start, request.start + self.frame_count(request.frames, request.start))
        loop, workers = self._checked(), min(request.workers, len(numbers))
        if workers > 1 and (obstacle := loop.obstacle()):
            warnings.warn(f"running on one worker, since {obstacle}", BeambitsWarning, stacklevel=2)
            workers = 1
        self.result = result = Result(loop.seed, group=loop.group)
        self.close()
        self._previous = None
        with computing(), closing(self), ExitStack() as stack:
            self._open()
            stream: Iterator[Any] = takewhile(bool, map(self._frame, numbers))
            if workers > 1:
                stack.enter_context(self._located())
                stream = stack.enter_context(closing(run_parallel(loop, numbers, workers, keep_designs)))  # type: ignore[type-var]
            for frame in stream:
                result.frames.append(frame.light(keep_designs))
                if not frame.lost:
                    result.last = frame
                if on_frame:
                    on_frame(frame)
                    if workers > 1 and self._checked() is not loop:
                        raise InputError("a graph cannot change while several workers run it")
        return result

    def _frame(self, number: int) -> FrameResult | None:
        loop = self._checked()
        try:
            if not loop.training:
                return loop.run(number)
            loop.training.previous = self._previous
            frame = loop.run(number)
        except InputError:
            with self._located():
                raise
        self._previous = loop.training.previous
        return frame

    def _open(self) -> None:
        if self._resources is None:
            with ExitStack() as stack, self._located():
                for name, block in self.blocks.items():
                    try:
                        block.open()
                    except InputError as error:
                        raise error.under("blocks", name, label=f"block {name!r}") from None
                    stack.callback(block.close)
                self._resources = stack.pop_all()

    def close(self) -> None:
        """Finish the blocks' files and release their sockets."""
        resources, self._resources = self._resources, None
        if resources:
            resources.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def save(self, path: str | Path) -> None:
        """Write a flowgraph file with every value resolved, the seed, and the versions in use."""
        self.check()
        with replacing(path, "w") as file:
            file.write(saving.text(self))


def _copy_sections(value: Any) -> Any:
    """Nested dicts are copied; a user's solver, which may keep state, is not."""
    if isinstance(value, dict):
        return {key: _copy_sections(item) for key, item in value.items()}
    return deepcopy(value) if isinstance(value, list) else value
