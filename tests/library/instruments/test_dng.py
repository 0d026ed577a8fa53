"""A raw file's denoised counts, as a DNG that editors develop as they did the original."""

import io
import struct

import numpy as np
import pytest
import rawpy
import skimage.data
import tifffile

import deeprest
from benchmarks import editors, mosaics
from deeprest import hosting
from tests import samples
from tests.instruments import PUBLIC, dng_file
from tests.system.tools import need
from tests.told import told

PHOTOGRAPH = samples.colour(160, 200)
WIDE = np.pad(skimage.data.astronaut(), ((0, 5), (0, 8), (0, 0)), "edge")


def _denoised(data, **options):
    return deeprest.write_image(deeprest.denoise(deeprest.read_image(data), **options), "dng")


def _counts(data):
    """From 0 at black to 1 at white."""
    with rawpy.imread(io.BytesIO(data)) as raw:
        black = raw.black_level_per_channel[0]
        return (raw.raw_image.astype(float) - black) / (raw.white_level - black)


def _tags(data):
    with tifffile.TiffFile(io.BytesIO(data)) as tiff:
        pages = tiff.pages.first, *(tiff.pages.first.pages or ())
        return {tag.name: tag.value for page in pages for tag in page.tags}


def _opcode(kind, body):
    return struct.pack(">5I", 1, kind, 0x01030000, 1, len(body)) + body


@pytest.mark.parametrize(
    ("pattern", "photograph"),
    [
        (mosaics.BAYER, PHOTOGRAPH),
        (mosaics.X_TRANS, WIDE),
        (None, PHOTOGRAPH),
        (mosaics.BAYER, PHOTOGRAPH[:64]),
    ],
    ids=["Bayer", "X-Trans", "linear", "small"],
)
def test_libraw_develops_it_to_a_clean_picture_and_each_colour_keeps_its_light(pattern, photograph):
    noisy, exact = (dng_file(photograph, x, pattern) for x in (300, None))
    files = noisy, _denoised(noisy, preset="fast"), exact
    before, after, truth = (deeprest.read_image(x).pixels for x in files)
    assert samples.psnr(after, truth) > samples.psnr(before, truth) + 2
    given, clean = map(_counts, files[:2])
    sites = [np.s_[..., n] for n in range(3)]
    if pattern is not None:
        colours = np.tile(pattern, (300, 300))[: len(given), : given.shape[1]]
        sites = [colours == n for n in range(3)]
    for site in sites:
        assert clean[site].mean() == pytest.approx(given[site].mean(), abs=0.002)


def test_skipping_the_picture_gives_the_same_file():
    data, options = dng_file(PHOTOGRAPH), hosting.DenoiseOptions(preset="fast", amount=0.8)
    result = hosting.Restoration.of(deeprest.read_image(data), options, for_dng=True).run()
    assert deeprest.write_image(result, "dng") == _denoised(data, preset="fast", amount=0.8)
    assert result.noise.sigma == pytest.approx(350, rel=0.5)


def test_fractions_are_kept_and_nothing_is_clipped():
    light = 2.5 * mosaics.sensor_light(PHOTOGRAPH)
    light[:40], light[100:140, 40:100] = 0, 3
    data = mosaics.dng(mosaics.exposed(light, mosaics.BAYER, 300), mosaics.BAYER)
    written = _denoised(data, preset="fast")
    before, after = _counts(data), _counts(written)
    assert _tags(written)["WhiteLevel"] == 4 * mosaics.WHITE
    np.testing.assert_array_equal(after[before == 1], 1)
    assert np.mean(after[:32] < 0) > 0.1
    with rawpy.imread(io.BytesIO(written)) as raw:
        assert np.mean(raw.raw_image % 4 != 0) > 0.5
    np.testing.assert_array_equal(_counts(_denoised(data, preset="fast", amount=0)), before)


