"""The example stacks, held against the template's exports and the real authorizer's answers."""

import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path
from typing import Any

import pytest

from support import ROOT, events
from support import dev as local
from support.client import ADMIN, PASSWORD
from support.packaged import Packaged
from support.template import ISOLATED, Template

AUTHORIZER = "<aegis-AuthorizerArn>"
FOREIGN_AUTHORIZER = "arn:aws:lambda:us-east-1:999999999999:function:aegis-AuthorizerFunction-Ab1"
PROXY_SECRET = "0123456789abcdef" * 2


def hello(example, authorizer):
    module = {}
    exec(Template(example).properties("Hello")["Code"]["ZipFile"], module)
    return json.loads(module["handler"]({"requestContext": {"authorizer": authorizer}}, None)["body"])["hello"]


def gateway_response(kind, context):
    response = Template("rest-api").properties("Api")["Body"]["x-amazon-apigateway-gateway-responses"][kind]
    variables = {"requestId": "gateway-id"} | {f"authorizer.{name}": value for name, value in context.items()}
    text = response["responseTemplates"]["application/json"]
    body = re.sub(r"\$context\.([\w.]+)", lambda found: variables[found[1]], text)
    return int(response["statusCode"]), json.loads(body)


def test_the_stack_exports_what_the_examples_import():
    template = Template()
    output = template.resolve(template.document["Outputs"]["AuthorizerArn"])
    assert (f"<{output['Export']['Name']}>", output["Value"]) == (AUTHORIZER, "<AuthorizerFunction.Arn>")


@pytest.mark.parametrize("example", ["http-api", "rest-api", "websocket"])
def test_the_api_may_invoke_the_authorizer(example):
    permissions = Template(example).of_type("AWS::Lambda::Permission").values()
    [permission] = [each for each in permissions if each["FunctionName"] == AUTHORIZER]
    assert permission["Principal"] == "apigateway.amazonaws.com"
    assert ":<Api>/authorizers/" in permission["SourceArn"]


@pytest.mark.parametrize("example", ["http-api", "rest-api"])
def test_the_route_is_guarded_with_no_cache_and_no_identity_source(example):
    api = Template(example).properties("Api")["Body"]
    authorizer = api["components"]["securitySchemes"]["Aegis"]["x-amazon-apigateway-authorizer"]
    assert api["paths"]["/hello"]["get"]["security"] == [{"Aegis": []}]
    assert AUTHORIZER in authorizer["authorizerUri"]
    assert (authorizer["type"], authorizer["authorizerResultTtlInSeconds"]) == ("request", 0)
    assert not authorizer.get("identitySource")


def test_the_handshake_is_guarded():
    template = Template("websocket")
    route = template.properties("Connect")
    assert (route["RouteKey"], route["AuthorizationType"]) == ("$connect", "CUSTOM")
    assert AUTHORIZER in template.properties(route["AuthorizerId"].strip("<>"))["AuthorizerUri"]


def test_each_handler_reads_the_caller_from_the_authorizers_context(packaged):
    def context(event):
        return packaged["authorizer"].invoke(event(packaged.admin_key))["context"]

    assert hello("http-api", {"lambda": context(events.http_authorizer)}) == ADMIN
    assert hello("other-account", {"lambda": context(events.http_authorizer)}) == ADMIN
    assert hello("rest-api", context(events.rest_authorizer)) == ADMIN
    assert hello("websocket", context(events.websocket_authorizer)) == ADMIN


def test_the_rest_apis_refusals_read_like_our_own(dev, packaged):
    def same(gateway, own):
        assert gateway == (own.status, own.body | {"request_id": gateway[1]["request_id"]})

    key = dev.key(dev.sign_in(ADMIN), "read")["key"]
    denial = packaged["authorizer"].invoke(events.rest_authorizer(key, "POST"))
    same(gateway_response("ACCESS_DENIED", denial["context"]), dev.request("POST", "/tenants", {}, token=key))
    same(gateway_response("UNAUTHORIZED", {}), dev.request("GET", "/auth/me"))
    for kind in ["AUTHORIZER_FAILURE", "AUTHORIZER_CONFIGURATION_ERROR"]:
        status, body = gateway_response(kind, {})
        assert (status, body["error"], list(body)) == (503, "unavailable", ["error", "detail", "request_id"])


