"""Denoise an image with httpx: python denoise.py IN OUT"""

import os
import sys
from pathlib import Path

import httpx


class ProblemError(Exception):
    """The server refused a request, or the job did not succeed."""

    def __init__(self, problem: dict[str, object]) -> None:
        super().__init__(f"{problem['code']}: {problem['detail']}")


def checked(reply: httpx.Response) -> httpx.Response:
    if reply.is_success:
        return reply
    if reply.headers.get("content-type", "").startswith("application/problem+json"):
        raise ProblemError(reply.json())
    # A proxy's errors are not problems in JSON.
    raise httpx.HTTPError(f"HTTP {reply.status_code}")


def denoise(client: httpx.Client, source: Path) -> bytes:
    with source.open("rb") as image:
        job = checked(client.post("/v1/jobs/denoise", files={"image": image})).json()
    while job["status"] in ("queued", "running"):
        job = checked(client.get(f"/v1/jobs/{job['id']}", params={"wait": 30})).json()
    if job["status"] == "cancelled":
        raise ProblemError({"code": "job_cancelled", "detail": "The job was cancelled."})
    if job["status"] == "failed":
        raise ProblemError(job["error"])
    return checked(client.get(client.base_url.join(job["artifacts"]["image"]))).content


def main() -> None:
    if len(sys.argv) != 3:
        sys.exit("usage: denoise.py IN OUT")
    url = os.environ.get("DEEPREST_URL") or "http://127.0.0.1:8000"
    key = os.environ.get("DEEPREST_KEY")
    headers = {"Authorization": f"Bearer {key}"} if key else {}
    try:
        # The default timeout of five seconds is shorter than the wait.
        with httpx.Client(base_url=url, headers=headers, timeout=120) as client:
            Path(sys.argv[2]).write_bytes(denoise(client, Path(sys.argv[1])))
    except (ProblemError, httpx.HTTPError, OSError) as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
