//! The entry point for libFuzzer.

#![no_main]

#[path = "../attack.rs"]
mod attack;
#[path = "../host.rs"]
#[expect(dead_code, reason = "the fuzzer starts from saved files")]
mod host;

use whisper::Jit;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    // Compiling is slow, so only some inputs get machine code.
    let jit = match crc32fast::hash(bytes) % 8 {
        0 => Jit::Always,
        _ => Jit::Never,
    };
    attack::attack(bytes, jit);
});
