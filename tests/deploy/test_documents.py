"""What the operator's documents tell people to run."""

import re
import shlex
import subprocess
import sys

import pytest

from support import BINARY, ROOT
from support import dev as local
from support.client import ADMIN, PASSWORD
from support.invoke_api import function_arn
from support.packaged import Packaged, deployed
from support.stack import Stack
from support.template import ISOLATED
from support.waiting import PATIENCE


def sourced(text):
    """The variables that `make run` gets from a .env file."""
    printed = subprocess.check_output(["sh", "-eac", f"{text}\nenv"], env={}, text=True)
    variables = dict(line.split("=", 1) for line in printed.splitlines())
    return {name: value for name, value in variables.items() if name not in ("PWD", "SHLVL", "_")}


def test_the_example_env_sets_nothing_until_uncommented_and_then_shows_the_defaults():
    example = (ROOT / ".env.example").read_text()
    assert sourced(example) == {}

    settings = sourced(re.sub(r"(?m)^#(?=[A-Z_]+=)", "", example))
    del settings["AEGIS_ADMIN_EMAIL"], settings["AEGIS_ADMIN_PASSWORD"]
    with local.running(**settings) as dev:
        # `aegis env` prints only what differs from the template's defaults.
        assert settings.keys() & dev.env.keys() == {"SMTP_URL", "MAIL_FROM", "ALLOW_LOOPBACK_TARGETS"}


def test_the_restore_script_brings_back_accounts_but_no_credential(aws, stack):
    [script] = re.findall(r"```python\n(.*?)```", (ROOT / "docs/operations.md").read_text(), re.DOTALL)
    with deployed(stack) as before:
        token = before.sign_in(ADMIN)
        claims = before.admin("PATCH", "/settings", {"claims": {"plan": "attributes.plan"}})["claims"]
    restored = stack.values["MainTable"]
    stack.values["MainTable"] = emptied = Stack(aws).values["MainTable"]

    for _ in range(2):
        command = [sys.executable, "-c", script, restored, emptied]
        subprocess.run(command, env=ISOLATED | {"AWS_ENDPOINT_URL": aws.url}, check=True)

    with Packaged(stack.environment) as after:
        assert not after.authorizes(token)
        assert not after.authorizes(before.admin_key)
        token = after.sign_in(ADMIN)
        assert after.authorizes(token)
        assert after.call("GET", "/settings", token=token)["claims"] == claims


@pytest.fixture
def emergency(lambda_api, tmp_path):
    """Runs `aegis emergency` with a profile in the usual files."""
    (tmp_path / ".aws").mkdir()
    (tmp_path / ".aws/config").write_text("[profile production]\nregion = eu-west-1\n")
    (tmp_path / ".aws/credentials").write_text(
        "[production]\naws_access_key_id = operator\naws_secret_access_key = x\n"
    )
    env = {"HOME": str(tmp_path), "AWS_ENDPOINT_URL_LAMBDA": lambda_api.url, "AWS_EC2_METADATA_DISABLED": "true"}

    def run(*words, **exported):
        command = [BINARY, "emergency", *words]
        return subprocess.run(command, env=env | exported, capture_output=True, text=True, timeout=PATIENCE)

    return run


def test_the_emergency_commands_work_with_a_profile(stack, lambda_api, emergency):
    page = (ROOT / "docs/operations.md").read_text()
    [options] = re.findall(r'aegis emergency "\$@" (.*); }', page)
    options = shlex.split(options.replace("$(resource RotateFunction)", "rotate").replace("$AWS_PROFILE", "production"))
    actions = re.findall(r"(?m)^emergency (\S+)$", page)
    assert sorted(actions) == ["recover-super-admin", "remove-hooks", "replace-signing-keys"]
    hook = stack.values["HookFunctionArns"] = function_arn("gone")

    with deployed(stack) as before, lambda_api.hosting({"rotate": before["rotate"].invoke}) as calls:
        token = before.sign_in(ADMIN)
        before.admin("PUT", "/hooks/before_sign_in", {"function_arn": hook})
        for action in actions:
            done = emergency(action, *options)
            assert (done.returncode, done.stdout) == (0, "done\n"), done.stderr
    assert [(call.caller, call.region) for call in calls] == [("operator", "eu-west-1")] * 3

    with Packaged(stack.environment) as after:
        assert not after.authorizes(token)
        assert after.login(ADMIN, PASSWORD).status == 401
        token = after.settle(ADMIN, stack.first_admin()["password"])
        assert after.call("GET", "/hooks", token=token)["items"] == []
        assert after.call("GET", "/audit-logs?event_type=keys.replaced", token=token)["items"]


def test_the_named_profile_counts_over_exported_keys(lambda_api, emergency):
    words = ["remove-hooks", "--function", "rotate", "--region", "us-west-2"]
    with lambda_api.hosting({"rotate": lambda _: {"done": True}}) as calls:
        profiles = [[], ["--profile", "production"], ["--profile", "misspelt"]]
        statuses = [emergency(*words, *profile, **ISOLATED).returncode for profile in profiles]
    assert ([call.caller for call in calls], statuses) == (["test", "operator"], [0, 0, 1])


def test_an_emergency_command_says_why_it_failed(lambda_api, emergency):
    def fail(_):
        raise RuntimeError("the table is down")

    with lambda_api.hosting({"rotate": fail}) as calls:
        for function, profile, cause in [
            ("rotate", "production", "the table is down"),
            ("missing", "production", "missing could not be invoked"),
        ]:
            done = emergency("remove-hooks", "--function", function, "--profile", profile, "--region", "us-west-2")
            assert (done.returncode, done.stdout) == (1, "")
            assert cause in done.stderr
    assert [(call.function, call.region) for call in calls] == [("rotate", "us-west-2"), ("missing", "us-west-2")]
