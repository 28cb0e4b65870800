"""evolutionapi, Evolution API's own Python client, as it is published."""

import base64
import io
import json
import struct
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import requests
from answers import typed
from conftest import KEY
from evolutionapi.client import EvolutionClient
from evolutionapi.exceptions import EvolutionAPIError, EvolutionAuthenticationError, EvolutionNotFoundError
from evolutionapi.models import chat, group, message
from evolutionapi.models.instance import InstanceConfig, WebhookConfig
from evolutionapi.models.presence import PresenceStatus
from evolutionapi.typing import response_types
from sandbox import (
    CONTACT_CARD,
    DOCUMENT,
    NUMBERS,
    TEXT,
    Phone,
    attached,
    becomes,
    field,
    pick,
    place,
    prompt,
    wait_for,
)

VIDEO_NOTE = 66  # In WhatsApp's `Message`.


@pytest.fixture(autouse=True)
def statuses(monkeypatch):
    """The status of each answer, which the client does not look at after a POST."""
    seen, send = [], requests.Session.send

    def record(*arguments, **named):
        answer = send(*arguments, **named)
        seen.append(answer.status_code)
        return answer

    monkeypatch.setattr(requests.Session, "send", record)
    return seen


@pytest.fixture
def evolution(sdk):
    return EvolutionClient(sdk.url, KEY)


class Instance:
    """Calls the client's methods with the instance's name and token, and checks the status of each answer."""

    def __init__(self, evolution, statuses, **config):
        self.name, self.statuses = f"instance-{next(NUMBERS)}", statuses
        config = InstanceConfig(self.name, **{"integration": "WHATSAPP-BAILEYS", "qrcode": True, **config})
        self.created = self.answered(201, evolution.instances.create_instance(config))
        self.token, self.id = self.created["hash"], self.created["instance"]["instanceId"]

    def answered(self, status, answer):
        assert self.statuses[-1] == status, answer
        return answer

    def __call__(self, status, method, *arguments, **named):
        return self.answered(status, method(self.name, *arguments, instance_token=self.token, **named))

    def link(self, sdk, phone=None, **more):
        self.phone = phone or Phone(sdk, "Shop")
        self.phone.session = self.id
        sdk.request("POST", f"/api/sandbox/sessions/{self.id}/link", body={"phone": self.phone.number, **more})
        return self


@pytest.fixture
def shop(sdk, evolution, statuses):
    return Instance(evolution, statuses).link(sdk)


@pytest.fixture
def me(shop):
    return shop.phone


@pytest.fixture
def send(shop, ann):
    """Sends to Ann, checks the record that is the answer, and gives the message as her phone got it."""

    def send(method, kind, *arguments, **named):
        record = shop(201, method, *arguments, **named)
        assert pick(record, "status", "messageType", "instanceId") == ("PENDING", kind, shop.id)
        assert pick(record["key"], "remoteJid", "fromMe") == (ann.jid, True) and kind in record["message"]
        assert abs(record["messageTimestamp"] - time.time()) < 600
        return ann.got(record["key"]["id"])

    return send


def key(phone, id, from_me=False):
    return {"remoteJid": phone.jid, "fromMe": from_me, "id": id}


def state(evolution, shop):
    answer = shop(200, evolution.instance_operations.get_connection_state)["instance"]
    assert answer["instanceName"] == shop.name
    return answer["state"]


