"""The instruments' formats, declared without importing their libraries.

Each has its rules here: how it is recognised, which images it holds, and what it loses of them.
"""

import gzip
import io
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, BinaryIO, cast

from deeprest.errors import UnsupportedImageError
from deeprest.io import tiff
from deeprest.io.format import NEVER, USUAL, Collection, Format, Writer
from deeprest.io.image import ImageFile, ImageHeader
from deeprest.io.instruments import multi_file, ome_tiff
from deeprest.io.instruments.canonical import named_axes
from deeprest.io.instruments.extras import Lazy
from deeprest.io.instruments.record import UNSCALED, details_of, record_of
from deeprest.io.members import Members
from deeprest.io.tiff.checks import is_raw
from deeprest.io.tiff.samples import inversion_warnings
from deeprest.io.tiff.series import opened
from deeprest.notices import Notice

_FITS = Lazy("fits", "FITS", "astropy", "astronomy")
_DICOM = Lazy("dicom", "DICOM", "pydicom", "medical")
_NIFTI = Lazy("nifti", "NIfTI", "nibabel", "medical")
_MRC = Lazy("mrc", "MRC", "mrcfile", "microscopy")
_CZI = Lazy("czi", "CZI", "pylibCZIrw", "microscopy")
_ND2 = Lazy("nd2", "ND2", "nd2", "microscopy")
_LIF = Lazy("lif", "LIF", "liffile", "microscopy")
_ZARR = Lazy("zarr", "OME-Zarr", "zarr", "microscopy")
_PLAIN_ZARR = replace(_ZARR, label="Zarr")
_HDF5 = Lazy("hdf5", "HDF5", "h5py", "microscopy")
_RAW = Lazy("raw", "camera raw", "rawpy", "raw")
_DNG = Lazy("dng", "DNG", "rawpy", "raw")
_ZIP = "application/zip"
# Noise hardly packs, so a higher level would only take longer.
_GZIP_LEVEL = 1
_MAX_DICOM_SIDE, _MAX_DICOM_BYTES = 65535, 2**32 - 2


def _type(header: ImageHeader) -> str:
    return header.layout.dtype.str[1:]


def _has_five_axes(header: ImageHeader) -> bool:
    axes = named_axes(header.layout)
    return bool(axes and not {"C", "S"} <= set(axes) and not header.metadata.cmyk)


def _scaling_of(header: ImageHeader) -> list[str]:
    """As an item of a format's own metadata, which tells how to do without it."""
    slope, intercept = scaling = record_of(header).scaling
    sign = "-" if intercept < 0 else "+"
    return [f"scaling (value = {slope:.9g} * sample {sign} {abs(intercept):.9g})"] * (
        scaling != UNSCALED
    )


def _shared_losses(label: str, header: ImageHeader) -> Iterator[str]:
    """Those that most of the writers share."""
    yield from inversion_warnings(header)
    if any(channel.name for channel in record_of(header).channels) and label != "OME-Zarr":
        yield Notice("metadata_left_out", f"{label} holds no names or colours of channels.")
    if header.layout.spacing and label in ("FITS", "Zarr"):
        yield Notice("metadata_left_out", f"The spacing of the pixels was not written to {label}.")


def _format(module: Lazy, signature: bytes, extensions: str, **more: Any) -> Format:
    name = more.pop("name", module.module)

    def own_metadata(header: ImageHeader) -> list[str]:
        contents = [record_of(header).contents]
        for series in header.series:
            contents += [*_scaling_of(series), *record_of(series).caveats]
        return [each for each in contents if each and header.format == name]

    read = module("read")
    usual: dict[str, Any] = {"read_lazily": read, "own_metadata": own_metadata, "instrument": True}
    return Format(
        name,
        module.label,
        signature,
        (*extensions.split(),),
        module("inspect"),
        read,
        **usual | more,
    )


def _writer(
    module: Lazy, media_type: str, holds: Callable[[ImageHeader], bool], **more: Any
) -> Writer:
    def losses(header: ImageHeader) -> Iterable[str]:
        # A format is chosen before the work starts, which is the time to find its extra missing.
        module.check()
        own = header.format == "dicom" == module.module
        return () if own else _shared_losses(module.label, header)

    write = module("write_members" if media_type == _ZIP else "write")
    return Writer(
        media_type,
        write,
        holds,
        frozenset(),
        losses,
        keeps_range=lambda _: True,
        streams=True,
        **more,
    )


def _packaging(base: Format, name: str, extensions: str, writer: Writer) -> Format:
    """Another wrapping of a format, which is only written."""
    return Format(
        name,
        base.label,
        NEVER,
        (*extensions.split(),),
        base.inspect,
        base.read,
        writer,
        packages=base.name,
    )


