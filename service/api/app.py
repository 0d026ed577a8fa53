"""The application: its routes, and what runs beside them."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from fastapi import FastAPI
from fastapi.responses import RedirectResponse

import deeprest
from service.api import health, jobs, models, submissions
from service.api.context import AppContext
from service.api.errors import answer_errors_as_problems
from service.api.openapi import finish_document
from service.api.watcher import JobWatcher
from service.jobs.backend import Backend
from service.jobs.pool import WorkerPool

_log = logging.getLogger(__name__)


async def _repeat(chore: Callable[[], None], seconds: float) -> None:
    while True:
        try:
            await asyncio.to_thread(chore)
        except Exception:
            _log.exception("Could not sweep the data folder")
        await asyncio.sleep(seconds)


def create_app(backend: Backend, workers: int) -> FastAPI:
    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[dict[str, AppContext]]:
        app.state.watcher = watcher = JobWatcher(backend.queue)
        expiry_seconds = min(max(backend.retention.total_seconds() / 4, 0.5), 60)
        chores = [
            asyncio.create_task(watcher.run()),
            asyncio.create_task(_repeat(backend.sweep_expired, expiry_seconds)),
            asyncio.create_task(_repeat(backend.sweep_orphans, 3600)),
        ]
        with WorkerPool(backend, workers, watcher.nudge) as pool:
            yield {"context": AppContext(backend, pool, watcher)}
        for chore in chores:
            chore.cancel()

    app = FastAPI(
        title="DeepResT",
        summary="Send a noisy image, and get a clean one back.",
        version=deeprest.__version__,
        lifespan=lifespan,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    for module in (submissions, jobs, models, health):
        app.include_router(module.router)
    app.get("/", include_in_schema=False)(lambda: RedirectResponse("/docs"))
    answer_errors_as_problems(app)
    finish_document(app)
    return app
