"""The order in which work is taken.

The queue is fair in the manner of start-time fair queueing. Each key has two flows, one of jobs and
one of parts. A flow's entries have priorities two apart, and a flow that was empty begins just
after what is running now. So the flows take turns, however long one of them is.
"""

from service.jobs.dbos_internals import WorkflowTable

_TURN = 2
# Priorities begin again whenever the queue is idle, so this limit of DBOS's is far off.
_LAST_PRIORITY = 2**31 - 1


def next_priorities(table: WorkflowTable, owner: str, flow: str, count: int) -> list[int]:
    """Those of the next entries of a flow. The lowest is taken first."""
    running, first_waiting, last_of_flow = table.priority_bounds(owner, flow)
    now = max(running, first_waiting - _TURN)
    first = max(now + 1, last_of_flow + _TURN)
    return [min(first + _TURN * number, _LAST_PRIORITY) for number in range(count)]
