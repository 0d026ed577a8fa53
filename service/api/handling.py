"""The fields that say how a job is handled, beside those that say what work it does."""

from functools import cache
from typing import Annotated, Any

from pydantic import AfterValidator, Field, create_model

from deeprest.hosting import Options
from service.jobs.task import Task
from service.storage.models import is_model_id


def _storable(text: str) -> str:
    if "\0" in text:
        raise ValueError("It may not hold a null character")
    return text


def _unlike_an_id(name: str) -> str:
    if is_model_id(name.lower()):
        raise ValueError("It would be taken for a model's id")
    return name


Label = Annotated[str, Field(max_length=200), AfterValidator(_storable)]
_Path = Annotated[str, Field(max_length=1000), AfterValidator(_storable)]
_Name = Annotated[
    str, Field(max_length=128), AfterValidator(_storable), AfterValidator(_unlike_an_id)
]


class Naming(Options):
    name: _Name | None = Field(
        None, description="A name for the model, which any other model that has it gives up."
    )


class Handling(Options):
    label: Label | None = Field(None, description="Any text, by which to group jobs.")
    callback_url: Annotated[str, Field(max_length=2000)] | None = Field(
        None, description="It gets a signed POST of the job when that ends."
    )
    source: _Path | None = Field(
        None, description="A path among the server's files, in place of the first file's upload."
    )
    destination: _Path | None = Field(
        None, description="A path among the server's files for the result. A folder ends in /."
    )
    overwrite: bool = Field(False, description="Whether a file at the destination is replaced.")


class _LearnHandling(Naming, Handling):
    pass


def handling_of(task_type: type[Task[Any]]) -> type[Handling]:
    return _LearnHandling if task_type.kind == "learn" else Handling


@cache
def form_of(task_type: type[Task[Any]]) -> type[Options]:
    """Every field of a submission."""
    return create_model("Form", __base__=(handling_of(task_type), task_type.fields_type))
