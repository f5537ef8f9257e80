//! Stepping through the text: words, digits and what separates them.

const SEPARATORS: [char; 8] = [',', ';', ':', '/', '-', '_', '.', '|'];

/// Undoes what editors, word processors and input methods do to plain text, and drops comments.
pub(in crate::value) fn clean(text: &str) -> String {
    let plain = |c| match c {
        '\u{feff}' | '\u{200b}'..='\u{200f}' | '\u{2060}' => None,
        '\u{2010}'..='\u{2015}' | '\u{2212}' => Some('-'),
        '\u{2018}' | '\u{2019}' => Some('\''),
        '\u{201c}' | '\u{201d}' => Some('"'),
        // The full-width forms of ASCII.
        '\u{ff01}'..='\u{ff5e}' => char::from_u32(u32::from(c) - 0xfee0),
        _ => Some(c),
    };
    let lines = text.split_inclusive(['\r', '\n']).map(|line| match line.split_once('#') {
        Some((before, _)) => format!("{before}\n"),
        None => line.to_owned(),
    });
    let text = String::from_iter(lines);
    String::from_iter(text.chars().filter_map(plain)).trim().to_owned()
}

/// A place in the text. Letters are compared without regard to case.
#[derive(Clone, Copy)]
pub(super) struct Cursor<'a> {
    text: &'a str,
    at: usize,
}

impl<'a> Cursor<'a> {
    pub(super) fn new(text: &'a str) -> Self {
        Self { text, at: 0 }
    }

    pub(super) fn rest(self) -> &'a str {
        &self.text[self.at..]
    }

    pub(super) fn since(self, start: Self) -> &'a str {
        &self.text[start.at..self.at]
    }

    /// The stretch of text around this place that an error should quote.
    pub(super) fn part(self) -> &'a str {
        let inside = |c: char| c.is_alphanumeric() || c == '=' || c == '.';
        let start = self.text[..self.at].trim_end_matches(inside).len();
        let mut after = self.rest().chars();
        after.next();
        &self.text[start..self.text.len() - after.as_str().trim_start_matches(inside).len()]
    }

    /// Runs `step`, and goes back if it finds nothing.
    pub(super) fn attempt<T>(&mut self, step: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        let mut ahead = *self;
        step(&mut ahead).inspect(|_| *self = ahead)
    }

    pub(super) fn at_digit(self) -> bool {
        self.rest().starts_with(|c: char| c.is_ascii_digit())
    }

    pub(super) fn at_letter(self) -> bool {
        self.rest().starts_with(char::is_alphabetic)
    }

    /// Whether a letter or a digit comes just before.
    pub(super) fn is_attached(self) -> bool {
        self.text[..self.at].ends_with(char::is_alphanumeric)
    }

    /// The hyphen of `8N1-echo` or `8N1 - echo` separates. That of `8N1 -echo` is stty's minus.
    pub(super) fn at_separator(self) -> bool {
        let after_hyphen = self.rest().strip_prefix('-');
        let leads =
            after_hyphen.is_some_and(|after| after.starts_with(|c: char| !c.is_whitespace()));
        self.rest().starts_with(SEPARATORS) && (self.is_attached() || !leads)
    }

    pub(super) fn eat(&mut self, prefix: &str) -> bool {
        let found = self.rest().get(..prefix.len()).is_some_and(|s| s.eq_ignore_ascii_case(prefix));
        self.at += if found { prefix.len() } else { 0 };
        found
    }

    pub(super) fn one_of(&mut self, choices: &[char]) -> Option<char> {
        let next = self.rest().chars().next().filter(|next| choices.contains(next))?;
        self.at += next.len_utf8();
        Some(next)
    }

    pub(super) fn run(&mut self, belongs: impl Fn(char) -> bool) -> &'a str {
        let start = *self;
        self.at = self.text.len() - self.rest().trim_start_matches(belongs).len();
        self.since(start)
    }

    pub(super) fn digits(&mut self) -> &'a str {
        self.run(|c| c.is_ascii_digit())
    }

    pub(super) fn letters(&mut self) -> &'a str {
        self.run(char::is_alphabetic)
    }

    /// Skips spaces, and marks that say no more than a space does. Returns whether there were any.
    pub(super) fn spaces(&mut self) -> bool {
        !self.run(|c| c.is_whitespace() || "\"'()[]{}@".contains(c)).is_empty()
    }

    fn spaces_around(&mut self, marks: &[char]) {
        self.spaces();
        if self.at_separator() {
            self.one_of(marks);
        }
        self.spaces();
    }

    /// Skips what stands between two items.
    pub(super) fn gap(&mut self) {
        self.spaces_around(&SEPARATORS);
    }

    /// Skips what stands between two words of one item.
    pub(super) fn joint(&mut self) {
        self.spaces_around(&['-', '_']);
    }

    /// Skips what stands between a name and its value. Returns whether that has `=` or `:` in it.
    pub(super) fn assignment(&mut self) -> bool {
        self.spaces();
        let signed = self.one_of(&['=', ':']).is_some();
        self.spaces();
        signed
    }

    /// Takes the longest of `phrases`, which `|` divides. Their words may be joined in any way.
    pub(super) fn phrase(&mut self, phrases: &str) -> bool {
        let end = |phrase: &str| {
            let mut ahead = *self;
            for (index, word) in phrase.split(' ').enumerate() {
                if index > 0 {
                    ahead.gap();
                }
                ahead.eat(word).then_some(())?;
            }
            (!ahead.at_letter()).then_some(ahead.at)
        };
        phrases.split('|').filter_map(end).max().map(|end| self.at = end).is_some()
    }

    /// Takes words that describe the value before them, as in `1 stop bit` but not `1 stop=0x13`.
    pub(super) fn label(&mut self, phrases: &str) -> bool {
        let label = |ahead: &mut Self| {
            ahead.joint();
            (ahead.phrase(phrases) && !ahead.rest().trim_start().starts_with('=')).then_some(())
        };
        self.attempt(label).is_some()
    }
}
