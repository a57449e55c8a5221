//! Fills in a template with what its pattern found.

use super::{Found, Held, Piece, Spec, deepen, fault, pieces};
use crate::sandbox::deeper;
use crate::source::Result;
use crate::value::{Heap, Pos, Sym, Val};
use rustc_hash::FxHashMap;

/// What each variable stands for in one round of the ellipses around a part, by its address.
type Round<'f, 'h> = FxHashMap<usize, &'f Found<'h>>;

pub(super) struct Filler<'a, 'h> {
    pub spec: &'a Spec<'h>,
    /// By the address of the name in the template.
    pub aliases: FxHashMap<usize, Sym<'h>>,
    pub at_risk: &'a dyn Fn(Sym) -> bool,
    pub held: Held,
    pub heap: &'a mut Heap<'h>,
}

impl<'h> Filler<'_, 'h> {
    /// Inside `(... template)`, which is `escaped`, an ellipsis is a name like any other.
    pub fn fill(
        &mut self,
        (template, pos): Piece<'h>,
        round: &Round<'_, 'h>,
        escaped: bool,
        depth: usize,
    ) -> Result<Piece<'h>> {
        if template.is_boolean_true() {
            return Ok((template, pos));
        }
        let filled = match template {
            Val::Symbol(name) => match round.get(&name.address()) {
                Some(Found::One(piece)) => return Ok(*piece),
                Some(Found::Many(..)) => {
                    return fault("an ellipsis after this variable in the template", template);
                }
                None if name.is_keyword() || !(self.at_risk)(name.sym()) => template,
                None => Val::symbol(
                    self.aliases
                        .entry(name.address())
                        .or_insert_with(|| self.heap.alias(name.sym())),
                ),
            },
            Val::Pair(_) | Val::Vector(_) => {
                let (parts, tail) = pieces(template, self.heap)?;
                let depth = deepen(depth, template)?;
                if let Some(inner) = self.escaped_by(&parts, escaped) {
                    return deeper(|| self.fill(inner, round, true, depth));
                }
                self.held.add(parts.len(), self.heap)?;
                let mut filled = Vec::new();
                for (part, ellipses) in self.with_ellipses(&parts, escaped) {
                    deeper(|| self.repeat(part, ellipses, round, escaped, depth, &mut filled))?;
                }
                let held = parts.len() + filled.len();
                let whole = match template {
                    Val::Vector(_) => self
                        .heap
                        .vector(filled.into_iter().map(|(item, _)| item).collect()),
                    _ => {
                        let (tail, _) = self.fill((tail, Pos::NONE), round, escaped, depth)?;
                        self.list(&filled, tail)?
                    }
                };
                self.held.release(held);
                whole
            }
            atom => atom,
        };
        Ok((filled, Pos::NONE))
    }

    /// The template in `(... template)`, unless the parts are inside another such.
    fn escaped_by(&self, parts: &[Piece<'h>], escaped: bool) -> Option<Piece<'h>> {
        match *parts {
            [(first, _), inner] if !escaped && self.spec.is_ellipsis(first) => Some(inner),
            _ => None,
        }
    }

    /// Each part, and how many ellipses follow it.
    fn with_ellipses(&self, parts: &[Piece<'h>], escaped: bool) -> Vec<(Piece<'h>, usize)> {
        let mut counted: Vec<(Piece, usize)> = Vec::new();
        for &part in parts {
            match counted.last_mut() {
                Some((_, ellipses)) if !escaped && self.spec.is_ellipsis(part.0) => *ellipses += 1,
                _ => counted.push((part, 0)),
            }
        }
        counted
    }

    /// The parts that came from the use keep their places, for errors to point at.
    fn list(&mut self, parts: &[Piece<'h>], tail: Val<'h>) -> Result<Val<'h>> {
        self.heap.afford_pairs(2 * parts.len())?;
        let onto = |rest, &(part, pos): &Piece<'h>| match pos == Pos::NONE {
            true => self.heap.cons(part, rest),
            false => Val::Pair(self.heap.pair_at(part, rest, pos)),
        };
        Ok(parts.iter().rev().fold(tail, onto))
    }

    /// Adds a part that has this many ellipses after it.
    fn repeat(
        &mut self,
        part: Piece<'h>,
        ellipses: usize,
        round: &Round<'_, 'h>,
        escaped: bool,
        depth: usize,
        filled: &mut Vec<Piece<'h>>,
    ) -> Result<()> {
        self.heap.meter.spend(1)?;
        if ellipses == 0 {
            self.held.add(1, self.heap)?;
            filled.push(self.fill(part, round, escaped, depth)?);
            return Ok(());
        }
        let drivers = self.drivers(part.0, ellipses - 1, round)?;
        let Some(count) = drivers.first().map(|(_, rows)| rows.len()) else {
            return fault(
                "a variable that repeats in what an ellipsis follows",
                part.0,
            );
        };
        if drivers.iter().any(|(_, rows)| rows.len() != count) {
            return fault("variables that repeat equally often", part.0);
        }
        self.heap.meter.work(round.len())?;
        self.held.add(round.len() + drivers.len(), self.heap)?;
        let mut inner = round.clone();
        for index in 0..count {
            inner.extend(drivers.iter().map(|&(name, rows)| (name, &rows[index])));
            deeper(|| self.repeat(part, ellipses - 1, &inner, escaped, depth, filled))?;
        }
        self.held.release(round.len() + drivers.len());
        Ok(())
    }

    /// The variables that an ellipsis steps through: those that the ellipses inside it do not use up.
    fn drivers<'f>(
        &mut self,
        part: Val<'h>,
        inside: usize,
        round: &Round<'f, 'h>,
    ) -> Result<Vec<(usize, &'f [Found<'h>])>> {
        let (mut drivers, mut pending) = (Vec::new(), vec![(part, inside, false, 0)]);
        while let Some((template, inside, escaped, depth)) = pending.pop() {
            match template {
                Val::Symbol(name) => match round.get(&name.address()) {
                    Some(Found::Many(ellipses, rows)) if *ellipses > inside => {
                        drivers.push((name.address(), &rows[..]))
                    }
                    _ => {}
                },
                Val::Pair(_) | Val::Vector(_) => {
                    let (parts, tail) = pieces(template, self.heap)?;
                    let depth = deepen(depth, template)?;
                    if let Some((inner, _)) = self.escaped_by(&parts, escaped) {
                        pending.push((inner, inside, true, depth));
                        continue;
                    }
                    let parts = self.with_ellipses(&parts, escaped).into_iter();
                    pending
                        .extend(parts.map(|((part, _), ellipses)| {
                            (part, inside + ellipses, escaped, depth)
                        }));
                    pending.push((tail, inside, escaped, depth));
                    self.heap
                        .meter
                        .reserve(size_of_val(&pending[..]) + size_of_val(&drivers[..]))?;
                }
                _ => {}
            }
        }
        Ok(drivers)
    }
}
