"""The archive from `make dist` and the image from `make image`, used as their documents say."""

import hashlib
import io
import json
import os
import platform
import re
import shlex
import shutil
import subprocess
import tarfile
import time
import tomllib
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pytest
from cfnlint.decode import cfn_yaml

from support import ARTIFACTS, FUNCTIONS, ROOT, TEMPLATE
from support.aws import Aws
from support.template import ISOLATED, SAM_BIN
from support.waiting import PATIENCE, eventually

VERSION = tomllib.loads((ROOT / "Cargo.toml").read_text())["workspace"]["package"]["version"]
NAME = f"aegis-{VERSION}-linux-{platform.machine()}"
DIST = Path(os.environ.get("AEGIS_DIST_DIR", ROOT / "dist")).resolve()
ARCHIVE, IMAGE = DIST / f"{NAME}.tar.gz", DIST / f"{NAME}.image.tar"
TAG = f"localhost/aegis:{VERSION}"
PATH = {"PATH": f"{os.environ['PATH']}:/usr/sbin:/sbin"}
# ELF's numbers for them.
MACHINES = {"x86_64": 62, "arm64": 183}


def blocks(page: Path) -> list[str]:
    return re.findall(r"```sh\n(.*?)```", page.read_text(), re.DOTALL)


def unpack(archive: Path, folder: Path) -> Path:
    subprocess.run(["tar", "-xf", archive, "-C", folder], check=True)
    return folder / archive.name.removesuffix(".tar.gz")


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory: pytest.TempPathFactory) -> Path:
    return unpack(ARCHIVE, tmp_path_factory.mktemp("archive"))


def test_any_system_can_unpack_the_archive() -> None:
    with tarfile.open(ARCHIVE) as archive:
        members = archive.getmembers()
    assert [member.name for member in members if not (member.isfile() or member.isdir())] == []
    assert len({member.name.lower() for member in members}) == len(members)
    assert [member.name for member in members if not re.fullmatch(rf"{NAME}[\w./+-]{{0,100}}", member.name)] == []
    assert not any("node_modules" in member.name for member in members)


def test_no_link_in_the_archive_dangles(unpacked: Path) -> None:
    def leads_somewhere(page: Path, link: str) -> bool:
        path, _, anchor = link.partition("#")
        target = page.parent / (path or page.name)
        if not anchor or not target.exists():
            return target.exists()
        headings = re.findall(r"(?m)^#+ (.*)", target.read_text())
        return anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]

    links = [(page, link) for page in unpacked.rglob("*.md") for link in re.findall(r"]\(([^):]+)\)", page.read_text())]
    assert len(links) > 100
    assert [(page.name, link) for page, link in links if not leads_somewhere(page, link)] == []


def test_the_archives_readme_deploys_with_sam_alone(unpacked: Path) -> None:
    readme = unpacked / "README.md"
    assert not re.search(r"\b(make|cargo) ", readme.read_text())
    # One line with no quotes or variables means the same to every shell.
    [line] = blocks(readme)[0].splitlines()
    assert re.fullmatch(r"sam deploy [\w =@.-]+", line)

    given = dict(word.split("=") for word in line.partition("--parameter-overrides")[2].split())
    parameters = cfn_yaml.load(unpacked / "template.yaml")["Parameters"]
    assert {name for name, spec in parameters.items() if "Default" not in spec} <= given.keys() <= parameters.keys()
    assert given["AuthorizerAudience"] == "aegis"
    assert given["ArchiveLockMode"] in parameters["ArchiveLockMode"]["AllowedValues"]


