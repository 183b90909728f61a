"""Gives the samples from a peer their places in the run, so that a loss costs its own frame only."""

from collections import deque
from typing import NamedTuple

import numpy as np

from beambits.blocks.io.gnuradio.sockets import Message
from beambits.core.arrays import Samples

_JITTER = 2
"""Samples by which a resampler's rounding may move a tag."""


class _Piece(NamedTuple):
    place: int
    samples: Samples
    after_break: bool
    """An unknown number of samples is missing ahead of it."""

    @property
    def end(self) -> int:
        return self.place + self.samples.shape[1]


class _Mark(NamedTuple):
    frame: int
    place: int


class Hole(NamedTuple):
    """Samples that will never come."""

    missing: int
    """How many of them belong to the frame, or 0 if that is unknown."""


class Timeline:
    """Samples wait here in order. Jumps in the peer's offsets, overflows and `frame` tags move what follows.

    The first `frame` tag fixes where the frames begin. The first two give their spacing, which is not
    `frame_length` if the peer resamples or the sender's frames have another length. A later tag that comes
    early by that measure shows a loss.
    """

    def __init__(self) -> None:
        self._pieces: deque[_Piece] = deque()
        self._shift: int | None = None  # The place in the run less the peer's offset.
        self._end_offset = 0
        self._broken = False
        self._mark: _Mark | None = None
        self._spacing: float | None = None
        self._untried = False  # The spacing rests on one interval, in which samples may have been lost.
        self._length = self._frame_start = self._wanted = 0
        self._misplaced = False
        self._seamless = False  # What waits has been searched for holes, and all that came since joins on to it.
        self.unframed = 0
        """Samples that were handed out before the first `frame` tag showed that they belong to no frame."""

    def begin_frame(self, number: int, length: int) -> None:
        """`length` is 0 for a source that is used alone."""
        self._length, self._misplaced, self._seamless = length, False, False
        self._frame_start = self._wanted = number * length if length else self._wanted

    def add(self, message: Message) -> None:
        offset, samples = self._end_offset if message.offset is None else message.offset, message.samples
        if self._shift is None:
            # A pull socket misses nothing; a subscriber joins wherever the publisher happens to be.
            self._shift = self._wanted - offset
        elif offset < self._end_offset:  # The peer was started again.
            self._shift, self._broken, self._mark = self._shift + self._end_offset - offset, True, None
        self._end_offset = offset + samples.shape[1]
        gaps = {gap.offset: gap.missing for gap in message.gaps}
        frames = message.frame_tags() if self._length else {}
        for cut in sorted(cut for cut in {*gaps, *frames} if offset <= cut < self._end_offset):
            before, samples = np.split(samples, [cut - offset], axis=1)
            self._append(offset + self._shift, before)
            offset, self._shift = cut, self._shift + gaps.get(cut, 0)
            self._broken |= gaps.get(cut) == 0
            if cut in frames:
                self._shift = self._place_of(frames[cut], cut + self._shift) - cut
        self._append(offset + self._shift, samples)

    def take(self, count: int) -> Samples | Hole | None:
        """The frame's next samples, or None while more must arrive first."""
        while self._pieces and self._pieces[0].end <= self._wanted:
            self._pieces.popleft()
        if self._misplaced:
            return Hole(0)
        parts, reached, end = [], self._wanted, self._wanted + count
        if not self._pieces or (self._seamless and self._pieces[-1].end < end):
            return None
        self._seamless = False
        for index, piece in enumerate(self._pieces):
            if piece.place > reached or (piece.after_break and piece.place == reached):
                self._pieces[index], self._wanted = piece._replace(after_break=False), piece.place
                frame_end = self._frame_start + self._length if self._length else piece.place
                return Hole(min(piece.place, frame_end) - reached)
            parts.append(piece.samples[:, reached - piece.place : end - piece.place])
            reached = piece.end
            if reached >= end:
                self._wanted = end
                return np.hstack(parts)
        self._seamless = True
        return None

    def _append(self, place: int, samples: Samples) -> None:
        if samples.size:
            self._seamless &= bool(self._pieces) and self._pieces[-1].end == place and not self._broken
            self._pieces.append(_Piece(place, samples, self._broken))
            self._broken = False

    def _place_of(self, frame: int, arrived_at: int) -> int:
        """Where the sample that carries a `frame` tag belongs, if without the tag it would go to `arrived_at`."""
        if self._mark and frame <= self._mark.frame:
            return arrived_at  # Another channel's copy of a tag.
        place = self._later_tag(self._mark, frame, arrived_at) if self._mark else self._first_tag(frame, arrived_at)
        self._mark, self._seamless = _Mark(frame, place), False
        while self._pieces and self._pieces[-1].end > place:  # What stood in this frame's place was not part of it.
            last = self._pieces.pop()
            if last.place < place:
                self._pieces.append(last._replace(samples=last.samples[:, : place - last.place]))
        if place < self._wanted:
            self._misplaced = self._wanted > self._frame_start
        return place

    def _first_tag(self, frame: int, arrived_at: int) -> int:
        if self._broken or self._spacing:  # After a restart the sender's numbers begin again, and ours go on.
            return -(-arrived_at // self._length) * self._length
        place = frame * self._length
        if not self._wanted:  # Nothing has been handed out, so the samples so far take their place from the tag.
            self._pieces = deque(piece._replace(place=piece.place + place - arrived_at) for piece in self._pieces)
        self.unframed = max(self._frame_start - place, 0)
        return place

    def _later_tag(self, last: _Mark, frame: int, arrived_at: int) -> int:
        frames, distance = frame - last.frame, arrived_at - last.place
        exact = distance == frames * self._length
        if self._spacing is None or (self._untried and distance > frames * self._spacing + _JITTER):
            self._spacing, self._untried = distance / frames, not exact
            return arrived_at
        due, self._untried = round(frames * self._spacing), False
        if self._spacing != self._length and distance >= due - _JITTER:
            return arrived_at
        return last.place + due
