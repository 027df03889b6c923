"""Where the functions' AWS clients get their credentials and addresses."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from support.runtime_api import Function
from support.waiting import PATIENCE

BOOTSTRAP = {"action": "bootstrap"}
BOOTSTRAP_ONCE = """
import json, sys
from support.runtime_api import Function
with Function("rotate", json.loads(sys.argv[1])) as rotate:
    rotate.invoke({"action": "bootstrap"})
"""
KEYS = "aws_access_key_id = from-profile\naws_secret_access_key = test\n"


@pytest.fixture
def with_profile(stack, tmp_path):
    """Gives rotate's environment with a profile in place of its keys and its region."""

    def environment(settings):
        (tmp_path / "config").write_text(f"[profile operator]\n{KEYS}{settings}")
        kept = {name: value for name, value in stack.environment("rotate").items() if not name.startswith("AWS_")}
        profile = {"AWS_PROFILE": "operator", "AWS_CONFIG_FILE": str(tmp_path / "config"), "HOME": str(tmp_path)}
        return kept | profile | {"AWS_EC2_METADATA_DISABLED": "true"}

    return environment


def callers(aws, env):
    calls = []
    with Function("rotate", env) as rotate, aws.intercepting(calls.append):
        assert rotate.invoke(BOOTSTRAP) == {"done": True}
    return {call.caller for call in calls}


def test_a_profile_gives_the_keys_and_the_region(aws, with_profile):
    assert callers(aws, with_profile("region = us-east-1") | {"AWS_ENDPOINT_URL": aws.url}) == {"from-profile"}


def test_lambdas_keys_count_over_a_profile(aws, stack, with_profile):
    env = with_profile("region = us-east-1") | stack.environment("rotate")
    assert callers(aws, env) == {env["AWS_ACCESS_KEY_ID"]}


def test_an_endpoint_variable_counts_over_fips_and_dual_stack(aws, stack):
    assert callers(
        aws, stack.environment("rotate") | {"AWS_USE_FIPS_ENDPOINT": "true", "AWS_USE_DUALSTACK_ENDPOINT": "true"}
    )


@pytest.mark.parametrize(
    ("variable", "name"), [("AWS_USE_FIPS_ENDPOINT", "FIPS"), ("AWS_USE_DUALSTACK_ENDPOINT", "Dualstack")]
)
def test_fips_and_dual_stack_reach_the_sdk(with_profile, variable, name):
    # Its rules refuse either one together with a profile's own address, which shows it without a connection. Should
    # that address ever be ignored, a network namespace keeps the call on this machine.
    env = with_profile("region = us-east-1\nendpoint_url = http://127.0.0.1:9") | {variable: "true"}
    confined = ["unshare", "--net", "--map-root-user", "sh", "-ec", 'ip link set lo up; exec "$@"', "sh"]
    command = [*confined, sys.executable, "-c", BOOTSTRAP_ONCE, json.dumps(env)]
    done = subprocess.run(command, cwd=Path(__file__).parent, capture_output=True, text=True, timeout=PATIENCE)
    assert f"{name} and custom endpoint are not supported" in done.stderr
