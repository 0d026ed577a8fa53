"""The public functions: arrays in, arrays out."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from deeprest._runtime.arrays import Array
from deeprest._runtime.execution import ProgressCallback, execute
from deeprest.codes.codes import MAX_DECODED_PIXELS, Codes
from deeprest.codes.decoding import run_decoding
from deeprest.denoisers.recipe import check_options
from deeprest.engine.denoising import measure_noise
from deeprest.engine.result import DenoiseResult
from deeprest.errors import InvalidOptionError
from deeprest.image.foreign import aligned, like
from deeprest.image.layout import check_training_set
from deeprest.image.markers import marked
from deeprest.io.complex_samples import as_parts
from deeprest.io.image import ImageFile, as_file, check_size
from deeprest.io.instruments.record import undeveloped_pattern
from deeprest.io.origins import pixels_of
from deeprest.keywords import (
    DeblurKeywords,
    DenoiseKeywords,
    EncodeKeywords,
    InpaintKeywords,
    TrainingKeywords,
    takes,
)
from deeprest.noise.estimate import NoiseEstimate
from deeprest.options import (
    DeblurOptions,
    DenoiseOptions,
    EncodeOptions,
    InpaintOptions,
    TrainingOptions,
)
from deeprest.report.atoms import draw_layers
from deeprest.tasks.encode import (
    EncodeResult,
    check_encoding,
    run_encoding,
    run_measured_encoding,
)
from deeprest.tasks.learn import LearnResult, run_training
from deeprest.tasks.mosaic import measure_mosaic
from deeprest.tasks.plausibility import sigma_notices
from deeprest.tasks.restore import Restoration
from deeprest.transform.model import Model


def _in_kind(given: ArrayLike | ImageFile, result: DenoiseResult) -> DenoiseResult:
    noise_map = result.noise_map
    if noise_map is not None and noise_map.shape == result.image.shape:
        noise_map = like(given, noise_map)
    return replace(result, image=like(given, result.image), noise_map=noise_map)


@takes(DenoiseOptions)
def denoise_with_details(
    image: ArrayLike | ImageFile,
    *,
    model: Model | None = None,
    alpha: bool | None = None,
    progress: ProgressCallback | None = None,
    threads: int | None = None,
    overwrite: bool = False,
    **options: Unpack[DenoiseKeywords],
) -> DenoiseResult:
    """Like `denoise`, but also return the model, the noise level and any warnings."""
    parsed = DenoiseOptions.parse(options)
    work = Restoration.of(image, parsed, model=model, alpha=alpha, overwrite=overwrite)
    return _in_kind(image, work.run(progress=progress, threads=threads))


@takes(DenoiseOptions)
def denoise(
    image: ArrayLike | ImageFile,
    *,
    model: Model | None = None,
    alpha: bool | None = None,
    progress: ProgressCallback | None = None,
    threads: int | None = None,
    **options: Unpack[DenoiseKeywords],
) -> Array:
    """Remove noise from an image, with a transform learned from that image.

    The image is an array, or an ImageFile from `read_image`, whose axes are known. An xarray
    DataArray comes back as one, and a dask array is computed block by block. In a stack,
    related slices and frames help each other. Samples that are NaN or infinite stay as they are.

    The result has the input's shape and sample type. Integers are rounded and clipped to their
    type, unless `output_dtype` is float32; floats are neither clipped nor rescaled. If noise
    remains, raise `strength`; if detail is lost, lower it. `save_image` writes the result with the
    metadata that `read_image` found.
    """
    result = denoise_with_details(
        image, model=model, alpha=alpha, progress=progress, threads=threads, **options
    )
    return result.image


@takes(InpaintOptions)
def inpaint_with_details(
    image: ArrayLike | ImageFile,
    mask: ArrayLike | ImageFile | None = None,
    *,
    model: Model | None = None,
    alpha: bool | None = None,
    progress: ProgressCallback | None = None,
    threads: int | None = None,
    overwrite: bool = False,
    **options: Unpack[InpaintKeywords],
) -> DenoiseResult:
    """Like `inpaint`, but also return the model, the noise level and any warnings."""
    parsed = InpaintOptions.parse(options)
    work = Restoration.of(
        image, parsed, aligned(mask, image), model=model, alpha=alpha, overwrite=overwrite
    )
    return _in_kind(image, work.run(progress=progress, threads=threads))


@takes(InpaintOptions)
def inpaint(
    image: ArrayLike | ImageFile,
    mask: ArrayLike | ImageFile | None = None,
    *,
    model: Model | None = None,
    alpha: bool | None = None,
    progress: ProgressCallback | None = None,
    threads: int | None = None,
    **options: Unpack[InpaintKeywords],
) -> Array:
    """Fill an image's missing samples, with a transform learned from that image.

    The mask is not zero where samples are missing. It has the image's shape, or leaves out its
    channels, its stack or both. Without one, NaN and the no-data value are filled.

    Known samples are kept exactly, unless they are plainly noisy or `sigma` is given. Then they are
    denoised too, unless `known` is keep. The result has the input's shape and sample type.
    """
    result = inpaint_with_details(
        image, mask, model=model, alpha=alpha, progress=progress, threads=threads, **options
    )
    return result.image


@takes(DeblurOptions)
def deblur_with_details(
    image: ArrayLike | ImageFile,
    psf: ArrayLike | ImageFile | None = None,
    *,
    model: Model | None = None,
    alpha: bool | None = None,
    progress: ProgressCallback | None = None,
    threads: int | None = None,
    overwrite: bool = False,
    **options: Unpack[DeblurKeywords],
) -> DenoiseResult:
    """Like `deblur`, but also return the model, the noise level and any warnings."""
    parsed = DeblurOptions.parse(options)
    work = Restoration.of(image, parsed, psf, model=model, alpha=alpha, overwrite=overwrite)
    return _in_kind(image, work.run(progress=progress, threads=threads))


@takes(DeblurOptions)
def deblur(
    image: ArrayLike | ImageFile,
    psf: ArrayLike | ImageFile | None = None,
    *,
    model: Model | None = None,
    alpha: bool | None = None,
    progress: ProgressCallback | None = None,
    threads: int | None = None,
    **options: Unpack[DeblurKeywords],
) -> Array:
    """Undo a known blur, with a transform learned from the image.

    Give the point-spread function as an array, or give `psf_sigma` or `psf_radius`. A 2-D function
    is undone in each plane, and a 3-D one in each volume. A measured one may have any scale, be off
    centre and lie on a background: `deblur_with_details` says what was done about that.

    The result has the input's shape and sample type, and no negative light. If it is grainy or
    rings, raise `strength`; if it is too smooth, lower it.
    """
    result = deblur_with_details(
        image, psf, model=model, alpha=alpha, progress=progress, threads=threads, **options
    )
    return result.image


@takes(TrainingOptions)
def learn_with_details(
    images: ArrayLike | ImageFile | Sequence[ArrayLike | ImageFile],
    *,
    alpha: bool | None = None,
    progress: ProgressCallback | None = None,
    threads: int | None = None,
    **options: Unpack[TrainingKeywords],
) -> LearnResult:
    """Like `learn`, but also return the noise level and each layer's learning history."""
    parsed = TrainingOptions.parse(options)
    several = images if isinstance(images, list | tuple) else [images]
    sources = [
        as_parts(as_file(image, parsed.channel_axis, alpha, parsed.axes)).source.upright()
        for image in several
    ]
    check_training_set([each.layout for each in sources])
    check_options(parsed, sources[0].layout)
    with execute(threads, progress) as execution:
        warnings = sigma_notices(sources[:1], parsed, execution.at_start)
        return replace(run_training(sources, parsed, execution), warnings=warnings)


