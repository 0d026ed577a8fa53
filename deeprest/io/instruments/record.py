"""What an instrument's file says beside its samples, and the header that is made of that."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from deeprest._runtime.arrays import Array
from deeprest.image.axes import channel_axis_of
from deeprest.image.layout import Layout
from deeprest.io.image import ImageHeader
from deeprest.io.metadata import Metadata
from deeprest.io.sensor import Sensor
from deeprest.notices import Notice

UNSCALED = (1.0, 0.0)
LABELS = Notice(
    "labels",
    "The file says that it holds labels, not intensities, so denoising leaves it as it is.",
)


@dataclass(frozen=True)
class Channel:
    name: str = ""
    # Red, green and blue, as six hexadecimal digits.
    colour: str = ""
    # In nanometres.
    excitation: float | None = None
    emission: float | None = None


@dataclass(frozen=True, eq=False)
class Record:
    """The `Metadata.own` of one series."""

    # What is lost if the result is written in another format, in the words of a warning.
    contents: str = ""
    # The slope and intercept that turn a stored sample into a physical value.
    scaling: tuple[float, float] = UNSCALED
    name: str = ""
    channels: tuple[Channel, ...] = ()
    # The packaging that the file came in, if that has a writer of its own, such as nifti-gz.
    packaging: str = ""
    # Whether it shows the sky, whose sources must keep their flux.
    stars: bool = False
    # Whether the samples number objects, or are angles.
    labels: bool = False
    phase: bool = False
    # Whether the samples have been turned into floats since they were read.
    retyped: bool = False
    # If the samples are the counts under a colour filter array: its pattern, as a `Sensor` has it.
    pattern: Array | None = None
    # Set if the picture was developed from a raw file.
    sensor: Sensor | None = None
    # If the file has flat fields for these frames: their mean, which has the shape of one frame.
    flat: Array | None = None
    # Whether the file says that its first row is its top one, where that is not the rule.
    top_down: bool = False
    # What is lost with `contents` that changes what the samples or their places mean.
    caveats: tuple[str, ...] = ()
    # Only the format's own module reads these.
    details: Any = None


def record_of(header: ImageHeader) -> Record:
    return own if isinstance(own := header.metadata.own, Record) else Record()


def details_of(header: ImageHeader, format_name: str) -> Any:
    """None if the image came from another format, or from codes."""
    return record_of(header).details if header.format == format_name else None


def undeveloped_pattern(series: ImageHeader) -> Array | None:
    """The colour filter array, if the samples themselves are the counts under one."""
    return record_of(series).pattern


def is_undeveloped(series: ImageHeader) -> bool:
    return undeveloped_pattern(series) is not None


def is_mosaic(header: ImageHeader) -> bool:
    """A raw file's header does not yet have its pattern."""
    raw = header.format == "raw" and isinstance(header.metadata.own, Record)
    return raw or any(map(is_undeveloped, header.series))


def with_record(header: ImageHeader, **changes: Any) -> ImageHeader:
    own = replace(record_of(header), **changes)
    return replace(header, metadata=replace(header.metadata, own=own))


def series_header(
    format_name: str,
    axes: str,
    shape: Sequence[int],
    dtype: np.dtype[Any],
    spacing: Mapping[str, Any],
    metadata: Metadata,
) -> ImageHeader:
    """`axes` has a letter for each axis. Steps in `spacing` that are not positive are dropped."""
    axis = channel_axis_of(axes, None)
    alpha = "S" in axes and shape[axes.index("S")] == 4
    layout = Layout.known(tuple(shape), dtype, axis, alpha, "C" in axes and "S" not in axes)
    steps = {
        x: float(step) for x, step in spacing.items() if x in axes and 0 < (step or 0) < math.inf
    }
    stack = "".join(letter for number, letter in enumerate(axes) if number != axis)[:-2]
    if len(axes.removesuffix("S")) > 2 and "S" not in axes[:-1]:
        metadata = replace(metadata, tiff=replace(metadata.tiff, axes=axes))
    return ImageHeader(format_name, replace(layout, stack_axes=stack, spacing=steps), metadata)


def joined(series: Sequence[ImageHeader], warnings: Sequence[str] = ()) -> ImageHeader:
    return replace(series[0], warnings=tuple(dict.fromkeys(warnings)), others=tuple(series[1:]))
