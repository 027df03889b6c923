"""What can be known about the stack without an AWS account."""

import json
import os
import re
import shutil
import subprocess
import sys
import time
from fnmatch import fnmatchcase
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

from support import ARTIFACTS, FUNCTIONS, ROOT, TEMPLATE, TEMPLATES
from support.template import ISOLATED, SAM_BIN, Template, references

ROLES = [*FUNCTIONS, "trial_authorizer"]


@pytest.fixture
def sam(tmp_path):
    """Runs SAM in a copy of the project that holds only the template and the artifacts."""
    shutil.copy(TEMPLATE, tmp_path)
    (tmp_path / "target").mkdir()
    (tmp_path / "target/lambda").symlink_to(ARTIFACTS)
    # SAM asks the internet for a newer release unless it has done so lately.
    (tmp_path / ".aws-sam").mkdir()
    (tmp_path / ".aws-sam/metadata.json").write_text(json.dumps({"lastVersionCheck": time.time()}))

    def run(*words):
        env = ISOLATED | {"HOME": str(tmp_path), "PATH": os.environ["PATH"]}
        done = subprocess.run([SAM_BIN / "sam", *words], cwd=tmp_path, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr

    return run


def test_cfn_lint_finds_nothing():
    paths = [*TEMPLATES.values(), ROOT / "infra/smoke/aws/fixtures.yaml"]
    command = [Path(sys.executable).with_name("cfn-lint"), *paths]
    done = subprocess.run(command, env=ISOLATED, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("name", [name for name in TEMPLATES if name not in ("cognito", "hooks")])
def test_sam_validates(sam, name):
    # It is slow, and the two that hold only functions go through cfn-lint and SAM's transform as the others do.
    sam("validate", "--lint", "--template-file", TEMPLATES[name])


def test_sam_build_takes_each_artifact_whole(sam, tmp_path):
    def files(folder):
        return {path.relative_to(folder): os.access(path, os.X_OK) for path in folder.rglob("*")}

    sam("build", "--build-dir", "built")
    built = tmp_path / "built"
    uris = re.findall(r"(?:Code|Content)Uri: (\S+)", (built / "template.yaml").read_text())
    assert [files(built / uri) for uri in uris] == [
        files(ARTIFACTS / name) for name in re.findall(r"Uri: target/lambda/(\w+)", TEMPLATE.read_text())
    ]
    assert len(uris) == len(ROLES) + len(Template().of_type("AWS::Lambda::LayerVersion"))


@pytest.mark.parametrize("stack", TEMPLATES)
def test_resources_depend_on_each_other_without_a_cycle(stack):
    template = Template(stack)
    needs = {name: template.needs(name) for name in template.resources}
    assert any(needs.values())
    assert set(TopologicalSorter(needs).static_order()) == needs.keys()


def test_only_the_functions_that_bootstrap_starts_are_updated_before_it():
    template = Template()
    functions = template.of_type("AWS::Lambda::Function")
    assert len(functions) == len(ROLES)
    first = {name for name in functions if "Bootstrap" not in template.needs(name)}
    assert first == functions.keys() & template.needs("Bootstrap") == {"RotateFunction", "TrialAuthorizerFunction"}


def test_the_trial_authorizer_is_the_authorizer_but_only_bootstrap_calls_it_and_it_writes_nothing():
    template = Template(AuthorizerResponse="policy", AuthorizerUnauthorized="403", AuthorizerAudience="aegis")
    real, trial = map(template.properties, ["AuthorizerFunction", "TrialAuthorizerFunction"])
    # Bootstrap makes the digest.
    del real["Environment"]["Variables"]["TRUSTED_PROXY_DIGEST"]
    assert {key for key in real | trial if real.get(key) != trial.get(key)} == {"Role", "LoggingConfig"}
    users = {name for name in template.resources if "TrialAuthorizerFunction" in template.needs(name)}
    assert users == {"Bootstrap", "RotateFunctionRole"}
    assert "TrialAuthorizerFunction" not in references(template.document["Outputs"])
    assert {action for action, _ in template.grants("trial_authorizer")} == {
        "dynamodb:BatchGetItem",
        "dynamodb:GetItem",
    }


def test_new_code_or_a_change_to_a_shared_setting_or_one_of_the_authorizers_runs_bootstrap():
    template = Template()
    watched = set(references(template.resources["Bootstrap"]["Properties"]))
    layers = [layer for name, layer in template.of_type("AWS::Lambda::LayerVersion").items() if name in watched]
    assert [layer["Content"] for layer in layers] == [
        template.properties(name)["Code"] for name in ["RotateFunction", "AuthorizerFunction"]
    ]
    settings = [template.resources["AuthorizerFunction"]["Properties"][key] for key in ["Environment", "Architectures"]]
    parameters = set(references(settings)) & template.document["Parameters"].keys()
    assert {"Architecture", "PublicUrl", "LogLevel", "AuthorizerAudience"} <= parameters <= watched


def test_the_same_code_from_another_s3_key_publishes_no_version_and_leaves_no_layer_behind():
    template = Template()
    assert template.of_type("AWS::Lambda::Version") == {}
    assert {template.resources[name]["DeletionPolicy"] for name in template.of_type("AWS::Lambda::LayerVersion")} == {
        "Delete"
    }


@pytest.mark.parametrize("count", [0, 1, 2])
def test_only_the_listed_hook_functions_and_the_trial_authorizer_can_be_invoked(count):
    arns = [f"arn:aws:lambda:us-east-1:123456789012:function:hook-{number}" for number in range(count)]
    template = Template(HookFunctionArns=",".join(arns))
    assert re.fullmatch(template.document["Parameters"]["HookFunctionArns"]["AllowedPattern"], ",".join(arns))
    granted = {(role, *grant) for role in ROLES for grant in template.grants(role) if grant[0].startswith("lambda:")}
    hooks = {(role, "lambda:InvokeFunction", arn) for role in ["admin", "login", "oidc", "sso"] for arn in arns}
    assert granted == hooks | {("rotate", "lambda:InvokeFunction", "<TrialAuthorizerFunction.Arn>")}


@pytest.mark.parametrize("value", ["*", "hook", "arn:aws:lambda:us-east-1:123456789012:function:*"])
def test_a_hook_function_cannot_be_listed_by_a_wildcard_or_a_bare_name(value):
    assert not re.fullmatch(Template().document["Parameters"]["HookFunctionArns"]["AllowedPattern"], value)


def test_no_function_has_the_proxys_secret_and_those_that_judge_callers_have_its_digest():
    template = Template(TrustedProxySecret="s" * 32)
    assert [name for name, each in template.resources.items() if "TrustedProxySecret" in references(each)] == [
        "Bootstrap"
    ]
    for function in set(FUNCTIONS) - {"console", "socket", "worker", "rotate"}:
        assert template.environment(function)["TRUSTED_PROXY_DIGEST"] == "<Bootstrap.ProxyDigest>"
        assert Template().environment(function)["TRUSTED_PROXY_DIGEST"] == ""


@pytest.mark.parametrize(("given", "mode"), [({}, "COMPLIANCE"), ({"ArchiveLockMode": "GOVERNANCE"}, "GOVERNANCE")])
def test_the_archive_is_locked_in_compliance_mode_unless_told_otherwise(given, mode):
    lock = Template(**given).properties("ArchiveBucket")["ObjectLockConfiguration"]
    assert lock["Rule"]["DefaultRetention"] == {"Mode": mode, "Days": "400"}


@pytest.mark.parametrize(
    ("given", "reserved"), [({}, {}), ({"AuthorizerReservedConcurrency": "50"}, {"AuthorizerFunction": "50"})]
)
def test_concurrency_is_reserved_only_on_request(given, reserved):
    # A reservation of 0 would stop the function.
    functions, key = Template(**given).of_type("AWS::Lambda::Function"), "ReservedConcurrentExecutions"
    assert {name: function[key] for name, function in functions.items() if key in function} == reserved


@pytest.mark.parametrize("function", ROLES)
def test_a_role_has_no_wildcard_and_cannot_scan(function):
    for action, resource in Template().grants(function):
        assert "*" not in action
        assert action != "dynamodb:Scan"
        assert not resource.startswith("*")


def test_no_role_can_update_or_delete_in_the_audit_table():
    grants = [grant for function in FUNCTIONS for grant in Template().grants(function)]
    actions = {action for action, resource in grants if fnmatchcase("<AuditTable.Arn>", resource)}
    assert actions - {"dynamodb:BatchGetItem", "dynamodb:GetItem", "dynamodb:Query"} == {"dynamodb:PutItem"}


def test_no_role_can_remove_from_the_archive():
    actions = {action for function in FUNCTIONS for action, _ in Template().grants(function)}
    assert {action for action in actions if action.startswith("s3:")} == {
        "s3:GetObject",
        "s3:ListBucket",
        "s3:PutObject",
    }


def test_the_authorizer_reaches_nothing_but_the_tables():
    assert {action.split(":")[0] for action, _ in Template().grants("authorizer")} == {"dynamodb"}


def test_the_console_reaches_nothing():
    assert Template().grants("console") == set()


def test_each_environment_stays_under_4_kb_with_long_values():
    origins = ",".join(f"https://application-{number}.example.com" for number in range(20))
    template = Template(CorsOrigins=origins, TrustedProxySecret="s" * 128, DomainName="identity.example.com")
    hook = "arn:aws:lambda:ap-southeast-2:123456789012:function:" + "h" * 64
    template.values["HookFunctionArns"] = ",".join([hook] * 3)
    for name in template.document["Parameters"]:
        template.values[name] = template.values[name] or "x" * (128 if name.endswith("Arn") else 64)
    template.values |= dict.fromkeys([*template.resources, "SocketApi.ApiEndpoint"], "x" * 128)
    for function in FUNCTIONS:
        assert len(json.dumps(template.environment(function), separators=",:")) < 4096, function


@pytest.mark.parametrize(
    ("parameters", "issuer"),
    [
        ({}, "<Api.ApiEndpoint>"),
        ({"DomainName": "id.example.com"}, "https://id.example.com"),
        ({"DomainName": "origin.example.com", "PublicUrl": "https://id.example.com"}, "https://id.example.com"),
    ],
)
def test_the_issuer_output_is_the_address_that_the_functions_use(parameters, issuer):
    template = Template(**parameters)
    assert template.resolve(template.document["Outputs"]["Issuer"]["Value"]) == issuer
    assert {template.environment(function)["AEGIS_PUBLIC_URL"] for function in FUNCTIONS} == {issuer}


def test_each_function_logs_to_its_own_group_which_expires():
    template = Template()
    groups = template.of_type("AWS::Logs::LogGroup")
    used = [function["LoggingConfig"]["LogGroup"] for function in template.of_type("AWS::Lambda::Function").values()]
    assert sorted(used) == sorted(f"<{name}>" for name, group in groups.items() if group["RetentionInDays"])


def test_each_api_may_invoke_the_functions_that_it_routes_to():
    template = Template()
    permissions = template.of_type("AWS::Lambda::Permission").values()
    for name, integration in template.of_type("AWS::ApiGatewayV2::Integration").items():
        function = re.search(r"<(\w+)\.Arn>", integration["IntegrationUri"])[1]
        sources = [each["SourceArn"] for each in permissions if each["FunctionName"] == f"<{function}>"]
        assert sources == [f"arn:aws:execute-api:us-east-1:123456789012:{integration['ApiId']}/*"], name
