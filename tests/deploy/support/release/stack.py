"""The template's parameters and outputs, and the rules that tie parameters together."""

from collections.abc import Iterator

from ..template import Template, references
from .rules import Node, changed, fewer_values, kept, other_pattern, removed, tighter


def facts(entry: Node) -> Node:
    return {key: value for key, value in entry.items() if not key.endswith("Description")}


def present() -> Node:
    template = Template()
    document = template.document
    return {
        "Parameters": {name: facts(entry) for name, entry in document["Parameters"].items()},
        "Outputs": {
            name: facts(entry) | {"Value": template.resolve(entry["Value"])}
            for name, entry in document["Outputs"].items()
        },
        "Rules": {
            name: rule | {"Assertions": [facts(assertion) for assertion in rule["Assertions"]]}
            for name, rule in document.get("Rules", {}).items()
        },
    }


def breaks(old: Node, new: Node) -> Iterator[str]:
    yield from removed("parameter ", old["Parameters"], new["Parameters"])
    for name, entry in new["Parameters"].items():
        if name not in old["Parameters"] and "Default" not in entry:
            yield f"parameter {name}: newly required"
    for name, was, now in kept(old["Parameters"], new["Parameters"]):
        where = f"parameter {name}"
        yield from changed(where, was, now, "Type", *{"Default", "NoEcho"} & was.keys())
        yield from fewer_values(where, was.get("AllowedValues"), now.get("AllowedValues"))
        yield from other_pattern(where, was.get("AllowedPattern"), now.get("AllowedPattern"))
        yield from tighter(where, was, now, ("MinValue", "MinLength"), ("MaxValue", "MaxLength"))

    yield from removed("output ", old["Outputs"], new["Outputs"])
    for name, was, now in kept(old["Outputs"], new["Outputs"]):
        yield from changed(f"output {name}", was, now, "Value")
        if "Export" in was:
            yield from changed(f"output {name}", was, now, "Export")
        if "Condition" in now:
            yield from changed(f"output {name}", was, now, "Condition")

    added = new["Parameters"].keys() - old["Parameters"].keys()
    for name, rule in new["Rules"].items():
        if rule not in old["Rules"].values() and added.isdisjoint(references(rule)):
            yield f"rule {name}: newly limits released parameters"
