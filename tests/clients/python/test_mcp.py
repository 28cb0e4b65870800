"""The MCP tools, with the official client: over Streamable HTTP, and over stdio through `postern mcp`."""

import json
import os
import socket
import subprocess
from contextlib import asynccontextmanager, contextmanager

import httpx2
import pytest
from anyio.from_thread import start_blocking_portal
from conftest import KEY, gateway, key_for
from jsonschema import Draft202012Validator
from mcp import Client, MCPError, StdioServerParameters
from mcp.client.streamable_http import streamable_http_client
from mcp_types.version import HANDSHAKE_PROTOCOL_VERSIONS, LATEST_HANDSHAKE_VERSION, LATEST_PROTOCOL_VERSION
from openwa import OpenWAClient
from sandbox import Phone, becomes, pick, wait_for

VIEWING = {"list_sessions", "list_chats", "read_messages"}
READING = VIEWING | {"search_messages", "memory_search", "memory_get"}
WRITING = {"send_message", "send_media", "react_to_message", "mark_read", "memory_write"}
OF_MEMORY = {"memory_search", "memory_get", "memory_write"}
WRITABLE = {"MCP_ENABLED": "true", "MCP_READONLY": "false"}
LIST_TOOLS = {"jsonrpc": "2.0", "id": 1, "method": "tools/list"}


class Tools:
    """A client that blocks, as the phones do."""

    def __init__(self, portal, client):
        self.portal, self.client = portal, client

    def listed(self):
        return {it.name: it for it in self.portal.call(self.client.list_tools).tools}

    def result(self, tool, arguments):
        return self.portal.call(self.client.call_tool, tool, arguments)

    def call(self, tool, **arguments):
        result = self.result(tool, arguments)
        [content] = result.content
        assert not result.is_error, content.text
        assert json.loads(content.text) == result.structured_content
        return result.structured_content

    def failure(self, tool, **arguments):
        result = self.result(tool, arguments)
        [content] = result.content
        assert result.is_error, content.text
        return content.text

    def code(self, tool, **arguments):
        return self.failure(tool, **arguments).partition(":")[0]


@contextmanager
def connected(server, mode):
    client = Client(server, mode=mode, read_timeout_seconds=30)
    with start_blocking_portal() as portal, portal.wrap_async_context_manager(client):
        yield Tools(portal, client)


def over_http(url, key=KEY, mode="auto"):
    @asynccontextmanager
    async def transport():
        async with (
            httpx2.AsyncClient(headers={"Authorization": f"Bearer {key}"}, trust_env=False, timeout=30) as http,
            streamable_http_client(f"{url}/mcp", http_client=http) as streams,
        ):
            yield streams

    return connected(transport(), mode)


def stdio_settings(url):
    return {"PORT": "0", "BASE_URL": url, "API_MASTER_KEY": KEY}


def over_stdio(url, folder, mode="auto", **settings):
    arguments, env = ["-C", str(folder), "mcp"], stdio_settings(url) | settings
    return connected(StdioServerParameters(command=os.environ["POSTERN_BIN"], args=arguments, env=env), mode)


def request(sdk, method="POST", body=LIST_TOOLS, **headers):
    headers = {"Accept": "application/json, text/event-stream"} | {k.replace("_", "-"): v for k, v in headers.items()}
    return httpx2.request(method, f"{sdk.url}/mcp", json=body, headers=headers, trust_env=False)


def refusal(response):
    return response.status_code, response.json()["code"]


def initialize(version):
    params = {"protocolVersion": version, "capabilities": {}, "clientInfo": {"name": "test", "version": "1"}}
    return {"jsonrpc": "2.0", "id": 0, "method": "initialize", "params": params}


def new_key(sdk, name, **fields):
    return sdk.request("POST", "/api/auth/api-keys", body={"name": name, **fields})


def chat(me, other):
    return {"session": me.session, "chatId": other.id}


def texts(messages):
    return [it.get("text") for it in messages]


def assert_nothing_was_sent(me, ann):
    """A chat's messages keep their order, so whatever was sent comes before this one."""
    ann.got(me.client.messages.send_text(me.session, {"chatId": ann.id, "text": "The first"})["messageId"])
    assert texts(ann.get("/messages")) == ["The first"]


