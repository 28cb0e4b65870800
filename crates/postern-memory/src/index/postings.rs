//! For each term, the chunks that have it and how often.

use std::collections::HashMap;

use crate::text::{Term, for_each_term};

/// A text's terms, each with its count.
pub(super) struct Bag {
    counts: Vec<(Term, u8)>,
    pub length: u32,
}

impl Bag {
    pub(super) fn of(text: &str) -> Self {
        let mut terms = Vec::new();
        for_each_term(text, |term| terms.push(term));
        terms.sort_unstable();
        let counts = terms.chunk_by(|a, b| a == b).map(|run| (run[0], run.len().try_into().unwrap_or(u8::MAX)));
        Self { counts: counts.collect(), length: terms.len() as u32 }
    }
}

/// For each chunk: how far its slot is from the last, seven bits to a byte, and then its count.
#[derive(Default)]
struct List {
    bytes: Vec<u8>,
    last_slot: u32,
}

#[derive(Default)]
pub(super) struct Postings(HashMap<Term, List>);

impl Postings {
    /// Slots must come in rising order.
    pub(super) fn add(&mut self, slot: u32, bag: &Bag) {
        for (term, count) in &bag.counts {
            let list = self.0.entry(*term).or_default();
            let mut gap = slot - std::mem::replace(&mut list.last_slot, slot);
            while gap >= 0x80 {
                list.bytes.push(gap as u8 | 0x80);
                gap >>= 7;
            }
            list.bytes.extend([gap as u8, *count]);
        }
    }

    /// Slots and counts.
    pub(super) fn of(&self, term: Term) -> impl Iterator<Item = (usize, u8)> {
        let (mut bytes, mut slot) = (self.0.get(&term).map_or(&[][..], |list| &list.bytes).iter(), 0);
        std::iter::from_fn(move || {
            for shift in (0..).step_by(7) {
                let byte = bytes.next()?;
                slot += usize::from(byte & 0x7f) << shift;
                if *byte < 0x80 {
                    break;
                }
            }
            Some((slot, *bytes.next()?))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::text::query_terms;

    #[test]
    fn lists_give_back_what_went_in() {
        let (mut rng, mut postings, mut expected, mut slot) =
            (fastrand::Rng::with_seed(17), Postings::default(), Vec::new(), 0);
        for _ in 0..300 {
            let (count, bits) = (rng.usize(1..300), rng.u32(1..23));
            postings.add(slot, &Bag::of(&"word other ".repeat(count)));
            expected.push((slot as usize, count.min(255) as u8));
            slot += rng.u32(1..1 << bits);
        }
        assert_eq!(Vec::from_iter(postings.of(query_terms("word")[0])), expected);
        assert_eq!(postings.of(query_terms("absent")[0]).count(), 0);
    }
}
