import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import deeprest
from deeprest import Codes, DeepRestError, InvalidCodesError, ModelMismatchError
from deeprest.codes.codes import MAX_EXACT_BYTES
from tests import plain, samples
from tests.forging import contents, forged, json_values

GREY = samples.noisy(samples.grey(300, 270), 15)
COLOUR = samples.noisy_bytes(samples.colour(40, 50), 15)
STORED = (samples.STORED / "exact-v1.safetensors").read_bytes()
LAYER = "channel.0.layer.0"


@pytest.mark.parametrize("image", [GREY, COLOUR, GREY[:1, :5]], ids=["grey", "colour", "tiny"])
@pytest.mark.parametrize(
    "options",
    [
        {"preset": "fast"},
        {"preset": "paper", "iterations": 3},
        {"preset": "fast", "stride": 3, "shrinkage": "soft", "thresholds": [30, 20]},
        {"preset": "fast", "filter_size": [2, 3], "keep": [9, 6], "iterations": 3},
        {"preset": "fast", "sigma": 15, "pass_sigmas": [13, 4]},
    ],
    ids=str,
)
def test_decoding_gives_what_denoising_gives(image, options):
    decoded = deeprest.decode(deeprest.encode(image, **options).to_bytes())
    np.testing.assert_array_equal(
        decoded, deeprest.denoise(image, noise="white", **options), strict=True
    )


def test_the_maps_are_the_papers_in_sample_units():
    image, thresholds = GREY[:30, :40] * 100, [4000, 3000]
    model = deeprest.learn(image, preset="paper", thresholds=thresholds, iterations=3)
    result = deeprest.encode_with_details(image, model=model, thresholds=thresholds)
    means, expected = plain.encode(image, [layer.filters for layer in model.layers], thresholds)
    # Position i is the patch that ends at pixel i, so the first eight repeat the last eight.
    layers = result.codes.coefficient_maps()
    for maps, wanted in zip(layers, expected, strict=True):
        np.testing.assert_allclose(maps[:, 8:, 8:], wanted.reshape(-1, 30, 40), atol=0.1)
    np.testing.assert_allclose(result.codes.patch_means()[8:, 8:].ravel(), means, atol=0.1)
    assert result.nonzeros == tuple(map(np.count_nonzero, layers))


@pytest.mark.parametrize("form", ["exact", "compact"])
def test_codes_may_name_their_model(form):
    model, other = deeprest.learn(GREY), deeprest.learn(COLOUR)
    carried = deeprest.encode(COLOUR, form=form, model=model).to_bytes()
    named = deeprest.encode(COLOUR, form=form, model=model, embed_model=False).to_bytes()
    assert len(named) < len(carried) - 1000
    assert deeprest.inspect_codes(named).model_id == model.id
    np.testing.assert_array_equal(deeprest.decode(named, model=model), deeprest.decode(carried))
    with pytest.raises(ModelMismatchError, match=model.id):
        deeprest.decode(named)
    with pytest.raises(ModelMismatchError, match=other.id):
        deeprest.decode(named, model=other)
    with pytest.raises(deeprest.InvalidOptionError, match="embed_model"):
        deeprest.encode(COLOUR, form=form, embed_model=False)


def test_a_stride_other_than_the_models_is_recorded():
    options = {"model": deeprest.learn(GREY), "stride": 2, "preset": "fast"}
    decoded = deeprest.decode(deeprest.encode(GREY, **options).to_bytes())
    np.testing.assert_array_equal(decoded, deeprest.denoise(GREY, noise="white", **options))


def test_codes_past_the_size_limit_are_refused():
    huge = deeprest.Layout.of((9000, 9000, 3), np.dtype("u1"))
    with pytest.raises(deeprest.TooLargeError, match="form=compact"):
        deeprest.check_encoding(deeprest.EncodeOptions(), huge)
    # The channels share the limit, so the first of many soon passes its share.
    many, options = np.stack([GREY] * 20), {"thresholds": 0, "iterations": 0}
    with pytest.raises(deeprest.TooLargeError, match=f"{MAX_EXACT_BYTES // 20:,}.*thresholds"):
        deeprest.encode(many, channel_axis=0, **options)


def test_version_1_opens_whole():
    expected = np.load(samples.STORED / "exact-v1.npy")
    np.testing.assert_allclose(deeprest.decode(STORED), expected, atol=1)
    assert Codes.from_bytes(STORED).header.image.metadata.orientation == 6


TENSORS = contents(STORED)[1]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": 3}, "version 3"),
        ({"image.shape": [10**6, 10**6, 2]}, "limit"),
        ({"image.shape": [9000, 9000, 2]}, "size"),
        ({"image.shape": [-4, 5, 2]}, "no pixels"),
        ({"image.dtype": "object"}, "dtype"),
        ({"image.model_id": "0" * 32}, "names"),
        ({"maps.0": 17}, "disagree.*model"),
        ({"pass_index": 5}, "pass"),
        ({"model": TENSORS["model"][:-9]}, "model.*damaged"),
        ({"alpha": TENSORS["exif"]}, "alpha"),
        ({"channel.0.means": TENSORS["channel.0.means"] * np.nan}, "NaN"),
        ({f"{LAYER}.values": TENSORS[f"{LAYER}.values"][1:]}, "channel.0.layer.0"),
        ({f"{LAYER}.indices": TENSORS[f"{LAYER}.indices"] + 16}, "16 maps"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_wrong_contents_name_the_cause(changes, message):
    with pytest.raises(DeepRestError, match=message):
        deeprest.decode(forged(STORED, changes))


@given(st.integers(0, len(STORED) - 1), st.integers(0, 7))
def test_a_cut_or_a_flipped_bit_is_refused(position, bit):
    flipped = bytearray(STORED)
    flipped[position] ^= 1 << bit
    for damaged in (STORED[:position], bytes(flipped)):
        with pytest.raises(InvalidCodesError):
            deeprest.decode(damaged)


PLACES = """image image.shape image.shape.0 image.shape.2 image.dtype image.channel_axis image.alpha
    image.offsets image.offsets.0 image.unit image.has_model image.resolution image.source stride
    pass_index maps maps.1"""


@pytest.mark.parametrize("place", PLACES.split())
@given(value=json_values)
def test_any_header_is_refused_or_decodes(place, value):
    data = forged(STORED, {place: value})
    try:
        header, image = deeprest.inspect_codes(data), deeprest.decode(data)
    except DeepRestError:
        return
    assert image.shape == header.image.layout.shape


@given(st.sampled_from(sorted(TENSORS)), st.integers(0, 10**6), st.integers(0, 255))
def test_any_tensor_is_refused_or_decodes(name, position, byte):
    tensor = TENSORS[name].copy()
    tensor.reshape(-1).view(np.uint8)[position % tensor.nbytes] = byte
    try:
        image = deeprest.decode(forged(STORED, {name: tensor}))
    except DeepRestError:
        return
    assert image.shape == (20, 24, 2)
