//! Searching stored messages: the query, the words of a text, and the snippet of a hit.

use serde::{Deserialize, Serialize};

use crate::message::{MessageQuery, StoredMessage};
use crate::session::SessionId;

const SNIPPET_BEFORE: usize = 40;
const SNIPPET_CHARACTERS: usize = 160;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct SearchQuery {
    /// Each must begin a word of the message. They come from [`words`].
    pub words: Vec<String>,
    /// Empty is all.
    pub sessions: Vec<SessionId>,
    pub filter: MessageQuery,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct SearchHit {
    pub session: SessionId,
    pub message: StoredMessage,
}

/// Scripts that are written without spaces, where each character has to count as a word.
fn stands_alone(character: char) -> bool {
    matches!(character, '\u{e00}'..='\u{eff}' | '\u{3040}'..='\u{30ff}' | '\u{3400}'..='\u{9fff}')
}

/// One character for one, so that positions hold.
fn fold(character: char) -> char {
    const SPELLINGS: [&str; 10] =
        ["aàáâãäåāăą", "cçćč", "eèéêëēęě", "iìíîïīı", "nñńň", "oòóôõöøō", "sśşšș", "uùúûüūů", "yýÿ", "zźżž"];
    let lower = character.to_lowercase().next().unwrap_or(character);
    if lower.is_ascii() {
        return lower;
    }
    SPELLINGS.iter().find(|spellings| spellings.contains(lower)).and_then(|it| it.chars().next()).unwrap_or(lower)
}

/// Letters and digits alone, in lower case and without accents. Both databases index these, so both find the same.
pub fn words(text: &str) -> Vec<String> {
    const LONGEST_WORD: usize = 64;
    let mut spaced = String::with_capacity(text.len());
    for character in text.chars().filter(|it| !matches!(it, '\u{300}'..='\u{36f}')).map(fold) {
        match character {
            _ if !character.is_alphanumeric() => spaced.push(' '),
            _ if stands_alone(character) => spaced.extend([' ', character, ' ']),
            _ => spaced.push(character),
        }
    }
    spaced.split_whitespace().map(|word| word.chars().take(LONGEST_WORD).collect()).collect()
}

/// The part of `body` around the first of the words.
pub fn snippet(body: &str, words: &[String]) -> String {
    let folded: String = body.chars().map(fold).collect();
    let found = words.iter().filter_map(|word| folded.find(word)).min().unwrap_or(0);
    let start = folded[..found].chars().count().saturating_sub(SNIPPET_BEFORE);
    let mut characters = body.chars().skip(start);
    let text: String = characters.by_ref().take(SNIPPET_CHARACTERS).collect();
    format!("{}{text}{}", if start > 0 { "…" } else { "" }, if characters.next().is_some() { "…" } else { "" })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn words_ignore_case_accents_and_punctuation() {
        assert_eq!(words("Relato\u{301}rio, AÇÃO-1 \"OR\" 你好"), ["relatorio", "acao", "1", "or", "你", "好"]);
    }

    #[test]
    fn a_snippet_holds_the_word_wherever_it_is() {
        let mut rng = fastrand::Rng::with_seed(10);
        for _ in 0..500 {
            let mut filler =
                || (0..rng.usize(..300)).map(|_| rng.choice(['İ', 'ß', ' ', '😀']).unwrap()).collect::<String>();
            assert!(snippet(&format!("{} Café {}", filler(), filler()), &words("cafe")).contains("Café"));
        }
    }
}
