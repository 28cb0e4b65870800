"""OpenWA's official SDK, unmodified."""

import base64
import json
import types as builtin_types
import typing

import pytest
from conftest import ACCOUNT, CONTACT, contact_says, wait_for
from openapi_spec_validator import validate
from openwa import errors, types, verify_webhook_signature
from standardwebhooks import Webhook

CHAT = f"{CONTACT}@c.us"
SECRET = "whsec_" + base64.b64encode(b"twenty-four bytes long..").decode()


def fits(value, shape):
    origin, arguments = typing.get_origin(shape), typing.get_args(shape)
    if typing.is_typeddict(shape):
        fields = typing.get_type_hints(shape, include_extras=True)
        required = [name for name, field in fields.items() if typing.get_origin(field) is not typing.NotRequired]
        return (
            isinstance(value, dict)
            and (not shape.__total__ or all(name in value for name in required))
            and all(fits(value[name], field) for name, field in fields.items() if name in value)
        )
    if origin in (typing.Union, builtin_types.UnionType, typing.NotRequired):
        return any(fits(value, option) for option in arguments)
    if origin is typing.Literal:
        return value in arguments
    if origin is list:
        return isinstance(value, list) and all(fits(item, arguments[0]) for item in value)
    return isinstance(value, origin or shape)


def typed(value, shape):
    """Checks an answer against the SDK's own type for it."""
    assert fits(value, shape), f"{value} is not a {shape}"
    return value


def test_the_type_check_can_fail():
    assert not fits({"messageId": "M1"}, types.MessageResponse)
    assert not fits({"messageId": "M1", "timestamp": "1"}, types.MessageResponse)


def test_a_conversation(client, session, receiver):
    client.webhooks.create(session, {"url": receiver.url, "events": ["*"], "secret": SECRET})
    sent = typed(client.messages.send_text(session, {"chatId": CHAT, "text": "Olá 🙂"}), types.MessageResponse)
    inbox = client.request("GET", f"/api/sandbox/phones/{CONTACT}/messages")
    assert [(message["id"], message["text"]) for message in inbox] == [(sent["messageId"], "Olá 🙂")]

    answer = contact_says(client, "Oi!")
    [(headers, raw)] = wait_for(lambda: receiver.of("message.received"))
    assert verify_webhook_signature(raw, headers["X-OpenWA-Signature"], SECRET)
    assert not verify_webhook_signature(raw + b" ", headers["X-OpenWA-Signature"], SECRET)
    delivery = typed(Webhook(SECRET).verify(raw, dict(headers)), types.WebhookDelivery)
    message = typed(delivery["data"], types.ChatHistoryMessage)
    assert (message["id"], message["from"], message["to"], message["body"]) == (answer, CHAT, f"{ACCOUNT}@c.us", "Oi!")

    wait_for(lambda: len(receiver.of("message.ack")) == 3)
    assert [json.loads(raw)["data"]["status"] for _, raw in receiver.of("message.ack")] == ["sent", "delivered", "read"]
    assert client.messages.list(session, {"messageId": sent["messageId"]})["messages"][0]["status"] == "read"


def test_replies_keys_lists_and_number_checks(client, session):
    question = contact_says(client, "Open today?")
    wait_for(lambda: client.messages.list(session)["total"])
    reply = {"chatId": CHAT, "quotedMessageId": question, "text": "Yes"}
    first = client.messages.reply(session, reply, idempotency_key="K")
    assert client.messages.reply(session, reply, idempotency_key="K") == first

    page = typed(client.messages.list(session, {"chatId": CHAT, "limit": 1}), types.MessageListResponse)
    assert (page["total"], page["messages"][0]["body"]) == (2, "Yes")
    rest = client.messages.list(session, {"after": page["messages"][0]["id"], "inlineMedia": False})["messages"]
    assert [message["body"] for message in rest] == ["Open today?"]
    assert client.messages.list(session, {"direction": "incoming", "from": CHAT, "type": "text"})["messages"] == rest
    assert client.messages.list(session, {"until": 1.5e12, "orderBy": "timestamp"})["total"] == 0

    assert typed(client.contacts.check(session, CONTACT), types.CheckNumberResponse)["whatsappId"] == CHAT
    assert not client.contacts.check(session, "15550100404")["exists"]


