"""What the kinds of job that return a better image have in common."""

import math
from collections.abc import Callable
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, ClassVar, TypeVar

from numpy.typing import ArrayLike
from pydantic import Field

import deeprest
from deeprest import ImageFile, ImageHeader, ProgressCallback, hosting
from deeprest.hosting import Options, ReadingOptions, RestorationOptions, WritingOptions
from service.jobs.delivery import deliver, quality
from service.jobs.previews import PREVIEWS, write_previews
from service.jobs.records import JobResult
from service.jobs.task import ModelIdField, Output, OutputFormatField, Product, Task, capped

NOISE_MAP = "noise_map"
_MOST = 2**31 - 1
# Work that just needs splitting has this many parts. Short parts keep other jobs' waits short.
_LEAST_PARTS, _MOST_PARTS = 4, 500


class RestorationFields(RestorationOptions, ReadingOptions, WritingOptions):
    model_id: ModelIdField = None
    output_format: OutputFormatField = None
    output_bits: int | None = Field(
        None,
        ge=8,
        le=16,
        multiple_of=8,
        description="8 or 16: rescales unsigned samples of up to 16 bits, so that white stays "
        "white. The result then has no instrument's header.",
    )
    preview: bool = Field(
        False, description="Whether to draw PNGs of before, after and what was removed."
    )
    preview_detail: bool = Field(
        False,
        description="Whether subsampled previews also get full-size tiles, up to 160 megapixels in "
        "all, and stretched ones that are not colour get 16-bit views.",
    )
    preview_only: bool = Field(
        False,
        description="Whether to do no work but draw the image as it is, in PNGs. The artifact "
        "image is then the first of them.",
    )
    crop_left: int | None = Field(
        None,
        ge=0,
        le=_MOST,
        description="Work on a crop: its first column in the upright first series. A reference and "
        "a mask are still of the whole. The result has no instrument's header, and a raw file's "
        "part is cut from the developed picture.",
    )
    crop_top: int | None = Field(None, ge=0, le=_MOST, description="The crop's first row.")
    crop_width: int | None = Field(
        None, ge=1, le=_MOST, description="The crop's width. Absent: as far as the edge."
    )
    crop_height: int | None = Field(
        None, ge=1, le=_MOST, description="The crop's height. Absent: as far as the edge."
    )
    crop_frame: int | None = Field(
        None,
        ge=0,
        le=_MOST,
        description="Work on this frame of a stack, from 0, and on those nearest to it: seven "
        "along each axis.",
    )


Fields = TypeVar("Fields", bound=RestorationFields)


