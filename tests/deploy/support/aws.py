"""moto on a loopback port, with outages and with IAM for everything but DynamoDB, which `aegis dev` checks."""

import io
import json
import logging
import re
import threading
from base64 import b64decode
from contextlib import contextmanager
from email import message_from_bytes
from email.utils import parseaddr
from fnmatch import fnmatchcase
from typing import NamedTuple
from unittest import mock

import boto3
from moto.core import DEFAULT_ACCOUNT_ID
from moto.moto_server.werkzeug_app import DomainDispatcherApplication, create_backend_app
from moto.secretsmanager.models import FakeSecret, secretsmanager_backends
from moto.ses.models import ses_backends
from werkzeug.serving import make_server

REGION = "us-east-1"


def client(service, endpoint):
    return boto3.client(service, REGION, endpoint_url=endpoint, aws_access_key_id="test", aws_secret_access_key="test")


class Call(NamedTuple):
    caller: str
    action: str
    resource: str
    environ: dict
    body: bytes


class Refusal(NamedTuple):
    code: str
    message: str


def _read_call(environ):
    caller, service = re.search(r"Credential=([^/]+)/\d+/[^/]+/([^/]+)/", environ["HTTP_AUTHORIZATION"]).groups()
    body = environ["wsgi.input"].read(int(environ.get("CONTENT_LENGTH") or 0))
    environ["wsgi.input"] = io.BytesIO(body)
    operation, resource = environ.get("HTTP_X_AMZ_TARGET", "").split(".")[-1], ""
    if service == "secretsmanager":
        resource = json.loads(body).get("SecretId", "")
    elif service == "cognito-idp":
        resource = f"arn:aws:cognito-idp:{REGION}:{DEFAULT_ACCOUNT_ID}:userpool/{json.loads(body).get('UserPoolId')}"
    elif service == "s3":
        operation, resource = f"{environ['REQUEST_METHOD'].title()}Object", f"arn:aws:s3:::{environ['PATH_INFO'][1:]}"
    elif environ["PATH_INFO"] == "/v2/email/outbound-emails":
        # IAM knows version 2's SendEmail by two names, according to its content.
        mail = json.loads(body)
        operation = "SendRawEmail" if "Raw" in mail["Content"] else "SendEmail"
        assert "FromEmailAddress" not in mail, "SES would put it in place of the From header"
        _, sender = parseaddr(message_from_bytes(b64decode(mail["Content"]["Raw"]["Data"]))["from"])
        resource = f"arn:aws:ses:{REGION}:{DEFAULT_ACCOUNT_ID}:identity/{sender}"
    return Call(caller, f"{service}:{operation}", resource, environ, body)


def _current_version(secret):
    return next((name for name, version in secret.versions.items() if "AWSCURRENT" in version["version_stages"]), None)


class Aws:
    def __init__(self):
        # What each access key may do. A key that is not here may do anything.
        self.grants = {}
        self._interceptors = []
        self._stale_reads, self._lagging = 0, {}
        self._moto, self._lock = DomainDispatcherApplication(create_backend_app), threading.Lock()
        self._server = make_server("127.0.0.1", 0, self._answer, threaded=True)
        self.url = f"http://127.0.0.1:{self._server.port}"

    @contextmanager
    def serving(self):
        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()
        # AWS reads the version labelled AWSCURRENT by default. moto forgets to follow when that label is moved.
        following = property(_current_version, lambda *_: None)
        with mock.patch.object(FakeSecret, "default_version_id", following, create=True):
            yield self
        self._server.shutdown()

    def allows(self, call):
        if call.caller not in self.grants or call.action.startswith("dynamodb:"):
            return True
        grants = self.grants[call.caller]
        return any(action == call.action and fnmatchcase(call.resource, pattern) for action, pattern in grants)

    def _is_stale(self, call):
        with self._lock:
            if call.action == "secretsmanager:PutSecretValue" and self._stale_reads:
                self._lagging.setdefault(call.resource, self._stale_reads)
            elif call.action == "secretsmanager:GetSecretValue" and self._lagging.get(call.resource):
                self._lagging[call.resource] -= 1
                return True
        return False

    @contextmanager
    def lagging(self, reads):
        """So many reads after a secret's first write find nothing. Gives how many are still to come, by secret."""
        self._stale_reads = reads
        try:
            yield self._lagging
        finally:
            self._stale_reads, self._lagging = 0, {}

    def _answer(self, environ, start_response):
        call = _read_call(environ)
        if not self.allows(call):
            start_response("403 Forbidden", [("x-amzn-errortype", "AccessDeniedException")])
            return [json.dumps({"message": f"{call.caller} may not {call.action} on {call.resource}"}).encode()]
        if self._is_stale(call):
            start_response("400 Bad Request", [("x-amzn-errortype", "ResourceNotFoundException")])
            return [b'{"__type": "ResourceNotFoundException"}']
        refusal = next(filter(None, (interceptor(call) for interceptor in list(self._interceptors))), None)
        if isinstance(refusal, Refusal):
            start_response("400 Bad Request", [("x-amzn-errortype", refusal.code)])
            return [json.dumps({"__type": refusal.code, "message": refusal.message}).encode()]
        if refusal:
            start_response("503 Service Unavailable", [])
            return [b""]
        # Each call to AWS is atomic, and moto's are not.
        with self._lock:
            return self._moto(environ, start_response)

    @contextmanager
    def intercepting(self, interceptor):
        """`interceptor` sees each call first. The call gets the Refusal that it gives, or for any true value a 503."""
        self._interceptors.append(interceptor)
        try:
            yield
        finally:
            self._interceptors.remove(interceptor)

    @contextmanager
    def down(self, service):
        """Gives the list of the calls that have failed."""
        failed = []

        def refuse(call):
            if call.action.startswith(f"{service}:"):
                failed.append(call)
                return True
            return False

        with self.intercepting(refuse):
            yield failed

    def client(self, service):
        return client(service, self.url)

    def secret(self, arn):
        return json.loads(self.client("secretsmanager").get_secret_value(SecretId=arn)["SecretString"])

    def begin_rotation(self, arn, token):
        """Before it invokes the function, Secrets Manager labels a version that has no value yet."""
        secret = secretsmanager_backends[DEFAULT_ACCOUNT_ID][REGION].secrets[arn]
        secret.remove_version_stages_from_old_versions(["AWSPENDING"])
        secret.versions[token] = {"createdate": 0, "version_id": token, "version_stages": ["AWSPENDING"]}

    def mail_to(self, address):
        sent = ses_backends[DEFAULT_ACCOUNT_ID][REGION].sent_messages
        return [message.raw_data.encode() for message in sent if address in message.destinations]
