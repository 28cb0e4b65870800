"""Turns generated requests into ones that reach a handler, and that make the gateway dial only the test's servers."""

import base64
import hmac
import io
import itertools
import json
import re
import zipfile

import requests
from conftest import KEY
from meta import ACCOUNT_ID, NUMBER_ID
from sandbox import NUMBERS, Phone, becomes, wait_for

SERIAL = itertools.count()
PASSWORD = "a password for tests only"
LATER = "2100-01-01T00:00:00Z"
SECRET = "an-app-secret-for-tests-only"
CREDENTIALS = {
    "phoneNumberId": NUMBER_ID,
    "businessAccountId": ACCOUNT_ID,
    "accessToken": "a-token-for-tests-only",
    "appSecret": SECRET,
    "verifyToken": "a-verify-token-for-tests-only",
}
# The routes that a cloud session serves. `gateway` points it at a stand-in for Meta.
CLOUD = ("/cloud", "/business-profile", "/phone-numbers", "/message-templates")
SCHEME = re.compile(r"(https?|wss?|socks\w*):", re.I)


def confine(body, url):
    """The body with `url` for everything that could be dialled, and with no engine but the sandbox."""

    def visit(value, name=""):
        if name == "engine":
            return "sandbox"
        if isinstance(value, dict):
            # A raw message can name a media host, and a template's variables can spell a link between them.
            unsafe = {"proto", "linkPreview"} if "vars" in value else {"proto"}
            return {key: visit(it, key) for key, it in value.items() if key not in unsafe}
        if isinstance(value, list):
            return [visit(it, name) for it in value]
        # A URL parser skips tabs and line ends.
        if isinstance(value, str) and (name.lower().endswith("url") or SCHEME.search(re.sub(r"\s", "", value))):
            return url
        return value

    if isinstance(body, bytes):
        try:
            body = json.loads(body)
        except ValueError:
            return b"?" + body
    # An array can fill a struct by position, which would hide the names of its fields.
    return [] if isinstance(body, list) else visit(body)


