"""The requests that Chatwoot's WhatsApp Cloud channel makes, and what it reads. Chatwoot itself is not run."""

import hashlib
import hmac
import json
import re

import httpx
import pytest
from conftest import key_for
from sandbox import DOCUMENT, LOCATION, attached, becomes, field, pick, prompt, wait_for

SECRET = "an app secret for tests only"
# What Chatwoot accepts as a contact's id.
CONTACT_ID = re.compile(r"\d{1,15}|[A-Z]{2}\.(ENT\.)?[A-Za-z0-9]{1,128}")
# As in docs/chatwoot.md.
WEBHOOK = {
    "format": "cloud",
    "secret": SECRET,
    "events": ["message.received", "message.sent", "message.ack"],
    "filters": {"conditions": [{"field": "isGroup", "operator": "isNot", "value": True}]},
}


class Inbox:
    def __init__(self, http, me, receiver):
        self.http, self.me, self.receiver = http, me, receiver
        self.number, self.key = me.number, key_for(me)
        self.headers = {"Authorization": f"Bearer {self.key}", "Content-Type": "application/json"}

    def call(self, method, path, body=None, **query):
        """With the token in the query if it is given there, and otherwise in a header."""
        headers = {} if "access_token" in query else self.headers
        answer = self.http.request(method, path, json=body, params=query, headers=headers)
        assert answer.is_success, answer.text
        # Chatwoot's HTTP client parses a body only if its type says so.
        assert answer.headers["Content-Type"].startswith("application/json") and "error" not in answer.json()
        return answer.json()

    def templates(self, method="GET", body=None, **query):
        return self.call(method, f"/v14.0/{self.number}/message_templates", body, **query)

    def add_template(self, name, *components, **more):
        body = {"name": name, "language": "en", "category": "UTILITY", "components": components, **more}
        return self.templates("POST", body)

    def message(self, to, kind, content, **more):
        recipient = {"to": to} if to.isdigit() else {"recipient_type": "individual", "recipient": to}
        return {"messaging_product": "whatsapp", **recipient, "type": kind, kind: content, **more}

    def send(self, *message, version="v13.0", **more):
        return self.call("POST", f"/{version}/{self.number}/messages", self.message(*message, **more))["messages"][0][
            "id"
        ]

    def send_template(self, to, name, components):
        template = {"name": name, "language": {"policy": "deterministic", "code": "en"}, "components": components}
        return self.send(to, "template", template, recipient_type="individual")

    def upload(self, sample, name, mimetype):
        form, headers = {"messaging_product": "whatsapp", "type": mimetype}, {"Authorization": f"Bearer {self.key}"}
        files = {"file": (name, sample.data, mimetype)}
        answer = self.http.post(f"/v22.0/{self.number}/media", data=form, files=files, headers=headers)
        return answer.raise_for_status().json()["id"]

    def download(self, id):
        url = self.call("GET", f"/v13.0/{id}")["url"]
        assert url.startswith(f"{self.me.client.url}/")
        return self.http.get(url, headers=self.headers).raise_for_status()

    def subscribe(self):
        body = {"url": self.receiver.url, **WEBHOOK}
        self.me.client.request("POST", f"/api/sessions/{self.me.session}/webhooks", body=body)

    def events(self, part):
        """Each delivered item of `messages`, `statuses` or `message_echoes`, with its contact."""
        found = []
        for headers, raw in self.receiver.requests:
            if signature := headers["X-Hub-Signature-256"]:
                assert signature == f"sha256={hmac.new(SECRET.encode(), raw, hashlib.sha256).hexdigest()}"
            body = json.loads(raw)
            assert (body["object"], headers["Content-Type"]) == ("whatsapp_business_account", "application/json")
            # Chatwoot reads only the first of each list, and finds the inbox by both numbers.
            [entry] = body["entry"]
            [change] = entry["changes"]
            value = change["value"]
            assert value["metadata"] == {"display_phone_number": self.number, "phone_number_id": self.number}
            if part in value:
                assert change["field"] == ("smb_message_echoes" if part == "message_echoes" else "messages")
                [item], [contact] = value[part], value["contacts"]
                ids = [contact[it] for it in ("wa_id", "user_id") if it in contact]
                assert ids and all(CONTACT_ID.fullmatch(it) for it in ids)
                found.append(item | {"contact": contact})
        return found

    def heard(self, id, part="messages"):
        [message] = wait_for(lambda: [it for it in self.events(part) if it["id"] == id])
        # With that key, whatever its value, Chatwoot drops the message.
        assert "errors" not in message or message["type"] == "unsupported"
        return message


