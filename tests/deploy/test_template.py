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

from support import ARTIFACTS, EXAMPLES, FUNCTIONS, ROOT, TEMPLATE
from support.template import ISOLATED, SAM_BIN, Template, references

TEMPLATES = [TEMPLATE, *EXAMPLES]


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
    command = [Path(sys.executable).with_name("cfn-lint"), *TEMPLATES, ROOT / "infra/smoke/aws/fixtures.yaml"]
    done = subprocess.run(command, env=ISOLATED, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("path", TEMPLATES, ids=lambda path: path.stem)
def test_sam_validates(sam, path):
    sam("validate", "--lint", "--template-file", path)


def test_sam_build_takes_each_artifact_whole(sam, tmp_path):
    def files(folder):
        return {path.relative_to(folder): os.access(path, os.X_OK) for path in folder.rglob("*")}

    sam("build", "--build-dir", "built")
    built = tmp_path / "built"
    uris = re.findall(r"CodeUri: (\S+)", (built / "template.yaml").read_text())
    assert [files(built / uri) for uri in uris] == [
        files(ARTIFACTS / name) for name in re.findall(r"CodeUri: target/lambda/(\w+)", TEMPLATE.read_text())
    ]
    assert len(uris) == len(FUNCTIONS)


@pytest.mark.parametrize("path", TEMPLATES, ids=lambda path: path.stem)
def test_resources_depend_on_each_other_without_a_cycle(path):
    template = Template(path.stem)
    needs = {name: template.needs(name) for name in template.resources}
    assert any(needs.values())
    assert set(TopologicalSorter(needs).static_order()) == needs.keys()


def test_no_function_but_rotate_is_updated_before_bootstrap():
    template = Template()
    functions = template.of_type("AWS::Lambda::Function")
    assert len(functions) == len(FUNCTIONS)
    assert [name for name in functions if "Bootstrap" not in template.needs(name)] == ["RotateFunction"]


def test_new_code_or_a_change_to_any_shared_setting_runs_bootstrap():
    template = Template()
    watched = set(references(template.resources["Bootstrap"]["Properties"]))
    [version] = template.of_type("AWS::Lambda::Version").keys() & watched
    assert template.properties(version)["FunctionName"] == "<RotateFunction>"
    # The console has no variable of its own.
    shared = [template.resources["ConsoleFunction"]["Properties"][key] for key in ["Environment", "Architectures"]]
    parameters = set(references(shared)) & template.document["Parameters"].keys()
    assert {"Architecture", "PublicUrl", "LogLevel"} <= parameters <= watched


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


@pytest.mark.parametrize("function", FUNCTIONS)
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
