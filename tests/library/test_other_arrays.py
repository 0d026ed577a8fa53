"""Complex samples, and the arrays of xarray and dask."""

import dask.array
import nibabel
import numpy as np
import pytest
import xarray

import deeprest
from deeprest._runtime import sizes
from tests import samples

ROWS, COLUMNS = np.indices((128, 128))
TRUTH = samples.grey() * np.exp(1j * (ROWS / 30 + (COLUMNS / 60) ** 2))
SIGNAL = (samples.noisy(TRUTH.real, 20, 1) + 1j * samples.noisy(TRUTH.imag, 20, 2)).astype("c8")
FILM = samples.noisy(samples.film(4, 48), 15)
QUICK = {"sigma": 15, "preset": "fast"}


def test_complex_samples_beat_their_magnitudes_whatever_the_constant_phase():
    result = deeprest.denoise_with_details(SIGNAL)
    assert (result.image.dtype, result.sigma) == (SIGNAL.dtype, pytest.approx(20, rel=0.1))
    scores = [
        samples.psnr(np.abs(x), np.abs(TRUTH))
        for x in (result.image, deeprest.denoise(np.abs(SIGNAL)))
    ]
    assert scores[0] > scores[1]
    turn = np.exp(2j).astype("c8")
    assert np.abs(deeprest.denoise(SIGNAL * turn) / turn - result.image).mean() < 0.2


def test_complex_zeros_holes_and_known_samples_stay_exact():
    given = SIGNAL.astype("c16")
    given[:20], given[60, 60] = 0, np.nan
    clean = deeprest.denoise(given, preset="fast")
    assert not clean[:20].any()
    assert np.argwhere(np.isnan(clean)).tolist() == [[60, 60]]
    filled = deeprest.inpaint(given, known="keep", preset="fast")
    assert np.argwhere(filled != given).tolist() == [[60, 60]]
    assert abs(filled[60, 60] - TRUTH[60, 60]) < 80


def test_a_complex_nifti_comes_back_as_one_and_other_formats_say_that_they_cannot(tmp_path):
    nibabel.save(
        nibabel.Nifti1Image(SIGNAL.T[:, :, None], np.eye(4)), path := tmp_path / "a.nii.gz"
    )
    result = deeprest.denoise(
        deeprest.read_image(path), sigma=20, preset="fast", output_dtype="float32"
    )
    deeprest.save_image(result, path)
    clean = np.asarray(nibabel.load(path).dataobj)[:, :, 0].T
    assert np.abs(clean - TRUTH).mean() < 0.5 * np.abs(SIGNAL - TRUTH).mean()
    assert deeprest.compare(clean, TRUTH).psnr > 26
    with pytest.raises(deeprest.InvalidOptionError, match=r"complex64.*npy"):
        deeprest.write_image(result, "tiff")
    with pytest.raises(deeprest.UnsupportedImageError, match="real"):
        deeprest.encode(SIGNAL)


def test_a_data_arrays_names_give_its_axes_and_it_comes_back_as_one():
    given = xarray.DataArray(
        FILM.transpose(1, 2, 0), {"time": [0, 2, 4, 6]}, ("y", "x", "time"), "cells", {"a": 1}
    )
    result = deeprest.denoise_with_details(given, noise_map=True, **QUICK)
    expected = deeprest.denoise(given.values, axes="YXT", **QUICK)
    xarray.testing.assert_identical(result.image, given.copy(data=expected))
    assert (result.stack.axes, result.noise_map.dims) == ("YXT", given.dims)
    mask = xarray.DataArray(np.eye(48, k=9, dtype=bool), dims=("x", "y"))
    filled = deeprest.inpaint(given, mask, known="keep", preset="fast")
    assert ((filled != given).any("time") == mask).all()


def test_a_dask_array_is_read_a_block_at_a_time():
    reads = []

    class Watched:
        shape, dtype, ndim = FILM.shape, FILM.dtype, 3

        def __getitem__(self, index):
            reads.append(FILM[index].size)
            return FILM[index]

    given = xarray.DataArray(
        dask.array.from_array(Watched(), (1, 24, 48), name=False), dims=("z", "y", "x")
    )
    with sizes.using(least_disk_bytes=1):
        result = deeprest.denoise(given, **QUICK)
    assert (max(reads), sum(reads)) == (24 * 48, FILM.size)
    np.testing.assert_array_equal(result.values, deeprest.denoise(FILM, axes="ZYX", **QUICK))


def test_the_refusal_of_ambiguous_axes_names_the_option():
    with pytest.raises(deeprest.InvalidOptionError, match="give axes"):
        deeprest.denoise(np.zeros((30, 30, 7)))