def test_sam_uploads_runnable_functions_from_a_copy_that_lost_its_modes(
    unpacked: Path, aws: Aws, tmp_path: Path
) -> None:
    copy = shutil.copytree(unpacked, tmp_path / "copy", copy_function=shutil.copyfile)
    # SAM asks the internet for a newer release unless it has done so lately.
    (tmp_path / ".aws-sam").mkdir()
    (tmp_path / ".aws-sam/metadata.json").write_text(json.dumps({"lastVersionCheck": time.time()}))
    s3 = aws.client("s3")
    s3.create_bucket(Bucket="uploads")
    # This is the first half of `sam deploy`.
    command = [SAM_BIN / "sam", "package", "--s3-bucket", "uploads", "--output-template-file", "uploaded.yaml"]
    env = ISOLATED | PATH | {"HOME": str(tmp_path), "AWS_ENDPOINT_URL": aws.url}
    done = subprocess.run(command, cwd=copy, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr

    resources = cfn_yaml.load(copy / "uploaded.yaml")["Resources"]
    authorizer, rotate = (resources[f"{name}Function"]["Properties"]["CodeUri"] for name in ["Authorizer", "Rotate"])
    assert resources["TrialAuthorizerFunction"]["Properties"]["CodeUri"] == authorizer
    assert resources["AuthorizerCode"]["Properties"]["ContentUri"] == authorizer
    assert resources["RotateCode"]["Properties"]["ContentUri"] == rotate
    for function in FUNCTIONS:
        key = resources[f"{function.title()}Function"]["Properties"]["CodeUri"].removeprefix("s3://uploads/")
        with zipfile.ZipFile(io.BytesIO(s3.get_object(Bucket="uploads", Key=key)["Body"].read())) as uploaded:
            modes = {file.filename: file.external_attr >> 16 for file in uploaded.infolist()}
            built = {str(path.relative_to(ARTIFACTS / function)): path for path in (ARTIFACTS / function).rglob("*")}
            assert {name.rstrip("/") for name in modes} == built.keys()
            assert all(uploaded.read(name) == path.read_bytes() for name, path in built.items() if path.is_file())
        # Lambda runs them as a user who does not own them.
        assert all(mode & 0o004 for mode in modes.values())
        assert all(modes[name] & 0o001 for name in {"bootstrap", "lib/ld.so"} & modes.keys())


def pack(folder: Path, *architectures: str) -> subprocess.CompletedProcess[str]:
    """Runs dist.sh on tiny programs: a command of this machine's, and a function marked for each architecture."""
    command = folder / "command/aegis"
    (folder / "command/lib").mkdir(parents=True)
    source = '#include <stdio.h>\nint main(void) { puts("aegis 9.9.9"); }'
    subprocess.run(["cc", "-x", "c", "-", "-o", command], input=source, text=True, check=True)
    program = command.read_bytes()
    for function, architecture in zip(FUNCTIONS, architectures, strict=False):
        bootstrap = folder / "lambda" / function / "bootstrap"
        bootstrap.parent.mkdir(parents=True)
        bootstrap.write_bytes(program[:18] + MACHINES[architecture].to_bytes(2, "little") + program[20:])
    script = [ROOT / "infra/scripts/dist.sh", "command", "lambda", "out"]
    return subprocess.run(script, cwd=folder, capture_output=True, text=True)


@pytest.mark.parametrize("architecture", MACHINES)
def test_the_template_takes_its_architecture_from_the_functions(tmp_path: Path, architecture: str) -> None:
    done = pack(tmp_path, architecture, architecture)
    assert done.returncode == 0, done.stderr
    shipped = cfn_yaml.load(unpack(tmp_path / done.stdout.strip(), tmp_path) / "template.yaml")["Parameters"]
    parameter, original = shipped.pop("Architecture"), cfn_yaml.load(TEMPLATE)["Parameters"]
    assert (parameter["Default"], parameter["AllowedValues"]) == (architecture, [architecture])
    assert shipped == {name: spec for name, spec in original.items() if name != "Architecture"}


def test_the_archives_templates_name_only_code_that_it_holds(tmp_path: Path) -> None:
    done = pack(tmp_path, *["x86_64"] * len(FUNCTIONS))
    assert done.returncode == 0, done.stderr
    folder = unpack(tmp_path / done.stdout.strip(), tmp_path)
    for template in [folder / name / "template.yaml" for name in ["", "infra/cognito", "infra/examples/hooks"]]:
        uris = re.findall(r"(?:Code|Content)Uri: (\S+)", template.read_text())
        assert uris
        assert [uri for uri in uris if not (template.parent / uri).exists()] == []
    assert (folder / "infra/cognito/hook.py").is_file()
    assert not list(folder.rglob("__pycache__"))


def test_functions_of_two_architectures_make_no_archive(tmp_path: Path) -> None:
    assert pack(tmp_path, *MACHINES).returncode == 1
    assert not list(tmp_path.glob("out/*"))


@pytest.fixture(scope="module")
def layout(tmp_path_factory: pytest.TempPathFactory) -> Path:
    folder = tmp_path_factory.mktemp("image")
    unpack(IMAGE, folder)
    return folder


def docker_view(layout: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """The image's entry in manifest.json, and its configuration."""
    [entry] = json.loads((layout / "manifest.json").read_text())
    return entry, json.loads((layout / entry["Config"]).read_text())


def test_the_image_is_one_layer_in_dockers_form_too_and_its_user_owns_only_the_volume(layout: Path) -> None:
    entry, image = docker_view(layout)
    [layer], config = entry["Layers"], image["config"]
    assert entry["RepoTags"] == [TAG]
    assert image["os"] == "linux"
    assert image["architecture"] == {"x86_64": "amd64", "aarch64": "arm64"}[platform.machine()]
    with tarfile.open(layout / layer) as files:
        members = files.getmembers()
        files.fileobj.seek(0)
        assert image["rootfs"]["diff_ids"] == [f"sha256:{hashlib.file_digest(files.fileobj, 'sha256').hexdigest()}"]

    assert (config["User"], list(config["Volumes"])) == ("65532:65532", ["/data"])
    assert {member.name: member.uid for member in members if member.uid} == {"data": 65532}
    # What root owns, others can read and run as it can, and they can write only to /tmp.
    roots = [member for member in members if member.uid == 0]
    assert [member.name for member in roots if (member.mode >> 6 ^ member.mode) & 0o5] == []
    assert [member.name for member in roots if member.mode & 0o002] == ["tmp"]


@contextmanager
def own_network() -> Iterator[list[str]]:
    """Gives the words that put a command into a new network namespace, which has nothing but loopback."""
    command = ["unshare", "--net", "--map-root-user", "sh", "-ec", "ip link set lo up; echo up; read -r _"]
    with subprocess.Popen(command, env=PATH, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        assert holder.stdout.readline() == b"up\n"
        yield ["nsenter", f"--target={holder.pid}", "--user", "--net", "--preserve-credentials"]


@contextmanager
def container(inside: list[str], root: Path, config: dict[str, Any], settings: list[str]) -> Iterator[str]:
    """Runs the image's command as its user, with its files and no others. Gives what it printed at start."""
    user, group = config["User"].split(":")
    confine = [f"--map-user={user}", f"--map-group={group}", f"--root={root}", f"--wd={config['WorkingDir']}"]
    command = [*inside, "env", "-i", *config["Env"], *settings, shutil.which("unshare"), *confine]
    log = root.with_name("log")
    with log.open("wb") as output:
        process = subprocess.Popen([*command, *config["Entrypoint"], *config["Cmd"]], stdout=output, stderr=output)

    def welcome() -> str | None:
        text = log.read_text()
        assert process.poll() is None, text
        return text if "Try it" in text else None

    try:
        yield eventually("the image to start", welcome)
        # As `docker stop` does.
        process.terminate()
        assert process.wait(PATIENCE) == 0
        assert '"level":"ERROR"' not in log.read_text()
    finally:
        process.kill()
        process.wait()


def test_the_image_does_the_readmes_main_job_and_keeps_its_data_in_the_volume(layout: Path, tmp_path: Path) -> None:
    config = docker_view(layout)[1]["config"]
    subprocess.run(["umoci", "unpack", "--rootless", "--image", f"{layout}:{TAG}", tmp_path / "bundle"], check=True)
    root = tmp_path / "bundle/rootfs"
    # The namespace gives every file to the one user, so this takes away what the real owner, root, would not allow.
    subprocess.run(["chmod", "u-w", root, *(root / "etc").rglob(""), *(root / "opt").rglob("")], check=True)

    [run] = [block for block in blocks(ROOT / "docs/releases.md") if "docker run" in block]
    words = shlex.split(run.replace("\\\n", ""))
    assert words[-1] == TAG
    settings = [word for word in words if word.startswith("AEGIS_")]

    with own_network() as inside:

        def shell(script: str) -> list[str]:
            command = [*inside, "bash", "-euo", "pipefail", "-c", script]
            return subprocess.check_output(command, env=PATH, text=True, timeout=PATIENCE).split()

        # A published port arrives at another address than 127.0.0.1, where only `--host` listens.
        keys = "curl -sSf http://127.0.0.2:3000/.well-known/jwks.json"
        with container(inside, root, config, settings) as welcome:
            assert "exposes the inbox" in welcome
            # The worker raises this in its own time.
            printed = [word for word in shell(blocks(ROOT / "README.md")[1]) if word != "notification.raised"]
            assert printed[:5] == ["jwt", "api_key", "401", "401", "auth.login"]
            assert {"auth.logout", "api_key.revoked"} <= set(printed)
            first = shell(keys)

        with container(inside, root, config, []) as welcome:
            assert "with an account that you made earlier" in welcome
            assert shell(keys) == first
    assert (root / "data/dynamodb.sqlite").exists()
