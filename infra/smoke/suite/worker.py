"""Whether the worker is fed, and what it does then."""

import json
import time
from collections.abc import Callable

from websocket import WebSocketTimeoutException

from .target import CannotAsk, Failed, needed, require
from .visit import Visit, unique
from .web import send, socket

# Well inside the minute between two ticks of the schedule.
PROMPT_SECONDS = 30


def _by_stream(visit: Visit, work: Callable[[], None]) -> None:
    """The schedule also does a stream's work, but cannot do one piece and then another between two of its ticks."""
    needed(visit.target.streams, "streams")

    def twice_promptly() -> bool:
        start = time.monotonic()
        work()
        work()
        return time.monotonic() - start < PROMPT_SECONDS

    visit.wait("the work to be done sooner than the schedule does it", twice_promptly)


def deliveries(visit: Visit) -> None:
    def deliver() -> None:
        # The receiver is Aegis itself: any status shows that the worker called.
        subscription = {"url": f"{visit.target.url}/healthz", "events": ["tenant.created"]}
        hook = f"/webhooks/{visit.call('POST', '/webhooks', subscription).expect(201).json['id']}"

        def attempted() -> bool:
            listed = visit.read(f"{hook}/deliveries")["items"]
            if not listed:
                # The worker may not know of the webhook yet.
                visit.call("POST", "/tenants", {"name": unique()}).expect(201)
            return any(delivery.get("response_status") for delivery in listed)

        visit.wait("a delivery to be attempted", attempted)
        visit.call("DELETE", hook).expect(204)

    _by_stream(visit, deliver)


def jobs(visit: Visit) -> None:
    def purge() -> None:
        # A purge takes the same reader as mail. Until it is done, the tenant's id cannot be imported.
        tenant = visit.call("POST", "/tenants", {"name": unique()}).expect(201).json
        visit.call("DELETE", f"/tenants/{tenant['id']}").expect(204)
        membership = {"tenant_id": tenant["id"], "role": "user", "tenant": tenant}
        row = json.dumps({"email": f"{unique()}@example.com", "memberships": [membership]}).encode()
        path = "/users/import?dry_run=true"
        visit.wait("a tenant to be purged", lambda: not visit.call("POST", path, row).expect(200).json["errors"])

    _by_stream(visit, purge)


def notices(visit: Visit) -> None:
    needed(visit.target.sockets, "WebSocket API")
    session = visit.session()
    url = send("POST", f"{visit.api}/auth/socket-ticket", session).expect(201).json["url"]
    with socket(url, visit.target.patience) as opened:
        send("POST", f"{visit.api}/auth/logout", session).expect(200, 204)
        try:
            # Sessions that earlier sign-ins evicted are told of too.
            while notice := opened.recv():
                if json.loads(notice).get("reason") == "logout":
                    return
        except WebSocketTimeoutException:
            raise Failed("no notice of the sign-out came") from None
    raise Failed("the socket was closed with no notice of the sign-out")


def mail(_: Visit) -> None:
    raise CannotAsk("it takes a verified sender, and a person to look in the mailbox")


def sealing(visit: Visit) -> None:
    first = visit.read("/audit-logs?event_type=user.created")["items"][-1]["timestamp"]
    period = visit.read("/audit-logs/seal")["period_seconds"]
    visit.wait("a seal", lambda: (visit.read("/audit-logs/seal")["sealed_through"] or "") > first, longer=period)
    verified = visit.read("/audit-logs/verify")
    require(not verified["problems"], f"verification found {verified['problems']}")
    require(verified["checkpoints"], "verification found no checkpoint")
