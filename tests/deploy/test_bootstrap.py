"""The rotate function at first deploy, on tables and secrets made from the transformed template."""

import base64
import hashlib
import json
import re
import threading
from concurrent.futures import ThreadPoolExecutor
from fnmatch import fnmatchcase

import pytest

from support import ARTIFACTS, events
from support.client import ADMIN
from support.packaged import Packaged, deployed
from support.runtime_api import Function, InvocationFailed
from support.stack import Stack
from support.template import Template

BOOTSTRAP = {"action": "bootstrap"}
# The signature of a presigned address covers its path exactly as it is escaped.
PRESIGNED = "/arn%3Aaws%3Acloudformation%3Aus-east-1%3A123456789012%3Astack/aegis/1%7CBootstrap%7C2?Signature=a%2Bb%3D"


@pytest.fixture
def functions(stack):
    with Packaged(stack.environment) as started:
        yield started


@pytest.fixture
def custom_resource(stack, receiver, lambda_api, request):
    """Sends a request as CloudFormation would, and gives the reply that arrives at its ResponseURL."""
    local = {"AEGIS_ENV": "development", "ALLOW_LOOPBACK_TARGETS": "true", "AWS_ENDPOINT_URL_LAMBDA": lambda_api.url}
    with Function("rotate", stack.environment("rotate") | local | getattr(request, "param", {})) as rotate:

        def send(request_type, target=PRESIGNED, **more):
            rotate.invoke(events.custom_resource(request_type, receiver.url + target) | more)
            reply = receiver.requests.pop()
            assert (reply.method, reply.path, reply.headers.get("content-type")) == ("PUT", target, None)
            return json.loads(reply.body)

        yield send


@pytest.fixture
def trial(stack, lambda_api, custom_resource):
    """Updates the stack to a trial authorizer with this program and these further settings, and gives the reply."""
    arn = stack.values["TrialAuthorizerFunction.Arn"]

    def update(command=(ARTIFACTS / "authorizer/bootstrap",), **settings):
        def start(event):
            with Function("authorizer", stack.environment("trial_authorizer") | settings, command) as function:
                return function.invoke(event)

        with lambda_api.hosting({arn: start}) as calls:
            reply = custom_resource("Update", ResourceProperties=stack.template.properties("Bootstrap"))
        assert len(calls) == 1
        return reply

    return update


def versions(stack):
    manager = stack.aws.client("secretsmanager")
    arns = [stack.values[name] for name in ["SigningSecret", "SealingSecret", "AdminSecret"]]
    return [manager.describe_secret(SecretId=arn).get("VersionIdsToStages", {}) for arn in arns]


def test_the_first_admins_generated_password_must_be_changed(stack, functions):
    functions["rotate"].invoke(BOOTSTRAP)
    admin = stack.first_admin()
    assert admin["email"] == ADMIN
    assert admin["password"] not in functions["rotate"].log + str(stack.items()) + str(stack.items("AuditTable"))

    restricted = functions.sign_in(ADMIN, admin["password"])
    refusal = functions.request("GET", "/users", token=restricted)
    assert (refusal.status, refusal.body["detail"]) == (403, "PASSWORD_CHANGE_REQUIRED")
    assert not functions.authorizes(restricted)

    assert functions.authorizes(functions.settle(ADMIN, admin["password"]))
    assert functions.login(ADMIN, admin["password"]).status == 401


def test_a_second_bootstrap_changes_nothing(stack, functions):
    functions["rotate"].invoke(BOOTSTRAP)
    functions.settle(ADMIN, stack.first_admin()["password"])
    before = versions(stack), stack.items(), stack.items("AuditTable")

    functions.start("rotate").invoke(BOOTSTRAP)

    assert (versions(stack), stack.items(), stack.items("AuditTable")) == before


