"""Whether the functions reach what they need."""

from urllib.parse import urljoin

from .target import require
from .visit import Visit, unique
from .web import send

# The lists of every function that has any.
LISTS = [
    "auth/sessions",
    "api-keys",
    "devices",
    "enrollment-tokens",
    "users",
    "tenants",
    "webhooks",
    "notifications",
    "ip-blocks",
    "overview",
    "sso/providers",
    "oauth/clients",
    "audit-logs",
    "audit-logs?tenant_id=default",
]


def bootstrap(visit: Visit) -> None:
    send("GET", f"{visit.target.url}/readyz").expect(200)
    require(send("GET", f"{visit.target.url}/.well-known/jwks.json").expect(200).json["keys"], "no key is published")
    require(visit.read("/auth/me")["email"] == visit.target.email, "the first admin is someone else")


def table_access(visit: Visit) -> None:
    session = visit.session()
    for path in LISTS:
        send("GET", f"{visit.api}/{path}", session).expect(200)

    def listed(path: str) -> None:
        visit.wait(f"{path} to list something", lambda: visit.read(path)["items"])

    fields = {"email": f"{unique()}@example.com", "password": f"Aa1-{unique()}-{unique()}"}
    user = visit.call("POST", "/users", fields).expect(201).json["id"]
    send("POST", f"{visit.api}/auth/login", body=fields).expect(200)
    listed(f"/users?search={fields['email']}")
    listed(f"/audit-logs?user_id={user}&event_type=auth.login")
    visit.call("POST", "/ip-blocks", {"cidr": "192.0.2.0/24"}).expect(200, 201, 409)
    visit.call("DELETE", f"/users/{user}").expect(204)


def provider(visit: Visit) -> None:
    # Aegis is its own provider here. On AWS that takes DNS and TLS as any other does, and troubles nobody else.
    fields = {"id": unique(), "name": "Smoke", "issuer": visit.target.url, "client_id": "smoke", "client_secret": "x"}
    made = visit.call("POST", "/sso/providers", fields).expect(201).json
    start = send("GET", urljoin(visit.target.url, made["login_url"]))
    visit.call("DELETE", f"/sso/providers/{made['id']}").expect(204)
    place = start.expect(302, 303).headers["location"].split("?")[0]
    require(place == f"{visit.target.url}/oauth/authorize", f"a sign-in goes to {place}, and not to the provider")
