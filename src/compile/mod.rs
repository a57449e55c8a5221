//! Forms to bytecode: expand macros, resolve scopes, emit.

pub(crate) mod ast;
mod definitions;
mod emit;
mod expand;
pub(crate) mod rules;
pub(crate) mod scopes;
mod special;

pub(crate) use emit::{Destination, Label, Procedure, Recipe, inlined_primitives};
pub(crate) use expand::{Expansion, IMPORTED, is_newer};
pub(crate) use special::{SPECIAL_FORMS, is_special_form};

use crate::bytecode::{Arity, Op, Proto, Reg, Site};
use crate::heap::Ptr;
use crate::source::Result;
use crate::value::{
    Closure, Defined, Form, Heap, Nothing, Pins, Pos, Rooted, RootedSym, Sym, Top, Val,
};
use expand::Purpose;
use std::ptr::NonNull;
use std::rc::Rc;

/// What the compiler needs from the VM. Macros may collect, so the forms that it holds are pinned.
pub(crate) trait Host {
    fn heap(&mut self) -> &mut Heap<'_>;
    /// Whether every scope is to be on the heap, where a debugger can change it.
    fn opens_scopes(&self) -> bool;
    /// Whether the prelude defines this name, which it may not have loaded yet.
    fn is_in_prelude(&self, name: RootedSym) -> bool;
    /// Loads the prelude's macro of this name, if there is one.
    fn load_macro(&mut self, name: RootedSym) -> Result<()>;
    /// What a module gives this name, if its text suggests that that is a macro. Otherwise nil.
    /// `realm` is as in `Unit`.
    fn import_early<'p>(
        &mut self,
        path: Rooted,
        name: RootedSym,
        realm: Rooted,
        pins: &'p Pins,
    ) -> Result<Rooted<'p>>;

    fn run_macro<'p>(
        &mut self,
        expander: Rooted,
        operands: &[Rooted],
        pins: &'p Pins,
    ) -> Result<Rooted<'p>>;
}

/// Forms to compile, to be run in order.
pub(crate) struct Unit<'a> {
    pub forms: &'a [(Rooted<'a>, Pos)],
    /// The environment that it will first run in. Code compiled for a heap scope can run in any other.
    pub env: Rooted<'a>,
    /// The realm that has its free names, or nil for the globals.
    pub realm: Rooted<'a>,
    /// Free names mean what they did when the engine was made.
    pub in_prelude: bool,
}

impl Unit<'_> {
    fn top<'h>(&self, heap: &Heap<'h>) -> Top<'h> {
        match self.realm.get(heap) {
            Val::Env(realm) => Some(realm),
            _ => None,
        }
    }
}

pub(crate) struct Compiled<'p> {
    /// Takes the environment as its argument.
    pub closure: Rooted<'p>,
    /// See `Site::assumed`.
    pub assumed: Vec<(RootedSym<'p>, Option<Rooted<'p>>)>,
}

/// Expands forms for analysis. A malformed form does not stop it, and each name is resolved as if no
/// scope were on the heap. The list says which of them would be.
pub(crate) fn survey<'a>(
    unit: &Unit<'a>,
    arena: &'a bumpalo::Bump,
    pins: &'a Pins,
    host: &mut dyn Host,
) -> Result<(Expansion<'a>, Vec<bool>)> {
    let mut expansion = expand::expand(unit, Purpose::Survey, arena, pins, host)?;
    let scopes = expansion.scopes.scopes.iter_mut();
    let exposed = scopes
        .map(|scope| std::mem::take(&mut scope.on_heap))
        .collect();
    expansion.scopes.resolve(&mut host.heap().meter)?;
    Ok((expansion, exposed))
}

/// The names that some forms may read outside their own scopes.
#[cfg(feature = "shapes")]
pub(crate) fn free_names<'p>(
    unit: &Unit,
    pins: &'p Pins,
    host: &mut dyn Host,
) -> Result<Vec<RootedSym<'p>>> {
    let arena = bumpalo::Bump::new();
    let mut scopes = expand::expand(unit, Purpose::Run, &arena, pins, host)?.scopes;
    let heap = host.heap();
    scopes.resolve(&mut heap.meter)?;
    let is_own = |id: usize| {
        scopes
            .visible_from(id)
            .is_some_and(|var| scopes.surely_hides(var, id))
    };
    let uses = scopes.uses.iter().enumerate();
    let free = uses.filter(|&(id, used)| used.access == scopes::Access::Read && !is_own(id));
    Ok(free
        .map(|(_, used)| pins.pin_symbol(used.symbol.get(heap)))
        .collect())
}

