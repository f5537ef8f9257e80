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

/// Plays a modem that expects each first string and then says the second. Returns the exit code,
/// and all that was printed.
async fn converse(arguments: &[&str], script: &[(&str, &str)]) -> (i32, String) {
    let pty = Pty::new().unwrap();
    let play = async {
        for (expected, answer) in script {
            assert_eq!(take(&pty, expected.len()).await, expected.as_bytes());
            pty.write_all(answer.as_bytes()).await.unwrap();
        }
    };
    let mut modem = example("modem");
    modem.arg(pty.path()).args(["--timeout", "30000"]).args(arguments);
    let output = tokio::join!(soon(modem.output()), play).0.unwrap();
    let printed = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    (output.status.code().unwrap(), printed)
}

#[tokio::test]
async fn a_message_is_sent_at_the_prompt_with_or_without_echo() {
    for text in ["Hello", "Hello\x1a", "ERROR", "OK", "> quoted", "", "one\n\nBUSY\r\n> four"] {
        for echoes in [false, true] {
            let lines =
                Vec::from_iter(text.trim_end_matches('\x1a').split('\n').map(str::trim_end));
            let mut script = vec![("AT+CMGS=1\r".to_owned(), "\r\n> ")];
            script.extend(lines.iter().map(|line| (format!("{line}\r"), "\r\n> ")));
            *script.last_mut().unwrap() =
                (format!("{}\x1a", lines.last().unwrap()), "\r\n+CMGS: 7\r\n\r\nOK\r\n");
            script.push(("AT\r".into(), "\r\nOK\r\n"));
            let answers = Vec::from_iter(
                script
                    .iter()
                    .map(|(heard, answer)| format!("{}{answer}", if echoes { heard } else { "" })),
            );
            let script = Vec::from_iter(
                script.iter().zip(&answers).map(|((heard, _), said)| (&**heard, &**said)),
            );
            let sent = lines.join("\n> ");
            assert_eq!(
                converse(&["AT+CMGS=1", text, "AT"], &script).await,
                (0, format!("> AT+CMGS=1\n> {sent}\n< +CMGS: 7\n< OK\n> AT\n< OK\n"))
            );
        }
    }
}

#[tokio::test]
async fn a_prompt_without_a_fit_text_is_cancelled() {
    for arguments in [&["AT+CMGS=1"][..], &["AT+CMGS=1", "cut\x1aATZ"]] {
        let (code, said) = converse(arguments, &[("AT+CMGS=1\r", "\r\n> "), ("\x1b", "")]).await;
        assert!(code == 1 && said.contains("asks for a text"), "{said}");
    }
}

#[tokio::test]
async fn a_messages_text_is_never_taken_for_a_result_or_a_prompt() {
    let texts = [
        "BUSY until five",
        "BUSY",
        "ERROR",
        "OK",
        "CONNECT 9600",
        "RING",
        "+CMS ERROR: 1",
        "> ",
        "> hi",
        "AT+CMGR=1",
        "a\nOK\nb",
        "a\nNO CARRIER",
        "a\n\nERROR\n\nOK",
        "",
    ];
    let read = async |text: &str| {
        let answer = format!("AT+CMGR=1\r\r\n+CMGR: 1\r\n{text}\r\n\r\nOK\r\n\r\nRING\r\n");
        let lines = text.lines().filter(|line| !line.is_empty());
        let shown = lines.fold(String::new(), |shown, line| shown + "< " + line + "\n");
        assert_eq!(
            converse(&["AT+CMGR=1"], &[("AT+CMGR=1\r", &answer)]).await,
            (0, format!("> AT+CMGR=1\n< +CMGR: 1\n{shown}< OK\n! RING\n"))
        );
    };
    futures_util::future::join_all(texts.map(read)).await;
}

#[tokio::test]
async fn only_a_true_result_ends_a_command() {
    for (command, answer, code, shown) in [
        ("ATD1", "BUSY", 1, "< BUSY\nmodem: ATD1 failed: BUSY"),
        ("ATD1", "CONNECT 9600", 0, "< CONNECT 9600"),
        ("ATI", "BUSYBOX\r\nCONNECTOR\r\n> 3\r\nOK", 0, "< BUSYBOX\n< CONNECTOR\n< > 3\n< OK"),
        ("ATI", "+CMT: 1\r\nERROR\nERROR\r\n\r\nOK", 0, "! +CMT: 1\n! ERROR\n! ERROR\n< OK"),
        ("AT+CMGL=?", "+CMGL: (0-4)\r\nOK", 0, "< +CMGL: (0-4)\n< OK"),
        (
            "AT+CMGL",
            "+CMGL: 1\r\na\nOK\r\n+CMGL: 2\r\nOK\r\n+CMS ERROR: 500",
            1,
            "< +CMGL: 1\n< a\n< OK\n< +CMGL: 2\n< OK\n< +CMS ERROR: 500\n\
             modem: AT+CMGL failed: +CMS ERROR: 500",
        ),
    ] {
        let (heard, said) = (format!("{command}\r"), format!("\r\n{answer}\r\n"));
        let expected = (code, format!("> {command}\n{shown}\n"));
        assert_eq!(converse(&[command], &[(&heard, &said)]).await, expected);
    }
}
