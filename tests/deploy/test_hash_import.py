"""Users arrive with hashes that the real Django, passlib and Werkzeug made, and sign in with their old passwords."""

import base64
import csv
import hashlib
import io
import json
import os
import unicodedata

import argon2
import bcrypt
import pyotp
import pytest
from django.contrib.auth import hashers
from passlib import hash as passlib
from werkzeug.security import generate_password_hash

from support.client import PASSWORD

# Short for our policy, and changed by Unicode normalisation, which none of the libraries applies.
OLD_PASSWORD = "cafe\u0301 \ufb01ve"


def django(hasher, **costs):
    instance = type("Hasher", (hasher,), costs)()
    return lambda password: instance.encode(password, instance.salt())


def keycloak(algorithm, rounds, derive, **parameters):
    """Keycloak is no library, so its export is put together here around another implementation's output."""

    def export(password):
        salt = os.urandom(16)
        secret = {"value": derive(password.encode(), salt, rounds), "salt": salt}
        data = {"hashIterations": rounds, "algorithm": algorithm, "additionalParameters": parameters}
        encoded = {name: base64.b64encode(value).decode() for name, value in secret.items()}
        return json.dumps({"type": "password", "secretData": json.dumps(encoded), "credentialData": json.dumps(data)})

    return export


def pbkdf2(digest):
    return lambda password, salt, rounds: hashlib.pbkdf2_hmac(digest, password, salt, rounds, 64)


def argon2id(password, salt, passes):
    return argon2.low_level.hash_secret_raw(password, salt, passes, 7168, 1, 32, argon2.Type.ID)


def argon2_v16(password):
    return argon2.low_level.hash_secret(password.encode(), os.urandom(16), 2, 1024, 1, 32, argon2.Type.I, 16).decode()


def phc_pbkdf2(password):
    return passlib.pbkdf2_sha256.using(rounds=1000).hash(password).replace("$1000$", "$i=1000,l=32$").replace(".", "+")


# Variants of a handler share its backend only if that is loaded before they are made.
passlib.argon2.get_backend()
passlib.bcrypt.get_backend()

# Costs are low, to be quick. These schemes' own defaults are only imported, further down.
CHEAP = {
    "django-pbkdf2-sha256": django(hashers.PBKDF2PasswordHasher, iterations=1000),
    "django-pbkdf2-sha1": django(hashers.PBKDF2SHA1PasswordHasher, iterations=1000),
    "django-argon2": django(hashers.Argon2PasswordHasher, memory_cost=1024),
    "django-bcrypt": django(hashers.BCryptPasswordHasher, rounds=4),
    "django-bcrypt-sha256": django(hashers.BCryptSHA256PasswordHasher, rounds=4),
    "django-scrypt": django(hashers.ScryptPasswordHasher, work_factor=256),
    **{f"passlib-bcrypt-{ident}": passlib.bcrypt.using(ident=ident, rounds=4).hash for ident in ["2a", "2b", "2y"]},
    **{f"passlib-argon2{kind}": passlib.argon2.using(type=kind, memory_cost=1024).hash for kind in ["i", "d", "id"]},
    "argon2-v16": argon2_v16,
    "argon2-no-version": lambda password: argon2_v16(password).replace("$v=16", ""),
    "phc-pbkdf2": phc_pbkdf2,
    "passlib-pbkdf2-sha1": passlib.pbkdf2_sha1.using(rounds=1000).hash,
    "passlib-pbkdf2-sha256": passlib.pbkdf2_sha256.using(rounds=1000).hash,
    "passlib-pbkdf2-sha512": passlib.pbkdf2_sha512.using(rounds=1000).hash,
    "passlib-scrypt": passlib.scrypt.using(rounds=8).hash,
    "keycloak-pbkdf2": keycloak("pbkdf2", 1000, pbkdf2("sha1")),
    "keycloak-pbkdf2-sha256": keycloak("pbkdf2-sha256", 1000, pbkdf2("sha256")),
    "keycloak-pbkdf2-sha512": keycloak("pbkdf2-sha512", 1000, pbkdf2("sha512")),
    "keycloak-argon2": keycloak(
        "argon2", 5, argon2id, type=["id"], version=["1.3"], memory=["7168"], parallelism=["1"]
    ),
}

