"""schemathesis against the OpenAPI document. FUZZ_SEED and FUZZ_CASES choose another run, or a longer one."""

import json
import os
from collections import defaultdict
from random import Random

import hypothesis
import pytest
import requests
import schemathesis
from conftest import KEY, Receiver, gateway, serving
from hypothesis.configuration import set_hypothesis_home_dir
from openwa.errors import OpenWAApiError
from schemathesis import GenerationMode
from schemathesis.core.failures import FailureGroup
from schemathesis.specs.openapi.checks import (
    content_type_conformance,
    response_schema_conformance,
    status_code_conformance,
)
from steering import CLOUD, World, complete, confine, sign, steer

SEED = int(os.environ.get("FUZZ_SEED", 1))
# For each operation: this many that the document allows, and half as many that it does not.
CASES = int(os.environ.get("FUZZ_CASES", 8))
CHECKS = [status_code_conformance, content_type_conformance, response_schema_conformance]
# After these the account is of no more use.
DISRUPTIVE = ("{sessionId}", "/stop", "/logout", "/force-kill", "/proxy", "/config", "/privacy", "/faults")
# Answers that the cloud routes give to a session of another engine, and while there is no secret.
DOCUMENTED = {501: "NOT_SUPPORTED", 503: "APP_SECRET_MISSING"}


def generate(operation, mode, count):
    cases = []

    @hypothesis.seed(f"{SEED} {operation.label}")
    @hypothesis.settings(
        max_examples=count,
        database=None,
        deadline=None,
        phases=[hypothesis.Phase.generate],
        suppress_health_check=list(hypothesis.HealthCheck),
    )
    @hypothesis.given(operation.as_strategy(mode))
    def collect(case):
        cases.append(case)

    collect()
    return cases


