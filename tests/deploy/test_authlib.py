"""A Flask app and a backend on Authlib."""

import html
import re
from urllib.parse import urljoin

import pytest
import requests
from authlib.integrations.flask_client import OAuth, OAuthError
from authlib.integrations.requests_client import OAuth2Session
from flask import Flask, url_for

from support.client import PASSWORD
from support.waiting import PATIENCE

APP = "https://app.example.com"


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")


def flask_app(dev, fields, **client_kwargs):
    """A browser at a new app, which is never served, and the app's Authlib client."""
    client = dev.admin("POST", "/oauth/clients", {"name": "Planner", "redirect_uris": [f"{APP}/callback"]} | fields)
    app = Flask(__name__)
    app.config.update(SECRET_KEY="for the session cookie", TESTING=True)
    aegis = OAuth(app).register(
        "aegis",
        client_id=client["client_id"],
        client_secret=client["client_secret"],
        server_metadata_url=f"{dev.url}/.well-known/openid-configuration",
        client_kwargs={"scope": "openid profile email"} | client_kwargs,
    )
    app.add_url_rule("/login", "login", lambda: aegis.authorize_redirect(url_for("callback", _external=True)))
    app.add_url_rule("/callback", "callback", lambda: dict(aegis.authorize_access_token()))
    return app.test_client(), aegis


def sign_in(dev, browser, email):
    """Goes from the app through Aegis's forms and back, and gives the tokens that the app got."""
    url, form, cookies = browser.get(f"{APP}/login").location, None, {}
    for _ in range(10):
        if not url.startswith(f"{dev.url}/"):
            return browser.get(url).json
        method = "POST" if form else "GET"
        page = requests.request(method, url, data=form, cookies=cookies, allow_redirects=False, timeout=PATIENCE)
        assert page.ok, page.text
        # By hand, because requests withholds a Secure cookie from http://localhost.
        cookies |= page.cookies.get_dict()
        if page.is_redirect:
            url, form = urljoin(url, page.headers["location"]), None
            continue
        url = urljoin(url, html.unescape(re.search(r'<form method="post" action="([^"]*)"', page.text)[1]))
        hidden = re.findall(r'type="hidden" name="([^"]*)" value="([^"]*)"', page.text)
        typed = {"username": email, "password": PASSWORD} if "<h1>Sign in<" in page.text else {"decision": "allow"}
        form = {name: html.unescape(value) for name, value in hidden} | typed
    raise AssertionError(f"never got back to the app from {url}")


def test_with_pkce_a_flask_app_signs_in_reads_a_declared_claim_and_refreshes(dev):
    user = dev.call("GET", "/auth/me", token=dev.user("zoe@example.com"))
    dev.admin("PATCH", f"/users/{user['id']}", {"attributes": {"plan": "pro"}})
    browser, aegis = flask_app(dev, {"claims": {"plan": "attributes.plan"}}, code_challenge_method="S256")

    token = sign_in(dev, browser, "zoe@example.com")
    # Authlib puts the ID token's claims here once it has checked them.
    assert [token["userinfo"][name] for name in ("sub", "email", "plan")] == [user["id"], "zoe@example.com", "pro"]

    renewed = aegis.fetch_access_token(grant_type="refresh_token", refresh_token=token["refresh_token"])
    assert renewed["refresh_token"] != token["refresh_token"]
    with browser.application.app_context():
        assert aegis.userinfo(token=renewed)["plan"] == "pro"


def test_at_its_defaults_a_flask_app_is_told_to_set_require_pkce_and_then_signs_in(dev):
    dev.user("pat@example.com")
    browser, aegis = flask_app(dev, {})
    with pytest.raises(OAuthError, match="require_pkce"):
        sign_in(dev, browser, "pat@example.com")

    dev.admin("PATCH", f"/oauth/clients/{aegis.client_id}", {"require_pkce": False})
    assert sign_in(dev, browser, "pat@example.com")["userinfo"]["email"] == "pat@example.com"


def test_a_backend_with_a_role_calls_the_api_until_it_revokes_its_token(dev):
    fields = {"name": "Backend", "grant_types": ["client_credentials"], "role": "tenant_admin"}
    client = dev.admin("POST", "/oauth/clients", fields)
    with OAuth2Session(client["client_id"], client["client_secret"]) as session:
        token = session.fetch_token(f"{dev.url}/oauth/token", grant_type="client_credentials")
        assert session.get(f"{dev.url}/api/v1/users").status_code == 200
        assert session.revoke_token(f"{dev.url}/oauth/revoke", token["access_token"]).status_code == 200
        assert session.get(f"{dev.url}/api/v1/users").status_code == 401
