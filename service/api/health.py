"""The liveness, readiness and metrics routes."""

from fastapi import APIRouter, Response
from pydantic import BaseModel

from service.api import metrics, openapi
from service.api.context import Context
from service.problems import ServiceError, is_disk_full

router = APIRouter(tags=["health"])


class Health(BaseModel):
    status: str


class Readiness(Health):
    workers: int


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz")
async def check_health() -> Health:
    """The API process is alive."""
    return Health(status="ok")


@router.head("/readyz", include_in_schema=False)
@router.get("/readyz", responses=openapi.problems("no_workers"))
def check_readiness(context: Context) -> Readiness:
    """A job could run now: the database and storage respond, and a worker has warmed up."""
    backend = context.backend
    workers = sum(backend.presence.beating().values())
    backend.installation.check_database()
    backend.installation.check_store()
    try:
        backend.scratch.check_room()
        backend.installation.check_writing(backend.scratch)
    except OSError as error:
        if is_disk_full(error):
            raise ServiceError(503, "storage_unavailable", "The server's disk is full.") from None
        raise
    if not workers:
        detail = "No worker is ready. Jobs are accepted, and wait for one."
        raise ServiceError(503, "no_workers", detail)
    return Readiness(status="ready", workers=workers)


@router.get(
    "/metrics",
    response_class=Response,
    responses={200: {"content": {"text/plain": {"schema": {"type": "string"}}}}},
)
def get_metrics(context: Context) -> Response:
    """Metrics in Prometheus's text format."""
    return Response(context.metrics.text(), media_type=metrics.MEDIA_TYPE)
