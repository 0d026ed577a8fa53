"""What a worker tells its pool over their socket."""

READY, JOB_ENDED = b"r", b"."
