"""Instruments' files through HTTP and the command line."""

import gzip
import io
import subprocess

import nibabel
import numpy as np
import pydicom
import pytest
import tifffile
from astropy.io import fits

import deeprest
from benchmarks.serving import COMMAND
from tests import instruments, samples
from tests.instruments import PATIENT, counts, dicom_series, files_of, gain, zipped
from tests.system.server import problem
from tests.system.tools import succeed

TRUTH, VOLUME = samples.grey(96, 96), samples.volume(6, 48)
SERIES = dicom_series(counts(VOLUME))


def sent(server, name, data, **fields):
    return server.http.post(
        "/v1/denoise", files={"image": (name, data)}, data={"preset": "fast", **fields}
    )


def test_a_result_has_the_type_and_name_of_its_format(server, tmp_path):
    czi = instruments.czi_file([(counts(TRUTH), 0, {}, (0, 0))], tmp_path)
    zarr = zipped(files_of(instruments.zarr_folder(tmp_path / "z", counts(VOLUME)[None])))
    cases = {
        "a.nii.gz": (
            gzip.compress(instruments.nifti_file(counts(VOLUME))),
            "nii.gz",
            "application/gzip",
        ),
        "a.fits.fz": (
            instruments.fits_file(fits.PrimaryHDU(counts(TRUTH))),
            "fits",
            "application/fits",
        ),
        "a.png": (instruments.dicom_file(counts(TRUTH)), "dcm", "application/dicom"),
        "a.zip": (zipped(SERIES), "dcm.zip", "application/zip"),
        "a.ome.zarr.zip": (zarr, "ome.zarr.zip", "application/zip"),
        "a.czi": (czi, "ome.tif", "image/tiff"),
        "a.dng": (instruments.dng_file(samples.colour()), "tif", "image/tiff"),
    }
    for name, (data, extension, media_type) in cases.items():
        reply = sent(server, name, data, preview="true").raise_for_status()
        assert reply.headers["content-type"] == media_type
        assert f'"a-denoised.{extension}"' in reply.headers["content-disposition"]
        assert reply.content == deeprest.write_image(
            deeprest.denoise(deeprest.read_image(data), preset="fast")
        )
        preview = server.http.get(f"/v1/jobs/{reply.headers['x-job-id']}/preview.png")
        assert samples.opened(preview.content).std() > 20


def test_the_other_kinds_of_job_take_them(server):
    holed = counts(TRUTH).astype(np.float32)
    holed[40:44, 40:44] = np.nan
    data = instruments.fits_file(fits.PrimaryHDU(holed, fits.Header({"OBJECT": "M13"})))
    filled = server.artifact(server.run("inpaint", {"image": data}, preset="fast"))
    assert np.isfinite(fits.getdata(io.BytesIO(filled))).all()
    psf = instruments.fits_file(fits.PrimaryHDU(np.outer(*[[1.0, 4, 1]] * 2)))
    sharpened = server.artifact(server.run("deblur", {"image": filled, "psf": psf}, preset="fast"))
    assert fits.getheader(io.BytesIO(sharpened))["OBJECT"] == "M13"
    assert server.run("learn", {"images": zipped(SERIES)}, preset="fast")["result"]["model_id"]
    encoded = server.run("encode", {"image": filled}, form="compact", preset="fast")
    assert encoded["result"]["notices"][0]["code"] == "metadata_left_out"
    decoded = server.run(
        "decode", {"codes": server.artifact(encoded, "codes"), "reference": filled}
    )
    assert server.artifact(decoded).startswith(b"SIMPLE")


def test_a_damaged_file_gets_a_422_and_no_patient_is_logged(server):
    data = instruments.dicom_file(
        counts(TRUTH), StudyDate="20010101", RescaleSlope="1.000000000000"
    )
    odd = data.replace(b"1.2.3.4\0", PATIENT[:8].encode())
    assert sent(server, f"{PATIENT}.dcm", odd).status_code == 200
    for damaged in (odd[:-500], data.replace(b"1.000000000000", PATIENT[:14].encode())):
        assert PATIENT[:8] not in problem(
            sent(server, f"{PATIENT}.dcm", damaged), 422, "invalid_image"
        )
    assert "damaged" in problem(
        sent(server, "a.czi", b"ZISRAWFILE" + bytes(999)), 422, "invalid_image"
    )
    assert PATIENT[:8] not in server.log.read_text()