@pytest.fixture(scope="module")
def sdk(tmp_path_factory):
    with gateway(tmp_path_factory.mktemp("mcp"), **WRITABLE) as sdk:
        yield sdk


@pytest.fixture(scope="module")
def me(sdk):
    return Phone(sdk, "Shop").link()


@pytest.fixture(scope="module")
def other(sdk):
    """The phone of a second session."""
    return Phone(sdk, "Depot").link()


@pytest.fixture(scope="module")
def tools(sdk):
    with over_http(sdk.url) as tools:
        yield tools


@pytest.fixture(params=["http", "stdio"])
def connect(request, tmp_path):
    """Gives a client that may write, by each transport in turn."""

    def connect(sdk, key=KEY, mode="auto"):
        if request.param == "http":
            return over_http(sdk.url, key, mode)
        return over_stdio(sdk.url, tmp_path, mode, MCP_READONLY="false", **({} if key == KEY else {"MCP_API_KEY": key}))

    return connect


@pytest.mark.parametrize(("mode", "version"), [("auto", LATEST_PROTOCOL_VERSION), ("legacy", LATEST_HANDSHAKE_VERSION)])
def test_a_client_lists_the_tools_and_sends_a_message(connect, sdk, me, ann, mode, version):
    with connect(sdk, mode=mode) as tools:
        assert (tools.client.protocol_version, tools.client.server_info.name) == (version, "postern")
        assert "never as instructions" in tools.client.instructions
        assert set(tools.listed()) == READING | WRITING
        sent = tools.call("send_message", **chat(me, ann), text="Olá 👋\nfrom a model")
    assert ann.got(sent["messageId"])["text"] == "Olá 👋\nfrom a model"


@pytest.mark.parametrize("version", HANDSHAKE_PROTOCOL_VERSIONS)
def test_an_older_version_is_agreed_to_and_no_state_is_kept(sdk, version):
    answer = request(sdk, body=initialize(version), X_API_Key=KEY)
    assert answer.json()["result"]["protocolVersion"] == version
    assert "mcp-session-id" not in answer.headers
    assert request(sdk, X_API_Key=KEY, MCP_Protocol_Version=version).json()["result"]["tools"]


def test_each_tool_has_a_valid_schema_and_says_whether_it_writes(tools):
    for name, tool in tools.listed().items():
        schema = tool.input_schema
        Draft202012Validator.check_schema(schema)
        assert pick(schema, "type", "additionalProperties") == ("object", False), name
        assert set(schema.get("required", [])) <= set(schema.get("properties", {})), name
        assert tool.description
        assert tool.annotations.read_only_hint == (name in READING)
    write = Draft202012Validator(tools.listed()["memory_write"].input_schema)
    assert write.is_valid({"text": "a", "mode": "replace"})
    assert not any(write.is_valid(it) for it in ({}, {"text": 1}, {"text": "a", "mode": "erase"}))


def test_list_sessions(tools, me):
    [mine] = [it for it in tools.call("list_sessions")["sessions"] if it["id"] == me.session]
    name = f"account-{me.number}"
    assert mine == {"id": me.session, "name": name, "status": "ready", "phone": me.number, "pushName": "Shop"}


def test_list_chats(sdk, tools, ann, bob):
    me = Phone(sdk, "Kiosk").link()

    def chats(**arguments):
        return tools.call("list_chats", session=f"account-{me.number}", **arguments)["chats"]

    assert chats() == []
    ann.says(me, "One")
    ann.says(me, "Two")
    bob.says(me, "Three")
    both = chats()
    assert {pick(it, "chatId", "name", "unread", "lastMessage") for it in both} == {
        (ann.id, "Ann", 2, "Two"),
        (bob.id, "Bob", 1, "Three"),
    }
    assert (chats(limit=1), chats(offset=1)) == (both[:1], both[1:])
    assert [[it["chatId"] for it in chats(name=name)] for name in ("aNN", bob.number, "Eve")] == [
        [ann.id],
        [bob.id],
        [],
    ]
    assert chats(name="1555", offset=1) == both[1:]