class World:
    """Real things by the names of the fields that take them. Each is made when a request first needs it."""

    def __init__(self, sdk, samples, hook):
        self.sdk, self.samples, self.hook = sdk, samples, hook
        self.account, self.method, self.path, self.made = None, "", "", {}

    def turn_to(self, operation):
        self.method, self.path, self.made = operation.method, operation.path, {}

    def drop_account(self):
        if self.account:
            self.sdk.request("POST", "/api/sandbox/faults", body={"phone": self.account.number, "kind": "clear"})
        for session in self.sdk.sessions.list():
            self.sdk.sessions.delete(session["id"])
        self.account, self.made = None, {}

    @property
    def me(self):
        self.account = self.account or Phone(self.sdk, "Shop").link()
        return self.account

    def once(self, name, make):
        if name not in self.made:
            self.made[name] = make()
        return self.made[name]

    @property
    def ann(self):
        return self.once("ann", lambda: Phone(self.sdk, "Ann"))

    def call(self, method, path, **body):
        path = path if path.startswith("/api") else f"/api/sessions/{self.me.session}{path}"
        return self.sdk.request(method, path, body=body or None)

    def post(self, path, **body):
        return self.call("POST", path, **body)

    def about(self, *words):
        return any(word in self.path for word in words)

    @property
    def sample(self):
        return self.samples["mp4" if self.about("video") else "mp3" if self.about("audio", "voice") else "jpg"]

    def waiting_session(self):
        id = self.sdk.sessions.create({"name": unique()})["id"]
        if not self.about("/start"):
            self.sdk.sessions.start(id)
            becomes(lambda: self.sdk.sessions.get(id)["status"], "qr_ready")
        return id

    def cloud_session(self):
        id = self.post("/api/sessions", name=unique(), engine="cloud", cloud=CREDENTIALS)["id"]
        self.sdk.sessions.start(id)
        becomes(lambda: self.sdk.sessions.get(id)["status"], "ready")
        return id

    def session(self):
        if self.about(*CLOUD):
            return self.cloud_session()
        is_linking = self.about("/qr", "/start", "/pairing-code", "/passkey", "}/link")
        return self.waiting_session() if is_linking else self.me.session

    def message(self):
        if self.about("/edit", "/delete"):
            return self.post("/messages/send-text", chatId=self.ann.id, text="Hello")["messageId"]
        if self.about("respond-event"):
            event = {"name": "Tea", "startTime": LATER}
            return self.post("/messages/send-event", chatId=self.ann.id, **event)["messageId"]
        photo = {"type": "image", "base64": self.samples["jpg"].base64, "mimetype": "image/jpeg"}
        return self.ann.says(self.me, "Hello", media=photo)

    def poll(self):
        return self.post("/messages/send-poll", chatId=self.ann.id, name="Tea?", options=["Yes", "No"])["messageId"]

    def batch(self):
        return self.post("/messages/send-bulk", messages=self["messages"], sendAt=LATER)["batchId"]

    def user(self):
        return self.post("/api/auth/users", username=unique(), password=PASSWORD)["id"]

    def status(self):
        if self.about("/media"):
            return self.post("/status/send-image", image={"url": self.sample.url}, recipients=[self.ann.id])["statusId"]
        return self.post("/status/send-text", text="Open", recipients=[self.ann.id])["statusId"]

    def invitation(self):
        if self.about("/channels"):
            return self.call("GET", f"/channels/{self['channelId']}")["inviteCode"]
        return self.call("GET", f"/groups/{self['groupId']}/invite-code")["inviteCode"]

    def product(self):
        self.me.act("set_catalog", products=[{"id": "1", "name": "Tea"}])
        return "1"

    def label(self):
        self.call("PUT", "/labels/7", name="New")
        return "7"

    def ringing(self):
        id = self.ann.act("call", to=self.me.number)["id"]
        query = {"sessionId": self.me.session, "limit": 1000}
        wait_for(lambda: id in json.dumps(self.sdk.request("GET", "/api/events", query=query)))
        return id

    def plugin(self):
        id, package = unique(), io.BytesIO()
        manifest = {"id": id, "name": id, "version": "1.0.0", "main": "a.js", "permissions": ["webhook:ingress"]}
        manifest |= {"configSchema": {}, "configUi": {"entry": "a.js"}}
        manifest["ingress"] = [{"route": "in", "signature": {"scheme": "standard-webhooks"}}]
        with zipfile.ZipFile(package, "w") as archive:
            archive.writestr("manifest.json", json.dumps(manifest))
            archive.writestr("a.js", "exports.onEnable = () => {}")
        with requests.Session() as http:
            http.trust_env, http.headers["X-API-Key"] = False, KEY
            http.post(f"{self.sdk.url}/api/plugins/install", package.getvalue(), timeout=60).raise_for_status()
        return id

    def webhook(self):
        """The only one, so that none reaches their limit or takes its events."""
        for other in self.call("GET", "/api/webhooks"):
            owner = "" if other["sessionId"] == "*" else f"/sessions/{other['sessionId']}"
            self.call("DELETE", f"/api{owner}/webhooks/{other['id']}")
        return self.post("/webhooks" if self.about("/sessions/") else "/api/webhooks", url=self.hook)["id"]

    def attempt(self):
        webhook = f"/api/webhooks/{self['webhookId']}"
        self.ann.says(self.me, "Hello")
        return wait_for(lambda: self.call("GET", f"{webhook}/attempts"))[0]["id"]

    def instance(self):
        return self.post(f"/api/integration/plugins/{self['pluginId']}/instances", instanceId=unique())["instanceId"]

    def __getitem__(self, name):
        """A good value for the field, or None if there is none to offer."""
        if name == "id" and self.path.endswith("/status/{id}") and self.method == "get":
            name = "contactId"
        post = self.post
        if name in CREDENTIALS:
            return CREDENTIALS[name]
        kept = {
            "sessionId": self.session,
            "session": self.session,
            "messageId": self.message,
            "quotedMessageId": self.message,
            "pollMessageId": self.poll,
            "groupId": lambda: post("/groups", name="Team", participants=[self.ann.id])["id"],
            "communityId": lambda: post("/communities", name="Town")["id"],
            "channelId": lambda: post("/channels", name="News")["id"],
            "templateId": lambda: post("/templates", name=unique(), body="Hello")["id"],
            "ruleId": lambda: post("/automation-rules", name=unique(), replyText="Closed", enabled=False)["id"],
            "batchId": lambda: self.batch() if self.about("/batch/") else None,
            "webhookId": self.webhook,
            "attemptId": self.attempt,
            "keyId": lambda: post("/api/auth/api-keys", name=unique())["id"],
            "entryId": lambda: post(f"/api/auth/api-keys/{self['keyId']}/whitelist", ipAddress="127.0.0.1")["id"],
            "userId": lambda: self.user() if self.about("/auth/", "/audit") else self.ann.id,
            "id": lambda: self.status() if self.about("/status/") else None,
            "inviteCode": self.invitation,
            "code": lambda: self.invitation() if self.about("/groups/") else None,
            "productId": self.product,
            "labelId": self.label,
            "callId": self.ringing,
            "pluginId": self.plugin,
            "instanceId": lambda: self.instance() if self.about("{instanceId}") else unique(),
        }
        if name in kept:
            return self.once(name, kept[name])
        fresh = {
            "chatId toChatId fromChatId contactId newOwnerId ids": lambda: self.ann.id,
            "phone number contactNumber": lambda: self.ann.number,
            "members": lambda: [self.me.number],
            "phoneNumber": lambda: str(next(NUMBERS)),
            "to": lambda: self.ann.id if self.path == "/api/send" else self.me.number,
            "hub.mode": lambda: "subscribe",
            "hub.verify_token": lambda: self["sessionId"] and CREDENTIALS["verifyToken"],
            "language": lambda: "en",
            "components": lambda: [{"type": "BODY", "text": "Hello"}] if self.about("/message-templates") else None,
            "participants recipients mentions": lambda: [self.ann.id],
            "name username": lambda: unique().replace("-", "_") if self.about(*CLOUD) else unique(),
            "text body replyText contactName firstName subject title buttonText q": lambda: "Hello",
            "password": lambda: PASSWORD,
            "emoji": lambda: "👍",
            "options": lambda: None if self.about("bulk") else ["Yes"] if self.about("vote") else ["Yes", "No"],
            "messages": lambda: [{"chatId": self.ann.id, "type": "text", "content": {"text": "Hi"}}],
            "buttons rows": lambda: [{"id": "1", "text": "Yes"}],
            "url": lambda: self.hook if self.about("/webhooks") else self.sample.url,
            "image video audio": lambda: {"base64": self.sample.base64},
            "base64": lambda: csv_of(self.ann.number) if self.about("-csv") else None,
            "ipAddress": lambda: "127.0.0.1",
            "startTime muteUntil": lambda: LATER,
            "ephemeralSeconds": lambda: 86400,
        }
        return next((make() for names, make in fresh.items() if name in names.split()), None)


