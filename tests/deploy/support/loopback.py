"""HTTP servers on free loopback ports."""

import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple


class Request(NamedTuple):
    method: str
    path: str
    headers: dict
    body: bytes


class Server:
    """A subclass's `answer` takes a Request and gives the status, the headers and the body."""

    def __init__(self):
        answer = self.answer

        class Handler(BaseHTTPRequestHandler):
            protocol_version = "HTTP/1.1"
            disable_nagle_algorithm = True

            def serve(self):
                body = self.rfile.read(int(self.headers.get("content-length", 0)))
                headers = {name.lower(): value for name, value in self.headers.items()}
                status, headers, body = answer(Request(self.command, self.path, headers, body))
                try:
                    self.send_response(status)
                    for name, value in {**headers, "content-length": len(body)}.items():
                        for each in value if isinstance(value, list) else [value]:
                            self.send_header(name, each)
                    self.end_headers()
                    self.wfile.write(body)
                except ConnectionError:
                    self.close_connection = True

            do_DELETE = do_GET = do_POST = do_PUT = serve

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.address = f"127.0.0.1:{self._server.server_port}"
        self.url = f"http://{self.address}"
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()


class Receiver(Server):
    """Keeps what it is sent. It answers with each of `statuses` in turn, and then with 200."""

    def __init__(self):
        self.requests, self.statuses, self.body = [], [], b""
        super().__init__()

    def answer(self, request):
        self.requests.append(request)
        return self.statuses.pop(0) if self.statuses else 200, {}, self.body
