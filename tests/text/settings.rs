use stopbit::Settings;

#[track_caller]
fn check(printed: &str, spellings: &[&str]) {
    let read =
        |text: &str| text.parse::<Settings>().map_or_else(|e| e.to_string(), |s| s.to_string());
    let wrong = Vec::from_iter(
        spellings.iter().map(|text| (text, read(text))).filter(|(_, got)| got != printed),
    );
    assert!(wrong.is_empty(), "expected {printed}: {wrong:#?}");
}

#[test]
fn speeds() {
    check(
        "115200 8N1",
        &[
            "115200 baud",
            "115200bps",
            "115200 Bd",
            "115200 bit/s",
            "115200 b/s",
            "115200.0",
            "115200 bits per second",
            "115.2k",
            "115.2 kbps",
            "115,2 kBit/s",
            "115.2 K",
            "115k2",
            "115.2 kbit",
            "115.200 kbaud",
            "0.1152M",
            "B115200",
            "speed 115200 baud",
            "Baud rate: 115200",
            "baudrate=115200",
            "115,200",
            "115.200",
            "115 200",
            "115'200",
            "115_200",
            "115\u{202f}200",
            "115,200,8,N,1",
            "115,200n81",
            "115.2k8N1",
            "\"115200\"",
            "１１５２００",
            "115200 # console",
        ],
    );
    check("1000000 8N1", &["1M", "1 Mbaud", "1Mbps 8N1", "1,000,000", "1 000 000 8 N 1", "1000k"]);
    check("1500000 8N1", &["1.5M", "1,5 Mbit/s", "1M5", "1.500M", "1.500.000"]);
    check("9600 8N1", &["9,600", "9.600 baud", "9k6", "8N1 9,600", "8 bits, 9,600 baud"]);
    check("96 8N1", &["96,n,8,1", "96 baud"]);
    check("9600 8M1", &["9600m81", "9600m8", "9600 M 8 1", "9600,8M1", "9600 mark"]);
    check("9600 8N1 ispeed=1200", &["9600 ispeed=1.2k", "ispeed 1,200 ospeed 9600"]);
}

#[test]
fn framing_in_any_order_and_with_any_separator() {
    check(
        "9600 7E2",
        &[
            "9600e72",
            "9600E72",
            "9600:7E2",
            "9600;7;E;2;",
            "9600_7E2",
            "9600.7.E.2",
            "9600|7E2",
            "9600 (7E2)",
            "9600,7,Even,2",
            "9600,7,2,E",
            "9600 bits 7 parity e stop 2",
            "9600/7-2-even",
            "7E2 9600",
            "7E2@9600",
            "7-E-2 at 9600 baud",
            "E,7,2,9600",
            "7E2,9600",
            "E72 9600",
            "9600 – 7–E–2",
            "9600 baud, 7E2",
            "baud=9600 parity=E data=7 stop=2",
            "stop = 2\r\nbaud = 9600\r\nE 7\r\n",
            "9600 EVEN 2STOPBITS 7DATABITS",
            "9600 cs7 parenb -parodd cstopb",
            "9600 bps, 7 data bits, even parity, and 2 stop bits",
            "7-bit, even, two stop bits, 9600",
            "1 start bit, seven data bits, parity even, 2 stop bits, 9600 baud",
            "Baud rate: 9600\nData bits: 7\nParity: Even\nStop bits: 2\nFlow control: None",
            "baudrate=9600, bytesize=7, parity='E', stopbits=2.0, xonxoff=False, dsrdtr=False",
            "baud_rate=9600 data_bits=7 parity=even stop_bits=2",
            "9600 7E2 (7 data bits, even parity)",
        ],
    );
    check(
        "9600 8N1",
        &[
            "9600n81",
            "9600n8",
            "9600n",
            "9600,n,8",
            "9600,n81,local",
            "9600,8,None,1",
            "9600,8,no,1",
            "9600,8,n,1,N",
            "9600 8N1 none",
            "9600, no parity, no flow control",
            "9600 -parenb",
            "baud=9600 parity=N data=8 stop=1 to=off xon=off odsr=off octs=off dtr=on rts=on idsr=off",
            "9600 NONE 1STOPBIT 8DATABITS -XONXOFF LOCAL -RTSCTS",
            "9600n81 local nobreak",
            "b9600,raw,echo=0",
            "9600 8N1, Hardware Flow Control: No",
            "9600 without handshake",
        ],
    );
    check("9600 8O1", &["9600 odd", "9600o", "9600 parenb parodd"]);
    check("50 5N2", &["50 5N1.5", "50,n,5,1.5", "50n51.5", "1.5 stop bits, 5 bits, 50 baud"]);
    check("9600 8N2 stop=0x01", &["9600 stop=2 stop=0x01", "9600 8 N 2 stop=0x01"]);
}

