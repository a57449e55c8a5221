//! Aliases: the names that a hygienic macro brings into a program.
//!
//! An alias is spelt like the symbol that it renames, and is equal to no other. So a binding of it
//! captures nothing, and environments do not show one. `compile/scopes.rs` says what a free one means.

use super::symbol::Symbol;
use super::{Heap, Slot, Sym, Val};
use crate::heap::InHeap;
use crate::sandbox::deeper;
use crate::source::Result;
use rustc_hash::FxHashMap;

impl InHeap<Symbol> {
    /// The symbol that an alias renames, which may be an alias too.
    pub fn renamed(&self) -> Option<Sym<'_>> {
        self.renames
    }

    pub fn home(&self) -> &Slot {
        &self.home
    }

    pub fn is_alias(&self) -> bool {
        self.renames.is_some()
    }

    /// The symbol as it was written.
    pub fn bare(&self) -> Sym<'_> {
        std::iter::successors(Some(self), |symbol| symbol.renamed())
            .last()
            .unwrap_or(self)
    }
}

/// What has become of each pair and vector, by its address. That ends cycles.
type Seen<'h> = FxHashMap<usize, Val<'h>>;

impl<'h> Heap<'h> {
    pub fn alias(&mut self, original: Sym) -> Sym<'h> {
        self.has_aliases = true;
        self.alloc(Symbol {
            // SAFETY: `trace` reports it.
            renames: Some(unsafe { original.unbounded() }),
            ..Symbol::new(original.name.clone())
        })
    }

    /// A datum with bare symbols in place of aliases. The parts that have none are not copied.
    pub fn without_aliases(&mut self, datum: Val<'h>) -> Result<Val<'h>> {
        match self.has_aliases {
            true => self.strip(datum, &mut Seen::default()),
            false => Ok(datum),
        }
    }

    fn strip(&mut self, datum: Val<'h>, seen: &mut Seen<'h>) -> Result<Val<'h>> {
        let (mut unseen, mut rest) = (Vec::new(), datum);
        while let Val::Pair(pair) = rest
            && !seen.contains_key(&pair.address())
        {
            seen.insert(pair.address(), rest);
            self.meter.pace(seen.len())?;
            self.meter.reserve(seen.len() * 4 * size_of::<Val>())?;
            unseen.push(pair);
            rest = pair.cdr();
        }
        let mut stripped = match rest {
            Val::Symbol(symbol) if symbol.is_alias() => Val::symbol(symbol.sym().bare()),
            Val::Pair(pair) => seen[&pair.address()],
            Val::Vector(items) if let Some(&known) = seen.get(&items.address()) => known,
            Val::Vector(items) => {
                seen.insert(items.address(), rest);
                self.meter.work(items.len())?;
                let strip = |item| deeper(|| self.strip(item, seen));
                let new = items
                    .contents()
                    .iter()
                    .map(strip)
                    .collect::<Result<Vec<_>>>()?;
                let vector = if items.iter().eq(new.iter().copied()) {
                    rest
                } else {
                    self.vector(new)
                };
                seen.insert(items.address(), vector);
                vector
            }
            other => other,
        };
        for pair in unseen.into_iter().rev() {
            let car = deeper(|| self.strip(pair.contents().car(), seen))?;
            stripped = match (car, stripped) == (pair.car(), pair.cdr()) {
                true => Val::Pair(pair),
                false => self.cons(car, stripped),
            };
            seen.insert(pair.address(), stripped);
        }
        Ok(stripped)
    }
}
