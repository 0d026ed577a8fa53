"""The names that the service gives to its files. It deletes nothing that has any other name."""

import re
import secrets

JOBS, MODELS, MARKS = "jobs", "models", "installations"
# The folder, inside a split job's own, that holds its parts until it ends.
PARTS = "parts"

_ID, _TOKEN = "[0-9a-f]{32}", "[0-9a-f]{12}"
# The name pattern for each folder of the store. Every release has used these patterns.
OWN_NAMES = {
    JOBS: re.compile(rf"{_ID}\.{_TOKEN}"),
    MODELS: re.compile(rf"({_ID}|probe)\.{_TOKEN}"),
    # An earlier release wrote the mark `earlier` beside files that it did not own.
    MARKS: re.compile(f"{_ID}|earlier"),
}
# The names in the data folder's `scratch` and `workers`.
PROCESS_FOLDER = re.compile(rf"{_TOKEN}\.process")
WORKER_LOCK = re.compile(rf"{_ID}\.lock")


def token() -> str:
    return secrets.token_hex(6)


def new_folder(job_id: str) -> str:
    # Two submissions with one idempotency key share a job id, but never a folder.
    return f"{job_id}.{token()}"


def job_of_folder(folder: str) -> str:
    return folder.partition(".")[0]


def file_key(folder: str, file: str) -> str:
    return f"{JOBS}/{folder}/{file}"
