//! Prints the fixes of a GPS receiver.
//!
//!     cargo run --example gps -- /dev/ttyUSB0 4800

use std::io::{self, ErrorKind, Write};
use std::process::ExitCode;

use bytes::{Buf, Bytes, BytesMut};
use clap::Parser;
use futures_util::StreamExt;
use nmea::ParseResult;
use stopbit::codec::LineCodec;
use stopbit::discovery::Selector;
use stopbit::reconnect::Reconnector;
use stopbit::{SerialPort, Settings};
use tokio::io::AsyncRead;
use tokio_util::codec::{Decoder, FramedRead};

/// Prints the fixes of an NMEA GPS receiver.
#[derive(Parser)]
#[command(name = "gps")]
struct Args {
    /// A path such as /dev/ttyUSB0, or USB ids such as usb:1546:01a8
    port: Selector,
    /// Such as 4800 or "115200 8N1"
    #[arg(default_value = "9600")]
    settings: Settings,
    /// Print every valid sentence instead, one a line
    #[arg(long)]
    raw: bool,
    /// Wait for the port, and go on when it comes back after a hang-up
    #[arg(long)]
    reconnect: bool,
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    tracing_subscriber::fmt().with_writer(io::stderr).init();
    match run(Args::parse()).await {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("gps: {error}");
            ExitCode::FAILURE
        }
    }
}

async fn run(args: Args) -> io::Result<()> {
    let mut options = SerialPort::builder();
    options.settings(args.settings);
    let mut port: Box<dyn AsyncRead + Unpin> = match args.reconnect {
        true => Box::new(Reconnector::new(args.port, &options).start()?),
        false => Box::new(options.open(args.port.find().await?).await?),
    };
    loop {
        // A new reader after each gap, so that half a sentence is not joined to the next.
        let mut sentences = FramedRead::new(&mut port, Sentences::new());
        while let Some(sentence) = sentences.next().await {
            let printed = match sentence {
                Ok(sentence) => print(&sentence, args.raw),
                Err(error) if error.kind() == ErrorKind::InvalidData => break,
                Err(error) if error.kind() != ErrorKind::BrokenPipe => return Err(error),
                Err(_) if args.reconnect => break,
                Err(error) => {
                    eprintln!("gps: {error}");
                    return Ok(());
                }
            };
            match printed {
                // Whoever was reading our output, `head` perhaps, has had enough.
                Err(error) if error.kind() == ErrorKind::BrokenPipe => return Ok(()),
                other => other?,
            }
        }
    }
}

fn print(sentence: &[u8], raw: bool) -> io::Result<()> {
    let mut out = io::stdout().lock();
    if raw {
        return out.write_all(&[sentence, b"\n"].concat());
    }
    let (time, position, detail) = match nmea::parse_bytes(sentence) {
        Ok(ParseResult::GGA(gga)) => {
            let valid = gga.fix_type.is_some_and(|fix| fix.is_valid());
            let satellites = gga.fix_satellites.map(|count| format!("  {count} satellites"));
            let altitude = gga.altitude.map(|metres| format!("  {metres:.1} m"));
            let detail = altitude.unwrap_or_default() + &satellites.unwrap_or_default();
            (gga.fix_time, gga.latitude.zip(gga.longitude).filter(|_| valid), detail)
        }
        Ok(ParseResult::RMC(rmc)) => {
            let valid = rmc.status_of_fix != nmea::sentences::rmc::RmcStatusOfFix::Invalid;
            let speed = rmc.speed_over_ground.map(|knots| format!("  {knots:.1} kn"));
            (rmc.fix_time, rmc.lat.zip(rmc.lon).filter(|_| valid), speed.unwrap_or_default())
        }
        _ => return Ok(()),
    };
    let time = time.map_or("--:--:--".to_owned(), |time| time.to_string());
    match position {
        Some((latitude, longitude)) => {
            writeln!(out, "{time}  {latitude:.6} {longitude:.6}{detail}")
        }
        None => writeln!(out, "{time}  no fix"),
    }
}

/// Lines, cut down to the valid sentence that ends each.
struct Sentences(LineCodec);

impl Sentences {
    /// Far more than any receiver sends, whatever the standard's 82 bytes.
    const LONGEST: usize = 64 * 1024;

    fn new() -> Self {
        // A sentence can end a line of any length, so `decode` bounds the memory instead.
        Self(LineCodec::new().max_frame_size(usize::MAX))
    }
}

impl Decoder for Sentences {
    type Item = Bytes;
    type Error = io::Error;

    fn decode(&mut self, buf: &mut BytesMut) -> io::Result<Option<Bytes>> {
        while let Some(line) = self.0.decode(buf)? {
            if let Some(sentence) = valid_sentence(line?) {
                return Ok(Some(sentence));
            }
        }
        if buf.len() > 2 * Self::LONGEST {
            buf.advance(buf.len() - Self::LONGEST);
            *self = Self::new();
        }
        Ok(None)
    }

    fn decode_eof(&mut self, buf: &mut BytesMut) -> io::Result<Option<Bytes>> {
        self.decode(buf)
    }
}

/// `$`, printable ASCII without `$` or `*`, then `*` and the XOR of those bytes in two hex digits.
fn valid_sentence(line: Bytes) -> Option<Bytes> {
    let sentence = line.slice(line.iter().rposition(|&byte| byte == b'$')?..);
    let [b'$', body @ .., b'*', high, low] = &sentence[..] else {
        return None;
    };
    let digit = |byte: &u8| char::from(*byte).to_digit(16);
    let checksum = body.iter().fold(0, |sum, byte| sum ^ byte);
    let printable = body.iter().all(|&byte| (b' '..=b'~').contains(&byte) && byte != b'*');
    (printable && digit(high)? * 16 + digit(low)? == u32::from(checksum)).then_some(sentence)
}
