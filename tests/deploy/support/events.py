"""Events as AWS sends them."""

import base64
import re
import time
from urllib.parse import unquote

HOST = "api123.execute-api.us-east-1.amazonaws.com"
ARN = "arn:aws:execute-api:us-east-1:123456789012:api123/live"
CLIENT = "203.0.113.7"
TICK = {"source": "aws.events", "detail-type": "Scheduled Event", "detail": {}}


class Refused(Exception):
    """The gateway answers 400 by itself."""


def _decode(text):
    if re.search(r"%(?![0-9a-fA-F]{2})", text):
        raise Refused(text)
    return unquote(text)


def delivered(target):
    """An HTTP API decodes a path, cuts it at a question mark, and decodes it again."""
    return _decode(_decode(target.partition("?")[0]).partition("?")[0])


def http(method, target, headers, body=b""):
    path, query, headers = delivered(target), target.partition("?")[2], dict(headers)
    cookies = {"cookies": headers.pop("cookie").split("; ")} if "cookie" in headers else {}
    return cookies | {
        "version": "2.0",
        "routeKey": "$default",
        "rawPath": path,
        "rawQueryString": query,
        "headers": {"host": HOST, "x-forwarded-proto": "https", **headers},
        "requestContext": {
            "accountId": "123456789012",
            "apiId": "api123",
            "domainName": HOST,
            "http": {"method": method, "path": path, "protocol": "HTTP/1.1", "sourceIp": CLIENT, "userAgent": "pytest"},
            "requestId": "JKJaXmPLvHcESHA=",
            "routeKey": "$default",
            "stage": "$default",
            "timeEpoch": int(time.time() * 1000),
        },
        "body": base64.b64encode(body).decode(),
        "isBase64Encoded": True,
    }


def http_authorizer(token, method="GET"):
    event = http(method, "/hello", {"authorization": f"Bearer {token}"})
    return event | {"type": "REQUEST", "routeArn": f"{ARN}/{method}/hello"}


def rest_authorizer(token, method="GET"):
    return {
        "type": "REQUEST",
        "methodArn": f"{ARN}/{method}/hello",
        "httpMethod": method,
        "path": "/hello",
        "headers": {"Authorization": f"Bearer {token}", "Host": HOST},
        "queryStringParameters": {},
        "stageVariables": None,
        "requestContext": {"path": "/live/hello", "stage": "live", "identity": {"sourceIp": CLIENT}},
    }


def connect(**query):
    context = {"eventType": "CONNECT", "routeKey": "$connect", "connectionId": "L0SM9cOFvHcCIhw="}
    return {
        "headers": {"Host": HOST},
        "queryStringParameters": query,
        "requestContext": context | {"stage": "live", "identity": {"sourceIp": CLIENT}},
    }


def websocket_authorizer(token):
    return connect(access_token=token) | {"type": "REQUEST", "methodArn": f"{ARN}/$connect"}


def custom_resource(request_type, response_url):
    return {
        "RequestType": request_type,
        "ResponseURL": response_url,
        "StackId": "arn:aws:cloudformation:us-east-1:123456789012:stack/aegis/1",
        "RequestId": f"request-{request_type}",
        "LogicalResourceId": "Bootstrap",
        "ResourceType": "Custom::AegisBootstrap",
        "ResourceProperties": {},
    }