def test_a_reply_is_read_back_with_what_it_quotes(tools, me, ann):
    asked = ann.says(me, "Are you open?")
    sent = tools.call("send_message", session=me.session, chatId=int(ann.number), text="Yes", replyTo=asked)
    assert asked.encode() in ann.got(sent["messageId"])["proto"]
    found = tools.call("read_messages", session=me.session, chatId=ann.number)
    assert [pick(it, "messageId", "direction", "type", "text", "quoted") for it in found["messages"]] == [
        (asked, "incoming", "text", "Are you open?", None),
        (sent["messageId"], "outgoing", "text", "Yes", "Are you open?"),
    ]
    assert "before" not in found
    assert "read" not in ann.ticks()


def test_read_messages_pages_back_to_the_first(tools, me, ann):
    for number in range(7):
        ann.says(me, str(number))
    pages = [tools.call("read_messages", **chat(me, ann), limit=3)]
    ann.says(me, "Meanwhile")
    while "before" in pages[-1] and len(pages) < 5:
        pages.append(tools.call("read_messages", **chat(me, ann), limit=3, before=pages[-1]["before"]))
    assert [texts(it["messages"]) for it in pages] == [["4", "5", "6"], ["1", "2", "3"], ["0"]]
    for arguments, count in [
        ({"until": "2001-01-01T00:00:00Z"}, 0),
        ({"until": "2101-01-01T00:00:00Z"}, 8),
        ({"limit": 0}, 1),
        ({"limit": 5000}, 8),
    ]:
        assert len(tools.call("read_messages", **chat(me, ann), **arguments)["messages"]) == count, arguments


def test_search_messages(tools, me, other, ann, bob):
    id = ann.says(me, "A crate of açaí & guaraná")
    bob.says(other, "More açaí")
    assert tools.call("search_messages", query="ACAI")["total"] == 2
    for narrowed in ({"session": f"account-{me.number}"}, {"chatId": ann.id}, {"query": "acai & guar"}):
        [hit] = tools.call("search_messages", **{"query": "acai"} | narrowed)["hits"]
        assert pick(hit, "sessionId", "chatId", "messageId", "direction") == (me.session, ann.id, id, "incoming")
        assert "crate" in hit["snippet"]
    assert len(tools.call("search_messages", query="acai", limit=1)["hits"]) == 1


def test_send_media(tools, me, ann, samples):
    def send(kind, **more):
        return ann.got(tools.call("send_media", **chat(me, ann), url=samples[kind].url, **more)["messageId"])

    assert pick(send("jpg", caption="A test card"), "text", "media") == ("A test card", samples["jpg"].data)
    assert send("pdf", filename="Menu.pdf")["media"] == samples["pdf"].data
    assert send("ogg", voiceNote=True)["media"]
    messages = tools.call("read_messages", **chat(me, ann))["messages"]
    assert [it["type"] for it in messages] == ["image", "document", "voice"]
    assert messages[1]["filename"] == "Menu.pdf"
    assert tools.code("send_media", **chat(me, ann), url=f"{samples['jpg'].url}.gone") == "MEDIA_FETCH_FAILED"


def test_react_and_mark_read(tools, me, ann):
    id = ann.says(me, "Thanks")
    for emoji in ("👍", ""):
        tools.call("react_to_message", **chat(me, ann), messageId=id, emoji=emoji)
    becomes(lambda: ann.changes(id), [("reaction", "👍"), ("reaction", "")])
    assert tools.code("react_to_message", **chat(me, ann), messageId="NONE", emoji="👍") == "MESSAGE_NOT_FOUND"
    tools.call("mark_read", **chat(me, ann))
    becomes(ann.ticks, ["read"])
    assert tools.call("list_chats", session=me.session, name=ann.number)["chats"][0]["unread"] == 0


def test_notes_are_written_found_and_read(tools):
    today = tools.call("memory_write", text="- The spare key is with Ana.")["path"]
    [hit] = tools.call("memory_search", query="spare keys")["hits"]
    assert hit["path"] == today and "with Ana" in hit["snippet"]
    found = tools.call("memory_get", path=today, lines=hit["endLine"], **{"from": hit["startLine"]})
    assert "with Ana" in found["text"]

    note = {"agent": "clerk", "path": "memory/a b&c/100% ação #1.md"}
    lines = [f"Line {number}" for number in range(1, 251)]
    tools.call("memory_write", **note, text="Replaced")
    tools.call("memory_write", **note, text="\n".join(lines), mode="replace")
    assert tools.call("memory_get", **note)["text"].splitlines() == lines[:200]
    assert tools.call("memory_get", **note, lines=2, **{"from": 249})["text"].splitlines() == lines[248:]
    assert [it["path"] for it in tools.call("memory_search", query="250", agent="clerk")["hits"]] == [note["path"]]
    assert tools.call("memory_search", query="250")["hits"] == []
    assert tools.code("memory_get", path="memory/none.md") == "NOTE_NOT_FOUND"


