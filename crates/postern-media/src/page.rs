//! What a web page says of itself.

use std::collections::HashMap;

use html5gum::{DefaultEmitter, Token, Tokenizer};
use postern_model::content::LinkPreview;
use url::Url;

const LONGEST_TEXT: usize = 300;

/// The preview, and the address of its image. `None` for a page that has neither a title nor an image.
pub(crate) fn read(html: &[u8], url: &Url) -> Option<(LinkPreview, Option<Url>)> {
    let facts = facts(html);
    let first = |names: &[&str]| names.iter().find_map(|name| facts.get(*name));
    let short = |text: &String| text.chars().take(LONGEST_TEXT).collect::<String>();
    let image = first(&["og:image", "og:image:url", "twitter:image"]).and_then(|image| url.join(image).ok());
    let title = first(&["og:title", "twitter:title", "title"])
        .map(short)
        .or_else(|| image.as_ref().and(url.host_str()).map(str::to_owned))?;
    let description = first(&["og:description", "twitter:description", "description"]).map(short);
    Some((LinkPreview { url: url.to_string(), title, description, thumbnail: None }, image))
}

/// Each `<meta>` by its name, and the `<title>`.
fn facts(html: &[u8]) -> HashMap<String, String> {
    let mut emitter = DefaultEmitter::default();
    emitter.naively_switch_states(true);
    let (mut facts, mut is_in_title) = (HashMap::new(), false);
    for token in Tokenizer::new_with_emitter(html, emitter).flatten() {
        let fact = match &token {
            Token::StartTag(tag) if tag.name.as_slice() == b"meta" => {
                let attribute = |name: &str| tag.attributes.get(name.as_bytes()).map(|value| text(value));
                attribute("property").or_else(|| attribute("name")).zip(attribute("content"))
            }
            Token::String(title) if is_in_title => Some(("title".to_owned(), text(title))),
            _ => None,
        };
        is_in_title = matches!(&token, Token::StartTag(tag) if tag.name.as_slice() == b"title");
        if let Some((name, value)) = fact.filter(|(_, value)| !value.is_empty()) {
            facts.entry(name.to_lowercase()).or_insert(value);
        }
    }
    facts
}

/// What is not UTF-8 is taken for Latin-1, as browsers mostly would.
fn text(bytes: &[u8]) -> String {
    let text =
        String::from_utf8(bytes.to_vec()).unwrap_or_else(|_| bytes.iter().map(|byte| char::from(*byte)).collect());
    text.split_whitespace().collect::<Vec<_>>().join(" ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn open_graph_outranks_the_title_and_scripts_say_nothing() {
        let url = Url::parse("https://example.com/a/b").unwrap();
        let html = b"<title>Caf\xe9\n x</title><script>'<meta property=og:title content=no>'</script><META name=Description content='A &amp; B'>";
        let (preview, image) = read(html, &url).unwrap();
        assert_eq!((&*preview.title, preview.description.as_deref(), image), ("Café x", Some("A & B"), None));
        let (preview, image) =
            read(b"<title>x</title><meta property=og:title content=y><meta property=og:image content=c.png>", &url)
                .unwrap();
        assert_eq!((&*preview.title, image.unwrap().as_str()), ("y", "https://example.com/a/c.png"));
        assert!(read(b"plain", &url).is_none());
    }
}
