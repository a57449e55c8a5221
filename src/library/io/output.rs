//! Printing, and output ports.

use super::{PortRef, bound_port, format};
use crate::host::primitive::{expect, expect_held, from_val, primitives};
use crate::library::{afford, bounds, options, strings};
use crate::print::{Style, print, print_shared};
use crate::sandbox::{Meter, Outgoing, PORT_BLOCK};
use crate::source::{Error, ErrorKind, Result};
use crate::value::{Bytes, Char, Port, Sink, Str, Unread, Val, Value};
use crate::vm::Vm;
use std::cell::RefCell;
use std::io::Write;
use std::path::PathBuf;

const FILE_OPTIONS: [&str; 1] = [":append"];

#[derive(Default)]
struct Outputs {
    /// File ports that have not been closed, each with how much had been written when a run last ended.
    /// It is saved at the end of a run only if that has changed.
    open: RefCell<Vec<(Value, Option<u64>)>>,
}

/// Like `Data`, without the copy, since only a small part of it may be wanted.
enum Contents<'h> {
    Text(&'h Str),
    Bytes(&'h Bytes),
}

from_val! {
    Contents<'h>, "a string or a bytevector", Val::Str(text) => Contents::Text(text), Val::Bytes(bytes) => Contents::Bytes(bytes);
}

fn current<'h>(vm: &mut Vm<'h>) -> Option<PortRef<'h>> {
    bound_port(vm, "current-output-port").or_else(|| match vm.heap.get(&vm.services.redirection) {
        Val::Port(port) => Some(port),
        _ => None,
    })
}

/// Has `text` append to a port's buffer. If that fails, the buffer is left as it was.
fn emit(
    vm: &mut Vm,
    port: Option<PortRef>,
    text: impl FnOnce(&mut Vec<u8>, &mut Meter) -> Result<()>,
) -> Result<()> {
    let append = |bytes: &mut Vec<u8>, meter: &mut Meter| {
        let (length, capacity) = (bytes.len(), bytes.capacity());
        text(bytes, meter).inspect_err(|_| {
            bytes.truncate(length);
            bytes.shrink_to(capacity);
        })
    };
    let port = port.or_else(|| current(vm));
    let shared = port.filter(|&port| vm.heap.is_shared(port));
    let mut contents = port.map(|port| port.contents().borrow_mut());
    if let Some(Port::Writer {
        bytes,
        sink: Sink::File(file),
    }) = contents.as_deref_mut()
        && bytes.len() >= PORT_BLOCK
    {
        let length = bytes.len();
        file.set_aside(bytes)?;
        note_emptied(vm, port.expect("it has contents"), bytes, length);
    }
    match contents.as_deref_mut() {
        None | Some(Port::StandardOutput) => append(&mut vm.services.pending, &mut vm.heap.meter)
            .and_then(|()| vm.services.printed()),
        Some(Port::StandardError) => {
            let mut bytes = Vec::new();
            append(&mut bytes, &mut vm.heap.meter).and_then(|()| vm.services.print_error(&bytes))
        }
        Some(Port::Stream(stream, file)) => {
            let mut bytes = Vec::new();
            append(&mut bytes, &mut vm.heap.meter)?;
            vm.services.flush()?;
            stream
                .write_all(&bytes)
                .map_err(|error| file.failure("write", &error))
        }
        // A realm pays only for what it adds to a port that others write to.
        Some(Port::Writer { bytes, .. }) if let Some(port) = shared => {
            let (mut more, before) = (Vec::new(), (bytes.len(), bytes.capacity()));
            append(&mut more, &mut vm.heap.meter)?;
            vm.heap.meter.for_engine(|meter| {
                meter.refund(before.1);
                let appended = meter.append(bytes, &more);
                meter.charge(bytes.capacity());
                appended
            })?;
            // The buffer may be half empty.
            vm.heap.meter.charge_account(2 * more.len());
            vm.heap.note_resized(port, 2 * before.0, 2 * bytes.len());
            Ok(())
        }
        Some(Port::Writer { bytes, .. }) => {
            let capacity = bytes.capacity();
            // What is there already has been charged, and the printer reserves it again.
            vm.heap.meter.refund(capacity);
            let appended = append(bytes, &mut vm.heap.meter);
            vm.heap.meter.charge(bytes.capacity());
            appended
        }
        Some(Port::Closed) => Err(Error::of(ErrorKind::Io, "the port is closed")),
        Some(_) => Err(Error::of(
            ErrorKind::Type,
            "expected an output port, found an input port",
        )),
    }
}

pub(in crate::library) fn emit_bytes(
    vm: &mut Vm,
    port: Option<PortRef>,
    text: &[u8],
) -> Result<()> {
    vm.heap.meter.work(text.len() / 8)?;
    emit(vm, port, |bytes, meter| meter.append(bytes, text))
}