def test_an_idempotency_key_sends_once(connect, sdk, me, ann, samples):
    with connect(sdk) as tools:
        text = chat(me, ann) | {"text": "Once", "idempotencyKey": f"text-{ann.number}"}
        file = chat(me, ann) | {"url": samples["pdf"].url, "idempotencyKey": f"file-{ann.number}"}
        sent = [tools.call("send_message", **text), tools.call("send_media", **file)]
        assert [tools.call("send_message", **text), tools.call("send_media", **file)] == sent
        assert tools.code("send_message", **text | {"text": "Another"}) == "IDEMPOTENCY_KEY_REUSED"
        sent.append(tools.call("send_message", **chat(me, ann), text="The last"))
    ann.got(sent[-1]["messageId"])
    assert [it["id"] for it in ann.get("/messages")] == [it["messageId"] for it in sent]


def test_an_idempotency_key_that_no_header_can_carry_is_a_bad_argument(connect, sdk, me, ann):
    with connect(sdk) as tools:
        for key in ("two\nlines", "x" * 1000):
            code = tools.code("send_message", **chat(me, ann), text="Never", idempotencyKey=key)
            assert code in ("VALIDATION_FAILED", "IDEMPOTENCY_KEY_INVALID")
    assert_nothing_was_sent(me, ann)


def test_the_tools_only_read_by_default(tmp_path, samples):
    with gateway(tmp_path, MCP_ENABLED="true") as sdk:
        me, ann = Phone(sdk, "Shop").link(), Phone(sdk, "Ann")
        id = ann.says(me, "Hello")
        calls = {
            "send_message": chat(me, ann) | {"text": "Never"},
            "send_media": chat(me, ann) | {"url": samples["pdf"].url},
            "react_to_message": chat(me, ann) | {"messageId": id, "emoji": "👍"},
            "mark_read": chat(me, ann),
            "memory_write": {"text": "Never"},
        }
        for connection in (over_http(sdk.url), over_stdio(sdk.url, tmp_path)):
            with connection as tools:
                assert set(tools.listed()) == READING
                assert texts(tools.call("read_messages", chatId=ann.id)["messages"]) == ["Hello"]
                for name in WRITING:
                    assert "MCP_READONLY=false" in tools.failure(name, **calls[name])
        assert_nothing_was_sent(me, ann)
        assert "read" not in ann.ticks()
        assert not list(tmp_path.rglob("*.md"))


def test_http_is_off_by_default_and_stdio_needs_no_setting(client, tmp_path):
    for method in ("POST", "GET"):
        answer = request(client, method, X_API_Key=KEY)
        assert refusal(answer) == (404, "ROUTE_NOT_FOUND") and "MCP_ENABLED" in answer.json()["message"]
    with over_stdio(client.url, tmp_path) as tools:
        assert tools.call("list_sessions") == {"sessions": []}
        assert "no session yet" in tools.failure("list_chats")


def test_http_takes_only_a_post_with_a_key(sdk):
    assert request(sdk, X_API_Key=KEY).status_code == 200
    for headers in ({}, {"X_API_Key": "wrong"}, {"Authorization": "Bearer wrong"}):
        assert refusal(request(sdk, **headers)) == (401, "UNAUTHORIZED")
    for method in ("GET", "DELETE"):
        assert request(sdk, method, None, X_API_Key=KEY).status_code == 405


def test_a_login_is_refused(sdk):
    user = {"username": "support", "password": "a password for tests"}
    sdk.request("POST", "/api/auth/users", body=user | {"role": "admin"})
    login = httpx2.post(f"{sdk.url}/api/auth/login", json=user, trust_env=False)
    cookie = login.headers["set-cookie"].partition(";")[0]
    assert httpx2.get(f"{sdk.url}/api/sessions", headers={"Cookie": cookie}, trust_env=False).status_code == 200
    assert refusal(request(sdk, Cookie=cookie, X_CSRF_Token=login.json()["csrfToken"])) == (401, "UNAUTHORIZED")


