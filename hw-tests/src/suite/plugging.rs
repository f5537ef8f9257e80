//! Devices that go, and come back.

use std::collections::BTreeSet;
use std::io::ErrorKind;

use serde_json::Value;
use stopbit::discovery::{self, Change, Selector, UsbSelector, Watcher};
use stopbit::reconnect::Reconnector;
use tokio::io::AsyncReadExt;

use crate::common::program::{Running, example, output_of, program};
use crate::common::*;
use crate::rig::{Can, Chip, Rig, options};

async fn listing_shows_real_ids_and_no_phantoms(rig: &Rig) {
    let (ids, driver) =
        if rig.chip == Chip::Ftdi { ("0403:6001", "ftdi_sio") } else { ("0525:a4a7", "cdc_acm") };
    let output = output_of(&mut example("list")).await;
    let line = format!("{}  {driver}  {ids}  interface=0  ", rig.path().await.display());
    assert!(output.contains(&line), "no {line:?} in\n{output}");

    let names = Vec::from_iter(discovery::list().await.unwrap().into_iter().map(|port| port.path));
    // A USB port's number depends on what was still held at an earlier replug.
    let expected = ["ACM", "GS0", "S0", "S1", "S2", "S4", "USB", "USB", "USB"];
    assert_eq!(names.len(), expected.len(), "{names:?}");
    for (name, expected) in names.iter().zip(expected) {
        assert!(name.to_str().unwrap().starts_with(&format!("/dev/tty{expected}")), "{names:?}");
    }
    assert!(std::path::Path::new("/dev/ttyS3").exists(), "there is no phantom to leave out");

    let several = Selector::from(UsbSelector::new(0x0403, 0x6001)).find().await;
    assert!(fails(several, ErrorKind::InvalidInput).to_string().contains("serial=ftdi-b"));
}

async fn twenty_replugs_are_each_found_again_and_leave_nothing(rig: &Rig) {
    drop(rig.ends().await);
    let mut watcher = rig.can(Can::Usb).then(|| Watcher::new().unwrap());
    let mut next_event = async || loop {
        match soon(watcher.as_mut()?.recv()).await.unwrap() {
            Change::Added(port) if rig.near.matches(&port) => return Some((true, port.path)),
            Change::Removed(port) if rig.near.matches(&port) => return Some((false, port.path)),
            _ => {}
        }
    };
    let mut port = Reconnector::new(rig.near.clone(), &options("57600")).start().unwrap();
    let (mut devices, mut baseline, mut squatter) = (BTreeSet::new(), None, None);
    for round in 0..=20 {
        let open = soon(port.connected()).await.unwrap();
        let path = open.path().to_owned();
        assert!(kernel(&*open).c_ospeed == 57_600 || !rig.can(Can::Wire));
        drop((open, squatter.take()));
        assert!(next_event().await.is_none_or(|event| event == (true, path.clone())));
        devices.insert(path.canonicalize().unwrap());

        let far = rig.open_far().await;
        far.write_all(&[round]).await.unwrap();
        assert_eq!(soon(port.read_u8()).await.unwrap(), round);
        far.close().await.unwrap();
        let usual = *baseline.get_or_insert((descriptors(), threads()));
        eventually("nothing is left over", || descriptors() <= usual.0 && threads() <= usual.1)
            .await;
        if round == 20 {
            break;
        }

        // While someone holds the old device, the new one must take another name.
        if round == 5 && rig.chip != Chip::Uart {
            squatter = Some(open_plainly(&path).unwrap());
        }
        rig.set_plugged(false);
        fails(soon(port.read_u8()).await, ErrorKind::BrokenPipe);
        assert!(next_event().await.is_none_or(|event| event == (false, path.clone())));
        rig.set_plugged(true);
    }
    assert!(devices.len() > 1 || rig.chip == Chip::Uart, "it never had a new name: {devices:?}");
}

async fn gps_and_list_follow_a_replug(rig: &Rig) {
    drop(rig.ends().await);
    let mut gps = Running::start(example("gps").arg(rig.near.to_string()).args([
        "115200",
        "--raw",
        "--reconnect",
    ]));
    let mut list = rig.can(Can::Usb).then(|| Running::start(example("list").arg("--watch")));
    let mut listed = async |start: String| {
        if let Some(list) = &mut list {
            while !list.line().await.unwrap().starts_with(&start) {}
        }
    };
    for replug in [true, false] {
        let name = rig.path().await.display().to_string();
        listed(format!("+ {name} ")).await;
        gps.logs("connected").await;
        rig.open_far().await.write_all(b"\n$A*41\r\n").await.unwrap();
        assert_eq!(gps.line().await.unwrap(), "$A*41");
        if replug {
            rig.set_plugged(false);
            gps.logs("lost").await;
            listed(format!("- {name} ")).await;
            rig.set_plugged(true);
        }
    }
    gps.child.kill().await.unwrap();
}

async fn the_command_lists_a_usb_port_and_follows_its_replug(rig: &Rig) {
    let stopbit = || program(std::env::current_exe().unwrap().with_file_name("stopbit"));
    let (ends, path) = (rig.ends().await, rig.path().await);
    let table = output_of(stopbit().arg("list")).await;
    let row = table.lines().find(|row| row.starts_with(&format!("{} ", path.display())));
    assert!(row.unwrap().ends_with(&format!("(pid {})", std::process::id())), "{table}");
    drop(ends);

    let mut watch = Running::start(stopbit().args(["list", "--watch", "--json"]));
    let mut next = async |event: &str, path: &std::path::Path| loop {
        let change: Value = serde_json::from_str(&watch.line().await.unwrap()).unwrap();
        if change["event"] == event && change["path"].as_str() == path.to_str() {
            return change["selector"].as_str().unwrap().to_owned();
        }
    };
    let selector = next("added", &path).await;
    assert!(selector.starts_with("usb:") && row.unwrap().contains(&selector), "{table}");
    assert_eq!(selector.parse::<Selector>().unwrap().find().await.unwrap(), path);
    rig.set_plugged(false);
    assert_eq!(next("removed", &path).await, selector);
    rig.set_plugged(true);
    assert_eq!(next("added", &rig.path().await).await, selector);
    watch.child.kill().await.unwrap();
}

tests! {
    listing_shows_real_ids_and_no_phantoms: [Usb, Emulated],
    twenty_replugs_are_each_found_again_and_leave_nothing: [Unplug],
    gps_and_list_follow_a_replug: [Unplug],
    the_command_lists_a_usb_port_and_follows_its_replug: [Usb, Unplug],
}
