"""HTTP and WebSocket with nothing in between: a path goes out as written, and no answer is followed or unpacked."""

import json
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from http.client import HTTPConnection, HTTPMessage, HTTPSConnection
from typing import Any, NamedTuple, Self
from urllib.parse import urlsplit

import websocket

from .target import require

# Longer than API Gateway waits for a function.
TIMEOUT = 35


class Answer(NamedTuple):
    request: str
    status: int
    headers: HTTPMessage
    body: bytes

    @property
    def json(self) -> Any:
        return json.loads(self.body)

    def expect(self, *statuses: int) -> Self:
        # Only a refusal is quoted, since any other body may hold a credential.
        said = f" ({self.body[:200].decode(errors='replace')})" if self.status >= 400 else ""
        wanted = " or ".join(map(str, statuses))
        require(self.status in statuses, f"{self.request} answered {self.status}{said} and not {wanted}")
        return self


def bearer(credential: str) -> dict[str, str]:
    return {"authorization": f"Bearer {credential}"}


def send(method: str, url: str, headers: Mapping[str, str] | None = None, body: object = None) -> Answer:
    """A body that is not bytes goes as JSON."""
    parts, headers = urlsplit(url), {"user-agent": "aegis-smoke", **(headers or {})}
    if body is not None and not isinstance(body, bytes):
        body, headers["content-type"] = json.dumps(body, ensure_ascii=False).encode(), "application/json"
    kind = HTTPSConnection if parts.scheme == "https" else HTTPConnection
    with closing(kind(parts.netloc, timeout=TIMEOUT)) as connection:
        connection.request(method, parts.path + (f"?{parts.query}" if parts.query else ""), body, headers)
        answer = connection.getresponse()
        return Answer(f"{method} {parts.path}", answer.status, answer.headers, answer.read())


@contextmanager
def socket(url: str, timeout: float = TIMEOUT) -> Iterator[websocket.WebSocket]:
    with closing(websocket.create_connection(url, timeout, suppress_origin=True, http_no_proxy=["*"])) as opened:
        yield opened
