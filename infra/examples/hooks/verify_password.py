"""A receiver that checks a password against an old database. Serve it over HTTPS: it is sent passwords.

pip install bcrypt flask standardwebhooks
AEGIS_HOOK_SECRET=whsec_... OLD_DATABASE=users.sqlite flask --app verify_password run
"""

import os
import sqlite3
from contextlib import closing
from typing import Any

import bcrypt
from flask import Flask, abort, request
from standardwebhooks.webhooks import Webhook, WebhookVerificationError

QUERY = "SELECT id, name, verified, hash FROM users WHERE lower(email) = ? AND active"
app = Flask(__name__)


@app.post("/")
def verify_password() -> dict[str, Any]:
    # Unchecked, this address would let anyone try passwords.
    try:
        event = Webhook(os.environ["AEGIS_HOOK_SECRET"]).verify(request.get_data(), dict(request.headers))
    except WebhookVerificationError:
        abort(401)
    with closing(sqlite3.connect(os.environ["OLD_DATABASE"])) as database:
        row = database.execute(QUERY, [event["user"]["email"]]).fetchone()
    # bcrypt reads 72 bytes, and this library refuses more.
    if not row or not bcrypt.checkpw(event["password"].encode()[:72], row[3].encode()):
        return {"allow": False}
    return {"allow": True, "user": {"id": str(row[0]), "name": row[1], "email_verified": bool(row[2])}}