# Spring Security is Java's. It writes a label before the usual form, so other libraries make that here.
AT_DEFAULTS = {
    "werkzeug-scrypt": lambda password: generate_password_hash(password, "scrypt"),
    "werkzeug-pbkdf2": lambda password: generate_password_hash(password, "pbkdf2"),
    # WordPress's and phpBB's costs. passlib's own takes seconds in a debug build, and is only imported.
    "phpass-wordpress": passlib.phpass.using(rounds=13).hash,
    "phpass-phpbb": passlib.phpass.using(ident="H", rounds=11).hash,
    "ldap-ssha": passlib.ldap_salted_sha1.hash,
    "ldap-ssha256": passlib.ldap_salted_sha256.hash,
    "ldap-ssha512": passlib.ldap_salted_sha512.hash,
    "spring-bcrypt": lambda password: "{bcrypt}" + bcrypt.hashpw(password.encode(), bcrypt.gensalt()).decode(),
    "spring-argon2": lambda password: "{argon2}" + argon2.PasswordHasher().hash(password),
    "spring-ldap": lambda password: "{ldap}" + passlib.ldap_salted_sha1.hash(password),
}

FORMATS = CHEAP | AT_DEFAULTS


def upload(dev, *rows):
    file = io.StringIO()
    csv.writer(file).writerows([("email", "password_hash", "totp_secret"), *rows])
    return dev.admin("POST", "/users/import", file.getvalue().encode(), content_type="text/csv")


def stored_hash(dev, email):
    rows = map(json.loads, dev.admin("GET", "/users/export?format=jsonl").splitlines())
    return next(row["password_hash"] for row in rows if row["email"] == email)


@pytest.mark.parametrize("name", FORMATS)
def test_the_old_password_signs_in_and_its_hash_is_upgraded(dev, name):
    email, imported = f"{name}@example.com", FORMATS[name](OLD_PASSWORD)
    report = upload(dev, (email, imported, ""))
    assert (report["created"], report["errors"], report["warnings"]) == (1, [], [])

    assert dev.login(email, OLD_PASSWORD + "!").status == 401
    assert stored_hash(dev, email) == imported
    assert dev.login(email, OLD_PASSWORD).status == 200

    upgraded = stored_hash(dev, email)
    assert upgraded.startswith("$argon2id$v=19$m=19456,t=2,p=1$")
    assert argon2.PasswordHasher().verify(upgraded, unicodedata.normalize("NFKC", OLD_PASSWORD))
    assert dev.login(email, OLD_PASSWORD).status == 200


def test_the_libraries_default_costs_are_accepted(dev):
    classes = [hashers.PBKDF2PasswordHasher, hashers.Argon2PasswordHasher, hashers.ScryptPasswordHasher]
    handlers = [passlib.argon2, passlib.bcrypt, passlib.scrypt, passlib.phpass]
    makers = [*map(django, classes), *(handler.hash for handler in handlers)]
    report = upload(dev, *[(f"default{index}@example.com", make(PASSWORD), "") for index, make in enumerate(makers)])
    assert (report["created"], report["errors"]) == (len(makers), [])


def test_a_hash_that_we_cannot_verify_is_reported_by_row_and_the_rest_go_in(dev):
    makers = [django(hashers.MD5PasswordHasher), FORMATS["django-bcrypt"], passlib.bcrypt_sha256.using(rounds=4).hash]
    report = upload(dev, *[(f"mixed{index}@example.com", make(PASSWORD), "") for index, make in enumerate(makers)])
    assert (report["created"], [error["row"] for error in report["errors"]]) == (1, [2, 4])


def test_an_authenticator_app_keeps_working(dev):
    app, email = pyotp.TOTP(pyotp.random_base32()), "moved@example.com"
    upload(dev, (email, FORMATS["django-bcrypt"](PASSWORD), app.provisioning_uri(email)))
    assert dev.second_step(email, app.now()).status == 200
