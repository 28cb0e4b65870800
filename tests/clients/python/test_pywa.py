"""pywa, a Cloud API library, as it is published."""

import hashlib
import logging
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial

import flask
import httpx
import pytest
from conftest import KEY, key_for, serving
from pywa import WhatsApp, errors, filters, handlers, types, utils
from pywa.types import templates
from sandbox import CONTACT_CARD, DOCUMENT, LOCATION, attached, becomes, field, pick, place, prompt, wait_for
from werkzeug.serving import make_server

SECRET = "an app secret for tests only"
APP = "1234567890"
ENGLISH = templates.TemplateLanguage.ENGLISH_US
HANDLERS = (
    handlers.MessageHandler,
    handlers.MessageStatusHandler,
    handlers.GroupMessageStatusesHandler,
    handlers.CallbackButtonHandler,
    handlers.CallbackSelectionHandler,
    handlers.EditedMessageHandler,
    handlers.DeletedMessageHandler,
    handlers.OutgoingMessageHandler,
    handlers.OutgoingEditedMessageHandler,
    handlers.OutgoingDeletedMessageHandler,
)


class Confined(httpx.HTTPTransport):
    """Dials nothing but the gateway."""

    def __init__(self, url):
        super().__init__()
        self.address = httpx.URL(url).netloc

    def handle_request(self, request):
        assert request.url.netloc == self.address, f"pywa tried to reach {request.url.host}"
        return super().handle_request(request)


@contextmanager
def pywa(me, token=KEY, number=None, **options):
    number, url = number or me.number, me.client.url
    with httpx.Client(transport=Confined(url), trust_env=False, timeout=60) as http:
        wa = WhatsApp(number, token, waba_id=number, session=http, **options)
        http.base_url = f"{url}/v26.0"
        yield wa


class Bot:
    """A Flask server with pywa's routes, which keeps every update and the status that it answered."""

    def __init__(self):
        self.app, self.updates, self.answers = flask.Flask(__name__), [], []
        self.app.after_request(lambda answer: self.answers.append(answer.status_code) or answer)
        self.server = make_server("127.0.0.1", 0, self.app, threaded=True)
        self.url = f"http://127.0.0.1:{self.server.server_port}/"

    def all(self, kind, id=None):
        return [it for it in self.updates if type(it) is kind and id in (None, it.id)]

    def heard(self, id, kind=types.Message):
        [update] = wait_for(lambda: self.all(kind, id))
        return update


@contextmanager
def running(me, **options):
    bot = Bot()
    options = {"app_secret": SECRET, "verify_token": "a verify token", "continue_handling": True, **options}
    with serving(bot.server), pywa(me, server=bot.app, **options) as bot.wa:
        bot.wa.add_handlers(*(it(lambda _, update: bot.updates.append(update)) for it in HANDLERS))
        yield bot


def subscribe(me, bot, secret=SECRET):
    webhook = {"url": bot.url, "format": "cloud", "secret": secret}
    me.client.request("POST", f"/api/sessions/{me.session}/webhooks", body=webhook)


@pytest.fixture
def complaints(caplog):
    """pywa logs what it cannot parse, and what a handler raises, and goes on."""
    yield
    logged = [it for it in caplog.get_records("call") if it.name.startswith("pywa") and it.levelno >= logging.WARNING]
    assert [(it.getMessage(), it.exc_text) for it in logged] == []


@pytest.fixture
def bot(me, complaints):
    with running(me) as bot:
        subscribe(me, bot)
        yield bot
    assert set(bot.answers) <= {200}


@pytest.fixture
def wa(me, complaints):
    with pywa(me) as wa:
        yield wa


def test_the_client_is_confined_to_the_gateway(me, receiver):
    with pywa(me) as wa, pytest.raises(AssertionError, match="tried to reach"):
        wa.api.send_raw_request("POST", receiver.url, json={})
    assert receiver.requests == []


def test_a_bot_answers(bot, me, ann):
    @bot.wa.on_message(filters.text)
    def greet(_, message):
        message.reply(f"{message.text}, {message.from_user.name}", quote=True)

    id = ann.says(me, "Olá 👋")
    message = bot.heard(id)
    assert (message.type, message.from_user.wa_id, message.waba_id) == (types.MessageType.TEXT, ann.number, me.number)
    assert message.metadata == types.Metadata(display_phone_number=me.number, phone_number_id=me.number)
    becomes(lambda: [pick(it, "text", "target") for it in ann.get("/messages")], [("Olá 👋, Ann", id)])


