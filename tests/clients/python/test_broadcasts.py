"""Channels and status posts."""

import struct

import pytest
from openwa import errors
from sandbox import becomes, field, pick, wait_for

STATUS = "status@broadcast"
TEXT = 6  # In WhatsApp's `Message`.


def test_running_a_channel(sdk, me, ann):
    channel, code = pick(sdk.channels.create(me.session, {"name": "News", "description": "Daily"}), "id", "inviteCode")
    assert pick(me.member_of("channels", channel), "name", "role") == ("News", "owner")
    ann.act("follow_channel", code=code)
    assert pick(sdk.channels.get(me.session, channel), "name", "description", "subscriberCount") == ("News", "Daily", 1)

    id = sdk.messages.send_text(me.session, {"chatId": channel, "text": "Open"})["messageId"]
    assert pick(ann.got(id), "chatId", "text") == (channel, "Open")
    assert [pick(it, "body", "hasMedia") for it in sdk.channels.messages(me.session, channel)] == [("Open", False)]

    assert sdk.channels.delete(me.session, channel)["success"]
    assert ann.state("channels") == sdk.channels.list(me.session) == []


def test_admins_and_owners(sdk, me, ann, bob):
    channel = sdk.channels.create(me.session, {"name": "News"})["id"]
    for phone in (ann, bob):
        me.act("make_channel_admin", channel=channel, admin=phone.number)
    assert sdk.channels.demote_admin(me.session, channel, {"userId": bob.id})["success"]
    assert sdk.channels.transfer_ownership(me.session, channel, {"newOwnerId": ann.id})["success"]
    assert [it.member_of("channels", channel)["role"] for it in (me, ann, bob)] == ["admin", "owner", "subscriber"]
    with pytest.raises(errors.OpenWAForbiddenError):
        sdk.channels.delete(me.session, channel)


def test_following_a_channel(sdk, me, ann):
    channel, code = pick(ann.act("create_channel", name="Tips"), "id", "inviteCode")
    ann.post("/messages", {"to": channel, "text": "Before"})
    assert pick(sdk.channels.subscribe(me.session, {"inviteCode": code}), "id", "name") == (channel, "Tips")
    assert me.member_of("channels", channel)["role"] == "subscriber"
    assert [it["id"] for it in sdk.channels.list(me.session)] == [channel]

    ann.says(me, "After", to=channel)
    assert [it["body"] for it in sdk.channels.messages(me.session, channel)] == ["Before", "After"]
    assert [it["body"] for it in sdk.channels.messages(me.session, channel, {"limit": 1})] == ["After"]

    for mute in (True, False):
        assert sdk.channels.mute(me.session, channel, {"mute": mute})["success"]
        assert me.member_of("channels", channel)["muted"] == mute
    assert sdk.channels.unsubscribe(me.session, channel)["success"]
    assert me.state("channels") == sdk.channels.list(me.session) == []


def test_posting_and_deleting_a_text(sdk, me, ann, bob):
    sdk.contacts.upsert(me.session, bob.id, {"firstName": "Bob"})
    post = {"text": "Sale", "recipients": [ann.id], "backgroundColor": "#25D366", "font": 2}
    id = sdk.status.send_text(me.session, post)["statusId"]
    got = ann.got(id)
    assert pick(got, "chatId", "text") == (STATUS, "Sale")
    assert [field(got["proto"], TEXT, it) for it in (8, 9)] == [struct.pack("<I", 0xFF25D366), 2]
    sdk.status.delete(me.session, id)
    becomes(lambda: ann.changes(id), [("revoke", None)])

    # With no recipients named, the address book is the audience.
    bob.got(sdk.status.send_text(me.session, {"text": "Closed"})["statusId"])
    assert [it["text"] for it in bob.get("/messages")] == ["Closed"]
    assert [it["caption"] for it in sdk.status.list(me.session)["statuses"]] == ["Closed"]


def test_posting_files(sdk, me, ann, samples):
    for send, kind, sample in ((sdk.status.send_image, "image", "jpg"), (sdk.status.send_video, "video", "mp4")):
        id = send(me.session, {kind: {"url": samples[sample].url}, "caption": "New", "recipients": [ann.id]})[
            "statusId"
        ]
        assert pick(ann.got(id), "chatId", "type", "text", "media") == (STATUS, kind, "New", samples[sample].data)
    posted = sdk.status.send_voice(me.session, {"audio": {"base64": samples["wav"].base64}, "recipients": [ann.id]})
    got = ann.got(posted["statusId"])
    assert (got["chatId"], got["type"], got["media"][:4]) == (STATUS, "voice", b"OggS")


def test_seeing_posts(sdk, me, ann, bob, samples):
    audience, photo = {"to": STATUS, "recipients": [me.number]}, samples["jpg"]
    media = {"type": "image", "base64": photo.base64, "mimetype": "image/jpeg"}
    id = ann.post("/messages", {**audience, "text": "Beach", "media": media})["id"]
    bob.post("/messages", {**audience, "text": "Busy"})
    posts = wait_for(lambda: sdk.status.list(me.session)["statuses"], lambda posts: len(posts) == 2)
    assert {it["contact"]["id"]: it["caption"] for it in posts} == {ann.id: "Beach", bob.id: "Busy"}
    assert [pick(it, "id", "type") for it in sdk.status.from_contact(me.session, ann.id)["statuses"]] == [(id, "image")]
    assert sdk.status.media(me.session, id) == {"data": photo.data, "contentType": "image/jpeg"}
