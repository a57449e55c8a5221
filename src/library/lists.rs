//! Pairs and lists. Those that call a procedure are in the prelude.

use super::out_of_range;
use super::values::eqv;
use crate::heap::Ptr;
use crate::host::primitive::{Procedure, primitives};
use crate::sandbox::Meter;
use crate::source::Result;
use crate::value::{Pair, Val, equal};
use crate::vm::{Transfer, Vm};

/// Follows `path`, such as `ad` for `cadr`, from its last letter to its first.
#[inline]
fn descend<'h>(value: Val<'h>, path: &str) -> Result<Val<'h>> {
    path.bytes().rev().try_fold(value, |at, step| match at {
        Val::Pair(pair) => Ok(if step == b'a' { pair.car() } else { pair.cdr() }),
        _ => Err(value.mismatch(&format!("a value that has a c{path}r"))),
    })
}

/// What follows the first `count` pairs.
#[inline(always)]
fn tail<'h>(vm: &mut Vm<'h>, list: Val<'h>, count: usize) -> Result<Val<'h>> {
    (0..count).try_fold(list, |rest, passed| match rest {
        Val::Pair(pair) => vm.heap.meter.pace(passed).map(|()| pair.cdr()),
        Val::Nil(_) => Err(out_of_range(
            count,
            format!("at most {passed}, the list's length"),
        )),
        _ => Err(list.mismatch("a list")),
    })
}

#[inline(always)]
fn nth_pair<'h>(vm: &mut Vm<'h>, list: Val<'h>, index: usize) -> Result<Ptr<'h, Pair>> {
    match tail(vm, list, index) {
        Ok(Val::Pair(pair)) => Ok(pair),
        Err(error) if !error.kind().catchable() => Err(error),
        _ => Err(out_of_range(
            index,
            format!(
                "an index below {}",
                list.pairs().length(&mut vm.heap.meter)?
            ),
        )),
    }
}

/// How a search compares.
#[derive(Clone, Copy, PartialEq)]
enum Likeness {
    Eq,
    Eqv,
    Equal,
}

/// The first pair whose element, or `BY_KEY` the car of that, passes the test.
#[inline(always)]
fn search<'h, const BY_KEY: bool>(
    meter: &mut Meter,
    list: Val<'h>,
    mut test: impl FnMut(Val<'h>, &mut Meter) -> Result<bool>,
) -> Result<Val<'h>> {
    let mut pairs = list.pairs();
    while let Some(pair) = pairs.next() {
        let (compared, result) = match pair.contents().car() {
            element if !BY_KEY => (element, pair),
            Val::Pair(entry) => (entry.contents().car(), entry),
            other => return Err(other.mismatch("a list of pairs")),
        };
        if test(compared, meter)? {
            return meter.work(pairs.count).map(|()| Val::Pair(result));
        }
    }
    pairs.finish(meter).map(|()| Val::NIL)
}

/// The commonest kinds of value each get a loop of their own.
#[inline(always)]
fn find<'h, const BY_KEY: bool>(
    vm: &mut Vm<'h>,
    value: Val<'h>,
    list: Val<'h>,
    likeness: Likeness,
) -> Result<Val<'h>> {
    let meter = &mut vm.heap.meter;
    match (value, likeness) {
        (Val::Symbol(own), _) => search::<BY_KEY>(meter, list, |item, _| {
            Ok(matches!(item, Val::Symbol(other) if other == own))
        }),
        (Val::Int(own), _) => search::<BY_KEY>(meter, list, |item, _| {
            Ok(matches!(item, Val::Int(other) if other == own))
        }),
        (_, Likeness::Equal) => {
            search::<BY_KEY>(meter, list, |item, meter| equal(item, value, meter))
        }
        (Val::Pair(own), _) => search::<BY_KEY>(meter, list, |item, _| {
            Ok(matches!(item, Val::Pair(other) if other == own))
        }),
        (_, Likeness::Eqv) => search::<BY_KEY>(meter, list, |item, _| Ok(eqv(item, value))),
        (_, Likeness::Eq) => search::<BY_KEY>(meter, list, |item, _| Ok(item == value)),
    }
}

