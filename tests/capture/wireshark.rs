//! Captures against Wireshark's own programs.

use std::process::Command;

use crc::{CRC_16_MODBUS, Crc};
use stopbit::sim::{Bus, Script};
use tokio_modbus::prelude::{Reader as _, Slave, Writer as _, rtu};

use crate::common::*;
use crate::*;

/// Runs a command, in which `IN` stands for `input` and `OUT` for `output`, and returns its lines.
fn run(command: &str, input: &Path, output: &Path) -> Vec<String> {
    let mut words = command.split(' ').map(|word| match word {
        "IN" => input.as_os_str(),
        "OUT" => output.as_os_str(),
        _ => word.as_ref(),
    });
    let result = Command::new(words.next().unwrap()).args(words).output().unwrap();
    assert!(result.status.success(), "{command}: {}", String::from_utf8_lossy(&result.stderr));
    String::from_utf8(result.stdout).unwrap().lines().map(str::to_owned).collect()
}

fn frame(body: &[u8]) -> Vec<u8> {
    [body, &Crc::<u16>::new(&CRC_16_MODBUS).checksum(body).to_le_bytes()].concat()
}

#[tokio::test(start_paused = true)]
#[ignore = "needs tshark: hw-tests/run wireshark"]
async fn tshark_decodes_a_modbus_conversation_through_an_adapter_that_echoes_and_batches() {
    let (bus, (_folder, path)) = (Bus::new(), scratch());
    let (adapter, device) = (bus.tap(), open(&bus.tap(), "9600").await);
    adapter.set_echo(true);
    adapter.set_latency(ms(16));
    let port = SerialPort::builder().remove_echo(true).open(adapter.path()).await.unwrap();
    let capture = port.capture_to(&path).await.unwrap();

    let registers = Vec::from_iter((100..120_u16).flat_map(u16::to_be_bytes));
    let (write, written) = (frame(&[7, 16, 0, 3, 0, 1, 2, 0, 42]), frame(&[7, 16, 0, 3, 0, 1]));
    let script = Script::new().expect(frame(&[7, 3, 0, 0, 0, 20])).pause(ms(5));
    let script = script.send(frame(&[&[7, 3, 40], &registers[..]].concat()));
    let script = script.expect(write).pause(ms(5)).send(written);
    let mut client = rtu::attach_slave(port, Slave(7));
    let (played, ()) = tokio::join!(script.play(&device), async {
        client.read_holding_registers(0, 20).await.unwrap().unwrap();
        client.write_multiple_registers(3, &[42]).await.unwrap().unwrap();
    });
    played.and(capture.finish().await).unwrap();

    let tshark = "tshark -r IN -d rtacser.data,mbrtu -o mbrtu.crc_verification:TRUE -T fields";
    let fields = "-e mbrtu.crc16.status -e modbus.regval_uint16 -e _ws.col.Info";
    let rows = run(&format!("{tshark} -Y mbrtu||_ws.malformed {fields}"), &path, &path);
    let values = Vec::from_iter((100..120).map(|value| value.to_string())).join(",");
    let expected =
        [("", "Query", 3), (&values, "Response", 3), ("42", "Query", 16), ("", "Response", 16)];
    assert_eq!(rows.len(), expected.len(), "{rows:#?}");
    for (row, (values, kind, function)) in rows.iter().zip(expected) {
        assert!(row.starts_with(&format!("1\t{values}")), "{rows:#?}");
        assert!(row.contains(kind) && row.contains(&format!("Func: {function:3}")), "{rows:#?}");
    }
}

#[test]
#[ignore = "needs tshark: hw-tests/run wireshark"]
fn what_wireshark_has_filtered_commented_merged_or_cut_still_loads() {
    let (folder, sample) = scratch();
    let saved = folder.path().join("saved.pcapng");
    std::fs::write(&sample, SAMPLE).unwrap();
    let all = records_in(&sample);

    run("tshark -r IN -w OUT", &sample, &saved);
    assert_eq!(records_in(&saved), all);
    run("tshark -r IN -Y rtacser.eventtype==2 -w OUT", &sample, &saved);
    let received = all.iter().filter(|record| matches!(record.kind, Kind::Received(_)));
    assert_eq!(records_in(&saved), Vec::from_iter(received.cloned()));
    run("tshark -r IN -Y frame.number==0 -w OUT", &sample, &saved);
    assert_eq!(records_in(&saved), []);
    run("editcap -a 4:suspicious IN OUT", &sample, &saved);
    assert_eq!(records_in(&saved), all);
    run("mergecap -a -I none -w OUT IN IN", &sample, &saved);
    assert_eq!(records_in(&saved), [&all[..], &all].concat());
    run("editcap -s 13 IN OUT", &sample, &saved);
    assert_eq!(kinds_in(&saved)[3..5], [Kind::Sent("A".into()), Kind::Gap]);

    // Wireshark sees the same lines as we do.
    let fields = "-e rtacser.cts -e rtacser.dtr -e rtacser.rts -e rtacser.dcd -e rtacser.ring";
    let lines = run(
        &format!("tshark -r IN -T fields {fields} -Y frame.comment~\"lines\""),
        &sample,
        &saved,
    );
    assert_eq!(lines[..2], ["1\t1\t1\t1\t0", "0\t0\t1\t1\t0"]);
}
