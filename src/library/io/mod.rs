//! Ports and files.

pub(super) mod files;
mod format;
pub(super) mod input;
pub(super) mod output;

use crate::heap::Ptr;
use crate::host::primitive::from_val;
use crate::value::{Port, Val};
use std::cell::RefCell;

type PortRef<'h> = Ptr<'h, RefCell<Port>>;

from_val! {
    PortRef<'h>, "a port", Val::Port(port) => port;
}
