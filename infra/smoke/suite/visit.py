"""One run's dealings with a deployment, as its super admin."""

import secrets
import time
from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

from .target import Failed, Target
from .web import Answer, bearer, send

T = TypeVar("T")


def unique() -> str:
    return f"smoke-{secrets.token_hex(4)}"


class Visit:
    def __init__(self, target: Target) -> None:
        self.target, self.api = target, f"{target.url}/api/v1"

    def _login(self, password: str) -> Answer:
        body = {"email": self.target.email, "password": password}
        return send("POST", f"{self.api}/auth/login", body=body).expect(200)

    @cached_property
    def _password(self) -> str:
        given = self.target.password
        session = bearer(self._login(given).json["access_token"])
        if b"PASSWORD_CHANGE_REQUIRED" not in send("GET", f"{self.api}/api-keys", session).body:
            return given
        change = {"current_password": given, "new_password": f"Aa1-{secrets.token_urlsafe(24)}"}
        send("POST", f"{self.api}/auth/change-password", session, change).expect(200)
        return change["new_password"]

    def login(self) -> Answer:
        return self._login(self._password)

    def session(self) -> dict[str, str]:
        """The header of a new session."""
        return bearer(self.login().json["access_token"])

    def new_key(self, scope: str) -> Any:
        return send("POST", f"{self.api}/api-keys", self.session(), {"name": unique(), "scope": scope}).expect(201).json

    @cached_property
    def key(self) -> dict[str, str]:
        """The header of a key, which outlasts a run as a token may not."""
        return bearer(self.new_key("admin")["key"])

    def call(self, method: str, path: str, body: object = None) -> Answer:
        return send(method, self.api + path, self.key, body)

    def read(self, path: str) -> Any:
        return self.call("GET", path).expect(200).json

    def wait(self, what: str, probe: Callable[[], T | None], longer: float = 0) -> T:
        seconds = self.target.patience + longer
        deadline = time.monotonic() + seconds
        while not (found := probe()):
            if time.monotonic() > deadline:
                raise Failed(f"waited {seconds:g} seconds for {what}")
            time.sleep(self.target.pause)
        return found
