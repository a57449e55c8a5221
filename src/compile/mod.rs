//! Forms to bytecode: expand macros, resolve scopes, emit.

mod ast;
mod emit;
mod expand;
mod scopes;
mod special;

pub(crate) use special::SPECIAL_FORMS;

use crate::bytecode::{Op, Proto, Reg, Site};
use crate::heap::Ptr;
use crate::source::Result;
use crate::value::{Closure, Env, Form, Heap, Pos, Sym, Val};
use std::ptr::NonNull;
use std::rc::Rc;

/// What the compiler needs from the VM. Either call may collect.
pub(crate) trait Host {
    fn heap(&mut self) -> &mut Heap;
    /// Loads the prelude's macro of this name, if there is one.
    fn load_macro(&mut self, name: Sym) -> Result<()>;
    fn run_macro(&mut self, expander: Ptr<Closure>, operands: &[Val]) -> Result<Val>;
}

/// Forms to compile, to be run in order.
pub(crate) struct Unit<'a> {
    pub forms: &'a [(Val, Pos)],
    /// The scope that it will first run in. Code compiled for a heap scope can run in any other.
    pub env: Ptr<Env>,
    /// Free names mean what they did when the engine was made.
    pub in_prelude: bool,
}

pub(crate) struct Compiled {
    /// Takes the environment as its argument.
    pub closure: Ptr<Closure>,
    /// See `Site::assumed`.
    pub assumed: Vec<(Sym, Option<Val>)>,
}

/// What can be told of some forms without running them.
#[cfg(feature = "shapes")]
#[cfg_attr(not(feature = "cli"), expect(dead_code))]
pub(crate) struct Survey {
    /// Errors that are raised only if their forms are reached, each with whether it is sure to be
    /// a mistake: it is not, inside `try` or among operands that an environment may evaluate.
    pub latent: Vec<(crate::Error, bool)>,
    /// The names that may be read, or assigned, outside the forms' own scopes.
    pub read: Vec<FreeName>,
    pub assigned: Vec<Sym>,
}

#[cfg(feature = "shapes")]
#[cfg_attr(not(feature = "cli"), expect(dead_code))]
pub(crate) struct FreeName {
    pub symbol: Sym,
    pub pos: Pos,
    /// It can only mean a global, and is evaluated as it stands.
    pub is_sure: bool,
}

/// The values that the forms' macros made stay pinned, so that the result stays valid.
#[cfg(feature = "shapes")]
pub(crate) fn survey(unit: &Unit, host: &mut dyn Host) -> Result<Survey> {
    use scopes::{Access, Target};
    let arena = bumpalo::Bump::new();
    let expand::Expansion {
        mut scopes, latent, ..
    } = expand::expand(unit, &arena, host)?;
    scopes.resolve(&mut host.heap().meter)?;
    let is_own = |id: usize| {
        scopes
            .visible_from(id)
            .is_some_and(|var| scopes.surely_hides(var, id))
    };
    let free = || {
        scopes
            .uses
            .iter()
            .enumerate()
            .filter(|&(id, _)| !is_own(id))
            .map(|(_, used)| used)
    };
    let name = |used: &scopes::Use| FreeName {
        symbol: used.symbol,
        pos: used.pos,
        is_sure: used.target == Target::Global && used.maybe.is_empty() && !used.doubtful,
    };
    let read = free()
        .filter(|used| used.access == Access::Read)
        .map(name)
        .collect();
    let assigned = free()
        .filter(|used| used.access != Access::Read)
        .map(|used| used.symbol)
        .collect();
    Ok(Survey {
        latent,
        read,
        assigned,
    })
}

pub(crate) fn compile(unit: &Unit, host: &mut dyn Host) -> Result<Compiled> {
    let pins = &mut host.heap().pins;
    let pinned = pins.len();
    pins.extend(
        unit.forms
            .iter()
            .map(|&(form, _)| form)
            .chain([Val::Env(unit.env)]),
    );
    let compiled = compile_pinned(unit, host);
    host.heap().pins.truncate(pinned);
    compiled
}

fn compile_pinned(unit: &Unit, host: &mut dyn Host) -> Result<Compiled> {
    let arena = bumpalo::Bump::new();
    let expand::Expansion {
        body,
        mut scopes,
        assumed,
        latent,
    } = expand::expand(unit, &arena, host)?;
    let heap = host.heap();
    scopes.resolve(&mut heap.meter)?;
    let proto = emit::emit(&body, &scopes, &latent, unit.in_prelude, heap)?;
    Ok(Compiled {
        closure: heap.alloc(Closure {
            proto,
            captured: Default::default(),
        }),
        assumed,
    })
}

/// A closure that takes an environment and evaluates `forms` in it, compiling each only when its
/// turn comes, so that it sees the macros of those before.
pub(crate) fn script(forms: Val, once: bool, heap: &mut Heap) -> Result<Ptr<Closure>> {
    let (env, slot) = (Reg::new(0), Reg::new(1));
    let mut proto = Proto {
        exact: 1,
        exact_in_tail: 1,
        required: 1,
        frame: Reg::new(4),
        code: vec![Op::Nil { a: slot }],
        positions: vec![Pos::NONE],
        ..Proto::default()
    };
    for pair in forms.pairs() {
        heap.meter
            .reserve(proto.sites.len() * (size_of::<Site>() + 128))?;
        heap.meter.pace(proto.sites.len())?;
        if let Some(name) = defined_macro(pair.car()) {
            name.awaits_macro.set(true);
            proto.constants.push(Val::Symbol(name));
        }
        let site = Rc::new(Site {
            once,
            first_only: true,
            field: None,
            ..Site::new(Val::Pair(pair), pair.pos(), false)
        });
        proto.code.extend([
            Op::Move { a: slot, b: env },
            Op::EvalIn {
                a: slot,
                site: NonNull::from(&*site),
            },
        ]);
        proto.positions.extend([pair.pos(); 2]);
        proto.sites.push(site);
    }
    proto.code.push(Op::Return { b: slot });
    proto.positions.push(Pos::NONE);
    let proto = heap.alloc(proto);
    Ok(heap.alloc(Closure {
        proto,
        captured: Default::default(),
    }))
}

/// The name that a `(defmacro name …)` form defines.
pub(crate) fn defined_macro(form: Val) -> Option<Sym> {
    let mut parts = form.pairs().map(|pair| pair.car());
    match (parts.next()?, parts.next()?) {
        (Val::Symbol(head), Val::Symbol(name)) if matches!(head.global.get(), Val::Special(special) if special.form == Form::Defmacro) => {
            Some(name)
        }
        _ => None,
    }
}
