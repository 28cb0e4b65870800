//! Decodes protobufs that may be broken, or made to take much memory.
//!
//! It knows no schema. The decoder itself is asked which field it refuses, and whether that field is text.

use waproto::whatsapp as wa;

const LENGTH_DELIMITED: u64 = 2;
/// Deeper than anything that a client sends.
const MOST_DEPTH: usize = 24;
/// Enough for dozens of broken texts in a long conversation.
const MOST_PROBES: u32 = 2000;
/// Each can take over a kilobyte once decoded, for two bytes on the wire.
const MOST_PARTS: usize = 20_000;

/// `None` when the bytes are no message, even with their texts repaired.
pub(crate) fn decode_message(bytes: &[u8]) -> Option<wa::Message> {
    let mut parts_left = MOST_PARTS;
    if bytes.len() > 2 * MOST_PARTS && !has_few_parts(bytes, MOST_DEPTH * 4, &mut parts_left) {
        return None;
    }
    decode(bytes, |bytes| waproto::codec::message_decode(bytes).ok())
}

/// Half a character becomes U+FFFD.
pub(crate) fn decode<T>(bytes: &[u8], decoder: fn(&[u8]) -> Option<T>) -> Option<T> {
    decoder(bytes).or_else(|| {
        let mut repair = Repair { is_sound: &|bytes| decoder(bytes).is_some(), path: Vec::new(), probes: 0 };
        decoder(&repair.message(bytes)?)
    })
}

#[derive(Clone, Copy)]
pub(crate) struct Field<'a> {
    pub number: u64,
    /// Of a string, bytes or a message.
    content: Option<&'a [u8]>,
    /// With its tag.
    whole: &'a [u8],
}

fn take_varint(bytes: &mut &[u8]) -> Option<u64> {
    let length = bytes.iter().take(10).position(|byte| byte & 0x80 == 0)? + 1;
    Some(bytes.split_off(..length)?.iter().rev().fold(0, |value, byte| value << 7 | u64::from(byte & 0x7f)))
}

fn take_field<'a>(bytes: &mut &'a [u8]) -> Option<Field<'a>> {
    let (start, tag) = (*bytes, take_varint(bytes)?);
    let length = match tag & 7 {
        0 => take_varint(bytes).map(|_| 0)?,
        1 => 8,
        LENGTH_DELIMITED => take_varint(bytes)?.try_into().ok()?,
        5 => 4,
        _ => return None,
    };
    let content = Some(bytes.split_off(..length)?).filter(|_| tag & 7 == LENGTH_DELIMITED);
    Some(Field { number: tag >> 3, content, whole: &start[..start.len() - bytes.len()] })
}

/// Up to the first that is broken.
pub(crate) fn fields(mut bytes: &[u8]) -> impl Iterator<Item = Field<'_>> {
    std::iter::from_fn(move || take_field(&mut bytes))
}

fn delimited(number: u64, content: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(content.len() + 8);
    buffa::encoding::encode_varint(number << 3 | LENGTH_DELIMITED, &mut bytes);
    buffa::encoding::encode_varint(content.len() as u64, &mut bytes);
    bytes.extend(content);
    bytes
}

/// Text and pictures count too where they happen to look like fields, which is rarely for long.
fn has_few_parts(bytes: &[u8], depth: usize, left: &mut usize) -> bool {
    fields(bytes).filter_map(|field| field.content).all(|content| {
        *left = left.saturating_sub(1);
        *left > 0 && (depth == 0 || has_few_parts(content, depth - 1, left))
    })
}

/// JavaScript writes each half of a surrogate pair as three bytes of its own, whether or not the other follows.
fn repaired_text(mut bytes: &[u8]) -> String {
    let mut units = Vec::new();
    while let Some(chunk) = bytes.utf8_chunks().next() {
        units.extend(chunk.valid().encode_utf16());
        bytes = &bytes[chunk.valid().len()..];
        bytes = match *bytes {
            [0xed, high @ 0xa0..=0xbf, low @ 0x80..=0xbf, ref rest @ ..] => {
                units.push(0xd000 | u16::from(high & 0x3f) << 6 | u16::from(low & 0x3f));
                rest
            }
            _ => {
                units.extend((!chunk.invalid().is_empty()).then_some(0xfffd));
                &bytes[chunk.invalid().len()..]
            }
        };
    }
    String::from_utf16_lossy(&units)
}

