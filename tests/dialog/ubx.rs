//! A request in the middle of the stream of a real u-blox ZED-F9T, from the GPSD project's
//! regression suite. The capture is not part of this repository; `GPS_CAPTURES` names its folder.

use std::path::Path;

use stopbit::codec::{PacketCodec, PacketFormat, Scan};
use stopbit::dialog::{Client, Role};

use crate::cable;
use crate::common::*;

const UBX: PacketFormat = PacketFormat::new(b"\xb5\x62", 8).length_le(4..6).check(|frame| {
    let (body, sum) = frame[2..].split_at(frame.len() - 4);
    let add =
        |[a, b]: [u8; 2], byte: &u8| [a.wrapping_add(*byte), b.wrapping_add(a.wrapping_add(*byte))];
    body.iter().fold([0; 2], add) == sum
});
/// Asks for UBX-MON-RF, which the capture holds twice.
const POLL: &[u8] = b"\xb5\x62\x0a\x38\x00\x00\x42\xd0";

fn ubx_or_nmea(bytes: &[u8]) -> Scan {
    if bytes[0] != b'$' {
        return UBX.scan(bytes);
    }
    bytes
        .iter()
        .position(|&byte| byte == b'\n')
        .map_or(Scan::Incomplete, |end| Scan::Frame(end + 1))
}

#[tokio::test(start_paused = true)]
#[ignore = "needs the GPS captures: hw-tests/run dialog"]
async fn requests_are_answered_in_mid_stream_and_no_other_message_is_lost() {
    let folder = std::env::var("GPS_CAPTURES").expect("GPS_CAPTURES");
    let capture = std::fs::read(Path::new(&folder).join("ublox-zed-f9t-ubx_nmea_l5.log")).unwrap();
    let (cable, port, device) = cable(38_400).await;
    let (receiver, mut unsolicited) = Client::new(port, PacketCodec::new(ubx_or_nmea));

    let play = async {
        device.write_all(&capture).await.unwrap();
        device.drain().await.unwrap();
        assert_eq!(one_read(&device).await, POLL.repeat(2));
        cable.a().unplug();
    };
    let ask = async {
        // Each is sent while a message is on the line, and many others come before its reply.
        for reply_at in [6854, 20_622] {
            tokio::time::sleep(ms(500)).await;
            let reply = receiver.request(POLL, ms(5000), |frame| match frame {
                Ok(frame) if frame.starts_with(&POLL[..4]) => Role::End,
                _ => Role::Unsolicited,
            });
            assert_eq!(reply.await.unwrap(), [Ok(capture[reply_at..][..60].to_vec().into())]);
        }
    };
    let listen = async {
        let mut messages = Vec::new();
        while let Some(Ok(frame)) = unsolicited.next().await {
            messages.extend(frame);
        }
        messages
    };
    let ((), (), messages) = tokio::join!(play, ask, listen);
    let sentences = messages.iter().filter(|message| message[0] == b'$').count();
    assert_eq!((sentences, messages.len() - sentences), (252, 81));
    // The file ends with a line feed that belongs to no message.
    let rest = [&capture[..6854], &capture[6914..20_622], &capture[20_682..capture.len() - 1]];
    assert!(messages.concat() == rest.concat());
}