@pytest.fixture
def unsubscribed(sdk, me, receiver):
    with httpx.Client(base_url=sdk.url, trust_env=False, timeout=60) as http:
        yield Inbox(http, me, receiver)


@pytest.fixture
def inbox(unsubscribed):
    unsubscribed.subscribe()
    return unsubscribed


def texts(*values):
    return [{"type": "text", "text": it} for it in values]


def test_the_credentials_are_validated(inbox, me, bob):
    assert inbox.templates(access_token=inbox.key)["data"] == []
    numbers = inbox.call("GET", f"/v14.0/{me.number}/phone_numbers", fields="id", limit=100, access_token=inbox.key)
    assert [it["id"] for it in numbers["data"]] == [me.number]
    for number, key in ((me.number, "not a key"), (bob.link().number, inbox.key)):
        answer = inbox.http.get(f"/v14.0/{number}/message_templates", params={"access_token": key})
        assert answer.is_client_error and answer.json()["error"]["message"]


def test_templates_are_synced_page_by_page(inbox):
    body = {"type": "BODY", "text": "Hello {{1}}"}
    names = [f"note_{it:03}" for it in range(120)]
    for name in names:
        inbox.add_template(name, body)

    def by_cursor(paging):
        return (after := paging.get("cursors", {}).get("after")) and inbox.templates(after=after)

    def by_link(paging):
        """Older releases follow the link as it is, with no header."""
        assert paging.get("next", inbox.me.client.url).startswith(inbox.me.client.url)
        return paging.get("next") and inbox.http.get(paging["next"]).raise_for_status().json()

    for first, follow in ((inbox.templates(), by_cursor), (inbox.templates(access_token=inbox.key), by_link)):
        pages = [first]
        while page := follow(pages[-1].get("paging", {})):
            pages.append(page)
            assert len(pages) <= len(names)
        listed = [it for page in pages for it in page["data"]]
        assert len(pages) > 1 and sorted(it["name"] for it in listed) == names
        described = pick(listed[0], "status", "language", "category", "parameter_format")
        assert described == ("APPROVED", "en", "UTILITY", "POSITIONAL")
        assert [pick(it, "type", "text") for it in listed[0]["components"]] == [("BODY", "Hello {{1}}")]


def test_a_conversation(inbox, me, ann):
    question = ann.says(me, "Está aberto? 🙂")
    message = inbox.heard(question)
    assert pick(message, "type", "from", "text", "context") == ("text", ann.number, {"body": "Está aberto? 🙂"}, None)
    assert pick(message["contact"], "wa_id", "profile") == (ann.number, {"name": "Ann"})
    assert message["from_user_id"] == message["contact"]["user_id"]

    first = inbox.send(ann.number, "text", {"body": "Yes"}, context=None)
    assert pick(ann.got(first), "text", "target") == ("Yes", None)
    second = inbox.send(message["from_user_id"], "text", {"body": "Until six"}, context={"message_id": question})
    assert pick(ann.got(second), "text", "target") == ("Until six", question)
    for id in (first, second):
        becomes(
            lambda id=id: [pick(it, "status", "recipient_id") for it in inbox.events("statuses") if it["id"] == id],
            [(status, ann.number) for status in ("sent", "delivered", "read")],
        )
    assert inbox.heard(ann.quotes(me, second, "Thanks"))["context"]["id"] == second
    # An echo of its own send would show in Chatwoot twice.
    assert inbox.events("message_echoes") == []
    assert all(headers["X-Hub-Signature-256"] for headers, _ in inbox.receiver.requests)


