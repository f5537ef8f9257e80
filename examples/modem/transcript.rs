//! Printing the lines that come during one command, each after its mark.

use std::io::{self, Write};

use crate::command::Meaning;

const REPLY: char = '<';
const UNSOLICITED: char = '!';

/// A line in a message's text can look like the result. So a result is held, with the lines that
/// follow it, until it is clear that no other comes.
#[derive(Default)]
pub struct Transcript {
    held: Vec<(Meaning, String)>,
}

impl Transcript {
    pub fn is_holding(&self) -> bool {
        !self.held.is_empty()
    }

    pub fn add(&mut self, meaning: Meaning, text: String) -> io::Result<()> {
        let is_result = matches!(meaning, Meaning::Success | Meaning::Failure);
        if is_result {
            self.release()?;
        }
        if is_result || self.is_holding() {
            self.held.push((meaning, text));
            return Ok(());
        }
        print(meaning, &text)
    }

    /// Prints the held lines, which were not the result after all.
    pub fn release(&mut self) -> io::Result<()> {
        self.held.drain(..).try_for_each(|(meaning, text)| print(meaning, &text))
    }

    /// Takes the held line for the result, and returns it if it is a failure.
    pub fn finish(mut self) -> io::Result<Option<String>> {
        self.held.iter_mut().skip(1).for_each(|(meaning, _)| *meaning = Meaning::Unsolicited);
        let failure =
            self.held.first().filter(|(meaning, _)| *meaning == Meaning::Failure).cloned();
        self.release()?;
        Ok(failure.map(|(_, text)| text))
    }
}

fn print(meaning: Meaning, text: &str) -> io::Result<()> {
    let mark = if meaning == Meaning::Unsolicited { UNSOLICITED } else { REPLY };
    writeln!(io::stdout(), "{mark} {text}")
}
