"""Encoding an image of many planes as a bundle."""

from collections.abc import Iterator
from statistics import fmean

import numpy as np

from deeprest._runtime.execution import Execution
from deeprest.codes.bundle_file import BundleFile, BundleHeader, SeriesOutline, piece_header
from deeprest.codes.codes import MAX_EXACT_BYTES
from deeprest.codes.parts import picture_parts
from deeprest.denoisers.recipe import FIXED_BY_A_MODEL
from deeprest.errors import TooLargeError
from deeprest.image.sampling import sample_of
from deeprest.image.source import ChannelGroup
from deeprest.io.image import ImageFile
from deeprest.noise.fitting import fit_white_noise
from deeprest.options import EncodeOptions, LearnOptions
from deeprest.report.metrics import peak_value
from deeprest.tasks.frame_encoding import FrameCodes, encode_compact, encode_exact
from deeprest.transform.model import Model

# Options to clear, because the model fixes them.
_LEARNED = dict.fromkeys(FIXED_BY_A_MODEL)


def peak_of(image: ImageFile) -> float:
    return image.header.metadata.max_sample or peak_value(image.picture)


def _encode_group(
    group: ChannelGroup, options: EncodeOptions, model: Model, peak: float, execution: Execution
) -> Iterator[FrameCodes]:
    layout = group.source.layout
    header, own = piece_header(group), model.of_channels(group.channels, layout.channels)
    sigma = options.sigma
    if options.form == "exact" and sigma is None:
        sigma = (
            fit_white_noise(sample_of(group).picture, LearnOptions(), execution.at_start)[0].level
            or None
        )
    options = options.model_copy(update={"sigma": sigma, "embed_model": False, **_LEARNED})
    for frame, step in zip(group.frames(), execution.split([1] * layout.frames), strict=True):
        if options.form == "exact":
            yield encode_exact(frame, header, options, own, step)
        else:
            yield encode_compact(frame, header, options, own, peak, step)


def encode_bundle(
    image: ImageFile, options: EncodeOptions, model: Model, execution: Execution
) -> tuple[BundleFile, tuple[int, ...], float | None]:
    """The file, each layer's non-zeros, and for exact codes the mean noise level."""
    exact, series = options.form == "exact", image.series
    groups = [
        (group, peak) for x in series for peak in [peak_of(x)] for group in x.source.groups(exact)
    ]
    layouts = (group.source.layout for group, _ in groups)
    steps = execution.split([each.pixels for each in layouts])
    pieces, nonzeros, sigmas, size = [], [], [], 0
    for (group, peak), step in zip(groups, steps, strict=True):
        for codes in _encode_group(group, options, model, peak, step):
            pieces.append(codes.file.to_bytes())
            nonzeros.append(codes.nonzeros)
            sigmas.append(codes.sigma or 0.0)
            if exact and (size := size + len(pieces[-1])) > MAX_EXACT_BYTES:
                raise TooLargeError(
                    f"Exact codes would take over {MAX_EXACT_BYTES:,} bytes. Raise the thresholds "
                    "or the stride, or use form=compact."
                )
    outlines = tuple(
        SeriesOutline(**SeriesOutline.fields_of(each.header), separate=each.header.layout.separate)
        for each in series
    )
    file = BundleFile(
        BundleHeader(
            form=options.form, series=outlines, model_id=model.id, has_model=options.embed_model
        ),
        model.to_bytes() if options.embed_model else b"",
        tuple(picture_parts(each, exact) for each in series),
        tuple(pieces),
    )
    return file, tuple(np.sum(nonzeros, axis=0).tolist()), fmean(sigmas) if exact else None
