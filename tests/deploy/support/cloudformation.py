"""As much of CloudFormation as making and deleting stacks takes. moto's own knows neither secrets nor our retention."""

import json
import uuid
from dataclasses import dataclass, field
from urllib.parse import parse_qsl
from xml.sax.saxutils import escape

from .loopback import Server
from .stack import Stack

RETAINED = ["AWS::DynamoDB::Table", "AWS::SecretsManager::Secret", "AWS::S3::Bucket"]


def _xml(node):
    match node:
        case dict():
            return "".join(f"<{name}>{_xml(value)}</{name}>" for name, value in node.items())
        case list():
            return "".join(f"<member>{_xml(each)}</member>" for each in node)
    return escape(node)


def _members(form, name, key, value):
    count = sum(each.startswith(f"{name}.member.") for each in form) // 2
    return {form[f"{name}.member.{n}.{key}"]: form[f"{name}.member.{n}.{value}"] for n in range(1, count + 1)}


@dataclass
class Made:
    name: str
    tags: dict
    parameters: dict
    status: str = "CREATE_COMPLETE"
    resources: dict = field(default_factory=dict)
    outputs: dict = field(default_factory=dict)

    def add(self, logical, kind, physical, status="CREATE_COMPLETE"):
        names = {"LogicalResourceId": logical, "PhysicalResourceId": physical}
        self.resources[logical] = names | {"ResourceType": kind, "ResourceStatus": status}


class CloudFormation(Server):
    """Data and logs are made in moto. `on_call` sees each action and its stack, and refuses it with a true value."""

    def __init__(self, aws, issuer):
        self.aws, self.issuer, self.stacks, self.on_call = aws, issuer, {}, lambda *_: None
        super().__init__()

    def create(self, name, tags, parameters):
        made = self.stacks[f"arn:aws:cloudformation:::stack/{name}/{uuid.uuid4()}"] = Made(name, tags, parameters)
        s3, logs = self.aws.client("s3"), self.aws.client("logs")
        if "AegisStack" in parameters:
            made.add("Hello", "AWS::Lambda::Function", f"{name}-Hello")
            logs.create_log_group(logGroupName=f"/aws/lambda/{name}-Hello")
            made.outputs = {"Url": self.issuer.replace("http", "ws") if name.endswith("socket") else self.issuer}
        elif "AdminEmail" in parameters:
            stack = Stack(self.aws, **parameters)
            for kind in RETAINED:
                for logical in stack.template.of_type(kind):
                    made.add(logical, kind, stack.values[logical])
            made.add("Bootstrap", "Custom::AegisBootstrap", "aegis-bootstrap")
            # As if a last line had brought it back after its deletion.
            made.add("WorkerLogs", "AWS::Logs::LogGroup", f"{name}-WorkerLogs")
            logs.create_log_group(logGroupName=f"{name}-WorkerLogs")
            archived = {"Bucket": stack.values["ArchiveBucket"], "Key": "audit/1"}
            for body in [b"first", b"second"]:
                s3.put_object(**archived, Body=body)
            s3.delete_object(**archived)
            admin = json.dumps({"email": parameters["AdminEmail"], "password": "generated"})
            self.aws.client("secretsmanager").put_secret_value(SecretId=stack.values["AdminSecret"], SecretString=admin)
            made.outputs = {"Issuer": self.issuer, "FirstAdminSecret": stack.values["AdminSecret"]}
        else:
            made.add("Uploads", "AWS::S3::Bucket", f"{name}-uploads")
            s3.create_bucket(Bucket=f"{name}-uploads")
            made.outputs = {"Uploads": f"{name}-uploads", "AlarmTopic": "topic", "AlarmQueue": f"{self.aws.url}/queue"}
        return made

    def _delete(self, made, retain):
        live = [each for each in self.stacks.values() if each.status != "DELETE_COMPLETE"]
        if any(each.parameters.get("AegisStack") == made.name for each in live):
            return  # Its export is in use.
        made.status = "DELETE_COMPLETE"
        for logical, resource in made.resources.items():
            if resource["ResourceType"] in RETAINED or logical in retain:
                resource["ResourceStatus"] = "DELETE_SKIPPED"
            elif resource["ResourceStatus"].endswith("_FAILED"):
                made.status = resource["ResourceStatus"] = "DELETE_FAILED"
            else:
                resource["ResourceStatus"] = "DELETE_COMPLETE"

    def answer(self, request):
        form = dict(parse_qsl(request.body.decode()))
        action, made, result = form["Action"], self.stacks.get(form.get("StackName")), {}
        if action == "CreateStack":
            parameters = _members(form, "Parameters", "ParameterKey", "ParameterValue")
            made = self.create(form["StackName"], _members(form, "Tags", "Key", "Value"), parameters)
            result = {"StackId": list(self.stacks)[-1]}
        if self.on_call(action, made):
            return 403, {}, _xml({"ErrorResponse": {"Error": {"Code": "AccessDenied", "Message": "no"}}}).encode()
        match action:
            case "ListStacks":
                result = {"StackSummaries": [{"StackId": key, "StackName": s.name} for key, s in self.stacks.items()]}
            case "DescribeStacks":
                tags = [{"Key": key, "Value": value} for key, value in made.tags.items()]
                outputs = [{"OutputKey": key, "OutputValue": value} for key, value in made.outputs.items()]
                described = {"StackName": made.name, "StackStatus": made.status, "Tags": tags, "Outputs": outputs}
                result = {"Stacks": [described]}
            case "ListStackResources":
                result = {"StackResourceSummaries": list(made.resources.values())}
            case "DeleteStack":
                self._delete(made, [value for key, value in form.items() if key.startswith("RetainResources.")])
        return 200, {}, _xml({f"{action}Response": {f"{action}Result": result}}).encode()
