import hashlib
import json

import numpy as np
import pytest
import safetensors
from hypothesis import given
from hypothesis import strategies as st

import deeprest
from deeprest import InvalidModelError, Layer, Model, Pass, Transform
from tests import samples
from tests.forging import forged, json_values

IMAGE = samples.noisy(samples.colour(48, 48), 15)
STORED = (samples.STORED / "model-v1.safetensors").read_bytes()
FIRST = "pass.0.channel.0.layer.0"


def test_a_saved_model_gives_the_same_image(tmp_path):
    result = deeprest.denoise_with_details(IMAGE)
    result.model.save(tmp_path / "model")
    loaded = Model.load(tmp_path / "model")
    assert loaded.id == result.model.id
    np.testing.assert_array_equal(deeprest.denoise(IMAGE, model=loaded), result.image)


def test_the_file_is_as_the_docs_describe(tmp_path):
    model = deeprest.learn(IMAGE, patch_size=4, keep=[9])
    model.save(tmp_path / "model")
    with safetensors.safe_open(tmp_path / "model", "numpy") as file:
        text = file.metadata()["deeprest"]
        tensors = {name: file.get_tensor(name) for name in sorted(file.keys())}
    header = json.loads(text)
    assert (header["format"], header["version"], header["channels"]) == ("deeprest-model", 1, 3)
    checksum = tensors.pop("checksum").tobytes()
    contents = text.encode() + b"".join(tensor.tobytes() for tensor in tensors.values())
    assert checksum == hashlib.sha256(contents).digest()
    assert model.id == checksum[:16].hex()
    assert tensors["pass.0.channel.2.layer.1"].shape == (9, 1, 1, 9)
    matrix = tensors[FIRST].reshape(16, 16)
    np.testing.assert_allclose(matrix @ matrix.T, np.eye(16), atol=1e-5)


def test_version_1_opens_whole():
    model = Model.from_bytes(STORED)
    assert model.id == "fe7e381d4aeb04d5e1ff4d44b88197fc"
    assert (model.channels, len(model.passes)) == (1, 2)
    assert [layer.filters.shape for layer in model.layers] == [(16, 4, 4, 1), (12, 2, 2, 3)]
    truth = samples.grey()
    denoised = deeprest.denoise(samples.noisy(truth, 20), sigma=20, model=model, preset="fast")
    assert samples.psnr(denoised, truth) == pytest.approx(29.37, abs=0.02)


def test_thresholds_follow_the_new_image_and_any_channels_will_do():
    model = deeprest.learn(samples.noisy(samples.grey(), 5))
    truth = samples.colour()
    image = samples.noisy(truth, 40)
    own = samples.psnr(deeprest.denoise(image), truth)
    assert samples.psnr(deeprest.denoise(image, model=model), truth) > own - 0.5


@pytest.mark.parametrize("preset", ["fast", "balanced"])
def test_weights_that_overflow_are_refused_when_applied(preset):
    eye = np.eye(64)
    layers = Layer(eye.reshape(64, 8, 8, 1) * 1e-40), Layer(eye.reshape(64, 2, 2, 16) * 1e6)
    model = Model((Pass((Transform(layers),), (0.0, 0.0)),))
    with pytest.raises(InvalidModelError, match="overflow"):
        deeprest.denoise(IMAGE, model=model, preset=preset)


def test_options_that_the_model_fixes_are_refused():
    with pytest.raises(deeprest.InvalidOptionError, match=r"patch_size:.*model"):
        deeprest.denoise(IMAGE, model=Model.from_bytes(STORED), patch_size=5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": 4}, "version 4"),
        ({"format": "deeprest-codes"}, "deeprest-codes"),
        ({"channels": 10**9}, "channels"),
        ({"channels": 2}, "pass.0.channel.1"),
        ({"passes.0.stride": 5}, "stride"),
        ({"passes.0.noise_ratio": -1}, "factors"),
        ({"passes": []}, "account"),
        ({FIRST: np.full((16, 4, 4, 1), np.nan, np.float32)}, "NaN"),
        ({FIRST: np.ones((2, 4, 4, 1), np.float32)}, "disagree"),
        ({FIRST: np.ones((16, 16), np.float32)}, "shape"),
        ({FIRST: np.ones((16, 4, 4, 1), np.uint8)}, "float32"),
        ({FIRST: np.ones((16, 4, 4, 1), np.float64)}, "tensors"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_wrong_contents_name_the_cause(changes, message):
    with pytest.raises(InvalidModelError, match=message):
        Model.from_bytes(forged(STORED, changes))


@given(st.integers(0, len(STORED) - 1))
def test_a_file_cut_anywhere_is_refused(length):
    with pytest.raises(InvalidModelError):
        Model.from_bytes(STORED[:length])


def test_a_flipped_bit_anywhere_is_refused():
    for position in range(len(STORED)):
        damaged = bytearray(STORED)
        damaged[position] ^= 1 << position % 8
        with pytest.raises(InvalidModelError):
            Model.from_bytes(bytes(damaged))


PLACES = """version channels passes passes.0 passes.1.stride passes.0.boundary passes.0.noise_ratio
    passes.1.threshold_factors passes.0.threshold_factors.1"""


@given(st.sampled_from(PLACES.split()), json_values)
def test_any_header_is_refused_or_works(place, value):
    try:
        model = Model.from_bytes(forged(STORED, {place: value}))
    except InvalidModelError:
        return
    assert np.isfinite(deeprest.denoise(IMAGE[:12, :12], sigma=15, model=model)).all()