def test_a_delivery_under_another_secret_runs_no_handler(me, ann):
    with running(me) as bot:
        subscribe(me, bot, "another secret, just as long")
        ann.says(me, "Hello")
        assert wait_for(lambda: bot.answers)[0] == 403
        assert bot.updates == []
        me.client.sessions.delete(me.session)


def test_a_person_who_hides_their_number_can_be_answered(bot, me, ann):
    ann.client.request("POST", "/api/sandbox/phones", body={"phone": ann.number, "hideNumber": True})
    message = bot.heard(ann.says(me, "Guess who"))
    assert (message.from_user.wa_id, message.from_user.bsuid) == (None, f"ZZ.{ann.lid.removesuffix('@lid')}")
    sent = message.reply("No idea")
    assert (sent.chat.id, ann.got(sent.id)["text"]) == (message.from_user.bsuid, "No idea")
    assert wait_for(lambda: bot.all(types.MessageStatus, sent.id))[0].from_user.bsuid == message.from_user.bsuid


@pytest.mark.filterwarnings("ignore:ReplyToMessage.message_id")  # pywa uses it itself.
def test_a_bot_waits_for_a_reply(bot, me, ann):
    for to in (ann.number, bot.heard(ann.says(me, "Hi")).from_user.bsuid):
        sent = bot.wa.send_message(to, "Your name?")
        with ThreadPoolExecutor() as pool:
            reply = pool.submit(sent.wait_for_reply, force_quote=True, timeout=30)
            wait_for(lambda: bot.wa._listeners)
            ann.quotes(me, sent.id, "Ann")
        assert (reply.result().text, reply.result().reply_to_message.id) == ("Ann", sent.id)


def test_statuses_carry_the_tracker(bot, ann):
    sent = bot.wa.send_message(f"+{ann.number}", "Shipped", tracker="order:1042 é")
    assert (sent.input, sent.chat.id, ann.got(sent.id)["text"]) == (f"+{ann.number}", ann.number, "Shipped")
    plain = bot.wa.send_message(ann.number, "Thanks")
    for id, tracker in ((sent.id, "order:1042 é"), (plain.id, None)):
        becomes(
            lambda id=id: [(it.status, it.tracker, it.from_user.wa_id) for it in bot.all(types.MessageStatus, id)],
            [(status, tracker, ann.number) for status in ("sent", "delivered", "read")],
        )
    assert bot.all(types.OutgoingMessage) == []


def test_a_refused_send_raises_and_its_status_says_why(bot, sdk, me, ann):
    sdk.request("POST", "/api/sandbox/faults", body={"phone": me.number, "kind": "refuse_sends", "seconds": 600})
    with pytest.raises(errors.SpamRateLimitHit):
        bot.wa.send_message(ann.number, "Sale", tracker="spring")
    [status] = wait_for(lambda: bot.all(types.MessageStatus))
    assert (status.status, status.tracker, type(status.error)) == ("failed", "spring", errors.SpamRateLimitHit)
    assert status.error.details and ann.get("/messages") == []


def test_files_arrive_as_they_were_sent(wa, ann, samples):
    for send, kind, sample, mimetype, caption in (
        (wa.send_image, "image", samples["jpg"], "image/jpeg", "Look"),
        (wa.send_video, "video", samples["mp4"], "video/mp4", "Watch"),
        (wa.send_audio, "audio", samples["mp3"], "audio/mpeg", None),
        (wa.send_voice, "voice", samples["ogg"], "audio/ogg", None),
        (partial(wa.send_document, filename="bill.pdf"), "document", samples["pdf"], "application/pdf", "Read"),
    ):
        for source in (sample.data, sample.url):
            sent = send(ann.number, source, mime_type=mimetype, **({"caption": caption} if caption else {}))
            assert pick(ann.got(sent.id), "type", "text", "media") == (kind, caption, sample.data)

    sent = wa.send_document(ann.number, samples["pdf"].data, filename="nº 1.pdf", mime_type="application/pdf")
    assert field(ann.got(sent.id)["proto"], DOCUMENT, 8).decode() == "nº 1.pdf"
    sticker = ann.got(wa.send_sticker(ann.number, samples["png"].url).id)
    assert (sticker["type"], sticker["media"][8:12]) == ("sticker", b"WEBP")


