"""What worked with the release works with this tree, and each way of breaking that is noticed."""

import copy
import hashlib
import subprocess

import pytest

from support import BINARY
from support.release import FIXTURES, INTERFACES, command, openapi, released, settings
from support.waiting import eventually

FROZEN = {
    "format-1/about.json": "6fd06ae1a9a1b9bdf28eec9d89add0df9158068ec993298c6e8e8894bfc89f84",
    "format-1/items.jsonl": "57984ae19a5c97ca8ae75a07a4ef2b5cd5defaaffa262ef50df5ae9a1d17f1f9",
    "release-1/command.json": "5faf4cad2d4367199822dd4862475a1c2a25f6308cb3f2f548ad30a94d5b6a27",
    "release-1/openapi.json": "f1baeec59ba5acd1f4b644381b880e4bcdf5c0dc96a1ff5ccf87e3639c9bc046",
    "release-1/settings.json": "c3c49f4919f1a5f64fb31c93dd89f118d40266c6c2183579586f1ad1e1f51626",
    "release-1/template.json": "8cbe55f02445d7426a47467febd2a975961fa08d4dfab48b07ab801303186b24",
}
GONE = object()
STRING, NULL = {"type": "string"}, {"type": "null"}


@pytest.mark.parametrize("name", INTERFACES)
def test_the_tree_keeps_the_releases_promises(name):
    broken = list(INTERFACES[name].breaks(released(name), INTERFACES[name].present()))
    assert not broken, "\n".join(broken)


def test_the_frozen_fixtures_are_unchanged():
    files = [file for folder in ("format-1", "release-1") for file in (FIXTURES / folder).iterdir()]
    assert {str(file.relative_to(FIXTURES)): hashlib.sha256(file.read_bytes()).hexdigest() for file in files} == FROZEN


def released_values():
    """Environments that between them hold every bound and every choice of the released settings."""
    parameters, environments = released("template")["Parameters"], {}
    for name, setting in released("settings").items():
        for parameter in map(parameters.get, setting["parameters"]):
            bounds = [parameter[key] for key in ("MinValue", "MaxValue") if key in parameter]
            for index, value in enumerate(parameter.get("AllowedValues", bounds)):
                environments.setdefault(index, {})[name] = str(value)
    return list(environments.values())


@pytest.mark.parametrize("env", released_values())
def test_the_code_starts_with_every_released_bound_and_choice(env, tmp_path):
    log = tmp_path / "log"
    with log.open("wb") as output:
        words = [BINARY, "dev", "--port", "0", "--data", tmp_path / "data"]
        process = subprocess.Popen(words, env=env, stdout=output, stderr=subprocess.STDOUT)
    try:
        eventually("aegis dev to start", lambda: process.poll() is not None or "is running at" in log.read_text())
        assert process.poll() is None, log.read_text()
    finally:
        process.kill()
        process.wait()


def edited(document, path, value):
    """A copy with the value at the path, whose steps are separated by spaces. A function maps the old value."""
    node = document = copy.deepcopy(document)
    *steps, last = [int(step[1:]) if step.startswith("#") else step.replace("+", " ") for step in path.split()]
    for step in steps:
        node = node[step]
    if value is GONE:
        del node[last]
    else:
        node[last] = value(node[last]) if callable(value) else value
    return document


def plus(item):
    return lambda items: [*items, item]


def minus(item):
    return lambda items: [other for other in items if other != item]


def check(broken, expected):
    """`None` expects no break."""
    broken = list(broken)
    assert any(expected in line for line in broken) if expected else not broken, broken


def check_edit(name, path, value, expected):
    old = released(name)
    new = edited(old, path, value)
    assert new != old
    check(INTERFACES[name].breaks(old, new), expected)


LOGIN, USERS = "paths /api/v1/auth/login post", "paths /api/v1/users get"
SCHEMAS = "components schemas"
LEVEL = f"{SCHEMAS} NewRole properties level"
USER = f"{SCHEMAS} UserView"
NEEDS_CODE = {"type": "object", "properties": {"code": STRING}, "required": ["code"]}


