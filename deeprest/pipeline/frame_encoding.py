"""One frame to plain codes of either form, and back."""

from dataclasses import dataclass

import numpy as np

from deeprest._runtime.arrays import Floats
from deeprest.codes import exact
from deeprest.codes.codes import MAX_EXACT_BYTES
from deeprest.codes.compact import codec
from deeprest.codes.compact.basis import BlockBasis
from deeprest.codes.compact.file import CompactFile
from deeprest.codes.compact.target import default_target
from deeprest.codes.description import CODES_FILE, Description
from deeprest.codes.exact_file import ExactFile, ExactHeader
from deeprest.pipeline.passes import (
    as_patches_see,
    noise_share,
    obtain_pass,
    pass_costs,
    plane_thresholds,
    run_passes,
)
from deeprest.pipeline.recipe import plan_passes
from deeprest._runtime.execution import Execution
from deeprest.io.image import ImageHeader
from deeprest.transform.model import Model
from deeprest.noise.model import measure
from deeprest.noise.working_space import WorkingSpace
from deeprest.options import EncodeOptions
from deeprest.image.groups import Frame


@dataclass(frozen=True, eq=False)
class FrameCodes:
    # Without alpha, missing samples and metadata.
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
    """Denoise up to the last pass's decoder, and stop there."""
    measuring, working = execution.split([1, 19])
    measured = measure(frame.filled(), options.sigma or "white", measuring, clip=False)
    space, planes = measured.space, measured.planes
    noise = measured.levels.scaled(options.strength)
    *earlier, last = plan_passes(options, model, noise_share(planes, noise, space.unit))
    sigma, noise = noise.sigma, as_patches_see(noise, planes[0].shape)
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
    file_header = ExactHeader(
        image=Description.of(header, space, model.id, options.embed_model),
        stride=used.scheme.stride,
        pass_index=min(len(earlier), len(model.passes) - 1),
        maps=tuple(layer.maps for layer in used.transforms[0].layers),
    )
    parts = {"model": model.to_bytes()} if options.embed_model else {}
    nonzeros = np.sum([[len(layer.values) for layer in plane.layers] for plane in coded], axis=0)
    file = ExactFile(file_header, coded, parts)
    return FrameCodes(file, model, tuple(nonzeros.tolist()), sigma)


def encode_compact(
    frame: Frame,
    header: ImageHeader,
    options: EncodeOptions,
    model: Model,
    peak: float,
    execution: Execution,
) -> FrameCodes:
    converting, encoding = execution.split([1, 17])
    picture = frame.filled()
    space = WorkingSpace.fit(picture, clip=False)
    file, nonzeros = codec.encode_compact(
        picture if frame.missing is None else np.where(frame.missing, np.nan, picture),
        space.to_planes(picture, converting.named("searching")),
        Description.of(header, space, model.id, options.embed_model),
        BlockBasis.of(model.layers[0]),
        options.target_psnr or default_target(frame, header.layout.colour, peak),
        options.target_psnr is not None,
        peak,
        encoding,
    )
    return FrameCodes(file, model, (nonzeros,), None)


def carried_model(data: bytes, model_id: str) -> Model:
    model = Model.from_bytes(data)
    if model.id != model_id:
        raise CODES_FILE.damaged("the model it carries is not the one it names")
    return model


def decode_planes(
    file: ExactFile | CompactFile, model: Model | None, execution: Execution
) -> list[Floats]:
    if isinstance(file, CompactFile):
        return codec.decode_planes(file, model, execution)
    model = model or carried_model(file.parts["model"], file.header.image.model_id)
    return exact.decode_planes(file, model, execution)