def test_an_upload_is_read_sent_and_deleted(wa, ann, bob, samples):
    photo = samples["png"].data
    upload = wa.upload_media(photo, mime_type="image/png", filename="photo.png")
    found = wa.get_media_url(upload.id)
    assert (found.id, found.mime_type, found.file_size) == (upload.id, "image/png", len(photo))
    assert (found.sha256, upload.get_bytes()) == (hashlib.sha256(photo).hexdigest(), photo)
    for phone, image in ((ann, upload), (bob, upload.id)):
        assert phone.got(wa.send_image(phone.number, image).id)["media"] == photo

    assert upload.delete()
    with pytest.raises(errors.WhatsAppError) as refusal:
        wa.get_media_url(upload.id)
    assert (refusal.value.code, refusal.value.subcode) == (100, 33)


def test_received_files_are_downloaded_and_copied(bot, me, ann, bob, samples, tmp_path):
    for kind, sample, mimetype, caption, more in (
        ("image", samples["jpg"], "image/jpeg", "Look", {}),
        ("video", samples["mp4"], "video/mp4", "Watch", {}),
        ("audio", samples["mp3"], "audio/mpeg", None, {}),
        ("voice", samples["ogg"], "audio/ogg; codecs=opus", None, {}),
        ("document", samples["pdf"], "application/pdf", "Read", {"filename": "nº 1.pdf"}),
    ):
        message = bot.heard(ann.says(me, caption, media=attached(kind, sample, mimetype, **more)))
        media = getattr(message, kind)
        assert (media.mime_type, media.filename, message.caption) == (mimetype, more.get("filename"), caption)
        assert bool(message.voice) == (kind == "voice")
        assert message.download_media(tmp_path).read_bytes() == sample.data
        assert bot.wa.get_media_url(media.id).get_bytes() == sample.data
        assert pick(bob.got(message.copy(bob.number).id), "type", "text", "media") == (kind, caption, sample.data)


def test_buttons(bot, me, ann):
    @bot.wa.on_callback_button(filters.matches("deliver"))
    def confirm(_, button):
        button.reply("On its way")

    buttons = [types.Button("Deliver", "deliver"), types.Button("Collect", "collect")]
    sent = bot.wa.send_message(ann.number, "It is ready", header="Order", footer="Shop", buttons=buttons)
    shown = [("quick_reply", {"display_text": it.title, "id": it.callback_data}) for it in buttons]
    assert prompt(ann.got(sent.id)) == ("Order", "It is ready", "Shop", shown)
    tap = bot.heard(ann.taps(me, sent.id, "deliver", "Deliver"), types.CallbackButton)
    assert (tap.data, tap.title, tap.reply_to_message.id) == ("deliver", "Deliver", sent.id)
    becomes(lambda: ann.get("/messages")[-1]["text"], "On its way")


def test_a_list(bot, me, ann):
    sections = [
        types.Section("Hot", [types.SectionRow("Tea", "tea", "Green"), types.SectionRow("Coffee", "coffee")]),
        types.Section("Cold", [types.SectionRow("Juice", "juice")]),
    ]
    sent = bot.wa.send_message(ann.number, "Thirsty?", buttons=types.SectionList("Menu", sections))
    _, text, _, [(kind, menu)] = prompt(ann.got(sent.id))
    assert (text, kind, menu["title"]) == ("Thirsty?", "single_select", "Menu")
    rows = [(it["title"], *pick(row, "id", "title", "description")) for it in menu["sections"] for row in it["rows"]]
    assert rows == [("Hot", "tea", "Tea", "Green"), ("Hot", "coffee", "Coffee", ""), ("Cold", "juice", "Juice", "")]
    choice = bot.heard(ann.chooses(me, sent.id, "juice", "Juice"), types.CallbackSelection)
    assert (choice.data, choice.title, choice.reply_to_message.id) == ("juice", "Juice", sent.id)


def test_a_link_button_under_a_picture(wa, ann, samples):
    link = types.URLButton("Buy", "https://shop.invalid/tea")
    sent = wa.send_image(ann.number, samples["jpg"].data, caption="New tea", buttons=link)
    assert prompt(ann.got(sent.id)) == (None, "New tea", None, [("cta_url", {"display_text": "Buy", "url": link.url})])
    picture, _ = ann.get("/messages")
    assert ann.got(picture["id"])["media"] == samples["jpg"].data


