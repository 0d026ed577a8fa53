"""The text and examples of the OpenAPI document that are not specific to one route."""

from typing import Any

INTRODUCTION = """\
`POST /v1/denoise` answers with the image. For long work, submit a job, follow it with
`GET /v1/jobs/{id}?wait=60`, and download its `artifacts`.

Requests are `multipart/form-data`, with a list given by repeating its field. Every error is
`application/problem+json`, with a stable `code` and a `detail` that names the cause and the remedy.
"""
TAGS = [
    {"name": "submit", "description": "Denoise, learn, encode and decode."},
    {"name": "jobs", "description": "Follow jobs, and fetch what they made."},
    {"name": "models", "description": "Learned transforms, kept to be used again."},
    {"name": "health", "description": "How the service is. These need no key."},
]

ERROR_CODES = {
    400: {"upload_interrupted": "The upload broke off."},
    401: {"unauthorized": "The server has keys, and the request has none of them."},
    404: {
        "job_not_found": "The job was never here, was deleted, expired, or is another key's.",
        "model_not_found": "The same, of a model.",
        "artifact_not_found": "The job made no such file.",
        "route_not_found": "There is no such address.",
    },
    405: {"method_not_allowed": "The address takes another method."},
    408: {"upload_stalled": "Nothing of the upload came for too long."},
    409: {
        "job_not_succeeded": "Only a job that succeeded has artifacts.",
        "job_ended": "The job has already succeeded or failed.",
        "job_cancelled": "The job was cancelled while this request waited for it.",
        "idempotency_conflict": "The Idempotency-Key was used for a different request.",
    },
    413: {"too_large": "The bytes, pixels, pages, fields or work are over a limit."},
    415: {"unsupported_image": "The file is not an image of a kind that can be read."},
    416: {"range_not_satisfiable": "The Range lies outside the file."},
    422: {
        "invalid_field": "A field is unknown, missing, out of bounds, or at odds with another.",
        "invalid_form": "The multipart form is malformed.",
        "invalid_image": "The image is damaged.",
        "invalid_model": "The model file is damaged, or from a newer release.",
        "invalid_codes": "The codes are damaged, or from a newer release.",
        "reference_mismatch": "The reference has another size or other channels than the image.",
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
        "storage_unavailable": "The database or the storage is away. No accepted job is lost.",
        "stopping": "The server stopped before it could answer.",
        "no_workers": "No worker is ready. Only /readyz says so; jobs are accepted, and wait.",
    },
    504: {"still_running": "The job outlasted the wait and goes on, at the address in `job`."},
    507: {"disk_full": "The server's disk is full."},
}

_JOB, _MODEL = "14affff822e94429a44bfd63e53670c7", "3773c7dd28ffe12f441606ff3fecdbf5"
SCHEMA_EXAMPLES: dict[str, dict[str, Any]] = {
    "Job": {
        "id": _JOB,
        "kind": "denoise",
        "status": "succeeded",
        "progress": {"fraction": 1.0, "stage": "done"},
        "result": {"sigma": 19.8, "model_id": _MODEL, "seconds": 0.6, "warnings": []},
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
        "bytes": 21064,
    },
    "Readiness": {"status": "ready", "workers": 2},
}
