//! Scores every chunk both ways, from 0 to 1, and takes the weighted sum.
//!
//! Neither score is scaled to its best hit. So a side that has found nothing good, such as vectors for an invoice's
//! number, stays low and does not drown the other.

use super::tables::Tables;
use super::vectors::Vector;
use crate::text::Term;

/// BM25's usual constants: how soon repeats stop counting, and how much a chunk's length does.
const K1: f32 = 1.2;
const B: f32 = 0.75;
/// A few chunks say little about what an unrelated one scores, so they are averaged with so many zeros.
const ZEROS_IN_BASELINE: f32 = 8.0;

pub(crate) struct Ranking<'a> {
    pub terms: &'a [Term],
    /// With the provider that made it.
    pub vector: Option<(usize, &'a Vector)>,
    pub vector_weight: f32,
    /// By their paths.
    pub admits: &'a dyn Fn(&str) -> bool,
    pub count: usize,
}

impl Tables {
    /// BM25 for each slot, as a share of what a chunk of average length scores that has each term once.
    fn keyword_scores(&self, terms: &[Term]) -> Vec<f32> {
        let chunks = self.totals.chunks as f32;
        let average_length = (self.total_length as f32 / chunks).max(1.0);
        let (mut scores, mut whole, mut holders) = (vec![0.0; self.slots.len()], 0.0, Vec::new());
        for term in terms {
            holders.clear();
            holders.extend(self.postings.of(*term).filter(|(slot, _)| self.slots[*slot].is_live));
            let rarity = (1.0 + (chunks - holders.len() as f32 + 0.5) / (holders.len().max(1) as f32 + 0.5)).ln();
            whole += rarity;
            for (slot, count) in &holders {
                let (count, length) = (f32::from(*count), self.slots[*slot].length as f32);
                scores[*slot] += rarity * count * (K1 + 1.0) / (count + K1 * (1.0 - B + B * length / average_length));
            }
        }
        // It can be over 1, and is bent below that without changing the order.
        scores.iter_mut().filter(|score| **score > 0.0).for_each(|score| *score = (*score / whole).tanh());
        scores
    }

    /// Ids and scores, best first. Of equals, the newest.
    pub(super) fn rank(&self, Ranking { terms, vector, vector_weight, admits, count }: Ranking<'_>) -> Vec<(i64, f32)> {
        let documents = self.documents.iter().filter(|(path, _)| admits(path));
        let admitted: Vec<usize> = documents.flat_map(|(_, it)| &it.slots).map(|slot| *slot as usize).collect();
        let cosines: Vec<Option<f32>> = match vector {
            Some((provider, query)) => {
                admitted.iter().copied().map(self.vectors[provider].compared_with(query)).collect()
            }
            None => vec![None; admitted.len()],
        };
        // Models differ in what unrelated texts score: from about 0 to over 0.7.
        let known = cosines.iter().flatten();
        let baseline = (known.clone().sum::<f32>() / (known.count() as f32 + ZEROS_IN_BASELINE)).clamp(0.0, 0.99);
        let by_keywords = self.keyword_scores(terms);
        let score = |slot: usize, cosine: Option<f32>| match cosine {
            Some(cosine) => {
                let by_meaning = ((cosine - baseline) / (1.0 - baseline)).clamp(0.0, 1.0);
                vector_weight * by_meaning + (1.0 - vector_weight) * by_keywords[slot]
            }
            None => by_keywords[slot],
        };
        let scored = admitted.into_iter().zip(cosines).map(|(slot, cosine)| (self.slots[slot].id, score(slot, cosine)));
        let mut hits: Vec<_> = scored.filter(|(_, score)| *score > 0.0).collect();
        let order = |a: &(i64, f32), b: &(i64, f32)| b.1.total_cmp(&a.1).then(b.0.cmp(&a.0));
        if hits.len() > count {
            hits.select_nth_unstable_by(count, order);
            hits.truncate(count);
        }
        hits.sort_unstable_by(order);
        hits
    }
}
