"""Good requests of each dialect, spoiled in one place. FUZZ_SEED and FUZZ_CASES apply here too."""

import json
import os
from random import Random

import httpx
import pytest
from conftest import KEY, gateway
from sandbox import Phone, attached
from steering import unique

SEED = int(os.environ.get("FUZZ_SEED", 1))
# For each request.
CASES = 2 * int(os.environ.get("FUZZ_CASES", 8))
MISSING = object()
# None of these names a host, or is a delay worth waiting for.
JUNK = [MISSING, None, True, -1, 0, 1.5, 10**30, "", " ", "\0", "é👍", "9" * 70000, [], [None], [[]], {}, {"id": {}}]
NO_OBJECTS = [b"{", b"[1]", b'"text"', b"7", b"\xff"]


def places(value, path=()):
    parts = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    for name, it in parts:
        yield (*path, name)
        yield from places(it, (*path, name))


def spoil(value, path, junk):
    copy = value.copy()
    copy[path[0]] = spoil(value[path[0]], path[1:], junk) if path[1:] else junk
    if copy[path[0]] is MISSING:
        del copy[path[0]]
    return copy


class Scene:
    def __init__(self, sdk, samples, hook):
        self.me, self.ann, self.samples, self.hook = Phone(sdk, "Shop").link(), Phone(sdk, "Ann"), samples, hook
        self.heard = self.ann.says(self.me, "Look", media=attached("image", samples["jpg"], "image/jpeg"))
        self.sent = sdk.messages.send_text(self.me.session, {"chatId": self.ann.id, "text": "Hi"})["messageId"]
        self.group = sdk.groups.create(self.me.session, {"name": "Team", "participants": [self.ann.id]})["id"]


def cloud_requests(scene):
    number, ann, photo = f"/v24.0/{scene.me.number}", scene.ann, {"link": scene.samples["jpg"].url}
    text, row = {"type": "text", "text": "Ann"}, {"id": "1", "title": "Yes"}
    buttons = [{"type": "QUICK_REPLY", "text": "Stop"}, {"type": "URL", "text": "Pay", "url": scene.hook + "/{{1}}"}]
    components = [{"type": "BODY", "text": "Hello {{1}}"}, {"type": "BUTTONS", "buttons": buttons}]
    template = {"name": "kept", "language": "en", "category": "UTILITY", "components": components}
    filled = [
        {"type": "body", "parameters": [text]},
        {"type": "button", "sub_type": "url", "index": 1, "parameters": [text]},
    ]
    asked = {"header": text, "body": {"text": "Tea?"}, "footer": {"text": "Shop"}}
    card = {"name": {"formatted_name": "Bob"}, "phones": [{"phone": "+15550100404", "wa_id": "15550100404"}]}
    callback = {"override_callback_uri": scene.hook, "verify_token": "a token"}

    yield "POST", f"{number}/message_templates", template | {"name": "spoiled"}
    # The spoiled ones have another name, so that the sends find this one whole.
    yield "SETUP", f"{number}/message_templates", template
    yield "GET", f"{number}/message_templates", {"limit": 1, "name": "kept", "status": "APPROVED", "language": "en"}
    for kind, content in (
        ("text", {"body": "Hello", "preview_url": False}),
        ("image", {**photo, "caption": "Look"}),
        ("document", {"link": scene.samples["pdf"].url, "filename": "bill.pdf"}),
        ("audio", {"link": scene.samples["ogg"].url, "voice": True}),
        ("location", {"latitude": 1.5, "longitude": 2.5, "name": "Shop", "address": "1 Main St"}),
        ("contacts", [card | {"emails": [{"email": "bob@shop.invalid"}], "org": {"company": "Rays"}}]),
        ("reaction", {"message_id": scene.heard, "emoji": "👍"}),
        ("interactive", {"type": "button", **asked, "action": {"buttons": [{"type": "reply", "reply": row}]}}),
        ("interactive", {"type": "list", **asked, "action": {"button": "Menu", "sections": [{"rows": [row]}]}}),
        ("template", {"name": "kept", "language": {"code": "en"}, "components": filled}),
    ):
        more = {"context": {"message_id": scene.heard}, "biz_opaque_callback_data": "7"}
        yield (
            "POST",
            f"{number}/messages",
            {"messaging_product": "whatsapp", "to": ann.number, "type": kind, kind: content, **more},
        )
    yield (
        "POST",
        f"{number}/messages",
        {"status": "read", "message_id": scene.heard, "typing_indicator": {"type": "text"}},
    )
    yield "POST", f"{number}/contacts", {"contacts": [ann.number]}
    yield "POST", f"{number}/preflight/status", {"statusJidList": [ann.number]}
    yield "GET", f"{number}/jidmap", {"side": "all", "q": "1", "limit": 1, "offset": 0}
    yield "POST", f"{number}/subscribed_apps", callback
    yield "POST", number, {"webhook_configuration": callback}
    webhook = {"urlAbsolute": scene.hook, "header": "X-Token", "token": "7", "sendGroupMessages": False}
    yield "POST", f"{number}/register", {"readOnReceipt": True, "rejectCalls": "Please write", "webhooks": [webhook]}
    yield "DELETE", f"{number}/message_templates", {"name": "kept"}