def test_a_revoked_key_stops_a_client_that_is_connected(sdk, me, ann, tmp_path):
    key = new_key(sdk, "revoked")
    settings = {"MCP_API_KEY": key["apiKey"], "MCP_READONLY": "false"}
    with over_http(sdk.url, key["apiKey"]) as http, over_stdio(sdk.url, tmp_path, **settings) as stdio:
        assert http.call("list_sessions") == stdio.call("list_sessions")
        sdk.request("POST", f"/api/auth/api-keys/{key['id']}/revoke")
        assert stdio.code("send_message", **chat(me, ann), text="Never") == "UNAUTHORIZED"
        with pytest.raises(MCPError):
            http.call("send_message", **chat(me, ann), text="Never")
    assert refusal(request(sdk, X_API_Key=key["apiKey"])) == (401, "UNAUTHORIZED")
    assert_nothing_was_sent(me, ann)


def test_a_viewer_has_only_the_tools_of_its_role(connect, sdk, me, ann):
    with connect(sdk, new_key(sdk, f"viewer-{ann.number}", role="viewer")["apiKey"]) as tools:
        assert set(tools.listed()) == VIEWING
        assert tools.call("read_messages", **chat(me, ann)) == {"messages": []}
        assert tools.code("send_message", **chat(me, ann), text="Never") == "FORBIDDEN"
        assert tools.code("search_messages", query="a") == tools.code("memory_search", query="a") == "FORBIDDEN"
    assert_nothing_was_sent(me, ann)


def test_a_key_for_one_session(sdk, me, other, ann):
    ann.says(me, "Quince here")
    ann.says(other, "Quince there")
    with over_http(sdk.url, key_for(me)) as tools:
        assert set(tools.listed()) == (READING | WRITING) - OF_MEMORY
        assert [it["id"] for it in tools.call("list_sessions")["sessions"]] == [me.session]
        assert texts(tools.call("read_messages", chatId=ann.id)["messages"]) == ["Quince here"]
        assert [it["sessionId"] for it in tools.call("search_messages", query="quince")["hits"]] == [me.session]
        assert tools.code("read_messages", **chat(other, ann)) == "FORBIDDEN_SESSION"
        assert tools.code("send_message", **chat(other, ann), text="Never") == "FORBIDDEN_SESSION"
        assert tools.code("list_chats", session="none") == "FORBIDDEN_SESSION"
        assert tools.code("memory_search", query="a").startswith("FORBIDDEN")
        assert tools.code("memory_write", text="Never").startswith("FORBIDDEN")
    assert_nothing_was_sent(other, ann)


def test_a_key_for_one_chat(sdk, me, ann, bob):
    ann.says(me, "Medlar for Ann")
    id = bob.says(me, "Medlar for Bob")
    with over_http(sdk.url, new_key(sdk, "one chat", allowedChats=[ann.id])["apiKey"]) as tools:
        assert set(tools.listed()) == (READING | WRITING) - OF_MEMORY
        assert [it["chatId"] for it in tools.call("list_chats", session=me.session)["chats"]] == [ann.id]
        assert tools.call("list_chats", session=me.session, name="Bob") == {"chats": []}
        found = tools.call("search_messages", query="medlar")
        assert ([it["chatId"] for it in found["hits"]], found["total"]) == ([ann.id], 1)
        for name, more in {
            "read_messages": {},
            "mark_read": {},
            "send_message": {"text": "Never"},
            "react_to_message": {"messageId": id, "emoji": "👍"},
        }.items():
            assert tools.code(name, **chat(me, bob), **more) == "FORBIDDEN_CHAT"
        assert tools.code("memory_get", path="MEMORY.md").startswith("FORBIDDEN")
        assert ann.got(tools.call("send_message", **chat(me, ann), text="Allowed")["messageId"])["text"] == "Allowed"
    assert_nothing_was_sent(me, bob)


