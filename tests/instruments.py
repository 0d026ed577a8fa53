"""Instruments' files for tests, made with each field's own library."""

import io
import zipfile
from pathlib import Path

import mrcfile
import nibabel
import numpy as np
import pydicom
import zarr
from astropy.io import fits
from pydicom import uid
from pylibCZIrw import czi

from benchmarks import mosaics
from tests import samples

PUBLIC = samples.DATA / "instruments"
PYDICOM = Path(pydicom.__file__).parent / "data" / "test_files"
PATIENT = "Quillfeather^Zenobia"


def counts(truth, sigma=100, seed=0, dtype=np.uint16):
    return np.rint(samples.noisy(truth * 10.0 + 500, sigma, seed)).clip(1).astype(dtype)


def gain(result, given, truth):
    """In dB, for samples that `counts` made."""
    return samples.psnr(result, truth * 10.0 + 500) - samples.psnr(given, truth * 10.0 + 500)


def zipped(files):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return file.getvalue()


def files_of(source):
    """Those of a folder, or of a zip's bytes."""
    if isinstance(source, Path):
        paths = (path for path in source.rglob("*") if path.is_file())
        return {path.relative_to(source).as_posix(): path.read_bytes() for path in paths}
    with zipfile.ZipFile(io.BytesIO(source)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def fits_file(*units, **options):
    fits.HDUList(list(units)).writeto(file := io.BytesIO(), **options)
    return file.getvalue()


def dicom_file(pixels, photometric="MONOCHROME2", bits=None, change=None, **attributes):
    dataset = pydicom.Dataset()
    dataset.SOPClassUID, dataset.PatientName = uid.CTImageStorage, PATIENT
    dataset.StudyInstanceUID, dataset.SeriesInstanceUID = "1.2.3", "1.2.3.4"
    dataset.ImageType = ["ORIGINAL", "PRIMARY", "AXIAL"]
    dataset.set_pixel_data(pixels, photometric, bits or 8 * pixels.itemsize)
    dataset.update(attributes)
    if change:
        change(dataset)
    dataset.save_as(file := io.BytesIO(), enforce_file_format=True)
    return file.getvalue()


def dicom_series(volume, each=lambda _: {}):
    """Sagittal slices, whose names and numbers are in other orders than their positions."""
    return {
        f"scan/IM{index * 7 % len(volume)}": dicom_file(
            plane,
            ImageOrientationPatient=[0, 1, 0, 0, 0, -1],
            ImagePositionPatient=[10 - 2.5 * index, 3, 4],
            PixelSpacing=[0.5, 0.75],
            InstanceNumber=len(volume) - index,
            **each(index),
        )
        for index, plane in enumerate(volume)
    }


def nifti_file(volume, kind=nibabel.Nifti1Image):
    affine = [[0, -0.8, 0, 11], [0.7, 0, 0, -5], [0, 0, 2, 3], [0, 0, 0, 1]]
    image = kind(volume.T, np.array(affine))
    image.header.set_slope_inter(0.5, -20)
    image.header.set_xyzt_units("mm", "sec")
    image.header["cal_min"], image.header["cal_max"] = volume.min() / 2 - 20, volume.max() / 2 - 20
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"a note"))
    return image.to_bytes()


def mrc_file(volume, folder):
    with mrcfile.new(path := folder / "made.mrc", volume, overwrite=True) as made:
        made.voxel_size, made.header.origin = (1.5, 1.5, 4), (1, 2, 3)
        made.set_extended_header(np.frombuffer(b"sixteen letters.", "V1"))
        made.header.exttyp = b"SERI"
    return path.read_bytes()


def zarr_folder(path, image, version=3, **options):
    """Three levels of an image with the axes CZYX, and a map of labels."""
    axes = [{"name": "c", "type": "channel"}]
    axes += [{"name": name, "type": "space", "unit": "nanometer"} for name in "zyx"]
    datasets = [
        {
            "path": f"s{n}",
            "coordinateTransformations": [{"type": "scale", "scale": [1, 900, 200 << n, 200 << n]}],
        }
        for n in range(3)
    ]
    window = {"min": 0, "max": 4095, "start": 0, "end": 4095}
    ome = {
        "multiscales": [
            {"axes": axes, "datasets": datasets} | ({"version": "0.4"} if version == 2 else {})
        ],
        "omero": {
            "channels": [
                {"label": f"dye {n}", "color": "00FF00", "window": window}
                for n in range(len(image))
            ]
        },
    }
    attributes = ome if version == 2 else {"ome": ome | {"version": "0.5"}}
    group = zarr.create_group(path, zarr_format=version, attributes=attributes | {"lab": "ours"})
    options |= {"dimension_names": list("czyx")} if version == 3 else {}
    for n in range(3):
        level = image[..., :: 1 << n, :: 1 << n]
        group.create_array(f"s{n}", data=level, chunks=(1, 2, 16, 16), **options)
    labels = group.create_group("labels/cells", attributes=attributes)
    labels.create_array("s0", data=(image > 1500).astype(np.uint8))
    return path


def czi_file(planes, folder):
    """Each plane is given with its scene, its place and its corner."""
    with czi.create_czi(str(path := folder / "made.czi"), exist_ok=True) as made:
        for samples_, scene, place, corner in planes:
            made.write(samples_, location=corner, plane=place, scene=scene)
        made.write_metadata(
            channel_names={0: "A <&> µ", 1: "B"}, scale_x=2e-7, scale_y=2e-7, scale_z=1e-6
        )
    return path.read_bytes()


def dng_file(photograph, electrons=300, pattern=mosaics.BAYER, *tags):
    counts_ = mosaics.exposed(mosaics.sensor_light(photograph), pattern, electrons)
    return mosaics.dng(counts_, pattern, *tags)
