"""Reading any region of an image on demand, for all channels or for one channel group."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Protocol, cast

import numpy as np

from deeprest._runtime.arrays import Array, Integers
from deeprest.image.axes import named, standard_order, working_axes
from deeprest.image.disk import chunks
from deeprest.image.frames import Frame
from deeprest.image.layout import Layout
from deeprest.image.regions import Box, Region

_SENSOR_BITS = (8, 10, 12, 14)


class Sliceable(Protocol):
    """An array, or anything that loads its samples when it is sliced, such as a memory map."""

    def __getitem__(self, index: Any, /) -> Any: ...


@dataclass(frozen=True, eq=False)
class Source:
    layout: Layout
    samples: Sliceable
    # The value that marks a sample as missing.
    no_data: float | None = None
    # The value of white, if the samples have fewer bits than their type.
    max_sample: int | None = None
    # Whether the colours have been multiplied by alpha, so that none may exceed it.
    premultiplied: bool = False
    # Of shape (height, width), and false where a pixel is missing from every frame.
    mask: Sliceable | None = None
    # Whether the file says that it shows the sky, or that its samples number objects.
    stars: bool = False
    labels: bool = False
    # Laid out as the samples are, and true where one is to be taken as missing.
    holes: "Source | None" = None

    def whole_frames(self) -> list[Region]:
        return [Region(frame, Box(0, 0, *self.layout.size)) for frame in range(self.layout.frames)]

    def view(self, region: Region, channels: slice = slice(None)) -> Array:
        """Samples of shape (height, width, channels), where they lie: in memory or on disk."""
        layout = self.layout
        place = map(int, np.unravel_index(region.frame, layout.stack_shape))
        index: list[int | slice] = [*place, *region.box.slices]
        if layout.channel_axis is None:
            return cast(Array, self.samples[tuple(index)][:, :, None])
        index.insert(layout.channel_axis, channels)
        axis = max(0, layout.channel_axis - len(layout.stack_shape))
        return np.moveaxis(cast(Array, self.samples[tuple(index)]), axis, -1)

    def read(self, region: Region, channels: slice = slice(None)) -> Array:
        """The same in memory. From an array that is there already, they are a view."""
        return np.asarray(self.view(region, channels))

    def select(self, frames: Integers) -> "Source":
        """These frames as a stack of their own, without copying them."""
        layout = self.layout
        if len(frames) == layout.frames:
            return self
        shape = (len(frames), *layout.size, layout.channels + layout.alpha)
        holes = self.holes and self.holes.select(frames)
        letter = "Z" * ("Z" in layout.stack_axes)
        own = replace(layout, shape=shape, channel_axis=3, stack_axes=letter, given_axes="")
        return replace(self, layout=own, samples=_Selection(self, frames), holes=holes)

    def upright(self) -> "Source":
        """A view with height and width after the stack's axes, for an array such as YXZ."""
        layout = self.layout
        if (order := standard_order(layout)) is None:
            return self
        samples = cast(Array, self.samples).transpose(order)
        last = None if layout.channel_axis is None else -1
        own = Layout.known(samples.shape, layout.dtype, last, layout.alpha, layout.separate)
        axes = "".join(working_axes(layout)[axis] for axis in order)
        return replace(
            self,
            layout=named(own, axes),
            samples=samples,
            holes=self.holes and self.holes.upright(),
        )

    def bands_as_frames(self) -> "Source":
        """A view with the channels as the stack's last axis. There must be no alpha."""
        layout = self.layout
        assert layout.channel_axis is not None
        others = [axis for axis in range(len(layout.shape)) if axis != layout.channel_axis]
        samples = cast(Array, self.samples).transpose(
            [*others[:-2], layout.channel_axis, *others[-2:]]
        )
        letters = layout.stack_letters + "C"
        own = replace(layout, shape=samples.shape, channel_axis=None, stack_axes=letters)
        given = (letters + "YX") * bool(layout.given_axes)
        return replace(self, layout=replace(own, given_axes=given), samples=samples)

    def alpha(self, region: Region) -> Array | None:
        return self.read(region, slice(self.layout.channels, None)) if self.layout.alpha else None

    def groups(self, hiding: bool = True) -> list["ChannelGroup"]:
        return [ChannelGroup(self, channels, hiding) for channels in self.layout.channel_groups]

    def all_channels(self, hiding: bool = True) -> "ChannelGroup":
        return ChannelGroup(self, slice(0, self.layout.channels), hiding)

    def sample_limit(self) -> int | None:
        """The greatest value that a result may have, if that is less than its type allows.

        A sensor's 12 or 14 bits are stored in 16, and most files do not say so.
        """
        dtype, colours = self.layout.dtype, slice(0, self.layout.channels)
        if self.max_sample is not None or dtype.kind == "f" or dtype.itemsize != 2:
            return self.max_sample
        frames = (self.view(region, colours) for region in self.whole_frames())
        highest = max(int(np.asarray(x[index]).max()) for x in frames for index in chunks(x))
        return next((2**bits - 1 for bits in _SENSOR_BITS if highest < 2**bits), None)

    def confine(self, result: Array, region: Region, limit: int | None) -> None:
        """Clip a region's integer result, in place, to the sample limit and to any alpha."""
        if self.layout.dtype.kind == "f":
            return
        if limit is not None:
            np.minimum(result, min(limit, np.iinfo(self.layout.dtype).max), out=result)
        if self.premultiplied and (alpha := self.alpha(region)) is not None:
            np.minimum(result, alpha, out=result)