def assert_guards_with_no_cache(template: Template, function: str) -> None:
    """For an HTTP API that is made of plain resources."""
    [(name, authorizer)] = template.of_type("AWS::ApiGatewayV2::Authorizer").items()
    [route] = template.of_type("AWS::ApiGatewayV2::Route").values()
    [stage] = template.of_type("AWS::ApiGatewayV2::Stage").values()
    assert (route["AuthorizationType"], route["AuthorizerId"]) == ("CUSTOM", f"<{name}>")
    assert authorizer["AuthorizerUri"].endswith(f"/functions/{function}/invocations")
    assert authorizer["AuthorizerResultTtlInSeconds"] == 0
    assert not authorizer.get("IdentitySource")
    assert (authorizer["AuthorizerPayloadFormatVersion"], authorizer["EnableSimpleResponses"]) == ("2.0", True)
    assert stage["StageVariables"] == {"aegis_response": "simple", "aegis_audience": "aegis"}


def test_another_account_imports_nothing_and_is_granted_for_its_one_authorizer() -> None:
    template = Template("other-account", AuthorizerArn=FOREIGN_AUTHORIZER)
    assert re.fullmatch(template.document["Parameters"]["AuthorizerArn"]["AllowedPattern"], FOREIGN_AUTHORIZER)
    assert_guards_with_no_cache(template, FOREIGN_AUTHORIZER)
    assert "Fn::ImportValue" not in json.dumps(template.document)
    assert [each["FunctionName"] for each in template.of_type("AWS::Lambda::Permission").values()] == ["<Hello>"]

    words = shlex.split(template.resolve(template.document["Outputs"]["Grant"]["Value"]))
    assert words[:3] == ["aws", "lambda", "add-permission"]
    assert dict(zip(words[3::2], words[4::2], strict=True)) == {
        "--region": "us-east-1",
        "--function-name": FOREIGN_AUTHORIZER,
        "--statement-id": "api-123456789012-<Api>",
        "--action": "lambda:InvokeFunction",
        "--principal": "apigateway.amazonaws.com",
        "--source-arn": "arn:aws:execute-api:us-east-1:123456789012:<Api>/authorizers/<Authorizer>",
    }


def test_appsync_asks_the_authorizer_with_no_cache() -> None:
    template = Template("appsync")
    api, permission = template.properties("Api"), template.properties("AuthorizerPermission")
    assert api["AuthenticationType"] == "AWS_LAMBDA"
    assert "AdditionalAuthenticationProviders" not in api
    assert api["LambdaAuthorizerConfig"] == {"AuthorizerUri": AUTHORIZER, "AuthorizerResultTtlInSeconds": 0}
    granted = [permission[name] for name in ("FunctionName", "Principal", "SourceArn")]
    assert granted == [AUTHORIZER, "appsync.amazonaws.com", "<Api.Arn>"]


def test_appsyncs_resolver_reads_the_caller_from_the_authorizers_answer(packaged: Packaged) -> None:
    request = {"apiId": "api123", "accountId": "123456789012", "queryString": "{ hello }", "variables": {}}
    answer = packaged["authorizer"].invoke({"authorizationToken": packaged.admin_key, "requestContext": request})
    assert (answer["isAuthorized"], answer["ttlOverride"]) == (True, 0)

    context = json.dumps({"identity": {"resolverContext": answer["resolverContext"]}})
    # A data source of the type NONE gives the payload back as the result.
    script = Template("appsync").properties("Hello")["Code"]
    script += f"console.log(response({{ result: request({context}).payload }}));"
    assert subprocess.check_output(["node", "--input-type=module"], input=script, text=True).strip() == ADMIN


def test_cloudfront_is_behind_the_firewall_forwards_everything_and_keeps_nothing() -> None:
    template = Template("cloudfront")
    config, firewall = template.properties("Distribution")["DistributionConfig"], template.properties("Firewall")
    assert (config["WebACLId"], firewall["Scope"]) == ("<Firewall.Arn>", "CLOUDFRONT")
    assert not any(part["VisibilityConfig"]["SampledRequestsEnabled"] for part in [firewall, *firewall["Rules"]])

    behavior = config["DefaultCacheBehavior"]
    assert behavior["CachePolicyId"] == "4135ea2d-6df8-44a3-9df3-4b5a84be39ad"
    assert behavior["OriginRequestPolicyId"] == "b689b0a8-53d0-40ab-baf2-68738e2966ac"
    assert {error["ErrorCachingMinTTL"] for error in config["CustomErrorResponses"]} == {0}
    paths = json.loads((ROOT / "docs/openapi.json").read_text())["paths"]
    assert {method.upper() for path in paths.values() for method in path} <= set(behavior["AllowedMethods"])
    assert config["Origins"][0]["CustomOriginConfig"]["OriginProtocolPolicy"] == "https-only"
    assert template.document["Parameters"]["TrustedProxySecret"]["NoEcho"]


