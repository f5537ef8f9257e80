//! Everything but the speed and the framing: `rtscts`, `-echo`, `flow control: none`, `eof=off`.

use super::cursor::Cursor;
use super::framing::{Framing, Piece};
use super::speed;
use super::stty::{self, Combination};
use crate::{OnBreak, OnError, Parity, Settings, StopBits, XonXoff};

const HARDWARE: &str = "rts cts|cts rts|crtscts|hardware|hw|octs|rts = hs";
const SOFTWARE: &str = "xon xoff|software|sw|xon";
const FLOW: &str = "flow|flow control|flow ctrl|handshake|handshaking";
const IXON: &str = "ixon";
const IXOFF: &str = "ixoff|tandem";
const PARENB: &str = "parenb";
const PARODD: &str = "parodd";
const CSTOPB: &str = "cstopb";
/// What can only be off.
const ABSENT: &str = "dsr dtr|dtr dsr|odsr|idsr";
/// What changes nothing, because an open port is like that anyway or because it is only grammar.
const IDLE: &str = "raw|nobreak|dtr = on|rts = on|to = on|to = off|1 start bit|one start bit|\
    start bit 1|start bits 1|start bit = 1|start bits = 1|and|at|with";

/// An option that is on or off: its spellings, and what it sets by itself.
type Switch = (&'static str, fn(&mut Settings, bool));

const SWITCHES: &[Switch] = &[
    (HARDWARE, |s, on| s.rts_cts = on),
    ("ixany|xon any", |s, on| s.xon_any = on),
    ("clocal|local", |s, on| s.local = on),
    ("cread", |s, on| s.receiver = on),
    ("hupcl|hup|hangup when done", |s, on| s.hang_up_on_close = Some(on)),
    ("istrip", |s, on| s.strip_high_bit = on),
    ("icanon", |s, on| s.canonical = on),
    ("icrnl", |s, on| s.input_cr_to_nl = on),
    ("inlcr", |s, on| s.input_nl_to_cr = on),
    ("igncr", |s, on| s.input_drop_cr = on),
    ("onlcr", |s, on| s.output_nl_to_crnl = on),
    ("ocrnl", |s, on| s.output_cr_to_nl = on),
    ("echo|local echo", |s, on| s.echo = on),
];
/// Switches that mean something only together, once all the text has been read.
const COMBINED: [&str; 7] = [SOFTWARE, IXON, IXOFF, PARENB, PARODD, CSTOPB, ABSENT];

/// An option with a value: its name, what sets it from the value in lower case, and what it needs.
type Valued = (&'static str, fn(&mut Settings, &str) -> Option<()>, &'static str);

const BYTE: &str = "a byte such as 0x11 or ^Q";
const BYTE_OR_OFF: &str = "a byte such as 0x04, or off";
const VALUED: &[Valued] = &[
    ("start", |s, v| byte(v).map(|byte| s.start_char = byte), BYTE),
    ("stop", |s, v| byte(v).map(|byte| s.stop_char = byte), BYTE),
    ("eol", |s, v| byte_or_off(v).map(|byte| s.eol_char = byte), BYTE_OR_OFF),
    ("eof", |s, v| byte_or_off(v).map(|byte| s.eof_char = byte), BYTE_OR_OFF),
    ("erase", |s, v| byte_or_off(v).map(|byte| s.erase_char = byte), BYTE_OR_OFF),
    ("kill", |s, v| byte_or_off(v).map(|byte| s.kill_char = byte), BYTE_OR_OFF),
    (
        "errors",
        |s, v| v.parse().ok().map(|policy| s.on_error = policy),
        "one of unchecked, drop, zero and report",
    ),
    (
        "breaks",
        |s, v| v.parse().ok().map(|policy| s.on_break = policy),
        "one of ignore, zero, report and interrupt",
    ),
];

#[derive(Default)]
pub(super) struct Options<'a> {
    settings: Settings,
    /// What has been decided: its name, its value, and the text that did it.
    decided: Vec<(&'static str, String, &'a str)>,
    /// The switches that words such as `evenp` set, unless a later word does.
    implied: Vec<(&'static str, bool, &'a str)>,
}