/// Accounts for a port's buffer, from which this many bytes have been taken.
pub(in crate::library) fn note_emptied(
    vm: &mut Vm,
    port: PortRef,
    bytes: &mut Vec<u8>,
    taken: usize,
) {
    let capacity = bytes.capacity();
    bytes.shrink_to(2 * PORT_BLOCK);
    vm.heap.meter.refund(capacity - bytes.capacity());
    if vm.heap.is_shared(port) {
        vm.heap.note_resized(port, 2 * taken, 0);
    }
}

fn save(vm: &mut Vm, port: PortRef, is_last: bool) -> Result<()> {
    if let Port::Writer {
        bytes,
        sink: Sink::File(file),
    } = &mut *port.borrow_mut()
    {
        let length = bytes.len();
        file.save(bytes, is_last)?;
        note_emptied(vm, port, bytes, length);
    }
    Ok(())
}

/// The standard ports stay open, and so do a machine's.
fn close(vm: &mut Vm, port: PortRef) {
    let can_close = match &*port.borrow() {
        Port::Reader(unread) => unread.name != Unread::INPUT,
        Port::Writer { sink, .. } => !matches!(sink, Sink::Machine),
        other => matches!(other, Port::Stream(..)),
    };
    if can_close {
        port.replace(Port::Closed);
    }
    if vm.services.has_open_files {
        let outputs = vm.services.state::<Outputs>();
        outputs
            .open
            .borrow_mut()
            .retain(|(open, _)| vm.heap.get(open) != Val::Port(port));
        vm.services.has_open_files = !outputs.open.borrow().is_empty();
    }
}

/// Saves the files that a successful run left open. After a failure, the old files stay.
/// A file that cannot be saved does not stop the others, and the first such error is returned.
pub(in crate::library) fn end_run(vm: &mut Vm, succeeded: bool) -> Result<()> {
    vm.services.redirection = Value::default();
    let Some(outputs) = vm.services.existing::<Outputs>() else {
        return Ok(());
    };
    let mut outcome = Ok(());
    for (port, saved) in outputs.open.borrow_mut().iter_mut() {
        let port: PortRef = expect_held(port, vm)?;
        let length = match &*port.borrow() {
            Port::Writer {
                bytes,
                sink: Sink::File(file),
            } => file.length() + bytes.len() as u64,
            _ => 0,
        };
        if saved.replace(length) != Some(length) && succeeded {
            outcome = outcome.and(save(vm, port, false));
        }
    }
    outcome
}

pub(in crate::library) fn new_port<'h>(vm: &mut Vm<'h>, port: Port) -> Val<'h> {
    Val::Port(vm.heap.alloc(RefCell::new(port)))
}

/// A file port will do too, for as long as it holds all that was written to it.
fn written(vm: &mut Vm, port: PortRef) -> Result<Vec<u8>> {
    let holds_all = |sink: &Sink| match sink {
        Sink::String => true,
        Sink::File(file) => file.length() == 0,
        Sink::Machine => false,
    };
    match &*port.borrow() {
        Port::Writer { bytes, sink } if holds_all(sink) => {
            afford(vm, bytes.len(), 1).map(|()| bytes.clone())
        }
        _ => Err(Val::Port(port).mismatch("an open string port")),
    }
}

