"""Moving in from Cognito: `aegis dev`, the Invoke stand-in, the shipped handler, boto3 and moto."""

import base64
import hashlib
import hmac
import json
import logging
import os
import threading
import uuid
from contextlib import contextmanager
from unittest import mock

import pytest
from moto.cognitoidp.models import CognitoIdpBackend, UserStatus, cognitoidp_backends
from moto.core import DEFAULT_ACCOUNT_ID

from support import dev as local
from support.aws import REGION, Refusal
from support.invoke_api import function_arn, python_function
from support.template import ISOLATED, Template
from support.waiting import PATIENCE, eventually

HOOK = function_arn("cognito")
# Aegis's policy would refuse it as too short and too plain.
OLD = "sunshine"
AUTH = "cognito-idp:AdminInitiateAuth"
LOCKOUT = 3
NDJSON = "application/x-ndjson"


class Pool:
    """A pool with one app client. It checks SECRET_HASH, which moto does not."""

    def __init__(self, aws, secret, **options):
        self.aws, self.cognito, self.calls = aws, aws.client("cognito-idp"), []
        lax = {f"Require{kind}": False for kind in ["Uppercase", "Numbers", "Symbols"]}
        policy = {"PasswordPolicy": lax | {"MinimumLength": 6}}
        self.id = self.cognito.create_user_pool(PoolName="old", Policies=policy, **options)["UserPool"]["Id"]
        made = self.call("create_user_pool_client", ClientName="aegis", GenerateSecret=secret)["UserPoolClient"]
        self.client, self.secret, self.secret_arn = made["ClientId"], made.get("ClientSecret"), ""
        if secret:
            self.secret_arn = aws.client("secretsmanager").create_secret(Name=self.id, SecretString=self.secret)["ARN"]
        self.template = Template("cognito", UserPoolId=self.id, ClientId=self.client, ClientSecretArn=self.secret_arn)

    def call(self, operation, **parameters):
        return getattr(self.cognito, operation)(UserPoolId=self.id, **parameters)

    def add(self, name=None, /, permanent=True, **attributes):
        """Gives the user's name and sub. An attribute of None is left out."""
        name = name or f"{uuid.uuid4().hex}@example.com"
        attributes = {"email": name, "email_verified": "true"} | attributes
        listed = [{"Name": key, "Value": value} for key, value in attributes.items() if value is not None]
        made = self.call("admin_create_user", Username=name, UserAttributes=listed, TemporaryPassword=OLD)["User"]
        if permanent:
            self.call("admin_set_user_password", Username=name, Password=OLD, Permanent=True)
        return name, next(each["Value"] for each in made["Attributes"] if each["Name"] == "sub")

    def join(self, name, *groups):
        for group in groups:
            self.call("create_group", GroupName=group)
            self.call("admin_add_user_to_group", Username=name, GroupName=group)

    def record(self, name):
        return cognitoidp_backends[DEFAULT_ACCOUNT_ID][REGION].admin_get_user(self.id, name)

    def _check(self, call):
        if call.caller != self.id:
            return None
        self.calls.append(call.action)
        if call.action != AUTH:
            return None
        given, expected = json.loads(call.body)["AuthParameters"], None
        if self.secret:
            mac = hmac.new(self.secret.encode(), f"{given['USERNAME']}{self.client}".encode(), hashlib.sha256)
            expected = base64.b64encode(mac.digest()).decode()
        wrong = Refusal("NotAuthorizedException", f"Unable to verify secret hash for client {self.client}")
        return given.get("SECRET_HASH") != expected and wrong

    @contextmanager
    def hook(self):
        """The handler, with the template's variables and held to its role."""
        self.aws.grants[self.id] = self.template.grants("hook")
        env = ISOLATED | self.template.environment("hook") | {"AWS_ACCESS_KEY_ID": self.id}
        with (
            mock.patch.dict(os.environ, env | {"AWS_ENDPOINT_URL": self.aws.url}, clear=True),
            mock.patch("boto3.DEFAULT_SESSION", None),
            self.aws.intercepting(self._check),
        ):
            yield python_function("cognito", "hook")


@pytest.fixture(scope="module")
def pool(aws):
    return Pool(aws, secret=True)


@pytest.fixture(scope="module")
def handler(pool):
    with pool.hook() as started:
        yield started