def test_reactions(bot, me, ann):
    message = bot.heard(ann.says(me, "Paid"))
    reaction = message.react("👍")
    assert reaction.id != message.id and ann.got(reaction.id)["target"] == message.id
    message.unreact()
    becomes(lambda: ann.changes(message.id), [("reaction", "👍"), ("reaction", "")])

    sent = message.reply("Thanks")
    for emoji in ("🎉", ""):
        id = ann.post("/messages", {"to": me.number, "target": sent.id, "reaction": emoji})["id"]
        assert bot.heard(id).reaction == types.Reaction(message_id=sent.id, emoji=emoji or None)


def test_locations(bot, me, ann):
    for spot in ((-6.2, 106.8, "Shop", "1 Main St"), (0.5, 0.25, None, None)):
        assert place(ann.got(bot.wa.send_location(ann.number, *spot).id)) == spot
        id = ann.sends(me, {LOCATION: {number: it for number, it in enumerate(spot, 1) if it}})
        assert bot.heard(id).location == types.Location(*spot)
    assert ann.got(bot.wa.request_location(ann.number, "Where are you?").id)["text"] == "Where are you?"


def test_contacts(bot, me, ann, bob):
    card = types.Contact(
        name=types.Contact.Name("Bob Ray", first_name="Bob"),
        phones=[types.Contact.Phone(f"+{bob.number}", "CELL", bob.number)],
        emails=[types.Contact.Email("bob@shop.invalid")],
        org=types.Contact.Org("Rays"),
    )
    got = ann.got(bot.wa.send_contact(ann.number, card).id)
    assert pick(got, "type", "text") == ("contact", "Bob Ray")
    vcard = field(got["proto"], CONTACT_CARD, 16).decode()
    assert [it for it in (f"waid={bob.number}", "bob@shop.invalid", "Rays") if it not in vcard] == []
    other = types.Contact(name=types.Contact.Name("Eve Kay"), phones=[types.Contact.Phone("+15550100404")])
    both = ann.got(bot.wa.send_contact(ann.number, [card, other]).id)["proto"]
    assert b"Bob Ray" in both and b"Eve Kay" in both

    [shared] = bot.heard(ann.shares(me, "Bob Ray", bob.number)).contacts
    assert shared.name.formatted_name == "Bob Ray"
    assert [(it.phone, it.wa_id) for it in shared.phones] == [(f"+{bob.number}", bob.number)]


def test_reading_and_typing(bot, me, ann):
    first = bot.heard(ann.says(me, "One"))
    becomes(ann.ticks, ["delivered"])
    assert first.mark_as_read()
    becomes(ann.ticks, ["read"])
    assert me.device().get("chatState") != "composing"

    assert bot.heard(ann.says(me, "Two")).indicate_typing()
    becomes(ann.ticks, ["read", "read"])
    becomes(lambda: me.device()["chatState"], "composing")


def test_edits_and_deletions(bot, me, ann):
    id = ann.says(me, "Tree teas")
    edit = bot.heard(ann.edits(me, id, "Three teas"), types.EditedMessage)
    assert (edit.original_message_id, edit.message.text, edit.from_user.wa_id) == (id, "Three teas", ann.number)
    deletion = bot.heard(ann.revokes(me, id), types.DeletedMessage)
    assert (deletion.original_message_id, deletion.from_user.wa_id) == (id, ann.number)


def test_what_is_done_on_the_phone_is_echoed(bot, me, ann, samples):
    id = me.post("/messages", {"to": ann.number, "text": "Back at tow"})["id"]
    echo = bot.heard(id, types.OutgoingMessage)
    assert (echo.text, echo.to_user.wa_id) == ("Back at tow", ann.number)
    edit = bot.heard(me.edits(ann, id, "Back at two"), types.OutgoingEditedMessage)
    assert (edit.original_message_id, edit.message.text, edit.to_user.wa_id) == (id, "Back at two", ann.number)
    assert bot.heard(me.revokes(ann, id), types.OutgoingDeletedMessage).original_message_id == id

    id = me.post("/messages", {"to": ann.number, "media": attached("image", samples["jpg"], "image/jpeg")})["id"]
    assert bot.heard(id, types.OutgoingMessage).get_media_bytes() == samples["jpg"].data
    assert bot.all(types.Message) == []