def test_an_instance_from_creation_to_deletion(sdk, evolution, statuses, ann):
    operations = evolution.instance_operations
    shop = Instance(evolution, statuses, token=f"a-token-of-our-own-{next(NUMBERS)}")
    assert shop.token.startswith("a-token-of-our-own")
    created = pick(shop.created["instance"], "instanceName", "integration", "status")
    assert created == (shop.name, "WHATSAPP-BAILEYS", "connecting")
    for qr in (shop.created["qrcode"], shop(200, operations.connect)):
        assert qr["code"] and qr["count"] >= 1
        assert base64.b64decode(qr["base64"].removeprefix("data:image/png;base64,")).startswith(b"\x89PNG")
    assert state(evolution, shop) == "connecting"

    me = shop.link(sdk).phone
    assert state(evolution, shop) == shop(200, operations.connect)["instance"]["state"] == "open"
    ann.says(me, "Hello")
    [listed] = [it for it in evolution.instances.fetch_instances() if it["name"] == shop.name]
    described = pick(listed, "id", "connectionStatus", "ownerJid", "profileName", "token")
    assert described == (shop.id, "open", me.jid, "Shop", shop.token)
    assert pick(listed["_count"], "Message", "Chat") == (1, 1)
    assert [it["name"] for it in EvolutionClient(sdk.url, shop.token).instances.fetch_instances()] == [shop.name]

    assert shop(200, operations.restart)["instance"]["instanceName"] == shop.name
    becomes(lambda: state(evolution, shop), "open")
    for presence in PresenceStatus:
        assert shop(201, operations.set_presence, presence) == {"presence": presence.value}
        becomes(lambda: me.device()["presence"], presence.value)

    assert pick(shop(200, operations.logout), "status", "error") == ("SUCCESS", False)
    becomes(lambda: me.get()["devices"], [])
    assert state(evolution, shop) == "close"
    with pytest.raises(EvolutionAPIError, match="400"):
        shop(400, operations.logout)
    assert pick(shop(200, operations.delete), "status", "error") == ("SUCCESS", False)
    with pytest.raises(EvolutionNotFoundError):
        operations.get_connection_state(shop.name, KEY)
    with pytest.raises(EvolutionAuthenticationError):
        EvolutionClient(sdk.url, shop.token).instances.fetch_instances()


def test_connecting_later_and_by_a_pairing_code(sdk, evolution, statuses):
    later = Instance(evolution, statuses, qrcode=False)
    assert "qrcode" not in later.created and state(evolution, later) == "close"
    assert later(200, evolution.instance_operations.connect)["code"]
    assert state(evolution, later.link(sdk)) == "open"

    phone = Phone(sdk, "Shop")
    paired = Instance(evolution, statuses, number=phone.number)
    assert len(code := paired.created["qrcode"]["pairingCode"]) == 8
    assert state(evolution, paired.link(sdk, phone, pairingCode=code)) == "open"


def test_the_settings_given_at_creation_take_effect(sdk, evolution, statuses, ann):
    settings = {"rejectCall": True, "msgCall": "Please write", "alwaysOnline": True, "readMessages": True}
    shop = Instance(evolution, statuses, groupsIgnore=True, **settings).link(sdk)
    me = shop.phone
    assert settings.items() <= shop.created["settings"].items()
    becomes(lambda: me.device()["presence"], "available")
    ann.says(me, "Hello")
    becomes(ann.ticks, ["read"])
    ann.act("call", to=me.number)
    becomes(lambda: [it["text"] for it in ann.get("/messages")], ["Please write"])

    club = ann.act("create_group", name="Club", members=[me.number])["id"]
    ann.post("/messages", {"to": club, "text": "Hello all"})
    ann.says(me, "Hello again")
    assert shop(200, evolution.chat.get_messages, club)["messages"]["total"] == 0


def test_refusals(sdk, evolution, statuses, shop, ann):
    def refusal(answer):
        assert answer["status"] == statuses[-1]
        return answer["status"], answer["error"], answer["response"]["message"]

    def text(name=shop.name, number=ann.number, text="Hello", token=shop.token):
        return refusal(evolution.messages.send_text(name, message.TextMessage(number, text), token))

    assert text(token="not a key") == (401, "Unauthorized", "Unauthorized")
    assert text(token=Instance(evolution, statuses).token)[0] in (401, 403)
    status, error, [reason] = text(name="nobody", token=KEY)
    assert (status, error) == (404, "Not Found") and "nobody" in reason
    absent = {"jid": "15550100404@s.whatsapp.net", "exists": False, "number": "15550100404"}
    assert text(number="15550100404") == (400, "Bad Request", [absent])
    status, _, [[reason]] = text(text=["Hello"])
    assert status == 400 and "text" in reason
    status, error, [reason] = refusal(evolution.instances.create_instance(InstanceConfig(shop.name)))
    assert (status, error) == (403, "Forbidden") and shop.name in reason
    assert refusal(EvolutionClient(sdk.url, shop.token).instances.create_instance(InstanceConfig("more")))[0] in (
        401,
        403,
    )
    sdk.sessions.stop(shop.id)
    assert text()[0] == 400
    assert ann.get("/messages") == []


