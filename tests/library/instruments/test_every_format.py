"""What holds for all the instruments' formats: limits, damage, extras and conversions."""

import gzip
import os
import signal
import subprocess
import sys
import zipfile

import numpy as np
import psutil
import pytest
from astropy.io import fits

import deeprest
from deeprest._runtime.limits import MAX_MEMBERS
from deeprest.io.instruments import isolation
from tests import instruments, samples
from tests.instruments import PUBLIC, counts, files_of, zipped

VOLUME = counts(samples.volume(4, 48))
MAKERS = {
    "FITS": lambda _: instruments.fits_file(fits.PrimaryHDU(VOLUME)),
    "FITS, gzipped": lambda folder: gzip.compress(MAKERS["FITS"](folder)),
    "FITS, tiled": lambda _: instruments.fits_file(fits.PrimaryHDU(), fits.CompImageHDU(VOLUME)),
    "DICOM": lambda _: instruments.dicom_file(VOLUME),
    "DICOM, series": lambda _: zipped(instruments.dicom_series(VOLUME)),
    "NIfTI": lambda _: instruments.nifti_file(VOLUME),
    "NIfTI, gzipped": lambda _: gzip.compress(instruments.nifti_file(VOLUME)),
    "MRC": lambda folder: instruments.mrc_file(VOLUME, folder),
    "Zarr, OME": lambda folder: zipped(
        files_of(instruments.zarr_folder(folder / "z", VOLUME[None]))
    ),
    "CZI": lambda folder: instruments.czi_file(
        [(x, 0, {"Z": z}, (0, 0)) for z, x in enumerate(VOLUME)], folder
    ),
    "camera raw": lambda _: instruments.dng_file(samples.colour()),
}
if samples.DATA.is_dir():
    MAKERS["ND2"] = lambda _: (PUBLIC / "example-zstack.nd2").read_bytes()
    MAKERS["LIF"] = lambda _: (PUBLIC / "xz-example.lif").read_bytes()
LIBRARIES = "astropy pydicom nibabel mrcfile zarr pylibCZIrw rawpy nd2 liffile"


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    return {name: make(tmp_path_factory.mktemp("made")) for name, make in MAKERS.items()}


@pytest.mark.parametrize("name", MAKERS)
def test_size_is_checked_from_the_header_and_a_short_file_is_damaged(name, made):
    with pytest.raises(deeprest.TooLargeError, match="5,000"):
        deeprest.inspect_image(made[name], max_pixels=5000)
    with pytest.raises(deeprest.InvalidImageError, match="damaged") as caught:
        deeprest.read_image(made[name][: len(made[name]) * 6 // 10])
    assert caught.value.code == "invalid_image"


@pytest.mark.parametrize("name", [name for name in MAKERS if name not in ("ND2", "LIF")])
def test_it_can_be_encoded_and_decoded(name, made):
    image = deeprest.read_image(made[name])
    encoded = deeprest.encode_with_details(image, form="compact", preset="fast")
    decoded = deeprest.read_image(deeprest.write_image(deeprest.decode(encoded.codes)))
    assert deeprest.compare(decoded, image).psnr == pytest.approx(encoded.quality.psnr)
    assert bool(encoded.warnings) == (name not in ("CZI", "camera raw"))


def test_each_is_refused_with_its_name_and_its_extra_if_that_is_missing(made, tmp_path):
    for name, data in made.items():
        (tmp_path / name).write_bytes(data)
    script = f"""
import sys
sys.modules.update(dict.fromkeys({LIBRARIES.split()}))
import deeprest
for path in sys.argv[1:]:
    try:
        deeprest.read_image(path)
    except deeprest.UnsupportedImageError as error:
        print(error)
"""
    lines = subprocess.check_output([sys.executable, "-c", script, *made], cwd=tmp_path, text=True)
    extras = {"FITS": "astronomy", "DICOM": "medical", "NIfTI": "medical", "camera raw": "raw"}
    for name, line in zip(made, lines.splitlines(), strict=True):
        label = name.partition(",")[0]
        assert label in line
        assert f'pip install "deeprest[{extras.get(label, "microscopy")}]"' in line


def test_no_library_is_imported_for_an_ordinary_file():
    script = f"""
import sys, numpy, deeprest, service.api.app, service.jobs.worker, service.cli.files
deeprest.read_image(deeprest.write_image(numpy.zeros((8, 8), "u1"), "tiff"))
print(*sys.modules.keys() & {LIBRARIES.split()})
"""
    assert not subprocess.check_output([sys.executable, "-c", script]).strip()


@pytest.mark.parametrize(
    "name", ["fits", "dicom", "nifti", "mrc", "ome-tiff", "ome-zarr", "fits.gz"]
)
@pytest.mark.parametrize(
    "pixels", [VOLUME, VOLUME[0], samples.colour(20, 30)], ids=["stack", "grey", "colour"]
)
def test_any_image_can_be_written_in_each(name, pixels):
    if name == "mrc" and pixels.dtype == np.uint8:
        with pytest.raises(deeprest.InvalidOptionError, match="mrc"):
            deeprest.write_image(pixels, name)
        return
    back = deeprest.read_image(deeprest.write_image(pixels, name))
    np.testing.assert_array_equal(np.squeeze(back.picture), pixels)


@pytest.mark.parametrize(
    "name", ["../outside", "/outside", "a/../../outside", "..\\outside", "C:outside"]
)
def test_a_zip_with_a_path_that_leads_out_is_refused(name):
    with pytest.raises(deeprest.InvalidImageError, match="leads out"):
        deeprest.inspect_image(zipped({name: instruments.dicom_file(VOLUME)}))


def test_a_zip_is_bounded_in_members_and_in_size(tmp_path):
    with (
        zipfile.ZipFile(
            tmp_path / "large.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1
        ) as archive,
        archive.open("zeros", "w") as member,
    ):
        member.writelines(bytes(1 << 20) for _ in range(300))
    with pytest.raises(deeprest.TooLargeError, match="314,572,800"):
        deeprest.inspect_image(tmp_path / "large.zip", max_pixels=1000)
    with zipfile.ZipFile(tmp_path / "many.zip", "w") as archive:
        for number in range(MAX_MEMBERS + 1):
            archive.writestr(str(number), b"")
    with pytest.raises(deeprest.TooLargeError, match=f"{MAX_MEMBERS:,}"):
        deeprest.inspect_image(tmp_path / "many.zip")


def test_a_folder_with_other_files_is_never_replaced(made, tmp_path):
    image = deeprest.read_image(made["DICOM, series"])
    for _ in range(2):
        deeprest.save_image(image, tmp_path / "out")
    (tmp_path / "out" / "thesis.txt").write_text("mine")
    before = files_of(tmp_path)
    with pytest.raises(FileExistsError):
        deeprest.save_image(image, tmp_path / "out")
    assert files_of(tmp_path) == before


def test_a_reader_that_crashes_is_a_damaged_file(tmp_path):
    os.mkfifo(waiting := tmp_path / "waiting")
    with isolation.isolated("libczi.describe", 60, str(waiting)) as answers:
        (child,) = (x for x in psutil.Process().children() if isolation.__name__ in x.cmdline())
        child.send_signal(signal.SIGSEGV)
        with pytest.raises(ValueError, match="crashed"):
            next(answers)


def test_a_reader_that_hangs_is_stopped(tmp_path):
    os.mkfifo(waiting := tmp_path / "waiting")
    with (
        isolation.isolated("libczi.describe", 1, str(waiting)) as answers,
        pytest.raises(ValueError, match="finish"),
    ):
        next(answers)
