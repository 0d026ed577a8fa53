"""The text and examples of the OpenAPI document that are not specific to one route."""

from typing import Any

INTRODUCTION = """\
`POST /v1/denoise` answers with the image. For long work, submit a job, follow it with
`GET /v1/jobs/{id}?wait=60`, and download its `artifacts`.

Requests are `multipart/form-data`, with a list given by repeating its field. Each may also be
`application/json`, with the same fields and each file in base64, as `/openapi-json-bodies.json`
describes. Every error is `application/problem+json`, with a stable `code` and a `detail` that
names the cause and the remedy.
"""
TAGS = [
    {"name": "submit", "description": "Denoise, inpaint, deblur, learn, encode and decode."},
    {"name": "jobs", "description": "Follow jobs, and download their results."},
    {"name": "models", "description": "Learned transforms, stored for reuse."},
    {"name": "health", "description": "The service's status. These routes need no API key."},
]

ERROR_CODES = {
    400: {"upload_interrupted": "The upload was interrupted."},
    401: {"unauthorized": "The server requires an API key, and the request has no valid one."},
    404: {
        "job_not_found": "The job is unknown, deleted or expired, or belongs to another key.",
        "model_not_found": "The model is unknown, deleted or expired, or belongs to another key.",
        "artifact_not_found": "The job has no artifact of that name.",
        "source_not_found": "There is no file at the source's path.",
        "route_not_found": "There is no such route.",
    },
    405: {"method_not_allowed": "The route does not accept this HTTP method."},
    408: {"upload_stalled": "The server received no upload data for too long."},
    409: {
        "job_not_succeeded": "Only a job that succeeded has artifacts.",
        "job_ended": "The job has already succeeded or failed.",
        "job_cancelled": "The job was cancelled while this request waited for it.",
        "destination_exists": "The destination exists, and overwrite was not asked for.",
        "source_changed": "The source was changed or removed after the job was accepted.",
        "idempotency_conflict": "The Idempotency-Key was used for a different request.",
    },
    413: {"too_large": "The bytes, pixels, pages, fields or work are over a limit."},
    415: {"unsupported_image": "The file is not an image of a kind that can be read."},
    416: {"range_not_satisfiable": "The Range lies outside the file."},
    422: {
        "invalid_field": "A field is unknown, missing, out of bounds, or conflicts with another.",
        "invalid_form": "The multipart form or the JSON is malformed.",
        "invalid_image": "The image is damaged.",
        "invalid_model": "The model file is damaged, or from a newer release.",
        "invalid_codes": "The codes are damaged, or from a newer release.",
        "reference_mismatch": "The reference differs from the image in size or channels.",
        "model_mismatch": "The codes were made with another model.",
        "job_timeout": "The job ran past the server's time limit.",
    },
    429: {"queue_full": "Too many jobs are waiting."},
    500: {
        "internal_error": "The server hit a fault, whose cause is in its log.",
        "out_of_memory": "The job needs more memory than its worker has.",
        "worker_crashed": "Workers kept dying while they ran the job.",
        "input_lost": "The job's input was removed from the server's storage.",
    },
    503: {
        "storage_unavailable": "The database or storage is unreachable. No accepted job is lost.",
        "stopping": "The server stopped before it could answer.",
        "no_workers": "No worker is ready. Only /readyz returns this; jobs are still queued.",
    },
    504: {"still_running": "The wait timed out. The job continues at the URL in `job`."},
    507: {"disk_full": "The server's disk is full."},
}

_JOB, _MODEL = "14affff822e94429a44bfd63e53670c7", "3773c7dd28ffe12f441606ff3fecdbf5"
SCHEMA_EXAMPLES: dict[str, dict[str, Any]] = {
    "Job": {
        "id": _JOB,
        "kind": "denoise",
        "status": "succeeded",
        "input_name": "noisy.png",
        "options": {"preset": "balanced", "strength": 1.0},
        "progress": {"fraction": 1.0, "stage": "done"},
        "result": {
            "sigma": 19.8,
            "model_id": _MODEL,
            "seconds": 0.6,
            "version": "0.2.0",
            "warnings": [],
            "notices": [],
        },
        "artifacts": {name: f"/v1/jobs/{_JOB}/artifacts/{name}" for name in ("image", "model")},
        "created_at": "2026-12-20T02:07:26.104Z",
        "started_at": "2026-12-20T02:07:26.111Z",
        "finished_at": "2026-12-20T02:07:26.730Z",
        "expires_at": "2026-12-21T02:07:26.730Z",
    },
    "StoredModel": {
        "id": _MODEL,
        "created_at": "2026-12-20T02:07:26.730Z",
        "permanent": True,
        "channels": 1,
        "passes": 1,
        "patch_size": 8,
        "stride": 1,
        "shrinkage": "hard",
        "layers": [
            {"filters": 64, "height": 8, "width": 8, "depth": 1},
            {"filters": 32, "height": 1, "width": 1, "depth": 32},
        ],
        "patch_depth": 1,
        "keeps_noise": False,
        "bytes": 21064,
    },
    "Readiness": {"status": "ready", "workers": 2},
}
