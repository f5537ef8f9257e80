//! What a line means for the command that is running: reply, result, or none of its business.

use stopbit::dialog::Role;

use crate::lines::{CTRL_Z, ESCAPE, Kind, Line, Message};

/// What the names of extended commands start with: the standard's, then those of vendors.
const SIGILS: [char; 7] = ['+', '^', '*', '#', '$', '%', '!'];

/// Unsolicited lines that do not start with a name.
const ANNOUNCEMENTS: [&str; 10] = [
    "RING",
    "RDY",
    "APP RDY",
    "Call Ready",
    "SMS Ready",
    "SMS DONE",
    "PB DONE",
    "NORMAL POWER DOWN",
    "POWERED DOWN",
    "CLOSED",
];

/// Commands that some modems answer under the other name.
const SYNONYMS: [[&str; 2]; 5] = [
    ["+CCID", "+ICCID"],
    ["+GMI", "+CGMI"],
    ["+GMM", "+CGMM"],
    ["+GMR", "+CGMR"],
    ["+GSN", "+CGSN"],
];

/// The words for the result numbers of ATV0, by V.250. Larger numbers are CONNECT with a speed.
const NUMBERED: [&str; 9] =
    ["OK", "CONNECT", "RING", "NO CARRIER", "ERROR", "CONNECT", "NO DIALTONE", "BUSY", "NO ANSWER"];

#[derive(Clone, Copy, PartialEq)]
pub enum Meaning {
    Unsolicited,
    Reply,
    Success,
    Failure,
}

#[derive(Clone)]
pub struct Command {
    /// The extended commands in the line, such as `+CSQ`.
    names: Vec<String>,
    /// The basic commands before them, such as `E0V1`.
    basic: String,
    /// The numbers among its parameters.
    numbers: Vec<usize>,
}

impl Command {
    pub fn new(line: &str) -> Self {
        let unquoted = String::from_iter(line.split('"').step_by(2)).to_ascii_uppercase();
        let body = unquoted.trim_start().strip_prefix("AT").unwrap_or(&unquoted);
        let names = body.match_indices(SIGILS).filter_map(|(at, _)| name_of(&body[at..]));
        Self {
            names: names.map(String::from).collect(),
            basic: body.split(SIGILS).next().unwrap_or_default().to_owned(),
            numbers: body.split(['=', ',']).filter_map(|it| it.trim().parse().ok()).collect(),
        }
    }

    /// Tells the client where a line goes. Only a result that cannot be anything else ends the reply.
    pub fn role(&self, line: &Line) -> Role {
        match (line.kind, self.meaning(line)) {
            (Kind::Prompt | Kind::Number | Kind::Retraction, _) => Role::Reply,
            (_, Meaning::Unsolicited) => Role::Unsolicited,
            (_, Meaning::Success | Meaning::Failure) if !line.follows_message => Role::End,
            _ => Role::Reply,
        }
    }

    pub fn meaning(&self, line: &Line) -> Meaning {
        let text = line.text.trim_end();
        match line.kind {
            Kind::Text { header, .. } if !self.has(header) => Meaning::Unsolicited,
            Kind::Text { is_first: true, .. } => Meaning::Reply,
            Kind::Text { .. } => general_result(text).unwrap_or(Meaning::Reply),
            Kind::Number => {
                let word = text.parse().ok().and_then(|number: usize| NUMBERED.get(number));
                self.meaning_of_words(word.unwrap_or(&"CONNECT"), line)
            }
            _ => self.meaning_of_words(text, line),
        }
    }

    fn meaning_of_words(&self, text: &str, line: &Line) -> Meaning {
        match text {
            // At any other time these report the end of an earlier call.
            "BUSY" | "NO CARRIER" | "NO ANSWER" | "NO DIALTONE" | "NO DIAL TONE" | "DELAYED"
            | "BLACKLISTED" => {
                if self.is_call() {
                    Meaning::Failure
                } else {
                    Meaning::Unsolicited
                }
            }
            _ if ANNOUNCEMENTS.contains(&text) => Meaning::Unsolicited,
            _ => general_result(text)
                .or_else(|| connection_result(text).filter(|_| !self.lists_messages(line)))
                .unwrap_or(if self.is_foreign(text) {
                    Meaning::Unsolicited
                } else {
                    Meaning::Reply
                }),
        }
    }

