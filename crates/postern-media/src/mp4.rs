//! Reads an MP4's index, so that a video which is fit to send needs no ffmpeg.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::path::Path;

use postern_model::Error;

use crate::audio::whole_seconds;
use crate::blocking;

const LARGEST_INDEX: u64 = 16 << 20;
/// How far into the list of formats the boxes of a video's first one begin.
const VIDEO_FORMAT_FIELDS: usize = 94;
/// Those above it have more bits or more colour than phones decode.
const HIGH_PROFILE: u8 = 100;

#[derive(Debug, PartialEq)]
pub(crate) struct Movie {
    /// Width and height, as it is shown.
    pub picture: Option<(u32, u32)>,
    pub seconds: u32,
    /// Whether it is in one piece, its picture ordinary H.264 and its sound AAC.
    pub plays_everywhere: bool,
}

/// `None` for what is not a whole MP4.
pub(crate) async fn read(path: &Path) -> Result<Option<Movie>, Error> {
    let path = path.to_owned();
    blocking(move || Ok(index_of(&mut File::open(path)?).and_then(|index| describe(&index)))).await
}

fn index_of(file: &mut (impl Read + Seek)) -> Option<Vec<u8>> {
    let (end, mut at, mut index) = (file.seek(SeekFrom::End(0)).ok()?, 0, None);
    while at + 8 <= end {
        let mut header = Vec::new();
        file.seek(SeekFrom::Start(at)).ok()?;
        file.by_ref().take(16).read_to_end(&mut header).ok()?;
        let size = match number(&header, 0, 4)? {
            0 => end - at,
            1 => number(&header, 8, 8)?,
            size => size,
        };
        if !(8..=end - at).contains(&size) || (at == 0 && &header[4..8] != b"ftyp") {
            return None;
        }
        if &header[4..8] == b"moov" && size <= LARGEST_INDEX {
            file.seek(SeekFrom::Start(at + 8)).ok()?;
            file.by_ref().take(size - 8).read_to_end(index.insert(Vec::new())).ok()?;
        }
        at += size;
    }
    index
}

fn number(bytes: &[u8], at: usize, length: usize) -> Option<u64> {
    Some(bytes.get(at..at + length)?.iter().fold(0, |number, byte| number << 8 | u64::from(*byte)))
}

/// The contents of the boxes of one kind.
fn boxes<'a>(mut bytes: &'a [u8], kind: &'a str) -> impl Iterator<Item = &'a [u8]> {
    let next = move || {
        let (whole, rest) =
            bytes.split_at_checked(usize::try_from(number(bytes, 0, 4)?).ok().filter(|size| *size >= 8)?)?;
        bytes = rest;
        Some(whole)
    };
    std::iter::from_fn(next).filter(move |whole| &whole[4..8] == kind.as_bytes()).map(|whole| &whole[8..])
}

fn find<'a>(bytes: &'a [u8], path: &'a str) -> Option<&'a [u8]> {
    path.split('/').try_fold(bytes, |inside, kind| boxes(inside, kind).next())
}

fn describe(index: &[u8]) -> Option<Movie> {
    let header = find(index, "mvhd")?;
    let (scale, length) = match header.first()? {
        0 => (number(header, 12, 4)?, number(header, 16, 4)?),
        _ => (number(header, 20, 4)?, number(header, 24, 8)?),
    };
    let (seconds, is_fragmented) = (whole_seconds(length as f64 / scale.max(1) as f64), find(index, "mvex").is_some());
    let mut movie = Movie { picture: None, seconds, plays_everywhere: !is_fragmented };
    for track in boxes(index, "trak") {
        let formats = find(track, "mdia/minf/stbl/stsd").unwrap_or_default();
        let codec = formats.get(12..16);
        match find(track, "mdia/hdlr")?.get(8..12)? {
            b"vide" => {
                let profile = formats.get(VIDEO_FORMAT_FIELDS..).and_then(|boxes| find(boxes, "avcC")?.get(1));
                movie.plays_everywhere &=
                    matches!(codec, Some(b"avc1" | b"avc3")) && profile.is_none_or(|profile| *profile <= HIGH_PROFILE);
                // The header ends with a matrix of nine numbers, then the width and the height.
                let end = find(track, "tkhd")?.last_chunk::<44>()?;
                let (width, height) = (number(end, 36, 2)? as u32, number(end, 40, 2)? as u32);
                let is_on_its_side = number(end, 0, 4)? == 0 && number(end, 4, 4)? != 0;
                movie.picture = Some(if is_on_its_side { (height, width) } else { (width, height) });
            }
            b"soun" => movie.plays_everywhere &= matches!(codec, Some(b"mp4a")),
            _ => {}
        }
    }
    Some(movie)
}

#[cfg(test)]
mod tests {
    use std::io::Cursor;

    use super::*;

    fn boxed(kind: &str, parts: &[&[u8]]) -> Vec<u8> {
        let content = parts.concat();
        [&(content.len() as u32 + 8).to_be_bytes(), kind.as_bytes(), &content].concat()
    }

    fn numbers(values: &[u32]) -> Vec<u8> {
        values.iter().flat_map(|value| value.to_be_bytes()).collect()
    }

    fn upright_film() -> Vec<u8> {
        let header = boxed(
            "tkhd",
            &[&[0; 40], &numbers(&[0, 1 << 16, 0, 0xffff << 16, 0, 0, 0, 0, 1 << 30, 640 << 16, 360 << 16])],
        );
        let table = boxed("minf", &[&boxed("stbl", &[&boxed("stsd", &[&[0; 12], b"avc1"])])]);
        let track = boxed("trak", &[&header, &boxed("mdia", &[&boxed("hdlr", &[&[0; 8], b"vide"]), &table])]);
        let index = boxed("moov", &[&boxed("mvhd", &[&numbers(&[0, 0, 0, 600, 4200])]), &track]);
        [boxed("ftyp", &[b"isom"]), index, boxed("mdat", &[&[7; 50]])].concat()
    }

    fn parse(bytes: &[u8]) -> Option<Movie> {
        describe(&index_of(&mut Cursor::new(bytes))?)
    }

    #[test]
    fn a_film_on_its_side_is_measured_as_it_is_shown() {
        assert_eq!(
            parse(&upright_film()),
            Some(Movie { picture: Some((360, 640)), seconds: 7, plays_everywhere: true })
        );
    }

    #[test]
    fn damage_is_noticed_or_harmless() {
        let (film, mut random) = (upright_film(), fastrand::Rng::with_seed(2));
        assert_eq!(parse(&film[..film.len() - 1]), None);
        for _ in 0..5000 {
            let mut damaged = film.clone();
            (0..3).for_each(|_| damaged[random.usize(..film.len())] = [0, 1, 8, 255, random.u8(..)][random.usize(..5)]);
            assert!(parse(&damaged).is_none_or(|movie| movie.seconds >= 1));
        }
    }
}
