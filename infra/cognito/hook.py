"""Aegis's `verify_password` hook for a Cognito user pool. docs/cognito.md says how to use it.

A refusal counts as a wrong password, so only Cognito's own no becomes one. All else is raised, and Aegis answers 503.
"""

import base64
import functools
import hmac
import json
import logging
import os
import re
from collections.abc import Callable
from typing import Any
from urllib.parse import quote

import boto3
from botocore.config import Config
from botocore.exceptions import ClientError

Json = dict[str, Any]

POOL, CLIENT, SECRET_ARN = os.environ["USER_POOL_ID"], os.environ["CLIENT_ID"], os.environ.get("CLIENT_SECRET_ARN")
# A second attempt would count twice towards Cognito's lockout, or send a second text message.
ONCE = Config(connect_timeout=1, read_timeout=2, retries={"total_max_attempts": 1})

REFUSALS = {
    "NotAuthorizedException",
    "PasswordResetRequiredException",
    "UserNotConfirmedException",
    "UserNotFoundException",
}
# Cognito also says NotAuthorizedException when it has not looked at the password.
NOT_CHECKED = re.compile(r"secret.?hash|attempts exceeded", re.IGNORECASE)
MFA_CHALLENGES = {"EMAIL_OTP", "MFA_SETUP", "SELECT_MFA_TYPE", "SMS_MFA", "SMS_OTP", "SOFTWARE_TOKEN_MFA"}
NEW_PASSWORD = "NEW_PASSWORD_REQUIRED"
MAX_NAME, MAX_PASSWORD = 128, 256
SUB = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")

# Aegis's limits. It refuses a whole answer for one field that breaks them.
MAX_ATTRIBUTE_BYTES, MAX_GROUP_BYTES, MAX_USER_BYTES = 2048, 1024, 8192
INVISIBLE = re.compile(r"[\u200b\u200e\u200f\u202a-\u202e\u2060-\u2069\ufeff]")
ATOM, DOMAIN_LABEL = r'[^\s\x00-\x1f\x7f-\x9f()<>\[\]:;@\\,".]+', r"[\w-]+"
EMAIL = rf"{ATOM}(\.{ATOM})*@{DOMAIN_LABEL}(\.{DOMAIN_LABEL})*"
# Narrower than what Aegis takes: no host that it could read as a bad IP address or as bad Punycode.
PICTURE = r"https://((?!xn--)[a-z0-9-]+\.)+(?!xn--)[a-z][a-z0-9-]*(:[0-9]{1,4})?([/?#].*)?"

# At the level DEBUG, botocore logs each request's body.
logging.getLogger("botocore").setLevel(logging.WARNING)
cognito = boto3.client("cognito-idp", region_name=POOL.partition("_")[0], config=ONCE)


@functools.cache
def client_secret() -> bytes:
    value: str = boto3.client("secretsmanager", config=ONCE).get_secret_value(SecretId=SECRET_ARN)["SecretString"]
    return value.strip().encode()


def name_in_pool(known: Json) -> str:
    """Aegis has names in lower case only, and a pool may not sign in by address. An imported user's sub finds them."""
    for sub in filter(SUB.fullmatch, [known.get("id") or "", known.get("external_id") or ""]):
        for user in cognito.list_users(UserPoolId=POOL, Filter=f'sub = "{sub}"', Limit=1)["Users"]:
            return str(user["Username"])
    return str(known["email"] or known["username"])


def authenticate(name: str, password: str) -> Json | None:
    """Cognito's answer, if it shows that the password is right."""
    if len(name) > MAX_NAME or len(password) > MAX_PASSWORD:
        return None
    parameters = {"USERNAME": name, "PASSWORD": password}
    if SECRET_ARN:
        digest = hmac.digest(client_secret(), (name + CLIENT).encode(), "sha256")
        parameters["SECRET_HASH"] = base64.b64encode(digest).decode()
    try:
        answer: Json = cognito.admin_initiate_auth(
            UserPoolId=POOL, ClientId=CLIENT, AuthFlow="ADMIN_USER_PASSWORD_AUTH", AuthParameters=parameters
        )
    except ClientError as error:
        said = error.response["Error"]
        if said["Code"] in REFUSALS and not NOT_CHECKED.search(said.get("Message", "")):
            return None
        # The secret may have been put right since it was read.
        client_secret.cache_clear()
        raise
    challenge = answer.get("ChallengeName")
    if "AuthenticationResult" not in answer and challenge not in {*MFA_CHALLENGES, NEW_PASSWORD}:
        raise RuntimeError(f"the challenge {challenge} does not show that the password is right")
    return answer


