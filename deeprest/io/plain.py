"""A header for samples that no longer have the size or the units that their file described."""

from dataclasses import replace

from deeprest.image.layout import Layout
from deeprest.io.channels import channels_of
from deeprest.io.image import ImageHeader
from deeprest.io.instruments.record import Record, record_of
from deeprest.io.metadata import TiffDetails


def describes_itself(header: ImageHeader) -> bool:
    """Whether it has a description that `plain_header` leaves out."""
    return bool(header.metadata.description or record_of(header).contents)


def plain_header(series: ImageHeader, layout: Layout) -> ImageHeader:
    """Keep the axes, the channels and how it is shown, but not an instrument's own header."""
    metadata, own = series.metadata, series.metadata.own
    if isinstance(own, Record):
        own = replace(own, contents="", details=None, sensor=None, flat=None)
    elif series.format == "tiff" and (channels := channels_of(series)):
        own = Record(channels=channels)
    tiff = TiffDetails(planar=metadata.tiff.planar, axes=metadata.tiff.axes)
    metadata = replace(metadata, description="", tiff=tiff, mask=b"", own=own)
    return ImageHeader(series.format, layout, metadata, series.warnings)
