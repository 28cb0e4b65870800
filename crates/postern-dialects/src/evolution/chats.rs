//! `/chat/*`, apart from the lists.

use std::time::Duration;

use axum::body::Bytes;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::{Json, Router};
use base64::prelude::*;
use futures_util::{StreamExt, TryStreamExt, stream};
use postern_api::Api;
use postern_api::error::ApiResult;
use postern_api::input::{Body, In};
use postern_core::ports::media::ByteStream;
use postern_model::Error;
use postern_model::address::Address;
use postern_model::arrival::PresenceState;
use postern_model::media::MediaId;
use postern_model::message::MessageRef;
use serde::Deserialize;
use serde_json::{Value, json};

use super::messages::{bare, check_delay};
use super::names::{Key, Number, jid};
use super::record::{key_of, media_name};
use super::{Created, created, of_instance};
use crate::table::{Answer, routes};

pub(super) fn routes(api: &Api) -> Router<Api> {
    routes! { api;
        POST of_instance("/chat/whatsappNumbers"), find_numbers => session(ContactsCheck);
        POST of_instance("/chat/checkIsWhatsappNumber"), find_numbers => session(ContactsCheck);
        POST of_instance("/chat/fetchProfilePictureUrl"), find_picture => session(ContactsRead);
        POST of_instance("/chat/getBase64FromMediaMessage"), find_media => chat(MessagesRead);
        POST of_instance("/chat/markMessageAsRead"), mark_read => chat(ChatsWrite);
        POST of_instance("/chat/sendPresence"), show_activity => chat(MessagesSend);
        POST of_instance("/chat/updateMessage"), edit_message => chat(MessagesSend);
        DELETE of_instance("/chat/deleteMessageForEveryone"), delete_message => chat(MessagesSend);
    }
}

#[derive(Deserialize)]
struct Numbers {
    numbers: Vec<Value>,
}

async fn find_numbers(In(session): In, Body(Numbers { numbers }): Body<Numbers>) -> Answer {
    if numbers.is_empty() {
        return Err(Error::invalid("numbers", "must list one number or more").into());
    }
    let typed: Vec<_> = numbers.iter().map(|input| Number::deserialize(input).ok().map(|number| number.0)).collect();
    let people: Vec<_> = typed.iter().flatten().filter(|address| address.is_person()).cloned().collect();
    let mut found =
        if people.is_empty() { Vec::new() } else { session.check_people("numbers", &people).await? }.into_iter();
    let mut answers = Vec::new();
    for (input, typed) in numbers.iter().zip(typed) {
        let number = input.as_str().map_or_else(|| input.to_string(), str::to_owned);
        let (actual, name) = match &typed {
            Some(group @ Address::Group(_)) => session.group(group).await.ok().map(|it| (it.id, Some(it.name))).unzip(),
            Some(person)
                if person.is_person()
                    && let Some(peer) = found.next().flatten() =>
            {
                (
                    Some(peer.address.clone()),
                    session.known(&peer.address).await?.map(|it| it.saved_name.or(it.push_name)),
                )
            }
            _ => (None, None),
        };
        let shown = actual.as_ref().or(typed.as_ref()).map_or_else(|| number.clone(), jid);
        let answer = json!({ "jid": shown, "exists": actual.is_some(), "number": number, "name": name });
        answers.push(postern_model::text::without_nulls(answer));
    }
    Ok(Json(answers.into()))
}

#[derive(Deserialize)]
struct Person {
    number: Number,
}

async fn find_picture(In(session): In, Body(Person { number: Number(of) }): Body<Person>) -> Answer {
    Ok(Json(json!({ "wuid": jid(&of), "profilePictureUrl": session.picture_url(&of).await? })))
}

#[derive(Deserialize)]
struct OfMessage {
    message: Keyed,
}

#[derive(Deserialize)]
struct Keyed {
    key: Key,
}