def has_second_factor(account: Json, challenge: str | None) -> bool:
    if challenge in MFA_CHALLENGES or account.get("UserMFASettingList") or account.get("MFAOptions"):
        return True
    # A pool that demands MFA of everybody would ask for it after the new password.
    return challenge == NEW_PASSWORD and cognito.get_user_pool_mfa_config(UserPoolId=POOL)["MfaConfiguration"] == "ON"


def is_same_person(known: Json, stored: dict[str, str]) -> bool:
    """An imported user's name may have passed to somebody else in the pool."""
    if not known.get("id") or stored["sub"] in (known["id"], known.get("external_id")):
        return True
    return not known.get("external_id") and stored.get("email", "").lower() == known["email"]


def matching(pattern: str, limit: int, text: str) -> str | None:
    return text if len(text) <= limit and re.fullmatch(pattern, text, re.IGNORECASE | re.ASCII) else None


def label(text: str) -> str | None:
    return matching(r"[^\x00-\x1f\x7f-\x9f]+", 200, INVISIBLE.sub("", text).strip())


def address(text: str) -> str | None:
    folded = text.lower()
    fits = len(folded.encode()) <= 254 and len(folded.partition("@")[0].encode()) <= 64
    return text if fits and re.fullmatch(EMAIL, folded) and not INVISIBLE.search(text) else None


PROFILE: dict[str, Callable[[str], str | None]] = {
    "name": label,
    "given_name": label,
    "family_name": label,
    "locale": lambda text: matching(r"[a-z]{2,3}([-_][a-z0-9]{1,8})*", 35, text),
    "phone_number": lambda text: matching(r"\+?[0-9]{3,}", 32, text),
    # Escaped here, it cannot grow when Aegis normalises it, but for a slash after the host.
    "picture": lambda text: matching(PICTURE, 1023, quote(text.strip(), safe="%/:?#@!$&()*+,;=")),
}


def size(value: object) -> int:
    return len(json.dumps(value, ensure_ascii=False, separators=(",", ":")).encode())


def details(known: Json, stored: dict[str, str], groups: list[str]) -> tuple[Json, list[str]]:
    """What Aegis can take and does not have yet, and the names of what it cannot take."""
    fields: Json = {}
    left_out, had, added = [], known.get("attributes") or {}, dict[str, str]()
    # Short values first, so that one long one does not push out many.
    for name, value in sorted(stored.items(), key=lambda item: len(item[1])):
        key = name.removeprefix("custom:")
        if name in ("sub", "email", "email_verified") or (key in had if key != name else known.get(name)):
            continue
        if key != name and size(had | added | {key: value}) <= MAX_ATTRIBUTE_BYTES:
            added[key] = value
        elif name in PROFILE and (checked := PROFILE[name](value)):
            fields[name] = checked
        else:
            left_out.append(name)
    kept: list[str] = []
    for group in groups:
        if label(group) == group and sum(len(each.encode()) + 1 for each in [*kept, group]) <= MAX_GROUP_BYTES:
            kept.append(group)
        else:
            left_out.append(f"group {group}")
    return {name: value for name, value in [("groups", kept), ("attributes", added)] if value} | fields, left_out


def handler(event: Json, _context: object) -> Json:
    known = event["user"]
    name = name_in_pool(known)
    answer = authenticate(name, event["password"])
    if answer is None:
        return {"allow": False}
    account = cognito.admin_get_user(UserPoolId=POOL, Username=name)
    stored = {attribute["Name"]: attribute.get("Value", "") for attribute in account["UserAttributes"]}
    usable = account["Enabled"] and account["UserStatus"] in ("CONFIRMED", "FORCE_CHANGE_PASSWORD")
    if not usable or not is_same_person(known, stored):
        return {"allow": False}
    email = address(stored.get("email", ""))
    if not email and not known["email"]:
        return {"allow": False, "message": "This account needs an e-mail address. Ask an administrator to add one."}

    challenge = answer.get("ChallengeName")
    user = {
        "id": stored["sub"],
        "email": email,
        "email_verified": bool(email) and stored.get("email_verified", "").lower() == "true",
        # A pool that signs in by address makes up a user name.
        "username": None if SUB.fullmatch(account["Username"]) else account["Username"],
        "must_change_password": challenge == NEW_PASSWORD,
        "has_second_factor": has_second_factor(account, challenge),
    }
    pages = cognito.get_paginator("admin_list_groups_for_user").paginate(UserPoolId=POOL, Username=account["Username"])
    fields, left_out = details(known, stored, sorted(group["GroupName"] for page in pages for group in page["Groups"]))
    while size(user | fields) > MAX_USER_BYTES:
        left_out.append(fields.popitem()[0])
    if left_out:
        print(json.dumps({"message": "left out", "sub": stored["sub"], "fields": sorted(left_out)}))
    return {"allow": True, "user": user | fields}
