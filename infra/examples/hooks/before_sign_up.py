"""A Lambda function that admits one mail domain, and starts each new user on a plan."""

from typing import Any


def handler(event: dict[str, Any], _context: object) -> dict[str, Any]:
    if not event["user"]["email"].endswith("@example.com"):
        return {"allow": False, "message": "Sign up with your example.com address."}
    return {"allow": True, "user": {"attributes": {"plan": "trial"}}}