#[test]
fn flow_control() {
    check(
        "9600 8N1 rtscts",
        &[
            "9600n8r",
            "9600,8,n,1,R",
            "rtscts 9600",
            "9600 flow=hardware",
            "9600 rts_cts=true",
            "9600, RTS/CTS flow control",
            "9600 Flow control: Hardware (RTS/CTS)",
            "9600 CTS/RTS",
            "baud=9600 octs=on rts=hs",
            "9600 rtscts no parity",
            "9600 rtscts 1 stop bit",
            "9600 RTSCTS NONE",
            "9600,8,1,no,rtscts",
            "9600 rtscts on",
            "9600 rtscts -xonxoff",
        ],
    );
    check(
        "9600 8N1 xonxoff",
        &[
            "9600,n,8,1,x",
            "9600 xon=on",
            "9600 ixon ixoff",
            "9600 software flow control",
            "9600 handshake=XOnXOff",
        ],
    );
    check("9600 8N1 ixon", &["9600 ixon -ixoff"]);
    check("9600 8N1 noclocal hupcl", &["9600 -clocal hupcl", "9600 local=false hangup-when-done"]);
}

#[test]
fn sttys_words() {
    check("9600 7E1", &["9600 evenp", "evenp 9600 -cstopb", "9600 cs7 evenp", "9600 oddp -parodd"]);
    check("9600 7O1", &["9600 oddp", "9600 evenp parodd", "9600 evenp oddp"]);
    check("9600 8E1", &["9600 evenp cs8"]);
    check("9600 8M1", &["9600 parenb cmspar parodd"]);
    check("9600 8S1", &["9600 parenb -parodd cmspar"]);
    check("9600 7E1 istrip", &["9600 -pass8", "9600 -litout"]);
    check(
        "9600 8N1",
        &[
            "9600 -evenp",
            "9600 -parity pass8",
            "stty 9600 raw -echo -echoe -echok -echoctl -echoke",
            "9600 litout cbreak nl -cooked",
            "9600 min 1 time 0",
            "min 0 time 0 9600 intr undef quit ^- rows 24 cols 80",
            "9600 ignpar -inpck -parmrk",
            "9600 -opost onlcr",
            "9600 iexten echoctl noflsh",
        ],
    );
    check("9600 8N1 ixoff nohupcl", &["9600 tandem -hup"]);
    check("9600 8N1 icanon icrnl onlcr", &["9600 -cbreak -nl opost"]);
    check("9600 8N1 errors=drop breaks=ignore", &["9600 inpck ignpar ignbrk errors=drop"]);
    check("9600 8N1 errors=report breaks=report", &["9600 inpck parmrk -ignpar"]);
    check("9600 8N1 stop=0x1b eof=off erase=0x08", &["9600 stop ^[ eof ^- erase '^h' kill = ^U"]);
    let from_a_forum = "cs8 9600 ignbrk -brkint -icrnl -imaxbel -opost -onlcr -isig -icanon -iexten \
                        -echo -echoe -echok -echoctl -echoke noflsh -ixon -crtscts";
    check("9600 8N1 breaks=ignore", &[from_a_forum]);
}

#[test]
fn a_minus_never_turns_an_option_on() {
    for word in ["echo", "rtscts", "xonxoff", "icanon", "ixany", "onlcr", "cstopb", "parenb"] {
        for before in [" ", ",", ", ", "/", ":", ";", "\n", " (", " 8N1 ", " baud ", "-"] {
            for minus in ["-", "\u{2212}", "\u{2013}", "no", "no-"] {
                check("9600 8N1", &[&format!("9600{before}{minus}{word}")]);
            }
        }
    }
    check("9600 8N1", &["-echo 9600", "9600 echo off", "9600 echo: no", "9600 echo no, 8N1"]);
}

