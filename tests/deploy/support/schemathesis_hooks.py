"""Loaded by schemathesis. It keeps the run signed in and on loopback, and leads it to things that exist."""

import json
import os
import zlib
from functools import partial

import schemathesis

RUN = json.loads(os.environ["AEGIS_RUN"])
# The server resolves or fetches what these fields name.
FETCHING_ROUTES = tuple(
    f"/api/v1/{path}" for path in ["hooks", "oauth/clients", "settings", "sso/config", "sso/providers", "webhooks"]
)
FETCHED_FIELDS = {"url", "issuer", "jwks_uri", "idp_metadata_url", "backchannel_logout_uri"}
# A preset names a real provider, and a function is on AWS. With an MCP resource, any client_id is an address to fetch.
LEFT_OUT = {"preset", "function_arn", "mcp_resources"}


def mostly(*drawn):
    """True three times in four, and always the same for the same values, so that a seed repeats its run."""
    return zlib.crc32(ascii(drawn).encode()) % 4 != 0


def keep_on_loopback(case):
    if not isinstance(case.body, dict):
        # A list or a broken document may still hold an address.
        case.body = []
        return
    case.body = {
        name: RUN["receiver"] if name in FETCHED_FIELDS and isinstance(value, str) else value
        for name, value in case.body.items()
        if name not in LEFT_OUT
    }


def aim(case):
    known = next((ids for prefix, ids in RUN["existing"].items() if case.path.startswith(prefix)), {})
    for name, value in dict(case.path_parameters or {}).items():
        if str(value).strip().lower() in RUN["own"]:
            case.path_parameters[name] = "someone-else"
        elif (
            name in known
            and case.method.upper() != "DELETE"
            and mostly(value, case.body if isinstance(case.body, dict) else None)
        ):
            case.path_parameters[name] = known[name]


def make_plausible(body):
    """Random text fails the first check of its field, and would never reach what lies behind it."""
    for name, value in RUN["plausible"].items():
        if type(body.get(name)) is type(value) and mostly(name, body):
            body[name] = value.replace("*", str(zlib.crc32(ascii(body).encode()))) if isinstance(value, str) else value


def sign(path, request):
    """The API gets a bearer token. Pages get what a signed-in browser sends."""
    token = RUN["leaver"] if "logout" in path else RUN["tokens"].get(f"{request.method} {path}", RUN["token"])
    request.headers.pop("Cookie", None)
    request.headers["Authorization"] = f"Bearer {token}"
    if not path.startswith("/api/v1/"):
        request.headers["Cookie"] = f"aegis_token={token}; csrftoken={RUN['form_token']}"
        request.headers["X-CSRFToken"] = RUN["form_token"]
    return request


@schemathesis.hook
def before_call(context, case, kwargs):
    # A redirect may lead to any address that the run has registered.
    kwargs["allow_redirects"] = False
    kwargs["auth"] = partial(sign, case.path)
    aim(case)
    if case.path == "/api/v1/hooks/{name}" and case.method.upper() == "PUT":
        # The receiver allows everything. As verify_password, it would take any password for any name.
        case.path_parameters["name"] = "before_sign_up" if mostly(case.path_parameters["name"]) else "unknown"
    if isinstance(case.body, dict):
        make_plausible(case.body)
    if case.path.startswith(FETCHING_ROUTES) and case.media_type:
        keep_on_loopback(case)
    if isinstance(case.body, dict) and case.body.get("include_own_address"):
        case.body["include_own_address"] = False
    if case.path == "/api/v1/ip-blocks" and isinstance(case.body, list):
        case.body = []


@schemathesis.hook
def after_call(context, case, response):
    with open(RUN["answers"], "a") as answers:
        print(response.status_code, case.method.upper(), case.path, file=answers)
