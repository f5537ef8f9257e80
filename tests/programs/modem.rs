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

#[tokio::test]
async fn what_vendors_vary_in_is_sorted_too() {
    let check = async |(command, said, code, shown): (&str, &str, i32, &str)| {
        let (status, printed) = converse(&[command], &[(&format!("{command}\r"), said)]).await;
        let printed = printed.split("modem: ").next().unwrap();
        assert_eq!((status, printed), (code, &*format!("> {command}\n{shown}\n")));
    };
    let cases = [
        ("ATI", "\r\n^RSSI: 17\r\n\r\nE173\r\n\r\nOK\r\n", 0, "! ^RSSI: 17\n< E173\n< OK"),
        (
            "AT",
            "*PSUTTZ: 1\r\n#QSS: 2\r\n%CSTAT: 1\r\nOK\r\n",
            0,
            "! *PSUTTZ: 1\n! #QSS: 2\n! %CSTAT: 1\n< OK",
        ),
        (
            "AT",
            "\0RDY\r\n^SYSSTART\r\nSMS Ready\r\nOK\r\n",
            0,
            "! RDY\n! ^SYSSTART\n! SMS Ready\n< OK",
        ),
        (
            "at^hcsq?;+csq",
            "^HCSQ: 1\r\n+CS: 2\r\n+CSQ: 3\r\nOK\r\n",
            0,
            "< ^HCSQ: 1\n! +CS: 2\n< +CSQ: 3\n< OK",
        ),
        (
            "AT+CREG?",
            "+CREG: 1,\"12\"\r\n+CREG: 2,1\r\nOK\r\n",
            0,
            "! +CREG: 1,\"12\"\n< +CREG: 2,1\n< OK",
        ),
        ("ATI", "+GCAP: +CGSM\r\n+15550100\r\nOK\r\n", 0, "< +GCAP: +CGSM\n< +15550100\n< OK"),
        ("AT+CCID", "+ICCID: 89\r\nOK\r\n", 0, "< +ICCID: 89\n< OK"),
        ("AT+CLAC", "+CSQ\r\n^BOOT\r\nOK\r\n", 0, "< +CSQ\n< ^BOOT\n< OK"),
        // The end of an earlier call is not this command's result.
        ("AT&D2+CSQ", "\r\nNO CARRIER\r\n\r\nOK\r\n", 0, "! NO CARRIER\n< OK"),
        ("ATD*99#", "\r\nNO CARRIER\r\n", 1, "< NO CARRIER"),
        ("AT^X", "\r\nCOMMAND NOT SUPPORT\r\n", 1, "< COMMAND NOT SUPPORT"),
        ("AT+CIPSHUT", "\r\nSHUT OK\r\n", 0, "< SHUT OK"),
        // Results as numbers end with CR, and replies with CR LF.
        ("ATV0", "ATV0\r0\r", 0, "< 0"),
        ("ATS0?", "2\r4\r\n0\r", 0, "! 2\n< 4\n< 0"),
        ("ATX", "4\r", 1, "< 4"),
        ("ATD1", "7\r", 1, "< 7"),
        ("ATS0?", "\r\n0\r\n\r\nERROR\r\n", 1, "< 0\n< ERROR"),
    ];
    futures_util::future::join_all(cases.map(check)).await;
}

#[tokio::test]
async fn other_prompts_are_answered_and_data_of_a_given_length_gets_no_ctrl_z() {
    for (command, prompt, sent, said, shown) in [
        ("AT+CMGS=5", "\r\n>", "Hello\x1a", "\r\nOK\r\n", "< OK"),
        ("AT+CMGS=5", "\r\n> \r\nRING\r\n", "Hello\x1a", "\r\nOK\r\n", "! RING\n< OK"),
        ("AT+CMGS=5", "\r\n> ", "Hello\x1a", "+CMGS: 7\r\n0\r", "< +CMGS: 7\n< 0"),
        ("AT+CIPSEND", "\r\n> ", "Hello\x1a", "\r\nSEND OK\r\n", "< SEND OK"),
        ("AT+CIPSEND=5", "\r\n>", "Hello", "\r\nSEND OK\r\n", "< SEND OK"),
        ("AT+USOWR=0,5", "\r\n@", "Hello", "\r\nOK\r\n", "< OK"),
    ] {
        let script = [(&*format!("{command}\r"), prompt), (sent, said), ("AT\r", "\r\nOK\r\n")];
        let expected = format!("> {command}\n> Hello\n{shown}\n> AT\n< OK\n");
        assert_eq!(converse(&[command, "Hello", "AT"], &script).await, (0, expected));
    }
}

#[tokio::test]
async fn listening_goes_on_until_the_hang_up() {
    let pty = Pty::new().unwrap();
    let mut modem = example("modem");
    let mut modem = Running::start(modem.arg(pty.path()).args(["--timeout", "30000", "--listen"]));
    take_through(&pty, "AT\r").await;
    pty.write_all(b"\r\nOK\r\n").await.unwrap();
    for line in ["> AT", "< OK"] {
        assert_eq!(modem.line().await.unwrap(), line);
    }
    pty.write_all(b"\r\n^BOOT: 1\r\n").await.unwrap();
    assert_eq!(modem.line().await.unwrap(), "! ^BOOT: 1");
    drop(pty);
    modem.logs("hung up").await;
}