@pytest.fixture(scope="module")
def dev(lambda_api, handler):
    with (
        local.running(AWS_ENDPOINT_URL_LAMBDA=lambda_api.url, LOCKOUT_THRESHOLD=str(LOCKOUT)) as dev,
        lambda_api.hosting({HOOK: handler}) as calls,
    ):
        dev.admin("PUT", "/hooks/verify_password", {"function_arn": HOOK})
        dev.await_password_hook(lambda: calls)
        yield dev
        assert OLD not in dev.log


def ask(handler, email, password=OLD, **known):
    return handler(
        {"hook": "verify_password", "user": {"email": email, "username": None} | known, "password": password}
    )


def test_a_user_keeps_a_weak_password_the_sub_and_the_profile_and_cognito_is_never_asked_again(dev, pool):
    profile = {"name": "Zoë Ng", "given_name": "Zoë", "family_name": "Ng", "locale": "pt-BR"}
    profile |= {"phone_number": "+4930123456", "picture": "https://cdn.example.com/z.png?s=64"}
    name, sub = pool.add(**profile, **{"custom:plan": "team"})
    pool.join(name, "editors", "billing")

    assert dev.call("GET", "/auth/me", token=dev.sign_in(name, OLD))["id"] == sub

    kept = {"email": name, "email_verified": True, "attributes": {"plan": "team"}, "groups": ["billing", "editors"]}
    assert dev.admin("GET", f"/users/{sub}").items() >= (profile | kept).items()
    pool.call("admin_set_user_password", Username=name, Password="changed", Permanent=True)
    pool.calls.clear()
    assert [dev.login(name, password).status for password in [OLD, "changed"]] == [200, 401]
    dev.admin("DELETE", f"/users/{sub}")
    assert dev.login(name, "changed").status == 401
    assert pool.calls == []


def test_a_user_name_signs_in_and_an_unverified_address_stays_so(dev, pool):
    _, sub = pool.add("grace", email="Grace@Example.com", email_verified="false")
    assert dev.request("POST", "/auth/login", {"username": "Grace", "password": OLD}).status == 200
    kept = {"username": "grace", "email": "grace@example.com", "email_verified": False}
    assert dev.admin("GET", f"/users/{sub}").items() >= kept.items()


def test_someone_with_no_address_is_told_so(dev, pool):
    pool.add("nomail", email=None)
    answer = dev.request("POST", "/auth/login", {"username": "nomail", "password": OLD})
    assert answer.status == 401
    assert "needs an e-mail address" in answer.body["detail"]


def test_a_pool_that_signs_in_by_address_with_a_client_that_has_no_secret(aws, dev, lambda_api):
    plain = Pool(aws, secret=False, UsernameAttributes=["email"])
    name, sub = plain.add()
    with plain.hook() as handler, lambda_api.hosting({HOOK: handler}):
        assert dev.login(name, OLD).status == 200
    assert dev.admin("GET", f"/users/{sub}")["username"] is None


@pytest.mark.parametrize(
    "bad",
    [
        {"locale": "English (US)", "picture": "http://example.com/a.png", "name": "two\nlines", "phone_number": "+1"},
        {"picture": '{"data": {"url": "https://example.com"}}', "given_name": "n" * 201, "family_name": "\u200b "},
        {"picture": "https://example.com/" + "é" * 200, "custom:essay": "é" * 1100, "birthdate": "1990-01-01"},
        {"picture": "https://example.999/a.png", "locale": "\u017fv"},
    ],
)
def test_what_aegis_would_refuse_is_left_out_and_named_in_the_log(dev, pool, capsys, bad):
    name, sub = pool.add(**bad, **{"custom:plan": "team"})
    assert dev.login(name, OLD).status == 200
    user = dev.admin("GET", f"/users/{sub}")
    assert (user["attributes"], [field for field in bad if user.get(field)]) == ({"plan": "team"}, [])
    assert json.loads(capsys.readouterr().out) == {"message": "left out", "sub": sub, "fields": sorted(bad)}


def test_attributes_and_groups_are_kept_up_to_aegiss_very_limits(dev, pool):
    attributes = {"a": 'é"' * 100, "b": "x" * 1633}
    assert len(json.dumps(attributes, ensure_ascii=False, separators=",:").encode()) == 2048
    name, sub = pool.add(**{f"custom:{key}": value for key, value in attributes.items()}, email="a..b@example.com")
    groups = [str(number) * 127 for number in range(9)]
    pool.join(name, *groups)
    assert dev.login(name, OLD).status == 200
    kept = {"attributes": attributes, "groups": groups[:8], "email": name, "email_verified": False}
    assert dev.admin("GET", f"/users/{sub}").items() >= kept.items()


