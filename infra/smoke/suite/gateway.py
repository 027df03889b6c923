"""What the HTTP API does to requests and answers."""

import gzip
import re
from urllib.parse import quote, urlencode

from .target import require
from .visit import Visit, unique
from .web import send


def routes(visit: Visit) -> None:
    # A function answers 404 to another's route.
    for path in ["auth/me", "api-keys", "users", "audit-logs", "sso/config", "oauth/clients"]:
        refusal = send("GET", f"{visit.api}/{path}").expect(401)
        require(b"request_id" in refusal.body, f"the 401 for {path} is not Aegis's own")
    for path in ["/healthz", "/login", "/admin/", "/account/", "/openapi.json"]:
        page = send("GET", visit.target.url + path).expect(200)
        require("content-security-policy" in page.headers, f"{path} has lost its security headers")
    issuer = send("GET", f"{visit.target.url}/.well-known/openid-configuration").expect(200).json["issuer"]
    require(issuer == visit.target.url, f"the issuer is {issuer}")


def cookies(visit: Visit) -> None:
    pairs = [cookie.split(";")[0] for cookie in visit.login().headers.get_all("set-cookie", [])]
    names = {pair.split("=")[0] for pair in pairs}
    require(names >= {"aegis_token", "aegis_refresh"}, f"a sign-in set only the cookies {sorted(names)}")
    jar = {"cookie": "; ".join(["first=1", *pairs, "last=1"]), "origin": visit.target.url}
    send("GET", f"{visit.api}/auth/me", jar).expect(200)
    send("POST", f"{visit.api}/auth/logout", jar).expect(200, 204)
    send("GET", f"{visit.api}/auth/me", jar).expect(401)


def bodies(visit: Visit) -> None:
    name = f"Zoë + 東京 {unique()}"
    fields = {"name": name, "grant_types": ["client_credentials"], "token_endpoint_auth_method": "client_secret_post"}
    client = visit.call("POST", "/oauth/clients", fields).expect(201).json
    require(client["name"] == name, f"{name!r} came back as {client['name']!r}")
    # The gateway hands over JSON as text, and a form in base64.
    form = {"grant_type": "client_credentials"} | {field: client[field] for field in ["client_id", "client_secret"]}
    kind = {"content-type": "application/x-www-form-urlencoded"}
    send("POST", f"{visit.target.url}/oauth/token", kind, urlencode(form).encode()).expect(200)


def paths(visit: Visit) -> None:
    stem = unique()
    at = f"/resources/report/{stem}"
    for rest in ["", "?x", "/x", "%41", " #ü"]:
        made = visit.call("PUT", f"/resources/report/-?id={quote(stem + rest, safe='')}", {"tenant_id": "default"})
        arrived = made.expect(200, 201).json["id"]
        require(arrived == stem + rest, f"the id {stem + rest!r} in a query arrived as {arrived!r}")
    # Decoded once; cut at the question mark; decoded twice. The local gateway and DPoP's comparison count on each.
    for sent, rest in [("%20%23%C3%BC", " #ü"), ("%3Fx", ""), ("%253Fx", "?x")]:
        arrived = visit.read(f"{at}{sent}?tenant_id=default")["id"]
        require(arrived == stem + rest, f"{stem}{sent} in a path arrived as {arrived!r} and not {stem + rest!r}")
    visit.call("GET", f"{at}%2Fx?tenant_id=default").expect(404)


def console_files(visit: Visit) -> None:
    for page in ["/admin/", "/account/"]:
        html = send("GET", visit.target.url + page).expect(200).body.decode()
        paths = re.findall(r'"(/[^"]+\.(?:js|css))"', html)
        require(len(paths) == 2, f"{page} loads {paths}, and not one script and one stylesheet")
        for path in paths:
            plain = send("GET", visit.target.url + path).expect(200)
            packed = send("GET", visit.target.url + path, {"accept-encoding": "gzip"}).expect(200)
            require(packed.headers["content-encoding"] == "gzip", f"{path} is not compressed")
            require(gzip.decompress(packed.body) == plain.body, f"{path} unpacks to something else")
            require("immutable" in packed.headers.get("cache-control", ""), f"{path} is not immutable")