def test_text(evolution, send, me, ann):
    for number in (ann.number, f"+{ann.number}", ann.jid, ann.lid):
        assert (
            send(evolution.messages.send_text, "conversation", message.TextMessage(number, "Olá 👋"))["text"]
            == "Olá 👋"
        )
    assert me.device().get("chatState") is None

    began = time.monotonic()
    send(evolution.messages.send_text, "conversation", message.TextMessage(ann.number, "Typed", delay=300))
    assert time.monotonic() - began >= 0.3 and me.device()["chatState"] in ("composing", "paused")


def test_files(evolution, send, ann, samples, tmp_path):
    for kind, extension, mimetype in (
        ("image", "jpg", "image/jpeg"),
        ("video", "mp4", "video/mp4"),
        ("document", "pdf", "application/pdf"),
    ):
        data, path = samples[extension].data, tmp_path / f"nº 1.{extension}"
        path.write_bytes(data)
        media = message.MediaMessage(ann.number, None, kind, "Look", mimetype, path.name, delay=1)
        for file in (str(path), io.BytesIO(data)):
            got = send(evolution.messages.send_media, f"{kind}Message", media, file=file)
            assert pick(got, "type", "text", "media") == (kind, "Look", data)
    assert field(got["proto"], DOCUMENT, 8).decode() == "nº 1.pdf"


def test_voice_notes_video_notes_and_stickers(evolution, send, ann, samples):
    def each_way(method, kind, name, sample):
        """The client makes a form of all three."""
        to = {"number": ann.number, "delay": 1}
        yield send(method, kind, to, file=io.BytesIO(sample.data))
        for source in (sample.url, sample.base64):
            yield send(method, kind, {**to, name: source})

    for got in each_way(evolution.messages.send_whatsapp_audio, "audioMessage", "audio", samples["mp3"]):
        assert (got["type"], got["media"][:4]) == ("voice", b"OggS")
    for got in each_way(evolution.messages.send_ptv, "ptvMessage", "video", samples["mp4"]):
        assert field(got["proto"], VIDEO_NOTE) and got["media"] == samples["mp4"].data
    for got in each_way(evolution.messages.send_sticker, "stickerMessage", "sticker", samples["png"]):
        assert (got["type"], got["media"][8:12]) == ("sticker", b"WEBP")


def test_a_location_that_quotes(evolution, send, me, ann):
    id = ann.says(me, "Where?")
    for quoted in (message.QuotedMessage({"id": id}), message.QuotedMessage(key(ann, id), {"conversation": "Where?"})):
        location = message.LocationMessage(ann.number, "Shop", "1 Main St", -6.2, 106.8, quoted=quoted)
        got = send(evolution.messages.send_location, "locationMessage", location)
        assert (place(got), got["target"]) == ((-6.2, 106.8, "Shop", "1 Main St"), id)


def test_contacts(evolution, send, ann, bob):
    card = message.Contact("Bob Ray", bob.number, f"+{bob.number}", "Rays", "bob@shop.invalid", "https://shop.invalid")
    got = send(evolution.messages.send_contact, "contactMessage", message.ContactMessage(ann.number, [card]))
    vcard = field(got["proto"], CONTACT_CARD, 16).decode()
    assert got["text"] == "Bob Ray"
    assert [it for it in (f"waid={bob.number}", "Rays", card.email, card.url) if it not in vcard] == []

    cards = message.ContactMessage(ann.number, [card, message.Contact("Eve Kay", "15550100404", "+1 555 010 0404")])
    both = send(evolution.messages.send_contact, "contactsArrayMessage", cards)["proto"]
    assert b"Bob Ray" in both and b"Eve Kay" in both


