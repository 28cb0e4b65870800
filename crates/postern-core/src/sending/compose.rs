//! Turns a draft into content: finds its quote and mentions, and uploads its file.

use postern_model::address::{Address, Peer};
use postern_model::content::{Content, LinkPreview, Payload, Quote};
use postern_model::engine::Capability;
use postern_model::media::Media;
use postern_model::text::{Binary, first_link, mention_tokens};
use postern_model::{Draft, Error};

use crate::sessions::SessionApi;

const QUOTE_CHARACTERS: usize = 1024;

impl SessionApi {
    pub(super) async fn compose(&self, chat: &Peer, draft: Draft) -> Result<Content, Error> {
        let Draft { kind, mut body, mut payload, mut context, .. } = draft;
        context.mentions = mentions(&chat.address, &body, &draft.mentions);
        self.respell_mentions(&mut body, &mut context.mentions).await;
        if let Payload::Contacts(cards) = &mut payload {
            self.respell_cards(cards).await;
        }
        let is_group = matches!(chat.address, Address::Group(_));
        context.mentions_all =
            is_group && (context.mentions_all || mention_tokens(&body).any(|(_, token)| token == "all"));
        if let Some(id) = &draft.quoted_id {
            let quoted = self.find(&chat.address, id).await?.message;
            let body = quoted.content.body.chars().take(QUOTE_CHARACTERS).collect();
            context.quote = Some(Quote { author: Some(quoted.writer().to_string()), id: quoted.id, body });
        }
        if let Payload::Poll { secret, .. } | Payload::Event { secret, .. } = &mut payload {
            *secret = Binary(rand::random::<[u8; 32]>().to_vec());
        }
        if let Some(attachment) = &draft.attachment {
            let upload = async {
                let prepared = self.media.prepare(attachment).await?;
                let remote = self
                    .connection()?
                    .upload(prepared.path(), &prepared.media, kind, matches!(chat.address, Address::Channel(_)))
                    .await?;
                Ok::<_, Error>(Media { remote: Some(remote), ..self.media.keep(&prepared).await? })
            };
            payload = Payload::Media(Box::new(Box::pin(upload).await?));
        } else if draft.link_preview && payload == Payload::None {
            let preview = match self.can(Capability::PreviewLinks) {
                true => first_link(&body).map(|url| LinkPreview { url: url.to_owned(), ..LinkPreview::default() }),
                false => Box::pin(self.media.link_preview(&body)).await,
            };
            payload = preview.map_or(Payload::None, Payload::Link);
        }
        Ok(Content { kind, body, payload, context, raw: None })
    }
}

/// Those named, and in a group, each `@<number>` of the text.
pub(super) fn mentions(chat: &Address, text: &str, named: &[Address]) -> Vec<String> {
    let mut ids: Vec<String> = named.iter().map(Address::to_string).collect();
    if matches!(chat, Address::Group(_)) {
        for (_, token) in mention_tokens(text).take(1024) {
            let is_named = ids.iter().any(|id| id.split('@').next() == Some(token));
            ids.extend(token.parse().ok().filter(|_| !is_named).map(|phone| Address::Phone(phone).to_string()));
        }
    }
    ids
}
