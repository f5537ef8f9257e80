use fastrand::Rng;

use super::codes::*;
use super::*;

/// An item that owns its data, a byte at a time so that splits do not show.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Heard {
    Byte(u8),
    Other(Item<'static>),
}

fn bytes(data: &[u8]) -> Vec<Heard> {
    data.iter().copied().map(Heard::Byte).collect()
}

fn command(command: Command) -> Heard {
    Heard::Other(Item::Command(command))
}

fn hear_at(end: &mut Telnet, mut wire: &[u8], now: Instant) -> Result<Vec<Heard>, Excess> {
    let mut heard = Vec::new();
    while let Some(item) = end.next(&mut wire, now)? {
        match item {
            Item::Data(data) => heard.extend(bytes(data)),
            Item::Command(it) => heard.push(command(it)),
            Item::Break => heard.push(Heard::Other(Item::Break)),
            Item::Signature(make) => heard.push(Heard::Other(Item::Signature(make))),
            Item::Malformed => heard.push(Heard::Other(Item::Malformed)),
            Item::ComPort(on) => heard.push(Heard::Other(Item::ComPort(on))),
        }
    }
    Ok(heard)
}

fn hear(end: &mut Telnet, wire: &[u8]) -> Vec<Heard> {
    hear_at(end, wire, Instant::now()).unwrap()
}

fn hear_in_pieces(end: &mut Telnet, mut wire: &[u8], rng: &mut Rng) -> Vec<Heard> {
    let mut heard = Vec::new();
    while !wire.is_empty() {
        let piece;
        (piece, wire) = wire.split_at(rng.usize(1..=wire.len().min(9)));
        heard.extend(hear(end, piece));
    }
    heard
}

fn said(end: &mut Telnet) -> Vec<u8> {
    let output = end.output().to_vec();
    end.sent(output.len());
    output
}

/// An end whose greeting has gone.
fn greeted(role: Role) -> Telnet {
    let mut end = Telnet::new(role, Protocol::Rfc2217);
    said(&mut end);
    end
}

fn any_command(sender: Role, rng: &mut Rng) -> Command {
    let topic = Topic::ALL[rng.usize(..Topic::ALL.len())];
    let mut byte = || [0, SE, IAC, rng.u8(..)][rng.usize(..4)];
    match topic.layout(sender) {
        (5, _) => topic.with(topic.query().value + u32::from(byte() % 3)),
        (_, length) => topic.with((0..length).fold(0, |value, _| (value << 8) | u32::from(byte()))),
    }
}

#[test]
fn data_and_commands_survive_any_split() {
    let mut rng = Rng::with_seed(1);
    for role in [Role::Client, Role::Server].repeat(500) {
        let (mut sender, mut sent) = (greeted(role), Vec::new());
        for _ in 0..rng.usize(..12) {
            let next = any_command(role, &mut rng);
            let data = [[IAC, b'\r', 0, rng.u8(SE..), rng.u8(..)][rng.usize(..5)], rng.u8(..)];
            let data = &data[..rng.usize(..=2)];
            sender.send(next);
            sender.send_data(data);
            sent.push(command(next));
            sent.extend(bytes(data));
        }
        assert_eq!(hear_in_pieces(&mut greeted(role.peer()), &said(&mut sender), &mut rng), sent);
    }
}

#[test]
fn noise_means_the_same_however_it_is_split() {
    let mut rng = Rng::with_seed(2);
    for role in [Role::Client, Role::Server].repeat(500) {
        let common = [IAC, IAC, IAC, SB, SE, WILL, DO, WONT, DONT, 44, 0, 5, 105];
        let wire = Vec::from_iter((0..60).map(|_| common[rng.usize(..common.len())]));
        let (mut whole, mut split) = (greeted(role), greeted(role));
        assert_eq!(hear(&mut whole, &wire), hear_in_pieces(&mut split, &wire, &mut rng));
        assert_eq!(whole.output(), split.output());
    }
}

