//! Arguments that several commands take.

use std::io;

use clap::error::ErrorKind;
use clap::{Arg, ArgMatches, Command, ValueHint, value_parser};
use stopbit::discovery::Selector;
use stopbit::{Builder, SerialPort, Settings};

/// `PORT [SETTINGS]`, to be flattened into a command's arguments.
///
/// The settings may be several words, so that `19200 8E1` needs no quotes. Clap's derive parses
/// each word alone, which is why its traits are implemented by hand.
pub struct PortArgs {
    pub selector: Selector,
    pub settings: Settings,
}

// A doc comment here would become the help text of each command that flattens it.
#[derive(clap::Args)]
pub struct OpenFlags {
    /// Open the port even if its driver does not take the settings
    #[arg(long)]
    no_verify: bool,
}

impl OpenFlags {
    pub fn builder(&self, settings: Settings) -> Builder {
        let mut builder = builder(settings);
        builder.verify(!self.no_verify);
        builder
    }
}

/// Returns the options for a port that the user has named, which may therefore be a URL.
pub fn builder(settings: Settings) -> Builder {
    let mut builder = SerialPort::builder();
    builder.settings(settings).allow_network(true);
    builder
}

/// Opens a port that must be there now.
pub async fn open(selector: &Selector, builder: &Builder) -> io::Result<SerialPort> {
    builder.open(selector.find().await?).await
}

pub const PORT_HELP: &str =
    "A path such as /dev/ttyUSB0 or COM3, USB ids such as usb:0403:6001, or a URL";

impl clap::Args for PortArgs {
    fn augment_args(command: Command) -> Command {
        let port = Arg::new("PORT")
            .required(true)
            .value_parser(value_parser!(Selector))
            .value_hint(ValueHint::FilePath)
            .help(PORT_HELP);
        let settings = Arg::new("SETTINGS")
            .num_args(1..)
            .default_value("115200")
            .help("Such as 9600, or 19200 7E1 rtscts");
        command.arg(port).arg(settings)
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl clap::FromArgMatches for PortArgs {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let selector = matches.get_one::<Selector>("PORT").expect("it is required").clone();
        let words = matches.get_many::<String>("SETTINGS").expect("it has a default");
        let settings = Vec::from_iter(words.cloned()).join(" ").parse();
        let invalid = |error: stopbit::Error| {
            clap::Error::raw(ErrorKind::ValueValidation, crate::message::escape(&error.to_string()))
        };
        Ok(Self { selector, settings: settings.map_err(invalid)? })
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|parsed| *self = parsed)
    }
}

/// Bytes from the command line, in which `\r`, `\n`, `\t`, `\e`, `\xHH` and `\\` are escapes.
#[derive(Clone, Debug, PartialEq)]
pub struct Text(pub Vec<u8>);

impl std::str::FromStr for Text {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (mut bytes, mut rest) = (Vec::new(), text.as_bytes());
        loop {
            let byte;
            (byte, rest) = match rest {
                [] if bytes.is_empty() => return Err("it is empty"),
                [] => return Ok(Self(bytes)),
                [b'\\', b'r', rest @ ..] => (b'\r', rest),
                [b'\\', b'n', rest @ ..] => (b'\n', rest),
                [b'\\', b't', rest @ ..] => (b'\t', rest),
                [b'\\', b'e', rest @ ..] => (0x1b, rest),
                [b'\\', b'\\', rest @ ..] => (b'\\', rest),
                [b'\\', b'x', rest @ ..] => {
                    let digit = |at: usize| char::from(*rest.get(at)?).to_digit(16);
                    let (high, low) = digit(0).zip(digit(1)).ok_or(r"\x needs two hex digits")?;
                    ((high * 16 + low) as u8, &rest[2..])
                }
                [byte, rest @ ..] => (*byte, rest),
            };
            bytes.push(byte);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Text;

    #[test]
    fn escapes_are_decoded_and_any_other_backslash_is_kept() {
        let text = r"\n=> \xFf\e\\n C:\>".parse();
        assert_eq!(text, Ok(Text(b"\n=> \xff\x1b\\n C:\\>".to_vec())));
        assert!(["", r"\x1", r"\xzz"].iter().all(|text| text.parse::<Text>().is_err()));
    }
}
