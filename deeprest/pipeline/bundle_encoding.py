"""An image of many planes to a bundle, and back."""

from collections.abc import Iterator, Sequence
from statistics import fmean

import numpy as np

from deeprest.codes.bundle_file import BundleFile, BundleHeader, SeriesOutline
from deeprest.codes.codes import MAX_EXACT_BYTES
from deeprest.codes.compact.file import CompactFile
from deeprest.codes.description import CODES_FILE
from deeprest.codes.exact_file import ExactFile
from deeprest.pipeline.frame_encoding import FrameCodes, decode_planes, encode_compact, encode_exact
from deeprest.codes.parts import picture_parts
from deeprest.pipeline.recipe import FIXED_BY_A_MODEL
from deeprest.errors import TooLargeError
from deeprest._runtime.execution import Execution
from deeprest.io.image import ImageFile, ImageHeader
from deeprest.image.layout import Layout
from deeprest.report.metrics import peak_value
from deeprest.transform.model import Model
from deeprest.noise.model import measure
from deeprest.options import EncodeOptions
from deeprest.image.groups import Track, tracks_of

# The model has settled these.
_LEARNED = dict.fromkeys(FIXED_BY_A_MODEL)


def peak_of(image: ImageFile) -> float:
    return image.header.metadata.max_sample or peak_value(image.picture)


def _piece_header(track: Track) -> ImageHeader:
    layout = track.image.header.layout
    return ImageHeader("", Layout.interleaved(*layout.size, track.width, layout.dtype))


def _track_model(model: Model, track: Track) -> Model:
    return model.of_channels(track.channels, track.image.header.layout.channels)


def _encode_track(
    track: Track, options: EncodeOptions, model: Model, peak: float, execution: Execution
) -> Iterator[FrameCodes]:
    header, own = _piece_header(track), _track_model(model, track)
    measuring, *steps = execution.split([0.1, *[1] * track.image.header.layout.frames])
    sigma = options.sigma
    if options.form == "exact" and sigma is None:
        sigma = measure(track.sample(), "white", measuring).levels.sigma or None
    options = options.model_copy(update={"sigma": sigma, "embed_model": False, **_LEARNED})
    for frame, step in zip(track.frames(), steps, strict=True):
        if options.form == "exact":
            yield encode_exact(frame, header, options, own, step)
        else:
            yield encode_compact(frame, header, options, own, peak, step)


def encode_bundle(
    image: ImageFile, options: EncodeOptions, model: Model, execution: Execution
) -> tuple[BundleFile, tuple[int, ...], float | None]:
    """The file, each layer's non-zeros, and for exact codes the mean noise level."""
    exact, series = options.form == "exact", image.series
    tracks = [
        (track, peak)
        for each in series
        for peak in [peak_of(each)]
        for track in tracks_of(each, exact)
    ]
    steps = execution.split(
        [track.image.pixels.size / track.image.header.layout.channels for track, _ in tracks]
    )
    pieces, nonzeros, sigmas, size = [], [], [], 0
    for (track, peak), step in zip(tracks, steps, strict=True):
        for codes in _encode_track(track, options, model, peak, step):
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


def decode_bundle(
    file: BundleFile, model: Model, series: Sequence[ImageFile], execution: Execution
) -> None:
    """Write the decoded samples into these images."""
    piece_type = ExactFile if file.header.form == "exact" else CompactFile
    pieces = zip(file.pieces, execution.split([1] * len(file.pieces)), strict=True)
    for track in (track for each in series for track in tracks_of(each)):
        own, layout = _track_model(model, track), _piece_header(track).layout
        for frame, (data, step) in zip(track.frames(), pieces, strict=False):
            piece = piece_type.from_bytes(data)
            if piece.header.image.layout != layout or piece.header.image.model_id != own.id:
                raise CODES_FILE.damaged("a piece does not belong to it")
            decoding, finishing = step.split([19, 1])
            planes = decode_planes(piece, own, decoding)
            piece.header.image.space.from_planes(planes, frame.samples, finishing)
