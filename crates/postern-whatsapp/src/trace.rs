//! The shapes of the last stanzas, for a bug report.
//!
//! A word is kept only if it is in WhatsApp's own dictionary of tokens, so nothing that a person wrote can get in.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicU32, Ordering};

use parking_lot::Mutex;
use postern_model::Timestamp;
use wacore_binary::NodeRef;
use wacore_binary::token::index_of_token;

const MOST_KEPT: usize = 200;
const MOST_DEPTH: usize = 3;
const MOST_PARTS: usize = 12;
const MOST_CHILDREN: usize = 4;
const ERROR_ATTRIBUTES: [&str; 3] = ["code", "error", "reason"];

#[derive(Default)]
pub(crate) struct Trace {
    connections: AtomicU32,
    /// Those with an error are kept apart, so that busy sessions do not push them out.
    stanzas: Mutex<[VecDeque<Entry>; 2]>,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Entry {
    at: Timestamp,
    connection: u32,
    shape: String,
}

impl Trace {
    pub(crate) fn next_connection(&self) -> u32 {
        self.connections.fetch_add(1, Ordering::Relaxed).wrapping_add(1)
    }

    pub(crate) fn note(&self, connection: u32, stanza: &NodeRef<'_>) {
        let mut shape = String::with_capacity(128);
        let has_error = describe(stanza, MOST_DEPTH, &mut shape);
        let kept = &mut self.stanzas.lock()[usize::from(has_error)];
        kept.truncate(MOST_KEPT - 1);
        kept.push_front(Entry { at: Timestamp::now(), connection, shape });
    }

    /// Oldest first.
    pub(crate) fn lines(&self) -> Vec<String> {
        let mut entries = Vec::from_iter(self.stanzas.lock().iter().flat_map(|kept| kept.iter().rev()).cloned());
        entries.sort_by_key(|entry| entry.at);
        entries.iter().map(|Entry { at, connection, shape }| format!("{at} #{connection} {shape}")).collect()
    }
}

fn word(text: &str) -> &str {
    let is_token = text.starts_with(|it: char| it.is_ascii_lowercase()) && index_of_token(text).is_some();
    if is_token || text == "ib" { text } else { "?" }
}

/// Returns whether it has an error code.
fn describe(node: &NodeRef<'_>, depth: usize, shape: &mut String) -> bool {
    let mut has_error = false;
    shape.extend(["<", word(&node.tag)]);
    for (name, value) in node.attrs.iter().take(MOST_PARTS) {
        shape.extend([" ", word(name)]);
        if ERROR_ATTRIBUTES.contains(&&**name) {
            let code = value.as_str().parse().ok().filter(|code: &u16| *code < 1000);
            has_error |= code.is_some();
            shape.extend(code.map(|code| format!("={code}")));
        } else if ["type", "class", "xmlns"].contains(&&**name) {
            shape.extend(["=", word(&value.as_str())]);
        }
    }
    for child in node.children().into_iter().flatten().take(if depth > 0 { MOST_CHILDREN } else { 0 }) {
        shape.push(' ');
        has_error |= describe(child, depth - 1, shape);
    }
    shape.push('>');
    has_error
}

#[cfg(test)]
mod tests {
    use wacore_binary::builder::NodeBuilder;

    use super::*;

    #[test]
    fn only_the_protocols_own_words_and_error_codes_are_kept() {
        let inner =
            NodeBuilder::new("zorblatt").attr("code", "15550100002").attr("secretword", "x").bytes(b"text".to_vec());
        let stanza = NodeBuilder::new("ack").attr("type", "Ann").attr("error", "463").attr("notify", "Ann");
        let mut shape = String::new();
        assert!(describe(&stanza.children([inner.build()]).build().as_node_ref(), MOST_DEPTH, &mut shape));
        assert_eq!(shape, "<ack type=? error=463 notify <? code ?>>");
    }
}
