"""What `make deploy` asks of SAM. A script stands in for it, so nothing reaches AWS."""

import os
import subprocess

import pytest

from support import ROOT

SAM = """#!/bin/sh
printf '%s\\n' "$@" > "$1.arguments"
[ "$1" = list ] || exit 0
echo "$ANSWER" >&2
exit "$STATUS"
"""
NEW = (1, "Error: The input stack aegis does not exist on Region eu-west-1")
NEVER_RUN = (1, "Error: Outputs do not exist for the input stack aegis on Region eu-west-1")
EXISTING = (0, "OutputKey Issuer")
UNREADABLE = (1, "Error: Unable to locate credentials")
ADMIN = "AdminEmail=you@example.com"
AUDIENCE = "AuthorizerAudience=aegis"


class Deploy:
    """One run of the script. `listed` and `deployed` are SAM's arguments, or None if it was not called."""

    def __init__(self, folder, stack, parameters=(), options=()):
        sam = folder / "sam"
        sam.write_text(SAM)
        sam.chmod(0o755)
        status, answer = stack
        env = {"PATH": os.environ["PATH"], "SAM": str(sam), "STATUS": str(status), "ANSWER": answer}
        command = [ROOT / "infra/scripts/deploy.sh", "aegis", *parameters, "--", *options]
        done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, timeout=30)
        self.status, self.errors = done.returncode, done.stderr
        calls = [folder / f"{name}.arguments" for name in ("list", "deploy")]
        self.listed, self.deployed = (call.read_text().splitlines() if call.exists() else None for call in calls)

    @property
    def overrides(self):
        """Everything from the first --parameter-overrides on."""
        assert self.status == 0, self.errors
        flag = "--parameter-overrides"
        return self.deployed[self.deployed.index(flag) + 1 :] if flag in self.deployed else None


@pytest.mark.parametrize("stack", [NEW, NEVER_RUN])
def test_a_new_stack_gets_the_audience(tmp_path, stack):
    sender = 'MailFrom="Example <no-reply@example.com>"'
    run = Deploy(tmp_path, stack, [ADMIN, sender])
    assert run.overrides == [ADMIN, sender, AUDIENCE]
    assert run.deployed[:5] == ["deploy", "--template-file", "template.yaml", "--stack-name", "aegis"]


@pytest.mark.parametrize(("parameters", "overrides"), [([ADMIN], [ADMIN]), ([], None)])
def test_an_existing_stack_keeps_what_it_has(tmp_path, parameters, overrides):
    assert Deploy(tmp_path, EXISTING, parameters).overrides == overrides


@pytest.mark.parametrize("given", ["AuthorizerAudience=reports", 'AuthorizerAudience=""'])
def test_an_explicit_audience_stands_and_the_stack_is_not_looked_up(tmp_path, given):
    run = Deploy(tmp_path, NEW, [ADMIN, given])
    assert run.overrides == [ADMIN, given]
    assert run.listed is None


@pytest.mark.parametrize(
    "place", [["--region", "eu-west-1", "--profile", "ops"], ["--region=eu-west-1", "--profile=ops"]]
)
def test_the_stack_is_looked_up_where_it_will_be_deployed(tmp_path, place):
    options = ["--disable-rollback", *place, "--tags", "team=id"]
    run = Deploy(tmp_path, NEW, [ADMIN], options)
    assert run.listed == ["list", "stack-outputs", "--stack-name", "aegis", *place]
    assert run.overrides == [ADMIN, AUDIENCE, *options]


def test_an_unreadable_answer_deploys_nothing(tmp_path):
    run = Deploy(tmp_path, UNREADABLE, [ADMIN])
    assert (run.status, run.deployed) == (1, None)
    assert "Cannot tell whether the stack aegis exists: Error: Unable to locate credentials" in run.errors


def test_overrides_among_the_options_are_not_replaced(tmp_path):
    run = Deploy(tmp_path, NEW, options=["--parameter-overrides", ADMIN])
    assert run.overrides == [ADMIN]
    assert f"Add {AUDIENCE}" in run.errors


@pytest.mark.parametrize(("saved", "reminded"), [(ADMIN, True), (f"{ADMIN} {AUDIENCE}", False)])
def test_overrides_in_samconfig_are_not_replaced(tmp_path, saved, reminded):
    (tmp_path / "samconfig.toml").write_text(f'[default.deploy.parameters]\nparameter_overrides = "{saved}"\n')
    run = Deploy(tmp_path, NEW)
    assert run.overrides is None
    assert (f"Add {AUDIENCE}" in run.errors) == reminded
