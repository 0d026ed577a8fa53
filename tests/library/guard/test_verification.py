from functools import partial

import numpy as np
import pytest

import deeprest
from benchmarks.trust import real_share
from deeprest import hosting
from tests import samples

SCENE = samples.grey(320, 320).astype(float)
NOISY = samples.noisy(SCENE, 15)


def verified(image, **options):
    return deeprest.denoise_with_details(image, verify=True, **options).verification


def test_the_shares_are_those_of_real_spots_and_the_pixels_do_not_change():
    plain, checked = (deeprest.denoise_with_details(NOISY, verify=x) for x in (False, True))
    np.testing.assert_array_equal(checked.image, plain.image)
    assert (plain.verification, checked.verification.false_spots) == (None, 0)
    for spots in checked.verification.spots[1:4]:
        real = real_share(SCENE, partial(samples.noisy, sigma=15), lambda _: 15, spots)
        assert (spots.kept, spots.frames) == (pytest.approx(real, abs=0.1), None)


def test_it_shows_what_other_options_do():
    usual, strong, weak = (verified(NOISY[:160, :160], strength=x) for x in (1, 2.5, 0.3))
    assert strong.spots[1].kept < usual.spots[1].kept - 0.15
    assert weak.false_spots > 1000


def test_a_series_gets_brief_spots_which_lose_more_than_lasting_ones():
    spots = verified(samples.noisy(samples.film(8, 128), 15), axes="TYX").spots
    kept = {x.frames: x.kept for x in spots if (x.width, x.snr) == (2.5, 1.5)}
    assert kept[1] < 0.6 < kept[8]


ODD = {
    "constant": np.full((40, 40), 7, np.uint8),
    "tiny": NOISY[:9, :11],
    "one row": NOISY[:1],
    "with holes": np.where(SCENE < 30, np.nan, NOISY)[:96, :96],
    "with alpha": np.dstack(
        [samples.noisy_bytes(samples.colour(), 9), np.uint8(SCENE[:96, :96] > 20) * 255]
    ),
    "volumes": samples.noisy(np.array([samples.volume(4, 48)] * 3), 9),
}


@pytest.mark.parametrize("name", ODD)
def test_any_image_gets_an_answer(name):
    found = verified(ODD[name], preset="fast")
    assert np.isfinite([found.false_spots, *(x.kept for x in found.spots)]).all()
    assert found.description


def test_a_split_job_gives_the_same_answer(tmp_path):
    film, options = samples.noisy(samples.film(3, 64), 15), {"across": "none", "verify": True}
    split = hosting.split_denoising(film, tmp_path, 2, **options)
    results = [part.with_suffix(".done") for part in split.parts]
    for pair in zip(split.parts, results, strict=True):
        hosting.denoise_part(*pair)
    joined = hosting.join_denoising(film, split.outline, results, **options)
    assert joined.verification == verified(film, across="none")
