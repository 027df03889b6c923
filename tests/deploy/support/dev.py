"""The real `aegis dev`, on a free loopback port."""

import re
import subprocess
import tempfile
import uuid
from contextlib import contextmanager
from pathlib import Path

import requests

from . import BINARY
from .aws import client
from .client import ADMIN, PASSWORD, Client
from .waiting import PATIENCE, eventually


class Dev(Client):
    def __init__(self, url, folder):
        self.url, self._folder = url, folder
        printed = subprocess.check_output([BINARY, "env", "--data", folder / "data"], text=True)
        self.env = dict(line.split("=", 1) for line in printed.splitlines())
        self.admin_key = self.key(self.sign_in(ADMIN), "admin")["key"]

    @property
    def log(self):
        return (self._folder / "log").read_text()

    def send(self, method, target, headers, body):
        with requests.Session() as session:
            session.trust_env = False
            answer = session.request(
                method, self.url + target, headers=headers, data=body, allow_redirects=False, timeout=PATIENCE
            )
        return answer.status_code, answer.headers, answer.text

    def database(self):
        return client("dynamodb", self.env["AWS_ENDPOINT_URL_DYNAMODB"])

    def command(self, *words):
        """Runs an operator command as the super admin."""
        command, env = [BINARY, *words, "--url", self.url], {"AEGIS_API_KEY": self.admin_key}
        return subprocess.run(command, env=env, capture_output=True, text=True, timeout=PATIENCE)

    def await_password_hook(self, was_asked):
        """A hook that has just been set takes up to 5 seconds to reach the login function."""
        eventually("the hook to be asked", lambda: self.login(f"{uuid.uuid4()}@example.com") and was_asked())

    def sealed_through(self):
        return self.admin("GET", "/audit-logs/seal")["sealed_through"] or ""

    def seal(self):
        """Waits until the log is sealed through its newest entry."""
        newest = self.admin("GET", "/audit-logs?limit=1")["items"][0]["timestamp"]
        eventually("a seal", lambda: self.sealed_through() > newest)


@contextmanager
def running(**settings):
    """Rate limits are off, because every test comes from one address."""
    env = {"AEGIS_ADMIN_EMAIL": ADMIN, "AEGIS_ADMIN_PASSWORD": PASSWORD, "RATE_LIMIT_ENABLED": "false"} | settings
    with tempfile.TemporaryDirectory(prefix="aegis-") as name, (Path(name) / "log").open("wb") as log:
        folder = Path(name)
        command = [BINARY, "dev", "--port", "0", "--data", folder / "data"]
        process = subprocess.Popen(command, env=env, stdout=log, stderr=subprocess.STDOUT)

        def address():
            text = (folder / "log").read_text()
            assert process.poll() is None, text
            return re.search(r"Aegis is running at (\S+)\n", text)

        try:
            yield Dev(eventually("aegis dev to start", address)[1], folder)
        finally:
            process.kill()
            process.wait()
