import json
import os
import re
import subprocess
import threading
from contextlib import contextmanager
from functools import partial
from http.server import BaseHTTPRequestHandler, SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
from answers import checked, public_methods
from meta import Meta
from openwa import OpenWAClient
from sandbox import Phone, encode, link

KEY = "a-key-for-tests-only"
ACCOUNT = "15550100001"
CONTACT = "15550100002"
COVERAGE = "test_every_public_method_has_answered"


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Runs the coverage check last, and only when all the other tests run too."""
    collected = len(items)
    yield
    files = Path(__file__).parent.glob("test_*.py")
    written = {(file, name) for file in files for name in re.findall(r"^def (test_\w+)", file.read_text("utf-8"), re.M)}
    is_whole = len(items) == collected and written <= {(it.path, it.originalname) for it in items}
    check = [it for it in items if it.name == COVERAGE]
    items[:] = [it for it in items if it not in check] + (check if is_whole else [])
    if not is_whole:
        config.hook.pytest_deselected(items=check)


@pytest.fixture(scope="session", autouse=True)
def check_every_answer():
    with pytest.MonkeyPatch.context() as patch:
        for owner, name in public_methods():
            patch.setattr(owner, name, checked(getattr(owner, name)))
        yield


@pytest.fixture(scope="session", autouse=True)
def no_proxy():
    """For the clients that cannot be told to ignore the environment's proxy."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("no_proxy", "*")
        yield


@contextmanager
def gateway(folder, **more):
    settings = {"PORT": "0", "API_MASTER_KEY": KEY, "ENGINE_TYPE": "sandbox", "SSRF_ALLOWED_HOSTS": "127.0.0.1"}
    settings["SANDBOX_STRICT"] = "true"
    settings["PATH"] = os.environ["PATH"]  # For ffmpeg.
    command = [os.environ["POSTERN_BIN"], "serve"]
    with serving(ThreadingHTTPServer(("127.0.0.1", 0), Meta)) as meta:
        # No cloud session could dial Meta, and no native one the real WhatsApp.
        settings["CLOUD_API_URL"] = f"http://127.0.0.1:{meta.server_port}/v24.0"
        settings["WHATSAPP_WS_URL"] = f"ws://127.0.0.1:{meta.server_port}/ws/chat"
        settings["WHATSAPP_VERSION"] = "2.3000.1"
        with subprocess.Popen(command, cwd=folder, env=settings | more, stdout=subprocess.PIPE, text=True) as process:
            try:
                url = re.search(r"listening on (\S+)", process.stdout.readline())[1]
                with OpenWAClient(base_url=url, api_key=KEY) as sdk:
                    sdk.url = url
                    yield sdk
            finally:
                process.kill()


@pytest.fixture(scope="session")
def sdk(tmp_path_factory):
    """A client of the gateway that tests share."""
    with gateway(tmp_path_factory.mktemp("gateway")) as sdk:
        yield sdk


@pytest.fixture
def me(sdk):
    """The phone of a newly linked account."""
    return Phone(sdk, "Shop").link()


@pytest.fixture
def ann(sdk):
    return Phone(sdk, "Ann")


@pytest.fixture
def bob(sdk):
    return Phone(sdk, "Bob")


@pytest.fixture
def client(tmp_path):
    """A client of an empty gateway."""
    with gateway(tmp_path) as sdk:
        yield sdk


@pytest.fixture
def session(client):
    """The id of a linked session there that has one contact."""
    session = link(client, "shop", ACCOUNT)
    client.request("POST", "/api/sandbox/phones", body={"phone": CONTACT, "name": "Ann"})
    return session


def key_for(phone, **fields):
    """A new key that reaches only the phone's session."""
    body = {"name": f"key-{phone.number}", "allowedSessions": [phone.session], **fields}
    return phone.client.request("POST", "/api/auth/api-keys", body=body)["apiKey"]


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


@contextmanager
def serving(server):
    with server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def receiver():
    with serving(Receiver()) as server:
        yield server


@pytest.fixture(scope="session")
def samples(tmp_path_factory):
    """Small files by their extensions, each with its bytes, its base64 and a URL."""
    folder = tmp_path_factory.mktemp("samples")
    inputs = "-f lavfi -i testsrc=size=96x64:rate=5:duration=1 -f lavfi -i sine=duration=1"
    stills = " ".join(f"-frames:v 1 sample.{kind}" for kind in ("jpg", "png"))
    voice = "-vn -c:a libopus sample.ogg"
    outputs = f"{stills} {voice} sample.mp3 sample.wav sample.avi -pix_fmt yuv420p -movflags faststart sample.mp4"
    subprocess.run(f"ffmpeg -nostdin -v error {inputs} {outputs}".split(), cwd=folder, check=True)
    (folder / "sample.pdf").write_bytes(b"%PDF-1.4\n%%EOF\n")
    with serving(ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder))) as server:
        root = f"http://127.0.0.1:{server.server_port}"
        yield {it.suffix[1:]: Sample(it.read_bytes(), f"{root}/{it.name}") for it in folder.iterdir()}


class Sample:
    def __init__(self, data, url):
        self.data, self.base64, self.url = data, encode(data), url
