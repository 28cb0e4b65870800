"""Groups."""

import pytest
from openwa import errors
from sandbox import Phone, becomes, pick


@pytest.fixture
def group(sdk, me, ann):
    created = sdk.groups.create(me.session, {"name": "Team", "participants": [ann.id]})
    assert pick(created, "name", "participantsCount", "isAdmin") == ("Team", 2, True)
    return created["id"]


def outcomes(answer):
    return [pick(it, "id", "success") for it in answer["results"]]


def test_a_new_group_can_be_written_in(sdk, me, ann, group):
    assert [pick(it, "id", "name") for it in sdk.groups.list(me.session)] == [(group, "Team")]
    info = sdk.groups.get(me.session, group)
    assert info["owner"] == me.id
    assert {it["id"]: it["isSuperAdmin"] for it in info["participants"]} == {me.id: True, ann.id: False}

    sent = sdk.messages.send_text(me.session, {"chatId": group, "text": f"Hi @{ann.number}", "mentions": [ann.id]})
    got = ann.got(sent["messageId"])
    # A mention shows only if the text spells the person as the list does.
    mentions = {(f"Hi @{it.split('@')[0]}", it) for it in (ann.id, ann.lid)}
    assert got["chatId"] == group and (got["text"], *got["mentions"]) in mentions
    answer = ann.says(me, "Here", to=group)
    assert pick(sdk.messages.history(me.session, group)[-1], "id", "author", "isGroup") == (answer, ann.id, True)


def test_a_name_may_look_like_an_address(sdk, me, ann):
    group = sdk.groups.create(me.session, {"name": "Team @ work", "participants": [ann.id]})["id"]
    assert sdk.groups.get(me.session, group)["name"] == "Team @ work"


def test_members_and_admins(sdk, me, ann, bob, group):
    groups = sdk.groups
    for change, members, admins in (
        (groups.add_participants, [me, ann, bob], [me]),
        (groups.promote_participants, [me, ann, bob], [me, bob]),
        (groups.demote_participants, [me, ann, bob], [me]),
        (groups.remove_participants, [me, ann], [me]),
    ):
        assert outcomes(change(me.session, group, [bob.id])) == [(bob.id, True)]
        expected, seen = {it.number: it in admins for it in members}, ann.member_of("groups", group)
        assert {it: it in seen["admins"] for it in seen["members"]} == expected
        assert {it["number"]: it["isAdmin"] for it in groups.get(me.session, group)["participants"]} == expected
    assert outcomes(groups.add_participants(me.session, group, [ann.id, bob.id])) == [(ann.id, False), (bob.id, True)]


def test_name_description_and_settings(sdk, me, ann, group):
    assert sdk.groups.set_subject(me.session, group, "Crew")["success"]
    for description in ("Rules", "New rules", ""):
        assert sdk.groups.set_description(me.session, group, description)["success"]
        for seen in (ann.member_of("groups", group), sdk.groups.get(me.session, group)):
            assert pick(seen, "name", "description") == ("Crew", description or None)

    for on, seconds, mode in ((True, 86400, "admins"), (False, 0, "all")):
        settings = {"announce": on, "locked": on, "ephemeralSeconds": seconds, "memberAddMode": mode}
        assert sdk.groups.update_group_settings(me.session, group, settings)["success"]
        assert pick(ann.member_of("groups", group), "announce", "locked", "ephemeralSeconds") == (on, on, seconds)
        assert settings.items() <= sdk.groups.get_group_settings(me.session, group).items()


def test_only_admins_add_when_the_group_says_so(sdk, me, ann, bob, group):
    def add():
        ann.act("change_members", group=group, change="add", members=[bob.number])

    sdk.groups.update_group_settings(me.session, group, {"memberAddMode": "admins"})
    with pytest.raises(errors.OpenWAApiError):
        add()
    sdk.groups.update_group_settings(me.session, group, {"memberAddMode": "all"})
    add()
    assert bob.member_of("groups", group)


def test_the_picture(sdk, me, ann, group, samples):
    assert sdk.groups.set_picture(me.session, group, {"url": samples["jpg"].url})["success"]
    assert ann.member_of("groups", group)["hasPicture"] and sdk.groups.get_picture(me.session, group)["url"]
    assert sdk.groups.delete_picture(me.session, group)["success"]
    assert not ann.member_of("groups", group)["hasPicture"]
    assert sdk.groups.get_picture(me.session, group) == {"url": None}


def test_invitations(sdk, me, ann, group):
    old = sdk.groups.invite_code(me.session, group)["inviteCode"]
    assert ann.member_of("groups", group)["inviteCode"] == old
    code, link = pick(sdk.groups.revoke_invite_code(me.session, group), "inviteCode", "inviteLink")
    assert ann.member_of("groups", group)["inviteCode"] == code != old and link.endswith(f"/{code}")


@pytest.fixture
def applicants(sdk, me, group, receiver):
    sdk.webhooks.create(me.session, {"url": receiver.url, "events": ["group.join_request"]})
    sdk.groups.update_group_settings(me.session, group, {"joinApproval": True})
    phones = [Phone(sdk, name) for name in ("Eve", "Joe")]
    for phone in phones:
        phone.act("join_group", code=me.member_of("groups", group)["inviteCode"])
    becomes(lambda: len(receiver.of("group.join_request")), 2)
    return phones


def test_requests_to_join_are_listed_by_number(sdk, me, group, applicants):
    listed = sdk.groups.get_membership_requests(me.session, group)
    assert {it["participantId"] for it in listed} == {it.id for it in applicants}


def test_answering_requests_to_join(sdk, me, group, applicants):
    eve, joe = applicants
    assert outcomes(sdk.groups.reject_membership_requests(me.session, group, [eve.id])) == [(eve.id, True)]
    assert me.member_of("groups", group)["joinRequests"] == [joe.number]
    approved = sdk.groups.approve_membership_requests(me.session, group)
    assert joe.member_of("groups", group) and not eve.member_of("groups", group)
    assert sdk.groups.get_membership_requests(me.session, group) == []
    assert outcomes(approved) == [(joe.id, True)]


def test_joining_and_leaving(sdk, me, ann, bob):
    group = ann.act("create_group", name="Club", members=[bob.number])["id"]
    code = ann.member_of("groups", group)["inviteCode"]
    assert pick(sdk.groups.join_info(me.session, code), "id", "name", "participantCount") == (group, "Club", 2)
    assert not me.member_of("groups", group)

    assert pick(sdk.groups.join_group(me.session, {"inviteCode": code}), "success", "groupId") == (True, group)
    assert me.member_of("groups", group)
    assert [pick(it, "id", "isAdmin") for it in sdk.groups.list(me.session)] == [(group, False)]
    with pytest.raises(errors.OpenWAForbiddenError):
        sdk.groups.remove_participants(me.session, group, [bob.id])

    assert sdk.groups.leave(me.session, group)["success"]
    assert not me.member_of("groups", group) and sdk.groups.list(me.session) == []
