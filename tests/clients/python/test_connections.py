"""Keep-alive, as Python's own HTTP client uses it."""

from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import urlsplit

from conftest import KEY


def test_a_refusal_before_the_body_does_not_cost_the_next_request(sdk):
    # The client writes the head and the body apart, so now and then the refusal comes between them.
    with closing(HTTPConnection(urlsplit(sdk.url).netloc, timeout=30)) as connection:
        for _ in range(500):
            connection.request("POST", "/api/sessions/nobody/messages/pin", b"{}", {"X-API-Key": KEY})
            with connection.getresponse() as response:
                assert response.status == 404 and response.read()
