"""Names beside the points of curves, placed where they cover nothing."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from beambits.core.arrays import Reals
from beambits.flowgraphs.pictures.style import literal

_PANEL = np.array([215.0, 160.0])
"""The size of the smallest panel, in typographic points like all lengths here. A larger one only has more room."""
_FONT, _GAP = 7, 4
_NEAR = 10
"""Points this close to one another share a name that they have in common."""
_SIDES = np.array([(1, 1), (-1, 1), (1, -1), (-1, -1), (0, 1), (0, -1), (1, 0), (-1, 0)])
"""In order of preference. The diagonals miss a point's own error bars."""


class Track(NamedTuple):
    """One curve."""

    points: Reals
    """(points, 2), in the units of the axes."""
    names: Sequence[str]
    """One for each point, or none."""
    colour: str


def name_points(axes: Axes, tracks: Sequence[Track], lowest_is_best: bool) -> None:
    """The best point of each curve is always named, and in bold. The ends and then the rest are, if there is room."""
    axes.autoscale_view()
    places = [(axes.transScale + axes.transLimits).transform(track.points) * _PANEL for track in tracks]
    lines = [np.linspace(place[:-1], place[1:], 30).reshape(-1, 2) for place in places]
    ink = np.concatenate([*places, *lines])
    ink = ink[np.isfinite(ink).all(axis=1)]
    queue, named = [], list[tuple[str, Reals]]()
    for number, (track, place) in enumerate(zip(tracks, places, strict=True)):
        if track.names and (drawn := np.flatnonzero(np.isfinite(place).all(axis=1)).tolist()):
            best = drawn[np.argmax(place[drawn, 1] * (-1 if lowest_is_best else 1))]
            queue += [(0 if n == best else 1 if n in (drawn[0], drawn[-1]) else 2, number, n) for n in drawn]
    for rank, number, n in sorted(queue):
        track, point = tracks[number], places[number][n]
        if any(name == track.names[n] and np.hypot(*(point - other)) < _NEAR for name, other in named):
            continue
        half = np.array([0.33 * len(track.names[n]), 0.45]) * _FONT
        offsets = _SIDES * half + _GAP * _SIDES / np.hypot(*_SIDES.T)[:, None]
        centres = point + offsets
        room = (abs(ink - centres[:, None]) - half).max(axis=2).min(axis=1)
        side = np.argmax(np.minimum(room, 2))
        if rank and room[side] < 1:
            continue
        named.append((track.names[n], point))
        axes.annotate(
            literal(track.names[n]),
            tuple(track.points[n]),
            tuple(offsets[side]),
            textcoords="offset points",
            ha="center",
            va="center_baseline",
            color=track.colour,
            fontsize=_FONT,
            fontweight="normal" if rank else "bold",
            zorder=5,
        )
        ink = np.concatenate([ink, centres[side] + _SIDES * half, centres[side, None]])
