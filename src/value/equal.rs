//! `equal?` and its hash, for values of any depth and with cycles.

use super::{Pair, Val};
use crate::sandbox::Meter;
use crate::source::Result;
use rustc_hash::{FxBuildHasher, FxHashMap, FxHasher};
use smallvec::SmallVec;
use std::hash::{BuildHasher, Hasher};

/// Comparing this many pairs takes no step.
const FEW: usize = 48;
/// Containers compared before cycles and sharing are looked for.
const CARELESS: usize = 50_000;
/// After that, one container in this many is remembered. That is enough to end any cycle.
const SAMPLE: usize = 16;
/// `hash` reads this many parts of a value, and `long_hash` this many.
const MOST_HASHED: usize = 256;
const MOST_IN_LONG_HASH: usize = 1 << 20;

/// Classes of containers that are assumed to be equal, by address.
#[derive(Default)]
struct Classes(FxHashMap<usize, usize>);

impl Classes {
    fn leader(&mut self, member: usize) -> usize {
        let mut leader = member;
        while let Some(&next) = self.0.get(&leader) {
            leader = next;
        }
        let mut at = member;
        while at != leader {
            at = self.0.insert(at, leader).unwrap_or(leader);
        }
        leader
    }
}

#[inline(always)]
pub(crate) fn equal(a: Val, b: Val, meter: &mut Meter) -> Result<bool> {
    match (a, b) {
        (Val::Int(a), Val::Int(b)) => Ok(a == b),
        (Val::Symbol(a), Val::Symbol(b)) => Ok(a == b),
        (Val::Str(a), Val::Str(b)) => Ok(a == b || same_bytes(a.bytes(), b.bytes(), meter)?),
        (Val::Pair(a), Val::Pair(b)) => {
            let mut budget = FEW;
            match equal_if_small(a.contents(), b.contents(), &mut budget) {
                Some(outcome) => Ok(outcome),
                None => equal_in_general(Val::Pair(a), Val::Pair(b), meter),
            }
        }
        (Val::Int(_) | Val::Symbol(_) | Val::Str(_) | Val::Pair(_), _) => Ok(false),
        _ => equal_in_general(a, b, meter),
    }
}

/// `None` if it would take more pairs than the budget, or has met anything but the plainest values.
fn equal_if_small(mut a: &Pair, mut b: &Pair, budget: &mut usize) -> Option<bool> {
    #[inline(always)]
    fn plain(a: Val, b: Val) -> Option<bool> {
        match (a, b) {
            (Val::Int(a), Val::Int(b)) => Some(a == b),
            (Val::Symbol(a), Val::Symbol(b)) => Some(a == b),
            (Val::Char(a), Val::Char(b)) => Some(a == b),
            (Val::Nil(_), other) => Some(other.is_nil()),
            (Val::Int(_) | Val::Symbol(_) | Val::Char(_) | Val::Pair(_), _) => Some(false),
            _ => None,
        }
    }
    while !std::ptr::eq(a, b) {
        *budget = budget.checked_sub(1)?;
        let cars_are_equal = match (a.car(), b.car()) {
            (Val::Pair(a), Val::Pair(b)) => equal_if_small(a, b, budget)?,
            (a, b) => plain(a, b)?,
        };
        match (a.cdr(), b.cdr()) {
            _ if !cars_are_equal => return Some(false),
            (Val::Pair(left), Val::Pair(right)) => (a, b) = (left.contents(), right.contents()),
            (a, b) => return plain(a, b),
        }
    }
    Some(true)
}

#[inline(always)]
fn same_bytes(a: &[u8], b: &[u8], meter: &mut Meter) -> Result<bool> {
    meter.work(a.len().min(b.len()) / 8)?;
    Ok(a.len() == b.len() && a.last() == b.last() && a == b)
}

