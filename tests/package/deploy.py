"""Checks that the files in deploy/ parse, and that POSTERN_BIN accepts their settings. It starts no server."""

import os
import re
import subprocess
import tempfile
from pathlib import Path

import yaml

DEPLOY = Path(__file__).parents[2] / "deploy"
SECRET = "5a" * 32


def refusal(text, file=".env"):
    """Only in a file is an unknown name an error. `plugin new` checks the settings, and uses none."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, file).write_text(text)
        command = [os.environ["POSTERN_BIN"], "-C", folder, "plugin", "new", "probe"]
        ended = subprocess.run(command, env={}, capture_output=True, text=True, check=False)
    return ended.returncode and ended.stderr


def dotenv(settings):
    return "".join(f"{name}={value}\n" for name, value in settings.items())


def accept(what, text, file=".env"):
    refused = refusal(text, file)
    assert not refused, f"{what}: {refused}"
    print(f"ok: the settings of {what}")


def compose_settings(service, *files):
    settings = {}
    for file in files:
        text = (DEPLOY / file).read_text()
        for name in re.findall(r"\$\{(\w*(?:KEY|PASSWORD))", text):
            assert f"${{{name}:?" in text, f"{file} does not insist on {name}"
            assert not re.search(rf"\$\{{{name}:?-", text), f"{file} has a default for {name}"
        filled = re.sub(r"\$\{\w+(?::-(.*?)|:\?.*?)?\}", lambda found: found[1] or SECRET, text)
        settings |= yaml.safe_load(filled)["services"][service]["environment"]
    return settings


def check_compose():
    accept("compose.postgres.yaml", dotenv(compose_settings("postern", "compose.yaml", "compose.postgres.yaml")))
    nodes = re.findall(r"^ +server (\S+) (\S+)$", (DEPLOY / "haproxy.cfg").read_text(), re.MULTILINE)
    assert len(nodes) == 3
    for name, address in nodes:
        settings = compose_settings(name, "compose.cluster.yaml", "compose.rabbitmq.yaml")
        assert settings["NODE_URL"] == f"http://{address}" == f"http://{name}:{settings['PORT']}"
        accept(f"compose.cluster.yaml's {name}", dotenv(settings))


def check_kubernetes():
    files = (DEPLOY / "kubernetes").glob("*.yaml")
    kinds = {document["kind"]: document for file in files for document in yaml.safe_load_all(file.read_text())}
    secrets = kinds["Secret"]["stringData"]
    assert not any(secrets.values()), "a secret has a default"
    [container] = kinds["Deployment"]["spec"]["template"]["spec"]["containers"]
    own = {it["name"]: it["value"].replace("$(POD_IP)", "10.0.0.5") for it in container["env"] if "value" in it}
    settings = kinds["ConfigMap"]["data"] | own
    assert refusal(dotenv(settings | secrets)), "a node starts with the Secret left empty"
    schemes = {"DATABASE_URL": "postgres", "REDIS_URL": "redis", "AMQP_URL": "amqp"}
    filled = {name: f"{schemes[name]}://example.com/0" if name in schemes else SECRET for name in secrets}
    accept("the Kubernetes manifests", dotenv(settings | filled))


def check_toml():
    lines = re.findall(
        r"^#((?:\w+_url|amqp_\w+|enable_cluster_mode) = .*)", (DEPLOY / "postern.toml").read_text(), re.MULTILINE
    )
    accept("postern.toml for a cluster", "\n".join(lines), "postern.toml")


assert refusal("NODE_URLS=http://node1:2785"), "an unknown setting passes"
check_compose()
check_kubernetes()
check_toml()
