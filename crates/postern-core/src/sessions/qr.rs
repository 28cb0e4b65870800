//! Draws the QR code that links a phone.

use base64::prelude::*;
use qrcode::{Color, EcLevel};

/// A QR code that links a phone.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct QrCode {
    pub text: String,
    /// A PNG, as a `data:` URL.
    pub image: String,
}

/// At one bit a pixel, a module of this width is one byte.
const PIXELS_PER_MODULE: usize = 8;
const QUIET_MODULES: usize = 4;

impl QrCode {
    pub(crate) fn draw(text: String) -> Option<Self> {
        let code = qrcode::QrCode::with_error_correction_level(&text, EcLevel::L).ok()?;
        let modules = code.width() + 2 * QUIET_MODULES;
        let mut pixels = vec![0xff; modules * modules * PIXELS_PER_MODULE];
        for (index, _) in code.to_colors().iter().enumerate().filter(|(_, color)| **color == Color::Dark) {
            let (x, y) = (index % code.width() + QUIET_MODULES, index / code.width() + QUIET_MODULES);
            for line in 0..PIXELS_PER_MODULE {
                pixels[(y * PIXELS_PER_MODULE + line) * modules + x] = 0;
            }
        }

        let side = u32::try_from(modules * PIXELS_PER_MODULE).ok()?;
        let mut file = Vec::new();
        let mut encoder = png::Encoder::new(&mut file, side, side);
        encoder.set_color(png::ColorType::Grayscale);
        encoder.set_depth(png::BitDepth::One);
        encoder.write_header().ok()?.write_image_data(&pixels).ok()?;
        Some(Self { text, image: format!("data:image/png;base64,{}", BASE64_STANDARD.encode(file)) })
    }
}
