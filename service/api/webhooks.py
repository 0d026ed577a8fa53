"""Which addresses may be called when a job ends, and the call itself (Standard Webhooks)."""

import http.client
import logging
import re
import socket
import threading
from contextlib import closing, suppress
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

from standardwebhooks import Webhook

import deeprest
from deeprest import InvalidOptionError
from service.settings import Settings, SetupError

_log = logging.getLogger(__name__)

CALL_SECONDS = 15
_LEAST_SECRET_BYTES = 24
_PORTS = {"http": 80, "https": 443}
# No spaces, backslashes or fragments, on which parsers disagree.
_PLAIN = re.compile(r"[\w.~:/?\[\]@!$&'()*+,;=%-]+", re.ASCII)


class Answer(NamedTuple):
    status: int
    # The seconds for which the receiver asks to be left alone.
    retry_after: float = 0


def _seconds_in(retry_after: str) -> float:
    """The header has a number of seconds, or a date."""
    if retry_after.strip().isdecimal():
        return float(retry_after)
    with suppress(ValueError, TypeError, OverflowError):
        return (parsedate_to_datetime(retry_after) - datetime.now(UTC)).total_seconds()
    return 0


class _Address(NamedTuple):
    scheme: str
    host: str
    port: int
    path: str
    query: str

    @classmethod
    def of(cls, url: str) -> "_Address | None":
        """None if the receiver might take it for another address than we do."""
        try:
            parts = urlsplit(url)
            port = _PORTS[parts.scheme] if parts.port is None else parts.port
        except (ValueError, KeyError):
            return None
        climbs = any(
            x.partition(";")[0] in (".", "..")
            for x in re.split(r"[/\\]", unquote(unquote(parts.path)))
        )
        if climbs or "@" in parts.netloc or not (_PLAIN.fullmatch(url) and parts.hostname):
            return None
        return cls(parts.scheme, parts.hostname, port, parts.path or "/", parts.query)

    def is_under(self, other: "_Address") -> bool:
        return self[:3] == other[:3] and f"{self.path}/".startswith(f"{other.path.rstrip('/')}/")


class Webhooks:
    def __init__(self, settings: Settings) -> None:
        self._allowed = list[_Address]()
        for number, url in enumerate(settings.webhook_prefixes, start=1):
            if not (address := _Address.of(url)) or address.query or address.scheme not in _PORTS:
                raise SetupError(
                    f"DEEPREST_WEBHOOK_URLS: entry {number} is not like https://HOST/PATH, with no "
                    "password or query."
                )
            self._allowed.append(address)
        if self._allowed:
            secret = settings.webhook_secret.get_secret_value() if settings.webhook_secret else ""
            try:
                self._signer = Webhook(secret)
            except Exception:
                raise SetupError(
                    "DEEPREST_WEBHOOK_URLS needs DEEPREST_WEBHOOK_SECRET, in base64. Make one "
                    "with: echo whsec_$(openssl rand -base64 32)"
                ) from None
            # Each letter of base64 holds six bits.
            if len(secret.removeprefix("whsec_").rstrip("=")) * 6 // 8 < _LEAST_SECRET_BYTES:
                _log.warning(
                    "DEEPREST_WEBHOOK_SECRET is shorter than the %d bytes that Standard Webhooks "
                    "asks for. Make another with: echo whsec_$(openssl rand -base64 32)",
                    _LEAST_SECRET_BYTES,
                )

    @property
    def enabled(self) -> bool:
        return bool(self._allowed)

    def check(self, url: str) -> _Address:
        """Only the text is looked at. No name is resolved, and nothing is connected to."""
        if (address := _Address.of(url)) and self.receiver_of(url):
            return address
        raise InvalidOptionError(
            "callback_url: this server calls only the addresses under DEEPREST_WEBHOOK_URLS, and "
            "this is not one of them."
        )

    def receiver_of(self, url: str) -> _Address | None:
        """The most specific of the allowed addresses that it is under."""
        address = _Address.of(url)
        above = (each for each in self._allowed if address and address.is_under(each))
        return max(above, key=lambda each: len(each.path), default=None)

    def call(self, url: str, message_id: str, body: str, trace: dict[str, str]) -> Answer:
        """http.client follows no redirect, and uses no proxy."""
        address, now = self.check(url), datetime.now(UTC)
        headers = {
            "Content-Type": "application/json",
            "User-Agent": f"DeepResT/{deeprest.__version__}",
            "webhook-id": message_id,
            "webhook-timestamp": str(int(now.timestamp())),
            "webhook-signature": self._signer.sign(message_id, now, body),
            **{name: value for name, value in trace.items() if value},
        }
        kind = (
            http.client.HTTPSConnection if address.scheme == "https" else http.client.HTTPConnection
        )
        with closing(kind(address.host, address.port, timeout=CALL_SECONDS)) as connection:

            def hang_up() -> None:
                with suppress(OSError, AttributeError):
                    connection.sock.shutdown(socket.SHUT_RDWR)

            # The socket's own limit is for each read, and a receiver may answer a byte at a time.
            limit = threading.Timer(CALL_SECONDS, hang_up)
            limit.daemon = True
            limit.start()
            try:
                target = address.path + f"?{address.query}" * bool(address.query)
                connection.request("POST", target, body.encode(), headers)
                with connection.getresponse() as reply:
                    return Answer(reply.status, _seconds_in(reply.getheader("Retry-After", "")))
            finally:
                limit.cancel()
