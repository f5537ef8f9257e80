//! Finding the earliest of several patterns, in linear time however the input arrives.

use std::ops::Range;

use bytes::Bytes;

use super::pattern::{Kind, Pattern};
use crate::Error;

/// How much new input every pattern is shown before any is shown more. Without such steps, taking
/// a large backlog line by line would search all of it for the other patterns each time.
const STEP: usize = 4096;

/// What [`Console::expect`](super::Console::expect) found.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Found {
    /// Which of the patterns matched, counting from 0.
    pub index: usize,
    /// The input before the match.
    pub before: Bytes,
    /// The input that matched.
    pub matched: Bytes,
    groups: Vec<Option<Bytes>>,
}

impl Found {
    /// Returns what a regular expression's group matched, if it took part. Group 0 is the whole
    /// match, and the only group of other patterns.
    pub fn group(&self, number: usize) -> Option<&Bytes> {
        match number.checked_sub(1) {
            None => Some(&self.matched),
            Some(index) => self.groups.get(index)?.as_ref(),
        }
    }
}

/// Where a pattern matched.
pub(super) struct Match {
    index: usize,
    pub(super) range: Range<usize>,
    /// A regular expression's groups, from group 1.
    groups: Vec<Option<Range<usize>>>,
}

impl Match {
    /// `input` is what was searched, up to the end of the match.
    pub(super) fn into_found(self, input: &Bytes) -> Found {
        Found {
            index: self.index,
            before: input.slice(..self.range.start),
            matched: input.slice(self.range),
            groups: self.groups.into_iter().map(|group| Some(input.slice(group?))).collect(),
        }
    }
}

/// One search through input that grows at its end. It is over once it has found a match.
pub(super) struct Search {
    entries: Vec<Entry>,
    /// How much of the input is known to hold no match.
    searched: usize,
}

struct Entry {
    pattern: Pattern,
    #[cfg(feature = "regex")]
    progress: Option<super::regex::Progress>,
}

impl Search {
    pub(super) fn new(patterns: impl IntoIterator<Item = Pattern>) -> Self {
        let entry = |pattern| Entry {
            pattern,
            #[cfg(feature = "regex")]
            progress: None,
        };
        Self { entries: patterns.into_iter().map(entry).collect(), searched: 0 }
    }

    pub(super) fn is_for(&self, patterns: &[Pattern]) -> bool {
        self.entries.len() == patterns.len()
            && self.entries.iter().zip(patterns).all(|(entry, it)| entry.pattern.is_same_as(it))
    }

    /// Returns the match that ends first. Of several, that is the longest, then the first listed.
    pub(super) fn find(&mut self, input: &[u8]) -> Result<Option<Match>, Error> {
        loop {
            let (new, shown) = (self.searched, &input[..input.len().min(self.searched + STEP)]);
            let matches = (0..).zip(&mut self.entries).filter_map(|(index, entry)| {
                entry.find(shown, new).map(|(range, groups)| Match { index, range, groups })
            });
            match matches.min_by_key(|found| (found.range.end, found.range.start)) {
                Some(Match { range, .. }) if shown.get(range.clone()).is_none() => {
                    let reason = format!("a matcher returned {range:?} for {} bytes", shown.len());
                    return Err(Error::invalid(reason));
                }
                Some(found) => return Ok(Some(found)),
                None => self.searched = shown.len(),
            }
            if self.searched == input.len() {
                return Ok(None);
            }
        }
    }
}

type Ranges = (Range<usize>, Vec<Option<Range<usize>>>);

impl Entry {
    fn find(&mut self, input: &[u8], new: usize) -> Option<Ranges> {
        match &*self.pattern.0 {
            Kind::Literal(finder) => {
                let length = finder.needle().len();
                let from = new.saturating_sub(length.saturating_sub(1));
                let start = from + finder.find(&input[from..])?;
                Some((start..start + length, Vec::new()))
            }
            Kind::Matcher(matcher) => Some((matcher(input, new)?, Vec::new())),
            #[cfg(feature = "regex")]
            Kind::Regex(regex) => {
                let progress = self.progress.get_or_insert_with(|| regex.start());
                let end = regex.find_end(progress, input, new)?;
                let mut groups = regex.groups(input, end).into_iter();
                Some((groups.next()??, groups.collect()))
            }
        }
    }
}
