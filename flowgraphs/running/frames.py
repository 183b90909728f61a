"""One frame of a checked graph: training, calibration, data, measurement."""

from collections.abc import Mapping, Sequence

from beambits.blocks import Block, LinkMeter, TxPhaseShifters
from beambits.blocks.channels.channel import Channel
from beambits.blocks.contract.block import Frame
from beambits.blocks.io import FileSink
from beambits.core.errors import FrameLost, InputError
from beambits.core.files import same_file
from beambits.flowgraphs.results.result import FrameResult
from beambits.flowgraphs.running.scheduler import Schedule, Scheduler
from beambits.flowgraphs.settings import RunSettings, TrainingSettings
from beambits.flowgraphs.training.calibration import Calibration
from beambits.flowgraphs.training.stage import Training
from beambits.flowgraphs.wiring import Wiring


class FrameLoop:
    """Making one checks the whole graph. No file is written and no socket opened until a frame runs."""

    def __init__(
        self,
        blocks: Mapping[str, Block],
        chains: Sequence[Sequence[str]],
        settings: RunSettings,
        training: TrainingSettings | None,
    ) -> None:
        self.seed, self.length = settings.seed, settings.frame.length
        self.wiring = wiring = Wiring(blocks, chains)
        self.training = Training(training, wiring) if training else None
        _check_files(blocks)
        wiring.check_shapes()
        self._scheduler = Scheduler(wiring, settings.fold)
        air = (self.training.link, self.training.preamble) if self.training else ()
        if self.training:
            self.training.link.check_sizes()
        self._calibration = Calibration(self._scheduler, settings.frame.calibration, *air)
        if self.training:
            self.training.bind(self._scheduler)
        self.schedule = Schedule(self._scheduler, wiring.order)

        self._meter = next((block for block in blocks.values() if isinstance(block, LinkMeter)), None)
        arrays = (block for block in blocks.values() if isinstance(block, TxPhaseShifters))
        self._array = self.training.link.tx_array if self.training else next(arrays, None)
        self._measuring = [
            block
            for block in blocks.values()
            if type(block).measure is not Block.measure and block not in (self._meter, self._array)
        ]
        channels = [block for block in blocks.values() if isinstance(block, Channel)]
        self.group = max((channel._coherence() for channel in channels), default=1)
        self._channel = channels[0] if len(channels) == 1 else None

    def supply(self) -> tuple[int, str] | None:
        """The fewest frames that a block has data for, and that block."""
        counts = ((block._supply(self.length), name) for name, block in self.wiring.blocks.items())
        return min(((count, name) for count, name in counts if count is not None), default=None)

    def obstacle(self) -> str | None:
        """Why the frames must run in order in one process, if they must."""
        if self.training and self.training.solver.sequential:
            return f"solver {self.training.solver.name} starts from the previous frame's design"
        names = (name for name, block in self.wiring.blocks.items() if not block.independent_frames)
        return next((f"block {name!r} does not have independent frames" for name in names), None)

    def run(self, number: int, samples: int | None = None) -> FrameResult | None:
        """None if a source has ended. `samples` cuts the data phase short."""
        frame = Frame(self.seed, number, self.length)
        self._scheduler.new_frame()
        try:
            if self.training:
                self.training.design(frame)
            self._calibration.run(frame)
            count = self.schedule.run(frame, samples or self.length)
        except FrameLost as loss:
            return FrameResult(number, lost=str(loss), lost_samples=loss.samples)
        if not count:
            return None
        metrics = self._meter.measure() if self._meter else {}
        result = FrameResult(number, count, metrics, {block.name: block.measure() for block in self._measuring})
        result.constellation = metrics.pop("samples", None)
        if self._array:
            metrics.update(self._array.measure())
        if self.training:
            result.h, result.design = self.training.report(metrics, count, self._calibration.rounds)
            result.notes = result.design.unmet or self.training.shortfall(metrics, count)
            if result.design.info:
                result.blocks.setdefault("training", dict(result.design.info))
        elif self._channel:
            result.h = self._channel.h
        if self._meter:
            result.notes += self._meter._doubts(metrics["rate"])
        if self._calibration.missed_target:
            result.notes += ("target_ber cannot be met: the best stream was sent as BPSK all the same",)
        return result


def _check_files(blocks: Mapping[str, Block]) -> None:
    """No sink may write to a file that another block reads or writes."""
    for sink in (block for block in blocks.values() if isinstance(block, FileSink)):
        for other in (block for block in blocks.values() if block is not sink):
            for path in sink._files():
                if any(same_file(path, used) for used in other._files()):
                    raise InputError(
                        f"{sink.name!r} would overwrite {path}, which {other.name!r} uses",
                        ("blocks", sink.name, "path"),
                    )