@takes(TrainingOptions)
def learn(
    images: ArrayLike | ImageFile | Sequence[ArrayLike | ImageFile],
    *,
    alpha: bool | None = None,
    progress: ProgressCallback | None = None,
    threads: int | None = None,
    **options: Unpack[TrainingKeywords],
) -> Model:
    """Learn one model from an array, or from a list of arrays of any sizes."""
    return learn_with_details(
        images, alpha=alpha, progress=progress, threads=threads, **options
    ).model


def _to_encode(
    image: ArrayLike | ImageFile, model: Model | None, alpha: bool | None, options: EncodeKeywords
) -> tuple[ImageFile, EncodeOptions]:
    parsed = EncodeOptions.parse(options)
    file = as_file(image, parsed.channel_axis, alpha, parsed.axes)
    check_encoding(parsed, file.header.layout, model)
    return file, parsed


@takes(EncodeOptions)
def encode(
    image: ArrayLike | ImageFile,
    *,
    model: Model | None = None,
    alpha: bool | None = None,
    progress: ProgressCallback | None = None,
    threads: int | None = None,
    **options: Unpack[EncodeKeywords],
) -> Codes:
    """Encode an array or an ImageFile. The codes carry an ImageFile's metadata."""
    file, parsed = _to_encode(image, model, alpha, options)
    if model is None and not parsed.embed_model:
        raise InvalidOptionError(
            "embed_model: the model learned here would be lost. Give one, or call "
            "encode_with_details, which returns it."
        )
    with execute(threads, progress) as execution:
        return run_encoding(file, parsed, model, execution).codes


