"""Encoding one frame as exact or compact codes."""

from dataclasses import dataclass

import numpy as np

from deeprest._runtime.execution import Execution
from deeprest.codes import exact
from deeprest.codes.codes import MAX_EXACT_BYTES
from deeprest.codes.compact import codec
from deeprest.codes.compact.basis import BlockBasis
from deeprest.codes.compact.file import CompactFile
from deeprest.codes.compact.target import default_target
from deeprest.codes.description import Description
from deeprest.codes.exact_file import ExactFile, ExactHeader
from deeprest.denoisers.passes import (
    learn_passes,
    noise_share,
    padded_levels,
    run_pass,
    stored_pass,
)
from deeprest.denoisers.recipe import plan_passes
from deeprest.image.frames import Frame
from deeprest.image.sampling import is_large, sample_of
from deeprest.image.source import Excerpt
from deeprest.io.image import ImageHeader
from deeprest.noise.fitting import fit_white_noise
from deeprest.noise.working_space import WorkingSpace
from deeprest.options import EncodeOptions
from deeprest.transform.model import Model


@dataclass(frozen=True, eq=False)
class FrameCodes:
    # The file lacks the frame's alpha, missing samples and metadata.
    file: ExactFile | CompactFile
    model: Model
    nonzeros: tuple[int, ...]
    sigma: float | None


def encode_exact(
    frame: Frame,
    header: ImageHeader,
    options: EncodeOptions,
    model: Model | None,
    execution: Execution,
) -> FrameCodes:
    """Run DeepResT denoising up to the last pass's encoder, and keep its sparse codes."""
    learning, encoding = execution.split([1, 1])
    picture = frame.filled()
    # As in denoising, a large frame is known by a sample.
    sample = sample_of(Excerpt(picture[None], False, None, False, None).group).picture
    noise, planes = fit_white_noise(sample, options, execution.at_start, clip=False)
    space, levels = noise.space, noise.levels
    recipes = [
        x.in_units(space.unit) for x in plan_passes(options, model, noise_share(planes, levels))
    ]
    levels = padded_levels(levels, picture.shape[:2])
    recipes, planes = learn_passes(recipes, planes, levels, learning)
    if is_large(header.layout.size):
        planes = space.to_planes(picture, learning.at_end)
        for recipe in recipes[:-1]:
            planes = run_pass(recipe, planes, levels, learning.at_end)
    passes = tuple(stored_pass(recipe, levels) for recipe in recipes)
    model, used = model or Model(passes), passes[-1]

    thresholds, count = list(map(recipes[-1].thresholds, levels)), len(planes)
    coded = tuple(
        exact.encode_plane(
            planes[i], used.transform_for(i, count), thresholds[i], MAX_EXACT_BYTES // count, step
        )
        for i, step in enumerate(encoding.named("encoding").split([1] * count))
    )
    file_header = ExactHeader(
        image=Description.of(header, space, model.id, options.embed_model),
        stride=used.scheme.stride,
        pass_index=min(len(passes), len(model.passes)) - 1,
        maps=tuple(layer.maps for layer in used.transforms[0].layers),
    )
    parts = {"model": model.to_bytes()} if options.embed_model else {}
    nonzeros = np.sum([[len(layer.values) for layer in plane.layers] for plane in coded], axis=0)
    file = ExactFile(file_header, coded, parts)
    return FrameCodes(file, model, tuple(nonzeros.tolist()), noise.level)


def encode_compact(
    frame: Frame,
    header: ImageHeader,
    options: EncodeOptions,
    model: Model,
    peak: float,
    execution: Execution,
) -> FrameCodes:
    picture = frame.filled()
    space = WorkingSpace.fit(picture, clip=False)
    file, nonzeros = codec.encode_compact(
        picture if frame.missing is None else np.where(frame.missing, np.nan, picture),
        space.to_planes(picture, execution.at_start.named("searching")),
        Description.of(header, space, model.id, options.embed_model),
        BlockBasis.of(model.layers[0]),
        options.target_psnr or default_target(frame, header.layout.colour, peak),
        options.target_psnr is not None,
        peak,
        execution,
    )
    return FrameCodes(file, model, (nonzeros,), None)
