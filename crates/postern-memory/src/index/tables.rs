//! What a search reads, held in memory. A chunk has a slot, which stays empty once the chunk has gone.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use super::postings::{Bag, Postings};
use super::vectors::{State, Vector, Vectors};
use super::{Coverage, Source, Totals};

pub(super) struct Slot {
    /// Its row in the database. They rise with the slots.
    pub id: i64,
    /// In terms.
    pub length: u32,
    pub is_live: bool,
}

#[derive(Default)]
pub(super) struct Document {
    pub stamp: String,
    pub size: u64,
    pub slots: Vec<u32>,
}

pub(super) struct Tables {
    pub documents: BTreeMap<String, Document>,
    pub slots: Vec<Slot>,
    pub postings: Postings,
    /// For each provider.
    pub vectors: Vec<Vectors>,
    pub totals: Totals,
    pub total_length: u64,
}

impl Tables {
    pub(super) fn new(providers: usize) -> Self {
        let vectors = std::iter::repeat_with(Vectors::default).take(providers).collect();
        let (documents, postings) = Default::default();
        Self { documents, slots: Vec::new(), postings, vectors, totals: Totals::default(), total_length: 0 }
    }

    fn slot_of(&self, id: i64) -> Option<usize> {
        self.slots.binary_search_by_key(&id, |slot| slot.id).ok()
    }

    pub(super) fn put_document(&mut self, path: &str, stamp: String, size: u64) {
        let slots = self.take_document(path).map(|old| old.slots).unwrap_or_default();
        match Source::of(path) {
            Source::Note => {
                (self.totals.notes, self.totals.note_bytes) = (self.totals.notes + 1, self.totals.note_bytes + size)
            }
            Source::Chat => self.totals.chat_days += 1,
        }
        self.documents.insert(path.to_owned(), Document { stamp, size, slots });
    }

    /// Its chunks must have been removed.
    pub(super) fn take_document(&mut self, path: &str) -> Option<Document> {
        let old = self.documents.remove(path)?;
        match Source::of(path) {
            Source::Note => {
                (self.totals.notes, self.totals.note_bytes) = (self.totals.notes - 1, self.totals.note_bytes - old.size)
            }
            Source::Chat => self.totals.chat_days -= 1,
        }
        Some(old)
    }

    pub(super) fn add_chunk(&mut self, path: &str, id: i64, bag: &Bag) {
        let (Some(document), slot) = (self.documents.get_mut(path), self.slots.len() as u32) else { return };
        document.slots.push(slot);
        self.slots.push(Slot { id, length: bag.length, is_live: true });
        self.postings.add(slot, bag);
        self.totals.chunks += 1;
        self.total_length += u64::from(bag.length);
    }

    /// The ids must be in order.
    pub(super) fn remove_chunks(&mut self, path: &str, ids: &[i64]) {
        let Some(document) = self.documents.get_mut(path) else { return };
        document.slots.retain(|slot| {
            let slot = &mut self.slots[*slot as usize];
            if ids.binary_search(&slot.id).is_ok() {
                slot.is_live = false;
                self.totals.chunks -= 1;
                self.total_length -= u64::from(slot.length);
            }
            slot.is_live
        });
    }

    /// `None` notes that the provider refuses the chunk.
    pub(super) fn set_vector(&mut self, provider: usize, id: i64, vector: Option<&Vector>) {
        match (self.slot_of(id), vector) {
            (Some(slot), Some(vector)) => self.vectors[provider].set(slot, vector),
            (Some(slot), None) => self.vectors[provider].refuse(slot),
            (None, _) => {}
        }
    }

    fn states(&self, provider: usize) -> impl DoubleEndedIterator<Item = (i64, State)> {
        let live = self.slots.iter().enumerate().filter(|(_, slot)| slot.is_live);
        live.map(move |(place, slot)| (slot.id, self.vectors[provider].state(place)))
    }

    /// The ids of the chunks that have no vector, oldest first.
    pub(super) fn missing(
        &self,
        provider: usize,
        except: &[RangeInclusive<i64>],
    ) -> impl DoubleEndedIterator<Item = i64> {
        let missing = self.states(provider).filter(|(_, state)| *state == State::Missing).map(|(id, _)| id);
        missing.filter(|id| !except.iter().any(|range| range.contains(id)))
    }

    pub(super) fn coverage(&self, provider: usize) -> Coverage {
        let mut coverage = Coverage { dimensions: self.vectors[provider].dimensions, ..Coverage::default() };
        for (_, state) in self.states(provider) {
            *match state {
                State::Embedded => &mut coverage.embedded,
                State::Missing => &mut coverage.missing,
                State::Refused => &mut coverage.refused,
            } += 1;
        }
        coverage
    }

    /// Whether empty slots take a good part of the memory.
    pub(super) fn is_worn(&self) -> bool {
        self.slots.len() - self.totals.chunks > (self.totals.chunks / 2).max(2000)
    }
}
