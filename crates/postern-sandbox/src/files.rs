//! A phone's work with files. It is slow, so it is done away from the network's thread.

use base64::prelude::*;
use postern_model::message::MessageKind;
use postern_model::sandbox::{PhoneMedia, ReceivedMessage};
use postern_model::text::Binary;
use postern_model::{Error, proto};
use wacore::download::DownloadUtils;
use wacore::upload::encrypt_media;
use waproto::whatsapp as wa;

use crate::cdn::Cdn;
use crate::network::internal;
use crate::phone::content::{self, media_type};

/// Uploads the file, and returns the message that carries it.
pub(crate) fn attach(
    cdn: &Cdn,
    media: PhoneMedia,
    caption: Option<String>,
    for_channel: bool,
    is_strict: bool,
) -> Result<wa::Message, Error> {
    use MessageKind::*;
    let (kind, bytes) = (media.kind, media.base64.0);
    let usual_type = match kind {
        Image => "image/jpeg",
        Video => "video/mp4",
        Audio => "audio/mpeg",
        Voice => "audio/ogg; codecs=opus",
        Sticker => "image/webp",
        Document => "application/octet-stream",
        _ => return Err(Error::invalid("media.type", "must be image, video, audio, voice, sticker or document")),
    };
    let sealed = encrypt_media(&bytes, media_type(kind)).map_err(internal)?;
    let direct_path = cdn.put(if for_channel { &bytes } else { &sealed.data_to_upload }).map_err(internal)?;
    macro_rules! file {
        ($type:ident { $($field:ident $(: $value:expr)?),* }) => {
            proto!(wa::message::$type {
                url: cdn.url(&direct_path),
                direct_path: direct_path,
                media_key: (!for_channel || is_strict).then(|| sealed.media_key.to_vec()),
                file_enc_sha256: (!for_channel).then(|| sealed.file_enc_sha256.to_vec()),
                file_sha256: sealed.file_sha256.to_vec(),
                file_length: media.claimed_size.unwrap_or(bytes.len() as u64),
                mimetype: media.mimetype.unwrap_or_else(|| usual_type.to_owned()),
                $($field $(: $value)?),*
            })
        };
    }
    Ok(match kind {
        Image => proto!(wa::Message { image_message: file!(ImageMessage { caption }) }),
        Video => proto!(wa::Message { video_message: file!(VideoMessage { caption }) }),
        Audio | Voice => proto!(wa::Message { audio_message: file!(AudioMessage { ptt: kind == Voice }) }),
        Sticker => proto!(wa::Message { sticker_message: file!(StickerMessage {}) }),
        _ => proto!(wa::Message { document_message: file!(DocumentMessage { caption, file_name: media.filename }) }),
    })
}

/// Downloads and decrypts the message's file, if it has one.
pub(crate) fn open(cdn: &Cdn, message: &ReceivedMessage) -> Option<Binary> {
    Some(message).filter(|message| !matches!(message.kind, MessageKind::Text | MessageKind::Unknown))?;
    let proto = waproto::codec::message_decode(&BASE64_STANDARD.decode(&message.proto).ok()?).ok()?;
    let file = content::file(&proto)?;
    let mut bytes = cdn.get(file.path).ok()?;
    if let Some(key) = file.key {
        DownloadUtils::verify_and_decrypt_in_place(&mut bytes, key, media_type(file.kind)).ok()?;
    }
    DownloadUtils::validate_plaintext_sha256(&bytes, file.sha256).ok().map(|()| Binary(bytes))
}
