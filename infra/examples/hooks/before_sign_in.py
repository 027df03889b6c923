"""A Lambda function that keeps out users who have not paid, and gives the others a claim.

Tokens carry it once it is declared: PATCH /settings with {"claims": {"seats": "hook.seats"}}.
"""

from typing import Any


def handler(event: dict[str, Any], _context: object) -> dict[str, Any]:
    plan = event["user"]["attributes"].get("plan")
    if plan == "unpaid":
        return {"allow": False, "message": "Your subscription has ended."}
    return {"allow": True, "claims": {"seats": 25 if plan == "team" else 1}}