@pytest.mark.parametrize(
    ("path", "value", "expected"),
    [
        ("paths /healthz", GONE, "GET /healthz: removed"),
        (USERS, GONE, "GET /api/v1/users: removed"),
        (f"{LOGIN} security", [{"bearer": []}], "no longer callable with no credential"),
        (f"{USERS} security", minus({"bearer": []}), "no longer callable with http bearer"),
        ("components securitySchemes sessionCookie name", "sid", "no longer callable with apiKey cookie sessionid"),
        (f"{USERS} parameters #0", GONE, "query q: removed"),
        (f"{USERS} parameters #0 in", "header", "query q: removed"),
        (f"{USERS} parameters #0 required", True, "query q: newly required"),
        (f"{USERS} parameters #0 explode", False, "query q: explode changed"),
        (f"{USERS} parameters #0 schema", {"type": "integer"}, "query q: no longer string"),
        (f"{USERS} parameters", plus({"in": "query", "name": "x", "required": True}), "query x: newly required"),
        (f"{LOGIN} requestBody", GONE, "body application/json: removed"),
        ("paths /api/v1/auth/refresh post requestBody required", True, "body: newly required"),
        (f"{USERS} requestBody", {"required": True, "content": {}}, "body: newly required"),
        (f"{USERS} requestBody", {"content": {"application/json": {"schema": NEEDS_CODE}}}, "body: newly required"),
        (f"{LOGIN} requestBody content application/x-www-form-urlencoded", GONE, "urlencoded: removed"),
        (f"{SCHEMAS} Credentials properties email", GONE, "$.email: removed"),
        (f"{SCHEMAS} Credentials properties email", STRING, "$.email: no longer null"),
        (f"{SCHEMAS} Credentials required", plus("email"), "$.email: newly required"),
        (f"{SCHEMAS} Credentials additionalProperties", False, "$.*: no longer string"),
        (f"{SCHEMAS} Credentials properties email enum", ["a"], "$.email: newly limited"),
        (f"{SCHEMAS} Credentials properties email maxLength", 9, "$.email: maxLength tightened"),
        (f"{SCHEMAS} Credentials properties email pattern", "a+", "$.email: pattern changed"),
        (f"{SCHEMAS} Credentials properties email format", "email", "$.email: format changed"),
        (f"{SCHEMAS} SignInForm properties next", GONE, "POST /login body application/x-www-form-urlencoded $.next"),
        (f"{SCHEMAS} NewRole", lambda old: {"allOf": [old, NEEDS_CODE]}, "$.code: newly required"),
        (f"{SCHEMAS} ResourceName oneOf #1", GONE, "no longer string"),
        (f"{SCHEMAS} Scope enum", minus("write"), "body application/json $.scope: values removed: ['write']"),
        (f"{LEVEL} minimum", 2, "$.level: minimum tightened"),
        (f"{LEVEL} maximum", 58, "$.level: maximum tightened"),
        (f"{LEVEL} multipleOf", 2, "$.level: multipleOf changed"),
        (f"{LOGIN} responses 202", GONE, "202: removed"),
        (f"{LOGIN} responses 200 content", {}, "200 application/json: removed"),
        (f"{USER} properties name", GONE, "$.items[].name: removed"),
        (f"{USER} required", minus("email"), "$.items[].email: newly optional"),
        (f"{USER} properties email", lambda old: {"oneOf": [old, NULL]}, "$.email: may now be null"),
        (f"{USER} properties role type", ["string", "null"], "$.role: may now be null"),
        (f"{USER} properties role", {}, "$.role: may now be object"),
        (f"{USER} properties level type", "number", "$.level: may now be number"),
        (f"{USER} properties created_at", STRING, "$.created_at: format changed"),
        (USER, lambda old: {"oneOf": [old, NEEDS_CODE]}, "$.email: removed"),
        (f"{SCHEMAS} MembershipView properties role type", "integer", "$.items[].memberships[].role: no longer"),
        (f"{SCHEMAS} Error properties fields additionalProperties", {"type": "array"}, "$.fields.*: no longer"),
        (f"{SCHEMAS} DeliveryStatus enum", minus("failed"), "values removed: ['failed']"),
        (f"{SCHEMAS} LiveToken properties", {}, "POST /oauth/introspect 200"),
        ("paths /new", {"get": {"responses": {}}}, None),
        (f"{USERS} security", [], None),
        (f"{USERS} parameters", plus({"in": "query", "name": "x", "schema": STRING}), None),
        (f"{USERS} requestBody", {"content": {"application/json": {"schema": {"type": "object"}}}}, None),
        (f"{LOGIN} requestBody content text/plain", {}, None),
        (f"{LOGIN} requestBody required", True, None),
        (f"{LOGIN} responses 201", {}, None),
        (f"{SCHEMAS} Credentials properties code", STRING, None),
        (f"{SCHEMAS} Credentials required", GONE, None),
        (f"{SCHEMAS} Credentials", lambda old: {"oneOf": [NEEDS_CODE, old]}, None),
        (f"{SCHEMAS} Scope enum", plus("more"), None),
        (f"{SCHEMAS} Scope", lambda old: {"oneOf": [STRING | {"const": value} for value in old["enum"]]}, None),
        (f"{LEVEL} maximum", 60, None),
        (f"{LEVEL} format", "int64", None),
        (USER, lambda old: {"allOf": [old, NEEDS_CODE]}, None),
        (f"{USER} required", plus("name"), None),
        (f"{USER} properties name", lambda old: old["oneOf"][0], None),
    ],
)
def test_a_change_to_the_api(path, value, expected):
    check_edit("openapi", path, value, expected)