def test_reactions(evolution, send, me, ann):
    id = ann.says(me, "Paid")
    for emoji in ("👍", ""):
        got = send(evolution.messages.send_reaction, "reactionMessage", message.ReactionMessage(key(ann, id), emoji))
        assert pick(got, "change", "target", "text") == ("reaction", id, emoji)


def test_a_poll(evolution, shop, ann):
    record = shop(201, evolution.messages.send_poll, message.PollMessage(ann.number, "Lunch?", 1, ["Soup", "Rice"]))
    assert evolution.get_message_content(record) == "[Enquete] Lunch? (2 opções)"
    got = ann.got(record["key"]["id"])
    assert pick(got, "type", "text") == ("poll", "Lunch?") and b"Soup" in got["proto"] and b"Rice" in got["proto"]


def test_a_list(evolution, send, ann):
    rows = [message.ListRow("Tea", "Green", "tea"), message.ListRow("Coffee", "Black", "coffee")]
    menu = message.ListMessage(ann.number, "Drinks", "Thirsty?", "Menu", "Shop", [message.ListSection("Hot", rows)])
    rows = [{"id": it.rowId, "title": it.title, "description": it.description} for it in rows]
    shown = [("single_select", {"title": "Menu", "sections": [{"title": "Hot", "rows": rows}]})]
    assert prompt(send(evolution.messages.send_list, "listMessage", menu)) == ("Drinks", "Thirsty?", "Shop", shown)


def test_buttons(evolution, send, ann):
    for button, kind, parameters in (
        (message.Button("reply", "Yes", id="yes"), "quick_reply", {"id": "yes"}),
        (message.Button("url", "Open", url="https://shop.invalid/"), "cta_url", {"url": "https://shop.invalid/"}),
        (message.Button("call", "Call", phoneNumber="+15550100404"), "cta_call", {"phone_number": "+15550100404"}),
        (message.Button("copy", "Copy", copyCode="TEA5"), "cta_copy", {"copy_code": "TEA5"}),
        (
            message.Button("pix", "Pay", currency="BRL", name="Shop", keyType="random", key="0b1c-77"),
            "cta_copy",
            {"copy_code": "0b1c-77"},
        ),
    ):
        buttons = message.ButtonMessage(ann.number, "Order", "It is ready", "Shop", [button])
        shown = [(kind, {"display_text": button.displayText, **parameters})]
        got = send(evolution.messages.send_buttons, "buttonsMessage", buttons)
        assert prompt(got) == ("Order", "It is ready", "Shop", shown)


def test_status_posts(sdk, evolution, shop, ann, bob, samples):
    def post(phone, *arguments, **named):
        record = shop(201, evolution.messages.send_status, message.StatusMessage(*arguments, **named))
        got = phone.got(record["key"]["id"])
        assert got["chatId"] == record["key"]["remoteJid"] == "status@broadcast"
        return got

    kinds, font = message.StatusType, message.FontType.NORICAN_REGULAR
    got = post(ann, kinds.TEXT, "Sale", backgroundColor="#25D366", font=font, statusJidList=[ann.jid])
    assert [field(got["proto"], TEXT, it) for it in (1, 8, 9)] == [b"Sale", struct.pack("<I", 0xFF25D366), 2]
    got = post(ann, kinds.AUDIO, samples["ogg"].url, statusJidList=[ann.jid])
    assert pick(got, "type", "media") == ("voice", samples["ogg"].data)
    assert bob.get("/messages") == []

    sdk.contacts.upsert(shop.id, bob.id, {"firstName": "Bob"})
    for kind, sample in ((kinds.IMAGE, samples["jpg"]), (kinds.VIDEO, samples["mp4"])):
        got = post(bob, kind, sample.url, caption="New", allContacts=True)
        assert pick(got, "type", "text", "media") == (kind.value, "New", sample.data)


