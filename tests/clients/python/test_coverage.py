"""The checks that stand behind all the other tests."""

import pytest
from answers import answered, checked, fits, missing
from openwa import types
from openwa.resources import MessagesResource


def test_every_public_method_has_answered():
    assert missing(answered) == []


def test_the_coverage_check_can_fail(monkeypatch):
    everything = set(missing(set()))
    assert {"OpenWAClient.auth", "GroupsResource.leave"} <= everything
    monkeypatch.setattr(MessagesResource, "send_pigeon", lambda self: None, raising=False)
    assert missing(everything) == ["MessagesResource.send_pigeon"]


def test_the_type_check_can_fail():
    assert not fits({"messageId": "M1"}, types.MessageResponse)
    assert not fits({"messageId": "M1", "timestamp": True}, types.MessageResponse)
    assert not fits({"score": 1.0}, types.SearchHit)
    assert not fits({"statuses": [{"id": 1}]}, dict[str, list[types.StatusRecord]])

    def send() -> types.MessageResponse:
        return {"messageId": "M1", "timestamp": "1"}

    with pytest.raises(AssertionError):
        checked(send)()
    assert send.__qualname__ not in answered
