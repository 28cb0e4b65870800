//! The part of a chunk that a hit shows.

use std::collections::HashSet;

use super::{Term, for_each_term};

const MOST_CHARACTERS: usize = 700;
/// How much is shown before the first word that matches.
const BEFORE_MATCH: usize = 120;
const STEP: usize = 24;

/// The stretch that has most of the terms.
pub(crate) fn snippet(text: &str, terms: &[Term]) -> String {
    let starts: Vec<usize> = text.char_indices().map(|(at, _)| at).collect();
    if starts.len() <= MOST_CHARACTERS {
        return text.to_owned();
    }
    let byte = |place: usize| starts.get(place).copied().unwrap_or(text.len());
    // Spans overlap, so that a word which one cuts is whole in another.
    let mut matches = Vec::new();
    for place in (0..starts.len()).step_by(STEP) {
        for_each_term(&text[byte(place)..byte(place + 2 * STEP)], |term| {
            matches.extend(terms.contains(&term).then_some((place, term)));
        });
    }
    let held_from = |start: usize| {
        let shown = matches.iter().filter(|(at, _)| *at >= start && at + 2 * STEP <= start + MOST_CHARACTERS);
        HashSet::<&Term>::from_iter(shown.map(|(_, term)| term)).len()
    };
    let latest = starts.len() - MOST_CHARACTERS;
    let mut candidates: Vec<_> =
        matches.iter().map(|(at, _)| at.saturating_sub(BEFORE_MATCH).min(latest)).rev().chain([0]).collect();
    candidates.dedup();
    let start = candidates.into_iter().max_by_key(|start| held_from(*start)).unwrap_or(0);
    let (before, after) = (usize::from(start > 0), usize::from(start < latest));
    let shown = &text[byte(start + before)..byte(start + MOST_CHARACTERS - after)];
    format!("{}{shown}{}", "…".repeat(before), "…".repeat(after))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::text::query_terms;

    #[test]
    fn a_snippet_is_short_and_holds_the_match_wherever_it_is() {
        let mut rng = fastrand::Rng::with_seed(13);
        for _ in 0..200 {
            let mut filler =
                || (0..rng.usize(..500)).map(|_| rng.choice(["ab ", "é", "\n", "记"]).unwrap()).collect::<String>();
            let shown = snippet(&format!("{} Ticket-4711 {}", filler(), filler()), &query_terms("ticket-4711"));
            assert!(shown.contains("Ticket-4711") && shown.chars().count() <= MOST_CHARACTERS, "{shown}");
        }
    }
}
