"""A FITS image whose first row is its bottom one, which is read with that orientation.

Many readers of other formats ignore an orientation, so a conversion turns the rows themselves.
"""

from dataclasses import replace

from deeprest.io.image import ImageFile, ImageHeader
from deeprest.io.instruments.record import record_of
from deeprest.io.metadata import orientation_exif
from deeprest.notices import Notice

BOTTOM_UP = orientation_exif(4)
# Programs rely on a conversion's rows being the array's, so only the file's word reverses them.
UNTURNED = Notice(
    "rows_as_stored",
    "The FITS file has no ROWORDER, so its rows were kept in order. This picture is therefore "
    "upside down beside a FITS viewer's.",
)
TURNED = Notice(
    "rows_reversed", "The FITS file's rows run from the bottom up, so their order was reversed."
)


def is_bottom_up(series: ImageHeader) -> bool:
    return series.format == "fits" and series.metadata.exif == BOTTOM_UP


def shown_orientation(series: ImageHeader) -> int:
    """For previews and what is chosen on them. FITS runs upwards unless ROWORDER says otherwise."""
    upwards = series.format == "fits" and not record_of(series).top_down
    return 4 if upwards else series.metadata.orientation


def without_row_order(header: ImageHeader) -> ImageHeader:
    first, *others = (
        replace(x, metadata=replace(x.metadata, exif=b"")) if is_bottom_up(x) else x
        for x in header.series
    )
    return replace(first, others=tuple(others))


def top_down(image: ImageFile) -> ImageFile:
    if not any(map(is_bottom_up, image.header.series)):
        return image
    first, *others = (
        x.pixels[(*[slice(None)] * x.header.layout.axes.index("Y"), slice(None, None, -1))]
        if is_bottom_up(x.header)
        else x.pixels
        for x in image.series
    )
    # A writer may reshape what is on disk, which needs the samples in order.
    return ImageFile(without_row_order(image.header), first, tuple(others)).copy()