pub(crate) fn compile<'p>(
    unit: &Unit,
    pins: &'p Pins,
    host: &mut dyn Host,
) -> Result<Compiled<'p>> {
    let arena = bumpalo::Bump::new();
    let Expansion {
        body,
        mut scopes,
        assumed,
        latent,
    } = expand::expand(unit, Purpose::Run, &arena, pins, host)?;
    let heap = host.heap();
    scopes.resolve(&mut heap.meter)?;
    let proto = emit::emit(&body, &scopes, &latent, unit, heap)?;
    let closure = heap.closure(proto, 0, |_| Val::NIL);
    let kept = |value: Rooted| pins.pin(value.get(heap));
    let assumed = assumed
        .into_iter()
        .map(|(name, meaning)| (pins.pin_symbol(name.get(heap)), meaning.map(kept)));
    Ok(Compiled {
        closure: pins.pin(Val::Closure(closure)),
        assumed: assumed.collect(),
    })
}

/// Records which built-in forms a file's definitions hide. `prelude_macro` finds a macro by name.
pub(crate) fn note_definitions<'h>(
    forms: Val<'h>,
    prelude_macro: fn(&str) -> Option<&'static str>,
    heap: &mut Heap<'h>,
) -> Result<()> {
    for pair in forms.pairs() {
        let mut hidden = Vec::new();
        let mut found = |name: Sym, defined: Defined| {
            let form = match name.builtin.get() {
                Val::Special(special) => Some(special.name),
                _ => prelude_macro(&name.name),
            };
            hidden.extend(form.map(|form| (form, defined)));
        };
        definitions::scan(pair.contents().car(), &mut heap.meter, &mut found)?;
        for (form, defined) in hidden {
            heap.note_definition(pair.pos(), form, defined);
        }
    }
    Ok(())
}

/// A closure that takes an environment and evaluates `forms` in it, compiling each only when its
/// turn comes, so that it sees the macros of those before.
pub(crate) fn script<'h>(
    forms: Val<'h>,
    once: bool,
    heap: &mut Heap<'h>,
) -> Result<Ptr<'h, Closure>> {
    let (env, slot) = (Reg::new(0), Reg::new(1));
    let mut proto = Proto {
        exact: 1,
        exact_in_tail: 1,
        arity: Arity::exactly(1),
        frame: Reg::new(4),
        code: vec![Op::Nil {
            result: slot,
            made_as: Nothing::Null,
        }],
        positions: vec![Pos::NONE],
        ..Proto::default()
    };
    for pair in forms.pairs() {
        heap.meter
            .reserve(proto.sites.len() * (size_of::<Site>() + 128))?;
        heap.meter.pace(proto.sites.len())?;
        if let Some(name) = defined_macro(pair.car()) {
            name.awaits_macro.set(true);
            proto.constants.push(Val::symbol(name));
        }
        let site = Rc::new(Site::of_file(Val::Pair(pair), pair.pos(), once));
        proto.code.extend([
            Op::Move {
                result: slot,
                source: env,
            },
            Op::EvalIn {
                callee: slot,
                site: NonNull::from(&*site),
            },
        ]);
        proto.positions.extend([pair.pos(); 2]);
        proto.sites.push(site);
    }
    proto.code.push(Op::Return { value: slot });
    proto.positions.push(Pos::NONE);
    let proto = heap.alloc(proto);
    Ok(heap.closure(proto, 0, |_| Val::NIL))
}

/// The name that a `defmacro` or `define-syntax` form defines.
pub(crate) fn defined_macro(form: Val) -> Option<Sym> {
    let mut parts = form.pairs().map(|pair| pair.car());
    match (parts.next()?, parts.next()?) {
        (Val::Symbol(head), Val::Symbol(name)) if matches!(head.global.get(), Val::Special(special) if matches!(special.form, Form::Defmacro | Form::DefineSyntax)) => {
            Some(name.sym())
        }
        _ => None,
    }
}
