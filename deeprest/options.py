"""The one description of each option. It feeds the Python functions and the HTTP schema."""

import difflib
import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, get_origin

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from deeprest._runtime.limits import (
    MAX_AXES,
    MAX_FILTER_LENGTH,
    MAX_FILTER_SIZE,
    MAX_LAYERS,
    MAX_PASSES,
    MAX_PATCH_SIZE,
)
from deeprest.errors import InvalidOptionError

_MAX_LEVEL = 1e30
_MAX_BLUR = 200


def _folded(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


def _listed(value: object) -> object:
    if hasattr(value, "tolist"):  # NumPy's, which is not imported here
        value = value.tolist()
    return value if isinstance(value, list | tuple) else [value]


def _axes(value: str) -> str:
    letters = value.strip().upper()
    if not set(letters) <= set("TZYXCSI"):
        raise ValueError("Give T, Z, Y, X, C, S or I for each axis, as in ZYX")
    if not set("YX") <= set(letters) or any(letters.count(x) > 1 for x in "TZYXCS"):
        raise ValueError("Y and X are needed, and only I may be given twice")
    return letters


AnyCase = BeforeValidator(_folded)
_OneOrMany = BeforeValidator(_listed)
_NoiseLevel = Annotated[float, Field(gt=0, le=_MAX_LEVEL)]
_FilterSides = Annotated[
    list[Annotated[int, Field(ge=1, le=MAX_FILTER_SIZE)]],
    Field(min_length=1, max_length=MAX_LAYERS - 1),
    _OneOrMany,
]
DEFAULT_TARGET_PSNR = 40.0
Shrinkage = Literal["hard", "soft"]
Form = Literal["exact", "compact"]
NoiseChoice = Literal["auto", "white", "poisson", "camera", "speckle", "magnitude"]
DefectChoice = Literal["auto", "remove", "keep"]
PresetName = Literal["fast", "balanced", "best", "paper"]


class Options(BaseModel):
    """A frozen set of options whose errors name the option and the remedy."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @classmethod
    def parse(cls, values: Mapping[str, Any]) -> Self:
        """Check the values, given as Python objects or as text. None counts as absent."""
        cls.check_names(values)
        try:
            return cls.model_validate({k: v for k, v in values.items() if v is not None})
        except ValidationError as error:
            raise InvalidOptionError(" ".join(map(_explain, error.errors()))) from None

    @classmethod
    def check_names(cls, names: Mapping[str, Any] | list[str], *others: str) -> None:
        """Refuse any name that is neither an option nor one of `others`."""
        known = [*cls.model_fields, *others]
        for name in names:
            if name not in known:
                nearest = difflib.get_close_matches(name[:80].lower(), known, 1, 0)
                advice = f"Did you mean {nearest[0]!r}?" if nearest else "Leave it out."
                raise InvalidOptionError(f"Unknown field {name[:80]!r}. {advice}")

    @classmethod
    def takes_many(cls, name: str) -> bool:
        """Whether the option is a list."""
        choices = getattr(cls.model_fields[name].annotation, "__args__", ())
        return any(get_origin(getattr(choice, "__origin__", None)) is list for choice in choices)


def _explain(error: Any) -> str:
    given = error["input"]
    message = f"{error['loc'][0]}: {error['msg'].removeprefix('Value error, ')}"
    message += f" (got {repr(given)[:80]})."
    if isinstance(given, str) and re.search(r"\d\s*,\s*\d", given):
        message += (
            " A number takes no comma: write decimals with a point, and give a list by repeating"
            " the field."
        )
    return message


class ReadingOptions(Options):
    """The options of reading a file that holds many arrays."""

    dataset: (
        Annotated[
            list[Annotated[str, Field(min_length=1, max_length=1000)]],
            Field(min_length=1, max_length=256),
            _OneOrMany,
        ]
        | None
    ) = Field(
        None,
        description="The path of an array in an HDF5 file or a plain Zarr; or several. Absent: the "
        "one that is plainly the image.",
    )


class WritingOptions(Options):
    """The options of writing a result's file."""

    output_quality: int | None = Field(
        None,
        ge=1,
        le=100,
        description="The quality of a JPEG, AVIF, WebP or JPEG XL. Absent: 95 for JPEG, 100 for "
        "AVIF, and the other two are lossless.",
    )


class LearnOptions(Options):
    """The options of everything that learns a model."""

    preset: Annotated[PresetName, AnyCase] = Field(
        "balanced", description="The trade of time against quality, or the paper's own settings."
    )
    sigma: _NoiseLevel | None = Field(
        None,
        description="Standard deviation of white noise, in the image's own sample units. "
        "Absent: it is measured from the image.",
    )
    noise: Annotated[Literal["auto", "white"], AnyCase] = Field(
        "auto", description="Learning and encoding measure white noise, with either choice."
    )
    strength: float = Field(1.0, gt=0, le=100, description="Multiplies the noise level.")
    channel_axis: int | None = Field(
        None,
        ge=-MAX_AXES,
        le=MAX_AXES - 1,
        description="For bare arrays: the axis that holds channels. Absent: a last axis "
        "of length 3 is colour, and one of length 4 is colour with alpha. "
        "Any axes before height and width make a stack.",
    )
    axes: Annotated[str, Field(max_length=2 * MAX_AXES), AfterValidator(_axes)] | None = Field(
        None,
        description="For bare arrays, and files that do not say: a letter for each axis, as in ZYX "
        "or TYXS. T is time, Z depth, S colour samples, C separate channels and I unrelated "
        "pictures.",
    )
    across: Annotated[Literal["auto", "none"], AnyCase] = Field(
        "auto",
        description="Whether neighbouring slices and frames help each other, if the pixels show "
        "that they are related. Codes are always made plane by plane.",
    )
    layers: int | None = Field(None, ge=1, le=MAX_LAYERS, description="The number of layers.")
    patch_size: int | None = Field(
        None, ge=2, le=MAX_PATCH_SIZE, description="The side of the first layer's patches."
    )
    stride: int | None = Field(
        None, ge=1, le=MAX_PATCH_SIZE, description="The step between patches, up to their side."
    )
    keep: (
        Annotated[
            list[Annotated[int, Field(ge=1, le=MAX_FILTER_LENGTH)]],
            Field(min_length=1, max_length=MAX_LAYERS - 1),
            _OneOrMany,
        ]
        | None
    ) = Field(None, description="The residual maps that each deeper layer reads; or one for all.")
    filter_size: _FilterSides | None = Field(
        None, description="The side of each deeper layer's filters; or one for all. Absent: 1."
    )
    filter_width: _FilterSides | None = Field(
        None, description="The width of those filters, where it differs from filter_size."
    )
    thresholds: (
        Annotated[
            list[Annotated[float, Field(ge=0, le=_MAX_LEVEL)]],
            Field(min_length=1, max_length=MAX_LAYERS),
            _OneOrMany,
        ]
        | None
    ) = Field(
        None,
        description="Each layer's threshold in sample units; or one for all. "
        "Absent: about three times the noise level.",
    )
    shrinkage: Annotated[Shrinkage, AnyCase] | None = Field(
        None, description="hard keeps a large coefficient whole; soft takes the threshold off it."
    )
    iterations: int | None = Field(
        None, ge=0, le=1000, description="Learning iterations for each layer."
    )


class TrainingOptions(LearnOptions):
    """The options of learning a model to keep."""

    keep_noise: bool = Field(
        False,
        description="Whether the model also holds the images' noise, so that applying it measures "
        "none. Repeats of a still scene, or dark or flat frames, give the noise exactly.",
    )


class _StackOptions(LearnOptions):
    pass_sigmas: (
        Annotated[list[_NoiseLevel], Field(min_length=1, max_length=MAX_PASSES), _OneOrMany] | None
    ) = Field(
        None,
        description="Stack several passes: the sigma that sets each one's thresholds, "
        "such as 90 then 20. sigma still describes the input.",
    )


class RestorationOptions(LearnOptions):
    """The options of everything that measures an image's noise and returns an image."""

    noise: Annotated[NoiseChoice, AnyCase] = Field(  # type: ignore[assignment]
        "auto",
        description="The kind of noise to measure when there is no sigma. auto decides from the "
        "pixels; white is the same everywhere; poisson grows with brightness; camera has a coarse "
        "grain and blotches of colour; speckle is proportional to brightness; magnitude is Rician, "
        "as in MRI.",
    )
    noise_gain: float | None = Field(
        None,
        ge=0,
        le=_MAX_LEVEL,
        description="Known photon noise, which is then not measured: variance = noise_gain × "
        "intensity + noise_offset, in the image's own sample units.",
    )
    noise_offset: float | None = Field(
        None,
        ge=-_MAX_LEVEL,
        le=_MAX_LEVEL,
        description="That variance at an intensity of 0. It is negative if the camera adds a bias.",
    )
    outliers: Annotated[DefectChoice, AnyCase] = Field(
        "auto",
        description="Hot, dead and impulse pixels. auto removes them if they are found, but keeps "
        "them when sigma is given.",
    )
    stripes: Annotated[DefectChoice, AnyCase] = Field(
        "auto",
        description="Row, column and periodic patterns. auto removes them if they are found, but "
        "keeps them when sigma is given.",
    )
    output_dtype: Annotated[Literal["same", "float32"], AnyCase] = Field(
        "same",
        description="The result's sample type. float32 is in the input's units, and is neither "
        "rounded nor clipped.",
    )
    noise_map: bool = Field(
        False, description="Whether to also return the noise's standard deviation at each sample."
    )


def photons_of(options: LearnOptions) -> tuple[float, float] | None:
    """The gain and the offset of photon noise, if either is given."""
    gain, offset = (getattr(options, name, None) for name in ("noise_gain", "noise_offset"))
    return None if gain is None and offset is None else (gain or 0.0, offset or 0.0)


def describes_samples(options: LearnOptions) -> bool:
    """Whether the options give a level of noise, which is in the units of the image's samples."""
    return bool(options.sigma or options.thresholds or getattr(options, "pass_sigmas", None))


class DenoiseOptions(RestorationOptions, _StackOptions):
    """The options of denoising."""

    amount: float = Field(
        1.0,
        ge=0,
        le=1,
        description="The share of the change that is made: input + amount × (denoised − input). "
        "Under 1, an even grain stays, which keeps a sky from banding.",
    )
    chroma_strength: float = Field(
        1.0, ge=0, le=100, description="Multiplies strength for the differences between colours."
    )
    verify: bool = Field(
        False,
        description="Whether to also measure what this run does to faint spots in this image, and "
        "how many it draws in pure noise. The result's pixels do not change.",
    )


class InpaintOptions(RestorationOptions):
    """The options of inpainting."""

    known: Annotated[Literal["auto", "keep", "denoise"], AnyCase] = Field(
        "auto",
        description="Whether the samples outside the mask are kept exactly or denoised. auto "
        "denoises them if they are plainly noisy, or if another option describes their noise.",
    )


class DeblurOptions(RestorationOptions):
    """The options of deblurring."""

    psf_sigma: (
        Annotated[
            list[Annotated[float, Field(ge=0, le=_MAX_BLUR)]],
            Field(min_length=1, max_length=3),
            _OneOrMany,
        ]
        | None
    ) = Field(
        None,
        description="In place of a psf: a Gaussian blur's standard deviation in pixels. Give one; "
        "or those down and across; or, for a volume, that between slices first.",
    )
    psf_radius: float | None = Field(
        None,
        gt=0,
        le=_MAX_BLUR,
        description="In place of a psf: a defocus disc's radius in pixels.",
    )


class EncodeOptions(_StackOptions):
    """The options of encoding."""

    form: Annotated[Form, AnyCase] = Field(
        "exact",
        description="exact is every layer's sparse maps, for analysis, and is larger than the "
        "image. compact is a lossy format for storage.",
    )
    target_psnr: float | None = Field(
        None,
        ge=10,
        le=100,
        description="The dB that compact codes must reach, with the sample type's range as the "
        f"peak. Absent: {DEFAULT_TARGET_PSNR:g} dB of the range that the picture uses.",
    )
    embed_model: bool = Field(
        True, description="Whether the codes carry their model, or only name it by its id."
    )
