"""Encoding a whole image, and measuring what its codes decode to."""

import math
from dataclasses import dataclass, replace

from deeprest._runtime.execution import Execution
from deeprest.codes.codes import MAX_EXACT_BYTES, Codes
from deeprest.codes.compact.target import loss_warnings
from deeprest.codes.decoding import run_decoding
from deeprest.codes.description import MAX_PLAIN_CHANNELS
from deeprest.codes.parts import left_out, picture_parts
from deeprest.denoisers.recipe import check_options
from deeprest.errors import InvalidOptionError, TooLargeError, UnsupportedImageError
from deeprest.image.layout import Layout
from deeprest.io.image import ImageFile, ImageHeader
from deeprest.notices import Noticing
from deeprest.options import EncodeOptions
from deeprest.report.comparison import Quality, compare
from deeprest.tasks.bundle_encoding import encode_bundle, peak_of
from deeprest.tasks.frame_encoding import encode_compact, encode_exact
from deeprest.tasks.learn import run_learning
from deeprest.tasks.plausibility import sigma_notices
from deeprest.transform.model import Model

_LEAST_BYTES_PER_PATCH = 6


@dataclass(frozen=True, eq=False)
class Encoding:
    codes: Codes
    # The model given, or the one learned.
    model: Model
    # The number of non-zero codes in each layer, over all channels.
    nonzeros: tuple[int, ...]
    # The noise level that set the thresholds of exact codes.
    sigma: float | None


@dataclass(frozen=True, eq=False)
class EncodeResult(Encoding, Noticing):
    """Codes, with their model and the quality that they decode to."""

    # The decoded image measured against the input.
    quality: Quality
    warnings: tuple[str, ...] = ()


def check_encoding(options: EncodeOptions, layout: Layout, model: Model | None = None) -> None:
    """Reject options that do not suit the image or the form, and oversized exact codes."""
    check_options(options, layout, model)
    if layout.dtype.kind == "c":
        raise UnsupportedImageError("Codes hold real samples. Encode the two parts one by one.")
    if options.form == "compact":
        unused = ("stride", "keep", "filter_size", "filter_width", "pass_sigmas")
        for name in (*unused, *["layers"] * (options.layers != 1)):
            if getattr(options, name) is not None:
                raise InvalidOptionError(
                    f"{name}: compact codes use one layer, on blocks that do not overlap."
                )
        return
    if options.target_psnr is not None:
        raise InvalidOptionError("target_psnr: exact codes have no target. Add form=compact.")
    stride = options.stride or (model.passes[-1].scheme.stride if model else 1)
    patches = layout.frames * math.prod(layout.size) * layout.channels / stride**2
    if patches * _LEAST_BYTES_PER_PATCH > MAX_EXACT_BYTES:
        raise TooLargeError(
            f"Exact codes of {layout.describe()} would take over {MAX_EXACT_BYTES:,} bytes. "
            "Raise the stride, or use form=compact."
        )


def _needs_bundle(header: ImageHeader) -> bool:
    layout = header.layout
    many = layout.channels > MAX_PLAIN_CHANNELS or (layout.channels == 3 and layout.separate)
    return many or bool(layout.stack_shape or header.others)


def run_encoding(
    image: ImageFile, options: EncodeOptions, model: Model | None, execution: Execution
) -> Encoding:
    header, exact, bundled = image.header, options.form == "exact", _needs_bundle(image.header)
    # Unbundled exact codes learn their model while encoding, as denoising does.
    learn_first = model is None and (bundled or not exact)
    learning, encoding = execution.split([learn_first, 9])
    if learn_first:
        changes = {"across": "none"} if exact else {"across": "none", "layers": 1}
        to_learn = options.model_copy(update=changes)
        model = run_learning([image.source], to_learn, learning).model
    if model and bundled:
        file, nonzeros, sigma = encode_bundle(image, options, model, encoding)
        return Encoding(Codes(file), model, nonzeros, sigma)
    frame = next(image.source.all_channels(exact).frames())
    if model and not exact:
        coded = encode_compact(frame, header, options, model, peak_of(image), encoding)
    else:
        coded = encode_exact(frame, header, options, model, encoding)
    plain = replace(coded.file, parts={**coded.file.parts, **picture_parts(image, exact)})
    return Encoding(Codes(plain), coded.model, coded.nonzeros, coded.sigma)


def run_measured_encoding(
    image: ImageFile, options: EncodeOptions, model: Model | None, execution: Execution
) -> EncodeResult:
    """Encode and then decode, so that the reported quality is that of the actual file."""
    warnings = [
        *sigma_notices([x.source for x in image.series], options, execution.at_start),
        *left_out(image.header),
    ]
    encoded = run_encoding(image, options, model, execution)
    decoded = run_decoding(
        encoded.codes, None if options.embed_model else encoded.model, execution.at_end
    )
    quality = compare(decoded, image)
    if options.target_psnr is not None:
        warnings += loss_warnings(image, decoded, options.target_psnr, quality.peak)
    return EncodeResult(**vars(encoded), quality=quality, warnings=tuple(warnings))
