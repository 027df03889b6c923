"""The HTTP API. Schemas are compared by shape, so their names and how they are composed do not count."""

import itertools
import json
import re
from collections.abc import Iterator

from .. import ROOT
from .rules import Node, changed, fewer_values, kept, other_pattern, removed, tighter

METHODS = ("get", "put", "post", "delete", "options", "head", "patch", "trace")
TYPES = ("null", "boolean", "integer", "number", "string", "array", "object")
LOWER = ("minimum", "exclusiveMinimum", "minLength", "minItems", "minProperties")
UPPER = ("maximum", "exclusiveMaximum", "maxLength", "maxItems", "maxProperties")
CHILDREN = {"items": "[]", "additionalProperties": ".*", "propertyNames": ".<name>"}
# Constraints that are not reasoned about: a request may not gain one.
OPAQUE = ("not", "if", "multipleOf", "uniqueItems", "prefixItems", "dependentRequired", "unevaluatedProperties")
# A type or format, and one that holds all its values.
WIDER = {("integer", "number"), ("int32", "int64"), ("float", "double")}
PATH_PARAMETER = re.compile(r"\{([^}]*)}")
# The first release's description does not say which bodies are required. These are the ones that programs leave out.
CALLED_WITHOUT_BODY = {
    "POST /api/v1/auth/refresh",
    "POST /api/v1/auth/webauthn/login/start",
    "POST /api/v1/enroll/oidc",
    "POST /api/v1/enroll/saml",
    "POST /api/v1/enrollment-tokens",
    "POST /api/v1/oauth/clients/{}/secret",
    "POST /oauth/device_authorization",
}

Schema = Node | bool


def present() -> Node:
    return json.loads((ROOT / "docs/openapi.json").read_text())


def target(document: Node, node: Node) -> Node:
    if "$ref" not in node:
        return node
    found = document
    for step in node["$ref"].split("/")[1:]:
        found = found[step]
    return target(document, found)


def both(left: Node, right: Node) -> Node:
    """The shape of the values that fit two shapes of one type."""
    merged = left | right
    for key, one, other in kept(left, right):
        if key == "properties":
            merged[key] = one | other | {name: {"allOf": [a, b]} for name, a, b in kept(one, other)}
        elif key == "required":
            merged[key] = one + other
        elif key == "enum":
            merged[key] = [value for value in one if value in other]
        elif key in CHILDREN:
            merged[key] = {"allOf": [one, other]}
        elif key in LOWER + UPPER:
            merged[key] = (max if key in LOWER else min)(one, other)
    return merged


def shapes(document: Node, schema: Schema) -> list[Node]:
    """The schema as alternatives, each of one type and with no reference or composition at its top."""
    if isinstance(schema, bool):
        return shapes(document, {}) if schema else []
    own = {key: value for key, value in schema.items() if key not in ("$ref", "allOf", "oneOf", "anyOf", "const")}
    if "const" in schema:
        own["enum"] = [schema["const"]]
    types = own.get("type", TYPES)
    found = [own | {"type": kind} for kind in ([types] if isinstance(types, str) else types)]
    factors = [shapes(document, part) for part in schema.get("allOf", [])]
    if "$ref" in schema:
        factors.append(shapes(document, target(document, schema)))
    for key in {"oneOf", "anyOf"} & schema.keys():
        factors.append([shape for part in schema[key] for shape in shapes(document, part)])
    for factor in factors:
        found = [both(a, b) for a, b in itertools.product(found, factor) if a["type"] == b["type"]]
    return found


def one_value_each(alternatives: list[Node]) -> list[Node]:
    """Splits enumerations, so that one list of values equals a `oneOf` of its parts."""
    return [
        part
        for shape in alternatives
        for part in ([shape | {"enum": [value]} for value in shape["enum"]] if "enum" in shape else [shape])
    ]


def fits(narrow: str | None, wide: str | None) -> bool:
    return wide in (None, narrow) or (narrow, wide) in WIDER


def routes(document: Node) -> Node:
    """Operations by method and path. A path parameter goes by its position, as its name is never sent."""
    found = {}
    for path, item in document["paths"].items():
        positions = PATH_PARAMETER.findall(path)
        for method in filter(item.__contains__, METHODS):
            parameters = {}
            for entry in item.get("parameters", []) + item[method].get("parameters", []):
                entry = target(document, entry)
                name = positions.index(entry["name"]) + 1 if entry["in"] == "path" else entry["name"]
                parameters[f"{entry['in']} {name}"] = entry
            route = f"{method.upper()} {PATH_PARAMETER.sub('{}', path)}"
            found[route] = {"security": document.get("security", [])} | item[method] | {"parameters": parameters}
    return found


def credentials(document: Node, operation: Node) -> list[set[str]]:
    """Each set of credentials that is enough for a call."""

    def sent_as(name: str) -> str:
        scheme = document["components"]["securitySchemes"][name]
        return " ".join(scheme[key] for key in ("type", "scheme", "in", "name") if key in scheme)

    return [set(map(sent_as, way)) for way in operation["security"]] or [set()]


