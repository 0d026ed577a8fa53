"""What inpainting and deblurring share: their units, their frames, and learning from one tile."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from deeprest._runtime.arrays import Array, Floats, floats
from deeprest._runtime.execution import Execution
from deeprest.denoisers.iterated import Iterated
from deeprest.engine.method import Method, Plan, TileInput, TileResult
from deeprest.engine.tiles import Tile
from deeprest.image.frames import Frame
from deeprest.image.regions import Box, Region
from deeprest.image.source import ChannelGroup
from deeprest.noise.working_space import WorkingSpace, to_samples
from deeprest.options import RestorationOptions
from deeprest.transform.model import Model

_SAMPLE_ROWS = 256
# The edges of a photograph's colours correlate by more than this.
_RELATED = 0.3


def read_frames(group: ChannelGroup, numbers: Sequence[int] | None = None) -> tuple[Array, Array]:
    """The samples, of shape (channels, frames, height, width), and where they are known."""
    regions = group.source.whole_frames()
    read = [group.read(regions[number]) for number in numbers or range(len(regions))]
    known = [np.ones(x.samples.shape, bool) if x.missing is None else ~x.missing for x in read]
    samples = [each.samples for each in read]
    return np.moveaxis(np.array(samples), 3, 0), np.moveaxis(np.array(known), 3, 0)


def write_frames(group: ChannelGroup, values: Array, where: Array, limit: int | None) -> None:
    """Replace an excerpt's samples `where`. Both arrays are shaped as `read_frames` gives them."""
    source = group.source
    for number in range(source.layout.frames):
        region = Region(number, Box(0, 0, *source.layout.size))
        own, wanted = (np.moveaxis(each[:, number], 0, 2) for each in (values, where))
        result = to_samples(np.where(wanted, own, 0), source.layout.dtype)
        source.confine(result, region, limit)
        Frame(source.read(region, group.channels), ~wanted, source.no_data).take(result)


class Contrast(NamedTuple):
    """A working space whose unit is the picture's contrast, and a few rows in those units."""

    space: WorkingSpace
    rows: Floats

    @classmethod
    def of(cls, picture: Array, least_unit: float = 0.0) -> "Contrast":
        by_range = WorkingSpace.fit(picture)

        def scaled(rows: Array) -> Floats:
            return floats(np.clip(by_range.to_working(np.moveaxis(rows, 2, 0)[:, None]), -1, 1))

        spaced = scaled(picture[:: max(1, len(picture) // _SAMPLE_ROWS)])
        deviation = math.sqrt(spaced.var(axis=(1, 2, 3), dtype=np.float64).mean())
        unit = max(deviation * by_range.unit, least_unit) or 1.0
        middle = scaled(picture[max(0, (len(picture) - _SAMPLE_ROWS) // 2) :][:_SAMPLE_ROWS])
        return cls(WorkingSpace(by_range.offsets, unit), floats(middle * (by_range.unit / unit)))

    @property
    def related(self) -> bool:
        """Whether there are three colours that share their edges, which unrelated stains do not."""
        if len(self.rows) != 3:
            return False
        edges = (self.rows[..., 4:] - self.rows[..., :-4]).reshape(3, -1).astype(np.float64)
        products = edges @ edges.T
        sizes = np.sqrt(products.diagonal())
        return bool((products >= _RELATED * np.outer(sizes, sizes)).all())

    def prior(self, options: RestorationOptions, stored: Model | None, penalty: float) -> Iterated:
        return Iterated.of(options, stored, self.space.unit, self.related, penalty)


def solve_first_tile(
    method: Method,
    plan: Plan,
    group: ChannelGroup,
    tiles: Sequence[Tile],
    has_work: Callable[[TileInput], bool],
    execution: Execution,
) -> dict[int, TileResult]:
    """Solve the tile nearest the middle that has any work, from which the plan's prior learns."""
    layout = group.source.layout

    def distance(number: int) -> tuple[float, int]:
        window, box = tiles[number].window, tiles[number].box
        pairs = zip(box.slices, layout.size, strict=True)
        off_centre = sum(abs(span.start + span.stop - extent) for span, extent in pairs)
        return abs(float(window.frames.mean()) - layout.frames // 2), off_centre

    for number in sorted(range(len(tiles)), key=distance):
        if has_work(given := method.input_of(plan, group, tiles[number], with_map=True)):
            return {number: plan.apply(given, execution)}
    return {}


def first_tile_share(pixels: int, tile_pixels: int) -> float:
    return 0.05 + 0.9 * min(1, tile_pixels / pixels)
