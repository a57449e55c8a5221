//! The `whisper` command.

// The heap is many small boxes, which this allocator hands out several times faster than the system's.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    whisper::cli::main()
}