class Comparison:
    def __init__(self, old: Node, new: Node) -> None:
        self.old, self.new = old, new
        self.entered: set[str] = set()

    def operation(self, where: str, old: Node, new: Node) -> Iterator[str]:
        for way in credentials(self.old, old):
            if not any(needed <= way for needed in credentials(self.new, new)):
                yield f"{where}: no longer callable with {', '.join(sorted(way)) or 'no credential'}"

        yield from removed(f"{where} ", old["parameters"], new["parameters"])
        for name, parameter in new["parameters"].items():
            if parameter.get("required") and not old["parameters"].get(name, {}).get("required"):
                yield f"{where} {name}: newly required"
        for name, was, now in kept(old["parameters"], new["parameters"]):
            yield from changed(f"{where} {name}", was, now, "style", "explode")
            yield from self.schema(f"{where} {name}", was.get("schema", {}), now.get("schema", {}), request=True)

        was, now = target(self.old, old.get("requestBody", {})), target(self.new, new.get("requestBody", {}))
        # However it is marked, a new body counts as required when it has a required field.
        added = [] if was else [media.get("schema", {}) for media in now.get("content", {}).values()]
        needs_field = any(all(shape.get("required") for shape in shapes(self.new, schema)) for schema in added)
        was_required = was and was.get("required", where not in CALLED_WITHOUT_BODY)
        if needs_field or (now.get("required") and not was_required):
            yield f"{where} body: newly required"
        yield from self.content(f"{where} body", was, now, request=True)

        yield from removed(f"{where} ", old["responses"], new["responses"])
        for status, was, now in kept(old["responses"], new["responses"]):
            was, now = target(self.old, was), target(self.new, now)
            yield from self.content(f"{where} {status}", was, now, request=False)

    def content(self, where: str, old: Node, new: Node, request: bool) -> Iterator[str]:
        old, new = old.get("content", {}), new.get("content", {})
        yield from removed(f"{where} ", old, new)
        for media, was, now in kept(old, new):
            yield from self.schema(f"{where} {media} $", was.get("schema", {}), now.get("schema", {}), request)

    def schema(self, where: str, old: Schema, new: Schema, request: bool) -> list[str]:
        # A schema that holds itself is judged by the comparison that is already under way.
        pair = json.dumps([old, new, request])
        if pair in self.entered:
            return []
        self.entered.add(pair)
        found = self.alternatives(where, shapes(self.old, old), shapes(self.new, new), request)
        lines = list(dict.fromkeys(found))
        self.entered.remove(pair)
        return lines

    def alternatives(self, where: str, old: list[Node], new: list[Node], request: bool) -> Iterator[str]:
        """Every old alternative needs a successor, and every new one in a response must read as an old one."""
        if not request and len({shape["type"] for shape in old}) == len(TYPES):
            return

        def comparable(was: Node, now: Node) -> bool:
            return fits(was["type"], now["type"]) if request else fits(now["type"], was["type"])

        for was in one_value_each(old):
            if request or was["type"] != "null":
                tried = [list(self.shape(where, was, now, request)) for now in new if comparable(was, now)]
                yield from min(tried, key=len, default=[f"{where}: no longer {was['type']}"])
        for now in [] if request else new:
            # A response's enumerations may grow.
            now = {key: value for key, value in now.items() if key != "enum"}
            tried = [list(self.shape(where, was, now, request)) for was in old if comparable(was, now)]
            yield from min(tried, key=len, default=[f"{where}: may now be {now['type']}"])

    def shape(self, where: str, old: Node, new: Node, request: bool) -> Iterator[str]:
        if old["type"] == "null":
            return
        formats = old.get("format"), new.get("format")
        if not (fits(*formats) if request else fits(*reversed(formats))):
            yield from changed(where, old, new, "format")
        if request or "enum" in old:
            yield from fewer_values(where, old.get("enum"), new.get("enum"))
        if request:
            yield from tighter(where, old, new, LOWER, UPPER)
            yield from other_pattern(where, old.get("pattern"), new.get("pattern"))
            yield from changed(where, old, new, *filter(new.__contains__, OPAQUE))
            if "default" in old:
                yield from changed(where, old, new, "default")

        fields = old.get("properties", {}), new.get("properties", {})
        was, now = set(old.get("required", [])), set(new.get("required", []))
        yield from removed(f"{where}.", *fields)
        for name in sorted(now - was if request else (was - now) & fields[1].keys()):
            yield f"{where}.{name}: newly {'required' if request else 'optional'}"
        for name, before, after in kept(*fields):
            yield from self.schema(f"{where}.{name}", before, after, request)
        for key, step in CHILDREN.items():
            if key in old or key in new:
                yield from self.schema(where + step, old.get(key, {}), new.get(key, {}), request)


def breaks(old: Node, new: Node) -> Iterator[str]:
    before, after, comparison = routes(old), routes(new), Comparison(old, new)
    yield from removed("", before, after)
    for route, was, now in kept(before, after):
        yield from comparison.operation(route, was, now)