def test_every_sessions_method(client):
    sessions = client.sessions
    session = typed(sessions.create({"name": "shop", "config": {"autoRejectCalls": True}}), types.SessionResponse)["id"]
    with pytest.raises(errors.OpenWAConflictError):
        sessions.create({"name": "shop"})
    sessions.create({"name": "other", "proxyUrl": "http://127.0.0.1:1", "proxyType": "http"})
    assert [it["id"] for it in typed(sessions.list({"name": "shop"}), list[types.SessionResponse])] == [session]
    assert [it["name"] for it in sessions.list({"limit": 1, "offset": 1})] == ["other"]

    assert sessions.update_config(session, {"maxReconnectAttempts": 3})["maxReconnectAttempts"] == 3
    sessions.update_config(session, {"maxReconnectAttempts": None})
    config = typed(sessions.get_config(session), types.SessionConfig)
    assert (config["autoRejectCalls"], config["maxReconnectAttempts"]) == (True, None)
    sessions.update_proxy(session, {"proxyUrl": "socks5://ann:pw@127.0.0.1:1"})
    assert typed(sessions.get_proxy(session), types.SessionProxy)["hasCredentials"]
    assert not sessions.update_proxy(session, {"proxyUrl": None})["enabled"]

    assert sessions.start(session)["engineLoaded"]
    wait_for(lambda: sessions.get(session)["status"] == "qr_ready")
    image = typed(sessions.get_qr_code(session), types.QrCodeResponse)["qrCode"]
    assert base64.b64decode(image.removeprefix("data:image/png;base64,")).startswith(b"\x89PNG")
    code = typed(sessions.request_pairing_code(session, {"phoneNumber": ACCOUNT}), types.PairingCodeResponse)
    link = {"phone": ACCOUNT, "pairingCode": code["pairingCode"]}
    client.request("POST", f"/api/sandbox/sessions/{session}/link", body=link)
    assert typed(sessions.get(session), types.SessionResponse)["phone"] == ACCOUNT
    assert sessions.set_online_presence(session, {"available": False})["success"]
    stats = typed(sessions.stats(), types.SessionStatsOverview)
    assert (stats["total"], stats["ready"], stats["byStatus"]) == (2, 1, {"created": 1, "ready": 1})

    for end in (sessions.stop, sessions.force_kill):
        assert end(session)["status"] == "disconnected"
        sessions.start(session)
        wait_for(lambda: sessions.get(session)["status"] == "ready")
    assert sessions.logout(session)["phone"] is None
    sessions.delete(session)
    with pytest.raises(errors.OpenWANotFoundError):
        sessions.get(session)


def test_every_webhooks_method(client, session, receiver):
    webhooks = client.webhooks
    filters = {"conditions": [{"field": "sender", "operator": "is", "value": [CHAT]}]}
    created = webhooks.create(session, {"url": receiver.url, "secret": SECRET, "filters": filters, "retryCount": 3})
    hook = typed(created, types.WebhookResponse)["id"]
    assert created["filters"] == filters and "secret" not in created
    assert webhooks.list(session) == webhooks.list_all({"limit": 10}) == [webhooks.get(session, hook)] == [created]
    assert webhooks.test(session, hook) == {"success": True, "statusCode": 200}

    assert webhooks.update(session, hook, {"retryCount": 1, "secret": ""})["retryCount"] == 1
    receiver.status = 500
    contact_says(client, "lost?")
    failures = wait_for(lambda: webhooks.delivery_failures({"sessionId": session}))
    [failure] = typed(failures, list[types.WebhookDeliveryFailure])
    receiver.status = 200
    outcome = typed(webhooks.redrive_delivery_failures({"ids": [failure["id"]]}), types.WebhookRedriveResult)
    assert (outcome["delivered"], outcome["remaining"]) == (1, 0)
    headers, _ = receiver.of("message.received")[-1]
    assert headers["X-OpenWA-Idempotency-Key"] == failure["idempotencyKey"] and "X-OpenWA-Signature" not in headers

    webhooks.delete(session, hook)
    assert webhooks.list(session) == []


def test_health_and_auth(client):
    assert typed(client.health.check(), types.HealthResponse)["version"]
    assert client.health.live() == {"status": "ok"}
    assert typed(client.health.ready(), types.HealthReadyResponse)["details"]["database"] == {"status": "up"}
    assert typed(client.auth(), types.AuthValidateResponse)["role"] == "admin"


def test_the_openapi_document_is_valid(client):
    document = client.request("GET", "/api/openapi.json")
    validate(document)
    references = {part.split('"')[0] for part in json.dumps(document).split("#/components/schemas/")[1:]}
    assert references and references <= set(document["components"]["schemas"])
