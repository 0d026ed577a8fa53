"""The commands that work on files without a server, using the same tasks as the workers."""

import errno
import math
import os
import signal
import sys
import tempfile
import time
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import deeprest
from deeprest import DeepRestError, InvalidOptionError, hosting
from deeprest.hosting import Access, place_result
from service.cli.arguments import RESTORING
from service.cli.naming import Item, files_in, holds_inputs, is_meant_as_input, plan, plan_folder
from service.cli.replacing import check_not_an_input, confirm_replacing, could_come_from, stamp_of
from service.cli.reporting import (
    announce_compiling,
    progress_bar,
    report_error,
    report_result,
    report_skipped,
)
from service.cli.streams import through_files
from service.environment import unknown_settings
from service.jobs.kinds import TASKS
from service.jobs.records import JobResult
from service.jobs.restoration import NOISE_MAP
from service.jobs.task import MODEL_INPUT, Task
from service.logs import quieten_decoders
from service.settings import SetupError, load_settings


class _DoneBeforeError(Exception):
    """With --resume, the input's result already exists."""


def _map_beside(result: Path) -> Path:
    return result.with_name(f"{result.name}.{NOISE_MAP}.tif")


class _Command:
    def __init__(self, arguments: Namespace, shown: Callable[[Path], Path]) -> None:
        self._shown = shown
        self._arguments, self._task_type = arguments, TASKS[arguments.command]
        names = self._task_type.fields_type.model_fields
        self._fields: dict[str, Any] = {k: v for k, v in vars(arguments).items() if k in names}
        # The server's work limit does not apply on the user's own machine.
        self._settings = load_settings().model_copy(update={"max_work_seconds": math.inf})
        self._model: Path | None = getattr(arguments, "model", None)
        self._save_model: Path | None = getattr(arguments, "save_model", None)
        self._companions: dict[str, Path] = {
            name: path for name in ("mask", "psf") if (path := getattr(arguments, name, None))
        }
        self._to_stream: bool = getattr(arguments, "to_stream", False)
        # The files that this run reads, and the results that it has so far.
        self._inputs: set[Path] = set()
        self._results: set[Path] = set()

    def items(self) -> list[Item]:
        """List the work, first raising any error that would apply to every file."""
        arguments = self._arguments
        self._task_type.fields_type.parse(self._fields)
        if self._model:
            deeprest.Model.load(self._model)
        elif self._fields.get("embed_model") is False and not self._save_model:
            raise InvalidOptionError("The model would be lost. Add --model or --save-model.")
        if arguments.command == "learn":
            return [Item(arguments.sources[0], Path(arguments.target), True, None)]
        reference = getattr(arguments, "reference", None)
        if self._to_stream:
            items = [Item(arguments.sources[0], Path(arguments.target), True, reference)]
        elif arguments.output_dir:
            items = plan_folder(
                arguments.command, arguments.sources, arguments.output_dir, reference
            )
        else:
            items = plan(arguments.command, arguments.sources[0], arguments.target, reference)
        among = (x.found and x.source.resolve() == x.target.resolve() for x in items)
        if arguments.resume and arguments.command in RESTORING and any(among):
            raise InvalidOptionError("--resume cannot tell results from inputs in one folder.")
        # A mask or a psf may lie in the folder that it is for.
        companions = {path.resolve(strict=True) for path in self._companions.values()}
        items = [x for x in items if not (x.found and x.source.resolve() in companions)]
        self._inputs = {item.source.resolve() for item in items} | companions
        if self._save_model and len(items) > 1:
            raise InvalidOptionError("--save-model is for one image. For a folder, use learn.")
        return items

    def _training_files(self, model: Path) -> Iterator[Path]:
        for source in self._arguments.sources:
            if holds_inputs(source):
                yield from (x for x in files_in(source, model) if is_meant_as_input("learn", x))
            else:
                yield source

    def _task(self, item: Item) -> Task[Any]:
        sources = [item.source]
        if self._arguments.command == "learn":
            sources = list(self._training_files(item.target))
        inputs = {next(iter(self._task_type.files)): sources}
        extra = {"reference": item.reference, MODEL_INPUT: self._model, **self._companions}
        inputs |= {name: [path] for name, path in extra.items() if path}
        fields = dict(self._fields)
        if "output_format" in fields and item.exact:
            fields["output_format"] = hosting.format_of_path(item.target, fields["output_format"])
        task = self._task_type(fields, inputs, self._settings)
        task.shown_names = [str(self._shown(path)) for path in sources]
        return task

    def _is_its_result(self, item: Item, path: Path) -> bool:
        command = self._arguments.command
        # An output path that the user gave may be another original image.
        if command in RESTORING and item.exact:
            return could_come_from(path, item.source)
        with suppress(DeepRestError):
            return bool(
                (deeprest.inspect_codes if command == "encode" else deeprest.inspect_image)(path)
            )
        return False

    def _check_free(self, item: Item, target: Path, as_folder: bool) -> None:
        place, arguments = target.resolve(), self._arguments
        own = place == item.source.resolve()
        if place in self._results or (place in self._inputs and not own):
            cause = "It is another input, or the result of one. Give this input a folder of its own"
            raise FileExistsError(errno.EEXIST, cause, str(target))
        if as_folder and target.is_dir() and not any(target.iterdir()):
            return
        if getattr(arguments, "resume", False) and (
            target.is_file() or (as_folder and target.is_dir())
        ):
            if own or not self._is_its_result(item, target):
                cause = "It exists, and is not a whole result of this input. Move it away"
                raise FileExistsError(errno.EEXIST, cause, str(target))
            self._results.add(place)
            raise _DoneBeforeError(target)
        noise_map = _map_beside(target) if self._fields.get(NOISE_MAP) else None
        if noise_map and noise_map.resolve() in self._inputs:
            raise FileExistsError(errno.EEXIST, "It is another input", str(noise_map))
        for path in (target, self._save_model, noise_map):
            if path and path.is_dir() and not (as_folder and path is target):
                raise IsADirectoryError(errno.EISDIR, "It is a folder", str(path))
            if path and os.path.lexists(path) and not arguments.overwrite:
                other = "--output-dir for several inputs" if item.exact else "--resume to keep it"
                also = f", or {other}" * (arguments.command != "learn")
                cause = f"It exists. Add --overwrite to replace it{also}"
                raise FileExistsError(errno.EEXIST, cause, str(path))

    def run(self, item: Item, number: int, count: int) -> tuple[Path, JobResult, dict[str, Any]]:
        command, task = self._arguments.command, self._task(item)
        task.check()
        target = item.path_for(extension := task.extension())
        may_unpack = "output_format" in task.fields_type.model_fields and not self._to_stream
        as_folder = may_unpack and hosting.is_for_folder(target, hosting.format_name(extension))
        self._check_free(item, target, as_folder)
        read = [
            path for name, paths in task.inputs.items() if name != MODEL_INPUT for path in paths
        ]
        for path in (self._save_model, None if task.may_replace_input() else target):
            check_not_an_input(path, read)
        originals = (path for path in task.inputs[task.first] if self._shown(path) == path)
        private = next(filter(None, (Access.if_private(path, target) for path in originals)), None)
        stamp = stamp_of(item.source)
        if self._save_model:
            confirm_replacing(self._save_model, None)
        if command != "decode":
            confirm_replacing(target, item.source if command in RESTORING else None)
        started = time.monotonic()
        target.parent.mkdir(parents=True, exist_ok=True)
        # Work beside the target, so that the final rename is atomic.
        with tempfile.TemporaryDirectory(prefix=".deeprest-", dir=target.parent) as folder:
            with progress_bar(item.source, number, count) as progress:
                product = task.run(Path(folder), progress)
            product.result.finish(time.monotonic() - started)
            if product.model is not None:
                product.result.model_id = product.model.id
                product.model.save(made := Path(folder, "model"))
            noise_map = product.outputs.pop(NOISE_MAP, None)
            for output in product.outputs.values():
                made, target = output.path, item.path_for(output.extension)
            self._check_free(item, target, as_folder)
            if command == "decode":
                confirm_replacing(target, made)
            if target.resolve() == item.source.resolve() and stamp_of(item.source) != stamp:
                cause = "It was changed while it was worked on, so it was left as it is"
                raise FileExistsError(errno.EEXIST, cause, str(target))
            if self._save_model and product.model is not None:
                product.model.save(self._save_model)
                if private and self._save_model.is_file():
                    private.grant(str(self._save_model.resolve()), None)
            if noise_map:
                place_result(noise_map.path, _map_beside(target), False, private)
            product.result.warn(place_result(made, target, as_folder, private))
        self._results.add(target.resolve())
        return target, product.result, task.fields.model_dump(mode="json", exclude_none=True)


