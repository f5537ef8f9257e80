//! `stopbit list`.

use std::collections::HashMap;
use std::fmt::Write;
use std::process::ExitCode;

use serde_json::{Value, json};
use stopbit::Holder;
use stopbit::discovery::{self, Change, PortInfo, Selector, Watcher};

use crate::message::{escape, print, say};
use crate::program::Outcome;
use crate::sys::Signals;

/// List the serial ports, without opening any
///
/// The SELECTOR of a USB port can be given to any command as its PORT. It names the USB socket, or
/// LOCATION, where nothing else tells two adapters apart. HELD BY names the processes that have the
/// port open, as far as Linux lets this user see them.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  stopbit list --watch
  stopbit list --json | jq -r '.[] | select(.usb) | .path'")]
pub struct Args {
    /// Go on, marking arrivals with "+" and removals with "-"
    #[arg(long, short)]
    watch: bool,
    /// Print a JSON array, or with --watch an object on each line
    #[arg(long)]
    json: bool,
}

const HEADINGS: [&str; 6] = ["PORT", "DRIVER", "SELECTOR", "LOCATION", "NAME", "HELD BY"];

/// How `--watch` shows a change: its mark in text, and its name in JSON.
type Event = (char, &'static str);
const ADDED: Event = ('+', "added");
const REMOVED: Event = ('-', "removed");

struct Entry {
    port: PortInfo,
    /// It matches no other port that was present when this one was listed.
    selector: Selector,
    holders: Vec<Holder>,
}

pub async fn run(args: Args) -> Outcome {
    if args.watch {
        let mut signals = Signals::stop_requests()?;
        return tokio::select! {
            outcome = watch(args.json) => outcome,
            _ = signals.recv() => Ok(ExitCode::SUCCESS),
        };
    }
    let (ports, mut entries) = (discovery::list().await?, Vec::new());
    for port in &ports {
        entries.push(Entry::new(port.clone(), &ports).with_holders().await);
    }
    if args.json {
        print(json_line(&entries.iter().map(Entry::json).collect()))?;
    } else if entries.is_empty() {
        say("there are no serial ports");
    } else {
        print(table(&entries))?;
    }
    Ok(ExitCode::SUCCESS)
}

async fn watch(as_json: bool) -> Outcome {
    let mut watcher = Watcher::new()?;
    // A port leaves under the selector that it came with.
    let mut selectors = HashMap::new();
    loop {
        let (event, entry) = match watcher.recv().await? {
            Change::Added(port) => {
                let entry = Entry::new(port, &discovery::list().await?).with_holders().await;
                selectors.insert(entry.port.path.clone(), entry.selector.clone());
                (ADDED, entry)
            }
            Change::Removed(port) => {
                let selector = selectors.remove(&port.path).unwrap_or_else(|| (&port).into());
                (REMOVED, Entry { port, selector, holders: Vec::new() })
            }
            _ => continue,
        };
        print(entry.change_line(event, as_json))?;
    }
}

impl Entry {
    fn new(port: PortInfo, present: &[PortInfo]) -> Self {
        Self { selector: Selector::unique(&port, present), port, holders: Vec::new() }
    }

    async fn with_holders(self) -> Self {
        // Only Linux can tell, and a port may have gone since it was listed.
        let holders = discovery::holders(&self.port.path).await.unwrap_or_default();
        Self { holders, ..self }
    }

    fn change_line(&self, (mark, name): Event, as_json: bool) -> String {
        if as_json {
            let mut object = self.json();
            object["event"] = name.into();
            return json_line(&object);
        }
        let cells = self.cells().into_iter().filter(|cell| !cell.is_empty());
        format!("{mark} {}\n", Vec::from_iter(cells).join("  "))
    }

    fn cells(&self) -> [String; 6] {
        let (port, usb) = (&self.port, self.port.usb.as_ref());
        let names =
            usb.iter().flat_map(|usb| [&usb.manufacturer, &usb.product, &usb.interface_name]);
        let mut names = Vec::from_iter(names.flatten().cloned());
        names.dedup();
        let cells = [
            port.path.display().to_string(),
            port.driver.clone().unwrap_or_default(),
            usb.map(|_| self.selector.to_string()).unwrap_or_default(),
            usb.and_then(|usb| usb.location.clone()).unwrap_or_default(),
            names.join(" "),
            Vec::from_iter(self.holders.iter().map(Holder::to_string)).join(", "),
        ];
        cells.map(|cell| escape(&cell))
    }

    fn json(&self) -> Value {
        let port = &self.port;
        let usb = port.usb.as_ref().map(|usb| {
            json!({
                "vendor_id": format!("{:04x}", usb.vendor_id),
                "product_id": format!("{:04x}", usb.product_id),
                "serial_number": usb.serial_number,
                "manufacturer": usb.manufacturer,
                "product": usb.product,
                "interface": usb.interface,
                "interface_name": usb.interface_name,
                "location": usb.location,
            })
        });
        let holders = self.holders.iter().map(|it| json!({ "pid": it.pid, "name": it.name }));
        json!({
            "path": port.path.to_string_lossy(),
            "stable_path": port.stable_path.as_ref().map(|path| path.to_string_lossy()),
            "driver": port.driver,
            "selector": self.selector.to_string(),
            "usb": usb,
            "holders": Value::from_iter(holders),
        })
    }
}

/// Leaves out the columns that are empty throughout.
fn table(entries: &[Entry]) -> String {
    let rows = Vec::from_iter(entries.iter().map(Entry::cells));
    let widths: [usize; 6] = std::array::from_fn(|column| {
        match rows.iter().map(|row| row[column].chars().count()).max() {
            None | Some(0) => 0,
            Some(width) => width.max(HEADINGS[column].len()),
        }
    });
    let mut text = String::new();
    for row in [HEADINGS.map(String::from)].iter().chain(&rows) {
        let columns = row.iter().zip(widths).filter(|&(_, width)| width > 0);
        let cells = Vec::from_iter(columns.map(|(cell, width)| format!("{cell:width$}")));
        let _ = writeln!(text, "{}", cells.join("  ").trim_end());
    }
    text
}

/// Writes JSON in ASCII, since serde_json lets DEL and the C1 controls through to the terminal.
fn json_line(value: &Value) -> String {
    let mut line = String::new();
    for unit in value.to_string().encode_utf16() {
        match u8::try_from(unit) {
            Ok(byte @ b' '..=b'~') => line.push(char::from(byte)),
            _ => line += &format!("\\u{unit:04x}"),
        }
    }
    line + "\n"
}

#[cfg(test)]
mod tests {
    use stopbit::discovery::UsbInfo;

    use super::*;

    const HOSTILE: &str = "\x1b[2J\u{9b}\u{202e}😀";

    fn entries() -> [Entry; 2] {
        let (mut adapter, mut usb) = (PortInfo::new("/dev/ttyUSB0"), UsbInfo::new(0x1a86, 0x7523));
        (usb.product, usb.serial_number) = (Some(HOSTILE.into()), Some("A1".into()));
        usb.location = Some("1-1.4".into());
        adapter.usb = Some(usb);
        [PortInfo::new("/dev/ttyS0"), adapter].map(|port| Entry::new(port, &[]))
    }

    #[test]
    fn adapters_without_serial_numbers_get_selectors_of_their_own() {
        let ports = [("/dev/ttyUSB0", "1-1.3"), ("/dev/ttyUSB1", "1-1.4")].map(|(path, socket)| {
            let (mut port, mut usb) = (PortInfo::new(path), UsbInfo::new(0x1a86, 0x7523));
            usb.location = Some(socket.into());
            port.usb = Some(usb);
            port
        });
        let entry = Entry::new(ports[1].clone(), &ports);
        assert_eq!(entry.cells()[2], "usb:1a86:7523,location=1-1.4");
        assert_eq!(entry.json()["selector"], "usb:1a86:7523,location=1-1.4");
        assert_eq!(Entry::new(ports[1].clone(), &ports[1..]).cells()[2], "usb:1a86:7523");
    }

    #[test]
    fn a_change_is_one_line_with_its_mark_or_its_event() {
        let [uart, adapter] = entries();
        assert_eq!(uart.change_line(ADDED, false), "+ /dev/ttyS0\n");
        let expected = r"- /dev/ttyUSB0  usb:1a86:7523,serial=A1  1-1.4  \u{1b}[2J\u{9b}\u{202e}😀";
        assert_eq!(adapter.change_line(REMOVED, false), format!("{expected}\n"));
        let object: Value = serde_json::from_str(&adapter.change_line(REMOVED, true)).unwrap();
        assert_eq!(
            (&object["event"], &object["path"]),
            (&json!("removed"), &json!("/dev/ttyUSB0"))
        );
    }

    #[test]
    fn the_table_lines_up_and_spells_out_controls() {
        let expected = r"PORT          SELECTOR                 LOCATION  NAME
/dev/ttyS0
/dev/ttyUSB0  usb:1a86:7523,serial=A1  1-1.4     \u{1b}[2J\u{9b}\u{202e}😀
";
        assert_eq!(table(&entries()), expected);
    }

    #[test]
    fn json_is_printable_ascii_and_reads_back_exactly() {
        let line = json_line(&entries()[1].json());
        assert!(line.trim_end().bytes().all(|byte| matches!(byte, b' '..=b'~')), "{line}");
        let usb = &serde_json::from_str::<Value>(&line).unwrap()["usb"];
        assert_eq!((&usb["product"], &usb["location"]), (&json!(HOSTILE), &json!("1-1.4")));
    }
}
