//! Encodes a stanza so that names with an `@` stay names.
//!
//! The library's encoder writes any short string with an `@` as a JID, which no client could read back. So such a name
//! is swapped for a long marker while the stanza is encoded, and put in its place afterwards.

use bytes::Bytes;
use wacore_binary::{Node, NodeContent, NodeValue};

const FREE_TEXTS: [&str; 3] = ["notify", "subject", "name"];
const BYTES_WITH_LENGTH: u8 = 252;

fn is_at_risk(name: &str, value: &NodeValue) -> bool {
    FREE_TEXTS.contains(&name) && matches!(value, NodeValue::String(text) if text.len() < 256 && text.contains('@'))
}

fn holds_risk(node: &Node) -> bool {
    node.attrs.iter().any(|(name, value)| is_at_risk(name, value))
        || node.children().into_iter().flatten().any(holds_risk)
}

fn swap_out(node: &mut Node, swapped: &mut Vec<(String, String)>) {
    for name in FREE_TEXTS {
        if let Some(text) =
            node.attrs.get(name).filter(|value| is_at_risk(name, value)).map(|it| it.as_str().into_owned())
        {
            let marker = format!("marker {}", hex::encode(rand::random::<[u8; 32]>()));
            node.attrs.insert(name, marker.clone());
            swapped.push((marker, text));
        }
    }
    if let Some(NodeContent::Nodes(children)) = &mut node.content {
        children.iter_mut().for_each(|child| swap_out(child, swapped));
    }
}

pub(crate) fn encode(stanza: &Node) -> Bytes {
    if !holds_risk(stanza) {
        return wacore_binary::marshal_exact(stanza).unwrap_or_default().into();
    }
    let (mut stanza, mut swapped) = (stanza.clone(), Vec::new());
    swap_out(&mut stanza, &mut swapped);
    let mut bytes = wacore_binary::marshal_exact(&stanza).unwrap_or_default();
    let written = |text: &str| [&[BYTES_WITH_LENGTH, text.len() as u8], text.as_bytes()].concat();
    for (marker, text) in swapped {
        let marker = written(&marker);
        if let Some(at) = bytes.windows(marker.len()).position(|window| window == marker) {
            bytes.splice(at..at + marker.len(), written(&text));
        }
    }
    bytes.into()
}
