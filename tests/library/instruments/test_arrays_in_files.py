"""HDF5 and plain Zarr, made and read again with their own libraries."""

import io

import h5py
import hdf5plugin
import numpy as np
import pytest
import xarray
import zarr

import deeprest
from deeprest._runtime import sizes
from tests import samples
from tests.instruments import counts, files_of, gain, zipped
from tests.told import told

TRUTH = samples.volume(4, 48)
VOLUME = counts(TRUTH)
QUICK = {"sigma": 100, "preset": "fast", "across": "none"}


def _hdf5(fill, **options):
    with h5py.File(file := io.BytesIO(), "w", **options) as made:
        fill(made)
    return file.getvalue()


def _denoised(source, dataset=None, **options):
    return deeprest.denoise_with_details(
        deeprest.read_image(source, dataset=dataset), **QUICK | options
    )


def _scan(file):
    data = file.create_dataset(
        "entry/detector/data", data=VOLUME, chunks=(1, 16, 48), **hdf5plugin.Bitshuffle()
    )
    data.attrs["units"], file.attrs["beamline"] = "counts", "ID19"
    file["entry/z"] = np.arange(4.0)
    file["entry/z"].make_scale("z")
    data.dims[0].attach_scale(file["entry/z"])
    file["entry/dark"], file["entry/title"] = VOLUME[::-1], "a tooth"
    file["entry/same"], file["entry/plot/data"] = data, h5py.SoftLink("/entry/detector/data")
    file["entry/plot"].attrs["signal"] = "data"


@pytest.mark.parametrize("dtype", ["same", "float32"])
def test_only_the_signals_samples_change_in_an_hdf5_file(dtype):
    result = _denoised(_hdf5(_scan, userblock_size=512), output_dtype=dtype)
    with h5py.File(io.BytesIO(written := deeprest.write_image(result))) as file:
        data = file["entry/detector/data"]
        assert gain(data[()], VOLUME, TRUTH) > 3
        assert (data.dtype.kind == "f") == (dtype == "float32")
        assert (data.chunks, data.filter_ids, data.attrs["units"]) == (
            (1, 16, 48),
            (32008,),
            "counts",
        )
        assert data == file["entry/same"] == file["entry/plot/data"]
        assert data.dims[0][0] == file["entry/z"]
        np.testing.assert_array_equal(file["entry/dark"], VOLUME[::-1])
        assert (file["entry/title"][()], file.attrs["beamline"]) == (b"a tooth", "ID19")
        assert deeprest.__version__ in file.attrs["deeprest"]
    assert written == deeprest.write_image(result)


def test_several_arrays_are_listed_and_can_be_named():
    data = _hdf5(
        lambda file: file.update({"a/one": VOLUME, "two": VOLUME[0:2], "angles": np.ones(9)})
    )
    with pytest.raises(
        deeprest.InvalidOptionError, match=r"dataset.*/a/one \(4, 48, 48\), /two \(2"
    ):
        deeprest.inspect_image(data)
    with pytest.raises(deeprest.InvalidOptionError, match=r"'three'.*/a/one"):
        deeprest.inspect_image(data, dataset="three")
    with h5py.File(io.BytesIO(deeprest.write_image(_denoised(data, ["/two", "a/one"])))) as file:
        assert (
            min(
                gain(file["a/one"][()], VOLUME, TRUTH), gain(file["two"][()], VOLUME[:2], TRUTH[:2])
            )
            > 3
        )


def test_nothing_leads_to_another_file(tmp_path):
    (other := tmp_path / "other.h5").write_bytes(_hdf5(lambda file: file.update(data=VOLUME)))
    (flat := tmp_path / "other.bin").write_bytes(VOLUME.tobytes())

    def fill(file):
        file["linked"], file["group"] = (h5py.ExternalLink(str(other), x) for x in ("data", "/"))
        file["soft"] = h5py.SoftLink("/group/data")
        file.create_dataset("external", VOLUME.shape, "u2", external=[(flat, 0, VOLUME.nbytes)])
        layout = h5py.VirtualLayout(VOLUME.shape, "u2")
        layout[...] = h5py.VirtualSource(str(other), "data", VOLUME.shape)
        file.create_virtual_dataset("virtual", layout)
        file["own"] = VOLUME[0]

    with h5py.File(path := tmp_path / "pointing.h5", "w") as file:
        fill(file)
    for name in ("linked", "group/data", "soft", "external", "virtual"):
        with pytest.raises(deeprest.InvalidOptionError, match="never followed"):
            deeprest.read_image(path, dataset=name)
    with pytest.raises(deeprest.InvalidOptionError, match=r"may be in another file.*/own"):
        deeprest.read_image(path)
    before = other.read_bytes(), flat.read_bytes()
    with h5py.File(
        io.BytesIO(deeprest.write_image(_denoised(path, "own", output_dtype="float32")))
    ) as file:
        assert file.get("linked", getlink=True).filename == str(other)
    assert (other.read_bytes(), flat.read_bytes()) == before


def test_references_follow_an_array_that_becomes_floats():
    record = np.dtype([("number", "i4"), ("to", h5py.ref_dtype)])

    def fill(file):
        file["data"], file[b"caf\xe9"] = VOLUME, 7
        data = file["data"]
        file.attrs["main"], data.attrs["MATLAB_class"] = data.ref, np.bytes_("uint16")
        file.create_dataset("part", (), h5py.regionref_dtype)[()] = data.regionref[1, :2]
        file["table"] = np.array([(1, data.ref), (2, file["part"].ref)], record)

    with h5py.File(
        io.BytesIO(deeprest.write_image(_denoised(_hdf5(fill), output_dtype="float32")))
    ) as file:
        data, part = file["data"], file["part"][()]
        assert data == file[file.attrs["main"]] == file[part]
        assert [file[x] for x in file["table"]["to"]] == [data, file["part"]]
        np.testing.assert_array_equal(data[part][0], data[1, :2])
        assert (data.attrs["MATLAB_class"], file[b"caf\xe9"][()]) == (b"single", 7)