def test_a_group_and_a_kind_that_the_cloud_api_lacks(bot, me, ann):
    group = ann.act("create_group", name="Club", members=[me.number])["id"]
    message = bot.heard(ann.says(me, "Hello all", to=group))
    assert (message.chat.id, message.from_user.wa_id) == (group, ann.number)
    sent = bot.wa.send_message(message.chat.id, "Hello")
    assert pick(ann.got(sent.id), "chatId", "text") == (group, "Hello")
    # A chat's events keep their order, so by this one pywa has read the statuses too.
    bot.heard(ann.says(me, "Welcome", to=group))

    poll = bot.heard(ann.sends(me, {49: {2: "Lunch?", 3: {1: "Soup"}}}))
    assert (poll.type, type(poll.error)) == (types.MessageType.UNSUPPORTED, errors.UnsupportedMessageType)


def template(name, *components, language=ENGLISH, **more):
    category = templates.TemplateCategory.UTILITY
    return templates.Template(name=name, language=language, category=category, components=list(components), **more)


def test_a_template_from_creation_to_deletion(wa, ann):
    header, body = (
        templates.HeaderText("Order {{1}}", "7"),
        templates.BodyText("{{2}} comes on {{1}}.", "Monday", "Tea"),
    )
    created = wa.create_template(template("shipped", header, body, templates.FooterText(text="The shop")))
    assert (created.status, created.category) == ("APPROVED", "UTILITY")
    [listed] = wa.get_templates()
    assert (listed.id, listed.name, listed.language, listed.status) == (created.id, "shipped", ENGLISH, "APPROVED")
    assert (listed.parameter_format, listed.components[1].preview()) == ("POSITIONAL", "Tea comes on Monday.")

    sent = listed.send(ann.number, [header.params("1042"), body.params("Friday", "Rice")])
    lines = [it.strip("*_") for it in ann.got(sent.id)["text"].splitlines() if it]
    assert lines == ["Order 1042", "Rice comes on Friday.", "The shop"]
    with pytest.raises(errors.TemplateParamCountMismatch):
        wa.send_template(ann.number, "shipped", ENGLISH, [header.params("1042"), templates.BodyText.params("Friday")])

    assert listed.delete()
    assert list(wa.get_templates()) == []
    with pytest.raises(errors.TemplateNotExists):
        wa.send_template(ann.number, "shipped", ENGLISH)
    assert len(ann.get("/messages")) == 1


def test_a_template_with_named_parameters_and_buttons(bot, me, ann):
    body = templates.BodyText("{{name}}, it costs {{price}}.", name="Bob", price="1")
    stop = templates.QuickReplyButton(text="Stop")
    pay = templates.URLButton(text="Pay", url="https://shop.invalid/pay/{{1}}", example="7")
    bill = template("bill", body, templates.Buttons(buttons=[stop, pay]), parameter_format=templates.ParamFormat.NAMED)
    bot.wa.create_template(bill)
    assert bot.wa.get_templates()[0].parameter_format == "NAMED"

    params = [body.params(price="€5", name="Ann"), stop.params(callback_data="stop:7", index=0)]
    sent = bot.wa.send_template(ann.number, template=bill, params=[*params, pay.params(url_variable="1042", index=1)])
    _, text, _, buttons = prompt(ann.got(sent.id))
    assert text == "Ann, it costs €5."
    assert buttons == [
        ("quick_reply", {"display_text": "Stop", "id": "stop:7"}),
        ("cta_url", {"display_text": "Pay", "url": "https://shop.invalid/pay/1042"}),
    ]
    assert bot.heard(ann.taps(me, sent.id, "stop:7", "Stop"), types.CallbackButton).data == "stop:7"


def test_templates_are_paged_and_filtered(wa):
    names, german = [f"note_{it}" for it in range(5)], templates.TemplateLanguage.GERMAN
    for name in names:
        wa.create_template(template(name, templates.BodyText("Hello")))
    wa.create_template(template("note_0", templates.BodyText("Hallo"), language=german))

    page = wa.get_templates(pagination=types.Pagination(limit=4))
    # pywa's own `next` fails for templates, whatever the server answers.
    rest = wa.get_templates(pagination=types.Pagination(limit=4, after=page.after))
    assert (len(page), page.total_count, page.has_next, rest.has_next) == (4, 6, True, False)
    assert sorted(it.name for it in (*page, *rest)) == ["note_0", *names]
    back = wa.get_templates(pagination=types.Pagination(limit=4, before=rest.before))
    assert [it.id for it in back] == [it.id for it in page]
    assert [it.name for it in wa.get_templates(languages=[german, templates.TemplateLanguage.FRENCH])] == ["note_0"]
    assert list(wa.get_templates(statuses=[templates.TemplateStatus.REJECTED])) == []
    assert wa.delete_template("note_0")
    assert sorted(it.name for it in wa.get_templates()) == names[1:]


