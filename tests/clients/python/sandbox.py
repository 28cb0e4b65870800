"""The far side of the gateway: simulated phones."""

import base64
import itertools
import json
import struct
import time

NUMBERS = itertools.count(15550110000)
# Field numbers in WhatsApp's `Message`.
CONTACT_CARD, LOCATION, TEXT, DOCUMENT, PROTOCOL, LIST_ANSWER, INTERACTIVE, INTERACTIVE_ANSWER = (
    4,
    5,
    6,
    7,
    12,
    39,
    45,
    48,
)


def wait_for(look, fits=bool):
    deadline = time.monotonic() + 30
    while not fits(found := look()):
        assert time.monotonic() < deadline, f"gave up waiting, at {found!r}"
        time.sleep(0.02)
    return found


def becomes(look, expected):
    wait_for(look, lambda found: found == expected)


def pick(record, *names):
    return tuple(record.get(name) for name in names)


def encode(data):
    return base64.b64encode(data).decode()


def link(client, name, number):
    session = client.sessions.create({"name": name})["id"]
    client.sessions.start(session)
    becomes(lambda: client.sessions.get(session)["status"], "qr_ready")
    client.request("POST", f"/api/sandbox/sessions/{session}/link", body={"phone": number})
    return session


def fields(proto, number):
    """Each value of a protobuf field: an int for a varint, and otherwise its bytes."""
    rest = iter(proto)

    def varint():
        value = 0
        for place, byte in enumerate(rest):
            value |= (byte & 127) << 7 * place
            if byte < 128:
                return value

    while tag := varint():
        wire = tag & 7
        value = varint() if wire == 0 else bytes(itertools.islice(rest, {1: 8, 5: 4}.get(wire) or varint()))
        if tag >> 3 == number:
            yield value


def field(proto, *path):
    """A protobuf field by the numbers that lead to it."""
    value = next(fields(proto, path[0]), None)
    return field(value, *path[1:]) if path[1:] and value is not None else value


def protobuf(message):
    """Encodes a dict of field numbers. A float is a double."""

    def varint(value):
        return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + varint(value >> 7)

    def entry(number, value):
        if isinstance(value, int):
            return varint(number << 3) + varint(value)
        if isinstance(value, float):
            return varint(number << 3 | 1) + struct.pack("<d", value)
        data = protobuf(value) if isinstance(value, dict) else value.encode()
        return varint(number << 3 | 2) + varint(len(data)) + data

    return b"".join(entry(*it) for it in message.items())


def prompt(message):
    """The title, the text and the footer of an interactive message, and then each button's kind and parameters."""
    interactive = field(message["proto"], INTERACTIVE)
    texts = [it and it.decode() for it in (field(interactive, part, 1) for part in (1, 2, 3))]
    return *texts, [(field(it, 1).decode(), json.loads(field(it, 2))) for it in fields(field(interactive, 6), 1)]


def place(message):
    """A location's latitude, longitude, name and address."""
    latitude, longitude, *texts = (field(message["proto"], LOCATION, it) for it in (1, 2, 3, 4))
    return *struct.unpack("<2d", latitude + longitude), *(it.decode() if it else None for it in texts)


def attached(kind, sample, mimetype, **more):
    """A file for a phone to send."""
    return {"type": kind, "base64": sample.base64, "mimetype": mimetype, **more}


class Phone:
    """Has a number of its own, so that tests can share a gateway."""

    def __init__(self, client, name):
        self.client, self.number = client, str(next(NUMBERS))
        self.id, self.jid = f"{self.number}@c.us", f"{self.number}@s.whatsapp.net"
        self.lid = client.request("POST", "/api/sandbox/phones", body={"phone": self.number, "name": name})["lid"]

    def link(self):
        self.session = link(self.client, f"account-{self.number}", self.number)
        return self

    def get(self, part=""):
        return self.client.request("GET", f"/api/sandbox/phones/{self.number}{part}")

    def post(self, part, body):
        return self.client.request("POST", f"/api/sandbox/phones/{self.number}{part}", body=body)

    def act(self, action, **fields):
        return self.post("/actions", {"action": action, **fields})

    def state(self, part):
        return self.get("/state")[part]

    def synced(self, *index):
        return self.state("synced").get("/".join(index))

    def member_of(self, part, id):
        """Its view of one of its groups or channels, or None."""
        return next((it for it in self.state(part) if it["id"] == id), None)

    def says(self, account, text=None, **fields):
        """Sends a message, and waits until the account's session has stored it."""
        id = self.post("/messages", {"to": account.number, "text": text, **fields})["id"]
        wait_for(lambda: self.client.messages.list(account.session, {"messageId": id})["messages"])
        return id

    def sends(self, to, message):
        """Sends a `Message`, given as a dict of field numbers."""
        return self.post("/messages", {"to": to.number, "proto": encode(protobuf(message))})["id"]

    def quotes(self, to, id, text):
        return self.sends(to, {TEXT: {1: text, 17: {1: id, 2: to.jid}}})

    def taps(self, to, id, button, text):
        flow = {1: "quick_reply", 2: json.dumps({"id": button})}
        return self.sends(to, {INTERACTIVE_ANSWER: {1: {1: text}, 2: flow, 15: {1: id, 2: to.jid}}})

    def chooses(self, to, id, row, text):
        return self.sends(to, {LIST_ANSWER: {1: text, 2: 1, 3: {1: row}, 4: {1: id, 2: to.jid}}})

    def edits(self, to, id, text):
        return self.sends(to, {PROTOCOL: {1: {1: to.jid, 2: True, 3: id}, 2: 14, 14: {1: text}}})

    def revokes(self, to, id):
        return self.sends(to, {PROTOCOL: {1: {1: to.jid, 2: True, 3: id}, 2: 0}})

    def shares(self, to, name, number):
        card = f"BEGIN:VCARD\nVERSION:3.0\nFN:{name}\nTEL;type=CELL;waid={number}:+{number}\nEND:VCARD"
        return self.sends(to, {CONTACT_CARD: {1: name, 16: card}})

    def got(self, id):
        """The message as the phone decrypted it."""
        [message] = wait_for(lambda: [it for it in self.get("/messages") if it["id"] == id])
        return message | {name: base64.b64decode(message[name]) for name in ("proto", "media") if name in message}

    def changes(self, target):
        return [pick(it, "change", "text") for it in self.get("/messages") if it.get("target") == target]

    def ticks(self):
        return [it["status"] for it in self.get("/sent")]

    def device(self):
        """The first of its linked devices."""
        return self.get()["devices"][0]