def evolution_requests(scene):
    ann, samples = scene.ann, scene.samples
    heard, sent = ({"remoteJid": ann.jid, "fromMe": it == scene.sent, "id": it} for it in (scene.heard, scene.sent))
    to = {"number": ann.number, "delay": 0, "quoted": {"key": heard}, "mentioned": [ann.number]}
    rows = [{"title": "Hot", "rows": [{"title": "Tea", "description": "Green", "rowId": "tea"}]}]
    webhook = {"enabled": True, "url": scene.hook, "events": ["CALL"], "headers": {"X-Shop": "7"}, "byEvents": True}
    flags = dict.fromkeys("rejectCall groupsIgnore alwaysOnline readMessages readStatus syncFullHistory".split(), False)
    group = f"?groupJid={scene.group}"
    for method, route, body in (
        ("POST", "message/sendText", {**to, "text": "Hello", "linkPreview": False}),
        ("POST", "message/sendMedia", {**to, "mediatype": "image", "media": samples["jpg"].url, "fileName": "a.jpg"}),
        ("POST", "message/sendWhatsAppAudio", {**to, "audio": samples["ogg"].base64}),
        ("POST", "message/sendLocation", {**to, "latitude": 1.5, "longitude": 2.5, "name": "Shop", "address": "Here"}),
        ("POST", "message/sendContact", {**to, "contact": [{"fullName": "Bob", "phoneNumber": "15550100404"}]}),
        ("POST", "message/sendReaction", {"key": heard, "reaction": "👍"}),
        ("POST", "message/sendPoll", {**to, "name": "Tea?", "selectableCount": 1, "values": ["Yes", "No"]}),
        (
            "POST",
            "message/sendList",
            {**to, "title": "Tea", "footerText": "Shop", "buttonText": "Menu", "sections": rows},
        ),
        (
            "POST",
            "message/sendButtons",
            {**to, "title": "Tea?", "buttons": [{"type": "reply", "displayText": "Yes", "id": "1"}]},
        ),
        (
            "POST",
            "message/sendStatus",
            {"type": "text", "content": "Sale", "backgroundColor": "#25D366", "font": 1, "statusJidList": [ann.jid]},
        ),
        ("POST", "chat/whatsappNumbers", {"numbers": [ann.number]}),
        ("POST", "chat/markMessageAsRead", {"readMessages": [heard]}),
        ("POST", "chat/getBase64FromMediaMessage", {"message": {"key": heard}, "convertToMp4": False}),
        ("POST", "chat/sendPresence", {"number": ann.number, "presence": "composing", "delay": 0}),
        (
            "POST",
            "chat/findMessages",
            {
                "where": {
                    "key": heard,
                    "messageTimestamp": {"gte": "2020-01-01T00:00:00Z", "lte": "2100-01-01T00:00:00Z"},
                },
                "page": 1,
                "offset": 5,
            },
        ),
        ("POST", "chat/findChats", {"where": {"remoteJid": ann.jid}}),
        ("POST", "chat/findContacts", {"where": {"remoteJid": ann.jid}}),
        ("POST", "chat/fetchProfilePictureUrl", {"number": ann.number}),
        ("POST", "chat/updateMessage", {"number": ann.number, "key": sent, "text": "Hello"}),
        ("DELETE", "chat/deleteMessageForEveryone", sent),
        ("POST", "group/create", {"subject": "Club", "participants": [ann.number], "description": "Be kind"}),
        ("GET", "group/findGroupInfos", {"groupJid": scene.group}),
        ("GET", "group/fetchAllGroups", {"getParticipants": True}),
        ("POST", f"group/updateParticipant{group}", {"action": "promote", "participants": [ann.number]}),
        ("POST", f"group/updateGroupSubject{group}", {"subject": "Crew"}),
        ("POST", f"group/updateGroupPicture{group}", {"image": samples["jpg"].url}),
        ("POST", f"group/updateSetting{group}", {"action": "locked"}),
        ("POST", f"group/toggleEphemeral{group}", {"expiration": 86400}),
        ("POST", "instance/setPresence", {"presence": "available"}),
        ("POST", "settings/set", {**flags, "msgCall": "Please write"}),
        ("POST", "webhook/set", {"webhook": webhook}),
    ):
        route, mark, query = route.partition("?")
        yield method, f"/{route}/account-{scene.me.number}{mark}{query}", body
    yield (
        "POST",
        "/instance/create",
        {"instanceName": unique, "integration": "WHATSAPP-BAILEYS", "qrcode": False, "webhook": webhook, **flags},
    )


