//! Help, completions, man pages, exit codes and error messages.

use crate::common::program::output_of;
use crate::common::soon;
use crate::support::stopbit;

#[tokio::test]
async fn a_wrong_command_line_exits_with_2_and_a_failure_with_1() {
    for (arguments, code, complaint) in [
        (&["logg"][..], 2, "'log'"),
        (&["log"], 2, "<PORT>"),
        (&["log", "usb:0403"], 2, "0403:6001"),
        (&["log", "/no/port", "9600", "8X1"], 2, "\"X\""),
        (&["term", "/no/\x1b[2Jport"], 1, r"stopbit: /no/\u{1b}[2Jport: cannot open"),
    ] {
        let output = soon(stopbit(arguments).output()).await.unwrap();
        let said = String::from_utf8(output.stderr).unwrap();
        assert_eq!(output.status.code(), Some(code), "{arguments:?}: {said}");
        assert!(said.contains(complaint) && output.stdout.is_empty(), "{arguments:?}: {said}");
    }
}

#[tokio::test]
async fn completions_and_the_man_page_name_the_commands() {
    for arguments in [&["completions", "bash"][..], &["completions", "fish"], &["man"]] {
        assert!(output_of(&mut stopbit(arguments)).await.contains("log"));
    }
}