#[test]
fn commands_have_the_numbers_of_the_rfc() {
    let cases: [(Role, Command, &[u8]); 12] = [
        (Role::Client, Topic::Speed.with(0x1_c2ff), &[1, 0, 1, 0xc2, 0xff, 0xff]),
        (Role::Server, Topic::DataBits.with(7), &[102, 7]),
        (Role::Client, Topic::Parity.with(3), &[3, 3]),
        (Role::Client, Topic::StopBits.query(), &[4, 0]),
        (Role::Client, Topic::Break.switch(true), &[5, 5]),
        (Role::Client, Topic::Dtr.switch(false), &[5, 9]),
        (Role::Server, Topic::Rts.switch(true), &[105, 11]),
        (Role::Server, Topic::LineState.with(line_state::BREAK), &[106, 16]),
        (Role::Client, Topic::ModemState.query(), &[7]),
        (Role::Server, Topic::Suspend.with(0), &[108]),
        (Role::Client, Topic::LineMask.with(30), &[10, 30]),
        (Role::Client, Topic::Purge.with(purge::OUTPUT), &[12, 2]),
    ];
    for (role, command, body) in cases {
        let mut end = greeted(role);
        end.send(command);
        assert_eq!(said(&mut end), [&[255, 250, 44], body, &[255, 240]].concat());
    }
}

#[test]
fn a_client_and_a_server_agree_with_their_greetings_alone() {
    let (mut client, mut server) = (
        Telnet::new(Role::Client, Protocol::Rfc2217),
        Telnet::new(Role::Server, Protocol::Rfc2217),
    );
    let (from_client, from_server) = (said(&mut client), said(&mut server));
    assert_eq!(from_client[..3], [IAC, WILL, 44]);
    assert_eq!(hear(&mut client, &from_server), [Heard::Other(Item::ComPort(true))]);
    assert_eq!(hear(&mut server, &from_client), [Heard::Other(Item::ComPort(true))]);
    assert!(client.output().is_empty() && server.output().is_empty());
}

#[test]
fn a_peer_that_answers_everything_starts_no_loop() {
    let mut rng = Rng::with_seed(3);
    for role in [Role::Client, Role::Server].repeat(200) {
        // It answers all that it hears, acknowledgements too, and never changes its mind.
        let wishes = rng.u64(..);
        let wish = |about_us: bool, option: u8| {
            let on = (wishes >> (option + u8::from(about_us) * 7)) & 1 == 1;
            [IAC, [[WONT, WILL], [DONT, DO]][usize::from(about_us)][usize::from(on)], option]
        };
        let mut end = Telnet::new(role, Protocol::Rfc2217);
        for _ in 0..rng.usize(..10) {
            hear(&mut end, &[IAC, rng.u8(WILL..=DONT), [0, 1, 3, 24, 44][rng.usize(..5)]]);
        }
        for _round in 0..3 {
            for message in said(&mut end).chunks(3) {
                hear(&mut end, &wish(message[1] < DO, message[2]));
            }
        }
        assert_eq!(said(&mut end), []);
    }
}

#[test]
fn unknown_options_are_refused_once_and_settled_ones_are_not_answered() {
    let mut end = greeted(Role::Server);
    hear(&mut end, &[IAC, DO, 47, IAC, WILL, 24, IAC, DO, 0, IAC, WONT, 31].repeat(3));
    assert_eq!(said(&mut end), [IAC, WONT, 47, IAC, DONT, 24]);
    hear(&mut end, &[IAC, DONT, 0].repeat(3));
    assert_eq!(said(&mut end), [IAC, WONT, 0]);
}

#[test]
fn a_client_does_not_agree_with_its_own_echo() {
    let mut client = Telnet::new(Role::Client, Protocol::Rfc2217);
    let greeting = said(&mut client);
    assert_eq!(hear(&mut client, &greeting), []);
    assert_eq!(said(&mut client), []);
    assert_eq!(hear(&mut client, &[IAC, DO, 44]), [Heard::Other(Item::ComPort(true))]);
    assert_eq!(said(&mut client), [IAC, DO, 44]);
}

#[test]
fn a_signature_is_given_when_asked_for() {
    let mut server = greeted(Role::Server);
    hear(&mut server, b"\xff\xfa\x2c\x00them\xff\xf0\xff\xfa\x2c\x00\xff\xf0");
    assert_eq!(said(&mut server), b"\xff\xfa\x2c\x64stopbit\xff\xf0");
}

