//! Small helpers for reading and building stanzas.

use std::borrow::Cow;

use anyhow::{Context, Result};
use postern_model::Timestamp;
use wacore_binary::builder::NodeBuilder;
use wacore_binary::{Jid, Node, NodeContent, Server};

pub(crate) fn node(tag: &'static str) -> NodeBuilder {
    NodeBuilder::new(tag)
}

pub(crate) fn leaf(tag: &'static str, bytes: impl Into<Vec<u8>>) -> Node {
    node(tag).bytes(bytes).build()
}

pub(crate) fn parent(tag: &'static str, children: impl IntoIterator<Item = Node>) -> Node {
    node(tag).children(children).build()
}

pub(crate) fn server() -> Jid {
    Jid::new("", Server::Pn)
}

pub(crate) fn now() -> i64 {
    Timestamp::now().seconds()
}

pub(crate) fn new_id() -> String {
    hex::encode_upper(rand::random::<[u8; 10]>())
}

/// Of a group or a channel.
pub(crate) fn new_long_id() -> String {
    format!("120363{:012}", rand::random_range(0..1_000_000_000_000_u64))
}

pub(crate) fn notification(kind: &str, from: Jid) -> NodeBuilder {
    node("notification").attr("from", from).attr("type", kind).attr("id", new_id()).attr("t", now())
}

pub(crate) fn server_request(child: Node) -> Node {
    node("iq")
        .attr("from", server())
        .attr("type", "set")
        .attr("xmlns", "md")
        .attr("id", new_id())
        .children([child])
        .build()
}

pub(crate) fn decode(frame: &[u8]) -> Result<Node> {
    Ok(wacore_binary::marshal::unmarshal_ref(&wacore_binary::util::unpack(frame)?)?.to_owned())
}

pub(crate) trait NodeExt {
    fn text(&self, name: &str) -> Option<Cow<'_, str>>;
    fn jid(&self, name: &str) -> Option<Jid>;
    fn bytes(&self) -> &[u8];
    fn child(&self, tag: &str) -> Result<&Node>;
    fn key(&self, tag: &str) -> Result<[u8; 32]>;
    /// A child whose content is a big-endian number.
    fn number(&self, tag: &str) -> Result<u32>;
}

impl NodeExt for Node {
    fn text(&self, name: &str) -> Option<Cow<'_, str>> {
        self.attrs.get(name).map(|value| value.as_str())
    }

    fn jid(&self, name: &str) -> Option<Jid> {
        self.attrs.get(name)?.to_jid()
    }

    fn bytes(&self) -> &[u8] {
        match &self.content {
            Some(NodeContent::Bytes(bytes)) => bytes,
            Some(NodeContent::String(text)) => text.as_bytes(),
            _ => &[],
        }
    }

    fn child(&self, tag: &str) -> Result<&Node> {
        self.get_optional_child(tag).with_context(|| format!("<{}> has no <{tag}>", self.tag))
    }

    fn key(&self, tag: &str) -> Result<[u8; 32]> {
        self.child(tag)?.bytes().try_into().with_context(|| format!("<{tag}> is not a key"))
    }

    fn number(&self, tag: &str) -> Result<u32> {
        Ok(big_endian(self.child(tag)?.bytes()))
    }
}

pub(crate) fn big_endian(bytes: &[u8]) -> u32 {
    bytes.iter().fold(0, |number, byte| number << 8 | u32::from(*byte))
}

pub(crate) trait BuilderExt {
    fn maybe(self, name: &'static str, value: Option<impl Into<wacore_binary::NodeValue>>) -> Self;
    /// Copies those of the named attributes that `from` has.
    fn copy(self, from: &Node, names: &[&'static str]) -> Self;
}

impl BuilderExt for NodeBuilder {
    fn maybe(self, name: &'static str, value: Option<impl Into<wacore_binary::NodeValue>>) -> Self {
        match value {
            Some(value) => self.attr(name, value),
            None => self,
        }
    }

    fn copy(self, from: &Node, names: &[&'static str]) -> Self {
        names.iter().fold(self, |builder, name| builder.maybe(name, from.attrs.get(name).cloned()))
    }
}
