"""Makes the stacks, and describes them to the suite."""

import json
import os
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

from ..suite.target import Account, Target
from .stacks import Stacks

ROOT = Path(__file__).resolve().parents[3]
PARAMETERS = {
    "AdminEmail": "smoke@example.com",
    "ArchiveLockMode": "GOVERNANCE",
    "AuditRetentionDays": "1",
    "AuditSealSeconds": "300",
    "AuthorizerAudience": "aegis",
    "LogRetentionDays": "1",
}


def _upload(stacks: Stacks, bucket: str, profile: str | None) -> str:
    """Gives the address of the template, which is too long to be sent in a request."""
    s3, sam = stacks.session.client("s3"), os.environ.get("SAM", ".tools/sam/bin/sam")
    place = ["--region", stacks.session.region_name, *(["--profile", profile] if profile else [])]
    with tempfile.TemporaryDirectory() as folder:
        packaged = Path(folder, "template.yaml")
        files = ["--template-file", "template.yaml", "--output-template-file", str(packaged)]
        command = [sam, "package", *files, "--s3-bucket", bucket, "--no-progressbar", *place]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        s3.put_object(Bucket=bucket, Key="template.yaml", Body=packaged.read_bytes())
    return f"{s3.meta.endpoint_url}/{bucket}/template.yaml"


def deploy(stacks: Stacks, profile: str | None, say: Callable[[str], None]) -> Target:
    architecture = subprocess.check_output([ROOT / "infra/scripts/architecture.sh", "target/lambda"], text=True).strip()

    say(f"Making {stacks.fixtures}")
    body = Path(__file__).with_name("fixtures.yaml").read_text()
    fixtures = stacks.outputs(stacks.create(stacks.fixtures, {}, TemplateBody=body))

    say(f"Making {stacks.name}")
    parameters = PARAMETERS | {"Architecture": architecture, "AlarmTopicArn": fixtures["AlarmTopic"]}
    stack = stacks.create(stacks.name, parameters, TemplateURL=_upload(stacks, fixtures["Uploads"], profile))
    aegis = stacks.outputs(stack)

    # One at a time, because each adds to the authorizer's policy, and Lambda refuses two changes at once.
    urls = {}
    for example, name in stacks.examples.items():
        say(f"Making {name}")
        body = (ROOT / f"infra/examples/{example}.yaml").read_text()
        urls[example] = stacks.outputs(stacks.create(name, {"AegisStack": stacks.name}, TemplateBody=body))["Url"]

    secret = stacks.session.client("secretsmanager").get_secret_value(SecretId=aegis["FirstAdminSecret"])
    admin = json.loads(secret["SecretString"])
    return Target(
        aegis["Issuer"],
        admin["email"],
        admin["password"],
        http_api=urls["http-api"],
        rest_api=urls["rest-api"],
        websocket_api=urls["websocket"],
        account=Account(stacks.session.client, stacks.name, stacks.resources(stack), fixtures["AlarmQueue"]),
    )
