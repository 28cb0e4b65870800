//! Gets at what a message decrypts to, before the library reads it.
//!
//! The library drops a message that does not parse, forgets the fields that it does not know, and takes a notice of
//! history out of its message and keeps it in memory alone. It shows the plaintext to nothing but its crypto provider. So
//! the provider here replaces such a plaintext with a message that parses and that carries the original bytes. That
//! message then passes the library's buffer and the durability hook like any other.

use std::cell::Cell;
use std::sync::Once;

use base64::prelude::*;
use postern_model::proto;
use wacore::libsignal::crypto::{
    CryptoProviderError, GcmInPlaceBuffer, RustCryptoProvider, SignalCryptoProvider, TransportAead, set_crypto_provider,
};
use wacore::messages::{MessageUtils, is_sender_key_distribution_only};
use waproto::codec::message_to_vec;
use waproto::tags::message as tags;
use waproto::whatsapp as wa;
use whatsapp_rust::features::message_edit::extract_secret_encrypted;

use crate::protobuf;

/// The name in the field `chat`, which no client has used for years, when that carries the original bytes.
const CARRIER: &str = "postern:original";
/// A larger message is stored as it came, and not read. The longest text that WhatsApp allows is a quarter of it.
const MOST_READ_BYTES: usize = 1 << 20;
const PADDING_VERSION: u8 = 2;

thread_local! {
    /// Among a client's own tasks only Signal messages are decrypted. It has files and app state decrypted elsewhere.
    static IS_IN_CLIENT: Cell<bool> = const { Cell::new(false) };
}

/// While it lasts, what this thread decrypts is taken for a message.
pub(crate) struct InClient(());

impl InClient {
    pub(crate) fn enter() -> Self {
        IS_IN_CLIENT.set(true);
        Self(())
    }
}

impl Drop for InClient {
    fn drop(&mut self) {
        IS_IN_CLIENT.set(false);
    }
}

/// It must come before the library's first use of any cipher.
pub(crate) fn install() {
    static INSTALLED: Once = Once::new();
    INSTALLED.call_once(|| {
        if set_crypto_provider(Provider).is_err() {
            tracing::error!(
                "whatsapp-rust was used before the engine was made, so history and broken messages are lost"
            );
        }
    });
}

/// The message itself, where another device of the account has sent it.
fn unwrapped(message: &mut wa::Message) -> &mut wa::Message {
    match message.device_sent_message.message.is_set() {
        true => message.device_sent_message.get_or_insert_default().message.get_or_insert_default(),
        false => message,
    }
}

pub(crate) fn take_history_notice(message: &mut wa::Message) -> Option<wa::message::HistorySyncNotification> {
    unwrapped(message).protocol_message.as_option_mut()?.history_sync_notification.take()
}

/// What the library should read in place of these bytes. `None` when it would lose nothing of them.
pub(crate) fn carrier_of(bytes: &[u8]) -> Option<wa::Message> {
    let mut message = protobuf::decode_message(bytes).unwrap_or_default();
    let has_history = take_history_notice(&mut message).is_some();
    let inner = unwrapped(&mut message);
    if extract_secret_encrypted(inner).is_some() {
        (inner.secret_encrypted_message, inner.enc_reaction_message, inner.enc_comment_message) = Default::default();
    }
    if bytes.len() > MOST_READ_BYTES && !unwrapped(&mut message).protocol_message.is_set() {
        message = wa::Message::default();
    }
    let is_whole = !has_history && !unwrapped(&mut message).chat.is_set() && message_to_vec(&message) == bytes;
    if is_whole || only_hands_out_key(&mut message, bytes) {
        return None;
    }
    let carrier = proto!(wa::message::Chat { display_name: CARRIER.to_owned(), id: BASE64_STANDARD.encode(bytes) });
    unwrapped(&mut message).chat = buffa::MessageField::some(carrier);
    Some(message)
}

/// That comes under the id of a group's message, and must not take its place.
fn only_hands_out_key(message: &mut wa::Message, bytes: &[u8]) -> bool {
    let of_keys = [
        tags::SENDER_KEY_DISTRIBUTION_MESSAGE,
        tags::FAST_RATCHET_KEY_SENDER_KEY_DISTRIBUTION_MESSAGE,
        tags::MESSAGE_CONTEXT_INFO,
    ];
    is_sender_key_distribution_only(message)
        && protobuf::fields(bytes).all(|field| of_keys.map(u64::from).contains(&field.number))
}

/// The bytes that the message was made from, if they were other than its own.
pub(crate) fn original_of(message: &wa::Message) -> Option<Vec<u8>> {
    let carrier = message.chat.as_option().filter(|it| it.display_name.as_deref() == Some(CARRIER))?;
    BASE64_STANDARD.decode(carrier.id.as_ref()?).ok()
}

fn look_at(padded: &mut Vec<u8>) {
    if !IS_IN_CLIENT.get() {
        return;
    }
    let bytes = MessageUtils::unpad_message_ref(padded, PADDING_VERSION).unwrap_or(padded);
    if let Some(carrier) = carrier_of(bytes) {
        *padded = message_to_vec(&carrier);
        padded.push(1);
    }
}

/// The library's own, but for that look at each plaintext.
struct Provider;

type Done = Result<(), CryptoProviderError>;

macro_rules! unchanged {
    ($(fn $method:ident($($argument:ident: $type:ty),+) -> $answer:ty;)+) => {
        $(fn $method(&self, $($argument: $type),+) -> $answer {
            RustCryptoProvider.$method($($argument),+)
        })+
    };
}

impl SignalCryptoProvider for Provider {
    fn aes_256_cbc_decrypt(&self, key: &[u8; 32], iv: &[u8; 16], ciphertext: &[u8], out: &mut Vec<u8>) -> Done {
        RustCryptoProvider.aes_256_cbc_decrypt(key, iv, ciphertext, out).map(|()| look_at(out))
    }

    fn aes_256_cbc_decrypt_in_place(&self, key: &[u8; 32], iv: &[u8; 16], buffer: &mut Vec<u8>) -> Done {
        RustCryptoProvider.aes_256_cbc_decrypt_in_place(key, iv, buffer).map(|()| look_at(buffer))
    }

    fn transport_aead(&'static self, key: &[u8; 32]) -> Result<Box<dyn TransportAead>, CryptoProviderError> {
        RustCryptoProvider.transport_aead(key)
    }

    unchanged! {
        fn aes_256_cbc_encrypt(key: &[u8; 32], iv: &[u8; 16], plain: &[u8], out: &mut Vec<u8>) -> Done;
        fn aes_256_gcm_encrypt(key: &[u8; 32], nonce: &[u8; 12], aad: &[u8], plain: &[u8], out: &mut Vec<u8>) -> Done;
        fn aes_256_gcm_decrypt(key: &[u8; 32], nonce: &[u8; 12], aad: &[u8], sealed: &[u8], out: &mut Vec<u8>) -> Done;
        fn aes_256_gcm_encrypt_in_place(key: &[u8; 32], nonce: &[u8; 12], aad: &[u8], it: &mut dyn GcmInPlaceBuffer) -> Done;
        fn aes_256_gcm_decrypt_in_place(key: &[u8; 32], nonce: &[u8; 12], aad: &[u8], it: &mut dyn GcmInPlaceBuffer) -> Done;
        fn hmac_sha256(key: &[u8], input: &[u8]) -> [u8; 32];
        fn hmac_sha256_two_part(key: &[u8], first: &[u8], second: &[u8]) -> [u8; 32];
    }
}
