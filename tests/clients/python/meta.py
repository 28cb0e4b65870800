"""What a cloud session reaches in Meta's place. It accepts everything, and answers as little as it can."""

import itertools
import json
from http.server import BaseHTTPRequestHandler
from urllib.parse import urlsplit

NUMBER_ID, ACCOUNT_ID = "106540352242922", "102290129340398"
SERIAL = itertools.count(1)
NUMBER = {
    "id": NUMBER_ID,
    "display_phone_number": "+1 555-010-0999",
    "verified_name": "Shop",
    "quality_rating": "GREEN",
}
TEMPLATE = {
    "id": "1",
    "name": "hello",
    "language": "en",
    "status": "APPROVED",
    "category": "UTILITY",
    "components": [{"type": "BODY", "text": "Hello"}],
}
LISTS = {"phone_numbers": NUMBER, "message_templates": TEMPLATE, "whatsapp_business_profile": {"about": "Open"}}


class Meta(BaseHTTPRequestHandler):
    def do_GET(self):
        edge = urlsplit(self.path).path.rpartition("/")[2]
        self.answer({"data": [LISTS[edge]]} if edge in LISTS else NUMBER)

    def do_POST(self):
        self.rfile.read(int(self.headers.get("Content-Length", 0)))
        id = str(next(SERIAL))
        made = {"id": id, "status": "PENDING", "category": "UTILITY"}
        self.answer({"success": True, "messages": [{"id": f"wamid.{id}"}], **made})

    do_DELETE = do_POST

    def answer(self, body):
        data = json.dumps(body).encode()
        self.send_response(200)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        self.wfile.write(data)
