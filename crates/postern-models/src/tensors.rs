//! The numbers of a tensor in a safetensors file, read where they lie.

use std::ops::Range;

use safetensors::Dtype;
use safetensors::tensor::TensorInfo;

pub(crate) struct Tensor {
    pub shape: Vec<usize>,
    dtype: Dtype,
    /// Of its first number in the file.
    start: usize,
}

impl Tensor {
    /// `None` for a type of number that no static model has.
    pub(crate) fn new(info: &TensorInfo, data_start: usize) -> Option<Self> {
        use Dtype::{BF16, F16, F32, F64, I8, I32, I64};
        let tensor = Self { shape: info.shape.clone(), dtype: info.dtype, start: data_start + info.data_offsets.0 };
        matches!(info.dtype, F16 | BF16 | F32 | F64 | I8 | I32 | I64).then_some(tensor)
    }

    /// Gives nothing for a range beyond its end.
    pub(crate) fn for_each(&self, file: &[u8], range: Range<usize>, mut take: impl FnMut(usize, f32)) {
        fn each<const N: usize>(bytes: &[u8], number: impl Fn([u8; N]) -> f32, take: &mut impl FnMut(usize, f32)) {
            bytes.as_chunks().0.iter().enumerate().for_each(|(place, bytes)| take(place, number(*bytes)));
        }
        if range.end > self.shape.iter().product() {
            return;
        }
        let width = self.dtype.bitsize() / 8;
        let bytes = file.get(self.start + range.start * width..self.start + range.end * width).unwrap_or_default();
        match self.dtype {
            Dtype::F16 => each(bytes, |it| from_half(u16::from_le_bytes(it)), &mut take),
            Dtype::BF16 => each(bytes, |it| f32::from_bits(u32::from(u16::from_le_bytes(it)) << 16), &mut take),
            Dtype::F32 => each(bytes, f32::from_le_bytes, &mut take),
            Dtype::F64 => each(bytes, |it| f64::from_le_bytes(it) as f32, &mut take),
            Dtype::I8 => each(bytes, |it| i8::from_le_bytes(it).into(), &mut take),
            Dtype::I32 => each(bytes, |it| i32::from_le_bytes(it) as f32, &mut take),
            _ => each(bytes, |it| i64::from_le_bytes(it) as f32, &mut take),
        }
    }

    pub(crate) fn at(&self, file: &[u8], place: usize) -> Option<f32> {
        let mut found = None;
        self.for_each(file, place..place + 1, |_, number| found = Some(number));
        found
    }
}

/// For finite numbers. In an `f32`'s places, the bits are too small by the difference of the two exponents' biases.
fn from_half(bits: u16) -> f32 {
    const TWO_TO_THE_112: f32 = f32::from_bits((127 + 112) << 23);
    let (sign, rest) = (u32::from(bits & 0x8000) << 16, u32::from(bits & 0x7fff) << 13);
    f32::from_bits(sign | rest) * TWO_TO_THE_112
}

#[cfg(test)]
mod tests {
    use super::from_half;

    #[test]
    fn every_finite_half_has_its_value() {
        for bits in (0..=u16::MAX).filter(|bits| bits & 0x7c00 != 0x7c00) {
            let (exponent, fraction) = (i32::from(bits >> 10 & 0x1f), f32::from(bits & 0x3ff) / 1024.0);
            let size =
                if exponent == 0 { fraction * 2_f32.powi(-14) } else { (1.0 + fraction) * 2_f32.powi(exponent - 15) };
            assert_eq!(from_half(bits), if bits >> 15 == 1 { -size } else { size }, "{bits:x}");
        }
    }
}
