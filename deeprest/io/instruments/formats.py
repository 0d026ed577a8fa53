"""The instruments' formats, declared without importing their libraries."""

import gzip
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any, BinaryIO, cast

from deeprest.errors import UnsupportedImageError
from deeprest.io import tiff
from deeprest.io.format import Collection, Format, Writer
from deeprest.io.image import ImageFile, ImageHeader
from deeprest.io.instruments import capacities, ome_tiff, signatures
from deeprest.io.instruments.capacities import scaling_of
from deeprest.io.instruments.extras import Lazy
from deeprest.io.instruments.record import record_of
from deeprest.io.members import Members

_FITS = Lazy("fits", "FITS", "astropy", "astronomy")
_DICOM = Lazy("dicom", "DICOM", "pydicom", "medical")
_NIFTI = Lazy("nifti", "NIfTI", "nibabel", "medical")
_MRC = Lazy("mrc", "MRC", "mrcfile", "microscopy")
_CZI = Lazy("czi", "CZI", "pylibCZIrw", "microscopy")
_ND2 = Lazy("nd2", "ND2", "nd2", "microscopy")
_LIF = Lazy("lif", "LIF", "liffile", "microscopy")
_ZARR = Lazy("zarr", "OME-Zarr", "zarr", "microscopy")
_RAW = Lazy("raw", "camera raw", "rawpy", "raw")
_ZIP = "application/zip"
# Noise hardly packs, so a higher level would only take longer.
_GZIP_LEVEL = 1


def _format(module: Lazy, signature: bytes, extensions: str, **more: Any) -> Format:
    name = more.pop("name", module.module)

    def own_metadata(header: ImageHeader) -> list[str]:
        contents = [record_of(header).contents]
        for series in header.series:
            contents += [*scaling_of(series), *record_of(series).caveats]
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
        return () if own else capacities.losses(module.label, header)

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
        signatures.NEVER,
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
        return any(signatures.dicom_members(members)) and _DICOM("has_series")(members)
    return False


FITS = _format(
    _FITS,
    signatures.FITS,
    "fits fit fts fits.fz",
    writer=_writer(_FITS, "application/fits", capacities.fits, also_holds=scaling_of),
    gzipped=True,
)
NIFTI = _format(
    _NIFTI,
    signatures.NIFTI,
    "nii",
    writer=_writer(_NIFTI, "application/x-nifti", capacities.nifti, also_holds=scaling_of),
    becomes=_as_it_came,
    gzipped=True,
)
MRC = _format(
    _MRC,
    signatures.MRC,
    "mrc map mrcs rec st ali ccp4",
    writer=_writer(_MRC, "application/x-mrc", capacities.mrc),
    becomes=_as_it_came,
    gzipped=True,
)
DICOM = _format(
    _DICOM,
    signatures.DICOM,
    "dcm ima dicom",
    writer=_writer(_DICOM, "application/dicom", capacities.dicom, also_holds=scaling_of),
    becomes=_as_it_came,
    read_lazily=None,
    collection=Collection(
        lambda members: any(signatures.dicom_members(members)),
        _DICOM("inspect_members"),
        _DICOM("read_members"),
    ),
)
OME_ZARR = _format(
    _ZARR,
    signatures.NEVER,
    "ome.zarr.zip zarr.zip ome.zarr zarr ozx",
    name="ome-zarr",
    writer=_writer(
        _ZARR,
        _ZIP,
        capacities.ome_zarr,
        also_holds=lambda header: _kept_by_ome_tiff(header) if header.format != "tiff" else (),
    ),
    collection=Collection(signatures.has_zarr, _ZARR("inspect_members"), _ZARR("read_members")),
)
RAW = _format(
    _RAW,
    signatures.RAW,
    "dng cr2 cr3 crw nef nrw arw raf orf rw2 pef srw",
    becomes=lambda _: ["tiff"],
    claims=signatures.is_raw_tiff,
    read_lazily=None,
    instrument=False,
)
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

FORMATS = (
    DICOM,
    _packaging(
        DICOM,
        "dicom-zip",
        "dcm.zip",
        _writer(_DICOM, _ZIP, capacities.dicom_zip, also_holds=scaling_of),
    ),
    RAW,
    FITS,
    _gzipped(FITS, "fits.gz fit.gz"),
    _microscope(_CZI, signatures.CZI),
    _microscope(_ND2, signatures.ND2, claims=signatures.is_legacy_nd2),
    _microscope(_LIF, signatures.LIF),
    OME_TIFF,
    OME_ZARR,
    NIFTI,
    _gzipped(NIFTI, "nii.gz"),
    MRC,
    _gzipped(MRC, "mrc.gz map.gz"),
)