def test_matlabs_complex_numbers_stay_in_its_form(tmp_path):
    given = np.zeros(VOLUME.shape, [("real", "<f8"), ("imag", "<f8")])
    given["imag"] = VOLUME
    deeprest.save_image(_denoised(_hdf5(lambda x: x.update(k=given))), path := tmp_path / "a.mat")
    with h5py.File(path) as file:
        assert gain(file["k"]["imag"], VOLUME, TRUTH) > 3


HOLES = np.random.default_rng(0).random(VOLUME.shape) < 0.05


def test_netcdfs_missing_value_stays():
    def fill(file):
        file["v"] = np.where(HOLES, -99, VOLUME.astype("f4"))
        file["v"].attrs["missing_value"] = np.float32(-99)

    np.testing.assert_array_equal(_denoised(_hdf5(fill)).image == -99, HOLES)


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("stored", ["int32", "float64"])
def test_what_xarray_marks_as_missing_is_missing_in_floats_too(version, stored, tmp_path):
    given = xarray.Dataset({"v": (("z", "y", "x"), np.where(HOLES, np.nan, VOLUME))})
    options = {"zarr_format": version, "consolidated": False}
    encoding = {"v": {"dtype": stored, "_FillValue": -99}}
    given.to_zarr(path := tmp_path / "a.zarr", encoding=encoding, **options)
    deeprest.save_image(_denoised(path, output_dtype="float32"), made := tmp_path / "b.zarr")
    clean = xarray.open_zarr(made, chunks=None, **options)["v"].values
    np.testing.assert_array_equal(np.isnan(clean), HOLES)
    assert gain(clean[~HOLES], VOLUME[~HOLES], TRUTH[~HOLES]) > 3


def test_a_damaged_hdf5_file_is_refused():
    with pytest.raises(deeprest.InvalidImageError, match="HDF5"):
        deeprest.read_image(_hdf5(_scan)[:3000])


@samples.needs_data
def test_a_tomography_scan_is_denoised_as_sinograms_and_its_flat_fields_stay():
    image = deeprest.read_image(path := samples.DATA / "files/tooth.h5")
    assert "data_white" in told(image.header.warnings)["pictures_unchanged"]
    written = deeprest.write_image(deeprest.denoise(image, preset="fast"))
    with h5py.File(path) as before, h5py.File(io.BytesIO(written)) as after:
        np.testing.assert_array_equal(after["exchange/data_white"], before["exchange/data_white"])
        given, clean = (x["exchange/data"][()] for x in (before, after))
    # Each pixel of the detector keeps its response, so that the flat fields draw no rings.
    assert np.abs((clean / given).mean(axis=0) - 1).std() < 0.002
    assert np.diff(clean[:, :, :50], axis=0).std() < 0.7 * np.diff(given[:, :, :50], axis=0).std()


@pytest.mark.parametrize("version", [2, 3])
def test_an_xarray_store_comes_back_whole(version, tmp_path):
    variables = {"signal": (("y", "time", "x"), VOLUME.swapaxes(0, 1), {"units": "counts"})}
    given = xarray.Dataset(variables | {"mask": (("y", "x"), VOLUME[0])}, {"time": np.arange(4.0)})
    given.to_zarr(path := tmp_path / "a.zarr", zarr_format=version, consolidated=version == 2)
    assert deeprest.inspect_image(path).layout.axes == "YTX"
    deeprest.save_image(_denoised(path), made := tmp_path / "b.zarr")
    clean = xarray.open_zarr(made, consolidated=version == 2, chunks=None)
    assert gain(clean["signal"].values.swapaxes(0, 1), VOLUME, TRUTH) > 3
    xarray.testing.assert_identical(clean["mask"], given["mask"])
    assert deeprest.__version__ in clean.attrs["deeprest"]
    name = f"signal/{'.zarray' if version == 2 else 'zarr.json'}"
    assert files_of(made)[name] == files_of(path)[name]


def test_a_zarr_that_is_one_array_stays_one_even_in_a_zips_folder(tmp_path):
    zarr.create_array(tmp_path / "in/a.zarr", data=VOLUME, chunks=(2, 20, 20), attributes={"a": 1})
    for source in (tmp_path / "in/a.zarr", zipped(files_of(tmp_path / "in"))):
        deeprest.save_image(_denoised(source), made := tmp_path / f"{type(source).__name__}.zarr")
        array = zarr.open_array(made / "a.zarr" if isinstance(source, bytes) else made)
        assert (array.chunks, array.attrs["a"]) == ((2, 20, 20), 1)
        assert gain(array[...], VOLUME, TRUTH) > 3


@pytest.mark.parametrize("name", ["a.h5", "a.zarr"])
def test_any_image_can_become_one_and_large_ones_stay_on_disk(name, tmp_path):
    given = (VOLUME + 1j * VOLUME[::-1]).astype(np.complex64)
    deeprest.save_image(given, path := tmp_path / name)
    with sizes.using(least_disk_bytes=1, chunk_bytes=5000):
        image = deeprest.read_image(path, scratch=tmp_path)
        assert not isinstance(image.pixels, np.ndarray)
        deeprest.save_image(image, path)
    np.testing.assert_array_equal(deeprest.read_image(path).pixels, given)


def test_the_name_zarr_still_gives_an_ome_zarr_of_an_ordinary_image():
    assert deeprest.inspect_image(deeprest.write_image(VOLUME, "zarr")).format == "ome-zarr"
