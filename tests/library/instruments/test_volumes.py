"""NIfTI and MRC files, read back with nibabel and mrcfile."""

import gzip
import io
from pathlib import Path

import mrcfile
import nibabel
import numpy as np
import pytest

import deeprest
from tests import samples
from tests.instruments import PUBLIC, counts, dicom_series, gain, mrc_file, nifti_file, zipped

VOLUME = samples.volume(8, 48)[:, :40]
SHIPPED = Path(nibabel.__file__).parent / "tests" / "data"


def differences(before, after):
    return {name for name in before.dtype.names if before[name].tobytes() != after[name].tobytes()}


@pytest.mark.parametrize("path", sorted(SHIPPED.glob("[aefs]*.nii*")), ids=lambda path: path.name)
def test_nibabels_files_are_written_back_whole(path, tmp_path):
    deeprest.save_image(deeprest.read_image(path), tmp_path / path.name)
    before, after = nibabel.load(path), nibabel.load(tmp_path / path.name)
    assert differences(before.header.structarr, after.header.structarr) <= {
        "cal_min",
        "cal_max",
        "glmin",
        "glmax",
    }
    assert after.header.extensions == before.header.extensions
    np.testing.assert_array_equal(after.get_fdata(), before.get_fdata())


@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
@pytest.mark.parametrize("dtype", ["same", "float32"])
def test_nifti_keeps_its_affine_scaling_and_packing(kind, dtype):
    data = nifti_file(given := counts(VOLUME, dtype=np.int16), kind)
    image = deeprest.read_image(gzip.compress(data))
    assert image.header.layout.spacing == pytest.approx({"X": 700, "Y": 800, "Z": 2000})
    written = deeprest.write_image(deeprest.denoise(image, preset="fast", output_dtype=dtype))
    before, after = kind.from_bytes(data), kind.from_bytes(gzip.decompress(written))
    changed = {"cal_min", "cal_max", "descrip", *["datatype", "bitpix"] * (dtype == "float32")}
    assert differences(before.header.structarr, after.header.structarr) == changed
    assert (after.dataobj.slope, after.dataobj.inter) == (0.5, -20)
    assert after.header["cal_max"] == pytest.approx(after.get_fdata().max())
    assert gain((after.get_fdata().T + 20) * 2, given, VOLUME) > 6


@pytest.mark.parametrize("dtype", ["<i2", ">f4", "<u2"])
def test_mrc_keeps_its_header_and_has_new_statistics(dtype, tmp_path, small_tiles):
    mrc_file(given := counts(VOLUME).astype(dtype), tmp_path)
    image = deeprest.read_image(tmp_path / "made.mrc", scratch=tmp_path)
    assert image.header.layout.spacing == pytest.approx({"X": 1.5e-4, "Y": 1.5e-4, "Z": 4e-4})
    deeprest.save_image(deeprest.denoise(image, preset="fast"), path := tmp_path / "clean.mrc")
    assert mrcfile.validate(path, io.StringIO())
    with mrcfile.open(tmp_path / "made.mrc") as before, mrcfile.open(path) as after:
        assert differences(before.header, after.header) <= {
            "dmin",
            "dmax",
            "dmean",
            "rms",
            "nlabl",
            "label",
        }
        assert (after.header.dmin, after.header.dmax) == (after.data.min(), after.data.max())
        assert after.extended_header.tobytes() == b"sixteen letters."
        assert gain(after.data, given, VOLUME) > 6


def test_imods_unsigned_bytes_are_not_taken_for_signed_ones(tmp_path):
    data = bytearray(mrc_file((given := VOLUME.astype(np.uint8)).view(np.int8), tmp_path))
    data[152:156] = b"IMOD"
    np.testing.assert_array_equal(deeprest.read_image(bytes(data)).pixels, given)


def test_an_mrc_whose_size_spells_another_signature_is_still_one(tmp_path):
    assert deeprest.inspect_image(mrc_file(np.ones((42, 8, 112), "f4"), tmp_path)).format == "mrc"


@samples.needs_data
def test_a_map_whose_axes_are_permuted():
    with mrcfile.open(PUBLIC / "EMD-3001.map") as given:
        assert deeprest.inspect_image(PUBLIC / "EMD-3001.map").layout.spacing["X"] == pytest.approx(
            given.voxel_size.z / 1e4
        )


def test_a_dicom_series_as_nifti_keeps_its_spacing_and_units():
    files = dicom_series(
        given := counts(VOLUME), lambda _: {"RescaleSlope": 2, "RescaleIntercept": -9}
    )
    result = nibabel.Nifti1Image.from_bytes(
        deeprest.write_image(deeprest.read_image(zipped(files)), "nifti")
    )
    assert result.header.get_zooms() == (0.75, 0.5, 2.5)
    np.testing.assert_array_equal(result.get_fdata().T, given * 2.0 - 9)