impl<'a> Options<'a> {
    /// Takes an option, if one is next.
    pub(super) fn read(
        &mut self,
        cursor: &mut Cursor<'a>,
        framing: &mut Framing<'a>,
    ) -> Result<bool, String> {
        let (start, framed) = (*cursor, framing.is_complete());
        if let Some(combination) = Combination::read(cursor) {
            return self.imply(combination, cursor.since(start), framing).map(|()| true);
        }
        let switches = match cursor.attempt(flow).or_else(|| cursor.attempt(switch)) {
            Some(switches) => switches,
            None if cursor.phrase(IDLE) || stty::skip_unused(cursor)? => Vec::new(),
            None => match cursor.attempt(|ahead| flow_letter(ahead).filter(|_| framed)) {
                Some(switches) => switches,
                None => return self.read_valued(cursor),
            },
        };
        let text = cursor.since(start);
        switches
            .into_iter()
            .try_for_each(|(name, on)| self.set_switch(name, on, text))
            .map(|()| true)
    }

    /// Turns the switch `name` on or off, as `text` has asked.
    fn set_switch(&mut self, name: &'static str, on: bool, text: &'a str) -> Result<(), String> {
        if [ABSENT, stty::ONLY_OFF].contains(&name) && on {
            return Err(format!("{text:?} is not among the settings, and can only be off"));
        }
        if let Some((_, set)) = SWITCHES.iter().find(|(known, _)| *known == name) {
            set(&mut self.settings, on);
        }
        if name == SOFTWARE {
            let value = if on { "both" } else { "false" };
            self.decide(IXON, value, text)?;
            return self.decide(IXOFF, value, text);
        }
        self.decide(name, on, text)
    }

    fn imply(
        &mut self,
        combination: &Combination,
        text: &'a str,
        framing: &mut Framing<'a>,
    ) -> Result<(), String> {
        for (name, on) in combination.flags() {
            match self.find(name) {
                // This fails if the word contradicts an earlier one.
                Some(_) => self.decide(name, on, text)?,
                None => self.implied.push((name, on, text)),
            }
        }
        combination.data_bits.map_or(Ok(()), |bits| framing.imply_data_bits(bits, text))
    }

    fn read_valued(&mut self, cursor: &mut Cursor<'a>) -> Result<bool, String> {
        let (start, mut ahead) = (*cursor, *cursor);
        if ahead.phrase(FLOW) {
            ahead.assignment();
            ahead.letters();
            return Err(format!("{:?} needs none, rtscts or xonxoff", ahead.since(start).trim()));
        }
        if cursor.phrase("ispeed") {
            cursor.assignment();
            let rate =
                speed::number(cursor).map_err(|why| format!("in {:?}, {why}", start.part()))?;
            self.settings.input_baud_rate = Some(rate);
            return self.decide("ispeed", rate, cursor.since(start)).map(|()| true);
        }
        let Some(&(name, set, needs)) = VALUED.iter().find(|(name, ..)| ahead.phrase(name)) else {
            return Ok(false);
        };
        ahead.assignment();
        let value = stty::character(&mut ahead);
        // `stop=1` is framing.
        if name == "stop" && !value.starts_with("0x") {
            return Ok(false);
        }
        *cursor = ahead;
        let text = cursor.since(start).trim();
        set(&mut self.settings, &value).ok_or_else(|| format!("{text:?} needs {needs}"))?;
        self.decide(name, value, text).map(|()| true)
    }

    /// An option may be said again, as in `hardware (RTS/CTS)`, but not contradicted.
    fn decide(
        &mut self,
        name: &'static str,
        to: impl ToString,
        text: &'a str,
    ) -> Result<(), String> {
        match self.find(name) {
            None => self.decided.push((name, to.to_string(), text)),
            Some((value, _)) if value == to.to_string() => {}
            Some((_, earlier)) => {
                return Err(format!("{text:?} sets again what {earlier:?} has set"));
            }
        }
        Ok(())
    }