def test_the_native_templates_serve_too(wa, sdk, me, ann):
    sdk.templates.create(me.session, {"name": "welcome", "body": "Welcome, {{name}}"})
    [listed] = wa.get_templates()
    assert ann.got(listed.send(ann.number, [listed.components[0].params(name="Ann")]).id)["text"] == "Welcome, Ann"


def test_the_number(wa, me):
    number = wa.get_business_phone_number()
    assert (number.id, number.verified_name, number.status) == (me.number, "Shop", "CONNECTED")
    assert list(wa.get_business_phone_numbers()) == [number]


def test_errors_have_their_types(wa, sdk, me, ann, samples):
    def refusal(kind, call, *arguments, **named):
        with pytest.raises(errors.WhatsAppError) as raised:
            call(*arguments, **named)
        error = raised.value
        assert type(error) is kind and error.details
        assert error.fbtrace_id == error.raw_response.headers["X-Request-Id"]
        return error.status_code, error.code

    for kind, status, code, options in (
        (errors.ExpiredAccessToken, 401, 190, {"token": "not a key"}),
        (errors.PermissionDenied, 403, 10, {"token": key_for(me, role="viewer")}),
        (errors.WhatsAppError, 400, 100, {"number": "15550100404"}),
    ):
        with pywa(me, **options) as other:
            assert refusal(kind, other.send_message, ann.number, "Hello") == (status, code)

    assert refusal(errors.MessageUndeliverable, wa.send_message, "15550100404", "Hello") == (400, 131026)
    assert refusal(errors.WhatsAppError, wa.send_location, ann.number, 91, 0) == (400, 100)
    assert refusal(errors.InvalidParameter, wa.mark_message_as_read, "3EB0NOSUCH") == (400, 131009)
    assert refusal(errors.InvalidParameter, wa.send_reaction, ann.number, "👍", "3EB0NOSUCH") == (400, 131009)
    for link in (f"{samples['jpg'].url}.gone", samples["pdf"].url):
        assert refusal(errors.MediaUploadError, wa.send_image, ann.number, link) == (400, 131053)
    flow = types.FlowButton(title="Book", flow_id="1")
    assert refusal(errors.UnsupportedMessageType, wa.send_message, ann.number, "Hi", buttons=flow) == (501, 131051)
    sdk.sessions.stop(me.session)
    assert refusal(errors.WhatsAppError, wa.send_message, ann.number, "Hello") == (400, 133010)
    assert ann.get("/messages") == []


@contextmanager
def registered(me, monkeypatch, **options):
    """A bot that registers its own URL. pywa does so on a timer, which is held until pywa points at the gateway."""
    bot, timers = Bot(), []
    monkeypatch.setattr(threading.Timer, "start", lambda timer: timers.append(timer))
    options |= {"server": bot.app, "callback_url": bot.url, "verify_token": "a verify token"}
    with serving(bot.server), pywa(me, key_for(me), **options) as bot.wa:
        bot.wa.add_handlers(handlers.MessageHandler(lambda _, update: bot.updates.append(update)))
        [timer] = timers
        # Twice, as every start of the bot does it.
        timer.function()
        timer.function()
        yield bot


def test_a_bot_registers_itself_as_an_app(me, ann, monkeypatch, complaints):
    with registered(me, monkeypatch, app_id=APP, app_secret=SECRET) as bot:
        for text in ("One", "Two"):
            assert bot.heard(ann.says(me, text)).text == text
        becomes(lambda: bot.answers, [200, 200])


@pytest.mark.parametrize(
    ("scope", "remove"),
    [
        (utils.CallbackURLScope.WABA, WhatsApp.delete_waba_callback_url),
        (utils.CallbackURLScope.PHONE, WhatsApp.delete_phone_callback_url),
    ],
)
def test_a_bot_registers_itself_for_one_number(sdk, me, ann, monkeypatch, complaints, scope, remove):
    # These requests carry no secret to sign with.
    with registered(me, monkeypatch, callback_url_scope=scope, validate_updates=False) as bot:
        assert bot.heard(ann.says(me, "Hello")).text == "Hello"
        assert [it["url"] for it in sdk.webhooks.list(me.session)] == [bot.url]
        assert remove(bot.wa)
        assert sdk.webhooks.list(me.session) == []
