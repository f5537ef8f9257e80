//! Programs that we did not write, at the far end.

use std::fs;
use std::process::Stdio;

use tokio::process::Command;

use crate::common::program::{Running, complaint_of, example, output_of};
use crate::common::*;
use crate::rig::{Rig, options};

async fn python(rig: &Rig, script: &str, files: &[&std::path::Path]) -> Running {
    let mut command = Command::new(rig.python.as_ref().unwrap());
    command
        .arg(format!("{}/peers/{script}", env!("CARGO_MANIFEST_DIR")))
        .arg(rig.far_path().await)
        .args(files);
    let mut peer =
        Running::start(command.stdout(Stdio::piped()).stderr(Stdio::piped()).kill_on_drop(true));
    assert_eq!(peer.line().await.as_deref(), Some("ready"));
    peer
}

async fn the_modbus_example_reads_and_writes_a_pymodbus_server(rig: &Rig) {
    drop(rig.ends().await);
    let mut server = python(rig, "modbus_server.py", &[]).await;
    let path = rig.path().await;
    let modbus = |request: &str| {
        let mut command = example("modbus");
        command.arg(&path).args(["--timeout", "20000"]).args(request.split(' '));
        command
    };
    assert_eq!(output_of(&mut modbus("read 3 2")).await, "3 = 103\n4 = 104\n");
    output_of(&mut modbus("write 4 65535 4881")).await;
    assert_eq!(output_of(&mut modbus("read 3 4")).await, "3 = 103\n4 = 65535\n5 = 4881\n6 = 106\n");
    assert!(complaint_of(&mut modbus("read 5000")).await.contains("Illegal data address"));
    server.child.kill().await.unwrap();
}

async fn pymodbus_reads_and_writes_the_modbus_examples_server_through_noise(rig: &Rig) {
    drop(rig.ends().await);
    let serve = ["serve", "11", "22", "--registers", "125"];
    let mut server = Running::start(example("modbus").arg(rig.path().await).args(serve));
    server.logs("serving").await;
    let mut client = python(rig, "modbus_client.py", &[]).await;
    let reads = ["[4881, 65535, 0, 1]"; 50];
    for answer in
        [&["[11, 22, 0]", "[65535]"], &reads[..], &["exception 2", "exception 1"]].concat()
    {
        assert_eq!(client.line().await.as_deref(), Some(answer));
    }
    assert!(soon(client.child.wait()).await.unwrap().success());
    server.child.kill().await.unwrap();
}

async fn pyserial_exchanges_ten_megabytes_each_way_at_once(rig: &Rig) {
    const LENGTH: usize = 10_000_000;
    let (near, _) = rig.pair(&options("115200")).await;
    let (ours, theirs, folder) = (noise(1, LENGTH), noise(2, LENGTH), tempfile::tempdir().unwrap());
    let [send, received] = ["send", "received"].map(|name| folder.path().join(name));
    fs::write(&send, &theirs).unwrap();
    let mut peer = python(rig, "pyserial_peer.py", &[&send, &received]).await;
    let (written, read) = tokio::join!(near.write_all(&ours), take(&near, LENGTH));
    assert!(written.is_ok() && read == theirs);
    assert!(soon(peer.child.wait()).await.unwrap().success());
    assert!(fs::read(received).unwrap() == ours);
}

tests! {
    the_modbus_example_reads_and_writes_a_pymodbus_server: [Python],
    pymodbus_reads_and_writes_the_modbus_examples_server_through_noise: [Python],
    pyserial_exchanges_ten_megabytes_each_way_at_once: [Python],
}