fn equal_in_general(a: Val, b: Val, meter: &mut Meter) -> Result<bool> {
    // Each entry is two values, and for vectors the index to go on from.
    let mut pending: SmallVec<[(Val, Val, usize); 8]> = smallvec::smallvec![(a, b, 0)];
    let (mut classes, mut containers) = (Classes::default(), 0);
    while let Some((a, b, from)) = pending.pop() {
        let addresses = match (a, b) {
            _ if a == b => continue,
            (Val::Pair(a), Val::Pair(b)) => (a.address(), b.address()),
            (Val::Vector(a), Val::Vector(b)) if a.len() == b.len() => (a.address(), b.address()),
            _ if equal_atoms(a, b, meter)? => continue,
            _ => return Ok(false),
        };
        containers += usize::from(from == 0);
        meter.pace(containers + from)?;
        if containers > CARELESS && from == 0 {
            let (first, second) = (classes.leader(addresses.0), classes.leader(addresses.1));
            if first == second {
                continue;
            }
            if containers % SAMPLE == 0 {
                classes.0.insert(first, second);
                meter.reserve(pending.len() * size_of_val(&(a, b, from)))?;
            }
        }
        match (a, b) {
            (Val::Pair(a), Val::Pair(b)) => {
                if a.cdr() != b.cdr() {
                    pending.push((a.cdr(), b.cdr(), 0));
                }
                pending.push((a.car(), b.car(), 0));
            }
            (Val::Vector(left), Val::Vector(right)) => {
                if let (Some(left), Some(right)) = (left.get(from), right.get(from)) {
                    pending.extend([(a, b, from + 1), (left, right, 0)]);
                }
            }
            _ => {}
        }
    }
    Ok(true)
}

fn equal_atoms(a: Val, b: Val, meter: &mut Meter) -> Result<bool> {
    let mut same = |a: &[u8], b: &[u8]| same_bytes(a, b, meter);
    match (a, b) {
        (Val::Str(a), Val::Str(b)) => same(a.bytes(), b.bytes()),
        (Val::Bytes(a), Val::Bytes(b)) => same(&a.borrow(), &b.borrow()),
        (Val::Big(a), Val::Big(b)) => meter
            .work(a.bits() as usize / 64)
            .map(|()| a.contents() == b.contents()),
        (Val::Object(a), Val::Object(b)) => Ok(a.equals(b)? == Some(true)),
        (Val::Point(a), Val::Point(b)) => Ok(a.contents() == b.contents()),
        _ => Ok(false),
    }
}

/// Equal values have equal hashes. Only the first part of a large container is read.
#[inline(always)]
pub(crate) fn hash(value: Val) -> u64 {
    match value {
        Val::Int(n) => n as u64,
        Val::Str(text) => text.hash().into(),
        Val::Symbol(symbol) => symbol.hash_by_address(),
        _ => hash_within(value, &mut { MOST_HASHED }),
    }
}

/// Like `hash`, and whether some of the value may have been left unread.
pub(super) fn partial_hash(value: Val) -> (u64, bool) {
    let mut budget = MOST_HASHED;
    (hash_within(value, &mut budget), budget == 0)
}

/// Tells apart large values that begin in the same way.
pub(super) fn long_hash(value: Val, meter: &mut Meter) -> Result<u64> {
    let (mut hasher, mut pending) = (FxHasher::default(), vec![(value, 0)]);
    for count in 0..MOST_IN_LONG_HASH {
        let Some((value, from)) = pending.pop() else {
            break;
        };
        meter.pace(count)?;
        match value {
            Val::Pair(pair) => {
                hasher.write_u8(1);
                pending.extend([(pair.contents().cdr(), 0), (pair.contents().car(), 0)]);
            }
            Val::Vector(items) => match items.contents().get(from) {
                Some(item) => pending.extend([(value, from + 1), (item, 0)]),
                None => hasher.write_usize(from),
            },
            Val::Big(n) => {
                meter.work(n.bits() as usize / 64)?;
                n.iter_u64_digits()
                    .for_each(|digit| hasher.write_u64(digit));
            }
            Val::Bytes(bytes) => {
                meter.work(bytes.borrow().len() / 8)?;
                hasher.write(&bytes.borrow());
            }
            _ => hasher.write_u64(hash(value)),
        }
        if pending.len() == pending.capacity() {
            meter.reserve(3 * size_of_val(&pending[..]))?;
        }
    }
    Ok(hasher.finish())
}

