//! What a container, a device policy or a login console does to a real USB port.
//!
//! These change mounts, cgroups and `/etc`, so they run only inside the VM.

use std::fs::{self, File, Permissions};
use std::io::{ErrorKind, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
use std::path::Path;

use stopbit::discovery::{self, Selector};
use stopbit::{Error, Reason, SerialPort};
use tokio::process::Command;

use crate::common::program::{Running, complaint_of, example, example_path, output_of};
use crate::common::*;
use crate::rig::Rig;

/// A shell that runs `script` with mounts of its own.
fn confined(script: &str) -> Command {
    let mut command = Command::new("unshare");
    command.args(["-m", "sh", "-ec", script]);
    command
}

/// The major and minor number of the device at `path`, with `separator` between them.
fn numbers(path: &Path, separator: char) -> String {
    let number = fs::metadata(path).unwrap().rdev();
    format!("{}{separator}{}", nix::libc::major(number), nix::libc::minor(number))
}

async fn identical_adapters_are_selected_by_their_locations(_: &Rig) {
    let ftdi: Selector = "usb:0403:6001".parse().unwrap();
    let mut ports = discovery::list().await.unwrap();
    ports.retain(|port| ftdi.matches(port));
    assert_eq!(ports.len(), 3);
    for port in ports {
        let location = port.usb.unwrap().location.unwrap();
        let name = port.path.file_name().unwrap();
        let interface = format!("/sys/bus/usb/devices/{location}:1.0");
        assert!(Path::new(&interface).join(name).exists(), "{name:?} is not at {location}");
        let selector: Selector = format!("usb:0403:6001,location={location}").parse().unwrap();
        assert_eq!(selector.find().await.unwrap(), port.path);
    }
}

/// As after `docker run --device B:A --device A:/dev/zigbee`.
async fn in_a_container_ports_are_listed_under_the_names_they_were_given(_: &Rig) {
    let find = async |serial| {
        format!("usb:0403:6001,serial={serial}").parse::<Selector>().unwrap().find().await.unwrap()
    };
    let (a, b) = (find("ftdi-a").await, find("ftdi-b").await);
    let script = format!(
        "mount -t tmpfs dev /dev; mknod {} c {}; mknod /dev/zigbee c {}; {}",
        a.display(),
        numbers(&b, ' '),
        numbers(&a, ' '),
        example_path("list").display(),
    );
    let listed = output_of(&mut confined(&script)).await;
    let [first, second] = Vec::from_iter(listed.lines())[..] else { panic!("{listed}") };
    assert!(first.starts_with(a.to_str().unwrap()) && first.contains("=ftdi-b "), "{listed}");
    assert!(second.starts_with("/dev/zigbee ") && second.contains("=ftdi-a "), "{listed}");
}

async fn root_is_told_of_a_device_policy_and_not_of_a_group(rig: &Rig) {
    let (path, folder) = (rig.path().await, tempfile::tempdir().unwrap());
    let script = format!(
        "mount -t cgroup -o devices devices {folder}; mkdir -p {folder}/confined
         echo 'c {rule} rw' >{folder}/confined/devices.deny; echo $$ >{folder}/confined/cgroup.procs
         exec {gps} {path}",
        folder = folder.path().display(),
        rule = numbers(&path, ':'),
        gps = example_path("gps").display(),
        path = path.display(),
    );
    let said = complaint_of(&mut confined(&script)).await;
    assert!(said.contains("device policy forbids it") && !said.contains("usermod"), "{said}");
}

async fn a_user_is_told_to_join_dialout_but_not_tty(rig: &Rig) {
    let path = rig.path().await;
    fs::create_dir_all("/etc").unwrap();
    // The VM has no such file, and one that exists is never overwritten.
    File::create_new("/etc/group").unwrap().write_all(b"tty:x:5:\ndialout:x:20:\n").unwrap();
    let before = fs::metadata(&path).unwrap();
    for (gid, mode, words) in [(5, 0o620, "login console"), (20, 0o660, "usermod -aG dialout")] {
        chown(&path, None, Some(gid)).unwrap();
        fs::set_permissions(&path, Permissions::from_mode(mode)).unwrap();
        let path = path.clone();
        without_root(async move || {
            let error = fails(SerialPort::open(path, 9600).await, ErrorKind::PermissionDenied);
            assert!(error.to_string().contains(words), "{error}");
            assert_eq!(error.to_string().contains("usermod"), gid == 20, "{error}");
        });
    }
    chown(&path, None, Some(before.gid())).unwrap();
    fs::set_permissions(&path, before.permissions()).unwrap();
    fs::remove_file("/etc/group").unwrap();
}

async fn a_user_is_told_which_of_roots_programs_has_the_port(rig: &Rig) {
    let path = rig.path().await;
    let mut gps = Running::start(example("gps").arg(&path).args(["9600", "--reconnect"]));
    gps.logs("connected").await;
    let pid = gps.child.id();
    without_root(async move || {
        let error = fails(SerialPort::open(path, 9600).await, ErrorKind::ResourceBusy);
        let Reason::Locked { holder: Some(holder), .. } = Error::of(&error).unwrap().reason()
        else {
            panic!("{error}")
        };
        assert_eq!((Some(holder.pid), holder.name.as_deref()), (pid, Some("gps")));
    });
    gps.child.kill().await.unwrap();
}

tests! {
    identical_adapters_are_selected_by_their_locations: [Usb, Emulated],
    in_a_container_ports_are_listed_under_the_names_they_were_given: [Usb, Emulated],
    root_is_told_of_a_device_policy_and_not_of_a_group: [Usb, Emulated],
    a_user_is_told_to_join_dialout_but_not_tty: [Usb, Emulated],
    a_user_is_told_which_of_roots_programs_has_the_port: [Usb, Emulated],
}