def _gzipped(base: Format, extensions: str) -> Format:
    plain = cast(Writer, base.writer)

    def write(image: ImageFile, file: BinaryIO) -> None:
        # With no name and no time, the same image gives the same bytes.
        with gzip.GzipFile("", "wb", _GZIP_LEVEL, file, mtime=0) as packed:
            plain.write(image, cast(BinaryIO, packed))

    writer = replace(plain, media_type="application/gzip", write=write)
    return _packaging(base, f"{base.name}-gz", extensions, writer)


def _as_it_came(header: ImageHeader) -> list[str]:
    return [record_of(header).packaging]


def _microscope(module: Lazy, signature: bytes, **more: Any) -> Format:
    return _format(module, signature, module.module, becomes=lambda _: ["ome-tiff"], **more)


def _kept_by_ome_tiff(header: ImageHeader) -> Iterable[str]:
    if header.format == "tiff" and not ome_tiff.is_described(header):
        return ()
    return tiff.FORMAT.own_metadata(header)


def has_dicom_series(members: Members) -> bool:
    """Without the extra, each file is left to be refused by itself."""
    with suppress(UnsupportedImageError):
        return any(multi_file.dicom_members(members)) and _DICOM("has_series")(members)
    return False


def _fits_holds(header: ImageHeader) -> bool:
    return not header.metadata.cmyk


FITS = _format(
    _FITS,
    rb"SIMPLE  =",
    "fits fit fts fits.fz",
    writer=_writer(_FITS, "application/fits", _fits_holds, also_holds=_scaling_of),
    gzipped=True,
)


def _nifti_holds(header: ImageHeader) -> bool:
    if details_of(header, "nifti"):
        return _type(header) == "u1" or "S" not in header.layout.axes
    return _has_five_axes(header) and not header.others


NIFTI = _format(
    _NIFTI,
    rb"(\x5c\x01\0\0|\0\0\x01\x5c).{340}n[+i]1\0|.{4}n[+i]2\0\r\n",
    "nii",
    writer=_writer(_NIFTI, "application/x-nifti", _nifti_holds, also_holds=_scaling_of),
    complex_samples=True,
    becomes=_as_it_came,
    gzipped=True,
)


def _mrc_holds(header: ImageHeader) -> bool:
    layout = header.layout
    stack = details_of(header, "mrc") or sum(n > 1 for n in layout.stack_shape) <= 1
    plain = layout.channels + layout.alpha == 1 and not header.others
    return bool(stack and plain and _type(header) in ("i1", "u1", "i2", "u2", "f2", "f4"))


MRC = _format(
    _MRC,
    # The mode in either byte order, and the mark. Files before 2000 have only their axes' order.
    rb".{12}(.\0\0\0|\0\0\0.).{192}MAP[ \0]"
    rb"|.{12}[\0-\x06]\0\0\0.{48}\x01\0\0\0\x02\0\0\0\x03\0\0\0",
    "mrc map mrcs rec st ali ccp4",
    writer=_writer(_MRC, "application/x-mrc", _mrc_holds),
    becomes=_as_it_came,
    gzipped=True,
)


def _dicom_zip_holds(header: ImageHeader) -> bool:
    layout = header.layout
    if details_of(header, "dicom"):
        return not any(record_of(each).retyped for each in header.series)
    kinds = ("u1",) if layout.colour else ("u1", "u2", "i2") * (layout.channels == 1)
    small = max(layout.size) <= _MAX_DICOM_SIDE and 3 * layout.pixels <= _MAX_DICOM_BYTES
    return _type(header) in kinds and small and not (layout.alpha or header.others)


def _dicom_holds(header: ImageHeader) -> bool:
    return (
        _dicom_zip_holds(header)
        and len(details_of(header, "dicom") or ()) <= 1
        and not header.others
    )


DICOM = _format(
    _DICOM,
    multi_file.DICOM,
    "dcm ima dicom",
    writer=_writer(_DICOM, "application/dicom", _dicom_holds, also_holds=_scaling_of),
    becomes=_as_it_came,
    read_lazily=None,
    collection=Collection(
        lambda members: any(multi_file.dicom_members(members)),
        _DICOM("inspect_members"),
        _DICOM("read_members"),
    ),
)


def _ome_zarr_holds(header: ImageHeader) -> bool:
    return bool(details_of(header, "ome-zarr")) or all(map(_has_five_axes, header.series))