def test_checking_numbers(evolution, shop, ann):
    found = shop(200, evolution.chat.check_is_whatsapp_numbers, chat.CheckIsWhatsappNumber([ann.number, "15550100404"]))
    expected = [(ann.number, ann.jid, True), ("15550100404", "15550100404@s.whatsapp.net", False)]
    assert [pick(it, "number", "jid", "exists") for it in found] == expected


def test_reading(evolution, shop, me, ann, bob):
    read = [chat.ReadMessage(phone.jid, False, phone.says(me, "Hello")) for phone in (ann, bob)]
    becomes(lambda: ann.ticks() + bob.ticks(), ["delivered"] * 2)
    answer = shop(201, evolution.chat.mark_message_as_read, read)
    assert typed(answer, response_types.MarkMessageAsReadResponse)["read"] == "success"
    becomes(lambda: ann.ticks() + bob.ticks(), ["read"] * 2)


def test_showing_presence_for_a_while(evolution, shop, me, ann):
    for presence in ("composing", "recording"):
        with ThreadPoolExecutor() as pool:
            answer = pool.submit(shop, 201, evolution.chat.send_presence, chat.Presence(ann.number, 1500, presence))
            becomes(lambda: me.device().get("chatState"), presence)
        assert answer.result() == {"presence": presence}
        becomes(lambda: me.device()["chatState"], "paused")


def test_a_received_file_in_base64(evolution, shop, me, ann, samples):
    def fetch(id, status=201, **options):
        return shop(
            status, evolution.chat.get_base64_from_media_message, chat.MediaMessage({"key": {"id": id}}, **options)
        )

    bill = samples["pdf"]
    file = fetch(ann.says(me, "Bill", media=attached("document", bill, "application/pdf", filename="nº 1.pdf")))
    described = pick(file, "mediaType", "fileName", "caption", "mimetype", "base64")
    assert described == ("documentMessage", "nº 1.pdf", "Bill", "application/pdf", bill.base64)
    assert int(file["size"]["fileLength"]) == len(bill.data)

    id = ann.says(me, media=attached("voice", samples["ogg"], "audio/ogg; codecs=opus"))
    # Postern does not convert, and says so by the type.
    for is_asked in (False, True):
        voice = fetch(id, convert_to_mp4=is_asked)
        assert pick(voice, "mimetype", "base64") == ("audio/ogg; codecs=opus", samples["ogg"].base64)
    fetch(ann.says(me, "No file"), 400)


def test_finding_messages(evolution, shop, me, ann, bob, samples):
    def find(**filters):
        return shop(200, evolution.chat.get_messages, ann.jid, **filters)["messages"]

    def ids(**filters):
        return [it["key"]["id"] for it in find(**filters)["records"]]

    bob.says(me, "Elsewhere")
    first = ann.says(me, "One")
    second = shop(201, evolution.messages.send_text, message.TextMessage(ann.number, "Two"))["key"]["id"]
    third = ann.says(me, "Three", media=attached("image", samples["jpg"], "image/jpeg"))
    records = find()["records"]
    assert [evolution.get_message_content(it) for it in records] == ["[Imagem] Three", "Two", "One"]
    assert pick(records[2], "pushName", "messageType", "instanceId") == ("Ann", "conversation", shop.id)

    assert pick(find(page=2, offset=2), "total", "pages", "currentPage") == (3, 2, 2)
    assert (ids(offset=2), ids(page=2, offset=2)) == ([third, second], [first])
    assert (ids(from_me=True), ids(from_me=False)) == ([second], [third, first])
    assert ids(whatsapp_message_id=first) == ids(message_id=records[2]["id"]) == [first]
    assert ids(message_type="imageMessage") == [third]
    assert len(ids(timestamp_start="2020-01-01T00:00:00Z", timestamp_end="2100-01-01T00:00:00Z")) == 3
    assert ids(timestamp_start="2020-01-01T00:00:00Z", timestamp_end="2020-12-31T00:00:00Z") == []


