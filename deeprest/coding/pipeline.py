"""From an image to codes of either form, and back."""

from dataclasses import dataclass, replace

import numpy as np

from deeprest.arrays import Array
from deeprest.coding import exact
from deeprest.coding.codes import MAX_EXACT_BYTES, Codes, check_model
from deeprest.coding.compact import codec
from deeprest.coding.compact.basis import BlockBasis
from deeprest.coding.description import CODES_FILE, Description, picture_parts
from deeprest.coding.exact_file import ExactFile, ExactHeader
from deeprest.denoising.passes import (
    noise_share,
    obtain_pass,
    pass_costs,
    plane_thresholds,
    run_passes,
)
from deeprest.denoising.recipe import plan_passes
from deeprest.denoising.training import run_learning
from deeprest.execution import Execution
from deeprest.formats.image import ImageFile
from deeprest.metrics import Quality, compare
from deeprest.model import Model
from deeprest.noise.measured import measure
from deeprest.noise.working_space import WorkingSpace
from deeprest.options import DEFAULT_TARGET_PSNR, EncodeOptions, NoiseChoice


@dataclass(frozen=True, eq=False)
class Encoding:
    codes: Codes
    # The model given, or the one learned.
    model: Model
    # For each layer, over all channels.
    nonzeros: tuple[int, ...]
    # The noise level that set the thresholds of exact codes.
    sigma: float | None


@dataclass(frozen=True, eq=False)
class EncodeResult(Encoding):
    # Of the decoded codes against the input.
    quality: Quality


def _encode_exact(
    image: ImageFile, options: EncodeOptions, model: Model | None, execution: Execution
) -> Encoding:
    """Denoise up to the last pass's decoder, and stop there."""
    measuring, working = execution.split([1, 19])
    known: float | NoiseChoice = options.sigma or "white"
    measured = measure(image.pixels, image.header.layout, known, measuring, clip=False)
    space, planes = measured.space, measured.planes
    noise = measured.levels.scaled(options.strength)
    *earlier, last = plan_passes(options, model, noise_share(planes, noise, space.unit))
    costs = pass_costs(last, planes[0].size)
    filtering, learning, encoding = working.split([len(earlier) * sum(costs), *costs])
    passes = run_passes(earlier, planes, noise, space.unit, filtering)
    used, _ = obtain_pass(last, [planes], noise, space.unit, learning)
    model = model or Model((*passes, used))

    thresholds, count = plane_thresholds(last, noise, space.unit), len(planes)
    coded = tuple(
        exact.encode_plane(
            planes[i], used.transform_for(i, count), thresholds[i], MAX_EXACT_BYTES // count, step
        )
        for i, step in enumerate(encoding.named("encoding").split([1] * count))
    )
    header = ExactHeader(
        image=Description.of(image.header, space, model.id, options.embed_model),
        stride=used.scheme.stride,
        pass_index=min(len(earlier), len(model.passes) - 1),
        maps=tuple(layer.maps for layer in used.transforms[0].layers),
    )
    parts = picture_parts(image.pixels, image.header)
    if options.embed_model:
        parts["model"] = model.to_bytes()
    nonzeros = np.sum([[len(layer.values) for layer in plane.layers] for plane in coded], axis=0)
    codes = Codes(ExactFile(header, coded, parts))
    return Encoding(codes, model, tuple(nonzeros.tolist()), noise.sigma)


def _encode_compact(
    image: ImageFile, options: EncodeOptions, model: Model | None, execution: Execution
) -> Encoding:
    learning, converting, encoding = execution.split([2 * (model is None), 1, 17])
    if model is None:
        one_layer = options.model_copy(update={"layers": 1})
        model = run_learning([(image.pixels, image.header.layout)], one_layer, learning).model
    space = WorkingSpace.fit(image.picture, clip=False)
    file, nonzeros = codec.encode_compact(
        image.picture,
        space.to_planes(image.picture, converting.named("searching")),
        Description.of(image.header, space, model.id, options.embed_model),
        BlockBasis.of(model.layers[0]),
        options.target_psnr or DEFAULT_TARGET_PSNR,
        encoding,
    )
    file = replace(file, parts={**file.parts, **picture_parts(image.pixels, image.header)})
    return Encoding(Codes(file), model, (nonzeros,), None)


def run_encoding(
    image: ImageFile, options: EncodeOptions, model: Model | None, execution: Execution
) -> Encoding:
    encode = _encode_exact if options.form == "exact" else _encode_compact
    return encode(image, options, model, execution)


def run_decoding(codes: Codes, model: Model | None, execution: Execution) -> Array:
    check_model(codes.header, model)
    file, description = codes._file, codes._description
    decoding, finishing = execution.named("decoding").split([19, 1])
    if isinstance(file, ExactFile):
        model = model or Model.from_bytes(file.parts["model"])
        if model.id != description.model_id:
            raise CODES_FILE.damaged("the model it carries is not the one it names")
        planes = exact.decode_planes(file, model, decoding)
    else:
        planes = codec.decode_planes(file, model, decoding)
    image = description.blank_image(file.parts)
    description.space.from_planes(planes, description.layout.picture(image), finishing)
    return image


def run_measured_encoding(
    image: ImageFile, options: EncodeOptions, model: Model | None, execution: Execution
) -> EncodeResult:
    """Encode, and then decode as any reader would, so that the quality reported is the file's."""
    encoding, checking = execution.split([5, 1])
    encoded = run_encoding(image, options, model, encoding)
    decoded = run_decoding(encoded.codes, None if options.embed_model else encoded.model, checking)
    quality = compare(image.header.layout.picture(decoded), image.picture, channel_axis=-1)
    return EncodeResult(**vars(encoded), quality=quality)
