//! Gets people's text past the library's encoder, which writes any short string with an `@` as a JID.
//!
//! That garbles the text, and a server that knows no such domain drops the connection. Baileys has to work around it too.

use wacore::iq::spec::IqSpec;
use wacore_binary::NodeContent;
use whatsapp_rust::Client;

const LONGEST_JID: usize = 48;

/// For an attribute, which cannot be bytes. It gets the fullwidth sign, which reads the same.
pub(crate) fn for_attribute(text: &str) -> String {
    if text.len() <= LONGEST_JID { text.replace('@', "＠") } else { text.to_owned() }
}

/// Sends a request with each text in it as bytes, which is how a long one goes anyway.
pub(crate) async fn send(client: &Client, request: impl IqSpec) -> anyhow::Result<()> {
    let mut query = request.build_iq();
    query.content.iter_mut().for_each(make_bytes);
    Ok(client.send_iq(query).await.map(drop)?)
}

fn make_bytes(content: &mut NodeContent) {
    match content {
        NodeContent::String(text) => *content = NodeContent::Bytes(text.as_bytes().to_vec()),
        NodeContent::Nodes(nodes) => nodes.iter_mut().flat_map(|node| &mut node.content).for_each(make_bytes),
        NodeContent::Bytes(_) => {}
    }
}
