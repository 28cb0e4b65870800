//! Photos, stickers, profile pictures and thumbnails.

use std::io::Cursor;
use std::path::Path;

use image::codecs::gif::GifDecoder;
use image::codecs::jpeg::JpegEncoder;
use image::codecs::webp::WebPDecoder;
use image::imageops::{self, FilterType};
use image::metadata::Orientation::{self, Rotate90, Rotate90FlipH, Rotate270, Rotate270FlipH};
use image::{
    AnimationDecoder, DynamicImage, ImageDecoder, ImageError, ImageFormat, ImageReader, Rgb, RgbImage, RgbaImage,
};
use postern_model::Error;
use postern_model::content::Thumbnail;
use postern_model::media::Media;
use postern_model::text::Binary;

use crate::{Job, Outcome};

pub(crate) const MOST_PIXELS: u64 = 64_000_000;
pub(crate) const STICKER_SIDE: u32 = 512;
const LONGEST_SIDE: u32 = 2048;
const MOST_PHOTO_BYTES: usize = 5_000_000;
const MOST_STICKER_BYTES: usize = 100 << 10;
const PICTURE_SIDE: u32 = 640;
const THUMBNAIL_SIDE: u32 = 72;
const PREVIEW_SIDE: u32 = 192;

struct Decoded {
    /// Upright, and no larger than was asked for.
    image: DynamicImage,
    /// The width and the height that it had, upright.
    size: (u32, u32),
    format: ImageFormat,
    was_turned: bool,
}

fn damaged(error: ImageError) -> Error {
    Error::MediaInvalid(format!("the image is damaged ({})", error.to_string().trim()))
}

fn read(job: &Job) -> Result<Vec<u8>, Error> {
    let is_readable = ["image/jpeg", "image/png", "image/webp", "image/gif"].iter().any(|it| job.is(it));
    if !is_readable {
        return Err(job.wrong_kind("a JPEG, PNG, WebP or GIF image"));
    }
    Ok(std::fs::read(&job.input)?)
}

/// It is made to fit `side` before anything else, so that the whole of it is in memory only once.
fn decode(bytes: &[u8], side: impl FnOnce(u32, u32) -> u32) -> Result<Decoded, Error> {
    let format = image::guess_format(bytes).map_err(damaged)?;
    if (format == ImageFormat::Jpeg && !is_whole_jpeg(bytes)) || (format == ImageFormat::WebP && !is_whole_webp(bytes))
    {
        return Err(Error::MediaInvalid("the image is damaged (it breaks off)".to_owned()));
    }
    let mut decoder = ImageReader::with_format(Cursor::new(bytes), format).into_decoder().map_err(damaged)?;
    let (width, height) = decoder.dimensions();
    if !(1..=MOST_PIXELS).contains(&(u64::from(width) * u64::from(height))) {
        let most = MOST_PIXELS / 1_000_000;
        return Err(Error::MediaInvalid(format!(
            "its dimensions are {width}x{height} pixels, and the limit is {most} megapixels"
        )));
    }
    if decoder.total_bytes() > MOST_PIXELS * 4 {
        return Err(Error::MediaInvalid(format!("at {width}x{height} pixels it may have only 8 bits a channel")));
    }
    let orientation = decoder.orientation().unwrap_or(Orientation::NoTransforms);
    let mut image = DynamicImage::from_decoder(decoder).map_err(damaged)?;
    let side = side(width, height);
    if width.max(height) > side {
        image = image.thumbnail(side, side);
    }
    image.apply_orientation(orientation);
    let is_on_its_side = matches!(orientation, Rotate90 | Rotate270 | Rotate90FlipH | Rotate270FlipH);
    let size = if is_on_its_side { (height, width) } else { (width, height) };
    Ok(Decoded { image, size, format, was_turned: orientation != Orientation::NoTransforms })
}

/// The decoder would fill what is missing with grey.
fn is_whole_jpeg(bytes: &[u8]) -> bool {
    const START_OF_SCAN: u8 = 0xda;
    let mut rest = &bytes[2..];
    while let [0xff, marker, high, low, ..] = *rest
        && marker != START_OF_SCAN
    {
        let length = if marker == 0xff { 1 } else { 2 + usize::from(u16::from_be_bytes([high, low])) };
        rest = rest.get(length..).unwrap_or_default();
    }
    rest.windows(2).any(|pair| pair == [0xff, 0xd9])
}

/// The decoder reads only an animation's first frame.
fn is_whole_webp(bytes: &[u8]) -> bool {
    let length = bytes.get(4..).and_then(<[u8]>::first_chunk).map(|length| u32::from_le_bytes(*length) as usize);
    length.is_some_and(|length| length <= bytes.len() - 8)
}

fn fitted(image: &DynamicImage, side: u32) -> DynamicImage {
    if image.width().max(image.height()) > side { image.thumbnail(side, side) } else { image.clone() }
}

