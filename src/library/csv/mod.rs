//! CSV, a row at a time. The procedures for whole files are in the prelude.

mod read;
mod write;

use super::io::PortRef;
use super::io::output::emit_bytes;
use super::io::reader::reading;
use crate::host::primitive::primitives;
use crate::source::Result;
use crate::value::{Char, Val};

fn delimiter_of(value: Val) -> Result<u8> {
    let code = match value {
        Val::Char(own) => u8::try_from(own.code()).ok(),
        Val::Str(text) if let [only] = text.bytes() => Some(*only),
        _ => None,
    };
    let code = code.filter(|code| code.is_ascii() && !b"\"\r\n".contains(code));
    code.ok_or_else(|| value.mismatch("an ASCII character as the delimiter"))
}

primitives! {
    "%csv-begin" (vm, port: PortRef) => reading(vm, ("%csv-begin", None), Some(port), |reader| {
        read::begin(reader).map(|delimiter| Val::Char(Char::from(char::from(delimiter))))
    });
    "%csv-read-row" (vm, delimiter: Val, port: PortRef) => {
        let own = delimiter_of(delimiter)?;
        reading(vm, ("%csv-read-row", Some(delimiter)), Some(port), |reader| read::row(reader, own))
    };
    "%csv-write-row" (vm, row: Val, delimiter: Val, keeps_formulas: Val, port: PortRef) => {
        let cells = row.pairs().items(&mut vm.heap.meter)?;
        let text = write::row(&cells, delimiter_of(delimiter)?, !keeps_formulas.is_nil(), &mut vm.heap.meter)?;
        emit_bytes(vm, Some(port), &text)
    };
}
