"""What `make deploy` asks of SAM. A script stands in for it, so nothing reaches AWS."""

import os
import pty
import shutil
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
LOCK = "ArchiveLockMode=GOVERNANCE"
X86 = "Architecture=x86_64"
ELF = b"\x7fELF\x02\x01\x01" + bytes(9) + b"\x03\x00"
INTEL, ARM, RISC_V = (ELF + machine + bytes(44) for machine in [b"\x3e\x00", b"\xb7\x00", b"\xf3\x00"])
MAC = b"\xcf\xfa\xed\xfe\x0c\x00\x00\x01" + bytes(56)


def prepare(folder, stack, programs):
    """Puts SAM's stand-in and the functions in the folder, and gives the environment."""
    sam = folder / "sam"
    sam.write_text(SAM)
    sam.chmod(0o755)
    for name, program in zip(["admin", "login"], programs, strict=False):
        (folder / "target/lambda" / name).mkdir(parents=True)
        (folder / "target/lambda" / name / "bootstrap").write_bytes(program)
    status, answer = stack
    return {"PATH": os.environ["PATH"], "SAM": str(sam), "STATUS": str(status), "ANSWER": answer}


class Deploy:
    """One run of the script. `listed` and `deployed` are SAM's arguments, or None if it was not called."""

    def __init__(self, folder, stack, parameters=(), options=(), programs=(INTEL, INTEL), typed=None):
        """With `typed` it has a terminal."""
        env = prepare(folder, stack, programs)
        command = [ROOT / "infra/scripts/deploy.sh", "aegis", *parameters, "--", *options]
        keyboard, terminal = pty.openpty()
        with open(keyboard, "wb", buffering=0) as keys, open(terminal, "rb") as line:
            keys.write((typed or "").encode())
            stdin = subprocess.DEVNULL if typed is None else line
            done = subprocess.run(command, cwd=folder, env=env, stdin=stdin, capture_output=True, text=True, timeout=30)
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
    run = Deploy(tmp_path, stack, [ADMIN, LOCK, sender])
    assert run.overrides == [ADMIN, LOCK, sender, X86, AUDIENCE]
    assert run.deployed[:5] == ["deploy", "--template-file", "template.yaml", "--stack-name", "aegis"]


@pytest.mark.parametrize(("parameters", "overrides"), [([ADMIN], [ADMIN, X86]), ([], [X86])])
def test_an_existing_stack_keeps_what_it_has(tmp_path, parameters, overrides):
    assert Deploy(tmp_path, EXISTING, parameters).overrides == overrides


@pytest.mark.parametrize("given", ["AuthorizerAudience=reports", 'AuthorizerAudience=""'])
def test_an_explicit_audience_stands_and_the_stack_is_not_looked_up(tmp_path, given):
    run = Deploy(tmp_path, NEW, [ADMIN, LOCK, given])
    assert run.overrides == [ADMIN, LOCK, given, X86]
    assert run.listed is None


@pytest.mark.parametrize(
    "place", [["--region", "eu-west-1", "--profile", "ops"], ["--region=eu-west-1", "--profile=ops"]]
)
def test_the_stack_is_looked_up_where_it_will_be_deployed(tmp_path, place):
    options = ["--disable-rollback", *place, "--tags", "team=id"]
    run = Deploy(tmp_path, NEW, [ADMIN, LOCK], options)
    assert run.listed == ["list", "stack-outputs", "--stack-name", "aegis", *place]
    assert run.overrides == [ADMIN, LOCK, X86, AUDIENCE, *options]


def test_an_unreadable_answer_deploys_nothing(tmp_path):
    run = Deploy(tmp_path, UNREADABLE, [ADMIN])
    assert (run.status, run.deployed) == (1, None)
    assert "Cannot tell whether the stack aegis exists: Error: Unable to locate credentials" in run.errors


def test_overrides_among_the_options_are_not_replaced(tmp_path):
    run = Deploy(tmp_path, NEW, options=["--parameter-overrides", ADMIN, LOCK])
    assert run.overrides == [ADMIN, LOCK]
    assert f"Add {AUDIENCE}" in run.errors


@pytest.mark.parametrize(("saved", "reminded"), [(ADMIN, True), (f"{ADMIN} {AUDIENCE}", False)])
def test_overrides_in_samconfig_are_not_replaced(tmp_path, saved, reminded):
    (tmp_path / "samconfig.toml").write_text(f'[default.deploy.parameters]\nparameter_overrides = "{saved} {LOCK}"\n')
    run = Deploy(tmp_path, NEW)
    assert run.overrides is None
    assert (f"Add {AUDIENCE}" in run.errors) == reminded


