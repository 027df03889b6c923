"""The acceptance suite of `make smoke`, against `aegis dev` and the packaged functions, and against faults."""

import json
import re
import threading
import time
from contextlib import contextmanager
from dataclasses import replace

import pytest

from smoke.suite import CHECKS, authorizer, functions, gateway, web, worker
from smoke.suite.report import Verdict, ask
from smoke.suite.target import Failed, Target
from smoke.suite.visit import Visit
from support import dev as local
from support import events
from support.client import ADMIN, PASSWORD
from support.gateway import Gateway, SocketService
from support.loopback import Server
from support.stack import Stack

NO_ACCOUNT = "this deployment has no AWS account"
NO_MAILBOX = "it takes a verified sender, and a person to look in the mailbox"


def unasked(target):
    """Runs the whole suite, of which nothing may fail, and gives the reasons for what was not asked."""
    outcomes = list(ask(Visit(target), CHECKS))
    assert Verdict.FAIL not in {outcome.verdict for outcome in outcomes}, "\n".join(map(str, outcomes))
    return {outcome.detail for outcome in outcomes if outcome.verdict == Verdict.UNASKED}


class Meddler(Server):
    """Stands before `aegis dev`. In exchanges whose request line matches, `change` alters what passes."""

    upstream = pattern = change = None

    def answer(self, request):
        def forward(path=request.path, headers=request.headers, body=request.body):
            headers = {name: value for name, value in headers.items() if name != "content-length"}
            answer = web.send(request.method, self.upstream + path, headers, body)
            names = {name.lower() for name in answer.headers} - {"transfer-encoding"}
            return answer.status, {name: answer.headers.get_all(name) for name in names}, answer.body

        meddles = self.pattern and re.search(self.pattern, f"{request.method} {request.path}")
        return self.change(request, forward) if meddles else forward()


@pytest.fixture(scope="module")
def settings():
    return {"ALLOW_LOOPBACK_TARGETS": "true", "AUDIT_SEAL_SECONDS": "1"}


def test_aegis_dev_passes(settings):
    with local.running(**settings, RATE_LIMIT_ENABLED="true") as dev:
        target = Target(dev.url, ADMIN, PASSWORD, http_api=f"{dev.url}/demo/hello", patience=20, pause=0.2)
        lacking = {f"this deployment has no {name}" for name in ["REST API", "service on a WebSocket API"]}
        assert unasked(target) == {NO_ACCOUNT, NO_MAILBOX, *lacking}


@contextmanager
def schedule(api):
    stopped = threading.Event()

    def tick():
        while not stopped.wait(1):
            api.invoke("worker", events.TICK)

    ticker = threading.Thread(target=tick)
    ticker.start()
    try:
        yield
    finally:
        stopped.set()
        ticker.join()


def test_the_packaged_functions_pass(aws):
    stack = Stack(aws, AuditSealSeconds="1", ArchiveLockMode="GOVERNANCE", AuthorizerAudience="aegis")
    with (
        Gateway(stack.environment) as api,
        SocketService(lambda token: api.policy(events.websocket_authorizer(token))) as service,
    ):
        api.invoke("rotate", {"action": "bootstrap"})
        services = {"http_api": f"{api.url}/hello", "rest_api": f"{api.url}/live/hello", "websocket_api": service.url}
        target = Target(
            api.url, **stack.first_admin(), **services, streams=False, sockets=False, patience=30, pause=0.2
        )
        with schedule(api):
            reasons = unasked(target)
    assert reasons == {NO_ACCOUNT, NO_MAILBOX, *(f"this deployment has no {n}" for n in ["streams", "WebSocket API"])}


@pytest.fixture(scope="module")
def meddled(settings):
    with Meddler() as meddler, local.running(**settings, AEGIS_PUBLIC_URL=meddler.url) as dev:
        meddler.upstream, service = dev.url, f"{meddler.url}/demo/hello"
        yield meddler, Visit(Target(meddler.url, ADMIN, PASSWORD, service, service, patience=2, pause=0.1))


def answers(status, body=None):
    return lambda *_: (status, {}, json.dumps(body).encode())


def turns(status, into):
    def change(_, forward):
        found, *rest = forward()
        return into if found == status else found, *rest

    return change


def with_header(name, alter):
    def change(_, forward):
        status, headers, body = forward()
        return status, headers | {name: alter(headers[name])}, body

    return change


