//! [`Settings`] as the values of RFC 2217, and back.

use super::telnet::{Command, Topic};
use crate::{DataBits, Parity, Settings, StopBits, XonXoff};

const DATA_BITS: [(u32, DataBits); 4] =
    [(5, DataBits::Five), (6, DataBits::Six), (7, DataBits::Seven), (8, DataBits::Eight)];
const PARITY: [(u32, Parity); 5] =
    [(1, Parity::None), (2, Parity::Odd), (3, Parity::Even), (4, Parity::Mark), (5, Parity::Space)];
const STOP_BITS: [(u32, StopBits); 2] = [(1, StopBits::One), (2, StopBits::Two)];
const ONE_AND_A_HALF: u32 = 3;

/// Kinds of flow control, counted from the value that is the topic's query.
const NO_FLOW: u32 = 1;
const XON_XOFF: u32 = 2;
const HARDWARE: u32 = 3;

/// What a client asks about, to learn a port's settings.
pub(crate) const QUERIES: [Topic; 5] =
    [Topic::Speed, Topic::DataBits, Topic::Parity, Topic::StopBits, Topic::Flow];

/// The command that states what `settings` hold for `topic`.
pub(crate) fn get(settings: &Settings, topic: Topic) -> Command {
    fn number<T: PartialEq>(table: &[(u32, T)], choice: T) -> u32 {
        table.iter().find(|(_, other)| *other == choice).map_or(0, |(number, _)| *number)
    }
    let flow = |direction| match settings.xon_xoff {
        _ if settings.rts_cts => HARDWARE,
        on if on == direction || on == XonXoff::Both => XON_XOFF,
        _ => NO_FLOW,
    };
    topic.with(match topic {
        Topic::Speed => settings.baud_rate,
        Topic::DataBits => number(&DATA_BITS, settings.data_bits),
        Topic::Parity => number(&PARITY, settings.parity),
        Topic::StopBits => number(&STOP_BITS, settings.stop_bits),
        Topic::Flow => flow(XonXoff::Output),
        Topic::InboundFlow => topic.query().value + flow(XonXoff::Input),
        _ => 0,
    })
}

/// `settings` as `command` would leave them. `None` for a query, or a value that they cannot hold.
pub(crate) fn set(settings: &Settings, command: Command) -> Option<Settings> {
    let (mut new, Command { topic, value }) = (settings.clone(), command);
    fn choice<T: Copy>(table: &[(u32, T)], value: u32) -> Option<T> {
        table.iter().find(|(number, _)| *number == value).map(|(_, choice)| *choice)
    }
    match (topic, value - topic.query().value) {
        (Topic::Speed, 1..) => (new.baud_rate, new.input_baud_rate) = (value, None),
        (Topic::DataBits, _) => new.data_bits = choice(&DATA_BITS, value)?,
        (Topic::Parity, _) => new.parity = choice(&PARITY, value)?,
        (Topic::StopBits, ONE_AND_A_HALF) if new.data_bits == DataBits::Five => {
            new.stop_bits = StopBits::Two;
        }
        (Topic::StopBits, _) => new.stop_bits = choice(&STOP_BITS, value)?,
        (Topic::Flow, kind @ NO_FLOW..=HARDWARE) => {
            new.rts_cts = kind == HARDWARE;
            new.xon_xoff = if kind == XON_XOFF { XonXoff::Both } else { XonXoff::Off };
        }
        // RTS/CTS is on in both directions or in neither.
        (Topic::InboundFlow, HARDWARE) if new.rts_cts => {}
        (Topic::InboundFlow, kind @ (NO_FLOW | XON_XOFF)) if !new.rts_cts => {
            let output = matches!(new.xon_xoff, XonXoff::Output | XonXoff::Both);
            new.xon_xoff = XonXoff::from_directions(output, kind == XON_XOFF);
        }
        _ => return None,
    }
    Some(new)
}

/// The requests that take a server from `old`, if that is known, to `new`.
///
/// Only what has changed is sent, since some Moxa units fail when given everything again.
pub(crate) fn changes(old: Option<&Settings>, new: &Settings) -> Vec<Command> {
    let differs = |topic| old.is_none_or(|old| get(old, topic) != get(new, topic));
    let one_way = |it: &Settings| matches!(it.xon_xoff, XonXoff::Input | XonXoff::Output);
    let framing = [Topic::Speed, Topic::DataBits, Topic::Parity, Topic::StopBits];
    let mut topics = Vec::from_iter(framing.into_iter().filter(|&topic| differs(topic)));
    if differs(Topic::Flow) || differs(Topic::InboundFlow) {
        topics.push(Topic::Flow);
        // Few servers know this one, and the one before it has set both directions.
        if one_way(new) {
            topics.push(Topic::InboundFlow);
        }
    }
    topics.into_iter().map(|topic| get(new, topic)).collect()
}

/// Which settings are sent.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Extent {
    /// At an open. What a server tells of its flow control may not hold for both directions.
    All,
    Changes,
}

/// A server's settings, as far as they are known.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct ServerSettings {
    pub(crate) settings: Settings,
    /// Its values that `settings` cannot show, such as flow control by DSR. A query stands for a
    /// value that it has not told.
    pub(crate) others: Vec<Command>,
}

impl From<Settings> for ServerSettings {
    fn from(settings: Settings) -> Self {
        Self { settings, others: Vec::new() }
    }
}

impl ServerSettings {
    /// Takes in what the server has said of one setting.
    pub(crate) fn learn(&mut self, answer: Command) {
        self.others.retain(|other| other.topic != answer.topic);
        if answer.topic == Topic::Flow {
            self.others.retain(|other| other.topic != Topic::InboundFlow);
        }
        match set(&self.settings, answer) {
            Some(settings) => self.settings = settings,
            None => self.others.push(answer),
        }
    }

    /// The requests that take a server from `old` to these settings.
    pub(crate) fn requests_from(&self, old: &Self, extent: Extent) -> Vec<Command> {
        let known = (extent == Extent::Changes).then_some(&old.settings);
        let mut requests = changes(known, &self.settings);
        for Command { topic, .. } in old.others.iter().chain(&self.others) {
            requests.retain(|request| request.topic != *topic);
            let value = self.value(*topic);
            if old.value(*topic) != value && value != topic.query() {
                requests.push(value);
            }
        }
        // pyserial's server turns one kind of flow control on without turning the other off.
        let (before, after) = (&old.settings, &self.settings);
        if (before.rts_cts && after.xon_xoff == XonXoff::Both)
            || (after.rts_cts && before.xon_xoff != XonXoff::Off)
        {
            requests.insert(0, Topic::Flow.with(NO_FLOW));
        }
        // The RFC's order. A port takes 1.5 stop bits, for one, only once it has five data bits.
        requests.sort_by_key(|request| request.topic as u8);
        requests
    }

    fn value(&self, topic: Topic) -> Command {
        let other = self.others.iter().find(|other| other.topic == topic);
        other.copied().unwrap_or_else(|| get(&self.settings, topic))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_changes_lead_from_any_settings_to_any_others() {
        let all = ["9600", "300 5O2 rtscts", "9600 6M1 ixon", "1 7S2 ixoff", "9600 8E1 xonxoff"];
        let all = all.map(|text| text.parse::<Settings>().unwrap());
        for (old, new) in all.iter().flat_map(|old| all.iter().map(move |new| (old, new))) {
            let requests = changes(Some(old), new);
            assert_eq!(requests.is_empty(), old == new);
            let reached = requests.into_iter().try_fold(old.clone(), |now, it| set(&now, it));
            assert_eq!(reached.as_ref(), Some(new));
        }
    }
}