fn hash_within(value: Val, budget: &mut usize) -> u64 {
    if *budget == 0 {
        return 0;
    }
    *budget -= 1;
    let mix = |a: u64, b: u64| FxBuildHasher.hash_one((a, b));
    match value {
        Val::Int(_) | Val::Str(_) | Val::Symbol(_) => hash(value),
        Val::Float(x) => x.get().to_bits().swap_bytes(),
        Val::Char(c) => c.code().into(),
        Val::Big(n) => {
            *budget = budget.saturating_sub(n.iter_u64_digits().len());
            n.iter_u64_digits().take(MOST_HASHED).fold(n.bits(), mix)
        }
        Val::Bytes(bytes) => {
            let bytes = bytes.borrow();
            *budget = budget.saturating_sub(bytes.len() / 16);
            FxBuildHasher.hash_one((bytes.len(), &bytes[..bytes.len().min(16 * MOST_HASHED)]))
        }
        Val::Point(point) => point
            .to_array()
            .iter()
            .fold(0, |sum, x| mix(sum, (x + 0.0).to_bits().swap_bytes())),
        Val::Pair(pair) => mix(
            hash_within(pair.car(), budget) ^ 1 << 40,
            hash_within(pair.cdr(), budget),
        ),
        Val::Vector(items) => items
            .iter()
            .take(*budget)
            .fold(1, |sum, item| mix(sum, hash_within(item, budget))),
        Val::Closure(object) | Val::Macro(object) => object.address() as u64,
        Val::Env(object) => object.address() as u64,
        Val::Object(object) => object.host_hash().unwrap_or(object.address() as u64),
        Val::Table(object) => object.address() as u64,
        Val::Coroutine(object) => object.address() as u64,
        Val::HostClosure(object) => object.address() as u64,
        Val::Condition(object) => object.address() as u64,
        Val::Clock(object) => object.address() as u64,
        Val::Port(object) => object.address() as u64,
        Val::Values(object) => object.address() as u64,
        Val::Nil(_)
        | Val::Eof
        | Val::Unbound
        | Val::Special(_)
        | Val::Primitive(_)
        | Val::Cell(_) => 2,
    }
}

fn fnv1a(sum: u64, bytes: &[u8]) -> u64 {
    let add = |sum: u64, &byte| (sum ^ u64::from(byte)).wrapping_mul(0x100_0000_01B3);
    bytes.iter().fold(sum, add)
}

pub(crate) fn portable_text_hash(bytes: &[u8]) -> u64 {
    fnv1a(0xCBF2_9CE4_8422_2325, bytes)
}

/// Like `hash`, but the same on every platform and in every run. So it uses no address, and objects
/// that are equal only to themselves have one hash for each type.
pub(crate) fn portable_hash(value: Val, meter: &mut Meter) -> Result<u64> {
    let mut sum = portable_text_hash(b"");
    let mut add = |bytes: &[u8]| {
        sum = fnv1a(sum, bytes);
        meter.work(bytes.len() / 8)
    };
    let mut pending = vec![value];
    for _ in 0..MOST_HASHED {
        let Some(value) = pending.pop() else { break };
        add(value.type_name().as_bytes())?;
        match value {
            Val::Int(n) => add(&n.to_le_bytes())?,
            Val::Float(x) if !x.get().is_nan() => add(&x.get().to_le_bytes())?,
            Val::Char(c) => add(&c.code().to_le_bytes())?,
            Val::Big(n) => add(&n.to_signed_bytes_le())?,
            Val::Str(text) => add(text.bytes())?,
            Val::Symbol(symbol) => add(symbol.name.as_bytes())?,
            Val::Bytes(bytes) => add(&bytes.borrow())?,
            Val::Point(point) => pending.extend(point.to_array().map(|x| Val::float(x + 0.0))),
            Val::Pair(pair) => pending.extend([pair.contents().cdr(), pair.contents().car()]),
            Val::Vector(items) => pending.extend(items.contents().range(0..MOST_HASHED).rev()),
            _ => {}
        }
    }
    Ok(sum)
}
