"""The packaged functions behind the template's routes. Each starts cold when it is first needed."""

import base64
from contextlib import ExitStack, contextmanager

from . import events
from .client import Client
from .runtime_api import Function
from .template import Template


class Packaged(Client, ExitStack):
    def __init__(self, environment, admin_key=None):
        """`environment` gives the variables for a function's name."""
        super().__init__()
        self._environment, self._started, self.admin_key = environment, {}, admin_key

    def start(self, name, command=None):
        self._started[name] = self.enter_context(Function(name, self._environment(name), command))
        return self._started[name]

    def __getitem__(self, name):
        return self._started.get(name) or self.start(name)

    def send(self, method, target, headers, body):
        answer = self[Template().route(events.delivered(target))].invoke(events.http(method, target, headers, body))
        text = answer.get("body") or ""
        text = base64.b64decode(text).decode() if answer["isBase64Encoded"] else text
        return answer["statusCode"], answer["headers"] | {"set-cookie": answer.get("cookies", [])}, text

    def authorizes(self, token):
        return self["authorizer"].invoke(events.http_authorizer(token)).get("isAuthorized", False)


def beside(dev, **settings):
    """Functions that share the database of a running `aegis dev`."""
    return Packaged(lambda _: dev.env | settings, dev.admin_key)


@contextmanager
def deployed(stack):
    """Functions in production mode on a bootstrapped stack, whose first admin has signed in."""
    with Packaged(stack.environment) as functions:
        functions["rotate"].invoke({"action": "bootstrap"})
        admin = stack.first_admin()
        functions.admin_key = functions.key(functions.settle(admin["email"], admin["password"]), "admin")["key"]
        yield functions