def test_commands_take_a_series_and_a_zarr_as_one_image_each(tmp_path):
    def run(*words, status=0):
        done = subprocess.run(
            [COMMAND, "denoise", *words, "--preset=fast"],
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )
        assert done.returncode == status, done.stderr
        return done.stdout + done.stderr

    (tmp_path / "day/scan").mkdir(parents=True)
    for name, data in SERIES.items():
        (tmp_path / "day" / name).write_bytes(data)
    instruments.zarr_folder(tmp_path / "day/cells.ome.zarr", counts(VOLUME)[None])
    (tmp_path / "day/brain.nii.gz").write_bytes(
        gzip.compress(instruments.nifti_file(counts(VOLUME)))
    )
    (tmp_path / "day/photo.dng").write_bytes(instruments.dng_file(samples.colour()))
    (tmp_path / "day/viewer.js.map").write_text("{}")

    run("day", "clean")
    assert sorted(x.name for x in (tmp_path / "clean").iterdir()) == [
        "brain.nii.gz",
        "cells.ome.zarr",
        "photo.tif",
        "scan",
    ]
    planes = [pydicom.dcmread(tmp_path / "clean" / name).pixel_array for name in SERIES]
    assert gain(np.array(planes), counts(VOLUME), VOLUME) > 6
    assert nibabel.load(tmp_path / "clean/brain.nii.gz").shape == (48, 48, 6)
    assert tifffile.imread(tmp_path / "clean/photo.tif").dtype == np.uint16
    assert run("day", "clean", "--resume").count("done before") == 4

    run("day/scan", "alone")
    assert files_of(tmp_path / "alone") == files_of(tmp_path / "clean/scan")
    assert "--overwrite" in run("day/scan", "alone", status=1)
    run("day/scan", "alone", "--overwrite")
    run("day/scan", "scan.zip")
    assert files_of((tmp_path / "scan.zip").read_bytes()) == files_of(tmp_path / "alone")
    run("day/cells.ome.zarr", "cells.zarr")
    assert files_of(tmp_path / "cells.zarr") == files_of(tmp_path / "clean/cells.ome.zarr")


@samples.needs_data
@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(instruments.PUBLIC.glob("*")), ids=lambda path: path.name)
def test_every_public_file_comes_back_as_the_same_picture(server, path):
    result = deeprest.read_image(
        sent(server, "upload", path.read_bytes()).raise_for_status().content
    )
    for before, after in zip(deeprest.read_image(path).series, result.series, strict=True):
        assert (after.pixels.shape, after.pixels.dtype) == (
            before.pixels.shape,
            before.pixels.dtype,
        )
        change = after.pixels - before.pixels.astype(float)
        assert abs(change.mean()) < 0.05 * before.pixels.std()
        assert change.std() < before.pixels.std()


def test_the_command_passes_over_the_directory_of_a_dicom_cd(tmp_path):
    (tmp_path / "cd/scan").mkdir(parents=True)
    for name, data in dicom_series(counts(samples.volume(3, 32))).items():
        (tmp_path / "cd" / name).write_bytes(data)
    directory = pydicom.Dataset()
    directory.FileSetID, directory.file_meta = "CD", pydicom.FileMetaDataset()
    directory.file_meta.MediaStorageSOPClassUID = pydicom.uid.MediaStorageDirectoryStorage
    directory.file_meta.MediaStorageSOPInstanceUID = "1.2.3"
    directory.file_meta.TransferSyntaxUID = pydicom.uid.ExplicitVRLittleEndian
    directory.save_as(tmp_path / "cd/DICOMDIR", enforce_file_format=True)
    succeed(COMMAND, "denoise", "--preset=fast", "cd", "clean", cwd=tmp_path)
    assert len(files_of(tmp_path / "clean")) == 3
