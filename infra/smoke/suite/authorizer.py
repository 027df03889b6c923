"""The authorizer, as each kind of API calls it."""

from urllib.parse import quote

from websocket import WebSocketBadStatusException

from .device import Device
from .target import Failed, needed, require
from .visit import Visit, unique
from .web import bearer, send, socket


def _revocation(visit: Visit, url: str) -> None:
    key = visit.new_key("read")
    greeting = send("GET", url, bearer(key["key"])).expect(200)
    require(visit.target.email.encode() in greeting.body, "the service was not told who called")
    visit.call("DELETE", f"/api-keys/{key['id']}").expect(204)
    for headers in [bearer(key["key"]), bearer("aegis_not_a_key"), {}]:
        send("GET", url, headers).expect(401)


def http_api(visit: Visit) -> None:
    _revocation(visit, needed(visit.target.http_api, "HTTP API"))


def rest_api(visit: Visit) -> None:
    _revocation(visit, needed(visit.target.rest_api, "REST API"))


def websocket_api(visit: Visit) -> None:
    url, key = needed(visit.target.websocket_api, "service on a WebSocket API"), visit.new_key("read")
    url += f"?access_token={quote(key['key'])}"
    with socket(url) as opened:
        opened.send("{}")
        require(visit.target.email in str(opened.recv()), "the service was not told who called")
    visit.call("DELETE", f"/api-keys/{key['id']}").expect(204)
    try:
        with socket(url):
            raise Failed("a revoked key connected")
    except WebSocketBadStatusException as refusal:
        require(refusal.status_code == 401, f"the handshake answered {refusal.status_code} and not 401")


def _dpop(visit: Visit, url: str, status: int) -> None:
    device = Device(visit)
    device.get(f"{url}?tenant_id=default", proof_for=url).expect(status)
    # Which refusal it is belongs to the questions about 401.
    device.get(url, proof_for=f"{url}x").expect(401, 403, 500)


def dpop_at_aegis(visit: Visit) -> None:
    # The path arrives decoded. Only a caller who was let in learns that there is no such resource.
    _dpop(visit, f"{visit.api}/resources/report/{unique()}%20%23%C3%BC", 404)


def dpop_at_http_api(visit: Visit) -> None:
    _dpop(visit, needed(visit.target.http_api, "HTTP API"), 200)


def dpop_at_rest_api(visit: Visit) -> None:
    _dpop(visit, needed(visit.target.rest_api, "REST API"), 200)