    fn has(&self, name: &str) -> bool {
        let is_same =
            |ours: &str| SYNONYMS.iter().any(|it| it.contains(&ours) && it.contains(&name));
        self.names.iter().any(|ours| ours == name || is_same(ours))
    }

    fn lists_messages(&self, line: &Line) -> bool {
        line.follows_message && (self.has("+CMGR") || self.has("+CMGL"))
    }

    /// Whether it dials, answers or goes online. `&D` and the like are settings.
    fn is_call(&self) -> bool {
        let mut letters = self.basic.match_indices(['D', 'A', 'O']);
        let opens = ["DATA", "ANS", "OPEN", "START", "#SD", "#SO"];
        letters.any(|(at, _)| !self.basic[..at].ends_with(['&', '\\']))
            || self.names.iter().any(|name| opens.iter().any(|end| name.ends_with(end)))
    }

    /// Whether `text` starts with the name of some other command.
    fn is_foreign(&self, text: &str) -> bool {
        let Some(name) = name_of(text) else { return false };
        // These list other commands, or their values.
        if self.has("+CLAC") || self.basic.contains("&V") {
            return false;
        }
        // A change of registration is announced under the query's own name, but without the first
        // field. So its second is missing, or is a quoted area code.
        if self.has(name) && name.ends_with("REG") && !text.contains('(') {
            return text.split(',').nth(1).is_none_or(|it| it.trim().parse::<u8>().is_err());
        }
        !(self.has(name) || name == "+GCAP" && self.basic.contains('I'))
    }

    /// What to send at each prompt, last first. There is nothing if `text` cannot be sent whole.
    pub fn answers(&self, text: Option<String>) -> Vec<Message> {
        let is_sms = ["+CMGS", "+CMGW", "+CMGC"].into_iter().any(|name| self.has(name));
        let Some(text) = text else { return Vec::new() };
        // A command such as AT+CIPSEND=5 has given the length, and would take Ctrl-Z for data.
        if !is_sms && !text.is_empty() && self.numbers.last() == Some(&text.len()) {
            return vec![Message::Text(text, None)];
        }
        let text = text.trim_end_matches(CTRL_Z).replace("\r\n", "\n");
        if text.contains([CTRL_Z, ESCAPE]) {
            return Vec::new();
        }
        // The modem prompts again for each line.
        let ends = std::iter::once(CTRL_Z).chain(std::iter::repeat('\r'));
        let lines = text.rsplit(['\r', '\n']).zip(ends);
        lines.map(|(line, end)| Message::Text(line.to_owned(), Some(end))).collect()
    }
}

/// The name at the start of `text`, such as `^RSSI`.
fn name_of(text: &str) -> Option<&str> {
    let rest = text.strip_prefix(SIGILS)?;
    let is_part = |it: char| it.is_ascii_uppercase() || it.is_ascii_digit() || it == '_';
    let length = rest.find(|it| !is_part(it)).unwrap_or(rest.len());
    let is_name = length >= 2 && rest.starts_with(|it: char| it.is_ascii_uppercase());
    is_name.then(|| &text[..=length])
}

/// The results that any command can end with.
fn general_result(text: &str) -> Option<Meaning> {
    match text.split_once(':').map_or(text, |(name, _)| name) {
        "ERROR" | "+CME ERROR" | "+CMS ERROR" | "+EXT ERROR" => Some(Meaning::Failure),
        "COMMAND NOT SUPPORT" | "TOO MANY PARAMETERS" | "ABORTED" => Some(Meaning::Failure),
        _ => (text == "OK").then_some(Meaning::Success),
    }
}

/// The results of commands that open, use or close a connection.
fn connection_result(text: &str) -> Option<Meaning> {
    match text {
        "CONNECT FAIL" | "SEND FAIL" | "FAIL" => Some(Meaning::Failure),
        "CONNECT" | "SEND OK" | "CLOSE OK" | "SHUT OK" => Some(Meaning::Success),
        _ => text.starts_with("CONNECT ").then_some(Meaning::Success),
    }
}
