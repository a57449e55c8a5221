//! The engine behind the playground's page.
//!
//! The page puts a request, as JSON, in one buffer and any bytes that go with it in another, and calls
//! [`answer`]. That leaves the reply in the same two.

mod examples;
mod host;
mod protocol;
mod session;

use protocol::{Reply, Request};
use session::Session;
use std::cell::RefCell;

const TEXT: usize = 0;
const BYTES: usize = 1;

thread_local! {
    static BUFFERS: RefCell<[Vec<u8>; 2]> = RefCell::default();
    static SESSION: RefCell<Option<Session>> = RefCell::default();
}

/// Gives a buffer this length, and returns where it now is.
#[unsafe(no_mangle)]
pub extern "C" fn resize(buffer: usize, length: usize) -> *mut u8 {
    BUFFERS.with_borrow_mut(|buffers| {
        buffers[buffer].resize(length, 0);
        buffers[buffer].as_mut_ptr()
    })
}

/// The length of a buffer.
#[unsafe(no_mangle)]
pub extern "C" fn length(buffer: usize) -> usize {
    BUFFERS.with_borrow(|buffers| buffers[buffer].len())
}

/// Answers the request in the buffers.
#[unsafe(no_mangle)]
pub extern "C" fn answer() {
    host::prepare();
    let mut buffers = BUFFERS.take();
    let mut reply = match serde_json::from_slice::<Request>(&buffers[TEXT]) {
        Ok(request) => SESSION.with_borrow_mut(|session| {
            let session = session.get_or_insert_with(|| Session::new(false, ""));
            session.answer(request, &buffers[BYTES])
        }),
        Err(error) => Err(whisper::Error::host(error)),
    }
    .unwrap_or_else(|error| Reply::failure(&error));
    buffers[BYTES] = std::mem::take(&mut reply.bytes);
    buffers[TEXT] = serde_json::to_vec(&reply).unwrap_or_default();
    BUFFERS.set(buffers);
}
