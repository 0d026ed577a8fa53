import io

import numpy as np
import pytest
from PIL import Image
from PIL.ImageOps import exif_transpose

import deeprest
from tests import samples
from tests.samples import opened, saved

GREY, COLOUR = samples.grey(24, 32), samples.colour(24, 32)


def previews(data):
    image = deeprest.read_image(data)
    made = deeprest.Previews(image)
    return made.info, [opened(each) for each in made.pictures(image)]


def test_a_photograph_is_shown_as_it_is_and_upright():
    info, (before, _, removed) = previews(
        saved(np.dstack([COLOUR, GREY]), exif=samples.oriented(6))
    )
    assert (info.width, info.height, info.stretched) == (24, 32, False)
    np.testing.assert_array_equal(before, np.rot90(np.dstack([COLOUR, GREY]), -1))
    assert (removed[..., :3] == 128).all()


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_floats_are_stretched_past_their_missing_pixels(scale):
    pixels = GREY * np.float32(scale)
    pixels[0, :3] = np.nan, np.inf, np.finfo(np.float32).min
    before = previews(saved(pixels, "tiff"))[1][0]
    assert (before.min(), before.max()) == (0, 255)
    assert np.corrcoef(before[1:].ravel(), GREY[1:].ravel())[0, 1] > 0.99


def test_a_constant_image_and_cmyk_can_be_shown():
    assert np.ptp(previews(saved(np.full((5, 5), 7, np.uint16)))[1][0]) == 0
    Image.fromarray(COLOUR).convert("CMYK").save(file := io.BytesIO(), "jpeg", quality=98)
    assert samples.psnr(previews(file.getvalue())[1][0], COLOUR) > 35


def test_a_huge_image_or_stack_is_thinned():
    info = deeprest.Previews(deeprest.read_image(saved(np.zeros((9000, 10), np.uint8)))).info
    assert (info.step, info.height) == (3, 3000)
    info = deeprest.Previews(deeprest.read_image(saved(np.zeros((5000, 2, 2)), "npy"))).info
    assert (len(info.frames), info.frames[-1], info.total_frames) == (2000, 4999, 5000)


def turned(pixels, orientation):
    data = saved(pixels, exif=samples.oriented(orientation))
    return deeprest.read_image(data), np.asarray(exif_transpose(Image.open(io.BytesIO(data))))


def test_a_thinned_stack_keeps_a_grid_of_frames_and_its_channels_names():
    channels = {"Name": ["DAPI", "GFP"], "Color": [65535, 16711935]}
    metadata = {"axes": "TZCYX", "Channel": channels}
    data = saved(np.zeros((90, 20, 2, 5, 5), np.uint16), "tiff", ome=True, metadata=metadata)
    info = deeprest.Previews(deeprest.read_image(data)).info
    assert (info.axes, info.shape, len(info.frames)) == ("TZ", (90, 20), 1000)
    assert [len(set(each)) for each in np.unravel_index(info.frames, info.shape)] == [50, 20]
    assert (info.channel_names, info.channel_colours) == (("DAPI", "GFP"), ("0000FF", "00FF00"))


def test_the_sixteen_bit_views_hold_what_the_stretch_clips_and_the_noise_view_its_levels():
    pixels = samples.grey(96, 96).astype(np.uint16) + 1000
    pixels[4, 4] = 9000
    image = deeprest.read_image(saved(pixels, "tiff"))
    sigmas = np.tile(np.linspace(1, 5, 96, dtype=np.float32), (96, 1))
    info, pictures = deeprest.Previews(image, detail=True).draw(image, sigmas)
    views = dict(zip(info.views, map(opened, pictures), strict=True))
    assert info.white[0] < 1300
    values = views["after16"] / 65535 * (info.white16[0] - info.black16[0]) + info.black16[0]
    np.testing.assert_allclose(values, pixels, atol=0.1)
    np.testing.assert_allclose(views["noise"] / 255 * info.noise_white[0], sigmas, atol=0.1)


def test_tiles_hold_every_pixel_of_a_large_upright_picture():
    image, shown = turned(np.tile(GREY, (180, 1)), 6)
    info, pictures = deeprest.Previews(image, detail=True).draw()
    overview, *tiles = map(opened, pictures)
    assert (info.views, info.tiles, overview.shape) == (("before",), 5, (16, 2160))
    np.testing.assert_array_equal(np.hstack(tiles), shown)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_crop_and_a_painted_mask_lie_on_the_picture_as_it_is_shown(orientation):
    image, shown = turned(COLOUR, orientation)
    crop = deeprest.Crop(left=3, top=5, width=10, height=500)
    part = crop.image(image)
    assert part.header == crop.header(image.header)
    np.testing.assert_array_equal(previews(deeprest.write_image(part))[1][0], shown[5:, 3:13])
    upright = crop.reference(deeprest.read_image(saved(shown)), image.header)
    np.testing.assert_array_equal(upright.pixels, shown[5:, 3:13])

    painted = deeprest.read_companion(saved((shown[..., 0] > 100).astype(np.uint8)))
    mask = deeprest.mask_from_preview(image.header, painted)
    np.testing.assert_array_equal(mask.pixels, COLOUR[..., 0] > 100)
    np.testing.assert_array_equal(crop.mask(mask, image.header)[..., 0], part.pixels[..., 0] > 100)


def test_a_mask_on_a_subsampled_preview_is_enlarged():
    header = deeprest.inspect_image(saved(np.zeros((4099, 5), np.uint8)))
    painted = np.zeros((2050, 3), np.uint8)
    painted[-1, 1] = 255
    mask = deeprest.mask_from_preview(header, deeprest.read_companion(saved(painted)))
    assert np.argwhere(mask.pixels).tolist() == [[4098, 2], [4098, 3]]
    with pytest.raises(deeprest.InvalidOptionError, match="3×2050"):
        deeprest.check_preview_mask(header, header)


def test_a_crop_keeps_a_frames_neighbours_wherever_the_axes_are():
    pixels = np.arange(6 * 8 * 20, dtype=np.uint16).reshape(6, 8, 20)
    image = deeprest.read_image(saved(pixels, "npy"), axes="YXZ")
    part = deeprest.Crop(left=2, height=3, frame=18).image(image)
    np.testing.assert_array_equal(part.pixels, pixels[:3, 2:, 13:])
    info = deeprest.Previews(part).info
    assert (info.width, info.height, info.axes, info.shape) == (6, 3, "Z", (7,))


def test_a_crop_of_an_animation_keeps_its_own_frames_durations():
    frames, file = [Image.new("L", (8, 8), 20 * n) for n in range(12)], io.BytesIO()
    durations = [10 * (n + 1) for n in range(12)]
    frames[0].save(file, "PNG", save_all=True, append_images=frames[1:], duration=durations)
    whole = deeprest.read_image(file.getvalue())
    part = deeprest.Crop(frame=10).image(whole)
    assert part.header.metadata.durations == whole.header.metadata.durations[5:]


def test_a_crop_cannot_start_before_the_image():
    with pytest.raises(deeprest.InvalidOptionError, match="negative"):
        deeprest.Crop(left=-1)