def without(name):
    return lambda request, forward: forward(
        headers={key: value for key, value in request.headers.items() if key != name}
    )


def with_path(old, new):
    return lambda request, forward: forward(path=request.path.replace(old, new))


def as_ascii(request, forward):
    return forward(body=request.body.decode().encode("ascii", "replace"))


FAULTS = [
    (functions.bootstrap, "/readyz", answers(503), "answered 503"),
    (functions.table_access, "GET /api/v1/devices", answers(503), "devices answered 503"),
    (functions.table_access, "user_id=", answers(200, {"items": []}), "to list something"),
    (functions.provider, "GET /api/v1/sso/.*/login", answers(502), "answered 502"),
    (gateway.routes, "/sso/", answers(404), "answered 404"),
    (gateway.routes, "/admin/", with_header("content-security-policy", lambda _: []), "security headers"),
    (gateway.cookies, "/auth/login", with_header("set-cookie", lambda all_: all_[:1]), "set only"),
    (gateway.cookies, "/auth/me", without("cookie"), "answered 401"),
    (gateway.bodies, "/oauth/clients", as_ascii, "came back as"),
    (gateway.paths, "GET .*/resources/", with_path("%3Fx", "%253Fx"), "in a path arrived as"),
    (gateway.paths, "PUT .*/resources/", with_path("%2541", "%41"), "in a query arrived as"),
    (gateway.console_files, "/console/", without("accept-encoding"), "not compressed"),
    (gateway.console_files, "/console/", with_header("cache-control", lambda _: "no-store"), "not immutable"),
    (authorizer.http_api, "/demo/", turns(401, 500), "answered 500"),
    (authorizer.rest_api, "/demo/", turns(401, 200), "answered 200 and not 401"),
    (authorizer.dpop_at_aegis, "/resources/", with_path("%20", "+"), "answered 401"),
    (authorizer.dpop_at_http_api, "/demo/", turns(401, 200), "answered 200"),
    (authorizer.dpop_at_rest_api, "/demo/", with_path("/demo/", "/demo/live/"), "answered 401"),
    (worker.deliveries, "/deliveries", answers(200, {"items": [{"status": "pending"}]}), "a delivery"),
    (worker.jobs, "/users/import", answers(200, {"errors": [{"row": 1}]}), "to be purged"),
    (worker.notices, "/auth/logout", answers(204), "no notice"),
    (worker.sealing, "/seal", answers(200, {"sealed_through": None, "period_seconds": 0}), "for a seal"),
    (worker.sealing, "/verify", answers(200, {"problems": ["archive_missing"]}), "archive_missing"),
]


@pytest.mark.parametrize(
    ("check", "pattern", "change", "cause"), FAULTS, ids=[f"{f[0].__name__}: {f[3]}" for f in FAULTS]
)
def test_a_check_fails_on_its_fault(meddled, monkeypatch, check, pattern, change, cause):
    meddler, visit = meddled
    if "for a seal" not in cause and check is worker.sealing:
        monkeypatch.setattr(visit, "target", replace(visit.target, patience=30))
    monkeypatch.setattr(meddler, "pattern", pattern)
    monkeypatch.setattr(meddler, "change", change)
    with pytest.raises(Failed, match=cause):
        check(visit)


def test_work_that_comes_only_as_often_as_the_schedule_fails(meddled, monkeypatch):
    def late(*_):
        time.sleep(0.2)
        return 200, {}, b'{"errors": []}'

    meddler, visit = meddled
    monkeypatch.setattr(worker, "PROMPT_SECONDS", 0.3)
    monkeypatch.setattr(meddler, "pattern", "/users/import")
    monkeypatch.setattr(meddler, "change", late)
    with pytest.raises(Failed, match="sooner than the schedule"):
        worker.jobs(visit)


@pytest.mark.parametrize(("status", "cause"), [(200, "a revoked key connected"), (500, "answered 500")])
def test_a_handshake_that_is_not_refused_with_401_fails(meddled, monkeypatch, status, cause):
    (_, visit), statuses = meddled, [200, status]
    with SocketService(lambda _: (statuses.pop(0), {"email": ADMIN})) as service:
        monkeypatch.setattr(visit, "target", replace(visit.target, websocket_api=service.url))
        with pytest.raises(Failed, match=cause):
            authorizer.websocket_api(visit)
