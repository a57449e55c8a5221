//! What `define-record-type` expands into. A record is an environment, and its type is its parent.

use crate::bytecode::{Action, Proto, Shortcut};
use crate::heap::Ptr;
use crate::host::primitive::{expect, expect_list, primitives};
use crate::print::brief;
use crate::source::{Error, ErrorKind, Result};
use crate::value::{Env, Sym, Val};
use crate::vm::Vm;
use rustc_hash::FxHashMap;

/// By the address of each field's name.
type Slots = FxHashMap<usize, usize>;

fn slots_of(names: &[Sym]) -> Result<Slots> {
    let mut slots = Slots::default();
    for &name in names {
        if slots.insert(name.address(), slots.len()).is_some() {
            let problem = format!(
                "define-record-type: the field `{}` is given twice",
                name.name
            );
            return Err(Error::of(ErrorKind::Syntax, problem));
        }
    }
    Ok(slots)
}

/// `role` is `make`, `test`, `get` or `set`, and `fields` are those that it is about.
fn action(role: &str, fields: &[Sym], slots: &Slots) -> Result<Action> {
    let slot = |field: &Sym| {
        let found = slots.get(&field.address()).copied();
        found.ok_or_else(|| Val::symbol(field).mismatch("one of the record's fields"))
    };
    Ok(match (role, fields) {
        ("get", [field]) => Action::Get(slot(field)?),
        ("set", [field]) => Action::Set(slot(field)?),
        ("test", _) => Action::Test,
        _ => {
            let mut sources = vec![None; slots.len()];
            for (argument, field) in fields.iter().enumerate() {
                // A parameter that is no field is ignored.
                if let Ok(slot) = slot(field) {
                    sources[slot] = Some(argument);
                }
            }
            Action::Make(sources.into())
        }
    })
}

/// Each description is `(name procedure role field…)`. Gives each procedure with its shortcut.
fn procedures<'h>(
    vm: &mut Vm<'h>,
    kind: Ptr<'h, Env>,
    names: Val<'h>,
    descriptions: &[Val<'h>],
) -> Result<Val<'h>> {
    let names: Vec<Sym> = expect_list(names, vm)?;
    super::afford(vm, descriptions.len() + names.len(), size_of::<Proto>())?;
    let (slots, layout) = (slots_of(&names)?, vm.heap.layout(&names, names.len()));
    let mut procedures = Vec::new();
    for description in descriptions {
        let parts = description.pairs().items(&mut vm.heap.meter)?;
        let [
            Val::Symbol(name),
            Val::Closure(general),
            Val::Symbol(role),
            ref fields @ ..,
        ] = parts[..]
        else {
            return Err(description.mismatch("a name for a record's procedure"));
        };
        let fields = fields
            .iter()
            .map(|&field| expect(field, vm))
            .collect::<Result<Vec<Sym>>>()?;
        let own = general.contents().proto().contents().shortcut.as_ref();
        let shortcut = Shortcut {
            action: action(&role.name, &fields, &slots)?,
            arguments: fields.len(),
            kind,
            layout,
            general: own.map_or(general, |shortcut| shortcut.general),
        };
        procedures.push(Val::Closure(shortcut.closure(name.sym(), &mut vm.heap)));
    }
    Ok(vm.heap.vector(procedures))
}

primitives! {
    "%record-procedures" (vm, kind: Ptr<Env>, names: Val, descriptions: &[Val]) => procedures(vm, kind, names, descriptions);
    "%expect-record" (vm, kind: Ptr<Env>, name: Val, value: Val) => match value.is_record_of(kind) {
        true => Ok(value),
        false => Err(value.mismatch(&format!("a record of type {}", brief(name)))),
    };
}
