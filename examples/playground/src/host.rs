//! What the page gives the engine: a clock, and somewhere to print.

use std::io::{self, Write};
use std::sync::Once;

#[link(wasm_import_module = "page")]
unsafe extern "C" {
    pub safe fn now() -> f64;
    fn print(is_error: bool, bytes: *const u8, length: usize);
}

pub struct Stream {
    pub is_error: bool,
}

impl Write for Stream {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        // SAFETY: the page only copies those bytes.
        unsafe { print(self.is_error, bytes.as_ptr(), bytes.len()) };
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub fn prepare() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        whisper::set_clock(|| now());
        std::panic::set_hook(Box::new(|panic| {
            let _ = writeln!(Stream { is_error: true }, "{panic}");
        }));
    });
}