def test_a_body_that_a_release_marks_as_optional_stays_so():
    old = edited(released("openapi"), f"{LOGIN} requestBody required", False)
    check(openapi.breaks(old, edited(old, f"{LOGIN} requestBody required", True)), "body: newly required")


def test_a_changed_default_of_a_field_is_a_break():
    old = edited(released("openapi"), f"{LEVEL} default", 1)
    check(openapi.breaks(old, edited(old, f"{LEVEL} default", 2)), "$.level: default changed")


def test_the_names_of_schemas_and_path_parameters_do_not_count():
    old = released("openapi")
    new = edited(old, f"{SCHEMAS} Membership", old["components"]["schemas"]["MembershipView"])
    new = edited(new, f"{USER} properties memberships items $ref", "#/components/schemas/Membership")
    new = edited(new, "paths /api/v1/users/{id}/unlock post parameters #0 name", "user")
    new["paths"]["/api/v1/users/{user}/unlock"] = new["paths"].pop("/api/v1/users/{id}/unlock")
    check(openapi.breaks(old, new), None)


def test_a_schema_may_hold_itself():
    old = edited(released("openapi"), f"{USER} properties manager", {"$ref": "#/components/schemas/UserView"})
    check(openapi.breaks(old, old), None)
    check(openapi.breaks(old, edited(old, f"{USER} properties name", GONE)), "$.name: removed")


def needs(parameter):
    return {"Assertions": [{"Assert": {"Fn::Not": [{"Fn::Equals": [{"Ref": parameter}, ""]}]}}]}


@pytest.mark.parametrize(
    ("path", "value", "expected"),
    [
        ("Parameters BrandName", GONE, "parameter BrandName: removed"),
        ("Parameters New", {"Type": "String"}, "parameter New: newly required"),
        ("Parameters BrandName Default", GONE, "Default changed"),
        ("Parameters BrandName Default", "Other", "Default changed"),
        ("Parameters BrandName Type", "Number", "Type changed"),
        ("Parameters BrandName MinLength", 2, "MinLength tightened"),
        ("Parameters BrandName MaxLength", 199, "MaxLength tightened"),
        ("Parameters BrandName AllowedValues", ["Aegis"], "newly limited"),
        ("Parameters BrandName AllowedPattern", "A.*", "pattern changed"),
        ("Parameters BrandColor AllowedPattern", "#[0-9a-f]{6}", "pattern changed"),
        ("Parameters LogLevel AllowedValues", minus("trace"), "values removed"),
        ("Parameters RotationDays MinValue", 8, "MinValue tightened"),
        ("Parameters ThrottleRate MaxValue", 5000, "MaxValue tightened"),
        ("Parameters TrustedProxySecret NoEcho", GONE, "NoEcho changed"),
        ("Outputs Issuer", GONE, "output Issuer: removed"),
        ("Outputs Issuer Export", GONE, "Export changed"),
        ("Outputs Issuer Export Name", "issuer", "Export changed"),
        ("Outputs Issuer Condition", "HasDomain", "Condition changed"),
        ("Outputs AuthorizerArn Value", "<AuthorizerFunction>", "Value changed"),
        ("Rules New", needs("MailFrom"), "rule New: newly limits"),
        ("Parameters New", {"Type": "String", "Default": ""}, None),
        ("Parameters AdminEmail Default", "admin@example.com", None),
        ("Parameters BrandColor AllowedPattern", lambda old: f"{old}|red", None),
        ("Parameters LogLevel AllowedValues", plus("off"), None),
        ("Parameters RotationDays MinValue", 1, None),
        ("Parameters RotationDays MaxValue", GONE, None),
        ("Outputs New", {"Value": ""}, None),
        ("Outputs FirstAdminSecret Export", {"Name": "secret"}, None),
        ("Outputs DomainTarget Condition", GONE, None),
        ("Rules SmtpNeedsSender", GONE, None),
    ],
)
def test_a_change_to_the_template(path, value, expected):
    check_edit("template", path, value, expected)


def test_a_new_parameter_may_bring_a_rule():
    old = released("template")
    new = edited(old, "Parameters New", {"Type": "String", "Default": "a"})
    check(INTERFACES["template"].breaks(old, edited(new, "Rules New", needs("New"))), None)