def test_a_person_who_hides_their_number(inbox, sdk, me, ann):
    sdk.request("POST", "/api/sandbox/phones", body={"phone": ann.number, "hideNumber": True})
    message = inbox.heard(ann.says(me, "Hello"))
    assert (message.get("from"), message["contact"].get("wa_id")) == (None, None)
    assert ann.got(inbox.send(message["contact"]["user_id"], "text", {"body": "Hi"}, context=None))["text"] == "Hi"


def test_a_failure_has_a_reason_to_show(inbox, sdk, me, ann):
    sdk.request("POST", "/api/sandbox/faults", body={"phone": me.number, "kind": "refuse_sends", "seconds": 600})
    for to, code in (("15550100404", 131026), (ann.number, 131048)):
        body = inbox.message(to, "text", {"body": "Hello"}, context=None)
        answer = inbox.http.post(f"/v13.0/{me.number}/messages", json=body, headers=inbox.headers)
        assert answer.is_client_error and re.fullmatch(rf"\(#{code}\) .+", answer.json()["error"]["message"])
    [status] = wait_for(lambda: inbox.events("statuses"))
    assert (status["status"], status["errors"][0]["code"]) == ("failed", 131048) and status["errors"][0]["title"]


def test_attachments_go_by_link_and_by_upload(inbox, ann, samples):
    for kind, extension, mimetype, more, shown in (
        ("image", "jpg", "image/jpeg", {"caption": "Look"}, "image"),
        ("image", "png", "image/png", {"caption": None}, "image"),
        ("video", "mp4", "video/mp4", {"caption": None}, "video"),
        ("audio", "mp3", "audio/mpeg", {}, "audio"),
        ("audio", "ogg", "audio/ogg", {"voice": True}, "voice"),
        ("document", "pdf", "application/pdf", {"caption": "Read", "filename": "nº 1.pdf"}, "document"),
    ):
        sample = samples[extension]
        for source in ({"link": sample.url}, {"id": inbox.upload(sample, f"file.{extension}", mimetype)}):
            got = ann.got(inbox.send(ann.number, kind, source | more, context=None, version="v24.0"))
            assert pick(got, "type", "text", "media") == (shown, more.get("caption"), sample.data)
            if kind == "document":
                assert field(got["proto"], DOCUMENT, 8).decode() == "nº 1.pdf"


def test_received_files_are_fetched(inbox, me, ann, samples):
    for kind, shown, sample, mimetype, caption, more in (
        ("image", "image", samples["jpg"], "image/jpeg", "Look", {}),
        ("voice", "audio", samples["ogg"], "audio/ogg; codecs=opus", None, {}),
        ("document", "document", samples["pdf"], "application/pdf", "Read", {"filename": "nº 1.pdf"}),
    ):
        message = inbox.heard(ann.says(me, caption, media=attached(kind, sample, mimetype, **more)))
        assert (message["type"], *pick(message[shown], "caption", "filename")) == (shown, caption, more.get("filename"))
        file = inbox.download(message[shown]["id"])
        assert (file.content, file.headers["Content-Type"].split(";")[0]) == (sample.data, mimetype.split(";")[0])
    # A 401 would count towards disconnecting the inbox.
    assert inbox.http.get("/v13.0/1234567890123456", headers=inbox.headers).status_code in (400, 403)


def test_received_locations_cards_and_polls(inbox, me, ann, bob):
    location = inbox.heard(ann.sends(me, {LOCATION: {1: -6.2, 2: 106.8, 3: "Shop", 4: "1 Main St"}}))["location"]
    assert pick(location, "latitude", "longitude", "name", "address") == (-6.2, 106.8, "Shop", "1 Main St")
    [card] = inbox.heard(ann.shares(me, "Bob Ray", bob.number))["contacts"]
    assert (card["name"]["formatted_name"], [it["phone"] for it in card["phones"]]) == ("Bob Ray", [f"+{bob.number}"])
    poll = inbox.heard(ann.sends(me, {49: {2: "Lunch?", 3: {1: "Soup"}}}))
    assert poll["type"] == "unsupported" and poll["errors"][0]["title"]


