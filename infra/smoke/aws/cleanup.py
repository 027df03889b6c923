"""Deletes a run's stacks and what they leave behind. It searches for no resource: each is one that a stack lists."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from botocore.exceptions import BotoCoreError, ClientError

from .stacks import Stacks

GONE = {"NoSuchBucket", "ResourceNotFoundException"}


def _table(session: Any, name: str) -> None:
    dynamodb = session.client("dynamodb")
    if dynamodb.describe_table(TableName=name)["Table"]["TableStatus"] != "DELETING":
        dynamodb.get_waiter("table_exists").wait(TableName=name)
        # Otherwise DynamoDB keeps a backup of the deleted table. That is free, and no reason to keep the table.
        with suppress(ClientError):
            off = {"PointInTimeRecoveryEnabled": False}
            dynamodb.update_continuous_backups(TableName=name, PointInTimeRecoverySpecification=off)
        dynamodb.delete_table(TableName=name)


def _secret(session: Any, arn: str) -> None:
    manager = session.client("secretsmanager")
    if "DeletedDate" not in manager.describe_secret(SecretId=arn):
        manager.delete_secret(SecretId=arn, ForceDeleteWithoutRecovery=True)


def _bucket(session: Any, name: str) -> None:
    s3 = session.client("s3")
    # Anyone may take the name of a deleted bucket.
    bucket = {"Bucket": name, "ExpectedBucketOwner": session.client("sts").get_caller_identity()["Account"]}
    try:
        s3.get_object_lock_configuration(**bucket)
        bypass = {"BypassGovernanceRetention": True}
    except ClientError as error:
        if error.response["Error"]["Code"] != "ObjectLockConfigurationNotFoundError":
            raise
        # S3 refuses the header on a bucket with no lock.
        bypass = {}
    for page in list(s3.get_paginator("list_object_versions").paginate(**bucket)):
        for version in page.get("Versions", []) + page.get("DeleteMarkers", []):
            s3.delete_object(**bucket, Key=version["Key"], VersionId=version["VersionId"], **bypass)
    s3.delete_bucket(**bucket)


def _log_group(session: Any, name: str) -> None:
    session.client("logs").delete_log_group(logGroupName=name)


def _default_log_group(session: Any, function: str) -> None:
    _log_group(session, f"/aws/lambda/{function}")


RETAINED = {"AWS::DynamoDB::Table": _table, "AWS::SecretsManager::Secret": _secret, "AWS::S3::Bucket": _bucket}
# Lambda makes a group whenever it has a line to write, even one that CloudFormation has just deleted.
LOGS = {"AWS::Logs::LogGroup": _log_group, "AWS::Lambda::Function": _default_log_group}


def clean_up(stacks: Stacks, say: Callable[[str], None]) -> list[str]:
    """Goes on past what it cannot delete, and gives a line for each such thing. It can be run again."""
    left: list[str] = []
    resources: list[Any] = []

    @contextmanager
    def trying(what: str) -> Iterator[None]:
        try:
            yield
        except (BotoCoreError, ClientError) as error:
            if not (isinstance(error, ClientError) and error.response["Error"]["Code"] in GONE):
                left.append(f"{what}: {error}")

    with trying(f"the stacks of {stacks.name}"):
        for stack in stacks.own():
            with trying(stack):
                say(f"Deleting {stacks.describe(stack)['StackName']}")
                if not stacks.delete(stack):
                    left.append(stacks.trouble(stack))
                resources += stacks.resources(stack).values()

    for resource in resources:
        kind, name = resource["ResourceType"], resource.get("PhysicalResourceId")
        delete = (LOGS if resource["ResourceStatus"] == "DELETE_COMPLETE" else LOGS | RETAINED).get(kind)
        if delete and name:
            with trying(name):
                delete(stacks.session, name)
    return left
