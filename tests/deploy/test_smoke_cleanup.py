"""`make smoke` as a process, with stand-ins for CloudFormation and SAM, and with the data in moto."""

import os
import signal
import subprocess
import sys

import pytest

from support import ROOT
from support.cloudformation import CloudFormation
from support.loopback import Server
from support.template import ISOLATED, Template

SAM = '#!/bin/sh\nwhile [ "$1" != --output-template-file ]; do shift; done\necho packaged > "$2"\n'
ARM = b"\x7fELF\x02\x01\x01" + bytes(9) + b"\x03\x00\xb7\x00"
# The questions to the account would wait minutes for what only AWS does.
MAIN = """
import sys
from smoke import __main__, suite
for question in list(suite.CHECKS)[{}:]:
    del suite.CHECKS[question]
sys.exit(__main__.main())
"""


class Broken(Server):
    def answer(self, _):
        return 502, {}, b""


def everything(aws):
    def listed(service, operation, items, name):
        pages = aws.client(service).get_paginator(operation).paginate()
        return {each[name] if name else each for page in pages for each in page[items]}

    secrets = aws.client("secretsmanager").get_paginator("list_secrets").paginate(IncludePlannedDeletion=True)
    return (
        listed("dynamodb", "list_tables", "TableNames", None)
        | listed("s3", "list_buckets", "Buckets", "Name")
        | listed("logs", "describe_log_groups", "logGroups", "logGroupName")
        | {secret["ARN"] for page in secrets for secret in page["SecretList"]}
    )


class Smoke:
    def __init__(self, aws, cloudformation, folder):
        self.aws, self.cloudformation, self._folder = aws, cloudformation, folder
        self.before, self._others = everything(aws), set(cloudformation.stacks)

    def run(self, *words, questions=2):
        endpoints = {"AWS_ENDPOINT_URL": self.aws.url, "AWS_ENDPOINT_URL_CLOUDFORMATION": self.cloudformation.url}
        paths = {"PATH": os.environ["PATH"], "PYTHONPATH": str(ROOT / "infra"), "HOME": str(self._folder)}
        env = ISOLATED | endpoints | paths | {"SAM": "./sam"}
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        with subprocess.Popen(
            [sys.executable, "-c", MAIN.format(questions), *words], cwd=self._folder, env=env, **pipes
        ) as self.process:
            self.output = self.process.stdout.read()
        return self.process.returncode

    @property
    def stacks(self):
        return [made for key, made in self.cloudformation.stacks.items() if key not in self._others]

    def assert_only_its_own_are_gone(self):
        assert {made.status for made in self.stacks} == {"DELETE_COMPLETE"}, self.output
        assert {self.cloudformation.stacks[key].status for key in self._others} == {"CREATE_COMPLETE"}
        assert everything(self.aws) == self.before, self.output
        assert "Nothing is left" in self.output


@pytest.fixture
def smoke(aws, tmp_path):
    (tmp_path / "sam").write_text(SAM)
    (tmp_path / "sam").chmod(0o755)
    (tmp_path / "target/lambda/login").mkdir(parents=True)
    (tmp_path / "target/lambda/login/bootstrap").write_bytes(ARM)
    with Broken() as aegis, CloudFormation(aws, aegis.url) as cloudformation:
        # Someone else's run, whose archive could be deleted just as well.
        other = f"aegis-smoke-{os.urandom(5).hex()}"
        cloudformation.create(other, {"aegis-smoke": other}, {"AdminEmail": "a@b", "ArchiveLockMode": "GOVERNANCE"})
        yield Smoke(aws, cloudformation, tmp_path)


def is_aegis(made):
    return made and "AdminEmail" in made.parameters


def test_a_run_reports_and_leaves_nothing_after_a_failed_check(smoke):
    assert smoke.run() == 1
    smoke.assert_only_its_own_are_gone()
    assert "GET /readyz answered 502" in smoke.output
    assert "1 passed, 1 failed, 0 cannot be asked here" in smoke.output
    _, aegis, *examples = smoke.stacks
    assert [example.parameters for example in examples] == [{"AegisStack": aegis.name}] * 3
    declared = Template().document["Parameters"]
    shortest = {name: str(declared[name]["MinValue"]) for name in ["AuditRetentionDays", "AuditSealSeconds"]}
    assert aegis.parameters.items() >= (shortest | {"ArchiveLockMode": "GOVERNANCE", "Architecture": "arm64"}).items()
    assert aegis.parameters.keys() <= declared.keys()


def test_a_run_that_passes_ends_with_0_and_leaves_nothing(smoke):
    assert smoke.run(questions=1) == 0
    smoke.assert_only_its_own_are_gone()


def test_nothing_is_left_of_a_stack_whose_bootstrap_never_answers(smoke):
    def fail(action, made):
        if action == "CreateStack" and is_aegis(made):
            made.status = "CREATE_FAILED"
            made.resources["Bootstrap"] |= {"ResourceStatus": "CREATE_FAILED", "ResourceStatusReason": "no answer"}

    smoke.cloudformation.on_call = fail
    assert smoke.run() == 1
    assert "is CREATE_FAILED (Bootstrap: no answer)" in smoke.output
    smoke.assert_only_its_own_are_gone()


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM], ids=lambda stop: stop.name)
def test_nothing_is_left_when_it_is_stopped_before_it_learns_of_a_stack_and_again_while_deleting(smoke, stop):
    def interrupt(action, made):
        if action in ("CreateStack", "DeleteStack") and is_aegis(made):
            smoke.process.send_signal(stop)

    smoke.cloudformation.on_call = interrupt
    assert smoke.run() == 1
    assert len(smoke.stacks) == 2
    smoke.assert_only_its_own_are_gone()


def test_what_cannot_be_deleted_is_named_and_a_second_try_finishes(smoke):
    smoke.cloudformation.on_call = lambda action, made: action == "DeleteStack" and made.name.endswith("rest-api")
    assert smoke.run() == 1
    name = smoke.stacks[1].name
    assert f"NOT DELETED  {name} is CREATE_COMPLETE" in smoke.output
    assert f'To try again: make smoke ARGS="--region us-east-1 --delete {name}"' in smoke.output

    smoke.cloudformation.on_call = lambda *_: None
    assert smoke.run("--delete", name) == 0
    smoke.assert_only_its_own_are_gone()


@pytest.mark.parametrize(("name", "status"), [("aegis", 2), ("aegis-smoke-0123456789", 0)])
def test_a_stack_that_it_did_not_make_is_not_deleted_even_by_name(aws, smoke, name, status):
    made = smoke.cloudformation.create(name, {}, {"AdminEmail": "a@b", "ArchiveLockMode": "GOVERNANCE"})
    before = everything(aws)
    assert smoke.run("--delete", name) == status
    assert (made.status, everything(aws)) == ("CREATE_COMPLETE", before)