def hosted_requests(scene):
    instance = f"/api/v1/instance/account-{scene.me.number}"
    yield "POST", f"{instance}/message/sendText", {"number": scene.ann.number, "text": "Hello"}
    yield (
        "POST",
        f"{instance}/message/sendMedia",
        {"number": scene.ann.number, "mediatype": "image", "media": scene.samples["jpg"].url},
    )
    yield "POST", "/api/v1/me/instances", {"name": unique}


def is_cloud_error(status, body):
    error = body["error"]
    return (
        (status < 500 or (status, error["code"]) == (501, 131051))
        and error["message"].startswith(f"(#{error['code']:d}) ")
        and all((error["type"], error["error_data"]["details"], error["fbtrace_id"]))
    )


def is_evolution_error(status, body):
    return status < 500 and body["status"] == status and body["error"] and isinstance(body["response"]["message"], list)


def is_hosted_error(status, body):
    return (
        status < 500
        and body["error"] in ("invalid_body", "invalid_url", "not_found", "sage_api_failed")
        and body["detail"]
    )


def send(http, method, path, body):
    if method == "GET" or (method == "DELETE" and path.startswith("/v")):
        return http.request(method, path, params={name: str(it)[:1000] for name, it in body.items()})
    # A function stands for a value that must be new each time.
    content = body if isinstance(body, bytes) else json.dumps(body, default=lambda make: make())
    return http.request(method, path, content=content, headers={"Content-Type": "application/json"})


@pytest.mark.parametrize(
    ("requests", "headers", "is_error"),
    [
        (cloud_requests, {"Authorization": f"Bearer {KEY}"}, is_cloud_error),
        (evolution_requests, {"apikey": KEY}, is_evolution_error),
        (hosted_requests, {"Authorization": f"Bearer {KEY}"}, is_hosted_error),
    ],
    ids=["cloud", "evolution", "hosted"],
)
def test_bad_input_gets_the_error_of_its_dialect(tmp_path, samples, receiver, requests, headers, is_error):
    def is_refusal(answer):
        try:
            return answer.is_error and is_error(answer.status_code, answer.json())
        except (AttributeError, KeyError, TypeError, ValueError):
            return False

    faults, refusals, count = [], 0, 0
    with (
        gateway(tmp_path, RATE_LIMIT_ENABLED="false") as sdk,
        httpx.Client(base_url=sdk.url, headers=headers, trust_env=False, timeout=60) as http,
    ):
        for index, (method, path, body) in enumerate(requests(Scene(sdk, samples, receiver.url))):
            good = send(http, method.replace("SETUP", "POST"), path, body)
            if not good.is_success:
                faults.append(f"{method} {path} unspoiled -> {good.status_code} {good.text:.300}")
            if method == "SETUP":
                continue
            every = [(place, junk) for place in places(body) for junk in JUNK]
            for place, junk in Random(f"{SEED} {index}").sample(every, min(CASES, len(every))):
                answer = send(http, method, path, spoil(body, place, junk))
                refusals, count = refusals + answer.is_error, count + 1
                if not (answer.is_success or is_refusal(answer)):
                    faults.append(f"{method} {path} {place} = {junk!r:.30} -> {answer.status_code} {answer.text:.300}")
            for content in NO_OBJECTS if method == "POST" else ():
                if not is_refusal(answer := send(http, method, path, content)):
                    faults.append(f"{method} {path} {content} -> {answer.status_code} {answer.text:.300}")
    if faults:
        pytest.fail("\n".join(faults), pytrace=False)
    assert refusals > count / 3
