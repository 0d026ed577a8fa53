"""PNGs that a browser can show, of an image before and after it is denoised."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np

from deeprest._runtime.arrays import Array, Floats, is_missing
from deeprest.image.disk import copy_of
from deeprest.image.layout import Layout
from deeprest.image.markers import marker_of
from deeprest.io.catalogue import FORMATS
from deeprest.io.channels import channels_of
from deeprest.io.complex_samples import as_magnitudes
from deeprest.io.files import write_image
from deeprest.io.image import ImageFile, ImageHeader, interleaved
from deeprest.io.metadata import Metadata
from deeprest.io.row_order import shown_orientation
from deeprest.report.comparison import upright

VIEWS = ("before", "after", "removed")
"""The names of the three previews of each frame."""

_MAX_SIDE = 4096
_MAX_GROUPS = 16
_MAX_PLANES = 2000
_MAX_PIXELS = 48_000_000
_TILE = 1024
_MAX_TILED_PIXELS = 160_000_000
_MAX_NAME = 80
# The fraction of samples that the contrast stretch clips at each end.
_CLIPPED = 0.001
# The 16-bit views reach at most this many stretches beyond the stretch, to keep their steps fine.
_REACH = 100
# Grey levels per standard deviation in the "removed" view.
_REMOVED_LEVELS = 32
_SAMPLE_VALUES = 1 << 18


@dataclass(frozen=True)
class PreviewInfo:
    """The size of an image's previews, and which of its frames they show."""

    # As they are shown: upright, and with only every `step`th pixel of a large image.
    width: int
    height: int
    step: int
    # Which frames of the first series are shown, and how many frames it has.
    frames: tuple[int, ...]
    total_frames: int
    # 1 for grey and for colour.
    channels: int
    stretched: bool
    series: int
    # Upright, and with every pixel.
    full_width: int = 0
    full_height: int = 0
    # A letter and a length for each axis of the stack.
    axes: str = ""
    shape: tuple[int, ...] = ()
    # Empty unless the file describes its channels.
    channel_names: tuple[str, ...] = ()
    channel_colours: tuple[str, ...] = ()
    # The side of the tiles that hold every pixel, and how many each plane has.
    tile_size: int = 0
    tiles: int = 0
    views: tuple[str, ...] = VIEWS
    # For each channel, the values at the ends of the 8-bit, the 16-bit and the noise views.
    black: tuple[float, ...] = ()
    white: tuple[float, ...] = ()
    black16: tuple[float, ...] = ()
    white16: tuple[float, ...] = ()
    noise_white: tuple[float, ...] = ()


class _Levels(NamedTuple):
    black: float
    white: float
    black16: float
    white16: float
    noise_white: float
    # The standard deviation of what was removed.
    deviation: float


