"""The sizes by which work is cut up. They bound its memory, and are part of every result."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any


@dataclass
class Sizes:
    # A frame with more pixels than this is never held whole.
    large_frame_pixels: int = 2_700_000
    # A stack's sample has about this many pixels.
    sample_pixels: int = 1 << 21
    # The side of the cells that a large frame is sampled in: alone, and with its neighbours.
    cell_sides: tuple[int, int] = (384, 256)
    # The greatest side of a tile to denoise: in one frame, and in a window of frames.
    tile: int = 1152
    window_tile: int = 800
    # Tiles are worked on together if they have no more pixels than this in all.
    pixels_in_hand: int = 3_000_000
    # The least and the greatest number of frames in a window along one axis.
    window_frames: tuple[int, int] = (6, 24)
    # The most frames in a window of a series, and about the most samples.
    series_frames: int = 144
    series_samples: int = 1 << 22
    # The usual side of a solver's tile, and its depth and side under a 3-D blur.
    inpainting_tile: int = 512
    deblurring_tile: int = 1024
    volume_tile: tuple[int, int] = (64, 256)
    # The side of a tile that one thread refines: in one frame, and in a stack.
    refinement_tiles: tuple[int, int] = (128, 64)
    # The side, in patch positions, of a tile that one thread filters: with few maps, and with many.
    filtering_tiles: tuple[int, int] = (256, 64)
    # Smaller arrays are kept in memory, and larger ones are mapped this many bytes at a time.
    least_disk_bytes: int = 16 << 20
    chunk_bytes: int = 4 << 20


SIZES = Sizes()


@contextmanager
def using(**changes: Any) -> Iterator[None]:
    """Change the sizes for every thread, so that a small image is cut up as a large one is."""
    before = replace(SIZES)
    vars(SIZES).update(vars(replace(SIZES, **changes)))
    try:
        yield
    finally:
        vars(SIZES).update(vars(before))
