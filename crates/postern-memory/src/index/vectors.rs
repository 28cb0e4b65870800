//! One model's vectors, at a byte for each dimension. A search compares the query with every one.

const MOST_DIMENSIONS: usize = 8192;
/// In place of a scale.
const MISSING: f32 = -1.0;
const REFUSED: f32 = -2.0;

/// Of length one, or all zeros.
pub(crate) struct Vector {
    scale: f32,
    values: Vec<i8>,
}

impl Vector {
    /// The error follows a provider's name.
    pub(crate) fn new(numbers: &[f32], dimensions: Option<usize>) -> Result<Self, String> {
        match dimensions {
            Some(wanted) if wanted != numbers.len() => {
                return Err(format!(
                    "gave a vector of {} numbers where the index takes {wanted}; if the model has changed under the same \
                     name, run `postern memory index --force`",
                    numbers.len()
                ));
            }
            _ if !(1..=MOST_DIMENSIONS).contains(&numbers.len()) => {
                return Err(format!("gave a vector of {} numbers", numbers.len()));
            }
            _ if !numbers.iter().all(|it| it.is_finite()) => return Err("gave a vector that is not finite".to_owned()),
            _ => {}
        }
        let largest = numbers.iter().fold(f32::MIN_POSITIVE, |largest, it| largest.max(it.abs()));
        let values: Vec<i8> = numbers.iter().map(|it| (it / largest * 127.0).round() as i8).collect();
        let length = (dot(&values, &widened(&values)) as f32).sqrt();
        Ok(Self { scale: if length > 0.0 { 1.0 / length } else { 0.0 }, values })
    }

    pub(crate) fn dimensions(&self) -> usize {
        self.values.len()
    }

    pub(crate) fn is_zero(&self) -> bool {
        self.scale == 0.0
    }

    pub(super) fn to_bytes(&self) -> Vec<u8> {
        self.scale.to_le_bytes().into_iter().chain(self.values.iter().map(|it| it.cast_unsigned())).collect()
    }

    pub(super) fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let (scale, values) = bytes.split_first_chunk().filter(|(_, values)| !values.is_empty())?;
        let scale = Some(f32::from_le_bytes(*scale)).filter(|scale| (0.0..=1.0).contains(scale))?;
        Some(Self { scale, values: values.iter().map(|it| it.cast_signed()).collect() })
    }
}

fn widened(values: &[i8]) -> Vec<i16> {
    values.iter().map(|it| i16::from(*it)).collect()
}

/// Blocks of a fixed length are what has the compiler multiply and add eight pairs in one instruction.
fn dot(stored: &[i8], query: &[i16]) -> i32 {
    fn of_block(stored: &[i8], query: &[i16]) -> i32 {
        stored.iter().zip(query).map(|(a, b)| i32::from(*a) * i32::from(*b)).sum()
    }
    let ((stored, stored_rest), (query, query_rest)) = (stored.as_chunks::<32>(), query.as_chunks::<32>());
    stored.iter().zip(query).map(|(a, b)| of_block(a, b)).sum::<i32>() + of_block(stored_rest, query_rest)
}

/// By the slots of the chunks.
#[derive(Default)]
pub(super) struct Vectors {
    pub dimensions: Option<usize>,
    scales: Vec<f32>,
    values: Vec<i8>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum State {
    Embedded,
    Missing,
    /// The provider does not take its text.
    Refused,
}

impl Vectors {
    pub(super) fn state(&self, slot: usize) -> State {
        match self.scales.get(slot).copied().unwrap_or(MISSING) {
            MISSING => State::Missing,
            REFUSED => State::Refused,
            _ => State::Embedded,
        }
    }

    fn set_scale(&mut self, slot: usize, scale: f32) {
        self.scales.resize(self.scales.len().max(slot + 1), MISSING);
        self.scales[slot] = scale;
    }

    /// One of another size is left out.
    pub(super) fn set(&mut self, slot: usize, vector: &Vector) {
        let width = *self.dimensions.get_or_insert(vector.dimensions());
        if width == vector.dimensions() {
            self.values.resize(self.values.len().max((slot + 1) * width), 0);
            self.values[slot * width..][..width].copy_from_slice(&vector.values);
            self.set_scale(slot, vector.scale);
        }
    }

    pub(super) fn refuse(&mut self, slot: usize) {
        self.set_scale(slot, REFUSED);
    }

    pub(super) fn forgive_refusals(&mut self) {
        self.scales.iter_mut().filter(|scale| **scale == REFUSED).for_each(|scale| *scale = MISSING);
    }

    /// Gives the cosine of the query and a slot's vector, if it has one.
    pub(super) fn compared_with(&self, query: &Vector) -> impl Fn(usize) -> Option<f32> {
        let (width, wide, query_scale) = (query.dimensions(), widened(&query.values), query.scale);
        move |slot| {
            let scale = self.scales.get(slot).filter(|scale| **scale >= 0.0 && self.dimensions == Some(width))?;
            Some(dot(self.values.get(slot * width..(slot + 1) * width)?, &wide) as f32 * scale * query_scale)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stored_vectors_keep_their_cosines() {
        let mut rng = fastrand::Rng::with_seed(16);
        for _ in 0..200 {
            let (width, size) = (rng.usize(64..1600), 10_f32.powi(rng.i32(-12..12)));
            let a: Vec<f32> = (0..width).map(|_| (rng.f32() - 0.5) * size).collect();
            let b: Vec<f32> = a.iter().map(|it| it + (rng.f32() - 0.5) * size).collect();
            let product =
                |a: &[f32], b: &[f32]| a.iter().zip(b).map(|(a, b)| f64::from(*a) * f64::from(*b)).sum::<f64>();
            let exact = product(&a, &b) / (product(&a, &a) * product(&b, &b)).sqrt();
            let mut vectors = Vectors::default();
            vectors.set(3, &Vector::from_bytes(&Vector::new(&a, None).unwrap().to_bytes()).unwrap());
            let query = Vector::new(&b, Some(width)).unwrap();
            let cosine = vectors.compared_with(&query);
            assert!((f64::from(cosine(3).unwrap()) - exact).abs() < 0.005);
            assert_eq!((cosine(2), cosine(4)), (None, None));
        }
    }

    #[test]
    fn what_is_no_vector_of_the_index_is_refused() {
        for (numbers, dimensions) in
            [(&[1.0, 2.0][..], Some(3)), (&[], None), (&[f32::INFINITY], None), (&[f32::NAN], None)]
        {
            assert!(Vector::new(numbers, dimensions).is_err());
        }
        assert!(Vector::new(&[0.0; 4], Some(4)).unwrap().is_zero());
    }
}
