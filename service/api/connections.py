"""Closing a connection that never finishes its headers, which uvicorn would keep for ever."""

import asyncio

import h11
from uvicorn.protocols.http.h11_impl import H11Protocol

_HEADER_SECONDS = 30


def impatient_protocol(most_seconds: float) -> type[asyncio.Protocol]:
    """The time runs from connecting, or from the first byte of a later request."""

    class Protocol(H11Protocol):
        _deadline: asyncio.TimerHandle | None = None

        def _watch(self, waiting: bool) -> None:
            if waiting and not self._deadline:
                seconds = min(most_seconds, _HEADER_SECONDS)
                self._deadline = self.loop.call_later(seconds, self.transport.close)
            elif self._deadline and not waiting:
                self._deadline.cancel()
                self._deadline = None

        def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
            super().connection_made(transport)
            self._watch(True)

        def data_received(self, data: bytes) -> None:
            super().data_received(data)
            self._watch(self.conn.their_state is h11.IDLE and bool(self.conn.trailing_data[0]))

        def connection_lost(self, exc: Exception | None) -> None:
            self._watch(False)
            super().connection_lost(exc)

    return Protocol
