"""Sessions, webhooks and health, through OpenWA's official SDK."""

import base64
import json

import pytest
from answers import typed
from conftest import ACCOUNT, CONTACT, contact_says
from openapi_spec_validator import validate
from openwa import errors, types, verify_webhook_signature
from sandbox import becomes, wait_for
from standardwebhooks import Webhook

CHAT = f"{CONTACT}@c.us"
SECRET = "whsec_" + base64.b64encode(b"twenty-four bytes long..").decode()


def test_a_conversation(client, session, receiver):
    client.webhooks.create(session, {"url": receiver.url, "events": ["*"], "secret": SECRET})
    sent = client.messages.send_text(session, {"chatId": CHAT, "text": "Olá 🙂"})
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

    page = client.messages.list(session, {"chatId": CHAT, "limit": 1})
    assert (page["total"], page["messages"][0]["body"]) == (2, "Yes")
    rest = client.messages.list(session, {"after": page["messages"][0]["id"], "inlineMedia": False})["messages"]
    assert [message["body"] for message in rest] == ["Open today?"]
    assert client.messages.list(session, {"direction": "incoming", "from": CHAT, "type": "text"})["messages"] == rest
    assert client.messages.list(session, {"until": 1.5e12, "orderBy": "timestamp"})["total"] == 0

    assert client.contacts.check(session, CONTACT)["whatsappId"] == CHAT
    assert not client.contacts.check(session, "15550100404")["exists"]


def test_every_sessions_method(client):
    sessions = client.sessions
    session = sessions.create({"name": "shop", "config": {"autoRejectCalls": True}})["id"]
    with pytest.raises(errors.OpenWAConflictError):
        sessions.create({"name": "shop"})
    sessions.create({"name": "other", "proxyUrl": "http://127.0.0.1:1", "proxyType": "http"})
    assert [it["id"] for it in sessions.list({"name": "shop"})] == [session]
    assert [it["name"] for it in sessions.list({"limit": 1, "offset": 1})] == ["other"]

    assert sessions.update_config(session, {"maxReconnectAttempts": 3})["maxReconnectAttempts"] == 3
    sessions.update_config(session, {"maxReconnectAttempts": None})
    config = sessions.get_config(session)
    assert (config["autoRejectCalls"], config["maxReconnectAttempts"]) == (True, None)
    sessions.update_proxy(session, {"proxyUrl": "socks5://ann:pw@127.0.0.1:1"})
    assert sessions.get_proxy(session)["hasCredentials"]
    assert not sessions.update_proxy(session, {"proxyUrl": None})["enabled"]

    assert sessions.start(session)["engineLoaded"]
    wait_for(lambda: sessions.get(session)["status"] == "qr_ready")
    image = sessions.get_qr_code(session)["qrCode"]
    assert base64.b64decode(image.removeprefix("data:image/png;base64,")).startswith(b"\x89PNG")
    code = sessions.request_pairing_code(session, {"phoneNumber": ACCOUNT})
    link = {"phone": ACCOUNT, "pairingCode": code["pairingCode"]}
    client.request("POST", f"/api/sandbox/sessions/{session}/link", body=link)
    assert sessions.get(session)["phone"] == ACCOUNT
    phone = f"/api/sandbox/phones/{ACCOUNT}"
    for available, shown in ((True, "available"), (False, "unavailable")):
        assert sessions.set_online_presence(session, {"available": available})["success"]
        becomes(lambda: client.request("GET", phone)["devices"][0]["presence"], shown)
    stats = sessions.stats()
    assert (stats["total"], stats["ready"], stats["byStatus"]) == (2, 1, {"created": 1, "ready": 1})

    for end in (sessions.stop, sessions.force_kill):
        assert end(session)["status"] == "disconnected"
        becomes(lambda: client.request("GET", phone)["devices"][0]["connected"], False)
        sessions.start(session)
        wait_for(lambda: sessions.get(session)["status"] == "ready")
    assert sessions.logout(session)["phone"] is None
    becomes(lambda: client.request("GET", phone)["devices"], [])
    sessions.delete(session)
    with pytest.raises(errors.OpenWANotFoundError):
        sessions.get(session)


def test_every_webhooks_method(client, session, receiver):
    webhooks = client.webhooks
    filters = {"conditions": [{"field": "sender", "operator": "is", "value": [CHAT]}]}
    created = webhooks.create(session, {"url": receiver.url, "secret": SECRET, "filters": filters, "retryCount": 3})
    hook = created["id"]
    assert created["filters"] == filters and "secret" not in created
    assert webhooks.list(session) == webhooks.list_all({"limit": 10}) == [webhooks.get(session, hook)] == [created]
    assert webhooks.test(session, hook) == {"success": True, "statusCode": 200}

    assert webhooks.update(session, hook, {"retryCount": 1, "secret": ""})["retryCount"] == 1
    receiver.status = 500
    contact_says(client, "lost?")
    [failure] = wait_for(lambda: webhooks.delivery_failures({"sessionId": session}))
    receiver.status = 200
    outcome = webhooks.redrive_delivery_failures({"ids": [failure["id"]]})
    assert (outcome["delivered"], outcome["remaining"]) == (1, 0)
    headers, _ = receiver.of("message.received")[-1]
    assert headers["X-OpenWA-Idempotency-Key"] == failure["idempotencyKey"] and "X-OpenWA-Signature" not in headers

    webhooks.delete(session, hook)
    assert webhooks.list(session) == []


def test_health_and_auth(client):
    assert client.health.check()["version"]
    assert client.health.live() == {"status": "ok"}
    assert client.health.ready()["details"]["database"] == {"status": "up"}
    assert client.auth()["role"] == "admin"


def test_the_openapi_document_is_valid(client):
    document = client.request("GET", "/api/openapi.json")
    validate(document)
    references = {part.split('"')[0] for part in json.dumps(document).split("#/components/schemas/")[1:]}
    assert references and references <= set(document["components"]["schemas"])
