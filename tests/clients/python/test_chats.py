"""Chats, contacts and labels."""

import time

import pytest
from openwa import errors
from sandbox import becomes, pick


def test_reading_a_chat(sdk, me, ann, bob):
    bob.says(me, "Earlier")
    ann.says(me, "One")
    ann.says(me, "Two")
    chats = [pick(it, "id", "name", "lastMessage", "unreadCount") for it in sdk.chats.list(me.session)]
    assert chats == [(ann.id, "Ann", "Two", 2), (bob.id, "Bob", "Earlier", 1)]
    assert [it["id"] for it in sdk.chats.list(me.session, {"limit": 1, "offset": 1})] == [bob.id]

    assert sdk.chats.mark_read(me.session, {"chatId": ann.id})["success"]
    becomes(lambda: [it["status"] for it in ann.get("/sent")], ["read", "read"])
    becomes(lambda: bob.get("/sent")[0]["status"], "delivered")
    assert [it["unreadCount"] for it in sdk.chats.list(me.session)] == [0, 1]
    assert sdk.chats.mark_unread(me.session, {"chatId": ann.id})["success"]
    assert me.synced("markChatAsRead", ann.number) == "false"
    assert sdk.chats.list(me.session)[0]["unreadCount"] != 0


def test_archiving_pinning_and_muting(sdk, me, ann):
    ann.says(me, "Hi")
    until = (int(time.time()) + 3600) * 1000
    for change, body, entry, value, flag, shown in (
        (sdk.chats.archive, {"archive": True}, "archive", "true", "archived", True),
        (sdk.chats.archive, {"archive": False}, "archive", "false", "archived", False),
        (sdk.chats.pin, {"pin": True}, "pin_v1", "true", "pinned", True),
        (sdk.chats.pin, {"pin": False}, "pin_v1", "false", "pinned", False),
        (sdk.chats.mute, {"muteUntil": until}, "mute", str(until), "muteExpiration", until),
        (sdk.chats.mute, {"muteUntil": None}, "mute", "false", "muted", False),
    ):
        assert change(me.session, {"chatId": ann.id, **body})["success"]
        assert me.synced(entry, ann.number) == value
        assert sdk.chats.list(me.session)[0][flag] == shown


def test_clearing_and_deleting(sdk, me, ann, bob):
    ann.says(me, "Hi")
    bob.says(me, "Hello")
    assert sdk.chats.clear_messages(me.session, ann.id)["success"]
    assert [it["body"] for it in sdk.messages.list(me.session)["messages"]] == ["Hello"]
    assert sdk.chats.delete(me.session, {"chatId": bob.id})["success"]
    assert sdk.messages.list(me.session)["total"] == 0
    entries = [it.split("/")[:2] for it in me.state("synced")]
    assert ["clearChat", ann.number] in entries and ["deleteChat", bob.number] in entries
    assert [it["id"] for it in sdk.chats.list(me.session)] == [ann.id]


def test_presence(sdk, me, ann):
    for state, shown in (("typing", "composing"), ("recording", "recording"), ("paused", "paused")):
        assert sdk.chats.send_state(me.session, {"chatId": ann.id, "state": state})["success"]
        becomes(lambda: me.get()["devices"][0]["chatState"], shown)

    def heard():
        presence = sdk.chats.get_presence(me.session, ann.id)
        return presence and [pick(it, "id", "state") for it in presence["participants"]]

    assert heard() is None
    assert sdk.chats.subscribe_presence(me.session, {"chatId": ann.id})["success"]
    becomes(heard, [(ann.id, "unavailable")])
    for state in ("available", "composing"):
        ann.act("presence", state=state, chat=me.id)
        becomes(heard, [(ann.id, state)])


def test_the_address_book(sdk, me, ann, bob):
    def contact():
        return pick(sdk.contacts.get(me.session, ann.id), "number", "name", "pushName", "isMyContact")

    ann.says(me, "Hi")
    assert contact() == (ann.number, None, "Ann", False)
    assert pick(sdk.contacts.phone(me.session, ann.lid), "contactId", "phone") == (ann.lid, ann.number)

    assert sdk.contacts.upsert(me.session, ann.id, {"firstName": "Ann", "lastName": "Lee"})["success"]
    assert me.synced("contact", ann.number) == "Ann Lee"
    assert contact() == (ann.number, "Ann Lee", "Ann", True)
    me.act("save_contact", contact=bob.number, name="Bob Ray")
    saved = {ann.id: "Ann Lee", bob.id: "Bob Ray"}
    becomes(lambda: {it["id"]: it["name"] for it in sdk.contacts.list(me.session) if it["isMyContact"]}, saved)

    assert sdk.contacts.delete(me.session, ann.id)["success"]
    assert me.synced("contact", ann.number) is None
    assert contact() == (ann.number, None, "Ann", False)


def test_blocking(sdk, me, ann):
    ann.says(me, "Spam")
    for change, blocked in ((sdk.contacts.block, [ann]), (sdk.contacts.unblock, [])):
        assert change(me.session, ann.id)["success"]
        assert me.state("blocked") == [it.number for it in blocked]
        assert sdk.contacts.list_blocked(me.session) == [it.id for it in blocked]
        assert sdk.contacts.get(me.session, ann.id)["isBlocked"] == bool(blocked)


def test_labels(sdk, me, ann, bob):
    labels = sdk.labels
    ann.says(me, "Hi")
    bob.says(me, "Hello")
    for name in ("New", "Paid"):
        assert labels.upsert(me.session, "7", {"name": name, "color": 1})["success"]
        assert me.synced("label_edit", "7") == name
    label = labels.get(me.session, "7")
    assert pick(label, "id", "name", "hexColor") == ("7", "Paid", "#64c4ff")
    assert labels.list(me.session) == [label]

    for phone in (ann, bob):
        assert labels.add_to_chat(me.session, phone.id, {"labelId": "7"})["success"]
    assert labels.remove_from_chat(me.session, bob.id, "7")["success"]
    assert [me.synced("label_jid", "7", it.number) for it in (ann, bob)] == ["true", "false"]
    assert [labels.for_chat(me.session, it.id) for it in (ann, bob)] == [[label], []]
    assert [it["id"] for it in labels.chats(me.session, "7")] == [ann.id]

    assert labels.delete(me.session, "7")["success"]
    assert me.synced("label_edit", "7") == "false"
    assert labels.list(me.session) == labels.for_chat(me.session, ann.id) == []
    with pytest.raises(errors.OpenWANotFoundError):
        labels.get(me.session, "7")