def test_a_profile_picture(sdk, evolution, shop, ann, bob, samples):
    sdk.profile.set_profile_picture(ann.link().session, {"base64": samples["jpg"].base64, "mimetype": "image/jpeg"})
    found, none = (
        shop(200, evolution.chat.fetch_profile_picture_url, chat.ProfilePicture(it.number)) for it in (ann, bob)
    )
    assert none == {"wuid": bob.jid, "profilePictureUrl": None}
    assert found["wuid"] == ann.jid and found["profilePictureUrl"].startswith("http://127.0.0.1:")
    assert requests.get(found["profilePictureUrl"], timeout=60).content == base64.b64decode(ann.state("picture"))


def test_editing_and_deleting(evolution, shop, ann):
    sent = shop(201, evolution.messages.send_text, message.TextMessage(ann.number, "Tree"))["key"]
    edit = shop(200, evolution.chat.update_message, chat.UpdateMessage(ann.number, sent, "Three"))
    change = edit["message"]["protocolMessage"]
    assert (change["type"], change["key"]["id"]) == ("MESSAGE_EDIT", sent["id"])

    # The client's own method passes its `delete` an argument that it does not take, and so sends nothing.
    target = chat.MessageKey(ann.jid, True, sent["id"])
    with pytest.raises(TypeError):
        shop(201, evolution.chat.delete_message_for_everyone, target)
    url = f"{evolution.base_url}/chat/deleteMessageForEveryone/{shop.name}"
    answer = requests.delete(url, json=vars(target), headers={"apikey": shop.token}, timeout=60).json()
    change = shop.answered(201, answer)["message"]["protocolMessage"]
    assert (change["type"], change["key"]["id"]) == ("REVOKE", sent["id"])
    becomes(lambda: ann.changes(sent["id"]), [("edit", "Three"), ("revoke", None)])


@pytest.fixture
def team(evolution, shop, ann):
    created = shop(201, evolution.group.create_group, group.CreateGroup("Team", [ann.number]))
    assert pick(created, "subject", "size") == ("Team", 2)
    return created["id"]


def roles(participants):
    return {it.get("phoneNumber") or it["id"]: it["admin"] for it in participants}


def test_a_new_group(evolution, shop, me, ann, team):
    groups = evolution.group
    assert ann.member_of("groups", team)["name"] == "Team"
    for jid in (team, team.removesuffix("@g.us")):
        info = shop(200, groups.get_group_info, jid)
        assert pick(info, "id", "subject", "owner", "restrict", "announce") == (team, "Team", me.jid, False, False)
        assert roles(info["participants"]) == {me.jid: "superadmin", ann.jid: None}
    got = ann.got(shop(201, evolution.messages.send_text, message.TextMessage(team, "Hello all"))["key"]["id"])
    assert pick(got, "chatId", "text") == (team, "Hello all")

    other = shop(201, groups.create_group, group.CreateGroup("Club", [ann.number], "Be kind"))["id"]
    assert ann.member_of("groups", other)["description"] == "Be kind"
    for is_asked in (False, True):
        listed = {
            it["id"]: len(it.get("participants", ()))
            for it in shop(200, groups.fetch_all_groups, get_participants=is_asked)
        }
        assert listed == dict.fromkeys((team, other), 2 * is_asked)

    assert shop(200, groups.leave_group, team) == {"groupJid": team, "leave": True}
    assert ann.member_of("groups", team)["members"] == [ann.number]
    with pytest.raises(EvolutionNotFoundError):
        shop(404, groups.get_group_info, "120363000000000404@g.us")


def test_members_and_admins(evolution, shop, me, ann, bob, team):
    for action, role in (("add", None), ("promote", "admin"), ("demote", None), ("remove", None)):
        answer = shop(201, evolution.group.update_participant, team, group.UpdateParticipant(action, [bob.number]))
        assert [pick(it, "jid", "status") for it in answer["updateParticipants"]] == [(bob.jid, "200")]
        seen = ann.member_of("groups", team)
        assert (bob.number in seen["members"], bob.number in seen["admins"]) == (action != "remove", bool(role))
        expected = {me.jid: "superadmin", ann.jid: None} | ({} if action == "remove" else {bob.jid: role})
        assert roles(shop(200, evolution.group.get_participants, team)["participants"]) == expected


