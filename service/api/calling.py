"""Making the calls that are due, until each is answered or has been tried for a day."""

import asyncio
import logging
from collections import Counter, defaultdict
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
_KEPT_IN_LINE, _BACK_SECONDS = 100, 3
# The seconds after each failure.
_PAUSES = (1, 2, 5, 15, 60, 300, 1800, 7200, 18_000, 28_800, 36_000)


def _try(context: AppContext, call: Callback, body: str, tracestate: str) -> None:
    callbacks, answer, asked = context.backend.callbacks, 0, 0.0
    with log_context(job_id=call.job_id, **trace_fields(call.traceparent)):
        try:
            message_id = f"msg_{call.folder.replace('.', '')}"
            trace = {"traceparent": call.traceparent, "tracestate": tracestate}
            answer, asked = context.webhooks.call(call.url, message_id, body, trace)
            outcome = str(answer)
        except InvalidOptionError:
            answer, outcome = HTTPStatus.GONE, "no longer allowed"
        except (OSError, HTTPException, UnicodeError) as error:
            # The message could quote the address, which may hold a token.
            outcome = type(error).__name__
        fields = {"fields": {"answer": outcome, "tries": call.tries + 1}}
        if 200 <= answer < 300:
            _log.info("Callback delivered", extra=fields)
            context.backend.end_call(call, "delivered")
        elif answer == HTTPStatus.GONE or call.tries >= len(_PAUSES):
            _log.error("Callback given up", extra=fields)
            context.backend.end_call(call, "given_up")
        else:
            _log.warning("Callback failed, and will be tried again", extra=fields)
            callbacks.postpone(call, max(_PAUSES[call.tries], min(asked, _PAUSES[-1])))


def _start(context: AppContext, call: Callback) -> Future[None] | None:
    backend = context.backend
    record = backend.queue.find(call.job_id)
    # A repeated submission may have left a row, and lost to the one that made the job.
    if record and record.spec.folder != call.folder:
        record = None
    job = record and Job.of(record, context)
    body = call.body or (job and job.model_dump_json(exclude_none=True, exclude={"webhook"}))
    if not body:
        backend.callbacks.remove(call)
    elif backend.callbacks.claim(call, body, CALL_SECONDS + 5):
        tracestate = record.spec.tracestate if record else ""
        return in_background(partial(_try, context, call, body, tracestate))
    return None


def _start_due(context: AppContext, running: dict[Future[None], object]) -> None:
    callbacks, busy = context.backend.callbacks, Counter(running.values())
    waiting = defaultdict[object, list[Callback]](list)
    for call in (due := callbacks.due(_LOOKAHEAD)):
        receiver = context.webhooks.receiver_of(call.url)
        if len(running) >= _AT_ONCE or busy[receiver] >= _TO_ONE_RECEIVER:
            waiting[receiver].append(call)
        elif started := _start(context, call):
            running[started] = receiver
            busy[receiver] += 1
    # One receiver's backlog must not hide the calls that lie beyond the lookahead.
    if len(due) == _LOOKAHEAD:
        surplus = [call for own in waiting.values() for call in own[_KEPT_IN_LINE:]]
        callbacks.send_to_back(surplus, _BACK_SECONDS)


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