def _run_items(
    command: _Command, items: list[Item], arguments: Namespace, shown: Callable[[Path], Path]
) -> Iterator[bool]:
    """Process the items, and yield whether each input succeeded or was already done."""
    for number, item in enumerate(items, start=1):
        try:
            if item.found and not is_meant_as_input(arguments.command, item.source):
                kind = "codes" if arguments.command == "decode" else "an image"
                report_skipped(item.source, f"not {kind}", None, arguments.json)
                continue
            target, result, options = command.run(item, number, len(items))
        except _DoneBeforeError as done:
            report_skipped(item.source, "done before", done.args[0], arguments.json)
        except Exception as error:
            report_error(shown(item.source), error, arguments.json)
            yield False
            continue
        else:
            report_result(shown(item.source), shown(target), result, options, arguments.json)
        yield True


def run_on_files(arguments: Namespace) -> int:
    """Return the exit status: 1 if any file failed. A failure does not stop the other files."""
    quieten_decoders()
    warnings.simplefilter("ignore")
    # Make SIGTERM remove the unfinished result, as Ctrl-C does.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    for warning in unknown_settings():
        print(f"deeprest: warning: {warning}", file=sys.stderr)
    announce_compiling()
    source = arguments.sources[0]
    try:
        with through_files(arguments) as shown:
            command = _Command(arguments, shown)
            outcomes = list(_run_items(command, command.items(), arguments, shown))
        if not outcomes:
            raise FileNotFoundError(errno.ENOENT, "The folder has nothing to work on")
    except SetupError:
        raise
    except Exception as error:
        report_error(source, error, arguments.json)
        return 1
    return int(not all(outcomes))