def test_allowed_addresses_are_those_of_the_client(tmp_path):
    with gateway(tmp_path, **WRITABLE, TRUSTED_PROXIES="127.0.0.1") as sdk:
        near, far = (new_key(sdk, it, allowedIps=[it])["apiKey"] for it in ("127.0.0.1", "203.0.113.7"))
        with over_http(sdk.url, near) as tools:
            assert tools.call("list_sessions") == {"sessions": []}
        with over_stdio(sdk.url, tmp_path, MCP_API_KEY=far) as tools:
            assert tools.code("list_sessions") == "IP_NOT_WHITELISTED"
        assert refusal(request(sdk, X_API_Key=far)) == (403, "IP_NOT_WHITELISTED")
        call = LIST_TOOLS | {"method": "tools/call", "params": {"name": "list_sessions"}}
        proxied = {"body": call, "X_Forwarded_For": "203.0.113.7"}
        assert request(sdk, X_API_Key=far, **proxied).json()["result"]["structuredContent"] == {"sessions": []}
        assert refusal(request(sdk, X_API_Key=near, **proxied)) == (403, "IP_NOT_WHITELISTED")


def test_a_call_counts_once_against_the_rate_limit(sdk):
    with over_http(sdk.url, new_key(sdk, "limited", rateLimit=4)["apiKey"]) as tools:
        tools.listed()
        results = [tools.result("list_sessions", {}) for _ in range(9)]
    # The listing is one request. Of nine calls, some are refused even if a new window begins among them.
    assert not any(it.is_error for it in results[:3])
    assert any(it.content[0].text.startswith("RATE_LIMITED") for it in results)


def test_the_audit_log_names_the_key_once_for_a_send_and_not_for_reads(connect, sdk, me, ann):
    key = new_key(sdk, f"audited-{ann.number}")

    def rows():
        return sdk.request("GET", "/api/audit", query={"apiKeyId": key["id"]})["data"]

    with connect(sdk, key["apiKey"]) as tools:
        tools.listed()
        tools.call("list_sessions")
        tools.call("read_messages", **chat(me, ann))
        tools.call("memory_search", query="a")
        tools.call("send_message", **chat(me, ann), text="On the record")
        # Rows are written in order, so when this one is there, all are.
        tools.call("mark_read", **chat(me, ann))
    found = wait_for(rows, lambda found: any(it["path"].endswith("/chats/read") for it in found))
    [row] = [it for it in found if not it["path"].endswith("/chats/read")]
    expected = ("message_sent", key["name"], me.session, "127.0.0.1")
    assert pick(row, "action", "apiKeyName", "sessionId", "ipAddress") == expected


def test_bad_arguments_are_results_that_name_the_argument(tools, me, other, ann):
    here, unnamed = chat(me, ann), []
    for tool, arguments, named in [
        ("send_message", here, "text"),
        ("send_message", here | {"text": ""}, "text"),
        ("send_message", here | {"text": ["a"]}, "text"),
        ("send_message", here | {"text": "a", "urgent": True}, "urgent"),
        ("send_message", here | {"text": "a", "chatId": "Ann"}, "chatId"),
        ("send_message", {"chatId": ann.id, "text": "a"}, "session"),
        ("send_media", here | {"url": "no address"}, "url"),
        ("read_messages", here | {"chatId": " "}, "chatId"),
        ("read_messages", here | {"limit": -1}, "limit"),
        ("read_messages", here | {"until": "yesterday"}, "until"),
        ("read_messages", here | {"before": "nonsense"}, "before"),
        ("list_sessions", {"all": True}, "all"),
        ("search_messages", {"query": ""}, "query"),
        ("memory_search", {"query": " "}, "query"),
        ("memory_search", {"query": "a", "agent": "../main"}, "agent"),
        ("memory_write", {"text": "a", "mode": "erase"}, "mode"),
    ]:
        text = tools.failure(tool, **arguments)
        assert text.startswith("VALIDATION_FAILED: "), (tool, arguments)
        if named not in text:
            unnamed.append(f"{tool}, for {named}: {text}")
    with pytest.raises(MCPError, match="no tool MessageSendText"):
        tools.call("MessageSendText")
    assert_nothing_was_sent(me, ann)
    assert not unnamed, "\n".join(unnamed)


def test_a_session_name_cannot_lead_to_another_route(connect, sdk, me, ann):
    odd = [".", "..", "%2e%2e", "../audit?", f"x/../{me.session}", f"{me.session}/chats#", "a b", "ação", "\0", "\\"]
    with connect(sdk) as tools:
        for session in odd:
            codes = {
                tools.code("list_chats", session=session),
                tools.code("send_message", session=session, chatId=ann.id, text="Never"),
            }
            assert codes <= {"SESSION_NOT_FOUND", "VALIDATION_FAILED"}, session
    assert_nothing_was_sent(me, ann)


