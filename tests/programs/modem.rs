use stopbit::Pty;

use crate::common::program::*;
use crate::common::*;

#[tokio::test]
async fn modem_sorts_echo_replies_and_unsolicited_lines() {
    let pty = Pty::new().unwrap();
    let script = async {
        for (command, answer) in [
            ("AT+CSQ\r", "AT+CSQ\r\r\nRING\r\n\r\n+CREG: 1\r\n\r\n+CSQ: 21,0\r\n\r\nOK\r\n"),
            ("ATI\r", "\r\nModel 1\r\n\r\nOK\r\n"),
        ] {
            assert_eq!(take_through(&pty, "\r").await, command);
            pty.write_all(answer.as_bytes()).await.unwrap();
        }
    };
    let mut modem = example("modem");
    let (output, ()) =
        tokio::join!(output_of(modem.arg(pty.path()).args(["AT+CSQ", "ATI"])), script);
    assert_eq!(
        output,
        "> AT+CSQ\n! RING\n! +CREG: 1\n< +CSQ: 21,0\n< OK\n> ATI\n< Model 1\n< OK\n"
    );

    let said = complaint_of(example("modem").arg(pty.path()).args(["--timeout", "50"])).await;
    assert!(said.contains("AT got no answer"), "{said}");
}
