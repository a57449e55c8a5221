//! How an outside program is started, and what its three streams are connected to.

use super::Child;
use std::ffi::OsString;
use std::io::{self, PipeReader};
use std::path::PathBuf;
use std::process::{ChildStderr, ChildStdin, Command, Stdio};
use std::sync::Arc;
use std::time::Duration;

#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Wiring {
    #[default]
    ThreePipes,
    /// Standard error shares the output's pipe, so the two stay in order.
    ErrorsInOutput,
    /// All three are one pseudo-terminal.
    Terminal,
}

#[derive(Default)]
pub(crate) struct Recipe {
    pub program: PathBuf,
    pub arguments: Vec<OsString>,
    /// If false, it gets only `PATH` and `variables`.
    pub inherits_variables: bool,
    pub variables: Vec<(OsString, OsString)>,
    pub directory: Option<PathBuf>,
    pub timeout: Option<Duration>,
    pub wiring: Wiring,
}

/// A program that has started, and our ends of its streams.
pub(super) struct Started {
    pub child: Arc<Child>,
    pub input: ChildStdin,
    pub output: PipeReader,
    pub errors: Option<ChildStderr>,
}

impl Recipe {
    pub(super) fn command(&self) -> Command {
        let mut command = Command::new(&self.program);
        command.args(&self.arguments);
        if !self.inherits_variables {
            let path = std::env::var_os("PATH").map(|path| ("PATH", path));
            command.env_clear().envs(path);
        }
        if self.wiring == Wiring::Terminal {
            // Nothing here interprets escape sequences, so programs are asked not to send any.
            command.env("TERM", "dumb");
        }
        if let Some(directory) = &self.directory {
            command.current_dir(directory);
        }
        command.envs(self.variables.iter().cloned());
        command
    }

    pub(super) fn start(&self) -> io::Result<Started> {
        if self.wiring == Wiring::Terminal {
            return super::terminal::start(self.command());
        }
        let (mut command, (output, writer)) = (self.command(), io::pipe()?);
        let errors = match self.wiring {
            Wiring::ErrorsInOutput => writer.try_clone()?.into(),
            _ => Stdio::piped(),
        };
        command.stdin(Stdio::piped()).stdout(writer).stderr(errors);
        #[cfg(unix)]
        std::os::unix::process::CommandExt::process_group(&mut command, 0);
        let (child, input, errors) = Child::start(|| command.spawn())?;
        Ok(Started {
            child,
            input: input.ok_or(io::ErrorKind::BrokenPipe)?,
            output,
            errors,
        })
    }
}
