//! Executable memory. Each function has pages of its own, which no thread can both write and run (W^X).

#![allow(unsafe_code)]

use std::io;
use std::ops::Deref;
use wasmtime_internal_jit_icache_coherence::{clear_cache, pipeline_flush_mt};

/// The machine code of one function. Any thread may run it.
pub(crate) struct Pages(system::Mapping);

impl Pages {
    pub(super) fn new(code: &[u8]) -> io::Result<Self> {
        let pages = Self(system::executable_copy(code)?);
        // Other code may have been at these addresses. An Arm processor keeps that code in its
        // instruction cache, and in the pipeline of each core, until it is told otherwise.
        // SAFETY: the range is mapped.
        unsafe { clear_cache(pages.as_ptr().cast(), pages.len()) }.map_err(io::Error::other)?;
        pipeline_flush_mt().map_err(io::Error::other)?;
        Ok(pages)
    }

    /// The bytes of memory that the pages take.
    pub fn size(&self) -> usize {
        #[cfg(unix)]
        let page = rustix::param::page_size();
        #[cfg(not(unix))]
        let page = 4096;
        self.len().next_multiple_of(page)
    }
}

impl Deref for Pages {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.0
    }
}

#[cfg(not(target_os = "macos"))]
mod system {
    pub use memmap2::Mmap as Mapping;

    pub fn executable_copy(code: &[u8]) -> std::io::Result<Mapping> {
        let mut pages = memmap2::MmapMut::map_anon(code.len())?;
        pages.copy_from_slice(code);
        pages.make_exec()
    }
}

/// Under the hardened runtime, macOS kills a process that runs code from an ordinary mapping. A mapping
/// with `MAP_JIT` may be run, and is refused with an error if the program lacks the entitlement for it.
#[cfg(target_os = "macos")]
mod system {
    use libc::{MAP_ANON, MAP_FAILED, MAP_JIT, MAP_PRIVATE, PROT_EXEC, PROT_READ, PROT_WRITE};
    use std::{io, ptr, slice};

    pub struct Mapping {
        start: *mut libc::c_void,
        length: usize,
    }

    // SAFETY: the memory is owned, and is never written once `executable_copy` has returned.
    unsafe impl Send for Mapping {}
    // SAFETY: as for `Send`.
    unsafe impl Sync for Mapping {}

    pub fn executable_copy(code: &[u8]) -> io::Result<Mapping> {
        let (length, flags) = (code.len(), MAP_PRIVATE | MAP_ANON | MAP_JIT);
        let access = PROT_READ | PROT_WRITE | PROT_EXEC;
        // SAFETY: it makes a new mapping, at an address that the system chooses.
        let start = unsafe { libc::mmap(ptr::null_mut(), length, access, flags, -1, 0) };
        if start == MAP_FAILED {
            return Err(io::Error::last_os_error());
        }
        let mapping = Mapping { start, length };
        // SAFETY: the mapping is new and has this length. On Arm, a thread can either write or run all
        // such mappings, and this thread runs none while it writes.
        unsafe {
            #[cfg(target_arch = "aarch64")]
            libc::pthread_jit_write_protect_np(0);
            ptr::copy_nonoverlapping(code.as_ptr(), start.cast(), length);
            #[cfg(target_arch = "aarch64")]
            libc::pthread_jit_write_protect_np(1);
            #[cfg(not(target_arch = "aarch64"))]
            if libc::mprotect(start, length, PROT_READ | PROT_EXEC) != 0 {
                return Err(io::Error::last_os_error());
            }
        }
        Ok(mapping)
    }

    impl std::ops::Deref for Mapping {
        type Target = [u8];

        fn deref(&self) -> &[u8] {
            // SAFETY: the bytes have been written, and stay mapped until `drop`.
            unsafe { slice::from_raw_parts(self.start.cast(), self.length) }
        }
    }

    impl Drop for Mapping {
        fn drop(&mut self) {
            // SAFETY: this is the only owner.
            unsafe { libc::munmap(self.start, self.length) };
        }
    }
}