struct Repair<'a> {
    is_sound: &'a dyn Fn(&[u8]) -> bool,
    /// The numbers of the fields that lead to the message in hand.
    path: Vec<u64>,
    probes: u32,
}

impl Repair<'_> {
    /// Whether the decoder takes these fields at the end of the path. `None` when it has been asked too often.
    fn accepts(&mut self, fields: &[u8]) -> Option<bool> {
        self.probes = Some(self.probes + 1).filter(|probes| *probes <= MOST_PROBES)?;
        Some((self.is_sound)(&self.path.iter().rev().fold(fields.to_vec(), |inner, number| delimited(*number, &inner))))
    }

    /// For a run of whole fields that the decoder refuses. It is halved until the fields at fault are found.
    fn message(&mut self, bytes: &[u8]) -> Option<Vec<u8>> {
        let (count, length) = fields(bytes).fold((0, 0), |(count, length), it| (count + 1, length + it.whole.len()));
        if length != bytes.len() || self.path.len() > MOST_DEPTH {
            return None;
        }
        if count <= 1 {
            return self.field(fields(bytes).next()?);
        }
        let (first, second) = bytes.split_at(fields(bytes).take(count / 2).map(|field| field.whole.len()).sum());
        let mut repaired = Vec::new();
        for half in [first, second] {
            repaired.extend(if self.accepts(half)? { half.to_vec() } else { self.message(half)? });
        }
        Some(repaired)
    }

    fn field(&mut self, Field { number, content, .. }: Field<'_>) -> Option<Vec<u8>> {
        // A zero is a text, but no message.
        if self.accepts(&delimited(number, &[0]))? {
            return Some(delimited(number, repaired_text(content?).as_bytes()));
        }
        self.path.push(number);
        let inner = self.message(content?);
        self.path.pop();
        Some(delimited(number, &inner?))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HALF_EMOJI: &[u8] = b"\xed\xa0\xbd";

    #[test]
    fn half_a_character_becomes_one_replacement_and_two_halves_become_the_character() {
        assert_eq!(repaired_text(&[b"a", HALF_EMOJI, b"b"].concat()), "a\u{fffd}b");
        assert_eq!(repaired_text(b"cut \xf0\x9f\x98"), "cut \u{fffd}");
        assert_eq!(repaired_text(&[HALF_EMOJI, b"\xed\xb8\x80"].concat()), "😀");
    }

    #[test]
    fn only_texts_are_repaired_at_any_depth() {
        let quoted = delimited(17, &[delimited(1, b"Q1"), delimited(3, &delimited(1, HALF_EMOJI))].concat());
        let photo = [delimited(3, &[b"look ", HALF_EMOJI].concat()), delimited(16, b"\xff\xd8\xed\xa0"), quoted];
        let message = decode_message(&delimited(3, &photo.concat())).unwrap();
        assert_eq!(message.image_message.caption.as_deref(), Some("look \u{fffd}"));
        assert_eq!(message.image_message.jpeg_thumbnail.as_deref(), Some(&b"\xff\xd8\xed\xa0"[..]));
        assert_eq!(message.image_message.context_info.quoted_message.conversation.as_deref(), Some("\u{fffd}"));
    }

    #[test]
    fn a_message_of_very_many_parts_is_not_decoded() {
        let contacts = |count| delimited(13, &delimited(2, &delimited(17, b"")).repeat(count));
        assert_eq!(decode_message(&contacts(500)).unwrap().contacts_array_message.contacts.len(), 500);
        assert!(decode_message(&contacts(MOST_PARTS)).is_none());
    }

    #[test]
    fn any_bytes_in_a_text_decode_and_any_damage_ends_without_a_panic() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let text: Vec<u8> = (0..random.usize(..12)).map(|_| random.u8(..)).collect();
            let mut bytes =
                delimited(6, &[delimited(1, &text), delimited(17, &delimited(3, &delimited(1, &text)))].concat());
            let message = decode_message(&bytes).unwrap();
            assert_eq!(message.extended_text_message.text, Some(repaired_text(&text)), "{text:?}");
            let at = random.usize(..bytes.len());
            bytes[at] = random.u8(..);
            decode_message(&bytes[..random.usize(..=bytes.len())]);
        }
    }
}
