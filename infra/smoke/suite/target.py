"""What the suite is told of a deployment, and the two ways for a question to go without a yes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

T = TypeVar("T")


class Failed(Exception):
    """The answer is no."""


class CannotAsk(Exception):
    """The deployment lacks what the question is about."""


def require(condition: object, otherwise: str) -> None:
    if not condition:
        raise Failed(otherwise)


def needed(part: T | None, name: str) -> T:
    if not part:
        raise CannotAsk(f"this deployment has no {name}")
    return part


@dataclass(frozen=True)
class Account:
    """A stack's side in AWS."""

    client: Callable[[str], Any]
    stack: str
    # CloudFormation's summary of each resource, by its logical id.
    resources: Mapping[str, Mapping[str, Any]]
    # The address of a queue that is subscribed to the alarms' topic.
    alarm_queue: str

    def id(self, logical: str) -> str:
        return str(self.resources[logical]["PhysicalResourceId"])

    def of_type(self, kind: str) -> list[str]:
        return [name for name, resource in self.resources.items() if resource["ResourceType"] == kind]


@dataclass(frozen=True)
class Target:
    url: str
    # The first super admin. If the password is temporary, the suite changes it.
    email: str
    password: str
    # The addresses of services behind the authorizer, which answer with the caller's email.
    http_api: str | None = None
    rest_api: str | None = None
    websocket_api: str | None = None
    streams: bool = True
    sockets: bool = True
    account: Account | None = None
    # Seconds to wait for what happens in the background, and between two looks at it.
    patience: float = 300
    pause: float = 2