@pytest.mark.parametrize(("program", "name"), [(INTEL, "x86_64"), (ARM, "arm64")], ids=["x86_64", "arm64"])
def test_the_architecture_is_that_of_the_functions(tmp_path, program, name):
    assert Deploy(tmp_path, EXISTING, programs=[program] * 2).overrides == [f"Architecture={name}"]


@pytest.mark.parametrize(
    ("programs", "message"),
    [
        ([INTEL, ARM], "admin/bootstrap is for x86_64, but target/lambda/login/bootstrap is for arm64"),
        *[([INTEL, other], "login/bootstrap is not a Linux program") for other in [RISC_V, MAC, b""]],
        ([], "holds no functions"),
    ],
)
def test_functions_that_cannot_all_run_are_refused(tmp_path, programs, message):
    run = Deploy(tmp_path, EXISTING, programs=programs)
    assert (run.status, run.deployed) == (1, None)
    assert message in run.errors


@pytest.mark.parametrize(
    "given", ["Architecture=arm64", 'Architecture="arm64"', "ParameterKey=Architecture,ParameterValue=arm64"]
)
def test_an_explicit_architecture_must_be_that_of_the_functions(tmp_path_factory, given):
    assert Deploy(tmp_path_factory.mktemp("same"), EXISTING, [given], programs=[ARM]).overrides == [given]
    run = Deploy(tmp_path_factory.mktemp("other"), EXISTING, [given])
    assert (run.status, run.deployed) == (1, None)
    assert "Architecture is arm64, but the functions were built for x86_64" in run.errors


@pytest.mark.parametrize(
    ("file", "options"),
    [("samconfig.toml", []), ("own.toml", ["--config-file", "own.toml"]), ("own.toml", ["--config-file=own.toml"])],
)
@pytest.mark.parametrize(
    ("saved", "message"), [(r"Architecture=\"x86_64\"", "Architecture is x86_64"), (ADMIN, "Add Architecture=arm64")]
)
def test_saved_overrides_must_name_the_right_architecture(tmp_path, file, options, saved, message):
    (tmp_path / file).write_text(f'[default.deploy.parameters]\nparameter_overrides = "{saved}"\n')
    run = Deploy(tmp_path, EXISTING, options=options, programs=[ARM])
    assert (run.status, run.deployed) == (1, None)
    assert message in run.errors


@pytest.mark.parametrize(("typed", "mode"), [("COMPLIANCE\n", "COMPLIANCE"), ("\nyes\ngovernance\n", "GOVERNANCE")])
def test_a_first_deploy_asks_for_the_lock_until_it_gets_a_mode(tmp_path, typed, mode):
    run = Deploy(tmp_path, NEW, [ADMIN], typed=typed)
    assert run.overrides == [ADMIN, X86, f"ArchiveLockMode={mode}", AUDIENCE]
    assert "locked for 400 days" in run.errors


def test_the_question_names_the_given_retention_and_can_be_left(tmp_path):
    run = Deploy(tmp_path, NEW, [ADMIN, "AuditRetentionDays=30"], typed="\x04")
    assert (run.status, run.deployed) == (1, None)
    assert "locked for 30 days" in run.errors


@pytest.mark.parametrize(
    "how",
    [{"parameters": [ADMIN, AUDIENCE]}, {"options": ["--parameter-overrides", ADMIN], "typed": "GOVERNANCE\n"}],
    ids=["no terminal", "overrides that cannot be added to"],
)
def test_a_first_deploy_that_cannot_ask_stops(tmp_path, how):
    run = Deploy(tmp_path, NEW, **how)
    assert (run.status, run.deployed) == (1, None)
    assert "Add ArchiveLockMode=COMPLIANCE or ArchiveLockMode=GOVERNANCE" in run.errors


def test_make_deploy_does_not_show_its_parameters(tmp_path):
    secret = "TrustedProxySecret=" + "s3cret" * 6
    env = prepare(tmp_path, EXISTING, [INTEL])
    shutil.copy(ROOT / "Makefile", tmp_path)
    shutil.copytree(ROOT / "infra/scripts", tmp_path / "infra/scripts")
    command = ["make", "--assume-old=package", "deploy", "SETUP=true", f"PARAMETERS={secret}"]
    done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True, timeout=30, check=True)
    assert secret in (tmp_path / "deploy.arguments").read_text()
    assert "s3cret" not in done.stdout + done.stderr
