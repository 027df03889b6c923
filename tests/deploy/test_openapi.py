"""schemathesis over the whole description, signed in as the super admin.

For a longer run, give it further options: AEGIS_SCHEMATHESIS="--phases coverage,fuzzing --max-examples 100 --seed 2".
"""

import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

from support import dev as local
from support.client import ADMIN, TEMPORARY

CHECKS = [
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_headers_conformance",
    "response_schema_conformance",
]
OPTIONS = f"""
    --checks {",".join(CHECKS)} --phases fuzzing --max-examples 8 --seed 1 --no-shrink --continue-on-failure
    --generation-with-security-parameters false --generation-database none --suppress-health-check all
    --warnings off --request-timeout 60 --no-color
"""


def populate(dev, receiver):
    """Makes things for the run to find, and says how to name them in a path and in a body."""

    def make(path, **body):
        return dev.admin("POST", path, body)

    user = make("/users", email="subject@example.com", password=TEMPORARY)["id"]
    tenant = make("/tenants", name="Subject")["id"]
    make(f"/tenants/{tenant}/roles", name="editor", level=20, permissions=["report:read"])
    public = {"token_endpoint_auth_method": "none", "redirect_uris": [receiver.url]}
    client = make("/oauth/clients", name="Subject", **public)["client_id"]
    provider = make("/sso/providers", name="Subject", issuer=receiver.url)["id"]
    dev.admin("PUT", "/resources/report/1", {"owner_id": user})
    make("/roles", name="reviewer", level=20, permissions=["report:read"])
    receiver.body = b'{"allow": true}'
    dev.admin("PUT", "/hooks/before_sign_up", {"url": receiver.url})
    existing = {
        "/api/v1/api-keys": {"id": dev.key(dev.sign_in(ADMIN), "read")["id"]},
        "/api/v1/hooks": {"name": "before_sign_up"},
        "/api/v1/oauth/clients": {"id": client},
        "/api/v1/resources": {"type": "report", "id": "1"},
        "/api/v1/roles": {"role": "reviewer"},
        "/api/v1/sso": {"id": provider, "provider": provider},
        "/api/v1/tenants": {"id": tenant, "role": "editor", "user_id": user},
        "/api/v1/users": {"id": user},
        "/api/v1/webhooks": {"id": make("/webhooks", url=receiver.url, events=["tenant.*"])["id"]},
    }
    # A * stands for a number that changes with the request.
    plausible = {
        "cidr": "198.51.100.0/24",
        "client_id": client,
        "email": "user*@example.com",
        "event_type": "test.created",
        "events": ["tenant.created"],
        "grant_type": "refresh_token",
        "name": "name*",
        "password": TEMPORARY,
        "permission": "report:read",
        "permissions": ["report:read"],
        "redirect_uris": [receiver.url],
        "role": "readonly",
        "tenant_id": tenant,
        "user_id": user,
    }
    return {"existing": existing, "plausible": plausible}


def test_no_answer_is_a_5xx_or_departs_from_the_description(receiver, tmp_path):
    settings = {
        "ALLOW_LOOPBACK_TARGETS": "true",
        "REGISTRATION_ENABLED": "true",
        "ACCESS_TOKEN_EXPIRE_MINUTES": "1440",
        "LOCKOUT_THRESHOLD": "1000000",
    }
    with local.running(**settings) as dev:
        token = dev.sign_in(ADMIN)
        me = dev.call("GET", "/auth/me", token=token)
        service_key = dev.admin("POST", "/auth/service-keys", {"name": "Subject"})["key"]
        run = {
            "answers": str(tmp_path / "answers"),
            "receiver": receiver.url,
            "token": token,
            "tokens": dict.fromkeys(["POST /api/v1/auth/introspect", "POST /api/v1/audit-logs"], service_key),
            "leaver": dev.user("leaver@example.com"),
            "form_token": re.search("csrftoken=([^;]+)", dev.request("GET", "~/login").headers["set-cookie"])[1],
            "own": [own.lower() for own in [me["id"], me["tenant_id"], me["session_id"]]],
            **populate(dev, receiver),
        }
        hooks = Path(__file__).with_name("support") / "schemathesis_hooks.py"
        options = shlex.split(OPTIONS + os.environ.get("AEGIS_SCHEMATHESIS", ""))
        options += ["--header", f"Authorization: Bearer {token}"]
        command = [Path(sys.executable).with_name("schemathesis"), "run", f"{dev.url}/api/v1/openapi.json"]
        env = {"SCHEMATHESIS_HOOKS": str(hooks), "AEGIS_RUN": json.dumps(run)}

        done = subprocess.run([*command, "--url", dev.url, *options], cwd=tmp_path, env=env)

        assert [line for line in dev.log.splitlines() if '"level":"ERROR"' in line or "panicked" in line] == []
        assert done.returncode == 0
        assert dev.request("GET", "/users", token=token).status == 200, "the run lost its own credential"
        left = {(hook["name"], hook["url"]) for hook in dev.admin("GET", "/hooks")["items"]}
        assert left <= {("before_sign_up", f"{receiver.url}/")}
        assert dev.admin("GET", "/settings")["mcp_resources"] == []
        paths = dev.call("GET", "/openapi.json")["paths"]

    described = {(method.upper(), path) for path, operations in paths.items() for method in operations}
    answers = [line.split() for line in (tmp_path / "answers").read_text().splitlines()]
    # schemathesis leaves out the address that it loaded the description from.
    assert described - {(method, path) for _, method, path in answers} == {("GET", "/api/v1/openapi.json")}
    # A run that only collects refusals shows little.
    assert len({(method, path) for status, method, path in answers if status < "400"}) > len(described) / 2
