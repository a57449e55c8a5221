//! The `whisper` command.

// Tables, long strings and code are many small buffers, which this allocator hands out faster than the system's.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    whisper::cli::main()
}