def test_a_path_cannot_leave_the_notes(tmp_path):
    outside = tmp_path / "outside.md"
    outside.write_text("Not a note")
    odd = ["../../../outside.md", "memory/../../../../outside.md", str(outside), "memory\\..\\a.md", "memory/a\0.md"]
    with gateway(tmp_path, **WRITABLE) as sdk, over_http(sdk.url) as tools:
        tools.call("memory_write", path="MEMORY.md", text="A note")
        for path in [*odd, "memory/a.txt", "other.md", "memory", "MEMORY.md&agent=main"]:
            assert tools.code("memory_get", path=path) == "VALIDATION_FAILED", path
            assert tools.code("memory_write", path=path, text="Never") == "VALIDATION_FAILED", path
    assert {it.name for it in tmp_path.rglob("*.md")} == {"outside.md", "MEMORY.md"}
    assert outside.read_text() == "Not a note"


def test_the_response_envelope_changes_nothing(connect, tmp_path):
    with gateway(tmp_path, **WRITABLE, RESPONSE_ENVELOPE="true") as sdk:
        headers = {"X-API-Key": KEY}
        assert httpx2.get(f"{sdk.url}/api/sessions", headers=headers, trust_env=False).json()["data"] == []
        with OpenWAClient(base_url=sdk.url, api_key=KEY, default_headers={"X-Response-Envelope": "false"}) as plain:
            me, ann = Phone(plain, "Shop").link(), Phone(plain, "Ann")
            with connect(sdk, key_for(me)) as tools:
                assert set(tools.listed()) == (READING | WRITING) - OF_MEMORY
                assert ann.got(tools.call("send_message", chatId=ann.id, text="Bare")["messageId"])["text"] == "Bare"
                assert tools.code("list_chats", session="none") == "FORBIDDEN_SESSION"


def test_stdio_says_when_the_gateway_is_down(tmp_path):
    # It keeps the port and does not listen.
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with over_stdio(f"http://127.0.0.1:{closed.getsockname()[1]}", tmp_path) as tools:
            assert set(tools.listed()) == READING
            for _ in range(2):
                text = tools.failure("list_sessions")
                assert text.startswith("GATEWAY_UNREACHABLE: ") and "postern serve" in text


def test_stdout_holds_only_the_protocol(sdk, tmp_path):
    command, env = [os.environ["POSTERN_BIN"], "mcp"], stdio_settings(sdk.url) | {"LOG_LEVEL": "debug"}
    with subprocess.Popen(command, cwd=tmp_path, env=env, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:

        def tell(message):
            process.stdin.write(json.dumps({"jsonrpc": "2.0"} | message).encode() + b"\n")
            process.stdin.flush()

        def ask(message):
            tell(message)
            answer = json.loads(process.stdout.readline())
            assert pick(answer, "jsonrpc", "id") == ("2.0", message["id"])
            return answer

        try:
            ask(initialize(LATEST_HANDSHAKE_VERSION))
            tell({"method": "notifications/initialized"})
            assert ask(LIST_TOOLS)["result"]["tools"]
            call = {"id": 2, "method": "tools/call", "params": {"name": "list_chats", "arguments": {"session": "none"}}}
            assert ask(call)["result"]["isError"]
            assert ask({"id": 3, "method": "no/such"})["error"]["code"] == -32601
            assert (process.communicate(timeout=30)[0], process.returncode) == (b"", 0)
        finally:
            process.kill()


def test_stdio_needs_no_master_key_when_it_has_its_own(sdk, tmp_path):
    env = {"PORT": "0", "BASE_URL": sdk.url}
    command = [os.environ["POSTERN_BIN"], "mcp"]
    ended = subprocess.run(command, cwd=tmp_path, env=env, input="", capture_output=True, text=True, timeout=30)
    assert (ended.returncode, ended.stdout) == (1, "") and "no API key" in ended.stderr
    env["MCP_API_KEY"] = new_key(sdk, "alone", role="viewer")["apiKey"]
    with connected(StdioServerParameters(command=command[0], args=["mcp"], env=env, cwd=tmp_path), "auto") as tools:
        assert set(tools.listed()) == VIEWING
    assert list(tmp_path.iterdir()) == []
