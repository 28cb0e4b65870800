"""Templates, bulk sends and search: what the gateway keeps for itself."""

import pytest
from openwa import errors
from sandbox import becomes, pick, wait_for


def test_templates(sdk, me, ann):
    templates = sdk.templates
    id = templates.create(me.session, {"name": "ready", "header": "Shop", "body": "Hi {{name}}"})["id"]
    sent = sdk.messages.send_template(me.session, {"chatId": ann.id, "templateId": id, "vars": {"name": "Ann"}})
    assert ann.got(sent["messageId"])["text"] == "Shop\n\nHi Ann"

    updated = templates.update(me.session, id, {"body": "Order {{n}}", "footer": "Bye"})
    assert templates.list(me.session) == [templates.get(me.session, id)] == [updated]
    sent = sdk.messages.send_template(me.session, {"chatId": ann.id, "templateName": "ready", "vars": {"n": "7"}})
    assert ann.got(sent["messageId"])["text"] == "Shop\n\nOrder 7\n\nBye"

    templates.delete(me.session, id)
    assert templates.list(me.session) == []
    with pytest.raises(errors.OpenWANotFoundError):
        templates.get(me.session, id)


def test_a_batch_goes_on_past_a_failure(sdk, me, ann, bob, samples):
    messages = [
        {"chatId": ann.id, "type": "text", "content": {"text": "Hi {{name}}"}, "variables": {"name": "Ann"}},
        {"chatId": "15550100404@c.us", "type": "text", "content": {"text": "Anyone?"}},
        {"chatId": bob.id, "type": "image", "content": {"image": {"url": samples["jpg"].url}, "caption": "New"}},
    ]
    accepted = sdk.messages.send_bulk(me.session, {"messages": messages, "options": {"delayBetweenMessages": 0}})
    assert accepted["totalMessages"] == 3
    batch = wait_for(lambda: sdk.messages.batch_status(me.session, accepted["batchId"]), lambda it: it["completedAt"])
    assert (batch["status"], *pick(batch["progress"], "sent", "failed", "pending")) == ("completed", 2, 1, 0)
    text, lost, image = batch["results"]
    assert ann.got(text["messageId"])["text"] == "Hi Ann"
    assert (lost["status"], lost["error"]["code"]) == ("failed", "RECIPIENT_NOT_ON_WHATSAPP")
    assert pick(bob.got(image["messageId"]), "text", "media") == ("New", samples["jpg"].data)


def test_cancelling_a_batch(sdk, me, ann):
    messages = [{"chatId": ann.id, "type": "text", "content": {"text": text}} for text in ("One", "Two")]
    sdk.messages.send_bulk(
        me.session, {"messages": messages, "batchId": "B", "options": {"delayBetweenMessages": 60000}}
    )
    becomes(lambda: sdk.messages.batch_status(me.session, "B")["progress"]["sent"], 1)
    batch = sdk.messages.cancel_batch(me.session, "B")
    assert (batch["status"], *pick(batch["progress"], "sent", "cancelled", "pending")) == ("cancelled", 1, 1, 0)
    assert [it["status"] for it in sdk.messages.batch_status(me.session, "B")["results"]] == ["sent", "cancelled"]
    becomes(lambda: [it["text"] for it in ann.get("/messages")], ["One"])


def test_search(sdk, me, ann, bob):
    def found(**query):
        return [it["waMessageId"] for it in sdk.search.search({"q": "marzipan", **query})["hits"]]

    question = ann.says(me, "Any Marzipan left?")
    ann.says(me, "Or cake?")
    offer = sdk.messages.send_text(me.session, {"chatId": bob.id, "text": "Fresh marzipan"})["messageId"]
    becomes(found, [offer, question])
    assert found(sessionId=me.session, chatId=ann.id) == found(direction="incoming") == found(offset=1) == [question]
    assert found(dateTo=1_500_000_000_000) == found(type="image") == []
    results = sdk.search.search({"q": "marzipan", "limit": 1})
    assert results["total"] == 2
    assert [pick(it, "sessionId", "chatId", "body") for it in results["hits"]] == [
        (me.session, bob.id, "Fresh marzipan")
    ]
