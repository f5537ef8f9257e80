//! `stopbit completions` and `stopbit man`.

use std::path::PathBuf;
use std::process::ExitCode;

use clap::Command;
use clap_complete::Shell;

use crate::message::{because, print};
use crate::program::Outcome;

/// Print a completion script for a shell
#[derive(clap::Args)]
#[command(after_help = "Examples:
  stopbit completions bash > ~/.local/share/bash-completion/completions/stopbit
  stopbit completions fish > ~/.config/fish/completions/stopbit.fish")]
pub struct CompletionsArgs {
    #[arg(ignore_case = true)]
    shell: Shell,
}

/// Print the man page, or write one for each command into a folder
#[derive(clap::Args)]
#[command(after_help = "Examples:
  stopbit man | man -l -
  stopbit man ~/.local/share/man/man1")]
pub struct ManArgs {
    /// Where to write stopbit.1, stopbit-term.1 and the others
    folder: Option<PathBuf>,
}

pub fn completions(args: CompletionsArgs, mut command: Command) -> Outcome {
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut command, "stopbit", &mut script);
    print(script).map(|()| ExitCode::SUCCESS)
}

pub fn man(args: ManArgs, command: Command) -> Outcome {
    if let Some(folder) = args.folder {
        std::fs::create_dir_all(&folder)
            .and_then(|()| clap_mangen::generate_to(command, &folder))
            .map_err(because(format!("{}: cannot write the pages", folder.display())))?;
    } else {
        let mut page = Vec::new();
        clap_mangen::Man::new(command).render(&mut page)?;
        print(page)?;
    }
    Ok(ExitCode::SUCCESS)
}
