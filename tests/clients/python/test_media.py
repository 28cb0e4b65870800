"""Sending, receiving and converting files."""

import base64
import json
import subprocess

from sandbox import field, pick

# Field numbers in WhatsApp's `Message`.
IMAGE, DOCUMENT = 3, 7


def streams(data, *entries):
    command = ["ffprobe", "-v", "error", "-show_streams", "-of", "json", "-"]
    found = json.loads(subprocess.run(command, input=data, capture_output=True, check=True).stdout)
    return [pick(it, *entries) for it in found["streams"]]


def test_files_arrive_as_they_were_sent(sdk, me, ann, samples):
    messages = sdk.messages
    for send, kind, sample, mimetype, caption in (
        (messages.send_image, "image", samples["jpg"], "image/jpeg", "Look"),
        (messages.send_video, "video", samples["mp4"], "video/mp4", "Watch"),
        (messages.send_audio, "audio", samples["mp3"], "audio/mpeg", None),
        (messages.send_document, "document", samples["pdf"], "application/pdf", "Read"),
    ):
        for source in ({"base64": sample.base64, "mimetype": mimetype}, {"url": sample.url}):
            id = send(me.session, {"chatId": ann.id, **source, **({"caption": caption} if caption else {})})[
                "messageId"
            ]
            assert pick(ann.got(id), "type", "text", "media") == (kind, caption, sample.data)
            assert messages.media(me.session, ann.id, id) == {"data": sample.data, "contentType": mimetype}


def test_a_message_describes_its_file(sdk, me, ann, samples):
    sent = sdk.messages.send_image(me.session, {"chatId": ann.id, "url": samples["jpg"].url})
    mimetype, height, width, thumbnail = (field(ann.got(sent["messageId"])["proto"], IMAGE, it) for it in (2, 6, 7, 16))
    assert (mimetype, width, height, thumbnail[:2]) == (b"image/jpeg", 96, 64, b"\xff\xd8")

    sent = sdk.messages.send_document(me.session, {"chatId": ann.id, "url": samples["pdf"].url, "filename": "nº 1.pdf"})
    assert field(ann.got(sent["messageId"])["proto"], DOCUMENT, 8).decode() == "nº 1.pdf"


def test_a_picture_becomes_a_sticker(sdk, me, ann, samples):
    got = ann.got(sdk.messages.send_sticker(me.session, {"chatId": ann.id, "url": samples["png"].url})["messageId"])
    assert got["type"] == "sticker"
    assert streams(got["media"], "codec_name", "width", "height") == [("webp", 512, 512)]


def test_a_received_file_can_be_read_and_forwarded(sdk, me, ann, bob, samples):
    photo = samples["jpg"]
    id = ann.says(me, "Broken", media={"type": "image", "base64": photo.base64, "mimetype": "image/jpeg"})
    assert sdk.messages.media(me.session, ann.id, id) == {"data": photo.data, "contentType": "image/jpeg"}
    [message] = sdk.messages.history(me.session, ann.id, {"includeMedia": True})
    assert (message["type"], message["body"], message["media"]["data"]) == ("image", "Broken", photo.base64)

    sent = sdk.messages.forward(me.session, {"fromChatId": ann.id, "toChatId": bob.id, "messageId": id})
    assert pick(bob.got(sent["messageId"]), "text", "media") == ("Broken", photo.data)


def test_conversions(sdk, me, ann, samples):
    assert sdk.media.conversion_status(me.session)["available"]
    voice = sdk.media.convert_voice(me.session, base64=samples["wav"].base64)
    data = base64.b64decode(voice["base64"])
    assert pick(voice, "mimetype", "bytes") == ("audio/ogg; codecs=opus", len(data))
    assert streams(data, "codec_name", "channels") == [("opus", 1)]
    note = {"chatId": ann.id, "base64": voice["base64"], "mimetype": voice["mimetype"], "ptt": True}
    assert pick(ann.got(sdk.messages.send_audio(me.session, note)["messageId"]), "type", "media") == ("voice", data)

    video = sdk.media.convert_video(me.session, url=samples["avi"].url)
    data = base64.b64decode(video["base64"])
    assert pick(video, "mimetype", "bytes") == ("video/mp4", len(data))
    assert streams(data, "codec_name", "profile") == [("h264", "Constrained Baseline"), ("aac", "LC")]
    assert data.index(b"moov") < data.index(b"mdat")
