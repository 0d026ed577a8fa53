"""Denoise, learn, encode and decode without a server, through the very tasks that workers run."""

import errno
import logging
import math
import os
import tempfile
import time
import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

import deeprest
from deeprest import InvalidOptionError, ProgressCallback
from service.cli.naming import Item, files_in, plan
from service.cli.reporting import progress_bar, report_error, report_result
from service.jobs.kinds import TASKS
from service.jobs.records import JobResult
from service.jobs.task import MODEL_INPUT, Task
from service.settings import load_settings


def _format_for(item: Item, wanted: str | None) -> str | None:
    if not (item.exact and item.target.suffix):
        return wanted
    named = deeprest.format_name(item.target.suffix)
    if named not in deeprest.EXTENSIONS:
        raise InvalidOptionError(
            f"OUT must end in one of .{', .'.join(deeprest.EXTENSIONS.values())}."
        )
    if wanted and deeprest.format_name(wanted) != named:
        raise InvalidOptionError(f"--output-format {wanted} disagrees with OUT's extension.")
    return named


class _Command:
    def __init__(self, arguments: Namespace) -> None:
        self._arguments, self._task_type = arguments, TASKS[arguments.command]
        names = self._task_type.fields_type.model_fields
        self._fields: dict[str, Any] = {k: v for k, v in vars(arguments).items() if k in names}
        # The user's own machine may be kept as busy as they like.
        self._settings = load_settings().model_copy(update={"max_work_seconds": math.inf})
        self._model: Path | None = getattr(arguments, "model", None)
        self._save_model: Path | None = getattr(arguments, "save_model", None)

    def items(self) -> list[Item]:
        """Refuses, once, what would be wrong for every file."""
        arguments = self._arguments
        self._task_type.fields_type.parse(self._fields)
        if self._model:
            deeprest.Model.load(self._model)
        elif self._fields.get("embed_model") is False and not self._save_model:
            raise InvalidOptionError("The model would be lost. Add --model or --save-model.")
        if arguments.command == "learn":
            return [Item(arguments.sources[0], Path(arguments.target), True, None)]
        items = plan(
            arguments.command,
            arguments.sources[0],
            arguments.target,
            getattr(arguments, "reference", None),
        )
        if self._save_model and len(items) > 1:
            raise InvalidOptionError("--save-model is for one image. For a folder, use learn.")
        return items

    def _task(self, item: Item) -> Task[Any]:
        sources = [item.source]
        if self._arguments.command == "learn":
            given = self._arguments.sources
            sources = [
                x
                for each in given
                for x in (files_in(each, item.target) if each.is_dir() else [each])
            ]
        inputs = {next(iter(self._task_type.files)): sources}
        extra = {"reference": item.reference, MODEL_INPUT: self._model}
        inputs |= {name: [path] for name, path in extra.items() if path}
        fields = dict(self._fields)
        if "output_format" in fields:
            fields["output_format"] = _format_for(item, fields["output_format"])
        task = self._task_type(fields, inputs, self._settings)
        task.shown_names = [str(path) for path in sources]
        return task

    def _check_free(self, *paths: Path | None) -> None:
        for path in paths:
            if path and path.is_dir():
                raise IsADirectoryError(errno.EISDIR, "It is a folder", str(path))
            if path and os.path.lexists(path) and not self._arguments.overwrite:
                raise FileExistsError(
                    errno.EEXIST, "It exists. Add --overwrite to replace it", str(path)
                )

    def run(self, item: Item, progress: ProgressCallback) -> tuple[Path, JobResult]:
        started, task = time.monotonic(), self._task(item)
        task.check()
        target = item.path_for(task.extension())
        self._check_free(target, self._save_model)
        target.parent.mkdir(parents=True, exist_ok=True)
        # Beside the target, so that it appears whole or not at all.
        with tempfile.TemporaryDirectory(prefix=".deeprest-", dir=target.parent) as folder:
            product = task.run(Path(folder), progress)
            if product.model is not None:
                product.result.model_id = product.model.id
                product.model.save(made := Path(folder, "model"))
            for output in product.outputs.values():
                made, target = output.path, item.path_for(output.extension)
            self._check_free(target, self._save_model)
            if self._save_model and product.model is not None:
                product.model.save(self._save_model)
            made.replace(target)
        product.result.seconds = round(time.monotonic() - started, 3)
        return target, product.result


def run_on_files(arguments: Namespace) -> int:
    """The exit status: 1 if any file failed. The others are done all the same."""
    # Decoders remark on harmless things, and raise on the rest.
    logging.disable(logging.ERROR)
    warnings.simplefilter("ignore")
    command, failed = _Command(arguments), False
    try:
        items = command.items()
    except Exception as error:
        report_error(arguments.sources[0], error, arguments.json)
        return 1
    for number, item in enumerate(items, start=1):
        try:
            with progress_bar(item.source, number, len(items)) as progress:
                target, result = command.run(item, progress)
        except Exception as error:
            report_error(item.source, error, arguments.json)
            failed = True
        else:
            report_result(item.source, target, result, arguments.json)
    return int(failed)
