"""What the template and the worker must agree on: the metrics that alarms watch, and the keys that streams select."""

import json

import pytest

from support import ROOT, events
from support.client import TEMPORARY
from support.packaged import Packaged, deployed
from support.template import Template


def matches(pattern, value):
    """Lambda's event filtering, as far as the template uses it."""
    match pattern:
        case {"prefix": str(start)}:
            return isinstance(value, str) and value.startswith(start)
        case dict():
            return isinstance(value, dict) and all(matches(part, value.get(name)) for name, part in pattern.items())
        case list():
            return any(matches(choice, value) for choice in pattern)
    return pattern == value


def readers(item, event_name="INSERT"):
    """The mappings that hand the worker this change of the main table."""
    record = {"eventName": event_name, "dynamodb": {"Keys": {"pk": item["pk"], "sk": item["sk"]}}}
    return [
        name
        for name, mapping in Template().of_type("AWS::Lambda::EventSourceMapping").items()
        if mapping["EventSourceArn"] == "<MainTable.StreamArn>"
        and any(matches(json.loads(each["Pattern"]), record) for each in mapping["FilterCriteria"]["Filters"])
    ]


def is_job(item):
    return item["pk"]["S"].startswith("JOB#")


def inserts(items):
    """A batch of the audit table's stream."""
    changes = [
        {"Keys": {"pk": item["pk"], "sk": item["sk"]}, "NewImage": item, "SequenceNumber": str(number)}
        for number, item in enumerate(items)
    ]
    return {"Records": [{"eventName": "INSERT", "dynamodb": change} for change in changes]}


@pytest.mark.parametrize("name", ["SealAge", "AgendaAge"])
def test_a_tick_reports_the_age_that_an_alarm_watches(stack, name):
    with deployed(stack) as functions:
        assert functions["worker"].invoke(events.TICK) == {}
        [metric] = [line for line in map(json.loads, functions["worker"].log.splitlines()) if name in line]

    alarm, [definition] = stack.template.properties(f"{name}Alarm"), metric["_aws"]["CloudWatchMetrics"]
    assert definition["Namespace"] == alarm["Namespace"]
    assert definition["Metrics"] == [{"Name": alarm["MetricName"], "Unit": "Seconds"}]
    [dimensions] = definition["Dimensions"]
    assert [{"Name": each, "Value": metric[each]} for each in dimensions] == alarm["Dimensions"]
    assert 0 <= metric[name] < alarm["Threshold"]


def test_each_job_that_the_functions_write_reaches_exactly_one_reader(stack, receiver):
    with deployed(stack) as functions:
        tenant = functions.admin("POST", "/tenants", {"name": "Acme"})["id"]
        # Only development accepts a receiver on loopback.
        local = {"AEGIS_ENV": "development", "ALLOW_LOOPBACK_TARGETS": "true"}
        with Packaged(lambda name: stack.environment(name) | local, functions.admin_key) as lenient:
            for owner in [{}, {"tenant_id": tenant}]:
                lenient.admin("POST", "/webhooks", {"url": receiver.url, "events": ["user.created"]} | owner)
        admin = {"email": "ada@example.com", "password": TEMPORARY, "role": "tenant_admin", "tenant_id": tenant}
        functions.admin("POST", "/users", admin)
        token = functions.settle(admin["email"], TEMPORARY)
        functions.call("POST", "/invitations", {"email": "guest@example.com"}, token=token)
        functions.admin("POST", "/invitations", {"email": "other@example.com"})
        created = [item for item in stack.items("AuditTable") if item.get("event_type") == {"S": "user.created"}]
        assert functions["worker"].invoke(inserts(created)) == {"batchItemFailures": []}

    assert {(job["sk"]["S"], *readers(job)) for job in filter(is_job, stack.items())} == {
        ("-", "JobStream"),
        (f"mail:{tenant}", "JobStream"),
        (f"webhooks:{tenant}", "DeliveryStream"),
        ("webhooks:*", "DeliveryStream"),
    }


def test_of_every_stored_kind_only_a_new_job_reaches_a_reader():
    files = (ROOT / "tests/fixtures").glob("format-1*/*.jsonl")
    items = [json.loads(line) for file in files for line in file.read_text().splitlines()]
    assert any(map(is_job, items))
    for item in items:
        assert len(readers(item)) == is_job(item), item["pk"]
        assert readers(item, "MODIFY") == readers(item, "REMOVE") == []


def test_the_age_of_the_streams_is_watched_on_the_function_that_reads_them(stack):
    alarm = stack.template.properties("StreamAgeAlarm")
    assert (alarm["Namespace"], alarm["MetricName"]) == ("AWS/Lambda", "IteratorAge")
    mappings = [name for name, each in stack.template.resources.items() if each["Type"].endswith("EventSourceMapping")]
    readers = {stack.template.properties(name)["FunctionName"] for name in mappings}
    assert readers == {dimension["Value"] for dimension in alarm["Dimensions"]}
