//! Prints above the line that is being typed.

use rustyline::ExternalPrinter;
use std::io::{self, Write};
use std::sync::mpsc::{self, SyncSender};

/// With this many texts waiting, more go straight to the terminal, perhaps out of order. To wait for
/// room could hang the REPL, since the editor takes none once its line has been entered.
const MOST_WAITING: usize = 1000;

#[derive(Clone)]
pub(super) struct Above(SyncSender<String>);

impl Above {
    /// The editor's printer may block until the next prompt, so it gets a thread of its own.
    pub fn start(mut printer: impl ExternalPrinter + Send + 'static) -> Self {
        let (sender, texts) = mpsc::sync_channel::<String>(MOST_WAITING);
        std::thread::spawn(move || {
            while let Ok(first) = texts.recv() {
                let _ = printer.print(
                    texts
                        .try_iter()
                        .take(MOST_WAITING)
                        .fold(first, |all, more| all + &more),
                );
            }
        });
        Self(sender)
    }
}

impl Write for Above {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self.0.try_send(String::from_utf8_lossy(bytes).into_owned()) {
            Ok(()) => Ok(bytes.len()),
            Err(_) => io::stdout().write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        io::stdout().flush()
    }
}