def test_racing_bootstraps_agree_on_one_set_of_keys_and_one_admin(aws, stack, functions):
    racers = [functions.start("rotate") for _ in range(3)]
    writes, all_writing = [], threading.Event()

    def hold_the_first_writes(call):
        if call.action == "secretsmanager:PutSecretValue":
            writes.append(call.body)
            if len(set(writes)) >= len(racers):
                all_writing.set()
            all_writing.wait(10)

    with aws.intercepting(hold_the_first_writes), ThreadPoolExecutor() as pool:
        assert list(pool.map(lambda racer: racer.invoke(BOOTSTRAP), racers)) == [{"done": True}] * len(racers)

    assert all_writing.is_set()
    assert [len(stages) for stages in versions(stack)] == [1, 1, 1]
    assert sum(item["pk"]["S"].startswith("USER#") for item in stack.items()) == 1
    published = functions.call("GET", "~/.well-known/jwks.json")["keys"]
    assert [key["kid"] for key in published] == [key["id"] for key in aws.secret(stack.values["SigningSecret"])["keys"]]
    assert functions.authorizes(functions.settle(ADMIN, stack.first_admin()["password"]))


def test_a_bootstrap_that_failed_halfway_is_finished_by_the_next(aws, stack, functions):
    with aws.intercepting(lambda call: call.resource == stack.values["AdminSecret"]), pytest.raises(InvocationFailed):
        functions["rotate"].invoke(BOOTSTRAP)
    assert [len(stages) for stages in versions(stack)] == [1, 1, 0]

    functions["rotate"].invoke(BOOTSTRAP)

    assert functions.authorizes(functions.settle(ADMIN, stack.first_admin()["password"]))


def test_cloudformation_is_answered_through_the_life_of_the_stack(stack, custom_resource):
    created = custom_resource("Create")
    request = events.custom_resource("Create", "")
    assert created["Status"] == "SUCCESS"
    assert all(created[name] == request[name] for name in ["StackId", "RequestId", "LogicalResourceId"])
    assert stack.first_admin()["password"] not in str(created)
    before = versions(stack), stack.items()

    # Another physical id would make CloudFormation delete the first.
    for request_type in ["Update", "Delete"]:
        reply = custom_resource(request_type, PhysicalResourceId=created["PhysicalResourceId"])
        assert (reply["Status"], reply["PhysicalResourceId"]) == ("SUCCESS", created["PhysicalResourceId"])
    assert (versions(stack), stack.items()) == before


def test_bootstrap_needs_no_secret_that_it_has_just_written(aws, stack, custom_resource):
    with aws.lagging(reads=100) as lagging:
        assert custom_resource("Create")["Status"] == "SUCCESS"
        assert list(lagging.values()) == [100] * 3


def test_a_bootstrap_that_finds_secrets_written_waits_until_it_can_read_them(aws, stack, functions):
    with aws.lagging(reads=3) as lagging:
        functions["rotate"].invoke(BOOTSTRAP)
        before = versions(stack), stack.items()
        assert functions.start("rotate").invoke(BOOTSTRAP) == {"done": True}
        assert lagging[stack.values["SigningSecret"]] == 0
    assert (versions(stack), stack.items()) == before


def test_a_response_url_of_4000_characters_is_answered(receiver, custom_resource):
    target = f"{PRESIGNED}&X-Amz-Security-Token=".ljust(4000 - len(receiver.url), "t")
    assert custom_resource("Create", target)["Status"] == "SUCCESS"


def test_the_answer_is_tried_three_times(receiver, custom_resource):
    receiver.statuses = [503, 500]
    answer = custom_resource("Create")
    assert [json.loads(refused.body) for refused in receiver.requests] == [answer] * 2

    receiver.statuses = [503] * 3
    with pytest.raises(InvocationFailed):
        custom_resource("Delete")
    assert len(receiver.requests) == 5


def test_the_answer_has_the_digest_of_the_proxys_secret_and_not_the_secret(custom_resource):
    assert custom_resource("Create", ResourceProperties={"ProxySecret": ""})["Data"] == {"ProxyDigest": ""}
    secret = "a-secret-of-thirty-two-characters"
    properties = Template(TrustedProxySecret=secret).properties("Bootstrap")
    del properties["TrialAuthorizer"]
    answer = custom_resource("Update", ResourceProperties=properties)
    digest = base64.urlsafe_b64encode(hashlib.sha256(secret.encode()).digest()).decode().rstrip("=")
    assert answer["Data"] == {"ProxyDigest": digest}
    assert secret not in str(answer)