def test_choices_have_their_action_in_a_string(inbox, me, ann):
    def ask(kind, action):
        return inbox.send(
            ann.number, "interactive", {"type": kind, "body": {"text": "Which?"}, "action": json.dumps(action)}
        )

    items = [{"id": f"item-{it}", "title": f"Item {it}"} for it in range(4)]
    id = ask("button", {"buttons": [{"type": "reply", "reply": it} for it in items[:3]]})
    buttons = [("quick_reply", {"id": it["id"], "display_text": it["title"]}) for it in items[:3]]
    assert prompt(ann.got(id)) == (None, "Which?", None, buttons)
    assert inbox.heard(ann.taps(me, id, "item-1", "Item 1"))["interactive"]["button_reply"] == items[1]

    id = ask("list", {"button": "Choose an item", "sections": [{"rows": items}]})
    [(_, menu)] = prompt(ann.got(id))[3]
    assert menu["title"] == "Choose an item"
    assert [pick(it, "id", "title") for it in menu["sections"][0]["rows"]] == [tuple(it.values()) for it in items]
    assert inbox.heard(ann.chooses(me, id, "item-3", "Item 3"))["interactive"]["list_reply"]["title"] == "Item 3"


def test_templates_are_sent(inbox, ann, samples):
    inbox.add_template("plain", {"type": "BODY", "text": "We are open"})
    # Older releases always send a body.
    for components in ([], [{"type": "body", "parameters": []}]):
        assert ann.got(inbox.send_template(ann.number, "plain", components))["text"] == "We are open"

    inbox.add_template("named", {"type": "BODY", "text": "{{name}} owes {{sum}}"}, parameter_format="NAMED")
    named = [{"type": "text", "parameter_name": name, "text": it} for name, it in (("sum", "€5"), ("name", "Ann"))]
    assert (
        ann.got(inbox.send_template(ann.number, "named", [{"type": "body", "parameters": named}]))["text"]
        == "Ann owes €5"
    )

    inbox.add_template(
        "bill", {"type": "HEADER", "format": "DOCUMENT"}, {"type": "BODY", "text": "Bill {{1}} for {{2}}"}
    )
    file = {"type": "document", "document": {"link": samples["pdf"].url, "filename": "bill.pdf"}}
    components = [{"type": "header", "parameters": [file]}, {"type": "body", "parameters": texts("7", "Ann")}]
    got = ann.got(inbox.send_template(ann.number, "bill", components))
    assert pick(got, "type", "text", "media") == ("document", "Bill 7 for Ann", samples["pdf"].data)
    assert field(got["proto"], DOCUMENT, 8) == b"bill.pdf"


def test_the_satisfaction_survey(inbox, ann):
    name, link = "customer_satisfaction_survey_1", "https://chatwoot.invalid/survey/responses/"
    button = {"type": "URL", "text": "Please rate us", "url": link + "{{1}}", "example": ["12345"]}
    components = {"type": "BODY", "text": "How did we do?"}, {"type": "BUTTONS", "buttons": [button]}
    # A later version's name begins with this one's, and Chatwoot takes the first that is listed.
    inbox.add_template(f"{name}_1", *components, category="MARKETING")
    id = inbox.add_template(name, *components, category="MARKETING")["id"]
    assert pick(inbox.templates(name=name)["data"][0], "id", "name", "status", "language") == (
        id,
        name,
        "APPROVED",
        "en",
    )

    parameters = [{"type": "button", "sub_type": "url", "index": "0", "parameters": texts("0b1c-77")}]
    shown = [("cta_url", {"display_text": "Please rate us", "url": f"{link}0b1c-77"})]
    assert prompt(ann.got(inbox.send_template(ann.number, name, parameters))) == (None, "How did we do?", None, shown)
    inbox.templates("DELETE", name=name)
    assert [it["name"] for it in inbox.templates()["data"]] == [f"{name}_1"]


