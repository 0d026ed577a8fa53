"""Every kind of job."""

from typing import Any

from service.jobs.denoise import DenoiseTask
from service.jobs.records import KindName
from service.jobs.task import Task

_ALL: list[type[Task[Any]]] = [DenoiseTask]
TASKS: dict[KindName, type[Task[Any]]] = {task.kind: task for task in _ALL}
