"""What only the AWS account can tell."""

import re
from datetime import UTC, datetime, timedelta
from functools import partial

from .target import Account, needed, require
from .visit import Visit, unique
from .web import bearer, send

# Lambda lets an account reserve concurrency only beyond this.
UNRESERVED = 100


def _account(visit: Visit) -> Account:
    return needed(visit.target.account, "AWS account")


def resources(visit: Visit) -> str:
    made = _account(visit).resources
    unfinished = [name for name, resource in made.items() if resource["ResourceStatus"] != "CREATE_COMPLETE"]
    require(not unfinished, f"{', '.join(unfinished)} did not complete")
    return f"{len(made)} resources"


def rotation(visit: Visit) -> None:
    account, before = _account(visit), visit.session()
    manager = account.client("secretsmanager")

    def stages(secret: str) -> dict[str, list[str]]:
        return dict(manager.describe_secret(SecretId=secret)["VersionIdsToStages"])

    def is_idle(secret: str) -> bool:
        return all("AWSCURRENT" in labels for labels in stages(secret).values() if "AWSPENDING" in labels)

    def is_current(secret: str, version: str) -> bool:
        return "AWSCURRENT" in stages(secret).get(version, [])

    for ring in ["SigningSecret", "SealingSecret"]:
        secret = account.id(ring)
        # Making the schedule tests the function, and another rotation is refused while that one's label stands.
        visit.wait(f"the trial rotation of {ring} to end", partial(is_idle, secret))
        version = manager.rotate_secret(SecretId=secret)["VersionId"]
        visit.wait(f"a new version of {ring} to become current", partial(is_current, secret, version))
    jwks = f"{visit.target.url}/.well-known/jwks.json"
    visit.wait("the new key to be published", lambda: len(send("GET", jwks).expect(200).json["keys"]) > 1)
    for session in [before, bearer(visit.login().json["access_token"])]:
        send("GET", f"{visit.api}/auth/me", session).expect(200)


def metrics(visit: Visit) -> None:
    account = _account(visit)
    cloudwatch = account.client("cloudwatch")

    def has_points(name: str) -> bool:
        now = datetime.now(UTC)
        found = cloudwatch.get_metric_statistics(
            Namespace="Aegis",
            MetricName=name,
            Dimensions=[{"Name": "Stack", "Value": account.stack}],
            StartTime=now - timedelta(hours=1),
            EndTime=now + timedelta(minutes=1),
            Period=60,
            Statistics=["Maximum"],
        )
        return bool(found["Datapoints"])

    for name in ["SealAge", "AgendaAge"]:
        visit.wait(f"the metric {name}", partial(has_points, name))


def alarm(visit: Visit) -> None:
    account, reason = _account(visit), unique()
    cloudwatch, sqs = account.client("cloudwatch"), account.client("sqs")
    # Only a change of state notifies.
    for state in ["OK", "ALARM"]:
        cloudwatch.set_alarm_state(AlarmName=account.id("FaultAlarm"), StateValue=state, StateReason=reason)

    def arrived() -> bool:
        received = sqs.receive_message(QueueUrl=account.alarm_queue, MaxNumberOfMessages=10)
        return any(reason in message["Body"] for message in received.get("Messages", []))

    visit.wait("the alarm's message", arrived)


def memory(visit: Visit) -> str:
    account = _account(visit)
    search = account.client("logs").get_paginator("filter_log_events")

    def reports(group: str) -> str:
        pages = search.paginate(logGroupName=account.id(group), filterPattern="REPORT")
        return "\n".join(event["message"] for page in pages for event in page["events"])

    def most(label: str, text: str) -> float:
        return max(map(float, re.findall(rf"{label}: ([\d.]+)", text)), default=0)

    measured = []
    for group in account.of_type("AWS::Logs::LogGroup"):
        name = group.removesuffix("Logs").lower()
        text = visit.wait(f"a REPORT line from {name}", partial(reports, group))
        used, size = most("Max Memory Used", text), most("Memory Size", text)
        require(not re.search(r"Status: timeout|Error Type: Runtime\.", text), f"{name} timed out or crashed")
        require(used < 0.9 * size, f"{name} used {used:g} of its {size:g} MB")
        measured.append(f"{name} {most('Init Duration', text):.0f} ms, {used:g} of {size:g} MB")
    return "; ".join(measured)


def concurrency(visit: Visit) -> str:
    limit = _account(visit).client("lambda").get_account_settings()["AccountLimit"]["ConcurrentExecutions"]
    require(limit > UNRESERVED, f"Lambda runs {limit} at once, so none can be reserved; ask for more in Service Quotas")
    return f"Lambda runs {limit} at once"
