import json
import os
import re
import subprocess
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from openwa import OpenWAClient

KEY = "a-key-for-tests-only"
ACCOUNT = "15550100001"
CONTACT = "15550100002"


def wait_for(look):
    deadline = time.monotonic() + 60
    while not (found := look()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
    return found


@pytest.fixture
def client(tmp_path):
    settings = {"PORT": "0", "API_MASTER_KEY": KEY, "ENGINE_TYPE": "sandbox", "SSRF_ALLOWED_HOSTS": "127.0.0.1"}
    command = [os.environ["POSTERN_BIN"], "serve"]
    with subprocess.Popen(command, cwd=tmp_path, env=settings, stdout=subprocess.PIPE, text=True) as gateway:
        try:
            url = re.search(r"listening on (\S+)", gateway.stdout.readline())[1]
            with OpenWAClient(base_url=url, api_key=KEY) as sdk:
                yield sdk
        finally:
            gateway.kill()


@pytest.fixture
def session(client):
    """The id of a linked session that has one contact."""
    session = client.sessions.create({"name": "shop"})["id"]
    client.sessions.start(session)
    wait_for(lambda: client.sessions.get(session)["status"] == "qr_ready")
    client.request("POST", f"/api/sandbox/sessions/{session}/link", body={"phone": ACCOUNT})
    client.request("POST", "/api/sandbox/phones", body={"phone": CONTACT, "name": "Ann"})
    return session


def contact_says(client, text):
    return client.request("POST", f"/api/sandbox/phones/{CONTACT}/messages", body={"to": ACCOUNT, "text": text})["id"]


class Receiver(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/hook"
        self.status = 200
        self.requests = []

    def of(self, event):
        return [(headers, raw) for headers, raw in self.requests if json.loads(raw)["event"] == event]


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        self.server.requests.append((self.headers, self.rfile.read(int(self.headers["Content-Length"]))))
        self.send_response(self.server.status)
        self.end_headers()


@pytest.fixture
def receiver():
    with Receiver() as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield server
        server.shutdown()
