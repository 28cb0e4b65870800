//! The terms of keyword search. No note says what language it is in, so each rule must be harmless in the others.

use std::borrow::Cow;
use std::hash::{DefaultHasher, Hash, Hasher};

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

/// A digest of its text, which is held only in memory.
pub(crate) type Term = u64;

/// Notes seldom have the words that questions are made of, which would make those look rare and telling.
const ASKING_WORDS: &str = "a about an and any are at be by can could did do does for from had has have how i in is it \
    me much my of on or our should that the their there this to us was we were what when where which who whom whose \
    why will with would you ao as com como cual cuando da de donde e el em foi la meu minha na no o onde os para por \
    quais qual quando quanto que quem quien um uma ما ماذا متي اين من كيف كم هل هو هي في علي الي عن";
const ARABIC_ARTICLES: [&str; 6] = ["وال", "بال", "كال", "فال", "لل", "ال"];
/// Between the parts of an id, such as INV-2030/17.
const JOINERS: [char; 5] = ['-', '_', '.', '/', ':'];

/// Chinese, Japanese, Thai and their neighbours, and Korean, which joins its particles to its words.
pub(super) fn is_unspaced(character: char) -> bool {
    matches!(character,
        '\u{e00}'..='\u{eff}' | '\u{1000}'..='\u{109f}' | '\u{1780}'..='\u{17ff}' | '\u{3040}'..='\u{30ff}'
        | '\u{3400}'..='\u{9fff}' | '\u{ac00}'..='\u{d7af}' | '\u{20000}'..='\u{323af}')
}

/// Accents, the vowel signs of Arabic and Hebrew, and what only steers how text is drawn.
fn is_ornament(character: char) -> bool {
    matches!(character,
        '\u{ad}' | '\u{300}'..='\u{36f}' | '\u{591}'..='\u{5bd}' | '\u{5c1}'..='\u{5c2}' | '\u{610}'..='\u{61a}' | '\u{640}'
        | '\u{64b}'..='\u{65f}' | '\u{670}' | '\u{200c}'..='\u{200f}' | '\u{fe00}'..='\u{fe0f}' | '\u{feff}')
}

fn plainer(character: char) -> char {
    match character {
        'ى' | 'ی' => 'ي',
        'ة' => 'ه',
        'ک' => 'ك',
        'ı' => 'i',
        'ς' => 'σ',
        '\u{2010}'..='\u{2013}' => '-',
        '٠'..='٩' | '۰'..='۹' => char::from_digit(u32::from(character) & 0xf, 10).unwrap_or(character),
        _ => character,
    }
}

fn folded(text: &str) -> String {
    if text.is_ascii() {
        return text.to_ascii_lowercase();
    }
    text.nfkd().flat_map(char::to_lowercase).filter(|it| !is_ornament(*it)).map(plainer).nfc().collect()
}

/// Takes off the commonest endings of English and Portuguese, and the Arabic article.
fn stem(word: &str) -> Cow<'_, str> {
    fn long_enough(rest: Option<&str>) -> Option<&str> {
        rest.filter(|rest| rest.chars().nth(2).is_some())
    }
    if !word.is_ascii() {
        return ARABIC_ARTICLES.iter().find_map(|it| long_enough(word.strip_prefix(it))).unwrap_or(word).into();
    }
    if word.len() < 4 || word.bytes().any(|byte| byte.is_ascii_digit()) {
        return word.into();
    }
    for (plural, singular) in [("ies", "y"), ("ied", "y"), ("oes", "ao"), ("gens", "gem")] {
        if let Some(rest) = long_enough(word.strip_suffix(plural)) {
            return format!("{rest}{singular}").into();
        }
    }
    let single = word.strip_suffix('s').filter(|rest| !rest.ends_with('s')).unwrap_or(word);
    ["ing", "ed", "e"].iter().find_map(|it| long_enough(single.strip_suffix(it))).unwrap_or(single).into()
}

fn is_letter(character: char) -> bool {
    character.is_alphanumeric() || (!character.is_ascii() && is_combining_mark(character))
}

/// Each word; an id also with its parts joined; and of a script without spaces, each character and each pair.
fn for_each_word(text: &str, mut take: impl FnMut(&str)) {
    let text = folded(text);
    let is_break = |it: char| !(is_letter(it) || JOINERS.contains(&it)) || is_unspaced(it);
    for compound in text.split(is_break).map(|it| it.trim_matches(JOINERS)).filter(|it| !it.is_empty()) {
        compound.split(JOINERS).filter(|part| !part.is_empty()).for_each(&mut take);
        if compound.contains(JOINERS) {
            take(&compound.replace(JOINERS, ""));
        }
    }
    for run in text.split(|it| !is_unspaced(it)).filter(|run| !run.is_empty()) {
        let mut before = None;
        for (at, character) in run.char_indices() {
            let end = at + character.len_utf8();
            take(&run[at..end]);
            before.replace(at).inspect(|start| take(&run[*start..end]));
        }
    }
}

fn term(word: &str) -> Term {
    let mut hasher = DefaultHasher::new();
    stem(word).hash(&mut hasher);
    hasher.finish()
}

pub(crate) fn for_each_term(text: &str, mut take: impl FnMut(Term)) {
    for_each_word(text, |word| take(term(word)));
}

/// Each once. The words of asking count only in a query that has no others.
pub(crate) fn query_terms(query: &str) -> Vec<Term> {
    let (mut telling, mut asking) = (Vec::new(), Vec::new());
    for_each_word(query, |word| {
        let terms = if ASKING_WORDS.split(' ').any(|it| it == word) { &mut asking } else { &mut telling };
        terms.push(term(word));
    });
    let mut terms = if telling.is_empty() { asking } else { telling };
    terms.sort_unstable();
    terms.dedup();
    terms
}

#[cfg(test)]
mod tests {
    use super::*;

    fn has_all(note: &str, query: &str) -> bool {
        let mut terms = Vec::new();
        for_each_term(note, |term| terms.push(term));
        let asked = query_terms(query);
        !asked.is_empty() && asked.iter().all(|term| terms.contains(term))
    }

    #[test]
    fn a_word_is_found_in_its_other_spellings() {
        for (note, query) in [
            ("Reunia\u{303}o sobre as INFORMAÇÕES", "reunião informacao"),
            ("The deliveries were invoiced.", "What was the delivery invoice?"),
            ("مَوْعِدُ الاجتماع في ٢٠٣٠ مع أحمد", "موعد اجتماع 2030 احمد"),
            ("下周三在上海开会，订单ＡＢ１２", "上海 ab12"),
            ("회의는 서울에서", "서울"),
            ("Paid INV-2030/0417.", "inv20300417"),
            ("Paid INV\u{2011}2030/0417.", "INV-2030/0417"),
            ("set MEMORY_NOTES_MAX_MB", "memory max"),
            ("The Who", "the who"),
        ] {
            assert!(has_all(note, query), "{query}");
        }
        for (note, query) in [("海上", "上海"), ("INV-0417-2030", "INV-2030-0417"), ("किताब", "कताब"), ("!", "!")]
        {
            assert!(!has_all(note, query), "{query}");
        }
    }

    #[test]
    fn any_text_has_every_term_that_it_asks_for() {
        let mut rng = fastrand::Rng::with_seed(12);
        for _ in 0..2000 {
            let mut character = || if rng.bool() { rng.char(..'\u{80}') } else { rng.char(..'\u{ffff}') };
            let text: String = (0..30).map(|_| character()).chain(" word".chars()).collect();
            assert!(has_all(&text, &text), "{text:?}");
        }
    }
}
