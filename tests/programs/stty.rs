//! The text form of `Settings` against the system's own stty.

use stopbit::{Pty, SerialPort, Settings};
use tokio::process::Command;

use crate::common::program::output_of;

/// A pty keeps no parity and no character size, so the words for those are not here.
const WORDS: [&str; 25] = [
    "cstopb",
    "-clocal",
    "hup",
    "crtscts",
    "ixon",
    "tandem",
    "ixany",
    "istrip",
    "icrnl",
    "inlcr",
    "igncr",
    "ignbrk",
    "brkint",
    "ignpar",
    "inpck",
    "parmrk",
    "-cbreak",
    "echo",
    "noflsh",
    "imaxbel",
    "opost onlcr",
    "erase ^H",
    "eof ^-",
    "start ^A",
    "intr undef",
];

#[tokio::test]
async fn words_mean_what_they_do_to_stty_and_its_report_is_read_back() {
    let mut rng = fastrand::Rng::with_seed(3);
    for _ in 0..25 {
        let pty = Pty::new().unwrap();
        let port = SerialPort::builder().hang_up_on_close(false).open(pty.path()).await.unwrap();
        let stty = async |words: &str| {
            let mut command = Command::new("stty");
            command.env("LC_ALL", "C").arg("-F").arg(pty.path()).args(words.split(' '));
            output_of(&mut command).await
        };
        let words = Vec::from_iter(WORDS.into_iter().filter(|_| rng.u8(..3) == 0)).join(" ");
        let words = format!("-echoctl -echoke {words} 19200").replace("  ", " ");
        stty(&words).await;

        let in_force = port.settings().unwrap();
        let mut read: Settings = words.parse().expect(&words);
        read.hang_up_on_close.get_or_insert(false);
        assert_eq!(read, in_force, "{words}");
        let report = stty("-a").await;
        assert_eq!(report.parse::<Settings>().expect(&report), in_force, "{report}");
        let saved = stty("-g").await.parse::<Settings>().unwrap_err();
        assert!(saved.to_string().contains("`stty -g`"), "{saved}");
    }
}
