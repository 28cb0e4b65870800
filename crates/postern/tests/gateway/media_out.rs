//! Files on their way out.

use std::io::Cursor;

use image::ImageFormat::{Jpeg, Png, WebP};
use image::{AnimationDecoder, GenericImageView};
use reqwest::Method;

use crate::support::*;

const PDF: &[u8] =
    b"%PDF-1.7\n\xff\xfe\xfd a few bytes, enough to be wrapped over more than one line of base64\n%%EOF\n";
const SINE: &str = "sine=duration=7,volume=t/7:eval=frame";
const FILM: &str = "testsrc=duration=2:size=320x180:rate=10";

async fn refused(gateway: &Gateway, route: &str, mut body: Value) -> String {
    body["chatId"] = json!(CONTACT);
    let (status, answer) = gateway.call(Method::POST, &format!("sessions/main/messages/{route}"), body).await;
    format!("{status} {} {}", answer["code"].as_str().unwrap_or("-"), answer["message"].as_str().unwrap_or("-"))
}

fn size_of(bytes: &[u8]) -> (u32, u32) {
    image::load_from_memory(bytes).unwrap().dimensions()
}

#[tokio::test]
async fn a_stereo_mp3_becomes_a_mono_opus_voice_note() {
    let gateway = Gateway::linked().await;
    let mp3 = ffmpeg(SINE, "-ac 2 -f mp3");
    let entry = gateway.arrives_as("send-audio", json!({"base64": base64(&mp3), "ptt": true})).await;
    let (audio, bytes) = (proto_of(&entry).audio_message, decoded(&entry["media"]));
    assert_eq!(
        (audio.mimetype.as_deref(), audio.ptt, audio.seconds),
        (Some("audio/ogg; codecs=opus"), Some(true), Some(7))
    );
    assert_eq!((&bytes[..4], &bytes[28..38]), (&b"OggS"[..], &b"OpusHead\x01\x01"[..]));
    let waveform = audio.waveform.clone().unwrap();
    assert!(waveform.len() == 64 && waveform[4] < 20 && waveform[60] > 80, "it grows louder: {waveform:?}");

    let music = gateway.arrives_as("send-audio", json!({"base64": base64(&mp3)})).await;
    assert_eq!((decoded(&music["media"]), proto_of(&music).audio_message.seconds), (mp3, Some(7)));
    let wave = gateway.arrives_as("send-audio", json!({"base64": base64(&ffmpeg(SINE, "-f wav"))})).await;
    assert_eq!(proto_of(&wave).audio_message.mimetype.as_deref(), Some("audio/mp4"));
}

#[tokio::test]
async fn without_ffmpeg_what_is_fit_still_goes_and_the_rest_says_what_is_missing() {
    let gateway = Setup::new().with("PATH", "/nowhere").linked().await;
    assert_eq!(gateway.get("sessions/main/media/convert").await["available"], false);
    let refusal =
        refused(&gateway, "send-audio", json!({"base64": base64(&ffmpeg(SINE, "-f mp3")), "ptt": true})).await;
    assert!(refusal.starts_with("422 FFMPEG_MISSING") && refusal.contains("ffmpeg"), "{refusal}");

    let voice = gateway
        .arrives_as("send-audio", json!({"base64": base64(&ffmpeg(SINE, "-c:a libopus -f ogg")), "ptt": true}))
        .await;
    let audio = proto_of(&voice).audio_message;
    assert_eq!((audio.seconds, audio.waveform.as_ref().map(Vec::len)), (Some(7), Some(64)));
    let video =
        gateway.arrives_as("send-video", json!({"base64": base64(&ffmpeg(FILM, "-pix_fmt yuv420p -f mp4"))})).await;
    let video = proto_of(&video).video_message;
    assert_eq!((video.width, video.height, video.seconds), (Some(320), Some(180), Some(2)));
}

