"""A dashauth provider for passwords and tokens. The protocol is in docs/remote.md.

Usage: DASHAUTH_REMOTE_SECRET=... python3 provider.py 127.0.0.1:9000|unix:///PATH
"""
import hmac
import json
import os
import socket
import socketserver
import sys
from http.server import BaseHTTPRequestHandler
from pathlib import Path

SECRET = os.environ.get("DASHAUTH_REMOTE_SECRET", "")
# Samples. Look yours up in a database, and store hashes.
PASSWORDS = {"alice": "correct horse battery"}
TOKENS = {"py_sample-token-for-the-reports-job": "reports"}


def same(a, b):
    return hmac.compare_digest(a.encode(), b.encode())


def answer(path, request):
    if path == "/v1/describe":
        return {"result": "ok", "version": 1, "name": "python", "capabilities": ["password", "token"]}
    if path == "/v1/password":
        name = request["username"]
        if same(request["password"], PASSWORDS.get(name, "")) and name in PASSWORDS:
            return {"result": "ok", "identity": {"subject": name, "groups": ["staff"]}}
        return {"result": "refused"}
    if path == "/v1/token":
        for token, name in TOKENS.items():
            if same(request["token"], token):
                return {"result": "ok", "identity": {"subject": name, "scopes": ["read"]}}
        return {"result": "refused"}
    return {"result": "unsupported"}


class Handler(BaseHTTPRequestHandler):
    timeout = 10

    def do_POST(self):
        length = self.headers.get("Content-Length", "")
        if not length.isdecimal() or int(length) > 1 << 20:
            return self.send_error(400)
        request = self.rfile.read(int(length))
        if not same(self.headers.get("Authorization", ""), "Bearer " + SECRET):
            return self.send_error(401)
        try:
            body = json.dumps(answer(self.path, json.loads(request))).encode()
        except (ValueError, KeyError, TypeError, AttributeError):
            return self.send_error(400)
        self.send_response(200)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass  # the default needs a client address, which a Unix socket lacks


class Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True
    request_queue_size = 1024  # the default of 5 drops connections in a burst


if __name__ == "__main__":
    if len(sys.argv) != 2 or len(SECRET) < 32:
        sys.exit(__doc__ + "The secret needs at least 32 characters.")
    if sys.argv[1].startswith("unix://"):
        Server.address_family, address = socket.AF_UNIX, sys.argv[1][len("unix://"):]
        if Path(address).is_socket():
            os.unlink(address)  # left by an earlier run
    else:
        host, _, port = sys.argv[1].rpartition(":")
        address = (host or "127.0.0.1", int(port))
    Server(address, Handler).serve_forever()