def test_a_temporary_password_must_be_changed(dev, pool):
    name, _ = pool.add(permanent=False)
    refusal = dev.request("GET", "/api-keys", token=dev.sign_in(name, OLD))
    assert (refusal.status, refusal.body["detail"]) == (403, "PASSWORD_CHANGE_REQUIRED")
    assert dev.request("GET", "/api-keys", token=dev.settle(name, OLD)).status == 200


@pytest.mark.parametrize("preferred", [True, False], ids=["challenged", "only configured"])
def test_a_user_with_mfa_does_not_get_in_by_password_alone(dev, pool, handler, preferred):
    name, sub = pool.add()
    settings = {"Enabled": True, "PreferredMfa": preferred}
    pool.call("admin_set_user_mfa_preference", Username=name, SMSMfaSettings=settings)
    assert ask(handler, name)["user"]["has_second_factor"] is True

    first, second = dev.login(name, OLD), dev.login(name, OLD)
    assert (first.status, second.status) == (401, 401)
    assert "two-step verification" in first.body["detail"]
    assert dev.admin("GET", f"/users/{sub}")["email"] == name
    eventually("a reset link", lambda: name in json.dumps(dev.call("GET", "~/_dev/mail")))


def challenging(name):
    return mock.patch.object(CognitoIdpBackend, "admin_initiate_auth", return_value={"ChallengeName": name})


@pytest.mark.parametrize("challenge", ["EMAIL_OTP", "MFA_SETUP", "SELECT_MFA_TYPE", "SMS_MFA", "SOFTWARE_TOKEN_MFA"])
def test_any_mfa_challenge_means_a_second_factor(pool, handler, challenge):
    with challenging(challenge):
        assert ask(handler, pool.add()[0])["user"]["has_second_factor"] is True


def test_a_temporary_password_does_not_get_around_a_pool_that_demands_mfa(pool, handler):
    with mock.patch.object(CognitoIdpBackend, "get_user_pool_mfa_config", return_value={"MfaConfiguration": "ON"}):
        assert ask(handler, pool.add(permanent=False)[0])["user"]["has_second_factor"] is True


def test_a_challenge_that_proves_nothing_is_a_failure(pool, handler):
    with challenging("SELECT_CHALLENGE"), pytest.raises(RuntimeError, match="SELECT_CHALLENGE"):
        ask(handler, pool.add()[0])


def test_whoever_cognito_would_refuse_gets_the_answer_of_a_wrong_password(dev, pool, handler):
    known, disabled, unconfirmed, reset = (pool.add()[0] for _ in range(4))
    pool.call("admin_disable_user", Username=disabled)
    # moto lets these two in, so the handler's own look at the status is what refuses them.
    pool.record(unconfirmed).status, pool.record(reset).status = UserStatus.UNCONFIRMED, UserStatus.RESET_REQUIRED
    for name, password in [
        (known, "wrong"),
        *[(name, OLD) for name in [disabled, unconfirmed, reset, "no@example.com"]],
    ]:
        assert ask(handler, name, password) == {"allow": False}
        assert dev.login(name, password).status == 401


@pytest.mark.parametrize("code", ["UserNotConfirmedException", "PasswordResetRequiredException"])
def test_the_refusals_that_moto_never_gives(aws, handler, code):
    with aws.intercepting(lambda call: call.action == AUTH and Refusal(code, "No.")):
        assert ask(handler, "ada@example.com") == {"allow": False}


def test_guesses_stop_reaching_cognito_at_the_lockout(dev, pool):
    name, _ = pool.add()
    pool.calls.clear()
    assert 200 not in [dev.login(name, password).status for password in ["wrong"] * (LOCKOUT + 1) + [OLD]]
    assert pool.calls == [AUTH] * LOCKOUT