#[tokio::test]
async fn a_video_goes_as_itself_as_a_gif_or_as_a_note() {
    let gateway = Gateway::linked().await;
    let mp4 = ffmpeg(FILM, "-pix_fmt yuv420p -f mp4");
    let entry = gateway.arrives_as("send-video", json!({"base64": base64(&mp4), "gifPlayback": true})).await;
    let video = proto_of(&entry).video_message;
    assert_eq!((decoded(&entry["media"]), video.gif_playback), (mp4.clone(), Some(true)));
    assert_eq!(size_of(video.jpeg_thumbnail.as_ref().unwrap()).0, 72);
    assert!(
        proto_of(&gateway.arrives_as("send-video", json!({"base64": base64(&mp4), "videoNote": true})).await)
            .ptv_message
            .is_set()
    );

    for unplayable in ["-pix_fmt yuv444p -f mp4", "-pix_fmt yuv420p -movflags empty_moov -f mp4"] {
        let original = ffmpeg(FILM, unplayable);
        assert_ne!(
            decoded(&gateway.arrives_as("send-video", json!({"base64": base64(&original)})).await["media"]),
            original
        );
    }

    let gif = base64(&ffmpeg(FILM, "-f gif"));
    let converted = gateway.arrives_as("send-video", json!({"base64": gif})).await;
    assert_eq!(
        (&decoded(&converted["media"])[4..8], proto_of(&converted).video_message.gif_playback),
        (&b"ftyp"[..], Some(true))
    );
    let sticker = decoded(&gateway.arrives_as("send-sticker", json!({"base64": gif})).await["media"]);
    assert_eq!(size_of(&sticker), (512, 512));
    assert!(image::codecs::webp::WebPDecoder::new(Cursor::new(sticker)).unwrap().into_frames().take(2).count() == 2);
}

#[tokio::test]
async fn every_spelling_of_a_file_gives_the_same_bytes() {
    let gateway = Gateway::linked().await;
    let plain = base64(PDF);
    let spellings = [
        format!("data:application/pdf;base64,{plain}"),
        format!("{}\r\n{}\r\n", &plain[..76], &plain[76..]),
        plain.trim_end_matches('=').replace('/', "_").replace('+', "-"),
        plain,
    ];
    for spelling in spellings {
        let entry = gateway.arrives_as("send-document", json!({"base64": spelling})).await;
        assert_eq!(
            (decoded(&entry["media"]), proto_of(&entry).document_message.file_name.as_deref()),
            (PDF.to_vec(), Some("file.pdf"))
        );
    }
    let opening = format!(
        "--B\r\nContent-Disposition: form-data; name=chatId\r\n\r\n{CONTACT}\r\n--B\r\nContent-Disposition: form-data; name=file; filename=\"Año.pdf\"\r\n\r\n"
    );
    let request = gateway
        .request(Method::POST, "sessions/main/messages/send-document")
        .header("content-type", "multipart/form-data; boundary=B");
    let (_, sent) = Gateway::answer(request.body([opening.as_bytes(), PDF, b"\r\n--B--\r\n"].concat())).await;
    let entry = gateway.received_by(CONTACT, &sent["messageId"]).await;
    assert_eq!(
        (decoded(&entry["media"]), proto_of(&entry).document_message.file_name.as_deref()),
        (PDF.to_vec(), Some("Año.pdf"))
    );
    assert!(
        refused(&gateway, "send-document", json!({"base64": "not base64!"}))
            .await
            .starts_with("400 VALIDATION_FAILED base64: ")
    );
    assert_eq!(std::fs::read_dir(gateway.setup.folder.path().join("data/uploads")).unwrap().count(), 0);
}

#[tokio::test]
async fn a_word_file_served_as_bytes_keeps_its_type_and_its_accent() {
    let (gateway, site) = (Gateway::linked().await, Site::start("127.0.0.1").await);
    let docx = b"PK\x03\x04 _rels/.rels word/document.xml [Content_Types].xml";
    let url = site.redirect("/latest", &site.serve("/Relat%C3%B3rio%201.docx", "application/octet-stream", docx));
    let document = proto_of(&gateway.arrives_as("send-document", json!({"url": url})).await).document_message;
    assert_eq!(
        document.mimetype.as_deref(),
        Some("application/vnd.openxmlformats-officedocument.wordprocessingml.document")
    );
    assert_eq!(document.file_name.as_deref(), Some("Relatório 1.docx"));
}

