"""Where block matching looks: around the reference patch, and along its path in nearby frames."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from deeprest._runtime.arrays import Array, Floats, Integers
from deeprest._runtime.execution import Execution
from deeprest.refinement.motion import cell_of, flow_between, trajectories
from deeprest.refinement.schedule import Step


def grid_positions(extent: int, length: int, spacing: int, shift: int) -> Integers:
    """Where patches of this length start, so that they reach both ends of an axis."""
    last = extent - length
    return np.unique([0, *range(shift % spacing, last, spacing), last])


def _nearby(position: int, reach: int, count: int) -> list[int]:
    """The offsets of the nearest others among `count` positions. Near an end they lie one way."""
    first = max(0, min(position - reach, count - 1 - 2 * reach))
    others = range(first, min(first + 2 * reach + 1, count))
    return [other - position for other in others if other != position]


def _paths(lines: Floats, reach: int, execution: Execution) -> Integers:
    pairs = [pair for line in lines for pair in pairwise(line)]
    flows, hops = list(execution.map(lambda x: flow_between(*x), pairs)), lines.shape[1] - 1
    return np.array(
        [trajectories(flows[n : n + hops], min(reach, hops)) for n in range(0, len(flows), hops)]
    )


@dataclass(frozen=True, eq=False)
class Search:
    """Frames lie in lines of equal length, such as the slices of a volume at each time.

    A patch spans frames along its line. It is matched along that line, and in the lines beside it.
    """

    lines: int = 1
    length: int = 1
    # The trajectories along each line, and across the lines at each position.
    along: Integers | None = None
    beside: Integers | None = None

    @classmethod
    def following(cls, frames: Floats, steps: Sequence[Step], execution: Execution) -> "Search":
        """`frames` has the shape (lines, length, height, width)."""
        lines, length = frames.shape[:2]
        reach = 2 * max(step.frames for step in steps)
        along = _paths(frames, reach, execution) if length > 1 else None
        beside = _paths(frames.swapaxes(0, 1), reach, execution) if lines > 1 else None
        return cls(lines, length, along, beside)

    def centres(self, step: Step, shift: int) -> tuple[Integers, Integers]:
        """For each reference frame and each of its searches: the frame, and each cell's move.

        A reference's own frame comes first.
        """
        known = self.beside if self.along is None else self.along
        still = np.zeros((2, 1, 1) if known is None else known.shape[-3:], np.int64)
        starts = self.length - step.depth + 1
        # With two axes to search, each gets half of the searches.
        reach = step.frames if self.lines == 1 or starts == 1 else -(-step.frames // 2)
        frames, moves = [], []
        for line in range(self.lines):
            for at in grid_positions(self.length, step.depth, step.frame_spacing, shift).tolist():
                own = [(line, at, still)]
                if self.along is not None:
                    paths = self.along[line, at]
                    own += [(line, at + k, paths[k]) for k in _nearby(at, reach, starts)]
                if self.beside is not None:
                    paths = self.beside[at, line]
                    own += [(line + k, at, paths[k]) for k in _nearby(line, reach, self.lines)]
                frames.append([row * self.length + column for row, column, _ in own])
                moves.append([move for *_, move in own])
        return np.array(frames), np.array(moves)


def windows_for(frames: Integers, moves: Integers, rows: Integers, columns: Integers) -> Array:
    """The frame, row and column of each search's centre, of shape (references, searches, 3)."""
    own = moves
    if moves[0, 0, 0].size > 1:
        own = moves[..., cell_of(rows, moves.shape[3]), :][..., cell_of(columns, moves.shape[4])]
    windows = np.empty((len(frames), len(rows), len(columns), frames.shape[1], 3), np.int32)
    windows[..., 0] = frames[:, None, None]
    windows[..., 1] = np.moveaxis(own[:, :, 0], 1, 3) + rows[:, None, None]
    windows[..., 2] = np.moveaxis(own[:, :, 1], 1, 3) + columns[:, None]
    return windows.reshape(-1, frames.shape[1], 3)
