from typing import Any

from service.jobs.deblur import DeblurTask
from service.jobs.decode import DecodeTask
from service.jobs.denoise import DenoiseTask
from service.jobs.encode import EncodeTask
from service.jobs.inpaint import InpaintTask
from service.jobs.learn import LearnTask
from service.jobs.records import KindName
from service.jobs.task import Task

_ALL: list[type[Task[Any]]] = [
    DenoiseTask,
    InpaintTask,
    DeblurTask,
    LearnTask,
    EncodeTask,
    DecodeTask,
]
TASKS: dict[KindName, type[Task[Any]]] = {task.kind: task for task in _ALL}