def test_a_dngs_own_tags_are_kept_and_it_has_a_preview():
    vignette = _opcode(3, struct.pack(">7d", 0.3, 0, 0, 0, 0, 0.5, 0.5))
    own = [
        (274, "H", 1, 6),
        (700, "B", 9, b"<x>\xc3\xa9</x>"),
        (50719, "H", 2, (8, 4)),
        (50720, "H", 2, (160, 120)),
        (50730, "2i", 1, (-1, 2)),
        (50829, "H", 4, (2, 4, 160, 200)),
        (50936, "s", 0, "Portrait"),
        (50940, "f", 4, (0, 0, 1, 1)),
        (51022, 7, len(vignette), vignette),
    ]
    data = dng_file(PHOTOGRAPH, 300, mosaics.BAYER, *own, (51041, "d", 2, (1e-3, 1e-6)))
    before, after = _tags(data), _tags(written := _denoised(data, preset="fast"))
    for name in [*(tifffile.TIFF.TAGS[x[0]] for x in own), "ColorMatrix1", "AsShotNeutral", "Make"]:
        np.testing.assert_array_equal(after[name], before[name], name)
    assert "NoiseProfile" not in after
    np.testing.assert_array_equal(_counts(written)[:2], _counts(data)[:2])
    with rawpy.imread(io.BytesIO(written)) as raw:
        assert samples.opened(raw.extract_thumb().data).shape == (60, 80, 3)


def test_further_profiles_and_the_marks_of_faulty_pixels_are_kept():
    counts = mosaics.exposed(mosaics.sensor_light(PHOTOGRAPH), mosaics.BAYER, 300)
    counts[50, 51], marks = 0, _opcode(4, bytes(8))
    profile = b"IIRC\x08\0\0\0\1\0" + struct.pack("<HHI4s4x", 50936, 2, 4, b"Red\0")
    tags = [(51008, 7, len(marks), marks), (50933, "I", 1, 0)]
    tags[1] = 50933, "I", 1, len(mosaics.dng(counts, mosaics.BAYER, *tags))
    written = _denoised(mosaics.dng(counts, mosaics.BAYER, *tags) + profile, preset="fast")
    with tifffile.TiffFile(io.BytesIO(written)) as tiff:
        place = tiff.pages.first.tags[50933].offset + 8
        assert np.argwhere(tiff.pages.first.pages[0].asarray() == 0).tolist() == [[50, 51]]
    assert written[int.from_bytes(written[place : place + 4], "little") :].startswith(profile)


def test_the_tiffs_notice_points_to_dng_and_the_dng_is_not_called_developed(tmp_path):
    image = deeprest.read_image(dng_file(PHOTOGRAPH))
    assert "dng" in told(deeprest.save_image(image, tmp_path / "a.tif"))["raw_developed"]
    assert "raw_developed" not in told(deeprest.save_image(image, tmp_path / "a.dng"))


def test_what_is_not_the_sensors_counts_is_refused():
    image = deeprest.read_image(dng_file(PHOTOGRAPH))
    changed = deeprest.denoise(image, sigma=2000, preset="fast")
    for other in (PHOTOGRAPH, changed, hosting.Crop(0, 0, 64, 64).image(image)):
        with pytest.raises(deeprest.InvalidOptionError, match=r"(?i)dng holds"):
            deeprest.write_image(other, "dng")


@pytest.mark.slow
@samples.needs_data
@pytest.mark.parametrize(
    ("path", "editor"),
    [
        (samples.DATA / "files/nikon_d1.nef", editors.libraw),
        (samples.DATA / "files/canon_s40.crw", editors.libraw),
        (samples.DATA / "files/canon_s40.crw", editors.rawtherapee),
        (samples.DATA / "files/default_crop.dng", editors.libraw),
        (PUBLIC / "colorchart.dng", editors.rawtherapee),
    ],
)
def test_an_editor_develops_a_real_file_and_its_dng_alike(path, editor, tmp_path):
    if editor is editors.rawtherapee:
        need("rawtherapee-cli")
    deeprest.save_image(deeprest.read_image(path), made := tmp_path / "a.dng")
    colour, blocks, _ = editors.compared(editor(path), editor(made))
    assert max(colour, blocks) < 1
    assert deeprest.inspect_image(made).metadata.exif


def test_the_second_estimate_brings_the_dng_closer_to_the_truth(monkeypatch):
    noisy, exact = (dng_file(PHOTOGRAPH, x) for x in (4000, None))
    with_it = deeprest.read_image(_denoised(noisy)).pixels
    monkeypatch.setattr("deeprest.tasks.remosaic._WEIGHT", 0)
    without, truth = (deeprest.read_image(x).pixels for x in (_denoised(noisy), exact))
    assert samples.psnr(with_it, truth) > samples.psnr(without, truth) + 0.1