class Run:
    def __init__(self, url, http, world):
        self.url, self.http, self.world = url, http, world
        self.document = http.get(f"{url}/api/openapi.json").json()
        self.statuses, self.faults = defaultdict(list), {}

    def everything(self):
        config = schemathesis.Config.from_dict({"generation": {"with-security-parameters": False}})
        operations = [
            it.ok() for it in schemathesis.openapi.from_dict(self.document, config=config).get_all_operations()
        ]
        # The sandbox comes last, and its faults last of all, as some of them strike every account.
        for operation in sorted(operations, key=lambda it: ("/sandbox/" in it.path, it.path.endswith("/faults"))):
            try:
                self.fuzz(operation)
            except (OpenWAApiError, requests.RequestException) as error:
                self.faults[operation.label, ""] = f"{operation.label}: no answer, or its set-up failed: {error!r}"

    def fuzz(self, operation):
        world, random, changes = self.world, Random(f"{SEED} {operation.label}"), operation.method != "get"
        world.turn_to(operation)
        allowed = generate(operation, GenerationMode.POSITIVE, CASES)
        has_input = operation.body or operation.query
        forbidden = generate(operation, GenerationMode.NEGATIVE, CASES // 2) if has_input else []
        for index, case in enumerate(allowed + forbidden):
            # The first case is the simplest, and gets real values throughout.
            chance = 0.8 if index else 1
            case.path_parameters = {
                name: (random.random() < chance**0.5 and world[name]) or it for name, it in case.path_parameters.items()
            }
            case.query = steer(case.query, world, chance, random)
            body = steer(case.body, world, chance, random)
            if isinstance(body, dict) and random.random() < chance:
                body = complete(body, self.body_schema(operation), world)
            case.body = confine(body, world["url"])
            # The first of Meta's webhooks finds no cloud session, and the others find one.
            if index and operation.label == "POST /api/cloud/webhook":
                world["sessionId"]
            status = self.send(case)
            has_deleted = status < 300 and operation.method == "delete"
            if status >= 500 or (has_deleted and (operation.path.endswith("{sessionId}") or world.about(*CLOUD))):
                world.drop_account()
            elif has_deleted:
                world.turn_to(operation)
        # Only one session can have the cloud number.
        if (changes and operation.path.endswith(DISRUPTIVE)) or world.about(*CLOUD):
            world.drop_account()

    def body_schema(self, operation):
        content = self.document["paths"][operation.path][operation.method]["requestBody"]["content"]
        schema = content["application/json"]["schema"]
        name = schema.get("$ref", "").rpartition("/")[2]
        return self.document["components"]["schemas"].get(name, schema)

    def send(self, case):
        arguments = case.as_transport_kwargs(base_url=self.url)
        if case.operation.label == "POST /api/cloud/webhook":
            arguments["auth"] = sign
        # A connection each, so that no request's fate depends on the one before.
        self.http.close()
        try:
            response = self.http.request(**arguments, stream=True, allow_redirects=False, timeout=60)
        except (requests.exceptions.InvalidHeader, UnicodeEncodeError):
            return 400  # HTTP cannot carry it.
        with response:
            if response.headers.get("Content-Type", "").startswith("text/event-stream"):
                response._content = self.first_event(case, response)
                response.raw.close()
            # Nothing is down here, so 502 and 503 too mean that a request broke something.
            problems = [f"status {response.status_code}"] if self.is_server_error(response) else []
            try:
                case.validate_response(response, checks=CHECKS)
            except FailureGroup as group:
                problems += [f"{it.title}: {it.message[:300]}" for it in group.exceptions]
        self.http.cookies.clear()
        label, request = case.operation.label, response.request
        self.statuses[label].append(response.status_code)
        for problem in problems:
            exchange = f"{request.path_url} {request.body!r:.1000}\n-> {response.status_code} {response.content!r:.600}"
            self.faults.setdefault((label, problem.split("\n")[0]), f"{label}: {problem}\n{exchange}")
        return response.status_code

    def is_server_error(self, response):
        if response.status_code in DOCUMENTED and self.world.about(*CLOUD):
            return response.json()["code"] != DOCUMENTED[response.status_code]
        return response.status_code >= 500

    def first_event(self, case, response):
        """The stream has no end, so this reads one event, or none if the request may have asked for none."""
        if case.query or case.headers:
            return b""
        self.world.ann.says(self.world.me, "Hello")
        data = next(line for line in response.iter_lines(chunk_size=None) if line.startswith(b"data:"))
        return data + b"\n\n"


@pytest.fixture(scope="module")
def run(tmp_path_factory, samples):
    set_hypothesis_home_dir(tmp_path_factory.mktemp("hypothesis"))
    settings = {"LOCKOUT_FAILURES": "0", "RATE_LIMIT_PER_KEY": "1000000", "RATE_LIMIT_PER_ADDRESS": "1000000"}
    with (
        serving(Receiver()) as receiver,
        gateway(tmp_path_factory.mktemp("fuzzed"), **settings) as sdk,
        requests.Session() as http,
    ):
        http.trust_env, http.headers["X-API-Key"] = False, KEY
        run = Run(sdk.url, http, World(sdk, samples, receiver.url))
        run.everything()
        return run


def test_every_answer_is_declared_and_none_is_a_server_error(run):
    if run.faults:
        pytest.fail("\n\n".join(run.faults.values()), pytrace=False)


def test_every_operation_is_tried_and_most_succeed(run):
    operations = {f"{method.upper()} {path}" for path, item in run.document["paths"].items() for method in item}
    assert set(run.statuses) == operations
    refused = {label: statuses for label, statuses in run.statuses.items() if min(statuses) >= 300}
    assert len(refused) <= 0.15 * len(operations), refused


def test_generated_input_names_no_other_host_and_no_other_engine():
    far, near = "https://far.invalid/", "http://127.0.0.1:1/"
    body = {
        "engine": {"native": None},
        "proxyUrl": "far:1",
        "a": [{"url": far, "text": "See HT\tTP:far"}, [far]],
        "b": "c",
    }
    confined = {"engine": "sandbox", "proxyUrl": near, "a": [{"url": near, "text": near}, [near]], "b": "c"}
    assert confine(body, near) == confine(json.dumps(body).encode(), near) == confined
    assert confine(["shop", "native"], near) == []
