//! The framing, a piece at a time: `8N1`, `N,8,1`, `8 data bits`, `parity=even`.

use super::cursor::Cursor;
use crate::{DataBits, Parity, Settings, StopBits};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Piece {
    Data(DataBits),
    Parity(Parity),
    Stop(StopBits),
    OneAndAHalf,
}

/// For the data bits, the parity and the stop bits: what each is called, and what it can be.
const KINDS: [(&str, &str); 3] = [
    (
        "data|data bits|data bit|bits|bit|bit data|bits data|data length|word length|byte size|cs",
        "a number of data bits (5 to 8)",
    ),
    ("parity|parity bit|parity bits|parity check", "a parity (N, O, E, M or S)"),
    ("stop|stops|stop bits|stop bit|bit stop|bits stop", "a number of stop bits (1 or 2)"),
];
const DATA: usize = 0;
const PARITY: usize = 1;
const STOP: usize = 2;

impl Piece {
    fn kind(self) -> usize {
        match self {
            Self::Data(_) => DATA,
            Self::Parity(_) => PARITY,
            Self::Stop(_) | Self::OneAndAHalf => STOP,
        }
    }

    /// Takes a digit or a word. No value is of two kinds, so the order of pieces is free.
    fn read(cursor: &mut Cursor, one_of_two_digits: bool) -> Option<Self> {
        let start = *cursor;
        if one_of_two_digits {
            cursor.one_of(&['5', '6', '7', '8']);
        } else if cursor.digits().is_empty() {
            cursor.letters();
        }
        let value = cursor.since(start);
        let mut fraction = |digit| {
            cursor.attempt(|ahead| (ahead.eat(".") && ahead.digits() == digit).then_some(()))
        };
        if value == "1" && fraction("5").is_some() {
            return Some(Self::OneAndAHalf);
        }
        fraction("0");
        let number = value.parse().map(Self::Data).or_else(|_| value.parse().map(Self::Stop));
        number.or_else(|_| value.parse().map(Self::Parity)).ok()
    }
}

#[derive(Default)]
pub(super) struct Framing<'a> {
    /// Each kind's value, and the text that gave it.
    pieces: [Option<(Piece, &'a str)>; 3],
    /// Where the first piece starts, and the text from there to the end of the last.
    span: Option<(Cursor<'a>, &'a str)>,
    /// A piece has come without its name. It could be part of a mistyped speed, such as `57,6` or
    /// `2 M`, unless the other pieces bear it out.
    unnamed: bool,
    /// The data bits came after the parity, as in the kernel's `115200n8`, which has no stop bits.
    parity_first: bool,
    /// The data bits of a word such as stty's `evenp`, which a later piece may override.
    implied_data_bits: Option<DataBits>,
}

impl<'a> Framing<'a> {
    fn has(&self, kind: usize) -> bool {
        self.pieces[kind].is_some()
    }

    /// Whether there is enough for a letter of flow control to follow.
    pub(super) fn is_complete(&self) -> bool {
        self.has(DATA) && self.has(PARITY) && (self.has(STOP) || self.parity_first)
    }

    /// Whether `digit` could be the next piece.
    pub(super) fn awaits(&self, digit: &str) -> bool {
        match digit {
            "1" | "2" => self.unnamed && !self.has(STOP),
            "5" | "6" | "7" | "8" => self.has(PARITY) && !self.has(DATA),
            _ => false,
        }
    }

    /// Whether the `81` of `N81` is next.
    pub(super) fn is_pair(&self, mut cursor: Cursor) -> bool {
        let pair = matches!(cursor.digits().as_bytes(), [b'5'..=b'8', b'1' | b'2']);
        pair && self.has(PARITY) && !self.has(DATA)
    }

    /// Takes a piece, if one is next.
    pub(super) fn read(&mut self, cursor: &mut Cursor<'a>) -> Result<bool, String> {
        let start = *cursor;
        let piece = if let Some(kind) = KINDS.iter().position(|(names, _)| cursor.phrase(names)) {
            cursor.assignment();
            let mut value = *cursor;
            let piece = Piece::read(cursor, false).filter(|piece| piece.kind() == kind);
            value.run(|c| c.is_alphanumeric() || c == '.');
            let wrong = || format!("{:?} needs {}", value.since(start).trim(), KINDS[kind].1);
            cursor.label("bit|bits");
            piece.ok_or_else(wrong)?
        } else if let Some(piece) = cursor.attempt(|ahead| Piece::read(ahead, self.is_pair(start)))
        {
            if !cursor.label(KINDS[piece.kind()].0) {
                self.check_unnamed(piece, cursor.since(start), start.part())?;
            }
            piece
        } else if let digit @ ("0" | "3" | "4" | "9") = { start }.digits() {
            let what = KINDS[if self.has(DATA) { STOP } else { DATA }].1;
            return Err(format!("{digit:?} in the framing {:?} is not {what}", start.part()));
        } else {
            return Ok(false);
        };
        let first = self.span.map_or(start, |(first, _)| first);
        self.span = Some((first, cursor.since(first)));
        self.set(piece, cursor.since(start)).map(|()| true)
    }

    fn check_unnamed(&mut self, piece: Piece, value: &str, part: &str) -> Result<(), String> {
        if let Some((_, earlier)) = self.pieces[piece.kind()] {
            return Err(format!("{part:?} sets again what {earlier:?} has set"));
        }
        if piece.kind() == STOP && self.span.is_none() {
            return Err(format!(
                "{part:?} is not framing such as 8N1; a speed in thousands needs its k, as in 115.2k"
            ));
        }
        self.unnamed |= piece.kind() != PARITY || value.eq_ignore_ascii_case("m");
        Ok(())
    }

    /// A piece may be said again, as in `8N1 (no parity)`, but not contradicted.
    pub(super) fn set(&mut self, piece: Piece, text: &'a str) -> Result<(), String> {
        self.parity_first |= piece.kind() == DATA && self.has(PARITY);
        match *self.pieces[piece.kind()].get_or_insert((piece, text)) {
            (same, _) if same == piece => Ok(()),
            (_, earlier) => Err(format!("{text:?} sets again what {earlier:?} has set")),
        }
    }

    pub(super) fn imply_data_bits(&mut self, bits: DataBits, text: &'a str) -> Result<(), String> {
        self.implied_data_bits = Some(bits);
        // This fails if the word contradicts an earlier piece.
        if self.has(DATA) { self.set(Piece::Data(bits), text) } else { Ok(()) }
    }

    pub(super) fn finish(self, settings: &mut Settings) -> Result<(), String> {
        let whole = self.span.map_or("", |(_, whole)| whole);
        let missing = (DATA..=STOP).find(|&kind| !self.has(kind));
        if let Some(kind) = missing.filter(|_| self.unnamed && !self.is_complete()) {
            return Err(format!("the framing {whole:?} lacks {}", KINDS[kind].1));
        }
        settings.data_bits = self.implied_data_bits.unwrap_or(settings.data_bits);
        for (piece, _) in self.pieces.into_iter().flatten() {
            match piece {
                Piece::Data(bits) => settings.data_bits = bits,
                Piece::Parity(parity) => settings.parity = parity,
                Piece::Stop(bits) => settings.stop_bits = bits,
                Piece::OneAndAHalf if settings.data_bits == DataBits::Five => {
                    settings.stop_bits = StopBits::Two;
                }
                Piece::OneAndAHalf => {
                    return Err(format!("\"1.5\" stop bits, in {whole:?}, need 5 data bits"));
                }
            }
        }
        Ok(())
    }
}
