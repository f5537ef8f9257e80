use std::process::Stdio;

use stopbit::Pty;

use crate::common::program::*;
use crate::common::*;

#[tokio::test]
async fn it_learns_the_prompt_and_runs_a_script_from_standard_input() {
    let pty = Pty::new().unwrap();
    let mut console = example("console");
    console.arg(pty.path()).args(["--timeout", "30000"]).stdin(Stdio::piped());
    let mut console = console.spawn().unwrap();
    let script = "\u{feff}crc\r\n\r\necho -n abc\ntrue";
    tokio::io::copy(&mut script.as_bytes(), &mut console.stdin.take().unwrap()).await.unwrap();
    for (heard, said) in
        [(" \r", ""), ("crc\r", "sum ==> 1\r\n"), ("echo -n abc\r", "abc"), ("true\r", "")]
    {
        assert_eq!(take_through(&pty, "\r").await, heard);
        pty.write_all(format!("{heard}\n{said}=> ").as_bytes()).await.unwrap();
    }
    let output = soon(console.wait_with_output()).await.unwrap();
    assert!(output.status.success(), "{output:?}");
    assert_eq!(output.stdout, b"sum ==> 1\nabc\n");
}

#[tokio::test]
async fn it_says_what_came_instead_of_a_prompt() {
    let pty = Pty::new().unwrap();
    pty.write_all(b"\x1b[2Jlogin: ").await.unwrap();
    let mut console = example("console");
    console.arg(pty.path()).args(["--timeout", "1", "--prompt", "# ", "ls"]);
    let said = complaint_of(&mut console).await;
    assert!(said.contains(r#"no prompt in 1ms; the last line is "\x1b[2Jlogin: ""#), "{said}");
}

#[cfg(target_os = "linux")]
mod u_boot {
    use super::*;
    use crate::common::u_boot::UBoot;

    #[tokio::test]
    #[ignore = "needs QEMU and U-Boot: hw-tests/run u-boot"]
    async fn the_console_example_runs_commands() {
        let (_board, path) = UBoot::at_path().await;
        let mut console = example("console");
        console.arg(path).args(["--timeout", "30000", "--prompt", "=> "]);
        console.args(["mw.b $loadaddr 0 4", "crc32 $loadaddr 4", "echo -n abc", "echo end"]);
        let output = output_of(&mut console).await;
        assert!(output.starts_with("crc32 for ") && output.ends_with(" ==> 2144df1c\nabc\nend\n"));
    }
}
