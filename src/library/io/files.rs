//! Whole files.

use crate::host::primitive::{Data, primitives};
use crate::library::{afford, options};
use crate::print::{Style, clipped};
use crate::sandbox::{Access, Format};
use crate::source::{
    Decoding, Encoding, Result, Source, bytes_to_decode, decode, encoding_warning,
};
use crate::syntax;
use crate::value::Val;
use crate::vm::Vm;
use std::io::Write;
use std::path::{Path, PathBuf};

pub(in crate::library) const TEXT_OPTIONS: [&str; 1] = [":encoding"];

/// A relative path, taken from the folder of the file that is calling.
pub(in crate::library) fn beside_caller(vm: &Vm, path: &Path) -> PathBuf {
    let caller = vm.caller().and_then(|caller| caller.source.path.clone());
    vm.services
        .own
        .access
        .beside(&caller.unwrap_or_default(), path)
}

/// Like `beside_caller`, but a file that is only in the current folder is found there, since that
/// is where the script may have just written it.
pub(in crate::library) fn near_caller(vm: &Vm, path: &Path) -> PathBuf {
    let access = &vm.services.own.access;
    Some(beside_caller(vm, path))
        .filter(|beside| access.has(beside) || !access.has(path))
        .unwrap_or_else(|| path.to_owned())
}

fn encoding_named(name: Option<Val>) -> Result<Option<Encoding>> {
    let name = name.filter(|name| !name.is_nil());
    name.map(|name| Encoding::named(&clipped(name, Style::Display, 80)))
        .transpose()
}

/// How to read text, given the value of an `:encoding` option.
fn decoding(vm: &Vm, encoding: Option<Val>) -> Result<Decoding> {
    Ok(encoding_named(encoding)?.map_or(vm.services.own.access.decoding, Decoding::Exactly))
}

/// The engine's access, with the value of an `:encoding` option.
pub(in crate::library) fn reading_as(vm: &Vm, encoding: Option<Val>) -> Result<Access> {
    Ok(Access {
        decoding: decoding(vm, encoding)?,
        ..Access::clone(&vm.services.own.access)
    })
}

pub(super) fn bytes(vm: &mut Vm, path: &Path) -> Result<Vec<u8>> {
    let room = vm.heap.meter.room();
    let bytes = vm.services.own.access.readable(path)?.read(room)?;
    vm.heap
        .meter
        .reserve(bytes.as_ref().map_or(room + 1, Vec::len))?;
    let bytes = bytes.unwrap_or_default();
    vm.heap.meter.work(256 + bytes.len() / 8).map(|()| bytes)
}

/// How to read text, given a procedure's options.
pub(super) fn decoding_asked(vm: &Vm, arguments: &[Val]) -> Result<Decoding> {
    let [encoding] = options(arguments, TEXT_OPTIONS)?;
    decoding(vm, encoding)
}

pub(super) fn text(vm: &mut Vm, path: &Path, decoding: Decoding) -> Result<Vec<u8>> {
    let bytes = bytes(vm, path)?;
    vm.heap.meter.reserve(bytes_to_decode(&bytes))?;
    let (name, decoded) = (path.display().to_string(), decode(bytes, decoding));
    let decoded = decoded.map_err(|error| error.within(&name))?;
    vm.services
        .warn(&decoded.warning.map(|guess| encoding_warning(&name, &guess)))?;
    Ok(decoded.bytes)
}

/// Makes ready to write: what has been printed goes first, in case it is to the same place.
fn outgoing(vm: &mut Vm, contents: Vec<u8>, arguments: &[Val]) -> Result<Vec<u8>> {
    let [encoding] = options(arguments, TEXT_OPTIONS)?;
    vm.heap.meter.work(256 + contents.len() / 8)?;
    vm.services.flush()?;
    match encoding_named(encoding)? {
        Some(encoding) => afford(vm, contents.len(), 2).and_then(|()| encoding.encode(contents)),
        None => Ok(contents),
    }
}

fn write(vm: &mut Vm, path: &Path, contents: Vec<u8>, arguments: &[Val]) -> Result<()> {
    let contents = outgoing(vm, contents, arguments)?;
    vm.services.own.access.writable(path)?.write(&contents)?;
    vm.heap.meter.check()
}

primitives! {
    /// The whole of a text file, as a string. Its encoding is detected, unless `:encoding` names it.
    #[declare(keywords(&TEXT_OPTIONS))]
    "read-file" (vm, path: PathBuf, options: &[Val]) => decoding_asked(vm, options).and_then(|decoding| text(vm, &path, decoding)).map(|text| vm.heap.string_from(text));
    /// The whole of a file, as a bytevector.
    "read-file-bytes" (vm, path: PathBuf) => bytes(vm, &path).map(|bytes| vm.heap.bytes(bytes));
    /// Replaces a file with a string or a bytevector. If that fails, the old file is left whole. Text is UTF-8 unless `:encoding` says otherwise.
    #[declare(keywords(&TEXT_OPTIONS))]
    "write-file" (vm, path: PathBuf, contents: Data, options: &[Val]) => write(vm, &path, contents.0, options);
    /// Adds a string or a bytevector to the end of a file, which need not be there yet.
    "append-file" (vm, path: PathBuf, contents: Data) => {
        let (contents, file) = (outgoing(vm, contents.0, &[])?, vm.services.own.access.writable(&path)?);
        file.appending()?.write_all(&contents).map_err(|error| file.failure("write", &error))?;
        vm.heap.meter.check()
    };
    /// A list of all the data in a file, not evaluated. It takes `:encoding`.
    #[declare(keywords(&TEXT_OPTIONS))]
    "read-data" (vm, path: PathBuf, options: &[Val]) => {
        let [encoding] = crate::library::options(options, TEXT_OPTIONS)?;
        let source = Source::read_within(&path, &reading_as(vm, encoding)?, &vm.heap.meter)?;
        vm.services.warn(&source.warning)?;
        syntax::read_all(&source, false, &mut vm.heap)
    };
    /// Replaces a file with a list of data, one to a line, for `read-data`. False and the empty list are written as `#f` and `()`. What would not read back is an error, and the old file is left whole.
    "write-data" (vm, path: PathBuf, data: Val) => {
        Format::Whisper.check_name(&path)?;
        let mut text = Vec::new();
        for datum in data.pairs().items(&mut vm.heap.meter)? {
            crate::print::print_data(datum, &mut text, &mut vm.heap.meter)?;
            text.push(b'\n');
        }
        write(vm, &path, text, &[])
    };
}
