import tracemalloc
import zlib
from dataclasses import replace

import constriction
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import deeprest
from deeprest import DeepRestError, InvalidCodesError
from deeprest.codes.compact import entropy
from deeprest.codes.compact.basis import BlockBasis
from deeprest.codes.compact.file import CompactFile
from deeprest.codes.compact.quantisation import read_levels
from tests import samples
from tests.forging import json_values

GREY, COLOUR = samples.grey(250, 203), samples.colour(120, 150)
IMAGES = {
    "grey": GREY,
    "colour": COLOUR,
    "16-bit": (samples.noisy(GREY, 0.3).clip(0, 255) * 257).astype(np.uint16),
    "float": np.moveaxis(COLOUR / 255, 2, 0).astype(np.float32),
    "noise": samples.noisy_bytes(np.full((90, 90), 128), 40),
}
STORED = (samples.STORED / "compact-v1.drc").read_bytes()
FILE = CompactFile.from_bytes(STORED)


def compact(image, target=None, **options):
    return deeprest.encode(image, form="compact", target_psnr=target, **options).to_bytes()


@pytest.mark.parametrize("name", IMAGES)
@pytest.mark.parametrize("target", [25, 36.5, 48])
def test_the_target_is_reached_and_overshot_by_little(name, target):
    image, axis = IMAGES[name], 0 if name == "float" else None
    result = deeprest.encode_with_details(
        image, form="compact", target_psnr=target, channel_axis=axis
    )
    decoded = deeprest.decode(result.codes.to_bytes())
    assert (decoded.shape, decoded.dtype) == (image.shape, image.dtype)
    reached = samples.psnr(decoded, image, {"16-bit": 65535, "float": 1}.get(name, 255))
    assert target <= reached < target + 0.05
    assert result.quality.psnr == pytest.approx(reached)


def test_very_high_targets():
    np.testing.assert_array_equal(deeprest.decode(compact(GREY[:64, :64], 100)), GREY[:64, :64])
    deep = IMAGES["16-bit"][:64]
    assert samples.psnr(deeprest.decode(compact(deep, 95)), deep, 65535) >= 95


@given(
    st.tuples(st.integers(1, 20), st.integers(1, 20), st.sampled_from([1, 2, 3, 5])),
    st.sampled_from(["u1", "i2", "u2"]),
    st.sampled_from([0, 3, 100]),
    st.integers(2, 9),
)
def test_any_small_image_reaches_its_target(shape, dtype, spread, side):
    image = np.random.default_rng(0).integers(20, 21 + spread, shape).astype(dtype)
    options = {"channel_axis": 2, "patch_size": side, "iterations": 1}
    decoded = deeprest.decode(compact(image, 45, **options))
    assert deeprest.compare(decoded, image, channel_axis=2).psnr >= 45


@pytest.mark.parametrize("form", ["exact", "compact"])
@pytest.mark.parametrize("dtype", ["u1", ">u2", "f4"])
def test_alpha_comes_back_exactly(form, dtype):
    image = np.dstack([COLOUR, samples.noisy_bytes(COLOUR[:, :, 0], 60)]).astype(dtype)
    decoded = deeprest.decode(deeprest.encode(image, form=form).to_bytes())
    np.testing.assert_array_equal(decoded[:, :, 3], image[:, :, 3])


def test_files_are_well_under_the_size_of_jpeg():
    model = deeprest.learn(COLOUR[:, :, 1])
    jpeg = samples.saved(GREY, "jpeg", quality=70, optimize=True)
    target = samples.psnr(samples.opened(jpeg), GREY)
    assert len(compact(GREY, target, model=model, embed_model=False)) < 0.75 * len(jpeg)


def test_threads_change_no_byte():
    assert compact(COLOUR, 35, threads=1) == compact(COLOUR, 35, threads=3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target_psnr": 30}, "form=compact"),
        ({"form": "compact", "layers": 3}, "layers:"),
        ({"form": "compact", "stride": 2}, "stride:"),
        ({"form": "compact", "target_psnr": 500}, "100"),
    ],
    ids=str,
)
def test_options_that_do_not_suit_the_form_are_refused(options, message):
    with pytest.raises(deeprest.InvalidOptionError, match=message):
        deeprest.encode(GREY, **options)


