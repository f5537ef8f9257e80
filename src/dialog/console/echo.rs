//! Finding where the echo of a command ends.
//!
//! A line editor does not repeat a command exactly. It colours it, wraps it at the edge of the
//! screen, or scrolls its start out of sight. So only the command's last visible characters are
//! compared, and whatever does not show on a screen is skipped.

use std::collections::VecDeque;

/// How many of the command's last visible characters identify its echo.
const COMPARED: usize = 16;
const ESCAPE: u8 = 0x1b;
const CURSOR_UP: &[u8] = b"\x1b[A";

/// One search through input that grows at its end.
pub(super) struct EchoSearch {
    wanted: Tail,
    seen: Tail,
    /// How many visible characters the command has, and how many have come since the last CR.
    length: usize,
    since_cr: usize,
    searched: usize,
    /// Where the output starts if the device ends its lines with CR alone.
    after_cr: Option<usize>,
    /// The command ended at the very edge of the screen, where readline goes back up and draws some
    /// or all of the line again, the prompt included.
    is_redrawing: bool,
}

impl EchoSearch {
    pub(super) fn new(command: &[u8]) -> Self {
        let mut wanted = Tail::default();
        let length = command.iter().filter(|&&byte| wanted.push(byte)).count();
        Self {
            wanted,
            seen: Tail::default(),
            length,
            since_cr: 0,
            searched: 0,
            after_cr: None,
            is_redrawing: false,
        }
    }

    /// Returns the position just after the line ending that follows the echo.
    pub(super) fn find(&mut self, input: &[u8]) -> Option<usize> {
        for &byte in &input[self.searched..] {
            self.searched += 1;
            let is_visible = self.seen.push(byte);
            self.is_redrawing |= self.is_complete() && input[..self.searched].ends_with(CURSOR_UP);
            match byte {
                b'\n' if self.is_redrawing || self.is_complete() => return Some(self.searched),
                _ if self.is_redrawing => {}
                // A line editor uses CR to wrap and scroll, so CR ends only an echo that is in one piece.
                b'\r' if self.is_complete() && self.since_cr >= self.length => {
                    self.after_cr.get_or_insert(self.searched);
                }
                _ if is_visible && self.after_cr.is_some() => return self.after_cr,
                _ => {}
            }
            self.since_cr = if byte == b'\r' { 0 } else { self.since_cr + usize::from(is_visible) };
        }
        None
    }

    fn is_complete(&self) -> bool {
        let (wanted, seen) = (&self.wanted.visible, &self.seen.visible);
        seen.iter().rev().take(wanted.len()).eq(wanted.iter().rev())
    }
}

/// The last visible characters of a text.
#[derive(Default)]
struct Tail {
    visible: VecDeque<u8>,
    within: Within,
    /// The two bytes before the next.
    previous: [u8; 2],
}

#[derive(Clone, Copy, Default)]
enum Within {
    #[default]
    Text,
    /// After ESC.
    Escape,
    /// After `ESC [`, where parameters run up to a letter.
    ControlSequence,
}

impl Tail {
    /// Returns whether `byte` was visible.
    fn push(&mut self, byte: u8) -> bool {
        // To wrap a line, readline prints the next character, a CR, and that character again.
        let is_redrawn = self.previous == [byte, b'\r'];
        self.previous = [self.previous[1], byte];
        let is_visible =
            matches!(self.within, Within::Text) && byte.is_ascii_graphic() && !is_redrawn;
        self.within = match (self.within, byte) {
            (_, ESCAPE) => Within::Escape,
            (Within::Escape, b'[') | (Within::ControlSequence, b' '..=b'?') => {
                Within::ControlSequence
            }
            (Within::Escape, b' '..=b'/') => Within::Escape,
            _ => Within::Text,
        };
        if is_visible {
            if self.visible.len() == COMPARED {
                self.visible.pop_front();
            }
            self.visible.push_back(byte);
        }
        is_visible
    }
}
