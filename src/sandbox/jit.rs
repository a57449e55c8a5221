//! Whether a program may run as machine code.

/// When Whisper and WIWH programs are compiled to machine code. See [`Builder::jit`](crate::Builder::jit).
///
/// Results, errors and step counts are the same with each. The interpreter runs everything without the
/// `jit` feature, on a processor other than x86-64 and aarch64, or where executable memory is refused.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Jit {
    /// Hot procedures and loops are compiled on another thread, while the script goes on.
    #[default]
    Auto,
    /// Everything is compiled before it runs, and the script waits for that. It is for testing.
    Always,
    /// No thread is started, and no memory is made executable.
    Never,
}
