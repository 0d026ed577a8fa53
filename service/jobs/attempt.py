"""One attempt, inside a worker: at a job, at one of its parts, or at joining them."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

from deeprest import InvalidModelError, hosting
from service.jobs.backend import Backend
from service.jobs.destination import Delivered, Destination
from service.jobs.kinds import TASKS
from service.jobs.oversight import Overseer
from service.jobs.queue import EndedParts
from service.jobs.records import (
    PARTS_BEGIN,
    PARTS_END,
    Artifact,
    Attempt,
    Outcome,
    PartOutcome,
    Split,
)
from service.jobs.restoration import RestorationTask
from service.jobs.task import RESULTS, Output, Product, Task
from service.jobs.user_paths import JobFiles, as_one_file
from service.logs import log_context
from service.problems import ServiceError, problem_for
from service.storage.names import PARTS, file_key, token
from service.storage.store import MissingFileError

_log = logging.getLogger(__name__)

# A job fails after this many workers have crashed while running it. Service restarts do not count.
MAX_CRASHES = 4
# The share of a job's progress given to computing. The rest is for writing the result.
_COMPUTING_SHARE = 0.98
_SOURCE = f"{PARTS}/source"


class _Run:
    def __init__(
        self, backend: Backend, attempt: Attempt, overseer: Overseer, scratch: Path
    ) -> None:
        self._backend, self._attempt, self._spec = backend, attempt, attempt.spec
        self._overseer, self._scratch = overseer, scratch

    def _fetch(self, files: list[str]) -> list[Path]:
        def fetch(file: str) -> Path:
            try:
                key = file_key(self._spec.folder, file)
                return self._backend.store.local_path(key, self._scratch)
            except MissingFileError:
                self._backend.installation.check_store()
                raise

        try:
            return self._overseer.transfer(lambda: [fetch(file) for file in files])
        except MissingFileError:
            self._attempt.report(self._overseer.progress)  # raises if the job was deleted
            raise

    def _store(self, paths: dict[str, Path], fraction: float) -> dict[str, str]:
        """Store files under names unique to this attempt. Only the recorded outcome's are used."""
        suffix = token()
        files = {name: f"{name}.{suffix}" for name in paths}
        keyed = {file_key(self._spec.folder, files[name]): paths[name] for name in paths}
        # This raises if the job has been cancelled, or handed to another worker.
        self._overseer.announce(fraction, "storing")
        self._overseer.transfer(lambda: self._backend.store.put(keyed))
        return files

    def _task(self, stored_source: str | None = None) -> Task[Any]:
        try:
            inputs = {name: self._fetch(files) for name, files in self._spec.inputs.items()}
        except MissingFileError:
            detail = "The job's input has been removed from the server's storage. Send it again."
            raise ServiceError(500, "input_lost", detail) from None
        task = TASKS[self._spec.kind](self._spec.fields, inputs, self._backend.settings)
        if (paths := self._spec.files) and (source := paths.source) and not paths.copied:
            files = JobFiles(self._backend, paths)
            with suppress(MissingFileError):
                task.inputs[task.first] = self._fetch([stored_source] if stored_source else [])
            if not task.inputs.get(task.first):
                copy = self._overseer.transfer(lambda: files.fetch_source(source, self._scratch))
                task.inputs[task.first] = [copy]
            # The API may not have seen the file.
            self._overseer.compute(lambda _: task.check(), 0, 0)
        return task

    def _deliver(self, task: Task[Any], name: str, out: Output, content: BinaryIO) -> Delivered:
        if not ((paths := self._spec.files) and paths.destination):
            return Delivered(None)
        destination = Destination(self._backend, self._spec, paths, task)
        # This raises if the job has been cancelled, or handed to another worker.
        self._overseer.announce(_COMPUTING_SHARE, "delivering")
        return self._overseer.deliver(
            partial(destination.deliver, name, out.extension, content, self._scratch)
        )

    def _publish(self, task: Task[Any], product: Product) -> Outcome:
        spec, outputs, model = self._spec, dict(product.outputs), product.model
        models, transfer = self._backend.models, self._overseer.transfer
        if model is not None:
            product.result.model_id = model.id
            outputs["model"] = Output(self._scratch / "model")
            model_bytes = outputs["model"].path.write_bytes(model.to_bytes())
        chief = next(each for each in RESULTS if each in outputs)
        # Storing comes first, so that a job that fails for want of room has replaced nothing.
        with outputs[chief].path.open("rb") as content:
            files = self._store({name: out.path for name, out in outputs.items()}, _COMPUTING_SHARE)
            product.result.destination, warnings = self._deliver(
                task, chief, outputs[chief], content
            )
        product.result.warn(warnings)
        if model is not None and product.keep_model:
            transfer(lambda: models.keep(spec.owner, model, self._scratch, spec.model_name))
        elif model is not None:
            key = file_key(spec.folder, files["model"])
            transfer(lambda: models.lend(spec.owner, model, spec.folder, key, model_bytes))
        product.result.finish(self._overseer.seconds)
        artifacts = {
            name: Artifact(file=files[name], media_type=out.media_type, extension=out.extension)
            for name, out in outputs.items()
        }
        return Outcome(result=product.result, artifacts=artifacts)

    def _whole(self, task: Task[Any], begin: float) -> Outcome:
        run = partial(task.run, self._scratch)
        return self._publish(task, self._overseer.compute(run, begin, _COMPUTING_SHARE))

    def job(self) -> Outcome | Split:
        task, every = self._task(), self._backend.settings.split_seconds
        if not isinstance(task, RestorationTask) or (count := task.parts_for(every)) == 1:
            return self._whole(task, 0)
        made = self._overseer.compute(lambda x: task.split(self._scratch, count, x), 0, PARTS_BEGIN)
        paths = {f"{PARTS}/{path.name}": path for path in (made.outline, *made.parts)}
        if task.first not in self._spec.inputs:
            copy = task.inputs[task.first][0]
            paths[_SOURCE] = self._overseer.transfer(lambda: as_one_file(copy))
        files = self._store(paths, PARTS_BEGIN)
        source = files.pop(_SOURCE, None)
        outline, *parts = files.values()
        return Split(outline=outline, parts=parts, seconds=self._overseer.seconds, source=source)

    def part(self, file: str) -> PartOutcome:
        result, stored = self._scratch / "result", None
        with suppress(MissingFileError, InvalidModelError):
            (path,) = self._fetch([file])
            self._overseer.compute(lambda x: hosting.denoise_part(path, result, progress=x), 0, 1)
            (stored,) = self._store({f"{PARTS}/result": result}, 1).values()
        return PartOutcome(file=stored, seconds=self._overseer.seconds - self._attempt.spent)

    def join(self, split: Split, ended: EndedParts) -> Outcome:
        if problem := ended.problem:
            raise ServiceError(problem.status, problem.code, problem.detail)
        self._overseer.announce(PARTS_END, "joining")
        task, files = self._task(split.source), [each.file for each in ended.outcomes if each.file]
        if isinstance(task, RestorationTask) and len(files) == len(split.parts):
            with suppress(MissingFileError, InvalidModelError):
                outline, *results = self._fetch([split.outline, *files])
                join = partial(task.join, self._scratch, outline, results)
                return self._publish(
                    task, self._overseer.compute(join, PARTS_END, _COMPUTING_SHARE)
                )
        _log.warning("The job's parts are lost, or are another release's, so it is done whole")
        return self._whole(task, PARTS_END)


