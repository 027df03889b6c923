"""Lambda's Invoke API. A function is anything that takes an event."""

import errno
import importlib.util
import json
import re
from contextlib import contextmanager
from typing import NamedTuple
from urllib.parse import unquote

from . import TEMPLATES
from .aws import Call
from .loopback import Server
from .runtime_api import Exited, InvocationFailed
from .template import Template, logical_id


class Invocation(NamedTuple):
    caller: str
    region: str
    function: str
    event: dict


class ServiceFault(Exception):
    """Lambda itself answers 500."""


def function_arn(name):
    return f"arn:aws:lambda:us-east-1:123456789012:function:{name}"


def load(path):
    spec = importlib.util.spec_from_file_location(path.stem, path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def python_function(stack, function):
    """A cold start of the handler that a template names."""
    properties = Template(stack).properties(logical_id(function))
    folder = TEMPLATES[stack].parent / properties["Code"]["S3Key"]
    module, name = properties["Handler"].split(".")
    handler = getattr(load(folder / f"{module}.py"), name)
    return lambda event: handler(event, None)


def _report(error):
    match error:
        case InvocationFailed():
            return error.args[0]
        case Exited():
            return {"errorType": "Runtime.ExitError", "errorMessage": "Runtime exited with error: exit status 1"}
        case OSError(errno=errno.ENOEXEC):
            return {"errorType": "Runtime.InvalidEntrypoint", "errorMessage": "exec format error"}
    return {"errorType": type(error).__name__, "errorMessage": str(error)}


def _refusal(status, code):
    return status, {"x-amzn-errortype": code}, json.dumps({"message": code}).encode()


class Lambda(Server):
    def __init__(self, aws):
        self._aws, self._functions, self._calls = aws, {}, []
        super().__init__()

    @contextmanager
    def hosting(self, functions):
        """Adds or replaces functions, by name or ARN. Gives the list of all invocations from now on."""
        before = self._functions, self._calls
        self._functions, self._calls = self._functions | functions, []
        try:
            yield self._calls
        finally:
            self._functions, self._calls = before

    def answer(self, request):
        name = unquote(re.fullmatch(r"/2015-03-31/functions/([^/]+)/invocations", request.path)[1])
        caller, region = re.search(r"Credential=([^/]+)/\d+/([^/]+)/lambda/", request.headers["authorization"]).groups()
        self._calls.append(Invocation(caller, region, name, json.loads(request.body)))
        if not self._aws.allows(Call(caller, "lambda:InvokeFunction", name, {}, request.body)):
            return _refusal(403, "AccessDeniedException")
        if name not in self._functions:
            return _refusal(404, "ResourceNotFoundException")
        try:
            return 200, {}, json.dumps(self._functions[name](json.loads(request.body))).encode()
        except ServiceFault:
            return _refusal(500, "ServiceException")
        except Exception as error:
            return 200, {"x-amz-function-error": "Unhandled"}, json.dumps(_report(error)).encode()