OME_ZARR = _format(
    _ZARR,
    NEVER,
    "ome.zarr.zip ome.zarr ozx",
    name="ome-zarr",
    writer=_writer(
        _ZARR,
        _ZIP,
        _ome_zarr_holds,
        also_holds=lambda header: _kept_by_ome_tiff(header) if header.format != "tiff" else (),
    ),
    collection=Collection(
        lambda members: multi_file.has_zarr(members) and _PLAIN_ZARR("has_images")(members),
        _ZARR("inspect_members"),
        _ZARR("read_members"),
    ),
)
ZARR = _format(
    _PLAIN_ZARR,
    NEVER,
    "zarr.zip zarr",
    writer=replace(_writer(_PLAIN_ZARR, _ZIP, lambda _: True), write=_PLAIN_ZARR("write_plain")),
    collection=replace(cast(Collection, OME_ZARR.collection), recognises=multi_file.has_zarr),
    inspect_arrays=_PLAIN_ZARR("inspect_arrays"),
    complex_samples=True,
)
HDF5 = _format(
    _HDF5,
    # The user may have a block of their own before it, as MATLAB has.
    rb"(.{512}|.{1024}|.{2048})?\x89HDF\r\n\x1a\n",
    "h5 hdf5 hdf nxs emd hspy nc mat ims",
    writer=_writer(_HDF5, "application/x-hdf5", lambda _: True),
    inspect_arrays=_HDF5("inspect_arrays"),
    complex_samples=True,
)


def _is_raw_tiff(file: BinaryIO) -> bool:
    # A damaged TIFF is left for the TIFF reader to explain.
    with suppress(Exception):
        if file.read(4) in (b"II*\0", b"MM\0*"):
            file.seek(0)
            with opened(file) as tiff:
                # Without a make, LibRaw would guess at the colours of whatever it found.
                return is_raw(tiff) and any(
                    x in tiff.pages.first.tags for x in ("Make", "DNGVersion")
                )
    return False


RAW = _format(
    _RAW,
    rb"II\*\0.{4}CR\x02|IIR[OS]|MMOR|IIU\0|II\x1a\0{3}HEAP|FUJIFILMCCD|.{4}ftypcrx |\0MRM|FOVb",
    "dng cr2 cr3 crw nef nrw arw raf orf rw2 pef srw",
    becomes=lambda _: ["tiff"],
    claims=_is_raw_tiff,
    read_lazily=None,
    instrument=False,
)
_DNG_LOSSES = Notice(
    "metadata_left_out",
    "The DNG has a new preview, and neither EXIF's maker's note nor any further pictures, such as "
    "masks. Keep the original too.",
)
_DNG_WRITER = Writer(
    "image/x-adobe-dng",
    _DNG("write"),
    lambda header: bool(details_of(header, "raw")) and _type(header) == "u2",
    USUAL,
    lambda _: [_DNG_LOSSES],
    needs="dng holds the whole of a raw file with a Bayer or X-Trans sensor, or of a linear DNG "
    "that is neither lossy nor of floats, at its own depth.",
)
DNG = replace(_packaging(RAW, "dng", "dng", _DNG_WRITER), label="DNG", packages="")
OME_TIFF = replace(
    _packaging(
        tiff.FORMAT,
        "ome-tiff",
        "ome.tif ome.tiff",
        replace(
            cast(Writer, tiff.FORMAT.writer),
            write=ome_tiff.write,
            holds=ome_tiff.holds,
            also_holds=_kept_by_ome_tiff,
            keeps_range=lambda _: True,
        ),
    ),
    label="OME-TIFF",
    packages="",
)


def _is_legacy_nd2(file: BinaryIO) -> bool:
    """It begins as JPEG 2000 does."""
    if file.read(8) != b"\0\0\0\x0cjP  ":
        return False
    file.seek(max(0, file.seek(0, io.SEEK_END) - 40))
    return file.read(32) == b"LABORATORY IMAGING ND BOX MAP 00"


FORMATS: tuple[Format, ...] = (
    DICOM,
    _packaging(
        DICOM,
        "dicom-zip",
        "dcm.zip",
        _writer(_DICOM, _ZIP, _dicom_zip_holds, also_holds=_scaling_of),
    ),
    RAW,
    DNG,
    FITS,
    _gzipped(FITS, "fits.gz fit.gz"),
    _microscope(_CZI, rb"ZISRAWFILE"),
    _microscope(_ND2, rb"\xda\xce\xbe\x0a", claims=_is_legacy_nd2),
    _microscope(_LIF, rb"\x70\0\0\0.{4}\x2a"),
    OME_TIFF,
    OME_ZARR,
    ZARR,
    HDF5,
    NIFTI,
    _gzipped(NIFTI, "nii.gz"),
    MRC,
    _gzipped(MRC, "mrc.gz map.gz"),
)