@takes(EncodeOptions)
def encode_with_details(
    image: ArrayLike | ImageFile,
    *,
    model: Model | None = None,
    alpha: bool | None = None,
    progress: ProgressCallback | None = None,
    threads: int | None = None,
    **options: Unpack[EncodeKeywords],
) -> EncodeResult:
    """Like `encode`, but also return the model, the non-zeros and the quality of the codes."""
    file, parsed = _to_encode(image, model, alpha, options)
    with execute(threads, progress) as execution:
        return run_measured_encoding(file, parsed, model, execution)


def decode(
    codes: Codes | bytes,
    *,
    model: Model | None = None,
    max_pixels: int | None = MAX_DECODED_PIXELS,
    progress: ProgressCallback | None = None,
    threads: int | None = None,
) -> Array:
    """Turn codes, or their file's bytes, into an array of the encoded image's shape and type.

    `model` is required if the codes do not embed their model.
    """
    image = decode_file(
        codes, model=model, max_pixels=max_pixels, progress=progress, threads=threads
    )
    return pixels_of(image)


def decode_file(
    codes: Codes | bytes,
    *,
    model: Model | None = None,
    max_pixels: int | None = MAX_DECODED_PIXELS,
    progress: ProgressCallback | None = None,
    threads: int | None = None,
) -> ImageFile:
    """Like `decode`, but with the image's metadata and all its series, ready for `write_image`."""
    codes = codes if isinstance(codes, Codes) else Codes.from_bytes(codes)
    check_size(codes.header.image, max_pixels)
    with execute(threads, progress) as execution:
        return run_decoding(codes, model, execution)


def estimate_noise(
    image: ArrayLike | ImageFile,
    *,
    noise: str = "auto",
    channel_axis: int | None = None,
    axes: str | None = None,
    alpha: bool | None = None,
) -> NoiseEstimate:
    """Measure the noise as `denoise` does when it is given no sigma."""
    parsed = DenoiseOptions.parse({"noise": noise, "channel_axis": channel_axis, "axes": axes})
    file = as_parts(as_file(image, parsed.channel_axis, alpha, parsed.axes, lazy=True))
    source = marked(file.source.upright())
    with execute() as execution:
        if (pattern := undeveloped_pattern(file.header)) is not None:
            return measure_mosaic(source, pattern, parsed, execution)
        return measure_noise(source, parsed, execution)


def draw_atoms(model: Model, *, channel: int = 0, pass_index: int = 0) -> bytes:
    """A PNG with a panel for each layer. Deeper filters are folded into squares, row by row."""
    limits = ("channel", channel, model.channels), ("pass_index", pass_index, len(model.passes))
    for name, index, count in limits:
        if not 0 <= index < count:
            raise InvalidOptionError(f"{name}: this model has {count}, numbered from 0.")
    return draw_layers([x.filters for x in model.passes[pass_index].transforms[channel].layers])


def warm_up() -> None:
    """Compile the kernels, or load them from the disk's cache, so that no later call has to."""
    denoise(np.random.default_rng(0).normal(size=(48, 48)).cumsum(axis=0), iterations=1)
