//! The command line of `term`.

use std::path::PathBuf;
use std::time::Duration;

use stopbit::dialog::Pace;

use super::keyboard::EscapeKey;
use crate::args::{OpenFlags, PortArgs, Text};
use crate::board::Board;
use crate::connect::CaptureFlag;

const AFTER_HELP: &str = r"Keys, after Ctrl-A or the key given with --escape:
  q  quit                  s  change the speed or the settings
  h  hex view              l  show the modem lines
  t  timestamps            d  toggle DTR
  e  local echo            r  toggle RTS
  f  send a file           p  pulse a line, or reset a board
  !  run a command         b  send a break
  a  send Ctrl-A           ?  help
The escape key twice sends it. Ctrl-C stops a paste, a file or a command.

Examples:
  stopbit term /dev/ttyUSB0 115200 --log boot.log --timestamps
  stopbit term usb:2e8a:0005 --escape ctrl-t
  stopbit term usb:10c4:ea60 --reset esp32
  stopbit term /dev/ttyUSB0 --wait-for '\n=> ' < script.txt";

/// A serial terminal that waits for its port and reconnects
///
/// On a terminal, control codes that could leave the screen unreadable are not shown; the hex view
/// has them. A file or a pipe gets exactly what the device sent. Messages go to standard error.
///
/// If standard input is a pipe or a file, it is sent as it is, the escape key included. The port
/// must then be there, and a hang-up is the end.
#[derive(clap::Args)]
#[command(after_help = AFTER_HELP)]
pub struct Args {
    #[command(flatten)]
    pub port: PortArgs,
    #[command(flatten)]
    pub more: MoreOptions,
    #[command(flatten)]
    pub basic: BasicOptions,
}

// The options that the example has too.
#[derive(clap::Args)]
pub struct BasicOptions {
    /// Start in the hex view
    #[arg(long)]
    pub hex: bool,
    /// With piped input, for how many milliseconds to show answers after all has been sent
    #[arg(long, value_name = "MS", default_value_t = 1000)]
    pub wait: u64,
    /// With piped input, for how many milliseconds flow control may hold the line still
    #[arg(long, value_name = "MS", default_value_t = 5000)]
    pub timeout: u64,
    #[command(flatten)]
    pub flags: OpenFlags,
}

#[derive(clap::Args, Default)]
pub struct MoreOptions {
    /// Append what the device sends to this file
    #[arg(long, short, value_name = "FILE")]
    pub log: Option<PathBuf>,
    #[command(flatten)]
    pub capture: CaptureFlag,
    /// Put the local time before each line, in the log too
    #[arg(long, short)]
    pub timestamps: bool,
    /// Show what you type, for a device that does not
    #[arg(long, short)]
    pub echo: bool,
    /// What to send for Enter, and for each line ending in pasted or piped text
    #[arg(long, ignore_case = true)]
    pub enter: Option<Enter>,
    /// What to send for Backspace
    #[arg(long, ignore_case = true)]
    pub backspace: Option<Backspace>,
    /// The key that comes before a command, such as ctrl-t or ^]
    #[arg(long, value_name = "KEY", default_value_t)]
    pub escape: EscapeKey,
    /// Reset this kind of board once the port is open, to see it boot
    #[arg(long, value_name = "BOARD", ignore_case = true)]
    pub reset: Option<Board>,
    /// Fail if the port is missing or hangs up
    #[arg(long)]
    pub no_reconnect: bool,
    /// Leave the line idle for this many milliseconds after each byte
    #[arg(long, value_name = "MS")]
    pub char_delay: Option<u64>,
    /// Leave the line idle for this many milliseconds after each line
    #[arg(long, value_name = "MS")]
    pub line_delay: Option<u64>,
    /// After each line, wait for this prompt before the next. It may hold \r, \n, \t, \e and \xHH
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    pub wait_for: Option<Text>,
    /// For how many milliseconds to wait for the prompt. The lines that are left are not sent
    #[arg(long, value_name = "MS", default_value_t = 10_000, requires = "wait_for")]
    pub prompt_timeout: u64,
    #[arg(skip)]
    pub hex_digits_only: bool,
}

impl MoreOptions {
    /// Returns `None` for full speed.
    pub fn pace(&self) -> Option<Pace> {
        let delay = |millis: Option<u64>| Duration::from_millis(millis.unwrap_or(0));
        let pace =
            Pace::new().char_delay(delay(self.char_delay)).line_delay(delay(self.line_delay));
        match &self.wait_for {
            Some(Text(prompt)) => {
                Some(pace.wait_for(prompt, Duration::from_millis(self.prompt_timeout)))
            }
            None => self.char_delay.or(self.line_delay).map(|_| pace),
        }
    }
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Enter {
    Cr,
    Lf,
    #[value(alias = "cr-lf")]
    Crlf,
}

impl Enter {
    pub fn bytes(self) -> &'static [u8] {
        match self {
            Self::Cr => b"\r",
            Self::Lf => b"\n",
            Self::Crlf => b"\r\n",
        }
    }
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Backspace {
    /// 0x08, which is Ctrl-H
    Bs = 0x08,
    /// 0x7f
    Del = 0x7f,
}
