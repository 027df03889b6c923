"""The example hooks as they ship, and hooks that are Lambda functions, through the real SDK."""

import base64
import json
import sqlite3
import threading
from contextlib import closing
from datetime import UTC, datetime
from functools import partial
from types import SimpleNamespace

import bcrypt
import pytest
from standardwebhooks import Webhook
from werkzeug.serving import make_server

from support import TEMPLATES
from support import dev as local
from support.client import ADMIN, PASSWORD, TEMPORARY
from support.invoke_api import ServiceFault, function_arn, load, python_function
from support.packaged import Packaged, deployed
from support.stack import Stack
from support.waiting import PATIENCE

SIGN_UP, SIGN_IN = function_arn("before_sign_up"), function_arn("before_sign_in")
OLD_PASSWORD = "hunter2"


@pytest.fixture(scope="module")
def flask_hook(tmp_path_factory):
    database = tmp_path_factory.mktemp("old") / "users.sqlite"
    stored = bcrypt.hashpw(OLD_PASSWORD.encode(), bcrypt.gensalt(4)).decode()
    rows = [(41, "Old@example.com", "Olga", 1, stored, 1), (42, "blocked@example.com", None, 1, stored, 0)]
    with closing(sqlite3.connect(database)) as connection, connection:
        connection.execute("CREATE TABLE users (id, email, name, verified, hash, active)")
        connection.executemany("INSERT INTO users VALUES (?, ?, ?, ?, ?, ?)", rows)
    app, asked = load(TEMPLATES["hooks"].with_name("verify_password.py")).app, []
    app.before_request(lambda: asked.append(True))
    server = make_server("127.0.0.1", 0, app, threaded=True)
    threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("OLD_DATABASE", str(database))
        yield SimpleNamespace(url=f"http://127.0.0.1:{server.port}/", app=app, asked=asked, setenv=patch.setenv)
    server.shutdown()


@pytest.fixture(scope="module")
def dev(lambda_api, flask_hook):
    """With all three examples set."""
    settings = {"ALLOW_LOOPBACK_TARGETS": "true", "REGISTRATION_ENABLED": "true"}
    functions = {function_arn(name): python_function("hooks", name) for name in ["before_sign_up", "before_sign_in"]}
    with local.running(**settings, AWS_ENDPOINT_URL_LAMBDA=lambda_api.url) as dev, lambda_api.hosting(functions):
        dev.admin("PATCH", "/settings", {"claims": {"seats": "hook.seats", "plan": "attributes.plan"}})
        dev.admin("PUT", "/hooks/before_sign_up", {"function_arn": SIGN_UP})
        dev.admin("PUT", "/hooks/before_sign_in", {"function_arn": SIGN_IN})
        secret = dev.admin("PUT", "/hooks/verify_password", {"url": flask_hook.url})["secret"]
        flask_hook.setenv("AEGIS_HOOK_SECRET", secret)
        dev.await_password_hook(lambda: flask_hook.asked)
        yield dev


def claims(token):
    return json.loads(base64.urlsafe_b64decode(token.split(".")[1] + "=="))


def test_the_sign_up_example_admits_one_domain(dev):
    refused = dev.request("POST", "/auth/register", {"email": "eve@example.org", "password": PASSWORD})
    assert (refused.status, refused.body["error"]) == (403, "hook_refused")
    assert refused.body["detail"] == "Sign up with your example.com address."
    assert dev.request("POST", "/auth/register", {"email": "ada@example.com", "password": PASSWORD}).status < 300


def test_the_sign_in_example_adds_a_claim_and_refuses_by_an_attribute(dev):
    new = {"email": "pat@example.com", "password": TEMPORARY, "attributes": {"plan": "team"}}
    user = dev.admin("POST", "/users", new)["id"]
    dev.settle(new["email"], TEMPORARY)
    assert claims(dev.sign_in(new["email"]))["seats"] == 25

    dev.admin("PATCH", f"/users/{user}", {"attributes": {"plan": "unpaid"}})
    refused = dev.login(new["email"])
    assert (refused.status, refused.body["detail"]) == (403, "Your subscription has ended.")


def test_the_password_example_moves_a_user_in_past_the_other_two(dev):
    assert dev.login("old@example.com", "wrong" * 20).status == 401
    assert dev.login("blocked@example.com", OLD_PASSWORD).status == 401
    token = dev.sign_in("old@example.com", OLD_PASSWORD)
    assert claims(token).items() >= {"sub": "41", "plan": "trial", "seats": 1}.items()
    assert dev.call("GET", "/auth/me", token=token).items() >= {"name": "Olga", "email_verified": True}.items()


def test_the_password_example_answers_only_to_aegiss_signature(dev, flask_hook):
    body, now = json.dumps({"user": {"email": "old@example.com"}, "password": OLD_PASSWORD}), datetime.now(UTC)
    forged = {"webhook-id": "1", "webhook-timestamp": int(now.timestamp())}
    forged["webhook-signature"] = Webhook(b"another secret").sign("1", now, body)
    for headers in [{}, forged]:
        assert flask_hook.app.test_client().post("/", data=body, headers=headers).status_code == 401


def crash(event):
    raise KeyError(event["user"]["email"])


def service_fault(_):
    raise ServiceFault


@pytest.mark.parametrize(
    ("function", "reason"),
    [(crash, "failed with KeyError"), (service_fault, "ServiceException"), (lambda _: None, "the answer is not like")],
)
def test_a_function_that_fails_is_called_once_and_gives_503_and_a_last_failure(dev, lambda_api, function, reason):
    with lambda_api.hosting({SIGN_IN: function}) as calls:
        answer = dev.login(ADMIN)
    assert (answer.status, len(calls)) == (503, 1)
    failure = dev.admin("GET", "/hooks/before_sign_in")["last_failure"]
    assert failure["request_id"] == answer.body["request_id"]
    assert reason in failure["reason"]
    assert ADMIN not in failure["reason"]
    assert dev.login(ADMIN).status == 200


def test_a_function_that_does_not_answer_is_called_once(dev, lambda_api):
    given_up = threading.Event()
    with lambda_api.hosting({SIGN_IN: lambda _: given_up.wait(PATIENCE)}) as calls:
        answer = dev.login(ADMIN)
        given_up.set()
    assert (answer.status, len(calls)) == (503, 1)
    assert dev.admin("GET", "/hooks/before_sign_in")["last_failure"]["request_id"] == answer.body["request_id"]


def test_a_stack_takes_only_a_listed_function_and_its_role_may_invoke_that(aws, lambda_api):
    stack, listed = Stack(aws), function_arn("listed")
    stack.values["HookFunctionArns"] = f"{function_arn('other')},{listed}"
    with deployed(stack) as functions:
        put = partial(functions.request, "PUT", "/hooks/before_sign_in", token=functions.admin_key)
        assert "HookFunctionArns" in put({"function_arn": SIGN_IN}).body["fields"]["function_arn"]
        assert put({"function_arn": listed}).status == 200

    with (
        lambda_api.hosting({listed: python_function("hooks", "before_sign_in")}) as calls,
        Packaged(lambda name: stack.environment(name) | {"AWS_ENDPOINT_URL_LAMBDA": lambda_api.url}) as functions,
    ):
        assert functions.login(ADMIN).status == 200
    [call] = calls
    assert (call.caller.split("-")[0], call.event["hook"]) == ("login", "before_sign_in")
