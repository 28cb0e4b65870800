//! The five kinds of message that carry a file.

use postern_model::content::{Content, Payload};
use postern_model::media::{Media, Remote, new_blob_key};
use postern_model::message::MessageKind;
use postern_model::proto;
use postern_model::text::{Binary, base_name};
use waproto::whatsapp as wa;

use super::read::{Part, filled, text};

pub(super) fn is_view_once(message: &wa::Message) -> bool {
    [message.image_message.view_once, message.video_message.view_once, message.audio_message.view_once]
        .contains(&Some(true))
}

fn binary(bytes: &Option<Vec<u8>>) -> Option<Binary> {
    bytes.clone().filter(|bytes| !bytes.is_empty()).map(Binary)
}

pub(super) fn read_media(message: &wa::Message) -> Option<Part<'_>> {
    macro_rules! part {
        ($kind:expr, $it:ident, $caption:expr, { $($field:ident: $value:expr),* }) => {{
            let remote = Remote {
                url: text(&$it.url),
                direct_path: text(&$it.direct_path),
                key: binary(&$it.media_key).unwrap_or_default(),
                sha256: binary(&$it.file_sha256).unwrap_or_default(),
                encrypted_sha256: binary(&$it.file_enc_sha256).unwrap_or_default(),
                handle: None,
            };
            let media = Media {
                mimetype: filled(&$it.mimetype).unwrap_or_else(|| "application/octet-stream".to_owned()),
                size: $it.file_length.unwrap_or_default(),
                blob: new_blob_key(),
                remote: Some(remote),
                $($field: $value,)*
                ..Media::default()
            };
            Some(Part::new($kind, $caption, Payload::Media(Box::new(media)), $it.context_info.as_option()))
        }};
    }
    use MessageKind::*;
    if let Some(it) = message.image_message.as_option() {
        part!(Image, it, &it.caption, { width: it.width, height: it.height, thumbnail: binary(&it.jpeg_thumbnail) })
    } else if let Some(it) = message.video_message.as_option().or(message.ptv_message.as_option()) {
        part!(Video, it, &it.caption, {
            width: it.width, height: it.height, seconds: it.seconds, thumbnail: binary(&it.jpeg_thumbnail),
            animated: it.gif_playback == Some(true), video_note: message.ptv_message.is_set()
        })
    } else if let Some(it) = message.audio_message.as_option() {
        let kind = if it.ptt == Some(true) { Voice } else { Audio };
        part!(kind, it, &None, { seconds: it.seconds, waveform: binary(&it.waveform) })
    } else if let Some(it) = message.document_message.as_option() {
        let filename = [&it.file_name, &it.title].into_iter().find_map(|name| base_name(name.as_ref()?));
        part!(Document, it, &it.caption, { filename: filename, thumbnail: binary(&it.jpeg_thumbnail) })
    } else {
        let it = message.sticker_message.as_option()?;
        part!(Sticker, it, &None, { width: it.width, height: it.height, animated: it.is_animated == Some(true) })
    }
}

pub(super) fn write_media(
    content: &Content,
    media: &Media,
    info: Option<wa::ContextInfo>,
    uploaded_at: i64,
) -> wa::Message {
    let remote = media.remote.clone().unwrap_or_default();
    let bytes = |bytes: &Binary| Some(bytes.0.clone()).filter(|bytes| !bytes.is_empty());
    macro_rules! file {
        ($type:ident { $($field:ident $(: $value:expr)?),* }) => {
            proto!(wa::message::$type {
                url: remote.url,
                direct_path: remote.direct_path,
                media_key: bytes(&remote.key),
                file_sha256: bytes(&remote.sha256),
                file_enc_sha256: bytes(&remote.encrypted_sha256),
                media_key_timestamp: uploaded_at,
                file_length: media.size,
                mimetype: media.mimetype.clone(),
                context_info: info,
                $($field $(: $value)?),*
            })
        };
    }
    let Media { width, height, seconds, .. } = *media;
    let caption = Some(content.body.clone()).filter(|caption| !caption.is_empty());
    let (jpeg_thumbnail, view_once) =
        (media.thumbnail.as_ref().and_then(bytes), content.context.view_once.then_some(true));
    let message = match content.kind {
        MessageKind::Image => proto!(wa::Message {
            image_message: file!(ImageMessage { caption, width, height, jpeg_thumbnail, view_once })
        }),
        MessageKind::Video => {
            let gif_playback = media.animated.then_some(true);
            let video =
                file!(VideoMessage { caption, width, height, seconds, jpeg_thumbnail, view_once, gif_playback });
            if media.video_note {
                proto!(wa::Message { ptv_message: video })
            } else {
                proto!(wa::Message { video_message: video })
            }
        }
        MessageKind::Audio | MessageKind::Voice => {
            let (ptt, waveform) = (content.kind == MessageKind::Voice, media.waveform.as_ref().and_then(bytes));
            let background_argb = content.context.background;
            proto!(wa::Message {
                audio_message: file!(AudioMessage { ptt, seconds, waveform, view_once, background_argb })
            })
        }
        MessageKind::Sticker => proto!(wa::Message {
            sticker_message: file!(StickerMessage { width, height, is_animated: media.animated })
        }),
        _ => {
            let (file_name, title) = (media.filename.clone(), media.filename.clone());
            proto!(wa::Message {
                document_message: file!(DocumentMessage { caption, file_name, title, jpeg_thumbnail })
            })
        }
    };
    match view_once {
        Some(_) => proto!(wa::Message { view_once_message_v2: proto!(wa::message::FutureProofMessage { message }) }),
        None => message,
    }
}
