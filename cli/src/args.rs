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

impl PortArgs {
    pub fn builder(&self) -> Builder {
        builder(self.settings.clone())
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