@contextmanager
def _running(backend: Backend, attempt: Attempt, overseer: Overseer) -> Iterator[_Run]:
    if len(attempt.crashes) >= MAX_CRASHES:
        raise ServiceError(
            500,
            "worker_crashed",
            f"{len(attempt.crashes)} workers died while running this job; the last "
            f"{attempt.crashes[-1]}. The usual cause is too little memory for the image.",
        )
    with backend.scratch.folder() as scratch:
        yield _Run(backend, attempt, overseer, scratch)


def run_job(
    backend: Backend, attempt: Attempt, to_join: tuple[Split, EndedParts] | None = None
) -> Outcome | Split:
    """Start a job or join its parts, and count how it ends. A failure is a ServiceError."""
    spec, overseer = attempt.spec, Overseer(backend, attempt)

    def ended(outcome: str, **fields: object) -> None:
        waited, seconds = attempt.waited, overseer.seconds
        fields |= {"kind": spec.kind, "waited": round(waited, 3), "seconds": round(seconds, 3)}
        _log.info("Job %s", outcome, extra={"fields": fields})
        with suppress(Exception):  # a failure to record metrics must not fail the job
            backend.tallies.count(spec.kind, outcome, (waited, seconds))

    with log_context(job_id=attempt.job_id, **spec.log_fields):
        _log.debug(
            "Job started", extra={"fields": {"kind": spec.kind, "crashes": len(attempt.crashes)}}
        )
        try:
            with _running(backend, attempt, overseer) as run:
                made = run.join(*to_join) if to_join else run.job()
        except Exception as error:
            problem = problem_for(error)
            ended("failed", code=problem.code)
            raise ServiceError(problem.status, problem.code, problem.detail) from None
        if isinstance(made, Split):
            _log.info("Job split", extra={"fields": {"parts": len(made.parts)}})
        else:
            ended("succeeded")
        return made


def run_part(backend: Backend, attempt: Attempt, file: str) -> PartOutcome:
    with (
        log_context(job_id=attempt.job_id, **attempt.spec.log_fields),
        _running(backend, attempt, Overseer(backend, attempt)) as run,
    ):
        outcome = run.part(file)
        fields = {"part": Path(file).stem, "seconds": round(outcome.seconds, 3)}
        _log.info("Part done", extra={"fields": fields})
        return outcome