@dataclass(frozen=True, eq=False)
class _Selection:
    whole: Source
    frames: Integers

    def __getitem__(self, index: tuple[int, slice, slice, slice]) -> Array:
        frame, rows, columns, channels = index
        box = Box(rows.start, columns.start, rows.stop - rows.start, columns.stop - columns.start)
        return self.whole.view(Region(int(self.frames[frame]), box), channels)


@dataclass(frozen=True, eq=False)
class ChannelGroup:
    """Channels that are worked on together through a whole stack, such as red, green and blue."""

    source: Source
    channels: slice
    # Whether the samples under transparent pixels count as missing.
    hiding: bool = True

    @property
    def width(self) -> int:
        return int(self.channels.stop - self.channels.start)

    def read(self, region: Region) -> Frame:
        source = self.source
        masks = [] if source.mask is None else [source.mask[region.box.slices][:, :, None]]
        if self.hiding and (alpha := source.alpha(region)) is not None:
            masks.append(alpha)
        if source.holes:
            masks.append(~source.holes.read(region, self.channels))
        return Frame.of(source.read(region, self.channels), masks, source.no_data)

    def frames(self) -> Iterator[Frame]:
        return map(self.read, self.source.whole_frames())

    def excerpt(self, frames: Integers, box: Box) -> "Excerpt":
        source, regions = self.source, [Region(int(number), box) for number in frames]
        samples = np.empty(
            (len(frames), *box[2:], self.width + source.layout.alpha), source.layout.dtype
        )
        for own, region in zip(samples, regions, strict=True):
            own[:, :, : self.width] = source.read(region, self.channels)
            if (alpha := source.alpha(region)) is not None:
                own[:, :, self.width :] = alpha
        mask = None if source.mask is None else source.mask[box.slices]
        holes = None
        if source.holes:
            holes = np.array([source.holes.read(region, self.channels) for region in regions])
        return Excerpt(
            samples, source.layout.alpha, source.no_data, source.premultiplied, mask, holes
        )


@dataclass(frozen=True, eq=False)
class Excerpt:
    """A copy of a box in some frames of a channel group, with all that marks samples as missing."""

    # Of shape (frames, height, width, channels), and then any alpha.
    samples: Array
    alpha: bool
    no_data: float | None
    premultiplied: bool
    mask: Array | None
    holes: Array | None = None

    @property
    def picture(self) -> Array:
        """A view without alpha."""
        return self.samples[..., : self.samples.shape[3] - self.alpha]

    @property
    def group(self) -> ChannelGroup:
        layout, holes = Layout(self.samples.shape, self.samples.dtype, 3, self.alpha), None
        if self.holes is not None:
            holes = Source(Layout(self.holes.shape, self.holes.dtype, 3), self.holes)
        marks = self.no_data, None, self.premultiplied, self.mask
        return Source(layout, self.samples, *marks, holes=holes).all_channels()
