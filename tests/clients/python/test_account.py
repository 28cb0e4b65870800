"""The account's profile, calls and catalog."""

import base64
import json
import re
import time

import httpx
import pytest
from openwa import errors
from sandbox import becomes, pick, wait_for


def test_name_and_about(sdk, me):
    assert sdk.profile.set_profile_name(me.session, {"name": "Café"})["success"]
    assert me.get()["name"] == "Café"
    becomes(lambda: sdk.sessions.get(me.session)["pushName"], "Café")
    for about in ("Open late", "shop@example.com", ""):
        assert sdk.profile.set_profile_status(me.session, {"status": about})["success"]
        assert me.state("about") == about


def test_a_picture_as_others_see_it(sdk, me, ann, bob, samples):
    ann.link()
    upload = {"base64": samples["png"].base64, "mimetype": "image/png"}
    assert sdk.profile.set_profile_picture(me.session, upload)["success"]
    picture = base64.b64decode(me.state("picture"))
    assert picture.startswith(b"\xff\xd8")

    pictures = sdk.contacts.profile_pictures(ann.session, [me.id, bob.id])["pictures"]
    assert pictures[bob.id] is None
    for url in (pictures[me.id], sdk.contacts.profile_picture(ann.session, me.id)["url"]):
        assert url.startswith("http://127.0.0.1:") and httpx.get(url, trust_env=False).content == picture

    assert sdk.profile.delete_profile_picture(me.session)["success"]
    assert me.state("picture") is None
    assert sdk.contacts.profile_picture(me.session, me.id) == {"url": None}


def test_rejecting_a_call(sdk, me, ann, receiver):
    sdk.webhooks.create(me.session, {"url": receiver.url, "events": ["call.received"]})
    call = ann.act("call", to=me.number)["id"]
    [(_, raw)] = wait_for(lambda: receiver.of("call.received"))
    assert pick(json.loads(raw)["data"], "callId", "from") == (call, ann.id)
    assert ann.state("calls") == {call: "ringing"}
    assert sdk.calls.reject_call(me.session, call)["success"]
    becomes(lambda: ann.state("calls"), {call: "rejected"})
    with pytest.raises(errors.OpenWANotFoundError):
        sdk.calls.reject_call(me.session, call)


def test_call_links(sdk, me):
    for kind, path in (("audio", "voice"), ("video", "video")):
        link = sdk.calls.create_link(me.session, {"type": kind, "startTime": time.time() * 1000})["link"]
        assert re.fullmatch(rf"https://call\.whatsapp\.com/{path}/\w+", link)


def test_the_catalog(sdk, me, ann):
    assert sdk.catalog.info(me.session) is None
    tea = {"id": "1", "name": "Tea", "description": "Green", "price": 2.5, "currency": "EUR", "isAvailable": True}
    me.act("set_catalog", products=[tea, {"id": "2", "name": "Cake"}])
    assert pick(sdk.catalog.info(me.session), "name", "productCount") == ("Shop", 2)
    page = sdk.catalog.products(me.session, {"page": 2, "limit": 1})
    assert [pick(it, "name", "isAvailable") for it in page["products"]] == [("Cake", False)]
    assert page["pagination"] == {"page": 2, "limit": 1, "total": 2, "totalPages": 2}
    assert tea.items() <= sdk.catalog.product(me.session, "1").items()
    assert sdk.catalog.product(me.session, "3") is None

    got = ann.got(sdk.catalog.send_product(me.session, {"chatId": ann.id, "productId": "1", "body": "Try it"})["id"])
    assert pick(got, "type", "text") == ("product", "Tea")
    assert b"Try it" in got["proto"] and b"EUR" in got["proto"]