@pytest.mark.parametrize(
    ("action", "refusal"),
    [
        (AUTH, Refusal("TooManyRequestsException", "Too many requests")),
        (AUTH, Refusal("NotAuthorizedException", "Password attempts exceeded")),
        (AUTH, Refusal("InvalidParameterException", "Auth flow not enabled for this client")),
        (AUTH, True),
        ("cognito-idp:AdminListGroupsForUser", Refusal("TooManyRequestsException", "Too many requests")),
    ],
)
def test_throttling_or_any_failure_is_a_503_with_no_retry_and_no_wrong_password(aws, dev, pool, action, refusal):
    name, _ = pool.add()
    pool.calls.clear()
    with aws.intercepting(lambda call: call.action == action and refusal):
        assert [dev.login(name, OLD).status for _ in range(LOCKOUT)] == [503] * LOCKOUT
    assert pool.calls.count(action) == LOCKOUT
    assert (
        getattr(refusal, "code", "ClientError") in dev.admin("GET", "/hooks/verify_password")["last_failure"]["reason"]
    )
    assert dev.login(name, OLD).status == 200


def test_the_handler_gives_up_on_a_silent_cognito_before_aegis_gives_up_on_it(aws, dev, pool):
    given_up = threading.Event()
    with aws.intercepting(lambda call: call.action == AUTH and given_up.wait(PATIENCE)):
        assert dev.login("silent@example.com", OLD).status == 503
        given_up.set()
    assert "ReadTimeoutError" in dev.admin("GET", "/hooks/verify_password")["last_failure"]["reason"]


def test_a_wrong_client_secret_is_a_failure_until_the_stored_one_is_put_right(aws, dev, pool):
    name, _ = pool.add()
    pool.secret = "replaced"
    assert dev.login(name, OLD).status == 503
    aws.client("secretsmanager").put_secret_value(SecretId=pool.secret_arn, SecretString="replaced\n")
    assert 200 in [dev.login(name, OLD).status for _ in range(2)]


def imported(dev, email, **fields):
    report = dev.admin("POST", "/users/import", json.dumps({"email": email} | fields).encode(), content_type=NDJSON)
    [user] = dev.admin("GET", f"/users?search={email}")["items"] or [pytest.fail(str(report))]
    return user["id"]


def test_an_imported_user_is_found_by_the_sub_and_keeps_what_aegis_already_has(dev, pool):
    _, sub = pool.add(
        "MixedCase", email="mixed@example.com", name="Old", **{"custom:plan": "old", "custom:a": "a" * 999}
    )
    had = {"name": "New", "attributes": {"plan": "new", "b": "b" * 1500}}
    user = imported(dev, "mixed@example.com", external_id=sub, **had)
    assert dev.login("mixed@example.com", OLD).status == 200
    assert dev.admin("GET", f"/users/{user}").items() >= had.items()


def test_an_imported_account_is_not_opened_by_another_holder_of_its_name(dev, pool, handler):
    name, sub = pool.add()
    imported(dev, name, external_id=str(uuid.uuid4()))
    assert dev.login(name, OLD).status == 401
    assert ask(handler, name, id=sub, external_id="crm-7")["allow"] is True
    assert ask(handler, name, id="usr_1", external_id=None)["allow"] is True
    squatter, _ = pool.add(email="other@example.com")
    assert ask(handler, squatter, id="usr_1", external_id=None) == {"allow": False}


def test_no_password_reaches_the_log_at_any_level(pool, handler, caplog, capsys):
    name, _ = pool.add(gender="x")
    with caplog.at_level(logging.DEBUG):
        assert [ask(handler, name, password)["allow"] for password in [OLD, f"{OLD}!"]] == [True, False]
    assert OLD not in caplog.text + "".join(capsys.readouterr())


def test_the_function_reaches_one_pool_and_one_secret_and_has_no_secret_in_its_variables(pool):
    arn = f"arn:aws:cognito-idp:{REGION}:{DEFAULT_ACCOUNT_ID}:userpool/{pool.id}"
    assert {resource for _, resource in pool.template.grants("hook")} == {arn, pool.secret_arn}
    assert set(pool.template.environment("hook").values()) == {pool.id, pool.client, pool.secret_arn}
    assert pool.template.properties("HookFunction")["Timeout"] < 5
    elsewhere = Template("cognito", UserPoolId="eu-west-1_Ab1").grants("hook")
    assert {resource for _, resource in elsewhere} == {
        "arn:aws:cognito-idp:eu-west-1:123456789012:userpool/eu-west-1_Ab1"
    }
