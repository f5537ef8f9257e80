//! Telling replies, unsolicited lines, the text of messages and final results apart.

use std::io::{self, Write};

const REPLY: char = '<';
const UNSOLICITED: char = '!';

/// Lines that free text follows, in which anything can stand.
const HEADERS: [&str; 6] = ["+CMGR", "+CMGL", "+CMT", "+CBM", "+CDS", "+CUSD"];

/// Prints the lines of one command's answer, each after its mark, and finds the final result.
#[derive(Default)]
pub struct Sorter {
    command: String,
    /// The mark of the message that we are in. An empty line ends it.
    text: Option<char>,
    after_header: bool,
    /// A message has come, so what looks like a result may be a line of its text.
    wary: bool,
    /// The answer itself holds messages.
    reading: bool,
    /// The last line that may be the result, and those since.
    held: Vec<(char, String)>,
}

/// What a line means for the command.
#[derive(PartialEq)]
pub enum Verdict {
    Nothing,
    /// It is the result, unless another follows at once.
    Perhaps,
    Result,
}

impl Sorter {
    pub fn begin(&mut self, command: &str) {
        // An unsolicited message may be halfway here.
        let text = self.text.filter(|&mark| mark == UNSOLICITED);
        let after_header = self.after_header && text.is_some();
        *self =
            Self { command: command.to_ascii_uppercase(), text, after_header, ..Self::default() };
    }

    pub fn is_in_text(&self) -> bool {
        self.reading || self.text.is_some()
    }

    pub fn is_holding(&self) -> bool {
        !self.held.is_empty()
    }

    pub fn sort(&mut self, line: String) -> io::Result<Verdict> {
        let surely_text = std::mem::take(&mut self.after_header) || self.text == Some(UNSOLICITED);
        if line.is_empty() {
            self.text = None;
            return Ok(Verdict::Nothing);
        }
        if !surely_text && succeeded(&line, !self.reading).is_some() {
            self.release(None)?;
            self.held.push((REPLY, line));
            return Ok(if self.wary { Verdict::Perhaps } else { Verdict::Result });
        }
        let (name, rest) = line.split_once(':').unwrap_or_default();
        let foreign = line == "RING" || name.starts_with('+') && !self.command.contains(name);
        let mark = self.text.unwrap_or(if foreign { UNSOLICITED } else { REPLY });
        // The answer to a "=?" lists its choices in brackets, and has no text.
        if !surely_text && HEADERS.contains(&name) && !rest.trim_start().starts_with('(') {
            (self.text, self.after_header, self.wary) = (Some(mark), true, true);
            if mark == REPLY {
                self.reading = true;
                self.release(None)?;
            }
        }
        match self.is_holding() {
            true => self.held.push((mark, line)),
            false => writeln!(io::stdout(), "{mark} {line}")?,
        }
        Ok(Verdict::Nothing)
    }

    /// Takes the held line for the result, and returns it if it is a failure.
    pub fn finish(&mut self) -> io::Result<Option<String>> {
        let result = self.held.first().map(|(_, line)| line.clone());
        self.release(Some(UNSOLICITED))?;
        Ok(result.filter(|line| succeeded(line, true) == Some(false)))
    }

    /// Prints the held lines, and those after the first under the mark `later`, if there is one.
    fn release(&mut self, later: Option<char>) -> io::Result<()> {
        self.held.drain(..).enumerate().try_for_each(|(index, (mark, line))| {
            writeln!(io::stdout(), "{} {line}", later.filter(|_| index > 0).unwrap_or(mark))
        })
    }
}

/// Whether a final result is a success, or `None` for any other line.
fn succeeded(line: &str, may_be_a_call: bool) -> Option<bool> {
    let line = line.trim_end();
    match line.split_once(':').map_or(line, |(name, _)| name) {
        "ERROR" | "+CME ERROR" | "+CMS ERROR" => Some(false),
        _ if line == "OK" => Some(true),
        _ if !may_be_a_call => None,
        _ => match line {
            "BUSY" | "NO CARRIER" | "NO ANSWER" | "NO DIALTONE" | "NO DIAL TONE" => Some(false),
            "CONNECT FAIL" | "SEND FAIL" => Some(false),
            "CONNECT" | "SEND OK" => Some(true),
            _ => line.starts_with("CONNECT ").then_some(true),
        },
    }
}
