"""Working out the passes to run from a preset, the user's options and any stored model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from operator import mul
from typing import TypeVar

import numpy as np

from deeprest._runtime.limits import MAX_FILTER_LENGTH
from deeprest.denoisers.presets import PRESETS
from deeprest.errors import InvalidOptionError
from deeprest.image.layout import Layout
from deeprest.options import DenoiseOptions, LearnOptions, photons_of
from deeprest.transform.layers import Architecture, Scheme
from deeprest.transform.model import Model, Pass

Value = TypeVar("Value")

# Tuned: python -m benchmarks.tune wide-filters
# A filter's threshold is multiplied by (the number of positions that it spans) to this power.
_NOISE_GROWTH = 0.35

# The side of a 3-D patch, by the number of frames that it spans.
_VOLUME_SIDES = {2: 6, 3: 5, 4: 5}

FIXED_BY_A_MODEL = ("layers", "patch_size", "keep", "filter_size", "filter_width", "iterations")


@dataclass(frozen=True)
class PassRecipe:
    """The transforms that one pass learns or applies, and the rule for its thresholds."""

    source: Architecture | Pass
    threshold_factors: tuple[float, ...]
    fixed_thresholds: tuple[float, ...] | None
    # The pass's own noise level. If it has none, it uses this multiple of the image's.
    sigma: float | None = None
    noise_ratio: float = 1.0
    # For colour differences: the multiple of the thresholds, and the least stride.
    chroma_factor: float = 1.0
    chroma_stride: int = 1

    def in_units(self, unit: float) -> "PassRecipe":
        """The same recipe for samples divided by `unit`."""
        fixed = self.fixed_thresholds and tuple(value / unit for value in self.fixed_thresholds)
        return replace(self, fixed_thresholds=fixed, sigma=self.sigma and self.sigma / unit)

    def thinned(self, stride: int) -> "PassRecipe":
        """A learned pass at this stride, if it is denser and its filters hold at any stride."""
        source = self.source
        assert isinstance(source, Pass)
        transform = source.transforms[0]
        if any(transform.reach) or not source.scheme.stride < stride < transform.patch_size:
            return self
        return replace(self, source=source.with_scheme(replace(source.scheme, stride=stride)))

    def thresholds(self, image_sigma: float) -> tuple[float, ...]:
        if self.fixed_thresholds is not None:
            return self.fixed_thresholds
        sigma = self.noise_ratio * image_sigma if self.sigma is None else self.sigma
        return tuple(factor * sigma for factor in self.threshold_factors)

    def thresholds_by_plane(
        self, levels: Sequence[float], related: bool = True
    ) -> list[tuple[float, ...]]:
        """Of three related planes, the last two are colour differences."""
        chroma = self.chroma_factor if related and len(levels) == 3 else 1.0
        return [self.thresholds(x * (chroma if n else 1.0)) for n, x in enumerate(levels)]


def _per_layer(name: str, values: Sequence[Value], count: int) -> tuple[Value, ...]:
    if len(values) == 1:
        return tuple(values) * count
    if len(values) != count:
        raise InvalidOptionError(
            f"{name}: {len(values)} values were given for {count} "
            f"{'layers' if name == 'thresholds' else 'layers after the first'}. "
            "Give one for each, or one for all."
        )
    return tuple(values)


def _layer_count(options: LearnOptions, default: int) -> int:
    if options.layers is not None:
        return options.layers
    lists = options.keep, options.filter_size, options.filter_width, (options.thresholds or [])[1:]
    # A single filter size or threshold applies to all layers, so it does not imply a layer count.
    for values, shortest in zip(lists, (1, 2, 2, 1), strict=True):
        if values and len(values) >= shortest:
            return len(values) + 1
    return default


def _scheme(base: Scheme, options: LearnOptions, patch_size: int) -> Scheme:
    stride = options.stride or base.stride
    if stride > patch_size:
        raise InvalidOptionError(
            f"stride: {stride} is over the patch size, {patch_size}, and would skip pixels."
        )
    return replace(base, stride=stride, shrinkage=options.shrinkage or base.shrinkage)


def _architecture(options: LearnOptions, noise_share: float) -> Architecture:
    preset = PRESETS[options.preset]
    usual_keep = preset.maps_to_keep(noise_share)
    deeper = _layer_count(options, len(usual_keep) + 1) - 1
    heights = _per_layer("filter_size", options.filter_size or [1], deeper)
    widths = _per_layer("filter_width", options.filter_width or heights, deeper)
    keep = _per_layer("keep", options.keep, deeper) if options.keep else None

    patch_size = options.patch_size or preset.patch_size
    shapes = [(patch_size, patch_size, 1)]
    for index, (height, width) in enumerate(zip(heights, widths, strict=True)):
        available = math.prod(shapes[-1])
        if keep is None:
            usual = usual_keep[min(index, len(usual_keep) - 1)]
            depth = min(usual, available, MAX_FILTER_LENGTH // (height * width))
        else:
            depth = keep[index]
        if depth > available:
            raise InvalidOptionError(
                f"keep: layer {index + 2} cannot read {depth} maps, "
                f"because the layer before it makes {available}."
            )
        if height * width * depth > MAX_FILTER_LENGTH:
            raise InvalidOptionError(
                f"keep, filter_size: layer {index + 2}'s filters of {height}×{width}×{depth} have "
                f"over {MAX_FILTER_LENGTH} weights. Lower one of them."
            )
        shapes.append((height, width, depth))
    iterations = preset.iterations
    if isinstance(options, DenoiseOptions) and preset.pilot_iterations is not None:
        iterations = preset.pilot_iterations
    return Architecture(
        tuple(shapes),
        _scheme(preset.scheme, options, patch_size),
        iterations if options.iterations is None else options.iterations,
        preset.max_patches,
        preset.deeper_iterations if options.iterations is None else None,
    )


def _fixed_thresholds(options: LearnOptions, layers: int) -> tuple[float, ...] | None:
    return _per_layer("thresholds", options.thresholds, layers) if options.thresholds else None


def _to_learn(options: LearnOptions, noise_share: float) -> PassRecipe:
    architecture = _architecture(options, noise_share)
    first, deeper = PRESETS[options.preset].threshold_factors
    layers = len(architecture.shapes)
    # Neighbouring patches share their noise, and a filter that spans several gathers more of it.
    spans = accumulate((height * width for height, width, _ in architecture.shapes[1:]), mul)
    factors = (first, *(deeper * span**_NOISE_GROWTH for span in spans))
    return PassRecipe(architecture, factors, _fixed_thresholds(options, layers))


def _to_apply(options: LearnOptions, stored: Pass) -> PassRecipe:
    for name in FIXED_BY_A_MODEL:
        if getattr(options, name) is not None:
            raise InvalidOptionError(f"{name}: a stored model fixes this. Leave one of them out.")
    scheme = _scheme(stored.scheme, options, stored.transforms[0].patch_size)
    factors = stored.threshold_factors
    fixed = _fixed_thresholds(options, len(factors))
    return PassRecipe(stored.with_scheme(scheme), factors, fixed, None, stored.noise_ratio)


def plan_passes(
    options: LearnOptions, model: Model | None = None, noise_share: float = 0.0
) -> list[PassRecipe]:
    if model is None:
        recipes = [_to_learn(options, noise_share)]
    else:
        recipes = [_to_apply(options, stored) for stored in model.passes]
    sigmas: list[float] | None = getattr(options, "pass_sigmas", None)
    if sigmas is None:
        return recipes
    if options.thresholds is not None:
        raise InvalidOptionError("pass_sigmas and thresholds both set the thresholds. Give one.")
    return [
        replace(recipes[min(index, len(recipes) - 1)], sigma=sigma * options.strength)
        for index, sigma in enumerate(sigmas)
    ]


def pilot_stride(options: LearnOptions) -> int:
    """The least stride at which the pilot is made. The user's own choice is followed."""
    return 1 if options.stride else PRESETS[options.preset].pilot_stride