def test_levels_of_every_size_survive_the_entropy_coder():
    rng = np.random.default_rng(0)
    levels = (rng.choice([-1, 1], 5000) * 2 ** rng.uniform(-3, 23.9, 5000)).astype(np.int64)
    expected = (2 ** rng.uniform(0, 40, 5000)).astype(np.int64)
    writer = entropy.LevelWriter((1,))
    writer.write(levels, False, expected)
    reader = entropy.LevelReader(writer.finish(), (1,))
    np.testing.assert_array_equal(reader.read(False, expected), levels)
    reader.finish()


def test_constriction_takes_the_integer_weights_without_rounding():
    weights = np.random.default_rng(0).multinomial((1 << 24) - 50, np.full(50, 0.02))
    model = constriction.stream.model.Categorical(weights.astype(float), perfect=False)
    for token, start in enumerate(np.cumsum(weights + 1)[:-1].tolist(), start=1):
        for quantile, wanted in ((start - 1, token - 1), (start, token)):
            coder = constriction.stream.stack.AnsCoder(np.array([quantile, 1], np.uint32))
            assert coder.decode(model) == wanted


def test_reading_levels_never_touches_the_floating_point_basis(execution, monkeypatch):
    monkeypatch.delattr(BlockBasis, "matrix")
    filters = np.frombuffer(zlib.decompress(FILE.parts["filters"]), np.int8).reshape(-1, 8, 8)
    sizes = np.frombuffer(zlib.decompress(FILE.parts["sizes"]), np.uint8).reshape(3, -1)
    levels = read_levels(BlockBasis(filters), sizes, FILE.parts["stream"], (5, 7), execution)
    assert zlib.crc32(np.array(levels, "<i4").tobytes()) == 4019787498


def test_version_1_opens_whole():
    expected = np.load(samples.STORED / "compact-v1.npy")
    decoded = deeprest.decode(STORED)
    np.testing.assert_allclose(decoded, expected, atol=1)
    assert np.count_nonzero(decoded != expected) < 10
    assert deeprest.Codes.from_bytes(STORED).header.image.metadata.orientation == 6


def test_a_cut_or_a_flipped_bit_anywhere_is_refused():
    for position in range(len(STORED)):
        flipped = bytearray(STORED)
        flipped[position] ^= 1 << position % 8
        for damaged in (STORED[:position], bytes(flipped)):
            with pytest.raises(InvalidCodesError):
                deeprest.decode(damaged)
    with pytest.raises(InvalidCodesError, match="version 3"):
        deeprest.decode(STORED[:4] + b"\3" + STORED[5:])


def with_header(**changes):
    """A file with a right checksum and unchecked fields."""
    image = FILE.header.image.model_copy(update=changes)
    own = {k: v for k, v in changes.items() if k in type(FILE.header).model_fields}
    return replace(FILE, header=FILE.header.model_copy(update={"image": image, **own})).to_bytes()


@pytest.mark.parametrize(("side", "message"), [(10**6, "limit"), (12000, "fit")])
def test_a_header_that_claims_a_huge_image_allocates_nothing(side, message):
    data = with_header(shape=(side, side, 4))
    tracemalloc.start()
    with pytest.raises(DeepRestError, match=message):
        deeprest.decode(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**7


@pytest.mark.filterwarnings("ignore:Pydantic serializer")
@pytest.mark.parametrize("name", ["shape", "alpha", "offsets", "unit", "side", "step", "deblock"])
@given(value=json_values)
def test_any_header_is_refused_or_decodes(name, value):
    try:
        image = deeprest.decode(with_header(**{name: value}))
    except DeepRestError:
        return
    assert image.shape == (37, 50, 4)


@pytest.mark.parametrize("name", ["stream", "sizes", "filters", "alpha"])
@given(position=st.integers(0, 10**6), patch=st.binary(max_size=6))
def test_any_part_is_refused_or_decodes(name, position, patch):
    packed = name != "stream"
    part = zlib.decompress(FILE.parts[name]) if packed else FILE.parts[name]
    position %= len(part)
    part = part[:position] + patch + part[position + 4 :]
    data = replace(FILE, parts={**FILE.parts, name: zlib.compress(part) if packed else part})
    try:
        image = deeprest.decode(data.to_bytes())
    except DeepRestError:
        return
    assert image.shape == (37, 50, 4)