def replacing(old, new):
    return lambda text: text.replace(old, new)


@pytest.mark.parametrize(
    ("path", "value", "expected"),
    [
        ("page", replacing("`SESSIONS_PER_USER`", "`USER_SESSIONS`"), "SESSIONS_PER_USER: removed"),
        ("page", replacing("`900`", "`600`"), "LOCKOUT_SECONDS: defaults changed"),
        ("page", replacing("| Generated", "| Required"), "AEGIS_ADMIN_PASSWORD: newly required"),
        ("page", lambda page: f"{page}| `NEW` | | Required | |\n", "NEW: newly required"),
        ("code", replacing('"BRAND_COLOR"', '"COLOR"'), "BRAND_COLOR: no longer read"),
        ("code", replacing('"S3"', '"STORAGE"'), "AWS_ENDPOINT_URL_S3: no longer read"),
        ("example", replacing("#LOG_LEVEL=", "#LOG="), "LOG_LEVEL: no longer in .env.example"),
        (
            "template Resources WorkerFunction Properties Environment Variables MAIL_FROM",
            "",
            "MAIL_FROM from parameter MailFrom: removed",
        ),
        ("page", lambda page: f"{page}| `NEW` | | `1` | |\n", None),
        ("page", replacing("| Generated", "| A random one"), None),
    ],
)
def test_a_change_to_the_settings(path, value, expected):
    old = settings.sources()
    new = edited(old, path, value)
    assert new != old
    check(settings.breaks(settings.describe(**old), settings.describe(**new)), expected)


DEV, EXPORT, SAML = "aegis+dev", "aegis+users+export", "aegis+saml+check"


@pytest.mark.parametrize(
    ("path", "value", "expected"),
    [
        (EXPORT, GONE, "aegis users export: removed"),
        (f"{DEV} arguments --port", GONE, "aegis dev --port: removed"),
        (f"{DEV} arguments --port default", "3001", "default changed"),
        (f"{DEV} required", plus(["--port"]), "--port: newly required"),
        (f"{EXPORT} arguments --output short", None, "short changed"),
        (f"{EXPORT} arguments --url env", "URL", "env changed"),
        (f"{EXPORT} arguments --no-secrets takes", "<VALUE>", "takes changed"),
        (f"{EXPORT} arguments --format values", minus("csv"), "values removed"),
        (f"{EXPORT} variables", minus("AEGIS_API_KEY"), "AEGIS_API_KEY: removed"),
        ("aegis+users+import arguments positional+1", GONE, "positional 1: removed"),
        (f"{SAML} required", [["--response"], ["--cert"]], "--cert: newly required"),
        ("aegis+new", {}, None),
        (f"{DEV} arguments --new", {}, None),
        (f"{DEV} arguments --port short", "-p", None),
        (f"{DEV} arguments --port env", "AEGIS_PORT", None),
        (f"{EXPORT} arguments --format values", plus("xml"), None),
        ("aegis+users+import arguments positional+1 takes", "<VALUE>...", None),
        (f"{SAML} required", [["--metadata", "--cert", "--new"]], None),
    ],
)
def test_a_change_to_the_command(path, value, expected):
    check_edit("command", path, value, expected)


HELP = """\
Usage: aegis try [OPTIONS] --in <FILE> <--a <FILE>|--b> <FIRST> [REST]...

Arguments:
  <FIRST>    One
  [REST]...  More

Options:
      --in <FILE>
          Not --this
{blank}
          [env: AEGIS_IN=]
          [default: x]

  -f, --format <FORMAT>
          Possible values:
          - csv:   Rows
          - jsonl: Lines

      --a <FILE>  [possible values: y, z]
      --b
"""


@pytest.mark.parametrize("blank", ["", " " * 10])
def test_both_layouts_of_help_are_read(blank):
    parsed, plain = command.parse(HELP.format(blank=blank)), {"default": None, "env": None, "values": None}
    assert parsed["required"] == [["--a", "--b"], ["--in"], ["positional 1"]]
    assert parsed["arguments"] == {
        "positional 1": plain | {"takes": "<VALUE>"},
        "positional 2": plain | {"takes": "<VALUE>..."},
        "--in": plain | {"short": None, "takes": "<VALUE>", "env": "AEGIS_IN", "default": "x"},
        "--format": plain | {"short": "-f", "takes": "<VALUE>", "values": ["csv", "jsonl"]},
        "--a": plain | {"short": None, "takes": "<VALUE>", "values": ["y", "z"]},
        "--b": plain | {"short": None, "takes": ""},
    }