    fn find(&self, name: &str) -> Option<(&str, &'a str)> {
        let (_, value, text) = self.decided.iter().find(|(decided, ..)| *decided == name)?;
        Some((value, text))
    }

    /// Whether the switch `name` is on, and the text that set it, if any did.
    fn switch(&self, name: &str) -> Option<(bool, &'a str)> {
        self.find(name).map(|(value, text)| (value != "false", text))
    }

    fn is_on(&self, name: &str) -> bool {
        self.switch(name).is_some_and(|(on, _)| on)
    }

    /// Returns the settings, and hands stty's flags for framing to `framing`.
    pub(super) fn finish(mut self, framing: &mut Framing<'a>) -> Result<Settings, String> {
        while let Some((name, on, text)) = self.implied.pop() {
            if self.find(name).is_none() {
                self.set_switch(name, on, text)?;
            }
        }
        self.finish_framing(framing)?;
        self.finish_policies()?;
        for (flags, needed, is_on) in [
            (&stty::WITH_ECHO[..], "echo", self.settings.echo),
            (&stty::WITH_ICANON, "icanon", self.settings.canonical),
        ] {
            let asked = flags.iter().find_map(|flag| self.switch(flag).filter(|&(on, _)| on));
            if let Some((_, text)) = asked.filter(|_| is_on) {
                return Err(format!(
                    "{text:?} is not among the settings, and with {needed} can only be off"
                ));
            }
        }
        // Without OPOST the kernel translates no output. `stty raw` leaves ONLCR set all the same.
        if self.switch("opost").is_some_and(|(on, _)| !on) {
            (self.settings.output_nl_to_crnl, self.settings.output_cr_to_nl) = (false, false);
        }
        let xon_xoff = XonXoff::from_directions(self.is_on(IXON), self.is_on(IXOFF));
        Ok(Settings { xon_xoff, ..self.settings })
    }

    fn finish_framing(&self, framing: &mut Framing<'a>) -> Result<(), String> {
        if let Some((enabled, text)) = self.switch(PARENB) {
            let parity = Parity::from_flags(enabled, self.is_on("cmspar"), self.is_on(PARODD));
            framing.set(Piece::Parity(parity), text)?;
        } else if let Some((_, text)) =
            [PARODD, "cmspar"].iter().find_map(|flag| self.switch(flag).filter(|&(on, _)| on))
        {
            return Err(format!("{text:?} needs parenb"));
        }
        let Some((two, text)) = self.switch(CSTOPB) else { return Ok(()) };
        framing.set(Piece::Stop(if two { StopBits::Two } else { StopBits::One }), text)
    }

    /// Sets the policies for errors and breaks from stty's flags, which `errors=` and `breaks=`
    /// must not contradict.
    fn finish_policies(&mut self) -> Result<(), String> {
        let on = |flag| self.is_on(flag);
        let errors = OnError::from_flags(on("inpck"), on("ignpar"), on("parmrk"));
        let breaks = OnBreak::from_flags(on("ignbrk"), on("brkint"), on("parmrk"));
        let given = |flags: [&str; 3]| flags.iter().find_map(|flag| Some(self.switch(flag)?.1));
        let (for_errors, for_breaks) =
            (given(["inpck", "ignpar", "parmrk"]), given(["ignbrk", "brkint", "parmrk"]));
        if let Some(text) = for_errors {
            self.decide("errors", errors, text)?;
            self.settings.on_error = errors;
        }
        if let Some(text) = for_breaks {
            self.decide("breaks", breaks, text)?;
            self.settings.on_break = breaks;
        }
        Ok(())
    }
}