def works_across(options: LearnOptions, model: Model | None = None) -> bool:
    """Whether a stack's frames may help each other."""
    wanted = options.across == "auto" and bool(PRESETS[options.preset].refinement_if_changing)
    return wanted and (model is None or model.volume is not None)


def works_along(options: LearnOptions, model: Model | None = None) -> bool:
    """Whether a series may be transformed along its length. The user's thresholds are for 2-D."""
    literal = options.thresholds or getattr(options, "pass_sigmas", None)
    return works_across(options) and not literal and (model is None or bool(model.series))


def plan_volume_pass(
    options: LearnOptions, depth: int, model: Model | None = None, noise_share: float = 0.0
) -> PassRecipe:
    """The pass whose patches span `depth` frames. Its deeper layers are like the others'."""
    if model is not None and model.volume is not None:
        stride = min(
            options.stride or model.volume.scheme.stride, model.volume.transforms[0].patch_size
        )
        return _to_apply(options.model_copy(update={"stride": stride}), model.volume)
    planar = _to_learn(options, noise_share)
    source = _architecture(options, noise_share)
    side = _VOLUME_SIDES[depth]
    shapes = [(side, side, depth)]
    for height, width, maps in source.shapes[1:]:
        shapes.append((height, width, min(maps, math.prod(shapes[-1]))))
    scheme = replace(source.scheme, stride=min(source.scheme.stride, side))
    return replace(planar, source=replace(source, shapes=tuple(shapes), scheme=scheme))


def check_options(options: LearnOptions, layout: Layout, model: Model | None = None) -> None:
    """Refuse options that disagree with each other, the image or the model. No work is done."""
    plan_passes(options, model)
    if options.sigma is not None and options.noise not in ("auto", "white"):
        raise InvalidOptionError(
            f"sigma describes white noise, and noise={options.noise} is measured. Give one of them;"
            " strength scales what is measured."
        )
    if photons := photons_of(options):
        if options.sigma is not None or options.noise not in ("auto", "poisson"):
            other = f"noise={options.noise}" if options.sigma is None else "sigma"
            raise InvalidOptionError(f"noise_gain and {other} both describe the noise. Give one.")
        if max(photons) <= 0:
            raise InvalidOptionError(
                "noise_gain and noise_offset give no noise. One must be over 0."
            )
    if options.sigma is not None and layout.dtype.kind in "ui":
        span = 2 ** np.iinfo(layout.dtype).bits - 1
        if options.sigma > span:
            raise InvalidOptionError(
                f"sigma: {options.sigma:g} is over the whole range of {layout.dtype}, {span}. "
                "Give it in the image's own sample units."
            )
