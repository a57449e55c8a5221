//! Input ports.

use super::output::new_port;
use super::reader::reading;
use super::{PortRef, bound_port, files};
use crate::host::primitive::{Data, primitives};
use crate::library::afford;
use crate::sandbox::{Incoming, PORT_BLOCK};
use crate::source::{Decoding, Result};
use crate::value::{Port, Supply, Unread, Val};
use crate::vm::Vm;
use std::path::{Path, PathBuf};

fn as_value(count: usize) -> Val<'static> {
    Val::Int(i64::try_from(count).unwrap_or(i64::MAX))
}

/// A short file is read at once, so that a port which is never closed holds nothing of the system's.
fn open<'h>(vm: &mut Vm<'h>, path: &Path, decoding: Option<Decoding>) -> Result<Val<'h>> {
    let file = vm.services.own.access.readable(path)?;
    let is_long = file.metadata().is_ok_and(|own| match own.is_file() {
        true => own.len() > PORT_BLOCK as u64,
        false => !own.is_dir(),
    });
    let (bytes, supply) = match decoding {
        _ if is_long => {
            vm.heap.meter.work(256)?;
            // This hastens the collection that closes the file of a port which is garbage.
            vm.heap.meter.charge(PORT_BLOCK);
            let incoming = Incoming::open(file, decoding)?;
            (Vec::new(), Supply::File(Box::new(incoming)))
        }
        Some(decoding) => (files::text(vm, path, decoding)?, Supply::Ended),
        None => (files::bytes(vm, path)?, Supply::Ended),
    };
    let unread = Unread::new(path.display().to_string(), bytes, supply);
    Ok(new_port(vm, unread.into()))
}

primitives! {
    /// The next datum, not evaluated, or the end-of-file object.
    "read" (vm, port: Option<PortRef>) => reading(vm, ("read", None), port, |reader| reader.datum());
    /// The next line without its line end, or the end-of-file object.
    "read-line" (vm, port: Option<PortRef>) => reading(vm, ("read-line", None), port, |reader| reader.line());
    /// The next character, or the end-of-file object.
    "read-char" (vm, port: Option<PortRef>) => reading(vm, ("read-char", None), port, |reader| reader.char(true));
    /// Like `read-char`, but the character stays.
    "peek-char" (vm, port: Option<PortRef>) => reading(vm, ("peek-char", None), port, |reader| reader.char(false));
    /// The next byte, or the end-of-file object.
    "read-u8" (vm, port: Option<PortRef>) => reading(vm, ("read-u8", None), port, |reader| reader.byte(true));
    /// Like `read-u8`, but the byte stays.
    "peek-u8" (vm, port: Option<PortRef>) => reading(vm, ("peek-u8", None), port, |reader| reader.byte(false));
    /// Up to `count` characters as a string, or the end-of-file object.
    "read-string" (vm, count: usize, port: Option<PortRef>) => reading(vm, ("read-string", Some(as_value(count))), port, |reader| {
        let (mut length, mut taken) = (0, 0);
        while taken < count && let width @ 1.. = reader.width(length)? {
            (length, taken) = (length + width, taken + 1);
            reader.vm.heap.meter.pace(taken)?;
        }
        if length == 0 && count > 0 { Ok(Val::Eof) } else { reader.string(length, 0) }
    });
    /// Up to `count` bytes as a bytevector, or the end-of-file object.
    "read-bytevector" (vm, count: usize, port: Option<PortRef>) => reading(vm, ("read-bytevector", Some(as_value(count))), port, |reader| {
        let length = reader.want(count)?;
        afford(reader.vm, length, 1)?;
        let bytes = reader.rest()[..length].to_vec();
        reader.input.at += length;
        Ok(if length == 0 && count > 0 { Val::Eof } else { reader.vm.heap.bytes(bytes) })
    });
    /// Whether reading is sure not to wait. Only standard input and a machine's input ever do.
    "char-ready?" (vm, port: Option<PortRef>) => reading(vm, ("char-ready?", None), port, |reader| Ok(reader.vm.heap.truth(matches!(reader.input.supply, Supply::Ended | Supply::File(_)) || !reader.rest().is_empty())));
    /// All that is left, as a string.
    "read-all" (vm, port: Option<PortRef>) => reading(vm, ("read-all", None), port, |reader| reader.want(usize::MAX).and_then(|length| reader.string(length, 0)));
    /// The end-of-file object.
    "eof-object" (vm) => Val::Eof;
    /// Whether the value is the end-of-file object.
    "eof-object?" (vm, value: Val) => value == Val::Eof;
    /// Whether the value is an open port that can be read.
    "input-port?" (vm, value: Val) => matches!(value, Val::Port(port) if matches!(*port.borrow(), Port::StandardInput | Port::Reader(_)));
    /// Standard input, unless `parameterize` has changed it.
    "current-input-port" (vm) => bound_port(vm, "current-input-port").map_or_else(|| new_port(vm, Port::StandardInput), Val::Port);
    /// A port that reads a string or a bytevector.
    "open-input-string" (vm, string: Data) => afford(vm, string.0.len(), 1).map(|()| new_port(vm, Unread::new(Unread::STRING, string.0, Supply::Ended).into()));
    /// A port that reads a text file. Its encoding is detected, unless `:encoding` names it.
    #[declare(keywords(&files::TEXT_OPTIONS))]
    "open-input-file" (vm, path: PathBuf, options: &[Val]) => files::decoding_asked(vm, options).and_then(|decoding| open(vm, &path, Some(decoding)));
    /// A port that reads a file's bytes as they are.
    "open-binary-input-file" (vm, path: PathBuf) => open(vm, &path, None);
}

#[cfg(test)]
mod tests {
    use crate::Engine;
    use std::io::Read;

    #[test]
    fn an_error_has_its_place_however_standard_input_arrives() {
        let text = "1\n2\né 3 (a . )\n".as_bytes();
        for cut in 1..text.len() {
            let input = text[..cut].chain(&text[cut..]);
            let mut engine = Engine::builder().input(input).build();
            let error = engine.eval::<()>("(dotimes (i 5) (read))").unwrap_err();
            let place = error.location().unwrap();
            assert_eq!((place.line(), place.column()), (3, 10), "cut at {cut}");
        }
    }
}
