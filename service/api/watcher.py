"""Waiting for jobs to end. A single polling query serves all waiting requests."""

import asyncio
import logging
from contextlib import suppress

from service.jobs.queue import Queue
from service.problems import cause_of

_log = logging.getLogger(__name__)

_POLL_SECONDS = 0.1


class JobWatcher:
    def __init__(self, queue: Queue) -> None:
        self._counts = queue.table
        self._loop = asyncio.get_running_loop()
        self._waiters: dict[asyncio.Event, str] = {}
        self._nudged = asyncio.Event()
        self.closing = False

    def nudge(self) -> None:
        """Poll now instead of at the next interval. Any thread may call this."""
        self._loop.call_soon_threadsafe(self._nudged.set)

    def close(self) -> None:
        """Release every waiter, so that the server can stop."""
        self.closing = True
        for ended in self._waiters:
            ended.set()

    async def wait(self, job_id: str, seconds: float) -> None:
        """Return when the job has ended or is gone, or the time is up."""
        ended = asyncio.Event()
        self._waiters[ended] = job_id
        try:
            with suppress(TimeoutError):
                await asyncio.wait_for(ended.wait(), 0 if self.closing else seconds)
        finally:
            del self._waiters[ended]

    async def run(self) -> None:
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(_POLL_SECONDS):
                    await self._nudged.wait()
            self._nudged.clear()
            if waiters := dict(self._waiters):
                try:
                    going = await asyncio.to_thread(self._counts.unfinished, set(waiters.values()))
                except Exception as error:
                    _log.warning("Could not read the state of jobs: %s", cause_of(error))
                    await asyncio.sleep(1)
                    continue
                for ended, job_id in waiters.items():
                    if job_id not in going:
                        ended.set()
