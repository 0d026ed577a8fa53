"""Denoising planes whose noise was measured for each place and frequency."""

from collections.abc import Sequence

from deeprest._runtime.arrays import Floats
from deeprest._runtime.execution import Execution
from deeprest.noise.field import Field
from deeprest.noise.residual_limit import limit_residual
from deeprest.noise.whitening import Whitening
from deeprest.pipeline.prior import Prior


def whitened(
    planes: Sequence[Floats], fields: Sequence[Field], execution: Execution
) -> list[Floats]:
    pairs = list(zip(map(Whitening, fields), planes, strict=True))
    return execution.run(lambda pair: pair[0].apply(pair[1]), pairs)


def follow_fields(
    prior: Prior,
    planes: list[Floats],
    fields: Sequence[Field],
    strength: float,
    related: bool,
    execution: Execution,
) -> list[Floats]:
    whitening, denoising, finishing = execution.split([1, 96, 3])
    filters = list(map(Whitening, fields))
    clean = prior(
        whitened(planes, fields, whitening.named("filtering")),
        [each.level_map(planes[0].shape) * strength for each in filters],
        denoising,
        related=related,
    )

    def finish(index: int) -> None:
        clean[index] = filters[index].undo(clean[index])
        limit_residual(planes[index], clean[index], fields[index], strength)

    finishing.named("finishing").run(finish, range(len(planes)))
    return clean