def test_a_group_is_changed(evolution, shop, ann, team, samples):
    groups = evolution.group
    for change, body, name, shown in (
        (groups.update_group_subject, group.GroupSubject("Crew"), "name", "Crew"),
        (groups.update_group_description, group.GroupDescription("Rules"), "description", "Rules"),
        (groups.update_group_picture, group.GroupPicture(samples["jpg"].url), "hasPicture", True),
        (groups.update_group_picture, group.GroupPicture(samples["png"].base64), "hasPicture", True),
    ):
        assert shop(201, change, team, body) == {"update": "success"}
        assert ann.member_of("groups", team)[name] == shown
    info = shop(200, groups.get_group_info, team)
    assert pick(info, "subject", "desc") == ("Crew", "Rules") and info["pictureUrl"]

    for action, flags in (
        ("announcement", (True, False)),
        ("locked", (True, True)),
        ("not_announcement", (False, True)),
        ("unlocked", (False, False)),
    ):
        shop(201, groups.update_setting, team, group.UpdateSetting(action))
        assert pick(ann.member_of("groups", team), "announce", "locked") == flags
        assert pick(shop(200, groups.get_group_info, team), "announce", "restrict") == flags
    for seconds in (86400, 0):
        shop(201, groups.toggle_ephemeral, team, group.ToggleEphemeral(seconds))
        assert ann.member_of("groups", team)["ephemeralSeconds"] == seconds


def test_invitations(evolution, shop, ann, bob, team):
    old = ann.member_of("groups", team)["inviteCode"]
    invitation = {"inviteCode": old, "inviteUrl": f"https://chat.whatsapp.com/{old}"}
    assert shop(200, evolution.group.get_invite_code, team) == invitation
    answer = shop(201, evolution.group.revoke_invite_code, team)
    assert answer == {"revoked": True, "inviteCode": ann.member_of("groups", team)["inviteCode"]}
    assert answer["inviteCode"] != old

    club, code = pick(ann.act("create_group", name="Club", members=[bob.number]), "id", "inviteCode")
    assert pick(shop(200, evolution.group.get_invite_info, code), "id", "subject", "size") == (club, "Club", 2)


def test_the_client_reads_webhooks(evolution, shop, me, ann, receiver, samples):
    def heard(event, id):
        def find():
            events = [evolution.convert_webhook_event(raw.decode()) for _, raw in receiver.of(event)]
            return [it for it in events if id in json.dumps(it["data"])]

        return wait_for(find)[-1]

    # The client has a model for a webhook, but no method.
    webhook = {"enabled": True, **vars(WebhookConfig(receiver.url, headers={"X-Shop": "7"}, events=[]))}
    shop.answered(201, evolution.post(f"webhook/set/{shop.name}", {"webhook": webhook}, shop.token))

    event = heard("messages.upsert", id := ann.says(me, "Olá"))
    assert (event.instance, event.apikey, event.sender, event.destination) == (
        shop.name,
        shop.token,
        me.jid,
        receiver.url,
    )
    assert (event.data.key.id, event.data.key.remoteJid, event.data.key.fromMe) == (id, ann.jid, False)
    assert (event.data.pushName, evolution.get_message_content(event["data"])) == ("Ann", "Olá")
    assert receiver.requests[-1][0]["X-Shop"] == "7"
    photo = heard("messages.upsert", ann.says(me, "Look", media=attached("image", samples["jpg"], "image/jpeg"))).data
    assert (photo.message.imageMessage.caption, photo.message.base64) == ("Look", samples["jpg"].base64)
    ann.revokes(me, id)
    assert pick(evolution.process_message_delete(heard("messages.delete", id)["data"]), "id", "remoteJid") == (
        id,
        ann.jid,
    )

    id = shop(201, evolution.messages.send_text, message.TextMessage(ann.number, "Hi"))["key"]["id"]
    assert heard("send.message", id).data.message.conversation == "Hi"
    becomes(
        lambda: pick(
            evolution.process_message_update(heard("messages.update", id)["data"]), "keyId", "remoteJid", "status"
        ),
        (id, ann.jid, "READ"),
    )