/// On white, where it is transparent.
fn jpeg(image: &DynamicImage, quality: u8) -> Result<Vec<u8>, Error> {
    let (rgba, mut bytes) = (image.to_rgba8(), Vec::new());
    let opaque = RgbImage::from_fn(rgba.width(), rgba.height(), |x, y| {
        let [red, green, blue, alpha] = rgba[(x, y)].0.map(u32::from);
        Rgb([red, green, blue].map(|channel| (255 - (255 - channel) * alpha / 255) as u8))
    });
    JpegEncoder::new_with_quality(&mut bytes, quality).encode_image(&opaque).map_err(damaged)?;
    Ok(bytes)
}

/// In the best quality that is small enough, or else in the worst.
fn within(most_bytes: usize, encode: impl Fn(u8) -> Result<Vec<u8>, Error>) -> Result<Vec<u8>, Error> {
    for quality in [85, 70, 50] {
        let bytes = encode(quality)?;
        if bytes.len() <= most_bytes {
            return Ok(bytes);
        }
    }
    encode(25)
}

fn described(mimetype: &str, width: u32, height: u32) -> Media {
    Media { mimetype: mimetype.to_owned(), width: Some(width), height: Some(height), ..Media::default() }
}

pub(crate) fn thumbnail(bytes: &[u8]) -> Result<Binary, Error> {
    jpeg(&decode(bytes, |_, _| THUMBNAIL_SIDE)?.image, 60).map(Binary)
}

pub(crate) fn preview(path: &Path) -> Result<Thumbnail, Error> {
    let Decoded { image, size: (width, height), .. } = decode(&std::fs::read(path)?, |_, _| PREVIEW_SIDE)?;
    Ok(Thumbnail { jpeg: Binary(jpeg(&image, 60)?), width, height })
}

pub(crate) fn photo(job: &Job) -> Outcome {
    let bytes = read(job)?;
    let Decoded { image, size: (width, height), format, was_turned } = decode(&bytes, |_, _| LONGEST_SIDE)?;
    let is_too_wide = width.max(height) > LONGEST_SIDE;
    let is_changed = was_turned
        || is_too_wide
        || bytes.len() > MOST_PHOTO_BYTES
        || !matches!(format, ImageFormat::Jpeg | ImageFormat::Png);

    if is_changed {
        std::fs::write(&job.output, within(MOST_PHOTO_BYTES, |quality| jpeg(&image, quality))?)?;
    }
    let thumbnail = Some(Binary(jpeg(&fitted(&image, THUMBNAIL_SIDE), 60)?));
    let mimetype = if is_changed { "image/jpeg" } else { &job.mimetype };
    Ok((Media { thumbnail, ..described(mimetype, image.width(), image.height()) }, is_changed))
}

pub(crate) fn profile_picture(job: &Job) -> Outcome {
    // Its shorter side is what counts.
    let longest =
        |width: u32, height: u32| (2 * PICTURE_SIDE).saturating_mul(width.max(height).div_ceil(width.min(height)));
    let image = decode(&read(job)?, longest)?.image;
    let side = image.width().min(image.height());
    let square = image.crop_imm((image.width() - side) / 2, (image.height() - side) / 2, side, side);
    std::fs::write(&job.output, jpeg(&square.resize_exact(PICTURE_SIDE, PICTURE_SIDE, FilterType::Triangle), 80)?)?;
    Ok((described("image/jpeg", PICTURE_SIDE, PICTURE_SIDE), true))
}

pub(crate) fn is_moving_gif(job: &Job) -> Result<bool, Error> {
    if !job.is("image/gif") {
        return Ok(false);
    }
    let bytes = read(job)?;
    // For its check of the dimensions.
    decode(&bytes, |_, _| THUMBNAIL_SIDE)?;
    Ok(GifDecoder::new(Cursor::new(bytes)).map_err(damaged)?.into_frames().take(2).flatten().count() > 1)
}

pub(crate) fn sticker(job: &Job) -> Outcome {
    let bytes = read(job)?;
    let Decoded { image, size: (width, height), format, was_turned } = decode(&bytes, |_, _| 2 * STICKER_SIDE)?;
    if format == ImageFormat::WebP {
        let animated = WebPDecoder::new(Cursor::new(&bytes)).map_err(damaged)?.has_animation();
        if animated || (width, height, was_turned) == (STICKER_SIDE, STICKER_SIDE, false) {
            return Ok((Media { animated, ..described("image/webp", width, height) }, false));
        }
    }
    let scaled = image.resize(STICKER_SIDE, STICKER_SIDE, FilterType::Triangle).to_rgba8();
    let (mut canvas, margin) =
        (RgbaImage::new(STICKER_SIDE, STICKER_SIDE), |side: u32| i64::from((STICKER_SIDE - side) / 2));
    imageops::replace(&mut canvas, &scaled, margin(scaled.width()), margin(scaled.height()));
    let encode = |quality: u8| {
        let encoded =
            webp::Encoder::from_rgba(&canvas, STICKER_SIDE, STICKER_SIDE).encode_simple(false, quality.into());
        encoded
            .map(|bytes| bytes.to_vec())
            .map_err(|error| Error::MediaInvalid(format!("it cannot be made a sticker ({error:?})")))
    };
    std::fs::write(&job.output, within(MOST_STICKER_BYTES, encode)?)?;
    Ok((described("image/webp", STICKER_SIDE, STICKER_SIDE), true))
}
