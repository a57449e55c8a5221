//! Types, equality and symbols.

use crate::host::primitive::{expect_all, primitives};
use crate::value::{Str, Sym, Val, equal, hash, portable_hash};

pub(super) fn eqv(a: Val, b: Val) -> bool {
    a == b || matches!((a, b), (Val::Big(a), Val::Big(b)) if a.contents() == b.contents())
}

primitives! {
    self_contained:
    /// The value's type, as a symbol: `nil`, `integer`, `float`, `string`, `symbol`, `pair`, `vector`, `closure`, `environment`, `idobj` and so on.
    "type-of" (vm, value: Val) => if value.is_nil() { Val::NIL } else { Val::symbol(vm.heap.intern_static(value.type_name())) };
    /// What kind of object an `idobj` is, as a symbol. Nil for any other value.
    "subtype-of" (vm, object: Val) => if let Val::Object(object) = object { vm.heap.symbol(&object.class().name) } else { Val::NIL };
    /// Whether the two are the same object, or equal small numbers or characters.
    #[declare(intrinsic(Intrinsic::Same))]
    "eq?" (vm, a: Val, b: Val) => a == b;
    /// Like `eq?`, but true of any two equal integers.
    #[declare(intrinsic(Intrinsic::Alike), hot(This))]
    "eqv?" (vm, a: Val, b: Val) => eqv(a, b);
    /// Like `eqv?`, but compares the contents of pairs, vectors, strings, bytevectors and points. It ends on cycles.
    #[declare(intrinsic(Intrinsic::Alike), hot(This))]
    "equal?" (vm, a: Val, b: Val) => equal(a, b, &mut vm.heap.meter);
    /// An integer that is the same for `equal?` values, during this run of the program. In a deterministic engine it is the same in every run.
    "hash" (vm, value: Val) => {
        let bits = if vm.heap.meter.limits.is_deterministic { portable_hash(value, &mut vm.heap.meter)? } else { hash(value) };
        (bits & i64::MAX as u64) as i64
    };
    /// Whether the value is nil.
    #[declare(intrinsic(Intrinsic::HasKind(&[Kind::Nil])))]
    "not" (vm, value: Val) => value.is_nil();
    /// Whether the value is `t` or nil.
    "boolean?" (vm, value: Val) => value.is_nil() || value == vm.heap.truth(true);
    /// Whether all the values are true, or all are nil.
    "boolean=?" (vm, first: Val, others: &[Val]) => others.iter().all(|other| other.is_nil() == first.is_nil());
    /// Whether the value can be called with arguments.
    #[declare(intrinsic(Intrinsic::HasKind(&[Kind::Primitive, Kind::Closure, Kind::HostClosure])))]
    "procedure?" (vm, value: Val) => value.is_procedure();
    /// Whether the value is a symbol.
    #[declare(intrinsic(Intrinsic::HasKind(&[Kind::Symbol])))]
    "symbol?" (vm, value: Val) => matches!(value, Val::Symbol(_));
    /// Whether the value is a symbol like `:name`, which evaluates to itself.
    "keyword?" (vm, value: Val) => matches!(value, Val::Symbol(symbol) if symbol.is_keyword());
    /// Whether all the symbols are the same.
    "symbol=?" (vm, first: Sym, others: &[Val]) => expect_all::<Sym>(others, vm)?.iter().all(|&other| other == first);
    /// A symbol's name.
    #[declare(hot(This))]
    "symbol->string" (vm, symbol: Sym) => super::afford(vm, symbol.name.len(), 1).map(|()| vm.heap.string(&*symbol.name));
    /// The symbol with this name.
    #[declare(hot(This))]
    "string->symbol" (vm, name: &Str) => {
        let name = name.text_within(&vm.heap.meter)?;
        super::afford(vm, name.len(), 1).map(|()| vm.heap.intern(&name))
    };
    /// A new symbol, different from every other even if it prints the same.
    "gensym" (vm, prefix: Option<Val>) => {
        vm.services.own.gensyms += 1;
        let prefix = prefix.map_or("g".to_owned(), |prefix| crate::print::clipped(prefix, crate::print::Style::Display, 80));
        vm.heap.uninterned(format!("{prefix}{}", vm.services.own.gensyms))
    };
}
