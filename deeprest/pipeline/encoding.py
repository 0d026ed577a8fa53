"""From an image to codes, and back."""

from dataclasses import dataclass, replace

import numpy as np

from deeprest.codes.bundle_file import BundleFile
from deeprest.pipeline.bundle_encoding import decode_bundle, encode_bundle, peak_of
from deeprest.codes.codes import Codes, check_model
from deeprest.codes.compact.target import loss_warnings
from deeprest.codes.description import MAX_PLAIN_CHANNELS
from deeprest.pipeline.frame_encoding import carried_model, decode_planes, encode_compact, encode_exact
from deeprest.codes.parts import left_out, picture_parts, restore
from deeprest.report.comparison import Quality, compare
from deeprest.pipeline.plausibility import sigma_warnings
from deeprest.pipeline.learning import run_learning
from deeprest._runtime.execution import Execution
from deeprest.io.image import ImageFile, ImageHeader
from deeprest.transform.model import Model
from deeprest.options import EncodeOptions
from deeprest.image.groups import Track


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
    warnings: tuple[str, ...] = ()


def _needs_bundle(header: ImageHeader) -> bool:
    layout = header.layout
    many = layout.channels > MAX_PLAIN_CHANNELS or (layout.channels == 3 and layout.separate)
    return many or bool(layout.stack_shape or header.others)


def run_encoding(
    image: ImageFile, options: EncodeOptions, model: Model | None, execution: Execution
) -> Encoding:
    header, exact, bundled = image.header, options.form == "exact", _needs_bundle(image.header)
    # Plain exact codes learn as they go, just as denoising does.
    learn_first = model is None and (bundled or not exact)
    learning, encoding = execution.split([learn_first, 9])
    if learn_first:
        to_learn = options if exact else options.model_copy(update={"layers": 1})
        model = run_learning([image], to_learn, learning).model
    if model and bundled:
        file, nonzeros, sigma = encode_bundle(image, options, model, encoding)
        return Encoding(Codes(file), model, nonzeros, sigma)
    frame = next(Track(image, slice(0, header.layout.channels), exact).frames())
    if model and not exact:
        coded = encode_compact(frame, header, options, model, peak_of(image), encoding)
    else:
        coded = encode_exact(frame, header, options, model, encoding)
    plain = replace(coded.file, parts={**coded.file.parts, **picture_parts(image, exact)})
    return Encoding(Codes(plain), coded.model, coded.nonzeros, coded.sigma)


def _blank(header: ImageHeader) -> ImageFile:
    first, *others = (np.zeros(each.layout.shape, each.layout.dtype) for each in header.series)
    return ImageFile(header, first, tuple(others))


def run_decoding(codes: Codes, model: Model | None, execution: Execution) -> ImageFile:
    file, header = codes._file, codes.header
    check_model(header, model)
    decoding, finishing = execution.named("decoding").split([19, 1])
    if isinstance(file, BundleFile):
        image = _blank(header.image)
        decode_bundle(
            file, model or carried_model(file.model, header.model_id), image.series, decoding
        )
        for each, parts in zip(image.series, file.parts, strict=True):
            restore(each, parts)
        return image
    planes = decode_planes(file, model, decoding)
    image = _blank(header.image)
    file.header.image.space.from_planes(planes, image.picture, finishing)
    restore(image, file.parts)
    return image


def run_measured_encoding(
    image: ImageFile, options: EncodeOptions, model: Model | None, execution: Execution
) -> EncodeResult:
    """Encode, and then decode as any reader would, so that the quality reported is the file's."""
    doubting, encoding, checking = execution.split([0.05, 5, 1])
    warnings = [*sigma_warnings(image, options, doubting), *left_out(image.header.metadata)]
    encoded = run_encoding(image, options, model, encoding)
    decoded = run_decoding(encoded.codes, None if options.embed_model else encoded.model, checking)
    quality = compare(decoded, image)
    if options.target_psnr is not None:
        warnings += loss_warnings(image, decoded, options.target_psnr, quality.peak)
    return EncodeResult(**vars(encoded), quality=quality, warnings=tuple(warnings))