#[test]
fn thousands_are_never_read_as_a_lower_speed() {
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..3000 {
        let (high, low) =
            (rng.choice([1, 2, 5, 7, 8, 9, 19, 57, 115, 250]).unwrap(), rng.u32(..1000));
        let mark = rng.choice([",", ".", " ", "'", "_", ", ", "\u{a0}", "-", "/"]).unwrap();
        let before =
            rng.choice(["", "baud=", "8N1 ", "even ", "8 bits ", "N,8,", "stop 1 "]).unwrap();
        let after = rng.choice(["", " baud", ",8,N,1", " 8N1", "n8", " even", " rtscts"]).unwrap();
        let text = format!("{before}{high}{mark}{low:03}{after}");
        // `N,8,1-300` is sound, and is not about thousands.
        let is_framing = high < 9 && !before.is_empty() && [", ", "-", "/"].contains(&mark);
        if let (Ok(settings), false) = (text.parse::<Settings>(), is_framing) {
            assert_eq!(settings.baud_rate, high * 1000 + low, "{text}");
        }
    }
}

#[test]
fn what_is_wrong_or_could_mean_two_things_is_named() {
    for (text, cause) in [
        ("115.2", "\"115.2\" is not a baud rate"),
        ("134.5", "\"134.5\" is not a baud rate"),
        ("115,2", "needs its k"),
        ("57,6", "lacks"),
        ("115,20", "\"20\" is a second baud rate"),
        ("9600 19200", "\"19200\" is a second baud rate"),
        ("1,500k", "fraction or thousands"),
        ("1.2345k", "not a baud rate"),
        ("5000M", "not a baud rate"),
        ("1e6", "\"1e6\" is not a baud rate"),
        ("9600 M", "lacks"),
        ("baud=96", "short for a higher speed"),
        ("N,8,1,200", "put the speed first"),
        ("8N1", "lacks a baud rate"),
        ("8 bits", "lacks a baud rate"),
        ("COM1:9600,n,8,1", "\"COM1\" names a port"),
        ("ttyS0,115200n8", "\"ttyS0\" names a port"),
        ("9600 7E1.5", "need 5 data bits"),
        ("9600 data=9", "\"data=9\" needs a number of data bits"),
        ("9600 parity=1", "\"parity=1\" needs a parity"),
        ("9600 8N1 even parity", "sets again"),
        ("9600 echo -echo", "sets again"),
        ("9600 flow=none rtscts", "sets again"),
        ("9600 flow=on", "needs none, rtscts or xonxoff"),
        ("9600 -echo=off", "\"-echo=off\""),
        ("9600 odsr=on", "can only be off"),
        ("9600 dtr=off", "the builder sets the level"),
        ("9600 parodd", "needs parenb"),
        ("9600 cmspar", "needs parenb"),
        ("9600 cs8 evenp", "\"evenp\" sets again"),
        ("9600 -parenb oddp", "\"oddp\" sets again"),
        ("9600 inpck errors=drop", "sets again"),
        ("9600 sane", "login terminal"),
        ("9600 isig", "can only be off"),
        ("9600 echo echoctl", "with echo can only be off"),
        ("9600 iexten icanon", "with icanon can only be off"),
        ("9600 min 0 time 10", "\"time 10\" gives a read a time limit"),
        ("9600 nl1", "\"nl1\""),
        ("stty -F /dev/ttyS0 9600", "names a port"),
        ("500:5:cbd:8a3b:3:1c:7f:15:4:0:1:0:11:13:1a:0:12:f:17:16:0:0:0:0", "stty -g"),
        ("gfmt1:cflag=4b00:iflag=6b02:lflag=200005cb:oflag=3:ispeed=9600", "stty -g"),
        ("9600,n,8,1,p", "\"p\""),
    ] {
        let error = text.parse::<Settings>().expect_err(text).to_string();
        assert!(error.contains(cause), "{text:?} gave: {error}");
    }
}

/// Each table of spellings in the manual ends in the columns "typed" and "printed".
#[test]
fn the_manual_is_right() {
    let manual = include_str!("../../docs/settings.md");
    let rows = |heading| {
        let table = manual.split_once(heading).unwrap().1.lines().skip(2);
        let rows = Vec::from_iter(table.take_while(|line| line.starts_with('|')));
        assert!(rows.len() > 2);
        rows.into_iter().map(|row| Vec::from_iter(row.split('`').skip(1).step_by(2)))
    };
    for row in rows("| as in | typed | printed |") {
        let (printed, typed) = row.split_last().unwrap();
        check(printed, typed.strip_prefix(&["mode"]).unwrap_or(typed));
    }
    for row in rows("| refused | why |") {
        assert!(row[0].parse::<Settings>().is_err(), "{}", row[0]);
    }
    for row in rows("\n| typed | printed |") {
        for typed in &row {
            let selector: stopbit::discovery::Selector = typed.parse().unwrap();
            assert_eq!(selector.to_string(), row[row.len() - 1]);
        }
    }
}
