//! Cuts Markdown into chunks of whole lines. A heading begins a chunk, so an edit changes only those of its section.

use super::terms::is_unspaced;

/// In tokens, as estimated here: four characters of ASCII, two of other scripts, or one of those without spaces.
#[derive(Debug, Clone, Copy)]
pub struct Chunking {
    pub tokens: usize,
    /// How much of a chunk the next one in its section repeats.
    pub overlap: usize,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Chunk {
    /// Counted from 1.
    pub start_line: u32,
    pub end_line: u32,
    pub text: String,
}

/// A line, or a part of one that is too long.
struct Piece<'a> {
    line: u32,
    text: &'a str,
    quarters: usize,
    is_heading: bool,
}

/// Of a token.
fn quarters(character: char) -> usize {
    match character {
        _ if character.is_ascii() => 1,
        _ if is_unspaced(character) => 4,
        _ => 2,
    }
}

/// The start of the text that has at most so many quarters, ending after a space or a sentence where it can.
fn head(text: &str, most: usize) -> &str {
    let (mut used, mut last_gap) = (0, None);
    for (at, character) in text.char_indices() {
        used += quarters(character);
        if used > most && at > 0 {
            return &text[..last_gap.unwrap_or(at)];
        }
        if character.is_whitespace() || "。，！？、".contains(character) {
            last_gap = Some(at + character.len_utf8());
        }
    }
    text
}

fn is_heading(line: &str) -> bool {
    let rest = line.trim_start_matches('#');
    (1..=6).contains(&(line.len() - rest.len())) && rest.starts_with([' ', '\t'])
}

fn pieces(text: &str, Chunking { tokens, overlap }: Chunking) -> Vec<Piece<'_>> {
    let (mut pieces, mut is_in_code) = (Vec::new(), false);
    let size = |text: &str| text.chars().map(quarters).sum::<usize>();
    for (mut rest, line) in text.lines().zip(1..) {
        is_in_code ^= rest.trim_start().starts_with("```");
        let mut is_heading = !is_in_code && is_heading(rest);
        // Parts that are small enough to be repeated.
        let most = if size(rest) < tokens * 4 { usize::MAX } else { (overlap * 2).max(tokens / 2) };
        loop {
            let text = head(rest, most);
            pieces.push(Piece { line, text, quarters: size(text) + 1, is_heading });
            (rest, is_heading) = (&rest[text.len()..], false);
            if rest.is_empty() {
                break;
            }
        }
    }
    pieces
}

fn joined(pieces: &[Piece<'_>]) -> Option<Chunk> {
    let has_text = |piece: &Piece<'_>| !piece.text.trim().is_empty();
    let pieces = &pieces[pieces.iter().position(has_text)?..=pieces.iter().rposition(has_text)?];
    let (start_line, mut text) = (pieces.first()?.line, String::new());
    let mut end_line = start_line;
    for piece in pieces {
        text.extend((piece.line != end_line).then_some('\n'));
        text.push_str(piece.text);
        end_line = piece.line;
    }
    Some(Chunk { start_line, end_line, text })
}

pub(crate) fn chunks(text: &str, chunking: Chunking) -> Vec<Chunk> {
    let (pieces, mut chunks) = (pieces(text, chunking), Vec::new());
    let (mut start, mut size, mut has_body) = (0, 0, false);
    for (at, piece) in pieces.iter().enumerate() {
        let begins_section = piece.is_heading && has_body;
        if begins_section || (at > start && size + piece.quarters > chunking.tokens * 4) {
            chunks.extend(joined(&pieces[start..at]));
            let room = if begins_section { 0 } else { (chunking.tokens * 4).saturating_sub(piece.quarters) };
            let earliest = start + 1;
            (start, size, has_body) = (at, 0, false);
            while start > earliest && size + pieces[start - 1].quarters <= room.min(chunking.overlap * 4) {
                start -= 1;
                size += pieces[start].quarters;
            }
        }
        size += piece.quarters;
        has_body |= !piece.is_heading && !piece.text.trim().is_empty();
    }
    chunks.extend(joined(&pieces[start..]));
    chunks
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ranges(text: &str, tokens: usize, overlap: usize) -> Vec<(u32, u32)> {
        chunks(text, Chunking { tokens, overlap }).iter().map(|it| (it.start_line, it.end_line)).collect()
    }

    #[test]
    fn sections_stand_apart_and_long_ones_overlap() {
        assert_eq!(ranges("# A\n\n## B\none\n\n## C\n```\n# code\n```\n#tag\n\n", 400, 80), [(1, 4), (6, 10)]);
        assert_eq!(ranges(&"0123456789abcde\n".repeat(10), 16, 4), [(1, 4), (4, 7), (7, 10)]);
        assert_eq!(ranges(" \n\n", 16, 4), []);
    }

    #[test]
    fn any_text_is_covered_by_bounded_chunks_that_name_their_lines() {
        let mut rng = fastrand::Rng::with_seed(11);
        let parts = ["\n", "\n\n", " ", "# ", "```", "word", "ação", "记忆", "ذاكرة", "😀", &"x".repeat(300)];
        for _ in 0..300 {
            let chunking = Chunking { tokens: rng.usize(50..120), overlap: rng.usize(0..25) };
            let mut part =
                |place| format!("{}{}", rng.choice(parts).unwrap(), if place % 9 == 0 { "\u{1}" } else { "" });
            let text: String = (0..200).map(&mut part).collect();
            let (lines, chunks) = (Vec::from_iter(text.lines()), chunks(&text, chunking));
            for chunk in &chunks {
                assert!(chunk.text.chars().map(quarters).sum::<usize>() <= chunking.tokens * 4);
                assert!(lines[chunk.start_line as usize - 1..chunk.end_line as usize].join("\n").contains(&chunk.text));
            }
            for (line, number) in lines.iter().zip(1..) {
                let covering = chunks.iter().filter(|it| (it.start_line..=it.end_line).contains(&number));
                let marks: usize = covering.map(|it| it.text.matches('\u{1}').count()).sum();
                assert!(marks >= line.matches('\u{1}').count(), "line {number} of {text:?}");
            }
        }
    }
}