#[tokio::test]
async fn a_photo_is_turned_upright_and_fitted() {
    let gateway = Gateway::linked().await;
    let exif = b"\xff\xe1\x00\x22Exif\0\0MM\0\x2a\0\0\0\x08\0\x01\x01\x12\0\x03\0\0\0\x01\0\x06\0\0\0\0\0\0";
    let jpeg = picture(400, 300, Jpeg);
    let entry =
        gateway.arrives_as("send-image", json!({"base64": base64(&[&jpeg[..2], exif, &jpeg[2..]].concat())})).await;
    let image = proto_of(&entry).image_message;
    assert_eq!((image.width, image.height), (Some(300), Some(400)));
    for (bytes, size) in [(decoded(&entry["media"]), (300, 400)), (image.jpeg_thumbnail.clone().unwrap(), (54, 72))] {
        let shown = image::load_from_memory(&bytes).unwrap();
        assert_eq!(shown.dimensions(), size);
        assert!(
            shown.get_pixel(size.0 - 2, 2)[0] > 200 && shown.get_pixel(2, size.1 - 2)[2] > 200,
            "its left is now its top"
        );
    }
    let wide = gateway
        .arrives_as("send-image", json!({"base64": base64(&picture(4096, 64, Png)), "mimetype": "image/gif"}))
        .await;
    assert_eq!(
        (size_of(&decoded(&wide["media"])), proto_of(&wide).image_message.mimetype.as_deref()),
        ((2048, 32), Some("image/jpeg"))
    );
}

#[tokio::test]
async fn a_moving_sticker_is_untouched_and_a_png_is_padded() {
    let gateway = Gateway::linked().await;
    let moving = ffmpeg("testsrc=duration=1:size=64x64:rate=3", "-c:v libwebp -f webp");
    let entry = gateway.arrives_as("send-sticker", json!({"base64": base64(&moving)})).await;
    assert_eq!((decoded(&entry["media"]), proto_of(&entry).sticker_message.is_animated), (moving, Some(true)));

    let entry = gateway.arrives_as("send-sticker", json!({"base64": base64(&picture(800, 400, Png))})).await;
    let sticker = image::load_from_memory_with_format(&decoded(&entry["media"]), WebP).unwrap();
    let opacity = [100, 140, 370, 400].map(|y| sticker.get_pixel(256, y)[3]);
    assert_eq!(
        (sticker.dimensions(), opacity, proto_of(&entry).sticker_message.is_animated),
        ((512, 512), [0, 255, 255, 0], Some(false))
    );
}

#[tokio::test]
async fn an_image_has_its_size_and_a_thumbnail_for_a_person_a_group_and_a_channel() {
    let gateway = Gateway::linked().await;
    let channel = gateway.post("sessions/main/channels", json!({"name": "News"})).await;
    gateway.phone_does(CONTACT, json!({"action": "follow_channel", "code": channel["inviteCode"]})).await;
    let jpeg = picture(1200, 600, Jpeg);
    for chat in [CONTACT, &gateway.group_with(&[]).await, text(&channel["id"])] {
        let entry =
            gateway.arrives_as("send-image", json!({"chatId": chat, "base64": base64(&jpeg), "caption": "Look"})).await;
        let image = proto_of(&entry).image_message;
        assert_eq!(
            (image.width, image.height, size_of(image.jpeg_thumbnail.as_ref().unwrap())),
            (Some(1200), Some(600), (72, 36))
        );
        assert_eq!((decoded(&entry["media"]), &entry["text"]), (jpeg.clone(), &json!("Look")));
        assert_eq!(image.media_key.is_none(), chat.ends_with("@newsletter"));
    }
}

