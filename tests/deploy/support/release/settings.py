"""The environment variables: what the docs say of each, what the template feeds it, and whether the code reads it."""

import re
from collections.abc import Iterator

from .. import ROOT
from ..template import Template, references
from .rules import Node, changed, kept, removed

# `aegis dev` is left out: it names variables in order to pass them on.
READERS = ("shared/src/**/*.rs", "functions/*/src/**/*.rs", "infra/cli/src/operator/**/*.rs")
ROW = re.compile(r"(?m)^\| `([A-Z][A-Z0-9_]*)` \|[^|]*\|([^|]*)\|")


def describe(page: str, example: str, code: str, template: Node) -> Node:
    fed: dict[str, set[str]] = {}
    for resource in template["Resources"].values():
        for name, value in resource.get("Properties", {}).get("Environment", {}).get("Variables", {}).items():
            fed.setdefault(name, set()).update(template["Parameters"].keys() & references(value))
    # The proxy's secret reaches the functions through Bootstrap, as its digest.
    if "TRUSTED_PROXY_DIGEST" in fed:
        fed["TRUSTED_PROXY_SECRET"] = set(
            references(template["Resources"]["Bootstrap"]["Properties"].get("ProxySecret"))
        )
    return {
        name: {
            "defaults": re.findall(r"`([^`]*)`", default),
            "required": default.strip().startswith("Required"),
            "parameters": sorted(fed.get(name, [])),
            # The name of a service's endpoint is put together from the service's.
            "read by the code": f'"{name}"' in code or f'"{name.removeprefix("AWS_ENDPOINT_URL_")}"' in code,
            "in .env.example": f"#{name}=" in example,
        }
        for name, default in ROW.findall(page)
    }


def sources() -> Node:
    return {
        "page": (ROOT / "docs/settings.md").read_text(),
        "example": (ROOT / ".env.example").read_text(),
        "code": "".join(file.read_text() for pattern in READERS for file in ROOT.glob(pattern)),
        "template": Template().document,
    }


def present() -> Node:
    return describe(**sources())


def breaks(old: Node, new: Node) -> Iterator[str]:
    yield from removed("", old, new)
    for name, setting in new.items():
        if setting["required"] and not old.get(name, {}).get("required"):
            yield f"{name}: newly required"
    for name, was, now in kept(old, new):
        yield from changed(name, was, now, "defaults")
        yield from removed(f"{name} from parameter ", was["parameters"], now["parameters"])
        for fact in ("read by the code", "in .env.example"):
            if was[fact] and not now[fact]:
                yield f"{name}: no longer {fact}"
