//! Lists serial ports without opening any.
//!
//!     cargo run --example list -- --watch

mod common;

use std::io;
use std::process::ExitCode;

use clap::Parser;
use stopbit::discovery::{self, Change, PortInfo, Watcher};

/// Lists serial ports, one a line.
#[derive(Parser)]
#[command(name = "list")]
struct Args {
    /// Go on, marking arrivals with "+" and removals with "-"
    #[arg(long)]
    watch: bool,
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    common::exit_code("list", run(Args::parse()).await)
}

async fn run(args: Args) -> io::Result<()> {
    if !args.watch {
        let ports = discovery::list().await?;
        if ports.is_empty() {
            eprintln!("list: there are no serial ports");
        }
        return ports.iter().try_for_each(|port| common::print(describe(port)));
    }
    let mut watcher = Watcher::new()?;
    loop {
        match watcher.recv().await? {
            Change::Added(port) => common::print(format_args!("+ {}", describe(&port)))?,
            Change::Removed(port) => common::print(format_args!("- {}", describe(&port)))?,
            _ => {}
        }
    }
}

fn describe(port: &PortInfo) -> String {
    let mut parts = vec![port.path.display().to_string()];
    parts.extend(port.driver.clone());
    if let Some(usb) = &port.usb {
        parts.push(format!("{:04x}:{:04x}", usb.vendor_id, usb.product_id));
        parts.extend(usb.interface.map(|number| format!("interface={number}")));
        parts.extend(usb.serial_number.as_ref().map(|serial| format!("serial={serial}")));
        let names = [&usb.manufacturer, &usb.product, &usb.interface_name];
        parts.extend(names.into_iter().flatten().map(|name| format!("{name:?}")));
    }
    parts.extend(port.stable_path.as_ref().map(|path| path.display().to_string()));
    // It comes last, so that the other columns stay where scripts expect them.
    let location = port.usb.as_ref().and_then(|usb| usb.location.as_ref());
    parts.extend(location.map(|location| format!("location={location}")));
    parts.join("  ")
}
