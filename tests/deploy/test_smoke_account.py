"""The questions that `make smoke` puts to the AWS account. moto answers; what only AWS sets off, the tests do."""

import time
import uuid
from types import SimpleNamespace

import pytest

from smoke.suite import account
from smoke.suite.target import Account, Failed, Target
from smoke.suite.visit import Visit
from support.gateway import Gateway

REPORT = (
    "REPORT RequestId: 1\tDuration: 9.5 ms\tMemory Size: 128 MB\tMax Memory Used: {} MB\tInit Duration: 41.20 ms\t{}"
)


def resource(name, kind="", status="CREATE_COMPLETE"):
    return {"PhysicalResourceId": name, "ResourceType": kind, "ResourceStatus": status}


@pytest.fixture
def name():
    return f"smoke-{uuid.uuid4().hex}"


@pytest.fixture
def visit(aws, name):
    def make(resources=None, clients=None, queue="", url="", email="", password=""):
        side = Account(lambda service: (clients or {}).get(service) or aws.client(service), name, resources, queue)
        return Visit(Target(url, email, password, account=side, patience=0.2, pause=0.05))

    return make


def test_resources(visit):
    assert account.resources(visit({"Api": resource("a")})) == "1 resources"
    with pytest.raises(Failed, match="Bootstrap did not"):
        account.resources(visit({"Api": resource("a"), "Bootstrap": resource("b", status="CREATE_FAILED")}))


def test_metrics(aws, name, visit):
    for metric in ["SealAge", "AgendaAge"]:
        with pytest.raises(Failed, match=metric):
            account.metrics(visit())
        point = {"MetricName": metric, "Dimensions": [{"Name": "Stack", "Value": name}], "Value": 0}
        aws.client("cloudwatch").put_metric_data(Namespace="Aegis", MetricData=[point])
    account.metrics(visit())


def test_alarm(aws, name, visit):
    sqs, alarms = aws.client("sqs"), {"FaultAlarm": resource(name)}
    queue = sqs.create_queue(QueueName=name)["QueueUrl"]

    def notify(AlarmName, StateValue, StateReason):
        if (AlarmName, StateValue) == (name, "ALARM"):
            sqs.send_message(QueueUrl=queue, MessageBody=StateReason)

    sqs.send_message(QueueUrl=queue, MessageBody="Another alarm")
    with pytest.raises(Failed, match="the alarm's message"):
        account.alarm(visit(alarms, {"cloudwatch": SimpleNamespace(set_alarm_state=lambda **_: None)}, queue))
    account.alarm(visit(alarms, {"cloudwatch": SimpleNamespace(set_alarm_state=notify)}, queue))


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (REPORT.format(20, ""), None),
        (REPORT.format(120, ""), "console used 120 of its 128 MB"),
        (REPORT.format(20, "Status: timeout"), "timed out"),
        (REPORT.format(20, "Status: error\tError Type: Runtime.ExitError"), "crashed"),
        ("START RequestId: 1", "a REPORT line from console"),
    ],
)
def test_memory(aws, name, visit, line, cause):
    logs, place = aws.client("logs"), {"logGroupName": name, "logStreamName": "1"}
    logs.create_log_group(logGroupName=name)
    logs.create_log_stream(**place)
    logs.put_log_events(**place, logEvents=[{"timestamp": int(time.time() * 1000), "message": line}])
    asking = visit({"ConsoleLogs": resource(name, "AWS::Logs::LogGroup")})
    if cause:
        with pytest.raises(Failed, match=cause):
            account.memory(asking)
    else:
        assert account.memory(asking) == "console 41 ms, 20 of 128 MB"


def test_concurrency(visit):
    def allowing(limit):
        settings = {"AccountLimit": {"ConcurrentExecutions": limit}}
        return visit(clients={"lambda": SimpleNamespace(get_account_settings=lambda: settings)})

    assert account.concurrency(allowing(1000)) == "Lambda runs 1000 at once"
    with pytest.raises(Failed, match="runs 10 at once"):
        account.concurrency(allowing(10))


@pytest.mark.parametrize("finishes", [True, False])
def test_rotation(aws, stack, visit, finishes):
    def rotate_secret(SecretId):
        token = str(uuid.uuid4())
        aws.begin_rotation(SecretId, token)
        for step in ["createSecret", "setSecret", "testSecret", "finishSecret"][: 4 if finishes else 3]:
            api.invoke("rotate", {"Step": step, "SecretId": SecretId, "ClientRequestToken": token})
        # An instance keeps the published keys for a minute.
        api.functions.start("login")
        return {"VersionId": token}

    manager = SimpleNamespace(rotate_secret=rotate_secret, describe_secret=aws.client("secretsmanager").describe_secret)
    rings = {ring: resource(stack.values[ring]) for ring in ["SigningSecret", "SealingSecret"]}
    with Gateway(stack.environment) as api:
        api.invoke("rotate", {"action": "bootstrap"})
        asking = visit(rings, {"secretsmanager": manager}, url=api.url, **stack.first_admin())
        if finishes:
            account.rotation(asking)
        else:
            with pytest.raises(Failed, match="SigningSecret to become current"):
                account.rotation(asking)
