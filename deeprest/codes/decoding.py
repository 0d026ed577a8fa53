"""From codes of any form back to an image."""

import numpy as np

from deeprest._runtime.arrays import Floats
from deeprest._runtime.execution import Execution
from deeprest.codes import exact
from deeprest.codes.bundle_file import BundleFile, piece_header
from deeprest.codes.codes import Codes, check_model
from deeprest.codes.compact import codec
from deeprest.codes.compact.file import CompactFile
from deeprest.codes.description import CODES_FILE
from deeprest.codes.exact_file import ExactFile
from deeprest.codes.parts import restore
from deeprest.io.image import ImageFile, ImageHeader
from deeprest.transform.model import Model


def _carried_model(data: bytes, model_id: str) -> Model:
    model = Model.from_bytes(data)
    if model.id != model_id:
        raise CODES_FILE.damaged("the model it carries is not the one it names")
    return model


def _planes(
    file: ExactFile | CompactFile, model: Model | None, execution: Execution
) -> list[Floats]:
    if isinstance(file, CompactFile):
        return codec.decode_planes(file, model, execution)
    model = model or _carried_model(file.parts["model"], file.header.image.model_id)
    return exact.decode_planes(file, model, execution)


def _blank(header: ImageHeader) -> ImageFile:
    first, *others = (np.zeros(each.layout.shape, each.layout.dtype) for each in header.series)
    return ImageFile(header, first, tuple(others))


def _decode_bundle(file: BundleFile, model: Model, out: ImageFile, execution: Execution) -> None:
    piece_type = ExactFile if file.header.form == "exact" else CompactFile
    pieces = execution.each(file.pieces)
    for group in (group for each in out.series for group in each.source.groups()):
        own = model.of_channels(group.channels, group.source.layout.channels)
        layout = piece_header(group).layout
        for region, (data, step) in zip(group.source.whole_frames(), pieces, strict=False):
            piece = piece_type.from_bytes(data)
            if piece.header.image.layout != layout or piece.header.image.model_id != own.id:
                raise CODES_FILE.damaged("a piece does not belong to it")
            samples = group.source.read(region, group.channels)
            piece.header.image.space.from_planes(_planes(piece, own, step), samples, step.at_end)


def run_decoding(codes: Codes, model: Model | None, execution: Execution) -> ImageFile:
    file, header, execution = codes._file, codes.header, execution.named("decoding")
    check_model(header, model)
    if isinstance(file, BundleFile):
        image = _blank(header.image)
        _decode_bundle(file, model or _carried_model(file.model, header.model_id), image, execution)
    else:
        # The planes come first, so that no memory is taken for a size that is false.
        planes, image = _planes(file, model, execution), _blank(header.image)
        file.header.image.space.from_planes(planes, image.picture, execution.at_end)
    all_parts = file.parts if isinstance(file, BundleFile) else [file.parts]
    for each, parts in zip(image.series, all_parts, strict=True):
        restore(each, parts)
    return image
