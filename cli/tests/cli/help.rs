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
async fn every_command_has_examples_completions_and_a_man_page() {
    let folder = tempfile::tempdir().unwrap();
    output_of(stopbit(["man"]).arg(folder.path())).await;
    let completions = output_of(&mut stopbit(["completions", "bash"])).await;
    let help = output_of(&mut stopbit(["--help"])).await;
    let listed = help.lines().skip_while(|&line| line != "Commands:").skip(1);
    let names = Vec::from_iter(listed.map_while(|line| line.split_whitespace().next()));
    assert!(names.contains(&"term") && completions.contains("--wait-for"), "{help}");
    for name in names.into_iter().filter(|&name| name != "help") {
        let help = output_of(&mut stopbit([name, "--help"])).await;
        assert!(help.contains(&format!("  stopbit {name} ")), "{name} has no example");
        let page = std::fs::read_to_string(folder.path().join(format!("stopbit-{name}.1")));
        assert!(page.unwrap().contains("Example") && completions.contains(name), "{name}");
    }
}
