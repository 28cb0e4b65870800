//! Videos, GIFs, video notes and moving stickers.

use std::path::Path;

use postern_model::Error;
use postern_model::media::{Media, Purpose};

use crate::ffmpeg::{self, unless_missing};
use crate::images::{self, STICKER_SIDE};
use crate::{Job, Outcome, blocking, mp4};

/// Inside 1280x720, or 720x1280 when upright, and never enlarged.
const FIT: &str = "scale='min(iw,if(gt(iw,ih),1280,720))':'min(ih,if(gt(iw,ih),720,1280))':force_original_aspect_ratio=decrease:force_divisible_by=2";
const PORTABLE: &str =
    "-c:v libx264 -profile:v baseline -preset veryfast -crf 26 -pix_fmt yuv420p -c:a aac -movflags +faststart -f mp4";
const FIRST_FRAME: &str =
    "-an -frames:v 1 -vf scale=192:192:force_original_aspect_ratio=decrease -c:v mjpeg -f image2pipe";

pub(crate) async fn video(job: &Job, purpose: Purpose) -> Outcome {
    if !job.is("video/") && !job.is("image/gif") {
        return Err(job.wrong_kind("a video"));
    }
    let is_mp4 = job.is("video/mp4") || job.is("video/x-m4v");
    let original = mp4::read(&job.input).await?;
    if is_mp4 && original.is_none() {
        return Err(Error::MediaInvalid("the video is damaged (it breaks off, or has no index)".to_owned()));
    }
    let (movie, is_changed) = match original
        .filter(|movie| is_mp4 && movie.plays_everywhere && purpose != Purpose::PortableVideo)
    {
        Some(movie) => (Some(movie), false),
        None => {
            ffmpeg::run("Making an H.264 MP4", &job.input, &format!("-vf {FIT} {PORTABLE}"), Some(&job.output)).await?;
            (mp4::read(&job.output).await?, true)
        }
    };
    let Some(mp4::Movie { picture: Some((width, height)), seconds, .. }) = movie else {
        return Err(Error::MediaInvalid("it has no picture; send it as audio".to_owned()));
    };
    let frame = unless_missing(
        ffmpeg::run("A thumbnail", if is_changed { &job.output } else { &job.input }, FIRST_FRAME, None).await,
    )?;
    let media = Media {
        mimetype: "video/mp4".to_owned(),
        width: Some(width),
        height: Some(height),
        seconds: Some(seconds),
        animated: purpose == Purpose::Gif || job.is("image/gif"),
        video_note: purpose == Purpose::VideoNote,
        thumbnail: blocking(move || Ok(frame.and_then(|frame| images::thumbnail(&frame).ok()))).await?,
        ..Media::default()
    };
    Ok((media, is_changed))
}

pub(crate) async fn frames(video: &Path, claimed_seconds: Option<u32>) -> Result<Vec<u8>, Error> {
    let seconds = mp4::read(video).await?.map(|movie| movie.seconds).or(claimed_seconds).unwrap_or(4).max(1);
    let filter = format!("fps=4/{seconds}:eof_action=pass,scale=640:640:force_original_aspect_ratio=decrease,tile=2x2");
    let options = format!("-an -frames:v 1 -vf {filter} -q:v 4 -c:v mjpeg -f image2pipe");
    let sheet = ffmpeg::run("Describing a video", video, &options, None).await?;
    if sheet.is_empty() { Err(Error::MediaInvalid("it has no picture".to_owned())) } else { Ok(sheet) }
}

/// WhatsApp allows one ten seconds.
pub(crate) async fn sticker(job: &Job) -> Outcome {
    let side = STICKER_SIDE;
    let filter = format!(
        "fps=12,scale={side}:{side}:force_original_aspect_ratio=decrease,format=rgba,pad={side}:{side}:-1:-1:color=black@0"
    );
    let options = format!("-an -t 10 -vf {filter} -c:v libwebp -q:v 40 -loop 0 -f webp");
    ffmpeg::run("Making a moving sticker", &job.input, &options, Some(&job.output)).await?;
    Ok((
        Media {
            mimetype: "image/webp".to_owned(),
            width: Some(side),
            height: Some(side),
            animated: true,
            ..Media::default()
        },
        true,
    ))
}