#[test]
fn bad_subnegotiations_are_skipped_and_cost_no_data() {
    let bodies: [&[u8]; 6] = [
        &[IAC, SE],
        &[24, 1, IAC, SE],
        &[44, 101, 0, 0, IAC, SE],
        &[44, 105, 99, IAC, SE],
        &[44, 105, IAC, IAC, SE],
        &[44, 105, IAC, NOP],
    ];
    for body in bodies {
        let heard = hear(&mut greeted(Role::Client), &[&[1, IAC, SB], body, &[2]].concat());
        assert_eq!(heard, [Heard::Byte(1), Heard::Other(Item::Malformed), Heard::Byte(2)]);
    }
}

#[test]
fn an_undoubled_ff_is_data_and_plain_commands_are_not() {
    let heard = hear(&mut greeted(Role::Client), &[IAC, b'a', IAC, NOP, IAC, GA, IAC, SE]);
    assert_eq!(heard, bytes(&[IAC, b'a', IAC, SE]));
}

#[test]
fn a_lone_cr_is_cr_nul_only_where_binary_is_refused_without_the_com_port_option() {
    let (data, text) = (b"a\r\0\r\n\r\rb\r\xff\0", b"a\r\0\0\r\n\r\0\r\0b\r\0\xff\xff\0");
    let binary = b"a\r\0\r\n\r\rb\r\xff\xff\0";
    type Wire = &'static [u8];
    let cases: [(Protocol, Wire, Wire, Wire); 6] = [
        (Protocol::Telnet, &[], binary, binary),
        (Protocol::Telnet, &[IAC, WONT, BINARY], text, binary),
        (Protocol::Telnet, &[IAC, DO, BINARY, IAC, DONT, BINARY], binary, text),
        (Protocol::Rfc2217, &[IAC, WONT, BINARY, IAC, DONT, BINARY], binary, binary),
        (Protocol::Rfc2217, &[IAC, WONT, BINARY, IAC, WILL, COM_PORT], binary, binary),
        (Protocol::Rfc2217, &[IAC, WONT, BINARY, IAC, WONT, COM_PORT], text, binary),
    ];
    for (protocol, options, from_client, to_client) in cases {
        for size in [1, 2, 100] {
            let mut server = Telnet::new(Role::Server, protocol);
            hear(&mut server, options);
            said(&mut server);
            let heard = from_client.chunks(size).flat_map(|piece| hear(&mut server, piece));
            assert_eq!(Vec::from_iter(heard), bytes(data), "{options:?}");
            data.chunks(size).for_each(|piece| server.send_data(piece));
            assert_eq!(said(&mut server), to_client, "{options:?}");
        }
    }
}

#[test]
fn each_limit_is_exact() {
    let now = Instant::now();
    let mut end = greeted(Role::Client);
    assert!(hear_at(&mut end, &[&[IAC, SB][..], &[7; LONGEST_BODY]].concat(), now).is_ok());
    assert_eq!(hear_at(&mut end, &[7], now), Err(Excess::Subnegotiation));

    for chatter in [&[IAC, DO, 99][..], &[IAC, SB, 44, 107, 0, IAC, SE], &[IAC, SB, IAC, SE]] {
        let (mut end, flood) = (greeted(Role::Client), chatter.repeat(MOST_CHATTER as usize));
        let later = now + Duration::from_secs(1);
        assert!(hear_at(&mut end, &[&flood, &b"data"[..], &flood].concat(), now).is_ok());
        assert!(hear_at(&mut end, &flood, later).is_ok());
        assert_eq!(hear_at(&mut end, chatter, later), Err(Excess::Chatter));
    }

    let (mut end, request) = (greeted(Role::Server), [IAC, SB, 44, 2, 0, IAC, SE]);
    end.send_data(&vec![0; MOST_OUTPUT]);
    assert!(hear_at(&mut end, &request, now).is_ok());
    end.send_data(&[0]);
    assert_eq!(hear_at(&mut end, &request, now), Err(Excess::Unread));
}
