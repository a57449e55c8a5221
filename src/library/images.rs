//! Snapshots for scripts, and the text of a procedure.

use crate::host::primitive::{Data, primitives};
use crate::sandbox::{Account, Format};
use crate::snapshot::{self, Purpose};
use crate::source::{Error, ErrorKind, Result};
use crate::syntax;
use crate::value::{Sym, Val, Value};
use crate::vm::{Context, Vm, prelude};
use std::path::PathBuf;

/// A realm must neither read the rest of the engine nor replace it.
fn require_top_level(vm: &mut Vm) -> Result<()> {
    if vm.calling_top().is_some() || vm.heap.meter.account() != Account::ENGINE {
        let problem = "an image is of the whole engine, so a realm cannot use one";
        return Err(
            Error::of(ErrorKind::Denied, problem).with_help("use `marshal` and `unmarshal`")
        );
    }
    Ok(())
}

fn save_image(cx: &mut Context, path: &std::path::Path) -> Result<()> {
    require_top_level(cx.vm())?;
    let file = cx.vm().services.own.access.writable(path)?;
    Format::Image.check_name(path)?;
    file.write(&snapshot::save(cx, Purpose::Script, |_| {
        Ok(Value::default())
    })?)
}

/// `file` must have been granted.
pub(crate) fn load_image(cx: &mut Context, file: &crate::sandbox::Granted) -> Result<()> {
    let meter = &mut cx.vm().heap.meter;
    let room = meter.room();
    let Some(bytes) = file.read(room)? else {
        return meter.reserve(usize::MAX);
    };
    let counted = meter.converted;
    meter.convert(bytes.len())?;
    let loaded = snapshot::restore(cx, &bytes, |_, _| Ok(()));
    cx.vm().heap.meter.converted = counted;
    loaded.map_err(|error| match error.kind().catchable() {
        true => error.within(file.path().display()),
        false => error,
    })
}

fn prelude_text<'h>(vm: &mut Vm<'h>, name: Sym<'h>) -> Option<Val<'h>> {
    prelude::find(&name.name).map(|definition| vm.heap.string(definition.text().trim()))
}

fn source<'h>(vm: &mut Vm<'h>, procedure: Val<'h>) -> Result<Option<Val<'h>>> {
    let procedure = match procedure {
        Val::Symbol(name) => {
            let top = vm.calling_top();
            let value = vm.heap.global_in(top, name.sym()).nearest();
            if value.is_unbound() {
                // The prelude defines a name only when it is first used.
                let text = prelude_text(vm, name.sym()).filter(|_| !name.name.starts_with('%'));
                return text
                    .map(Some)
                    .ok_or_else(|| procedure.mismatch("the name of a global"));
            }
            value
        }
        other => other,
    };
    let proto = match procedure {
        Val::Closure(closure) | Val::Macro(closure) => closure.contents().proto().contents(),
        Val::Primitive(_) | Val::HostClosure(_) | Val::Special(_) => return Ok(None),
        other => return Err(other.mismatch("a procedure or a macro")),
    };
    if let Some(name) = proto.name.filter(|name| name.builtin.get() == procedure) {
        return Ok(prelude_text(vm, name));
    }
    let first_rule = proto.rules().and_then(|rules| rules.spec.pairs().next());
    let pos = match (proto.header, first_rule) {
        (Some(header), _) => header.pos,
        (_, Some(first)) => first.pos(),
        _ => return Ok(None),
    };
    let Some(source) = vm.heap.source_of(pos).cloned() else {
        return Ok(None);
    };
    let (offset, is_inside) = pos.start();
    super::afford(vm, source.text.len(), 1)?;
    let span = syntax::definition_at(&source.text, offset, is_inside || first_rule.is_some());
    Ok(span.map(|span| vm.heap.string(&source.text[span])))
}

primitives! {
    /// A value as a bytevector, with all that it holds: closures, environments, paused coroutines, machines, shared parts and cycles. The globals that its code uses are not included.
    #[declare(acts_on_top_level)]
    "marshal" (cx: Context, value: Value) => {
        let home = cx.calling_top();
        let bytes = snapshot::marshal(cx, &value, &home)?;
        let heap = &mut cx.vm().heap;
        let bytes = heap.bytes(bytes);
        heap.root(bytes)
    };
    /// A copy of the value that `marshal` was given. Its code uses the globals of the top level that calls this.
    #[declare(acts_on_top_level)]
    "unmarshal" (cx: Context, bytes: Data) => {
        let home = cx.calling_top();
        snapshot::unmarshal(cx, &bytes.0, &home)
    };
    /// Writes all that scripts have made or changed to a file, which is replaced whole or not at all. The calls in progress are not saved.
    #[declare(acts_on_top_level)]
    "save-image" (cx: Context, path: PathBuf) => save_image(cx, &path);
    /// Puts the globals, the modules, the random numbers and the scene back as they were at `save-image`. Any other global is removed.
    #[declare(acts_on_top_level)]
    "load-image" (cx: Context, path: PathBuf) => {
        require_top_level(cx.vm())?;
        let file = cx.vm().services.own.access.readable(&path)?;
        load_image(cx, &file)
    };
    /// The text that defined a procedure or a macro, as a string. A symbol stands for that global. Nil if it is written in Rust, or was made by `eval` from a list.
    #[declare(acts_on_top_level)]
    "source" (vm, procedure: Val) => source(vm, procedure);
}