def test_functions_that_have_that_digest_believe_the_proxy(aws, custom_resource):
    secret = "a-secret-of-thirty-two-characters"
    proxied, answer = (
        Stack(aws, TrustedProxySecret=secret),
        custom_resource("Create", ResourceProperties={"ProxySecret": secret}),
    )
    proxied.values["Bootstrap.ProxyDigest"] = digest = answer["Data"]["ProxyDigest"]
    with deployed(proxied) as functions:
        for shown in [digest, secret]:
            headers = {"authorization": f"Bearer {functions.admin_key}", "content-type": "application/json"}
            headers |= {"x-aegis-proxy-secret": shown, "x-forwarded-for": "198.51.100.9"}
            assert (
                functions.send("POST", "/api/v1/tenants", headers, json.dumps({"name": shown[:9]}).encode())[0] == 201
            )
        assert [entry["ip"] for entry in functions.entries("tenant.created")[:2]] == ["198.51.100.9", events.CLIENT]


def test_cloudformation_is_told_of_a_failure_and_can_roll_back(aws, custom_resource):
    with aws.down("secretsmanager"):
        failed = custom_resource("Create")
        assert failed["Status"] == "FAILED"
        assert failed["Reason"]
        assert custom_resource("Delete", PhysicalResourceId=failed["PhysicalResourceId"])["Status"] == "SUCCESS"


@pytest.mark.parametrize("custom_resource", [{"COOKIE_DOMAIN": "elsewhere.example"}], indirect=True)
def test_cloudformation_is_told_of_a_bad_setting_by_name_and_can_roll_back(custom_resource):
    failed = custom_resource("Create")
    assert (failed["Status"], failed["Reason"].split()[0]) == ("FAILED", "COOKIE_DOMAIN")
    assert custom_resource("Delete", PhysicalResourceId=failed["PhysicalResourceId"])["Status"] == "SUCCESS"


def test_an_update_goes_on_once_the_new_authorizer_has_read_the_table_with_all_that_its_role_allows(aws, stack, trial):
    calls = []
    with aws.intercepting(calls.append):
        assert trial(AUTHORIZER_UNAUTHORIZED="403", RATE_LIMIT_ENABLED="true")["Status"] == "SUCCESS"

    calls = [call for call in calls if call.caller.startswith("trial_authorizer")]
    [statement] = stack.template.statements("trial_authorizer")
    assert {call.action for call in calls} == set(statement["Action"])
    keys = [key for call in calls for key in re.findall(r'"pk":\{"S":"([^"]+)"', call.body.decode())]
    allowed = statement["Condition"]["ForAllValues:StringLike"]["dynamodb:LeadingKeys"]
    assert {next((each for each in allowed if fnmatchcase(key, each)), key) for key in keys} == set(allowed)


def test_an_authorizer_for_another_architecture_stops_the_update(trial, tmp_path):
    with (ARTIFACTS / "authorizer/bootstrap").open("rb") as real:
        start = real.read(4096)
    # The machine is at offset 18, and no emulator takes this one.
    program = tmp_path / "bootstrap"
    program.write_bytes(start[:18] + b"\xfe\xff" + start[20:])
    program.chmod(0o755)
    reply = trial([program])
    assert reply["Status"] == "FAILED"
    assert reply["Reason"].startswith("the new authorizer does not work: Runtime.InvalidEntrypoint")


@pytest.mark.parametrize(
    ("setting", "cause"),
    [({"AUTHORIZER_RESPONSE": "yes"}, "Runtime.ExitError"), ({"AEGIS_TABLE": "missing"}, "Aegis is unavailable")],
)
def test_an_authorizer_with_a_bad_setting_stops_the_update_and_the_stack_can_roll_back(trial, setting, cause):
    reply = trial(**setting)
    assert reply["Status"] == "FAILED"
    assert cause in reply["Reason"]
    assert trial()["Status"] == "SUCCESS"


def test_an_unknown_action_names_the_known_ones(functions):
    with pytest.raises(InvocationFailed, match="replace-signing-keys"):
        functions["rotate"].invoke({"action": "rotate"})