def preview_step(size: tuple[int, ...]) -> int:
    return -(-max(size) // _MAX_SIDE)


def _sample(values: list[Floats]) -> Floats:
    step = max(1, sum(each.size for each in values) // _SAMPLE_VALUES) | 1
    parts = [each.ravel()[::step] for each in values]
    sample = np.concatenate(parts) if parts else np.zeros(1, np.float32)
    return sample[np.isfinite(sample)] if np.isfinite(sample).any() else np.zeros(1, np.float32)


def _thinned(shape: tuple[int, ...], most: int) -> tuple[int, ...]:
    """The frames to show. They form a grid, so that each axis can be stepped through alone."""
    counts = list(shape)
    while math.prod(counts) > most:
        counts[counts.index(max(counts))] -= 1
    frames = [0]
    for length, count in zip(shape, counts, strict=True):
        places = np.linspace(0, length - 1, count).round().astype(int).tolist()
        frames = [frame * length + place for frame in frames for place in places]
    return tuple(frames)


def _png(pixels: Array, metadata: Metadata, alpha: bool = False) -> bytes:
    height, width, samples = pixels.shape
    layout = Layout.interleaved(height, width, samples, pixels.dtype, alpha)
    return write_image(ImageFile(ImageHeader("png", layout, metadata), interleaved(pixels)))


def _between(values: Floats, black: float, white: float, dtype: type[np.integer]) -> Array:
    largest = np.iinfo(dtype).max
    levels = (values - black) * (largest / (white - black))
    return np.asarray(np.clip(np.rint(np.nan_to_num(levels)), 0, largest), dtype)


class Previews:
    """PNGs of an image before and after denoising, and of what was removed.

    Make it before denoising, so that the image can be denoised in place. With `detail`, a
    subsampled image also gets tiles, and stretched grey gets 16-bit views.
    """

    def __init__(self, noisy: ImageFile, detail: bool = False) -> None:
        noisy = as_magnitudes(noisy)
        layout, self._metadata = noisy.source.upright().layout, noisy.header.metadata
        self._orientation = shown_orientation(noisy.header)
        self._groups = [slice(0, 4)] if self._metadata.cmyk else layout.channel_groups[:_MAX_GROUPS]
        self._has_alpha = layout.alpha and self._groups[-1].stop == layout.channels
        # A result that is in floats keeps the units of this type.
        self._dtype = layout.dtype
        step = preview_step(layout.size)
        full_height, full_width = layout.size[:: -1 if self._orientation > 4 else 1]
        height, width = -(-full_height // step), -(-full_width // step)
        planes = min(_MAX_PLANES, _MAX_PIXELS // (height * width))
        frames = _thinned(layout.stack_shape, max(1, planes // len(self._groups)))
        own = FORMATS.get(noisy.header.format)
        plain = (
            layout.dtype == np.uint8
            and noisy.header.format != "tiff"
            and (layout.colour or not (own and own.instrument))
            and not self._metadata.max_sample
        )
        self._deep = detail and not (plain or layout.colour or self._metadata.cmyk)
        pixels = len(frames) * len(self._groups) * full_height * full_width
        tiled = detail and step > 1 and pixels <= _MAX_TILED_PIXELS
        channels = () if layout.colour else channels_of(noisy.header)[: len(self._groups)]
        self.info = PreviewInfo(
            width,
            height,
            step,
            frames,
            layout.frames,
            len(self._groups),
            not plain,
            len(noisy.series),
            full_width,
            full_height,
            layout.stack_letters,
            layout.stack_shape,
            tuple(each.name[:_MAX_NAME] for each in channels),
            tuple(each.colour for each in channels),
            _TILE * tiled,
            math.ceil(full_height / _TILE) * math.ceil(full_width / _TILE) * tiled,
        )
        self._no_data = marker_of(noisy.source.upright())
        # The frames that are kept have every pixel only if tiles need them.
        self._before = [copy_of(frame, layout.dtype) for frame in self._frames(noisy)]

    def _frames(self, image: ImageFile) -> list[Array]:
        source, wanted = image.source.upright(), set(self.info.frames)
        step = 1 if self.info.tiles else self.info.step
        return [
            frame[::step, ::step, : self._groups[-1].stop + source.layout.alpha]
            for number, frame in enumerate(source.layout.each_frame(cast(Array, source.samples)))
            if number in wanted
        ]

    def _overview(self, frame: Array) -> Array:
        step = self.info.step if self.info.tiles else 1
        return upright(frame[::step, ::step], self._orientation)

    def _areas(self, frame: Array) -> Iterator[Array]:
        """The overview, and then each tile, in reading order."""
        yield self._overview(frame)
        if self.info.tiles:
            shown = upright(frame, self._orientation)
            for top in range(0, self.info.full_height, _TILE):
                for left in range(0, self.info.full_width, _TILE):
                    yield shown[top : top + _TILE, left : left + _TILE]

    def _values(self, area: Array, group: slice) -> Floats:
        samples = np.asarray(area[:, :, group])
        missing = samples == self._no_data
        if samples.dtype.kind == "f":
            missing |= is_missing(samples) | (np.abs(samples) > np.float64(1e30))
        values = np.where(missing, np.nan, samples).astype(np.float32)
        if self._metadata.cmyk:
            full = np.float32(np.iinfo(self._dtype).max if self._dtype.kind != "f" else 1)
            values = (full - values[:, :, :3]) * (1 - values[:, :, 3:] / full)
        return values

    @staticmethod
    def _noise(area: Array, group: slice) -> Floats:
        """One level for each pixel, which for colours is their root mean square."""
        squares = np.square(np.asarray(area[:, :, group]), dtype=np.float64)
        return np.asarray(np.sqrt(squares.mean(axis=2, keepdims=True)), np.float32)

    def _levels(self, group: slice, after: list[Array], noise: list[Array]) -> _Levels:
        befores, afters = (
            [self._values(self._overview(frame)[::3, ::3], group) for frame in frames]
            for frames in (self._before, after)
        )
        black, white = 0.0, 255.0
        if self.info.stretched:
            black, white = np.quantile(_sample(befores), [_CLIPPED, 1 - _CLIPPED]).tolist()
        white = white if white > black else black + max(255, abs(black))
        least, most, reach = black, white, _REACH * (white - black)
        for frame in [*self._before, *after] * self._deep:
            values = self._values(self._overview(frame), group)
            least = float(np.fmin(least, np.fmin.reduce(values, None)))
            most = float(np.fmax(most, np.fmax.reduce(values, None)))
        sigmas = _sample([self._noise(self._overview(each)[::3, ::3], group) for each in noise])
        return _Levels(
            black,
            white,
            max(least, black - reach),
            min(most, white + reach),
            float(np.quantile(sigmas, 1 - _CLIPPED)) or 1.0,
            float(_sample(list(map(np.subtract, befores, afters))).std(dtype=np.float64)) or 1.0,
        )

    def _shown(self, pixels: Array, noisy: Array, with_profile: bool) -> bytes:
        if self._has_alpha:
            alpha = np.asarray(noisy[:, :, -1])
            full = 1 if alpha.dtype.kind == "f" else np.iinfo(alpha.dtype).max
            opacity = np.clip(np.nan_to_num(alpha / full), 0, 1) * 255
            pixels = np.dstack([pixels, np.rint(opacity).astype(np.uint8)])
        own = self._metadata
        shown = with_profile and not own.cmyk and len(self._groups) == 1
        metadata = Metadata(own.icc_profile, png_chunks=own.png_chunks) if shown else Metadata()
        return _png(pixels, metadata, self._has_alpha)

    def _views(self, areas: dict[str, Array], group: slice, levels: _Levels) -> Iterator[bytes]:
        values = [self._values(areas[side], group) for side in VIEWS if side in areas]
        for each in values:
            pixels = _between(each, levels.black, levels.white, np.uint8)
            yield self._shown(pixels, areas["before"], with_profile=True)
        if "after" in areas:
            removed = np.nan_to_num((values[0] - values[1]) * (_REMOVED_LEVELS / levels.deviation))
            pixels = _between(removed, -128, 127, np.uint8)
            yield self._shown(pixels, areas["before"], with_profile=False)
        if "noise" in areas:
            noise = self._noise(areas["noise"], group)
            yield _png(_between(noise, 0, levels.noise_white, np.uint8), Metadata())
        for each in values * self._deep:
            yield _png(_between(each, levels.black16, levels.white16, np.uint16), Metadata())

    def draw(
        self, denoised: ImageFile | None = None, noise_map: Array | None = None
    ) -> tuple[PreviewInfo, Iterator[bytes]]:
        """The full description, and a PNG for each channel group, frame, area and view.

        A group's frames share one stretch. Without a result, only the image itself is drawn.
        """
        denoised = denoised and as_magnitudes(denoised)
        after, noise = self._frames(denoised) if denoised else [], list[Array]()
        if denoised and noise_map is not None:
            layout = replace(denoised.header.layout, shape=noise_map.shape, alpha=False)
            noise = self._frames(ImageFile(ImageHeader("", layout), noise_map))
        layers = {"before": self._before, "after": after, "noise": noise}
        layers = {name: frames for name, frames in layers.items() if frames}
        views = [*VIEWS[: 3 if after else 1], *["noise"] * bool(noise)]
        views += [f"{side}16" for side in VIEWS if side in layers and self._deep]
        levels = [self._levels(group, after, noise) for group in self._groups]
        black, white, black16, white16, noise_white, _ = zip(*levels, strict=True)
        info = replace(self.info, views=tuple(views), black=black, white=white)
        info = replace(info, black16=black16, white16=white16) if self._deep else info
        pictures = (
            picture
            for group, own in zip(self._groups, levels, strict=True)
            for frames in zip(*layers.values(), strict=True)
            for areas in zip(*map(self._areas, frames), strict=True)
            for picture in self._views(dict(zip(layers, areas, strict=True)), group, own)
        )
        return replace(info, noise_white=noise_white * bool(noise)), pictures

    def pictures(self, denoised: ImageFile) -> Iterator[bytes]:
        """The PNGs of `draw`, without a noise map."""
        return self.draw(denoised)[1]