primitives! {
    /// Displays the values with spaces between them, and ends the line.
    "print" (vm, values: &[Val]) => emit(vm, None, |bytes, meter| {
        for (index, &value) in values.iter().enumerate() {
            if index > 0 {
                bytes.push(b' ');
            }
            print(value, Style::Display, bytes, meter)?;
        }
        bytes.push(b'\n');
        Ok(())
    });
    /// Shows a value for a person: strings and characters have no quotes. It adds no line end.
    "display" (vm, value: Val, port: Option<PortRef>) => emit(vm, port, |bytes, meter| print(value, Style::Display, bytes, meter));
    /// Shows a value so that `read` gives it back. A cycle is written with labels such as `#0=`.
    "write" (vm, value: Val, port: Option<PortRef>) => emit(vm, port, |bytes, meter| print(value, Style::Write, bytes, meter));
    /// Like `write`, with a label for every pair or vector that occurs twice.
    "write-shared" (vm, value: Val, port: Option<PortRef>) => emit(vm, port, |bytes, meter| print_shared(value, bytes, meter));
    /// Ends the line.
    "newline" (vm, port: Option<PortRef>) => emit_bytes(vm, port, b"\n");
    /// Writes the characters from `start` up to `end`.
    "write-string" (vm, string: &Str, port: Option<PortRef>, start: Option<usize>, end: Option<usize>) => {
        strings::byte_range(string, start, end).and_then(|range| emit_bytes(vm, port, &string.bytes()[range]))
    };
    /// Writes one character.
    "write-char" (vm, char: Char, port: Option<PortRef>) => emit(vm, port, |bytes, meter| print(Val::Char(char), Style::Display, bytes, meter));
    /// Writes one byte.
    "write-u8" (vm, byte: u8, port: Option<PortRef>) => emit_bytes(vm, port, &[byte]);
    /// Writes the bytes from `start` up to `end`.
    "write-bytevector" (vm, bytevector: Contents, port: Option<PortRef>, start: Option<usize>, end: Option<usize>) => {
        let mut write = |bytes: &[u8]| emit_bytes(vm, port, &bytes[bounds(start, end, bytes.len())?]);
        match bytevector {
            Contents::Text(text) => write(text.bytes()),
            Contents::Bytes(bytes) => write(&bytes.borrow()),
        }
    };
    /// Fills in a template and returns the string. `~a` displays a value, `~s` writes one, `~d`, `~b`, `~o` and `~x` give an integer, `~,2f` a number with 2 decimals, `~%` a line end and `~~` a tilde. A width pads, as in `~8a`, and with zeros in `~05d`. `~:d` marks thousands, and `~@d` always has a sign. With `t` or a port before the template, it prints there.
    "format" (vm, template: Val, values: &[Val]) => {
        let (target, template, values) = match (template, values) {
            (Val::Nil(_) | Val::Symbol(_) | Val::Port(_), [text, values @ ..]) => (template, *text, values),
            _ => (Val::NIL, template, values),
        };
        let text = format::fill(expect::<&Str>(template, vm)?.bytes(), values, &mut vm.heap.meter)?;
        match target {
            Val::Nil(_) => vm.heap.string_from(text),
            Val::Port(port) => emit_bytes(vm, Some(port), &text).map(|()| Val::NIL)?,
            _ => emit_bytes(vm, None, &text).map(|()| Val::NIL)?,
        }
    };

    /// Whether the value is a port.
    "port?" (vm, value: Val) => matches!(value, Val::Port(_));
    /// Whether the value is an open port that can be written.
    "output-port?" (vm, value: Val) => matches!(value, Val::Port(port) if matches!(*port.borrow(), Port::StandardOutput | Port::StandardError | Port::Writer { .. } | Port::Stream(..)));
    /// The port that printing goes to. `parameterize` can change it.
    "current-output-port" (vm) => current(vm).map_or_else(|| new_port(vm, Port::StandardOutput), Val::Port);
    /// Standard error, unless `parameterize` has changed it.
    "current-error-port" (vm) => bound_port(vm, "current-error-port").map_or_else(|| new_port(vm, Port::StandardError), Val::Port);
    // Makes the port, or nil for standard output, the current one, and returns the one before.
    "%redirect" (vm, port: Value) => std::mem::replace(&mut vm.services.redirection, port);
    /// A port that gathers what is written to it.
    "open-output-string" (vm) => new_port(vm, Port::Writer { bytes: Vec::new(), sink: Sink::String });
    /// What a string port has gathered.
    "get-output-string" (vm, port: PortRef) => written(vm, port).map(|bytes| vm.heap.string_from(bytes));
    /// What a string port has gathered, as bytes.
    "get-output-bytevector" (vm, port: PortRef) => written(vm, port).map(|bytes| vm.heap.bytes(bytes));
    /// A port for a file. The file changes only when the port is flushed or closed, or when the run ends without an error. With `:append t`, and for a device or a pipe, all is written at once.
    #[declare(keywords(&FILE_OPTIONS))]
    "open-output-file" (vm, path: PathBuf, settings: &[Val]) => {
        let ([append], file) = (options(settings, FILE_OPTIONS)?, Box::new(vm.services.own.access.writable(&path)?));
        let stream = if append.is_some_and(|append| !append.is_nil()) { Some(file.appending()?) } else { file.prepare()? };
        if let Some(stream) = stream {
            return Ok(new_port(vm, Port::Stream(stream, file)));
        }
        let port = new_port(vm, Port::Writer { bytes: Vec::new(), sink: Sink::File(Box::new(Outgoing::new(*file))) });
        vm.services.state::<Outputs>().open.borrow_mut().push((vm.heap.root(port), None));
        vm.services.has_open_files = true;
        port
    };
    /// Sends on what has been written so far.
    "flush-output-port" (vm, port: Option<PortRef>) => {
        port.or_else(|| current(vm)).map(|port| save(vm, port, false)).transpose()?;
        vm.services.flush().and_then(|()| vm.heap.meter.check())
    };
    /// Closes a port. A file that was being written is saved.
    "close-port" (vm, port: PortRef) => save(vm, port, true).map(|()| close(vm, port)).and_then(|()| vm.heap.meter.check());
    "%discard-port" (vm, port: PortRef) => close(vm, port);
}

#[cfg(test)]
mod tests {
    use crate::{Engine, ErrorKind};

    #[test]
    fn a_file_that_cannot_be_saved_does_not_lose_the_others() {
        let folder = tempfile::tempdir().unwrap();
        let mut engine = Engine::builder().allow_all().build();
        engine
            .set_global("folder", folder.path().display().to_string())
            .unwrap();
        let script = r#"
            (make-directory (path-join folder "gone"))
            (display 1 (open-output-file (path-join folder "gone" "first")))
            (display 2 (open-output-file (path-join folder "second")))
            (delete-directory (path-join folder "gone"))"#;
        assert_eq!(engine.eval::<()>(script).unwrap_err().kind(), ErrorKind::Io);
        assert_eq!(std::fs::read(folder.path().join("second")).unwrap(), b"2");
    }
}
