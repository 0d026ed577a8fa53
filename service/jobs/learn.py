from pathlib import Path
from statistics import fmean
from typing import ClassVar

import deeprest
from deeprest import ProgressCallback, TooLargeError, hosting
from deeprest.hosting import ReadingOptions, TrainingOptions
from service.jobs.records import JobResult, LayerReport
from service.jobs.task import FileField, Product, Task


def _layer_reports(learned: "deeprest.LearnResult") -> list[LayerReport]:
    layers = learned.model.layers
    handed_on = [*(layer.depth for layer in layers[1:]), 0]
    reports = []
    for layer, kept, *channels in zip(layers, handed_on, *learned.histories, strict=True):
        nonzeros = fmean(history.nonzeros_per_patch for history in channels)
        objectives = zip(*(history.objective for history in channels), strict=True)
        reports.append(
            LayerReport(
                objective=list(map(fmean, objectives)),
                nonzeros_per_patch=nonzeros,
                sparsity=1 - nonzeros / layer.maps,
                maps=layer.maps,
                maps_kept=kept,
            )
        )
    return reports


class LearnFields(TrainingOptions, ReadingOptions):
    pass


class LearnTask(Task[LearnFields]):
    """Learn a model, which stays until it is deleted. The artifact is `model`."""

    kind = "learn"
    files: ClassVar = {"images": FileField("The images to learn from.", repeated=True)}
    fields_type = LearnFields

    def check(self) -> None:
        headers = [self.header("images", index) for index in range(len(self.inputs["images"]))]
        layouts = [header.layout for header in headers]
        hosting.check_training_set(layouts)
        hosting.check_options(self.fields, layouts[0])
        self.check_work(max(hosting.estimate_seconds(self.fields, each) for each in headers))
        if (pixels := sum(header.pixels for header in headers)) > self.max_pixels:
            raise TooLargeError(
                f"The images have {pixels:,} pixels in all, over the limit of {self.max_pixels:,}. "
                "Send fewer: only a sample of their patches is learned from."
            )

    def run(self, scratch: Path, progress: ProgressCallback) -> Product:
        images = [self.image("images", index) for index in range(len(self.inputs["images"]))]
        learned = deeprest.learn_with_details(
            images, progress=progress, **self.library_options(TrainingOptions)
        )
        found = {"sigma": learned.sigma, "noise": learned.noise, "warnings": list(learned.warnings)}
        result = JobResult.model_validate(found, from_attributes=True)
        result.layers = _layer_reports(learned)
        return Product(result, model=learned.model, keep_model=True)
