"""An HTTP API in front of the packaged functions, with the example services behind their authorizer."""

import base64
import hashlib
import json
import socketserver
import threading
from collections import defaultdict
from http.client import parse_headers
from urllib.parse import parse_qs, urlsplit

from . import events
from .loopback import Server
from .packaged import Packaged
from .runtime_api import InvocationFailed
from .template import Template


class Gateway(Server):
    """`/hello` is the service on an HTTP API, and `/live/hello` the one on a REST API."""

    def __init__(self, environment):
        super().__init__()
        # Only development takes an address on loopback.
        local = {"AEGIS_ENV": "development", "ALLOW_LOOPBACK_TARGETS": "true", "AEGIS_PUBLIC_URL": self.url}
        self.functions = Packaged(lambda name: environment(name) | local)
        self._template, self._busy = Template(), defaultdict(threading.Lock)

    def invoke(self, name, event):
        with self._busy[name]:
            return self.functions[name].invoke(event)

    def policy(self, event):
        """The status and the context that a REST or WebSocket API makes of the authorizer's answer."""
        try:
            answer = self.invoke("authorizer", event)
        except InvocationFailed as failure:
            return 401 if failure.message == "Unauthorized" else 500, {}
        return 200 if answer["policyDocument"]["Statement"][0]["Effect"] == "Allow" else 403, answer["context"]

    def answer(self, request):
        try:
            event = events.http(request.method, request.path, request.headers, request.body)
        except events.Refused:
            return 400, {}, b""
        stage = {"stageVariables": {"aegis_base_url": self.url}}
        if event["rawPath"] == "/hello":
            answer = self.invoke(
                "authorizer", event | stage | {"type": "REQUEST", "routeArn": f"{events.ARN}/GET/hello"}
            )
            status = 401 if answer == {"errorMessage": "Unauthorized"} else 200 if answer["isAuthorized"] else 403
            return status, {}, json.dumps(answer.get("context")).encode()
        if event["rawPath"] == "/live/hello":
            stage = {"stageVariables": {"aegis_base_url": f"{self.url}/live"}}
            status, context = self.policy(events.rest_authorizer("") | stage | {"headers": request.headers})
            return status, {}, json.dumps(context).encode()
        answer = self.invoke(self._template.route(event["rawPath"]), event)
        body = (answer.get("body") or "").encode()
        headers = answer["headers"] | {"set-cookie": answer.get("cookies", [])}
        return answer["statusCode"], headers, base64.b64decode(body) if answer["isBase64Encoded"] else body

    def __exit__(self, *_):
        self.functions.close()
        super().__exit__()


class SocketService(socketserver.ThreadingTCPServer):
    """The service on a WebSocket API. `admit` takes the token, and gives a status and the authorizer's context."""

    daemon_threads = True

    def __init__(self, admit):
        class Handler(socketserver.StreamRequestHandler):
            def handle(self):
                target, headers = self.rfile.readline().decode().split()[1], parse_headers(self.rfile)
                status, context = admit(parse_qs(urlsplit(target).query)["access_token"][0])
                if status != 200:
                    self.wfile.write(f"HTTP/1.1 {status} Refused\r\n\r\n".encode())
                    return
                key = f"{headers['sec-websocket-key']}258EAFA5-E914-47DA-95CA-C5AB0DC85B11"
                accept = base64.b64encode(hashlib.sha1(key.encode()).digest()).decode()
                upgrade = f"upgrade: websocket\r\nconnection: upgrade\r\nsec-websocket-accept: {accept}"
                self.wfile.write(f"HTTP/1.1 101 Switching Protocols\r\n{upgrade}\r\n\r\n".encode())
                # One short frame in, and one out.
                self.rfile.read(4 + (self.rfile.read(2)[1] & 0x7F))
                greeting = json.dumps({"hello": context["email"]}).encode()
                self.wfile.write(bytes([0x81, len(greeting)]) + greeting)

        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"ws://127.0.0.1:{self.server_address[1]}/live"
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()