type Switched = Vec<(&'static str, bool)>;

const NO_FLOW: [(&str, bool); 2] = [(HARDWARE, false), (SOFTWARE, false)];

/// Takes `echo`, `-echo`, `no echo`, `echo=0` or `hardware flow control: yes`.
fn switch(cursor: &mut Cursor) -> Option<Switched> {
    // The "no" of `noflsh` is part of its name.
    let negated = cursor.eat("-") || (!{ *cursor }.phrase("noflsh") && negation(cursor));
    let names = SWITCHES
        .iter()
        .map(|(names, _)| *names)
        .chain(COMBINED)
        .chain([stty::ONLY_OFF])
        .chain(stty::WITH_ECHO)
        .chain(stty::WITH_ICANON)
        .chain(stty::EITHER_WAY)
        .chain(stty::PARTS);
    let found = names.filter_map(|names| {
        let mut end = *cursor;
        end.phrase(names).then_some((names, end))
    });
    let name;
    (name, *cursor) = found.min_by_key(|(_, end)| end.rest().len())?;
    if [HARDWARE, SOFTWARE, ABSENT].contains(&name) {
        cursor.attempt(|ahead| {
            ahead.joint();
            ahead.phrase(FLOW).then_some(())
        });
    }
    let value = cursor.attempt(|ahead| {
        let signed = ahead.assignment();
        let word = ahead.run(char::is_alphanumeric);
        // Without a sign these may start the next item, as in `rtscts no parity 1 stop bit`.
        let unsure = ["no", "none", "0", "1"].iter().any(|other| word.eq_ignore_ascii_case(other));
        let is_last = ahead.rest().is_empty() || ahead.rest().starts_with([',', ';', '\r', '\n']);
        truth(word).filter(|_| signed || !unsure || (is_last && word.eq_ignore_ascii_case("no")))
    });
    // `-echo=off` could mean either.
    (!negated || value.is_none()).then(|| vec![(name, value.unwrap_or(!negated))])
}

fn negation(cursor: &mut Cursor) -> bool {
    let found = cursor.phrase("without") || cursor.eat("no");
    if found {
        cursor.joint();
    }
    found
}

/// Takes `no flow control`, `flow=none` or `handshake: RTS/CTS`.
fn flow(cursor: &mut Cursor) -> Option<Switched> {
    if negation(cursor) {
        return cursor.phrase(FLOW).then(|| NO_FLOW.into());
    }
    cursor.phrase(FLOW).then_some(())?;
    cursor.assignment();
    let name = [HARDWARE, SOFTWARE].into_iter().find(|names| cursor.phrase(names));
    let off =
        |ahead: &mut Cursor| (!truth(ahead.run(char::is_alphanumeric))?).then(|| NO_FLOW.into());
    name.map(|name| vec![(name, true)])
        .or_else(|| cursor.attempt(off))
        .or_else(|| flow_letter(cursor))
}

/// Takes what ends the kernel's `115200n8r` and PuTTY's `9600,8,n,1,X`.
fn flow_letter(cursor: &mut Cursor) -> Option<Switched> {
    let word = cursor.run(char::is_alphanumeric).to_ascii_lowercase();
    match word.as_str() {
        _ if { *cursor }.label("parity") => None,
        "r" => Some(vec![(HARDWARE, true)]),
        "x" => Some(vec![(SOFTWARE, true)]),
        "n" | "none" => Some(NO_FLOW.into()),
        _ => None,
    }
}

/// Reads a word for on or off.
pub(crate) fn truth(word: &str) -> Option<bool> {
    match word.to_ascii_lowercase().as_str() {
        "on" | "yes" | "true" | "1" | "enabled" => Some(true),
        "off" | "no" | "false" | "0" | "disabled" | "none" => Some(false),
        _ => None,
    }
}

fn byte(text: &str) -> Option<u8> {
    u8::from_str_radix(text.strip_prefix("0x")?, 16).ok()
}

fn byte_or_off(text: &str) -> Option<Option<u8>> {
    if matches!(text, "off" | "none" | "undef") { Some(None) } else { byte(text).map(Some) }
}
