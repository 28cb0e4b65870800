//! Lets go of the pages of the binary that starting has mapped.
//!
//! The loader's tables, the parsing of settings and the making of routes are used once, and Linux keeps them resident
//! until memory runs short. A page that is needed again comes back from the page cache.

use std::ops::Range;

/// The mappings of the file that holds `code` which are read-only and have no page of their own, as relocated data has.
fn clean_mappings(smaps: &str, code: usize) -> Vec<Range<usize>> {
    let (mut mappings, mut own_file, mut current) = (Vec::new(), None, None);
    for line in smaps.lines() {
        match Vec::from_iter(line.split_whitespace().take(5))[..] {
            [span, rights, _, device, inode] if let Some(range) = range_of(span) => {
                let file = Some((device, inode)).filter(|_| inode != "0");
                own_file = if range.contains(&code) { file } else { own_file };
                current = file.filter(|_| !rights.contains('w')).map(|file| (file, range));
            }
            ["Anonymous:", size, ..] if size != "0" => current = None,
            ["Swap:", "0", ..] => mappings.extend(current.take()),
            _ => {}
        }
    }
    mappings.into_iter().filter(|(file, _)| Some(*file) == own_file).map(|(_, range)| range).collect()
}

fn range_of(span: &str) -> Option<Range<usize>> {
    let (start, end) = span.split_once('-')?;
    Some(usize::from_str_radix(start, 16).ok()?..usize::from_str_radix(end, 16).ok()?)
}

/// It blocks briefly, and does nothing where there is no `/proc`.
pub(crate) fn release() {
    let smaps = std::fs::read("/proc/self/smaps").unwrap_or_default();
    for range in clean_mappings(&String::from_utf8_lossy(&smaps), (release as *const ()).addr()) {
        // SAFETY: the mapping cannot be written and has no page that differs from its file, so it reads the same afterwards.
        #[allow(unsafe_code)]
        unsafe {
            libc::madvise(std::ptr::without_provenance_mut(range.start), range.len(), libc::MADV_DONTNEED);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_clean_read_only_pages_of_the_binary_are_let_go() {
        let mapping = |span: &str, rights: &str, inode: u32, anonymous: u32, swapped: u32| {
            format!(
                "{span} {rights} 0 fe:00 {inode} /a path\nRss: 8 kB\nAnonymous: {anonymous} kB\nSwap: {swapped} kB\nVmFlags: rd mr mw me\n"
            )
        };
        let smaps = [
            mapping("1000-2000", "r--p", 7, 0, 0),
            mapping("2000-3000", "r-xp", 7, 0, 0),
            mapping("3000-4000", "r--p", 7, 4, 0),
            mapping("4000-5000", "r--p", 7, 0, 4),
            mapping("5000-6000", "rw-p", 7, 0, 0),
            mapping("6000-7000", "r--p", 0, 0, 0),
            mapping("7000-8000", "r-xp", 8, 0, 0),
        ]
        .concat();
        assert_eq!(clean_mappings(&smaps, 0x2100), [0x1000..0x2000, 0x2000..0x3000]);
        assert!(clean_mappings(&smaps, 0x6100).is_empty());
    }
}
