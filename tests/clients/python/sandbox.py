"""The far side of the gateway: simulated phones."""

import base64
import itertools
import time

NUMBERS = itertools.count(15550110000)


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


def field(proto, *path):
    """A protobuf field by the numbers that lead to it: an int for a varint, and otherwise its bytes."""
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
        if tag >> 3 == path[0]:
            return field(value, *path[1:]) if path[1:] else value


class Phone:
    """Has a number of its own, so that tests can share a gateway."""

    def __init__(self, client, name):
        self.client, self.number = client, str(next(NUMBERS))
        self.id = f"{self.number}@c.us"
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

    def got(self, id):
        """The message as the phone decrypted it."""
        [message] = wait_for(lambda: [it for it in self.get("/messages") if it["id"] == id])
        return message | {name: base64.b64decode(message[name]) for name in ("proto", "media") if name in message}

    def changes(self, target):
        return [pick(it, "change", "text") for it in self.get("/messages") if it.get("target") == target]