primitives! {
    self_contained:
    /// A new pair.
    #[declare(intrinsic(Intrinsic::Cons))]
    "cons" (vm, car: Val, cdr: Val) => vm.heap.cons(car, cdr);
    /// The first half of a pair: the first element of a list.
    #[declare(intrinsic(Intrinsic::Descend("a")))]
    "car" (vm, pair: Ptr<Pair>) => pair.car();
    /// The second half of a pair: a list without its first element.
    #[declare(intrinsic(Intrinsic::Descend("d")))]
    "cdr" (vm, pair: Ptr<Pair>) => pair.cdr();
    /// Changes a pair's first half.
    #[declare(writes)]
    "set-car!" (vm, pair: Ptr<Pair>, value: Val) => pair.set_car(value, &mut vm.heap);
    /// Changes a pair's second half.
    #[declare(writes)]
    "set-cdr!" (vm, pair: Ptr<Pair>, value: Val) => pair.set_cdr(value, &mut vm.heap);
    /// The `car` of the `car`.
    #[declare(intrinsic(Intrinsic::Descend("aa")))]
    "caar" (vm, pair: Val) => descend(pair, "aa");
    /// The second element.
    #[declare(intrinsic(Intrinsic::Descend("ad")))]
    "cadr" (vm, list: Val) => descend(list, "ad");
    /// The `cdr` of the `car`.
    #[declare(intrinsic(Intrinsic::Descend("da")))]
    "cdar" (vm, pair: Val) => descend(pair, "da");
    /// The list without its first two elements.
    #[declare(intrinsic(Intrinsic::Descend("dd")))]
    "cddr" (vm, list: Val) => descend(list, "dd");
    /// The third element.
    #[declare(intrinsic(Intrinsic::Descend("add")))]
    "caddr" (vm, list: Val) => descend(list, "add");
    /// The list without its first three elements.
    #[declare(intrinsic(Intrinsic::Descend("ddd")))]
    "cdddr" (vm, list: Val) => descend(list, "ddd");
    /// The fourth element.
    #[declare(intrinsic(Intrinsic::Descend("addd")))]
    "cadddr" (vm, list: Val) => descend(list, "addd");
    /// Whether the value is a pair.
    #[declare(intrinsic(Intrinsic::HasKind(&[Kind::Pair])))]
    "pair?" (vm, value: Val) => matches!(value, Val::Pair(_));
    /// Whether the value is the empty list, which is nil.
    #[declare(intrinsic(Intrinsic::HasKind(&[Kind::Nil])))]
    "null?" (vm, value: Val) => value.is_nil();
    /// Whether the value is a list that ends in nil.
    #[declare(hot(This))]
    "list?" (vm, value: Val) => {
        let end = value.pairs().ended();
        vm.heap.meter.work(end.count).map(|()| end.rest.is_nil())
    };
    /// A list of the values.
    #[declare(intrinsic(Intrinsic::List))]
    "list" (vm, values: &[Val]) => vm.heap.list(values);
    /// Like `list`, but the last value is the tail.
    #[declare(hot(This))]
    "cons*" (vm, first: Val, others: &[Val]) => match others {
        [] => first,
        [middle @ .., last] => vm.heap.list_onto(middle, *last).map(|rest| vm.heap.cons(first, rest))?,
    };
    /// A list of `count` copies of the value, which is nil by default.
    #[declare(hot(This))]
    "make-list" (vm, count: usize, value: Option<Val>) => {
        vm.heap.afford_pairs(count)?;
        (0..count).try_fold(Val::EMPTY, |list, made| vm.heap.meter.pace(made).map(|()| vm.heap.cons(value.unwrap_or(Val::NIL), list)))
    };
    // How many pairs lead on from a value, or -1 if they go round.
    "%count-pairs" (vm, list: Val) => {
        let end = list.pairs().ended();
        vm.heap.meter.work(end.count).map(|()| if let Val::Pair(_) = end.rest { -1 } else { end.count as i64 })
    };
    "%afford-pairs" (vm, count: usize) => vm.heap.afford_pairs(count);
    /// The number of elements in a list.
    #[declare(operator(Operator::Length), hot(This))]
    "length" (vm, list: Val) => list.pairs().length(&mut vm.heap.meter);
    /// The lists joined into one. The last is shared, not copied.
    #[declare(hot(This))]
    "append" (vm, lists: &[Val]) => {
        let Some((&last, others)) = lists.split_last() else { return Ok(Val::EMPTY) };
        let last = if last.is_nil() { Val::EMPTY } else { last };
        others.iter().rev().try_fold(last, |joined, &list| vm.heap.copy_onto(list, joined))
    };
    /// A new list with the elements in the opposite order.
    #[declare(hot(This))]
    "reverse" (vm, list: Val) => {
        let count = list.pairs().length(&mut vm.heap.meter)?;
        vm.heap.afford_pairs(count)?;
        let mut reversed = Val::EMPTY;
        for (made, pair) in list.pairs().enumerate() {
            vm.heap.meter.pace(made)?;
            reversed = vm.heap.cons(pair.car(), reversed);
        }
        reversed
    };
    /// A new list with the same elements and the same tail.
    "list-copy" (vm, list: Val) => {
        let end = list.pairs().ended();
        if let Val::Pair(_) = end.rest {
            end.finish(&mut vm.heap.meter)?;
        }
        vm.heap.list_of_onto(list.pairs(), end.rest, |_, pair| Ok(pair.car()))
    };
    /// The list without its first `count` elements.
    #[declare(hot(This))]
    "list-tail" (vm, list: Val, count: usize) => tail(vm, list, count);
    /// A new list of the first `count` elements.
    "list-head" (vm, list: Val, count: usize) => {
        tail(vm, list, count)?;
        let pairs = std::iter::successors(list.pairs().next(), |pair| pair.cdr().pairs().next());
        vm.heap.list_of(pairs.take(count), |_, pair| Ok(pair.car()))
    };
    /// The element at an index, counted from 0.
    #[declare(hot(This))]
    "list-ref" (vm, list: Val, index: usize) => nth_pair(vm, list, index)?.car();
    /// Changes the element at an index.
    #[declare(writes)]
    "list-set!" (vm, list: Val, index: usize, value: Val) => nth_pair(vm, list, index)?.set_car(value, &mut vm.heap);
    /// The last pair of a list.
    #[declare(hot(This))]
    "last-pair" (vm, list: Ptr<Pair>) => {
        let mut pairs = Val::Pair(list).pairs();
        let last = pairs.by_ref().last().unwrap_or(list);
        if let Val::Pair(_) = pairs.rest { pairs.finish(&mut vm.heap.meter) } else { vm.heap.meter.work(pairs.count) }.map(|()| Val::Pair(last))
    };
    /// The rest of the list from the first element that is `eq?` to the value, or nil.
    #[declare(hot(This))]
    "memq" (vm, value: Val, list: Val) => find::<false>(vm, value, list, Likeness::Eq);
    /// Like `memq`, with `eqv?`.
    #[declare(hot(This))]
    "memv" (vm, value: Val, list: Val) => find::<false>(vm, value, list, Likeness::Eqv);
    /// Like `memq`, with `equal?` or the given test.
    #[declare(hot(This))]
    "member" (vm, value: Val, list: Val, test: Option<Procedure>) => match test {
        Some(test) => Ok(vm.transfer(Transfer::Delegate("%member-by", vec![value, list, test.0]))),
        None => find::<false>(vm, value, list, Likeness::Equal),
    };
    /// The first pair in a list of pairs whose `car` is `eq?` to the key, or nil.
    #[declare(hot(This))]
    "assq" (vm, key: Val, list: Val) => find::<true>(vm, key, list, Likeness::Eq);
    /// Like `assq`, with `eqv?`.
    #[declare(hot(This))]
    "assv" (vm, key: Val, list: Val) => find::<true>(vm, key, list, Likeness::Eqv);
    /// Like `assq`, with `equal?` or the given test.
    #[declare(hot(This))]
    "assoc" (vm, key: Val, list: Val, test: Option<Procedure>) => match test {
        Some(test) => Ok(vm.transfer(Transfer::Delegate("%assoc-by", vec![key, list, test.0]))),
        None => find::<true>(vm, key, list, Likeness::Equal),
    };
}
