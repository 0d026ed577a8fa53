"""The wrapper for noise that was measured for each place and frequency."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from deeprest._runtime.arrays import Floats
from deeprest._runtime.execution import Execution
from deeprest.denoisers.denoiser import Denoiser
from deeprest.noise.field import Field, Level, per_pixel
from deeprest.noise.whitening import Whitening


def whitened(
    planes: Sequence[Floats], filters: Sequence[Whitening], execution: Execution
) -> list[Floats]:
    """A window is always copied. A frame is not, if its noise is white already."""

    def filtered(index: int) -> Floats:
        plane, whitening = planes[index], filters[index]
        if plane.ndim == 2:
            return whitening.apply(plane)
        window = np.empty_like(plane)
        for place in np.ndindex(plane.shape[:2]):
            window[place] = whitening.apply(plane[place])
        return window

    return execution.run(filtered, range(len(planes)))


def _level_map(whitening: Whitening, shape: tuple[int, ...], factor: float) -> Floats:
    if len(shape) == 2:
        return whitening.level_map(shape) * factor
    grids = np.split(whitening.levels * np.float32(factor), shape[0] * shape[1])
    return np.array([per_pixel(grid, shape[2:]) for grid in grids]).reshape(shape)


@dataclass(frozen=True, eq=False)
class Whitened:
    """It filters the noise towards white, denoises, and undoes the filter.

    The levels that it is called with are single numbers, by which the fields are multiplied.
    """

    inner: Denoiser
    # For each plane, the field of each frame.
    fields: Sequence[Sequence[Field]]

    @cached_property
    def _filters(self) -> list[Whitening]:
        return [Whitening(Field.joined(each)) for each in self.fields]

    def __call__(
        self, planes: list[Floats], levels: Sequence[Level], execution: Execution
    ) -> list[Floats]:
        shape, factors = planes[0].shape, list(map(float, levels))
        clean = self.inner(
            whitened(planes, self._filters, execution.at_start.named("filtering")),
            [_level_map(x, shape, y) for x, y in zip(self._filters, factors, strict=True)],
            execution,
        )
        places = list(np.ndindex(shape[:-2]))

        def finish(which: tuple[int, ...]) -> None:
            index, number = which
            own = clean[index][places[number]]
            own[...] = self._filters[index].undo(own)

        execution.at_end.named("finishing").run(finish, list(np.ndindex(len(planes), len(places))))
        return clean
