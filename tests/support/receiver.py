"""A local webhook receiver, which checks each signature as an operator's would."""

import base64
import json
import os
import ssl
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from standardwebhooks import Webhook

from tests.support.harness import wait_until


class Receiver:
    """Pass its `env` to `start_server`. A test may change the reply's `status` and `headers`."""

    def __init__(self, status=204, certificate_and_key=None):
        self.status = status
        self.headers = {"location": "/elsewhere"}
        self.requests = []
        """The path, webhook-id, body and reply status of each validly signed request."""
        self.secret = "whsec_" + base64.b64encode(os.urandom(32)).decode()
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), self._handler())
        if certificate_and_key:
            tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            tls.load_cert_chain(*certificate_and_key)
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        scheme = "https" if certificate_and_key else "http"
        self.url = f"{scheme}://127.0.0.1:{self._server.server_port}/hook-{os.urandom(4).hex()}"
        self.env = {"COUNTERFOIL_ALERT_URL": self.url, "COUNTERFOIL_ALERT_SECRET": self.secret}

    def alerts(self, type):
        """Returns the `data` of each accepted alert of a type."""
        bodies = [json.loads(body) for _, _, body, status in self.requests if status < 300]
        return [body["data"] for body in bodies if body["type"] == type]

    def wait_for(self, type):
        return wait_until(lambda: self.alerts(type), f"an alert of type {type}")[0]

    def _handler(receiver):
        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body, status = self.rfile.read(int(self.headers["content-length"])), receiver.status
                Webhook(receiver.secret).verify(body, dict(self.headers))
                receiver.requests.append((self.path, self.headers["webhook-id"], body, status))
                self.send_response(status)
                for name, value in receiver.headers.items():
                    self.send_header(name, value)
                self.end_headers()

            def log_message(self, *_):
                pass

        return Handler

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=[0.05], daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()
