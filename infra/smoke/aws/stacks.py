"""One run's CloudFormation stacks. A stack is the run's only if it has one of its names and also its tag."""

import re
import secrets
import time
from collections.abc import Mapping
from typing import Any

EXAMPLES = ["http-api", "rest-api", "websocket"]
TAG = "aegis-smoke"
NAME = re.compile(r"aegis-smoke-[0-9a-f]{10}")


class StackFailed(Exception):
    """A stack was not made."""


def new_name() -> str:
    return f"aegis-smoke-{secrets.token_hex(5)}"


class Stacks:
    def __init__(self, session: Any, name: str) -> None:
        self.session, self.name, self.fixtures = session, name, f"{name}-fixtures"
        self.examples = {example: f"{name}-{example}" for example in EXAMPLES}
        self._api = session.client("cloudformation")

    def create(self, name: str, parameters: Mapping[str, str], **template: str) -> str:
        """Starts it, and gives its id. Unlike a deploy, this cannot change a stack that exists."""
        made = self._api.create_stack(
            StackName=name,
            Parameters=[{"ParameterKey": key, "ParameterValue": value} for key, value in parameters.items()],
            Capabilities=["CAPABILITY_IAM", "CAPABILITY_AUTO_EXPAND"],
            Tags=[{"Key": TAG, "Value": self.name}],
            # What failed stays to be reported, and is then deleted as the rest is.
            DisableRollback=True,
            **template,
        )
        return str(made["StackId"])

    def describe(self, stack: str) -> Any:
        return self._api.describe_stacks(StackName=stack)["Stacks"][0]

    def settled(self, stack: str) -> Any:
        while (described := self.describe(stack))["StackStatus"].endswith("_IN_PROGRESS"):
            time.sleep(5)
        return described

    def outputs(self, stack: str) -> dict[str, str]:
        """Waits until it is made."""
        described = self.settled(stack)
        if described["StackStatus"] != "CREATE_COMPLETE":
            raise StackFailed(self.trouble(stack))
        return {output["OutputKey"]: output["OutputValue"] for output in described["Outputs"]}

    def resources(self, stack: str) -> dict[str, Any]:
        pages = self._api.get_paginator("list_stack_resources").paginate(StackName=stack)
        return {each["LogicalResourceId"]: each for page in pages for each in page["StackResourceSummaries"]}

    def trouble(self, stack: str) -> str:
        described = self.describe(stack)
        causes = [
            f"{name}: {resource.get('ResourceStatusReason')}"
            for name, resource in self.resources(stack).items()
            if resource["ResourceStatus"].endswith("_FAILED")
        ]
        cause = "; ".join(causes) or described.get("StackStatusReason")
        return f"{described['StackName']} is {described['StackStatus']} ({cause})"

    def own(self) -> list[str]:
        """Their ids, with each before those that it needs. Deleted ones count, since they leave resources behind."""
        order = [*self.examples.values(), self.name, self.fixtures]
        listed = [each for page in self._api.get_paginator("list_stacks").paginate() for each in page["StackSummaries"]]
        named = [each["StackId"] for name in order for each in listed if each["StackName"] == name]
        return [stack for stack in named if {"Key": TAG, "Value": self.name} in self.describe(stack).get("Tags", [])]

    def delete(self, stack: str) -> bool:
        """Whether it is gone."""
        if self.describe(stack)["StackStatus"] not in ("DELETE_COMPLETE", "DELETE_IN_PROGRESS"):
            self._api.delete_stack(StackName=stack)
        if self.settled(stack)["StackStatus"] == "DELETE_FAILED":
            # A function that cannot start cannot answer for its custom resource, which holds nothing.
            unanswered = [
                name
                for name, resource in self.resources(stack).items()
                if resource["ResourceType"].startswith("Custom::") and resource["ResourceStatus"] == "DELETE_FAILED"
            ]
            self._api.delete_stack(StackName=stack, **({"RetainResources": unanswered} if unanswered else {}))
        return bool(self.settled(stack)["StackStatus"] == "DELETE_COMPLETE")