/// The file is encoded as it is read, so that a large one takes no more memory than a small one.
async fn find_media(In(session): In, Body(OfMessage { message }): Body<OfMessage>) -> ApiResult<Response> {
    let MessageRef { chat, id } = message.key.locate(&session).await?;
    let stored = session.message(Some(&chat), &id).await?;
    let (file, content) = (session.file(MediaId::new(session.id(), stored.row)).await?, &stored.message.content);
    let media = &file.media;
    let extension = media.mimetype.split(['/', ';', '+']).nth(1).unwrap_or("bin");
    let about = json!({
        "mediaType": media_name(content.kind, media.video_note),
        "fileName": media.filename.clone().unwrap_or_else(|| format!("{id}.{extension}")),
        "caption": Some(&content.body).filter(|caption| !caption.is_empty()),
        "size": { "fileLength": media.size, "width": media.width, "height": media.height },
        "mimetype": media.mimetype,
        "buffer": null,
    });
    let head = format!(r#"{},"base64":""#, about.to_string().strip_suffix('}').unwrap_or_default());
    let piece = |text: String| stream::iter([Ok(Bytes::from(text))]);
    let body = piece(head).chain(in_base64(file.read(0..media.size).await?)).chain(piece("\"}".to_owned()));
    Ok((StatusCode::CREATED, [(header::CONTENT_TYPE, "application/json")], axum::body::Body::from_stream(body))
        .into_response())
}

fn in_base64(chunks: ByteStream) -> ByteStream {
    let encode = async |(mut chunks, mut held): (Option<ByteStream>, Vec<u8>)| {
        let Some(source) = &mut chunks else { return Ok(None) };
        match source.try_next().await? {
            Some(chunk) => held.extend(chunk),
            None => chunks = None,
        }
        // Only the last group may be padded.
        let rest = held.split_off(if chunks.is_some() { held.len() / 3 * 3 } else { held.len() });
        Ok(Some((Bytes::from(BASE64_STANDARD.encode(held)), (chunks, rest))))
    };
    stream::try_unfold((Some(chunks), Vec::new()), encode).boxed()
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Read {
    read_messages: Vec<Key>,
}

async fn mark_read(In(session): In, Body(Read { read_messages }): Body<Read>) -> Created {
    if !(1..=500).contains(&read_messages.len()) {
        return Err(Error::invalid("readMessages", "must list 1 to 500").into());
    }
    let mut by_chat = std::collections::HashMap::<_, Vec<_>>::new();
    for key in read_messages {
        let found = async {
            let MessageRef { chat, id } = key.locate(&session).await?;
            session.message(Some(&chat), &id).await.map(|_| (chat, id))
        };
        match found.await {
            Ok((chat, id)) => by_chat.entry(chat).or_default().push(id),
            // Clients pass on what their own database holds, which can be older than the gateway's.
            Err(Error::NotFound { .. }) => {}
            Err(error) => return Err(error.into()),
        }
    }
    for (chat, ids) in by_chat {
        session.mark_read(&chat, Some(ids)).await?;
    }
    created(json!({ "message": "Read messages", "read": "success" }))
}

#[derive(Deserialize)]
struct Activity {
    number: Number,
    presence: PresenceState,
    delay: Option<u32>,
}

async fn show_activity(
    In(session): In,
    Body(Activity { number: Number(chat), presence, delay }): Body<Activity>,
) -> Created {
    let delay = check_delay(delay)?;
    session.show_activity(&chat, presence).await?;
    if delay > 0 {
        tokio::time::sleep(Duration::from_millis(delay.into())).await;
        session.show_activity(&chat, PresenceState::Paused).await?;
    }
    created(json!({ "presence": presence }))
}

#[derive(Deserialize)]
struct Edit {
    number: Option<Number>,
    key: Key,
    text: String,
}

async fn edit_message(In(session): In, Body(Edit { number, key, text }): Body<Edit>) -> Answer {
    let target = Key { remote_jid: key.remote_jid.or(number), id: key.id }.locate(&session).await?;
    let key = key_of(&session.message(Some(&target.chat), &target.id).await?);
    let sent = session.edit(&target, text.clone(), &[]).await?;
    let edit = json!({ "key": key, "type": "MESSAGE_EDIT", "editedMessage": { "conversation": text } });
    Ok(Json(bare(&session, &sent, "protocolMessage", edit)))
}

async fn delete_message(In(session): In, Body(key): Body<Key>) -> Created {
    let target = key.locate(&session).await?;
    let key = key_of(&session.message(Some(&target.chat), &target.id).await?);
    created(bare(&session, &session.revoke(&target).await?, "protocolMessage", json!({ "key": key, "type": "REVOKE" })))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn base64_is_the_same_wherever_a_file_is_cut() {
        let mut random = fastrand::Rng::with_seed(18);
        for _ in 0..300 {
            let pieces: Vec<Vec<u8>> =
                (0..random.usize(..5)).map(|_| (0..random.usize(..8)).map(|_| random.u8(..)).collect()).collect();
            let whole = BASE64_STANDARD.encode(pieces.concat());
            let encoded = in_base64(stream::iter(pieces).map(|piece| Ok(piece.into())).boxed());
            assert_eq!(encoded.map_ok(Vec::from).try_concat().await.unwrap(), whole.as_bytes());
        }
    }
}
