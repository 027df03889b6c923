"""Mail by SES against moto, and by SMTP against aiosmtpd."""

import base64
import email
import email.policy
import json
import re
import socket
import ssl
from contextlib import closing, contextmanager
from html.parser import HTMLParser

import pytest
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from support import dev as local
from support import events
from support.certificate import self_signed
from support.client import PASSWORD
from support.packaged import deployed
from support.runtime_api import Function
from support.stack import Stack
from support.waiting import PATIENCE, eventually

SENDER = "Example Sign-in <no-reply@example.com>"
HOSTILE = '<script>alert(1)</script> & <a href="https://example.com/elsewhere">Zoë</a>'


class Mail(HTMLParser):
    def __init__(self, raw):
        super().__init__()
        self.message = email.message_from_bytes(raw, policy=email.policy.default)
        self.text = self.message.get_body(["plain"]).get_content()
        self.tags, self.links, self.shown = set(), [], ""
        self.feed(self.message.get_body(["html"]).get_content())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name == "href"]

    def handle_data(self, data):
        self.shown += data

    @property
    def token(self):
        return re.search(r"#token=(\S+)", self.text)[1]


class Inbox:
    """An aiosmtpd handler. It reads each mail before it answers with the next of `refusals`."""

    def __init__(self):
        self.accepted, self.refused, self.refusals = [], [], []

    async def handle_DATA(self, _server, _session, envelope):
        (self.refused if self.refusals else self.accepted).append((envelope.rcpt_tos, envelope.content))
        return self.refusals.pop(0) if self.refusals else "250 OK"

    def mail_to(self, address):
        return [content for recipients, content in self.accepted if recipients == [address]]


@contextmanager
def smtp_server(**options):
    with closing(socket.create_server(("127.0.0.1", 0))) as probe:
        port = probe.getsockname()[1]
    server = Controller(Inbox(), "127.0.0.1", port, ready_timeout=PATIENCE, server_hostname="localhost", **options)
    server.start()
    try:
        yield server
    finally:
        server.stop()


@pytest.fixture(scope="module", autouse=True)
def verified_sender(aws):
    aws.client("sesv2").create_email_identity(EmailIdentity="example.com")


@pytest.fixture(scope="module")
def by_ses(aws):
    with local.running(MAIL_FROM=SENDER, AWS_ENDPOINT_URL_SESV2=aws.url) as dev:
        yield dev, aws


@pytest.fixture(scope="module")
def by_smtp():
    with smtp_server() as server, local.running(MAIL_FROM=SENDER, SMTP_URL=f"smtp://127.0.0.1:{server.port}") as dev:
        yield dev, server.handler


def arrived(inbox, address):
    return Mail(eventually(f"mail to {address}", lambda: inbox.mail_to(address))[0])


def invite(dev, address, **more):
    dev.admin("POST", "/invitations", {"email": address, **more})


def accept(dev, mail):
    return dev.request("POST", "/auth/invitations/accept", {"token": mail.token, "password": PASSWORD}).status


@pytest.mark.parametrize("transport", ["by_ses", "by_smtp"])
def test_an_invitation_arrives_as_text_and_html_in_which_a_hostile_name_stays_text(request, transport):
    dev, inbox = request.getfixturevalue(transport)
    invite(dev, "guest@example.com", tenant_id=dev.admin("POST", "/tenants", {"name": HOSTILE})["id"])

    mail = arrived(inbox, "guest@example.com")

    assert mail.message.get_content_type() == "multipart/alternative"
    assert (mail.message["from"], mail.message["to"]) == (SENDER, "guest@example.com")
    assert mail.message["subject"] == "Aegis: You are invited"
    assert mail.message["date"].datetime
    assert mail.message["message-id"].endswith("@example.com>")
    assert HOSTILE in mail.text
    assert HOSTILE in mail.shown
    assert "script" not in mail.tags
    assert mail.links == [f"{dev.url}/invitation#token={mail.token}"]
    assert accept(dev, mail) == 200
    assert dev.login("guest@example.com").status == 200


def test_a_link_that_smtp_refused_is_withdrawn_and_a_new_one_follows(by_smtp):
    dev, inbox = by_smtp
    inbox.refusals.append("451 Try again later")
    invite(dev, "later@example.com")

    mail = arrived(inbox, "later@example.com")

    [(recipients, content)] = inbox.refused
    assert recipients == ["later@example.com"]
    assert accept(dev, Mail(content)) in (400, 401)
    assert accept(dev, mail) == 200


def test_with_ses_down_a_request_is_accepted_and_its_mail_comes_later(by_ses):
    dev, aws = by_ses
    with aws.down("ses") as failed:
        invite(dev, "patient@example.com")
        eventually("the worker to report it", lambda: '"message":"fault"' in dev.log)

    mail = arrived(aws, "patient@example.com")

    lost = Mail(base64.b64decode(json.loads(failed[0].body)["Content"]["Raw"]["Data"]))
    assert accept(dev, lost) in (400, 401)
    assert accept(dev, mail) == 200


def test_the_workers_role_lets_it_send_by_ses(aws):
    with deployed(Stack(aws, MailFrom=SENDER)) as functions:
        invite(functions, "production@example.com")
        functions["worker"].invoke(events.TICK)
        # A tick reports two ages, and has nothing else to say.
        assert ["_aws" in json.loads(line) for line in functions["worker"].log.splitlines()] == [True, True]
        assert accept(functions, arrived(aws, "production@example.com")) == 200


@pytest.mark.parametrize(
    ("scheme", "query", "tls", "delivered"),
    [("smtps", "", "ssl_context", 1), ("smtp", "?tls=required", "tls_context", 1), ("smtp", "", "tls_context", 0)],
    ids=["tls", "starttls", "plain"],
)
def test_production_signs_in_to_smtp_with_its_secret_and_only_over_tls(aws, tmp_path, scheme, query, tls, delivered):
    def authenticate(_server, _session, _envelope, _mechanism, given):
        logins.append((given.login, given.password))
        return AuthResult(success=True)

    (key, certificate), context, logins = self_signed(tmp_path), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), []
    context.load_cert_chain(certificate, key)
    with smtp_server(**{tls: context}, authenticator=authenticate, auth_require_tls=False) as server:
        secret = json.dumps({"url": f"{scheme}://aegis:p%40ssw0rd@localhost:{server.port}{query}"})
        arn = aws.client("secretsmanager").create_secret(Name=tmp_path.name, SecretString=secret)["ARN"]
        stack = Stack(aws, MailFrom=SENDER, SmtpSecretArn=arn)
        env = stack.environment("worker") | {"SSL_CERT_FILE": str(certificate)}
        with deployed(stack) as functions, Function("worker", env) as worker:
            invite(functions, "guest@example.com")
            worker.invoke(events.TICK)

            assert len(server.handler.mail_to("guest@example.com")) == delivered, worker.log
            assert set(logins) == ({(b"aegis", b"p@ssw0rd")} if delivered else set())
            assert ("must start with smtps://" in worker.log) != delivered
            assert "ssw0rd" not in worker.log
