"""Making the calls that are due, until each is answered or has been tried for a day."""

import asyncio
import logging
from collections import Counter
from concurrent.futures import Future
from functools import partial
from http import HTTPStatus
from http.client import HTTPException

from deeprest import InvalidOptionError
from service.api.context import AppContext
from service.api.schemas import Job
from service.api.webhooks import CALL_SECONDS
from service.background import in_background
from service.jobs.callbacks import Callback
from service.logs import log_context, trace_fields
from service.problems import cause_of

_log = logging.getLogger(__name__)

_POLL_SECONDS = 0.25
# The second limit keeps a receiver that hangs from holding up the others.
_AT_ONCE, _TO_ONE_RECEIVER, _LOOKAHEAD = 64, 8, 1000
# The seconds after each failure.
_PAUSES = (1, 2, 5, 15, 60, 300, 1800, 7200, 18_000, 28_800, 36_000)


def _try(context: AppContext, call: Callback, body: str) -> None:
    callbacks, answer = context.backend.callbacks, 0
    with log_context(job_id=call.job_id, **trace_fields(call.traceparent)):
        try:
            message_id = f"msg_{call.folder.replace('.', '')}"
            outcome = str(
                answer := context.webhooks.call(call.url, message_id, body, call.traceparent)
            )
        except InvalidOptionError:
            answer, outcome = HTTPStatus.GONE, "no longer allowed"
        except (OSError, HTTPException, UnicodeError) as error:
            # The message could quote the address, which may hold a token.
            outcome = type(error).__name__
        fields = {"fields": {"answer": outcome, "tries": call.tries + 1}}
        if 200 <= answer < 300:
            _log.info("Callback delivered", extra=fields)
        elif answer == HTTPStatus.GONE or call.tries >= len(_PAUSES):
            _log.error("Callback given up", extra=fields)
        else:
            _log.warning("Callback failed, and will be tried again", extra=fields)
            callbacks.postpone(call, _PAUSES[call.tries])
            return
        callbacks.remove(call)


def _start_due(context: AppContext, running: dict[Future[None], object]) -> None:
    backend, busy = context.backend, Counter(running.values())
    for call in backend.callbacks.due(_LOOKAHEAD):
        receiver = context.webhooks.receiver_of(call.url)
        if len(running) >= _AT_ONCE or busy[receiver] >= _TO_ONE_RECEIVER:
            continue
        if (body := call.body) is None:
            record = backend.queue.find(call.job_id)
            # A repeated submission may have left a row, and lost to the one that made the job.
            if record is None or record.spec.folder != call.folder:
                backend.callbacks.remove(call)
                continue
            body = Job.of(record, context).model_dump_json(exclude_none=True)
        if backend.callbacks.claim(call, body, CALL_SECONDS + 5):
            running[in_background(partial(_try, context, call, body))] = receiver
            busy[receiver] += 1


async def make_calls(context: AppContext) -> None:
    running = dict[Future[None], object]()
    while context.webhooks.enabled:
        running = {call: receiver for call, receiver in running.items() if not call.done()}
        try:
            await asyncio.to_thread(_start_due, context, running)
        except Exception as error:
            _log.warning("Could not look for callbacks: %s", cause_of(error))
            await asyncio.sleep(1)
        await asyncio.sleep(_POLL_SECONDS)
