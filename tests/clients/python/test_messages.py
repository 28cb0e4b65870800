"""Sending what carries no file, and acting on messages."""

import struct

from sandbox import becomes, field, pick, wait_for

# Field numbers in WhatsApp's `Message`.
CONTACT, LOCATION, TEXT, CONTEXT = 4, 5, 6, 35


def test_previews_replies_and_forwards(sdk, me, ann, bob):
    preview = {"url": "http://127.0.0.1/menu", "title": "Menu"}
    sent = sdk.messages.send_text(me.session, {"chatId": ann.id, "text": preview["url"], "customLinkPreview": preview})
    assert field(ann.got(sent["messageId"])["proto"], TEXT, 6) == b"Menu"

    question = ann.says(me, "Open today?")
    reply = sdk.messages.reply(me.session, {"chatId": ann.id, "quotedMessageId": question, "text": "Yes"})["messageId"]
    assert pick(ann.got(reply), "text", "target") == ("Yes", question)
    assert me.got(reply)["fromMe"]

    sent = sdk.messages.forward(me.session, {"fromChatId": ann.id, "toChatId": bob.id, "messageId": question})
    copy = bob.got(sent["messageId"])
    is_forwarded = field(copy["proto"], TEXT, 17, 22)
    assert (copy["text"], is_forwarded) == ("Open today?", 1)

    history = {it["id"]: it for it in sdk.messages.history(me.session, ann.id)}
    assert pick(history[question], "body", "from", "fromMe") == ("Open today?", ann.id, False)
    assert history[reply]["quotedMessage"]["id"] == question
    assert [it["id"] for it in sdk.messages.history(me.session, ann.id, {"limit": 1})] == [reply]


def test_locations_and_contact_cards(sdk, me, ann, bob):
    place = {"latitude": -6.2, "longitude": 106.8, "description": "Shop", "address": "1 Main St"}
    got = ann.got(sdk.messages.send_location(me.session, {"chatId": ann.id, **place})["messageId"])
    fields = [field(got["proto"], LOCATION, number) for number in (1, 2, 3, 4)]
    assert fields == [struct.pack("<d", -6.2), struct.pack("<d", 106.8), b"Shop", b"1 Main St"]
    assert place.items() <= sdk.messages.history(me.session, ann.id)[0]["location"].items()

    card = {"chatId": ann.id, "contactName": "Bob", "contactNumber": bob.number}
    got = ann.got(sdk.messages.send_contact(me.session, card)["messageId"])
    assert pick(got, "type", "text") == ("contact", "Bob")
    assert f"waid={bob.number}".encode() in field(got["proto"], CONTACT, 16)


def test_polls(sdk, me, ann):
    poll = {"name": "Lunch?", "options": ["Soup", "Rice", "Fish"], "allowMultipleAnswers": True}
    id = sdk.messages.send_poll(me.session, {"chatId": ann.id, **poll})["messageId"]
    got = ann.got(id)
    assert pick(got, "type", "text") == ("poll", "Lunch?")
    assert all(option.encode() in got["proto"] for option in poll["options"])
    assert poll.items() <= sdk.messages.history(me.session, ann.id)[0]["poll"].items()

    vote = {"chatId": ann.id, "pollMessageId": id, "options": ["Soup", "Fish"]}
    assert sdk.messages.vote_poll(me.session, vote)["success"]
    becomes(lambda: ann.changes(id), [("vote", "Soup,Fish")])


def test_clicking_a_button(sdk, me, ann):
    prompt = {"chatId": me.id, "text": "Deliver?", "buttons": [{"id": "go-ahead", "text": "Yes"}, {"text": "No"}]}
    id = sdk.request("POST", f"/api/sessions/{ann.link().session}/messages/send-buttons", body=prompt)["messageId"]
    wait_for(lambda: sdk.messages.list(me.session, {"messageId": id})["messages"])
    sent = sdk.messages.click_button(me.session, {"chatId": ann.id, "messageId": id, "buttonId": "go-ahead"})
    got = ann.got(sent["messageId"])
    assert pick(got, "text", "target") == ("Yes", id)
    assert b"go-ahead" in got["proto"]


def test_reactions_pins_and_stars(sdk, me, ann):
    id = ann.says(me, "Paid")
    target = {"chatId": ann.id, "messageId": id}

    def reactions():
        return {it["emoji"]: it["senders"][0]["senderId"] for it in sdk.messages.reactions(me.session, ann.id, id)}

    assert sdk.messages.react(me.session, {**target, "emoji": "👍"})["success"]
    ann.post("/messages", {"to": me.number, "target": id, "reaction": "🎉"})
    becomes(reactions, {"👍": me.id, "🎉": ann.id})
    sdk.messages.react(me.session, {**target, "emoji": ""})
    becomes(reactions, {"🎉": ann.id})

    assert sdk.messages.pin(me.session, {**target, "durationSeconds": 604800})["success"]
    assert sdk.messages.unpin(me.session, target)["success"]
    becomes(lambda: ann.changes(id), [("reaction", "👍"), ("reaction", ""), ("pin", None), ("unpin", None)])
    [pin] = [it["id"] for it in ann.get("/messages") if it.get("change") == "pin"]
    assert field(ann.got(pin)["proto"], CONTEXT, 5) == 604800

    for star, shown in ((True, "true"), (False, "false")):
        assert sdk.messages.star(me.session, {**target, "star": star})["success"]
        assert me.synced("star", ann.number, id, "0", "0") == shown


def test_edits_and_deletions(sdk, me, ann):
    kept, id = (sdk.messages.send_text(me.session, {"chatId": ann.id, "text": it})["messageId"] for it in ("A", "B"))
    assert sdk.messages.delete(me.session, {"chatId": ann.id, "messageId": kept, "forEveryone": False})["success"]
    assert me.synced("deleteMessageForMe", ann.number, kept, "1", "0") == "true"

    target = {"chatId": ann.id, "messageId": id}
    assert sdk.messages.edit_message(me.session, {**target, "body": "C"})["messageId"] == id
    assert [it["body"] for it in sdk.messages.history(me.session, ann.id)] == ["C"]
    assert sdk.messages.delete(me.session, target)["success"]
    becomes(lambda: ann.changes(id), [("edit", "C"), ("revoke", None)])
    assert ann.changes(kept) == []
    assert [pick(it, "type", "body") for it in sdk.messages.history(me.session, ann.id)] == [("revoked", "")]