def sign(request):
    """As Meta signs a webhook."""
    body = request.body.encode() if isinstance(request.body, str) else request.body or b""
    request.headers["X-Hub-Signature-256"] = f"sha256={hmac.new(SECRET.encode(), body, 'sha256').hexdigest()}"
    return request


def csv_of(number):
    return base64.b64encode(f"phone\n{number}".encode()).decode()


def unique():
    return f"name-{next(SERIAL)}"


def steer(value, world, chance, random):
    """Swaps strings and lists for good ones. Other types stay, as they may be what makes the request a bad one."""
    if isinstance(value, list):
        return [steer(it, world, chance, random) for it in value]
    if not isinstance(value, dict):
        return value
    steered = {}
    for name, it in value.items():
        good = world[name] if isinstance(it, str | list) and random.random() < chance else None
        steered[name] = good if type(good) is type(it) and good else steer(it, world, chance, random)
    # These only make the answer late.
    if steered.get("simulateTyping") is True:
        steered["simulateTyping"] = False
    if type(steered.get("delay")) is int and 0 < steered["delay"] <= 600_000:
        steered["delay"] = 1
    return steered


def complete(body, schema, world):
    """Adds the fields that a handler needs, many of which the document must call optional."""
    needed = "chatId url name username password text body replyText contactName contactNumber templateId"
    needed += " image video audio ipAddress ephemeralSeconds base64"
    needed += " recipients" if world.about("/status/") else " quotedMessageId" if world.about("/reply") else ""
    names = [it for it in schema.get("properties", {}) if it in needed.split() or it in schema.get("required", ())]
    for part in schema.get("allOf", ()):
        body = complete(body, part, world)
    return body | {name: good for name in names if name not in body and (good := world[name]) is not None}
