//! What a Telnet peer says does not depend on how it is split, and any data passes unchanged.

#![no_main]

// The commands' names and values are for the client and the server, which are not here.
#[allow(dead_code, unused_imports)]
#[path = "../../src/backend/net/telnet/mod.rs"]
mod telnet;

use std::time::Instant;

use telnet::{Excess, Item, Protocol, Role, Telnet};

#[derive(Debug, Default, PartialEq)]
struct Outcome {
    data: Vec<u8>,
    /// Each with the number of data bytes before it.
    others: Vec<(usize, String)>,
    answers: Vec<u8>,
    excess: Option<Excess>,
}

fn hear((role, protocol): (Role, Protocol), wire: &[u8], piece: usize, now: Instant) -> Outcome {
    let (mut end, mut outcome) = (Telnet::new(role, protocol), Outcome::default());
    let heard = wire.chunks(piece).try_for_each(|mut input| {
        while let Some(item) = end.next(&mut input, now)? {
            match item {
                Item::Data(data) => outcome.data.extend(data),
                other => outcome.others.push((outcome.data.len(), format!("{other:?}"))),
            }
        }
        Ok(())
    });
    Outcome { answers: end.output().to_vec(), excess: heard.err(), ..outcome }
}

libfuzzer_sys::fuzz_target!(|input: (u8, &[u8])| {
    let (piece, wire, now) = (usize::from(input.0) + 1, input.1, Instant::now());
    for protocol in [Protocol::Raw, Protocol::Telnet, Protocol::Rfc2217] {
        for end in [(Role::Client, protocol), (Role::Server, protocol)] {
            let whole = hear(end, wire, usize::MAX, now);
            assert_eq!(hear(end, wire, piece, now), whole);
            assert!(whole.answers.len() <= 15 + 4 * wire.len());
        }
        let mut client = Telnet::new(Role::Client, protocol);
        client.send_data(wire);
        assert_eq!(hear((Role::Server, protocol), client.output(), piece, now).data, wire);
    }
});