#[tokio::test]
async fn a_preview_takes_its_size_from_the_image_and_a_page_that_hangs_gets_none() {
    let (gateway, site) = (Gateway::linked().await, Site::start("127.0.0.1").await);
    site.serve("/cover.png", "image/png", picture(600, 300, Png));
    let page = site.serve("/page", "text/html", "<meta property=og:image content=cover.png>");
    let sent =
        proto_of(&gateway.arrives_as("send-text", json!({"text": format!("See {page}."), "linkPreview": true})).await);
    let preview = &sent.extended_text_message;
    assert_eq!(
        (&preview.matched_text, preview.thumbnail_width, preview.thumbnail_height),
        (&Some(page), Some(600), Some(300))
    );
    assert_eq!(size_of(preview.jpeg_thumbnail.as_ref().unwrap()), (192, 96));

    let plain = gateway.arrives_as("send-text", json!({"text": site.url("/hangs"), "linkPreview": true})).await;
    assert_eq!(proto_of(&plain).conversation, Some(site.url("/hangs")));
}

#[tokio::test]
async fn the_guard_is_asked_again_after_a_redirect() {
    let (gateway, allowed, private) =
        (Gateway::linked().await, Site::start("127.0.0.1").await, Site::start("127.0.0.2").await);
    let secret = private.serve("/secret", "text/html", "<title>Secret</title>");
    for url in [allowed.redirect("/away", &secret), secret] {
        let refusal = refused(&gateway, "send-document", json!({"url": url})).await;
        assert!(refusal.starts_with("400 ADDRESS_REFUSED") && refusal.contains("SSRF_ALLOWED_HOSTS"), "{refusal}");
        assert!(
            proto_of(&gateway.arrives_as("send-text", json!({"text": url, "linkPreview": true})).await)
                .conversation
                .is_some()
        );
    }
    assert!(private.requests.lock().is_empty());
    assert!(
        refused(&gateway, "send-document", json!({"url": allowed.redirect("/file", "file:///a")}))
            .await
            .contains("not HTTP")
    );
}

#[tokio::test]
async fn a_bad_file_gets_an_error_that_names_the_limit_or_the_cause() {
    let (gateway, site) =
        (Setup::new().with("MEDIA_MAX_DOCUMENT_MB", "1").linked().await, Site::start("127.0.0.1").await);
    let (large, jpeg, mp4) = (vec![7; (1 << 20) + 1], picture(200, 200, Jpeg), ffmpeg(FILM, "-f mp4"));
    let mut absurd = jpeg.clone();
    let frame = absurd.windows(2).position(|marker| marker == [0xff, 0xc0]).unwrap();
    absurd[frame + 5..frame + 9].fill(0x3f);
    let file = |bytes: &[u8]| json!({"base64": base64(bytes), "mimetype": "image/jpeg"});
    for (route, body, status, cause) in [
        ("send-document", file(&large), 413, "MEDIA_MAX_DOCUMENT_MB"),
        (
            "send-document",
            json!({"url": site.serve("/large", "text/plain", large.clone())}),
            413,
            "MEDIA_MAX_DOCUMENT_MB",
        ),
        ("send-image", file(PDF), 400, "it is application/pdf"),
        ("send-image", file(b"plain words"), 400, "its content is not a JPEG"),
        ("send-image", file(&jpeg[..jpeg.len() - 40]), 400, "damaged"),
        ("send-image", file(&absurd), 400, "16191x16191 pixels, and the limit is 64 megapixels"),
        ("send-video", file(&mp4[..mp4.len() / 2]), 400, "damaged"),
        ("send-video", file(&jpeg), 400, "it is image/jpeg, not a video"),
        (
            "send-audio",
            json!({"base64": base64(b"#EXTM3U\n#EXTINF:1,\nother.ts\n"), "mimetype": "audio/mpeg"}),
            400,
            "cannot convert",
        ),
        ("send-sticker", json!({}), 400, "url: is required"),
    ] {
        let refusal = refused(&gateway, route, body).await;
        assert!(refusal.starts_with(&status.to_string()) && refusal.contains(cause), "{route}: {refusal}");
    }
    assert!(gateway.messages("").await.is_empty());
}
