"""The messages that a worker sends to its pool over their socket."""

READY, JOB_ENDED = b"r", b"."
