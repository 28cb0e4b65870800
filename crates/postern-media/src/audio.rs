//! Voice notes and other sound.

use std::fs::File;
use std::io::BufReader;
use std::path::Path;

use postern_model::Error;
use postern_model::media::Media;
use postern_model::text::Binary;

use crate::ffmpeg::{self, unless_missing};
use crate::{Job, Outcome, blocking, mp4};

const OPUS: &str = "audio/ogg; codecs=opus";
const OPUS_RATE: u64 = 48_000;
const WAVEFORM_POINTS: usize = 64;
const LEVELS_PER_SECOND: usize = 100;
/// Rectified first, as sampling this slowly would otherwise leave nothing of a voice.
const LEVELS: &str = "-vn -af aformat=channel_layouts=mono:sample_rates=8000,aeval=abs(val(0)) -ar 100 -f s16le";

struct Opus {
    channels: u8,
    seconds: u32,
    /// In a stream of variable bit rate they rise and fall with the voice.
    packet_sizes: Vec<u32>,
}

fn read_opus(path: &Path) -> Option<Opus> {
    let mut reader = ogg::PacketReader::new(BufReader::new(File::open(path).ok()?));
    let head = reader.read_packet().ok()??.data;
    let &[_, channels, skip_low, skip_high, ..] = head.strip_prefix(b"OpusHead")? else { return None };
    let _tags = reader.read_packet().ok()??;
    let (mut packet_sizes, mut samples) = (Vec::new(), 0);
    while let Some(packet) = reader.read_packet().ok()? {
        packet_sizes.push(packet.data.len() as u32);
        samples = packet.absgp_page();
    }
    let samples = samples.saturating_sub(u16::from_le_bytes([skip_low, skip_high]).into());
    (!packet_sizes.is_empty()).then(|| Opus {
        channels,
        seconds: whole_seconds(samples as f64 / OPUS_RATE as f64),
        packet_sizes,
    })
}

async fn opus(path: &Path) -> Result<Option<Opus>, Error> {
    let path = path.to_owned();
    blocking(move || Ok(read_opus(&path))).await
}

pub(crate) fn whole_seconds(seconds: f64) -> u32 {
    (seconds.round() as u32).max(1)
}

/// `None` without ffmpeg.
async fn levels(path: &Path) -> Result<Option<Vec<u32>>, Error> {
    let samples = unless_missing(ffmpeg::run("Measuring sound", path, LEVELS, None).await)?;
    Ok(samples
        .map(|samples| samples.as_chunks().0.iter().map(|sample| i16::from_le_bytes(*sample).max(0) as u32).collect()))
}

fn waveform(levels: &[u32]) -> Binary {
    let mean = |point: usize| {
        let start = point * levels.len() / WAVEFORM_POINTS;
        let part = levels.get(start..((point + 1) * levels.len() / WAVEFORM_POINTS).max(start + 1)).unwrap_or_default();
        part.iter().map(|level| u64::from(*level)).sum::<u64>() / part.len().max(1) as u64
    };
    let means: Vec<u64> = (0..WAVEFORM_POINTS).map(mean).collect();
    let loudest = means.iter().copied().max().unwrap_or(0).max(1);
    Binary(means.iter().map(|mean| (mean * 100 / loudest) as u8).collect())
}

/// MP4 and WebM files look the same with and without a picture. An MP3 may have no signature at all.
fn check_is_sound(job: &Job) -> Result<(), Error> {
    let is_sound = job.is("audio/") || job.is("video/") || (!job.is_certain && job.mimetype.starts_with("audio/"));
    if is_sound { Ok(()) } else { Err(job.wrong_kind("sound")) }
}

pub(crate) async fn voice(job: &Job) -> Outcome {
    check_is_sound(job)?;
    let (opus, is_changed) = match opus(&job.input).await?.filter(|opus| opus.channels == 1) {
        Some(opus) => (opus, false),
        None => {
            let options = "-vn -ac 1 -ar 48000 -c:a libopus -b:a 32k -application voip -f ogg";
            ffmpeg::run("Making a voice note of anything but mono Ogg/Opus", &job.input, options, Some(&job.output))
                .await?;
            (opus(&job.output).await?.ok_or_else(|| Error::MediaInvalid("it holds no sound".to_owned()))?, true)
        }
    };
    let levels = levels(if is_changed { &job.output } else { &job.input }).await?.unwrap_or(opus.packet_sizes);
    Ok((
        Media {
            mimetype: OPUS.to_owned(),
            seconds: Some(opus.seconds),
            waveform: Some(waveform(&levels)),
            ..Media::default()
        },
        is_changed,
    ))
}

/// What phones play goes as it is, and the rest as AAC.
pub(crate) async fn music(job: &Job) -> Outcome {
    check_is_sound(job)?;
    let described = |mimetype: &str, seconds| Media { mimetype: mimetype.to_owned(), seconds, ..Media::default() };
    if let Some(opus) = opus(&job.input).await? {
        return Ok((described(OPUS, Some(opus.seconds)), false));
    }
    if let Some(movie) = mp4::read(&job.input).await?.filter(|movie| movie.picture.is_none() && movie.plays_everywhere)
    {
        return Ok((described("audio/mp4", Some(movie.seconds)), false));
    }
    if ["audio/mpeg", "audio/aac", "audio/amr"].iter().any(|it| job.is(it)) {
        let seconds =
            levels(&job.input).await?.map(|levels| whole_seconds(levels.len() as f64 / LEVELS_PER_SECOND as f64));
        return Ok((described(&job.mimetype, seconds), false));
    }
    let options = "-vn -c:a aac -b:a 128k -movflags +faststart -f mp4";
    ffmpeg::run("Sending sound other than MP3, AAC, AMR or Ogg/Opus", &job.input, options, Some(&job.output)).await?;
    Ok((described("audio/mp4", mp4::read(&job.output).await?.map(|movie| movie.seconds)), true))
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_waveform_has_64_points_however_short_the_sound() {
        let mut random = fastrand::Rng::with_seed(1);
        for length in 0..300 {
            let levels: Vec<u32> = (0..length).map(|_| random.u32(1..)).collect();
            let points = super::waveform(&levels).0;
            assert_eq!((points.len(), points.iter().max()), (64, Some(if length == 0 { &0 } else { &100 })));
        }
    }
}
