"""Which images each of the instruments' formats can hold, and what it loses of them."""

from collections.abc import Iterator

from deeprest.io.image import ImageHeader
from deeprest.io.instruments.canonical import named_axes
from deeprest.io.instruments.record import UNSCALED, details_of, record_of
from deeprest.io.tiff.samples import inversion_warnings
from deeprest.notices import Notice

_MAX_DICOM_SIDE, _MAX_DICOM_BYTES = 65535, 2**32 - 2


def _type(header: ImageHeader) -> str:
    return header.layout.dtype.str[1:]


def _has_five_axes(header: ImageHeader) -> bool:
    axes = named_axes(header.layout)
    return bool(axes and not {"C", "S"} <= set(axes) and not header.metadata.cmyk)


def fits(header: ImageHeader) -> bool:
    return not header.metadata.cmyk


def nifti(header: ImageHeader) -> bool:
    if details_of(header, "nifti"):
        return _type(header) == "u1" or "S" not in header.layout.axes
    return _has_five_axes(header) and not header.others


def mrc(header: ImageHeader) -> bool:
    layout = header.layout
    stack = details_of(header, "mrc") or sum(n > 1 for n in layout.stack_shape) <= 1
    plain = layout.channels + layout.alpha == 1 and not header.others
    return bool(stack and plain and _type(header) in ("i1", "u1", "i2", "u2", "f2", "f4"))


def dicom_zip(header: ImageHeader) -> bool:
    layout = header.layout
    if details_of(header, "dicom"):
        return not any(record_of(each).retyped for each in header.series)
    kinds = ("u1",) if layout.colour else ("u1", "u2", "i2") * (layout.channels == 1)
    small = max(layout.size) <= _MAX_DICOM_SIDE and 3 * layout.pixels <= _MAX_DICOM_BYTES
    return _type(header) in kinds and small and not (layout.alpha or header.others)


def dicom(header: ImageHeader) -> bool:
    return dicom_zip(header) and len(details_of(header, "dicom") or ()) <= 1 and not header.others


def ome_zarr(header: ImageHeader) -> bool:
    return bool(details_of(header, "ome-zarr")) or all(map(_has_five_axes, header.series))


def scaling_of(header: ImageHeader) -> list[str]:
    """As an item of a format's own metadata, which tells how to do without it."""
    slope, intercept = scaling = record_of(header).scaling
    sign = "-" if intercept < 0 else "+"
    return [f"scaling (value = {slope:.9g} * sample {sign} {abs(intercept):.9g})"] * (
        scaling != UNSCALED
    )


def losses(label: str, header: ImageHeader) -> Iterator[str]:
    """Those that most of the writers share."""
    yield from inversion_warnings(header)
    if any(channel.name for channel in record_of(header).channels) and label != "OME-Zarr":
        yield Notice("metadata_left_out", f"{label} holds no names or colours of channels.")
    if header.layout.spacing and label == "FITS":
        yield Notice(
            "metadata_left_out", "The spacing of the pixels was not written to the FITS header."
        )
