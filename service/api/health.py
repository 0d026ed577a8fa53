"""The routes that say how the service is."""

from fastapi import APIRouter
from pydantic import BaseModel

from service.api import openapi
from service.api.context import Context
from service.problems import ServiceError

router = APIRouter(tags=["health"])


class Health(BaseModel):
    status: str


class Readiness(Health):
    workers: int


@router.get("/healthz")
async def check_health() -> Health:
    """The API process is alive."""
    return Health(status="ok")


@router.get("/readyz", responses=openapi.problems())
def check_readiness(context: Context) -> Readiness:
    """A job could run now: the database answers and a worker has warmed up."""
    context.backend.queue.has_queued(1)
    workers = sum(context.backend.presence.alive().values())
    if not workers:
        detail = "No worker is ready. Jobs are accepted, and wait for one."
        raise ServiceError(503, "no_workers", detail)
    return Readiness(status="ready", workers=workers)