class RestorationTask(Task[Fields]):
    options_type: ClassVar[type[RestorationOptions]]

    def working_companion(self) -> ImageFile | ArrayLike | None:
        """The mask or the point-spread function, as the library takes it."""
        return None

    def _work(self, image: ImageFile) -> "hosting.Restoration":
        """The library may overwrite the image."""
        options = self.options_type.parse(self.library_options(self.options_type))
        companion, model = self.working_companion(), self.model()
        return hosting.Restoration.of(
            image, options, companion, model=model, overwrite=True, for_dng=self._for_dng
        )

    @property
    def _for_dng(self) -> bool:
        return self.fields.output_format == "dng"

    def crop(self) -> "hosting.Crop | None":
        own = self.fields
        given = own.crop_left, own.crop_top, own.crop_width, own.crop_height, own.crop_frame
        if all(each is None for each in given):
            return None
        return hosting.Crop(own.crop_left or 0, own.crop_top or 0, *given[2:])

    def working_header(self) -> ImageHeader:
        """That of the image, or of the crop that was asked for."""
        header, crop = self.header("image"), self.crop()
        return crop.header(header) if crop else header

    def working_image(self, scratch: Path) -> ImageFile:
        image, crop = self.image("image", scratch=scratch), self.crop()
        return crop.image(image) if crop else image

    def _whole_header(self, working: ImageFile) -> ImageHeader:
        return self.header("image") if self.crop() else working.header

    def _reference(self) -> ImageFile | None:
        if "reference" not in self.inputs:
            return None
        reference, crop = self.image("reference"), self.crop()
        return crop.reference(reference, self.header("image")) if crop else reference

    def _result_header(self, header: ImageHeader) -> ImageHeader:
        if (bits := self.fields.output_bits) is None:
            return hosting.result_header(header, self.fields)
        if self.fields.output_dtype != "same":
            raise deeprest.InvalidOptionError("output_bits: give this or output_dtype, not both.")
        return hosting.header_with_bits(header, bits)

    def library_options(self, options_type: type[Options]) -> dict[str, Any]:
        options = super().library_options(options_type)
        if self.fields.output_bits == 16 and self.header("image").layout.dtype.itemsize == 1:
            # Rounding to 8 bits first would leave the further 8 empty.
            options["output_dtype"] = "float32"
        return options

    def check(self) -> None:
        header, model = self.working_header(), self.model()
        if self.fields.preview_only:
            return
        hosting.check_options(self.fields, header.layout, model)
        self.check_work(hosting.estimate_seconds(self.fields, header, model))
        hosting.choose_format(self._result_header(header), self.fields.output_format)
        if self._for_dng:
            hosting.check_for_dng(self.fields, model)
        if "reference" in self.inputs:
            hosting.check_reference(self.header("image"), self.header("reference"))

    def extension(self) -> str:
        if self.fields.preview_only:
            return "png"
        header = self._result_header(self.working_header())
        name, _ = hosting.choose_format(header, self.fields.output_format)
        return hosting.EXTENSIONS[name]

    def may_replace_input(self) -> bool:
        return not (self.fields.preview_only or self.crop())

    def check_destination(self, name: str) -> None:
        if self.fields.preview_only and hosting.split_name(name)[1].lower() not in ("", "png"):
            raise deeprest.InvalidOptionError(
                "destination: preview_only gives an 8-bit PNG, so the name must end in .png."
            )

    def run(self, scratch: Path, progress: ProgressCallback) -> Product:
        if not self.fields.preview_only:
            return self._produce(scratch, lambda work: work.run(progress=progress))
        given = self.working_image(scratch)
        info, pictures = hosting.Previews(given, self.fields.preview_detail).draw()
        # Zips, destinations and the waiting routes all expect an image.
        (path := scratch / "image").write_bytes(first := next(pictures))
        result = JobResult(sigma=0, warnings=self.reading_warnings(given.header))
        result.preview = write_previews(
            scratch / PREVIEWS, self._whole_header(given), info, chain([first], pictures)
        )
        image = Output(path, hosting.MEDIA_TYPES["png"], "png")
        return Product(result, {"image": image, PREVIEWS: Output(scratch / PREVIEWS)})

    def parts_for(self, split_seconds: float) -> int:
        """How many parts to ask for, which is 1 unless the job would take longer than this here."""
        header = self.working_header()
        if self.fields.preview_only or not hosting.can_split(header, self.fields):
            return 1
        work = hosting.estimate_seconds(self.fields, header, self.model())
        seconds = work / hosting.available_cores()
        if seconds <= split_seconds:
            return 1
        return min(math.ceil(_LEAST_PARTS * seconds / split_seconds), _MOST_PARTS)

    def split(self, scratch: Path, parts: int, progress: ProgressCallback) -> "hosting.Split":
        work = self._work(self.working_image(scratch))
        return hosting.split_restoration(work, scratch, parts, progress=progress)

    def join(
        self, scratch: Path, outline: Path, results: list[Path], progress: ProgressCallback
    ) -> Product:
        join = partial(
            hosting.join_restoration, outline=outline, results=results, progress=progress
        )
        return self._produce(scratch, join)

    def _produce(
        self, scratch: Path, restore: Callable[["hosting.Restoration"], "deeprest.DenoiseResult"]
    ) -> Product:
        fields, given, reference = self.fields, self.working_image(scratch), self._reference()
        input_psnr = capped(quality(given, reference).psnr) if reference else None
        previews = hosting.Previews(given, fields.preview_detail) if fields.preview else None
        restored = restore(self._work(given))
        image, header = restored.file, given.header
        if fields.output_bits:
            image = hosting.with_bits(image, given.header, fields.output_bits)
            header = image.header
        found = {
            name: getattr(restored, name) for name in ("sigma", "noise", "stack", "verification")
        }
        warnings = [*restored.warnings, *self.reading_warnings(header, fields.output_format)]
        result = JobResult.model_validate(
            found | {"input_psnr": input_psnr, "warnings": warnings}, from_attributes=True
        )
        outputs = {
            "image": deliver(
                image, fields.output_format, fields.output_quality, reference, result, scratch
            )
        }
        if restored.noise_map is not None:
            with (path := scratch / NOISE_MAP).open("w+b") as file:
                deeprest.save_image(restored.noise_map, file, "tiff")
            outputs[NOISE_MAP] = Output(path, hosting.MEDIA_TYPES["tiff"], "tif")
        if previews:
            drawn = previews.draw(restored.file, restored.noise_map)
            result.preview = write_previews(scratch / PREVIEWS, self._whole_header(given), *drawn)
            outputs[PREVIEWS] = Output(scratch / PREVIEWS)
        return Product(result, outputs, restored.model)