def test_what_is_written_on_the_phone_is_echoed(inbox, me, ann):
    user = inbox.heard(ann.says(me, "Hello"))["contact"]["user_id"]
    echo = inbox.heard(me.post("/messages", {"to": ann.number, "text": "Hi"})["id"], "message_echoes")
    assert pick(echo, "from", "to", "to_user_id", "text") == (me.number, ann.number, user, {"body": "Hi"})


def test_the_documented_webhook_keeps_out_groups_and_changes(inbox, sdk, me, ann):
    group = ann.act("create_group", name="Club", members=[me.number])["id"]
    ann.says(me, "Hello all", to=group)
    me.says(me, "Hello back", to=group)
    first = ann.says(me, "Tree teas")
    ann.edits(me, first, "Three teas")
    ann.revokes(me, first)
    inbox.heard(last := ann.says(me, "Two teas"))
    assert [it["id"] for it in inbox.events("messages")] == [first, last]
    assert inbox.events("message_echoes") == []


# Chatwoot sends the remaining requests to Meta's host whatever it is told, but forks send them to the gateway.


def test_the_health_check(inbox, me):
    names = (
        "id,quality_rating,status,code_verification_status,display_phone_number,verified_name,throughput,platform_type"
    )
    health = inbox.call("GET", f"/v24.0/{me.number}", fields=names, access_token=inbox.key)
    assert pick(health, "id", "status", "verified_name") == (me.number, "CONNECTED", "Shop")
    # Otherwise Chatwoot registers the number anew.
    assert health["code_verification_status"] == "VERIFIED"
    assert "NOT_APPLICABLE" not in (health.get("platform_type"), health.get("throughput", {}).get("level"))
    account = inbox.call("GET", f"/v24.0/{me.number}", fields="id,name,owner_business_info", access_token=inbox.key)
    assert account["id"] == me.number


def test_registering_leaves_a_linked_number_as_it_is(inbox, sdk, me, ann):
    before = sdk.webhooks.list(me.session), sdk.sessions.get_config(me.session)
    inbox.call("POST", f"/v22.0/{me.number}/register", {"messaging_product": "whatsapp", "pin": "123456"})
    assert (sdk.webhooks.list(me.session), sdk.sessions.get_config(me.session)) == before
    assert ann.got(inbox.send(ann.number, "text", {"body": "Still here"}, context=None))["text"] == "Still here"
    assert inbox.heard(ann.says(me, "Good"))["text"] == {"body": "Good"}


@pytest.mark.parametrize("scope", ["account", "number"])
def test_setting_up_and_removing_the_webhook(unsubscribed, sdk, me, ann, receiver, scope):
    inbox, number, apps = unsubscribed, f"/v22.0/{me.number}", f"/v22.0/{me.number}/subscribed_apps"
    fields = {"subscribed_fields": ["messages", "smb_message_echoes"]}
    callback = {"override_callback_uri": f"{receiver.url}/+{me.number}", "verify_token": "0123456789abcdef"}
    set_up, removal = {
        "account": ([(apps, None), (apps, callback | fields)], ("DELETE", apps)),
        "number": (
            [(apps, fields), (number, {"webhook_configuration": callback})],
            ("POST", number, {"webhook_configuration": {"override_callback_uri": ""}}),
        ),
    }[scope]
    for path, body in set_up * 2:
        assert inbox.call("POST", path, body)["success"]
    assert [it["url"] for it in sdk.webhooks.list(me.session)] == [callback["override_callback_uri"]]
    assert inbox.heard(ann.says(me, "Hello"))["text"] == {"body": "Hello"}
    assert inbox.call(*removal)["success"]
    assert sdk.webhooks.list(me.session) == []
