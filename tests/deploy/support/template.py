"""The SAM-transformed templates, and as much of CloudFormation as it takes to read them."""

import functools
import json
import re
import subprocess
from pathlib import Path

from . import ROOT, TEMPLATES

SAM_BIN = ROOT / ".tools/sam/bin"
ISOLATED = {
    "AWS_ACCESS_KEY_ID": "test",
    "AWS_SECRET_ACCESS_KEY": "test",
    "AWS_DEFAULT_REGION": "us-east-1",
    "AWS_EC2_METADATA_DISABLED": "true",
    "SAM_CLI_TELEMETRY": "0",
}
PSEUDO = {
    "AWS::AccountId": "123456789012",
    "AWS::Partition": "aws",
    "AWS::Region": "us-east-1",
    "AWS::StackName": "aegis",
    "AWS::URLSuffix": "amazonaws.com",
}
PLACEHOLDER = re.compile(r"\$\{([^}]+)}")


@functools.cache
def _transformed():
    command = [SAM_BIN / "python", "-P", Path(__file__).with_name("transform.py"), *TEMPLATES.values()]
    return dict(zip(TEMPLATES, json.loads(subprocess.check_output(command, env=ISOLATED)), strict=True))


def as_list(value):
    return value if isinstance(value, list) else [value]


def logical_id(function):
    return f"{function.title().replace('_', '')}Function"


def references(node):
    """The names that `Ref`, `Fn::GetAtt` and `Fn::Sub` use anywhere in the node."""
    match node:
        case {"Ref": name} | {"Fn::GetAtt": [name, _]}:
            yield name
        case {"Fn::Sub": sub}:
            text, *variables = as_list(sub)
            yield from (name.split(".")[0] for name in PLACEHOLDER.findall(text))
            yield from references(variables)
        case dict() | list():
            for child in node.values() if isinstance(node, dict) else node:
                yield from references(child)


class Template:
    """`values` holds parameters and what resources give. Any other reference stands for itself, as `<Name.Attr>`."""

    def __init__(self, name="template", **parameters):
        self.document = _transformed()[name]
        self.resources = self.document["Resources"]
        defaults = {name: str(spec.get("Default", "")) for name, spec in self.document.get("Parameters", {}).items()}
        self.values = PSEUDO | defaults | parameters

    def resolve(self, node):
        match node:
            case {"Ref": name}:
                return self.values.get(name, f"<{name}>")
            case {"Fn::GetAtt": parts}:
                return self.resolve({"Ref": ".".join(parts)})
            case {"Fn::ImportValue": name}:
                return f"<{self.resolve(name)}>"
            case {"Fn::Sub": str(text)}:
                return self.resolve({"Fn::Sub": [text, {}]})
            case {"Fn::Sub": [text, variables]}:
                return PLACEHOLDER.sub(lambda found: self.resolve(variables.get(found[1], {"Ref": found[1]})), text)
            case {"Fn::If": [condition, then, otherwise]}:
                return self.resolve(then if self.resolve(self.document["Conditions"][condition]) else otherwise)
            case {"Fn::Split": [separator, text]}:
                return self.resolve(text).split(separator)
            case {"Fn::Select": [index, items]}:
                return self.resolve(items)[index]
            case {"Fn::Not": [operand]}:
                return not self.resolve(operand)
            case {"Fn::Equals": [left, right]}:
                return str(self.resolve(left)) == str(self.resolve(right))
            case dict():
                resolved = {key: self.resolve(value) for key, value in node.items()}
                return {key: value for key, value in resolved.items() if value != "<AWS::NoValue>"}
            case list():
                return [item for item in map(self.resolve, node) if item != "<AWS::NoValue>"]
        return node

    def properties(self, name):
        return self.resolve(self.resources[name]["Properties"])

    def needs(self, name):
        """The resources that CloudFormation finishes before it starts on this one."""
        resource = self.resources[name]
        return {*references(resource), *as_list(resource.get("DependsOn", []))} & self.resources.keys()

    def of_type(self, kind):
        return {name: self.properties(name) for name, resource in self.resources.items() if resource["Type"] == kind}

    def environment(self, function):
        return self.properties(logical_id(function))["Environment"]["Variables"]

    def statements(self, function):
        """All that the function's role allows, but for AWS's own policy for writing logs."""
        role = self.properties(f"{logical_id(function)}Role")
        managed = [arn for arn in role["ManagedPolicyArns"] if not arn.endswith("/AWSLambdaBasicExecutionRole")]
        policies = role.get("Policies", []) + [self.properties(arn.strip("<>")) for arn in managed]
        return [statement for policy in policies for statement in policy["PolicyDocument"]["Statement"]]

    def grants(self, function):
        """Pairs of an action and a resource."""
        return {
            (action, resource)
            for statement in self.statements(function)
            for action in as_list(statement["Action"])
            for resource in as_list(statement["Resource"])
        }

    def route(self, path):
        """The function that the HTTP API picks: by an exact route, else the longest greedy one, else `$default`."""
        routes = self.of_type("AWS::ApiGatewayV2::Route").values()
        targets = {route["RouteKey"]: route["Target"] for route in routes if route["ApiId"] == "<Api>"}
        greedy = [f"ANY {path[:end]}/{{proxy+}}" for end in reversed(range(len(path) - 1)) if path[end] == "/"]
        target = next(targets[key] for key in [f"ANY {path}", *greedy, "$default"] if key in targets)
        uri = self.properties(target.removeprefix("integrations/").strip("<>"))["IntegrationUri"]
        return uri.removeprefix("<").removesuffix("Function.Arn>").lower()