@pytest.mark.parametrize(("domain", "host"), [("", "d111.cloudfront.net"), ("id.example.com", "id.example.com")])
def test_cloudfronts_outputs_are_parameters_of_the_stack(domain: str, host: str) -> None:
    template = Template("cloudfront", DomainName=domain, **{"Distribution.DomainName": "d111.cloudfront.net"})
    outputs = template.resolve(template.document["Outputs"])
    assert outputs["PublicUrl"]["Value"] == f"https://{host}"
    for name in ["PublicUrl", "TrustedProxyHeader"]:
        assert re.fullmatch(Template().document["Parameters"][name]["AllowedPattern"], outputs[name]["Value"])


def test_with_cloudfronts_headers_aegis_sees_the_viewers_address() -> None:
    template = Template("cloudfront", TrustedProxySecret=PROXY_SECRET)
    [origin] = template.properties("Distribution")["DistributionConfig"]["Origins"]
    added = {header["HeaderName"]: header["HeaderValue"] for header in origin["OriginCustomHeaders"]}
    header = template.document["Outputs"]["TrustedProxyHeader"]["Value"]
    # CloudFront appends the viewer's address to whatever the viewer sent.
    sent = {"x-forwarded-for": f"198.51.100.1, {events.CLIENT}"}

    with local.running(TRUSTED_PROXY_SECRET=PROXY_SECRET, TRUSTED_PROXY_HEADER=header) as dev:

        def seen(headers: dict[str, str]) -> str:
            assert dev.send("POST", "/api/v1/auth/login", headers, {"email": ADMIN, "password": PASSWORD})[0] == 200
            return dev.entries("auth.login")[0]["ip"]

        assert seen(sent | added) == events.CLIENT
        assert seen(sent) in ("127.0.0.1", "::1")


class Synthesised(Template):
    """A template from CDK, which writes `Fn::Join` where SAM writes `Fn::Sub`."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.document = json.loads(path.read_text())
        self.resources = self.document["Resources"]

    def resolve(self, node: Any) -> Any:
        match node:
            case {"Fn::Join": [separator, parts]}:
                return separator.join(self.resolve(parts))
        return super().resolve(node)


@pytest.fixture(scope="module")
def cdk_template(tmp_path_factory: pytest.TempPathFactory) -> Path:
    """Runs the app as the CDK command would. Without that command there are no notices, telemetry or look-ups."""
    app, out = ROOT / "infra/examples/cdk", tmp_path_factory.mktemp("cdk")
    settings = json.loads((app / "cdk.json").read_text())
    context = json.dumps(settings["context"] | {"aegisStack": "identity"})
    env = ISOLATED | {"PATH": os.environ["PATH"], "CDK_OUTDIR": str(out), "CDK_CONTEXT_JSON": context}
    subprocess.run(shlex.split(settings["app"]), cwd=app, env=env, check=True)
    return out / "hello.template.json"


def test_the_cdk_app_attaches_the_authorizer_with_no_cache(cdk_template: Path) -> None:
    template, function = Synthesised(cdk_template), "<identity-AuthorizerArn>"
    assert_guards_with_no_cache(template, function)
    [api], [authorizer] = (template.of_type(f"AWS::ApiGatewayV2::{kind}") for kind in ("Api", "Authorizer"))
    permissions = template.of_type("AWS::Lambda::Permission").values()
    [permission] = [each for each in permissions if each["FunctionName"] == function]
    assert permission["Principal"] == "apigateway.amazonaws.com"
    assert permission["SourceArn"].endswith(f":<{api}>/authorizers/<{authorizer}>")


def test_cfn_lint_takes_the_cdk_apps_template(cdk_template: Path) -> None:
    # CDK writes a `DependsOn` that a reference already implies.
    command = [Path(sys.executable).with_name("cfn-lint"), cdk_template, "--ignore-checks", "W3005"]
    done = subprocess.run(command, env=ISOLATED, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
