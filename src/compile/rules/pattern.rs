//! Fits the operands of a macro's use to a pattern.

use super::{Comparison, Findings, Found, Held, Piece, Spec, deepen, fault, pieces};
use crate::sandbox::deeper;
use crate::source::Result;
use crate::value::{Heap, Pos, Sym, Val, equal};

/// The elements of a list or vector pattern, about its ellipsis.
struct Sequence<'h> {
    before: Vec<Piece<'h>>,
    repeated: Option<Piece<'h>>,
    after: Vec<Piece<'h>>,
    tail: Val<'h>,
}

impl<'h> Sequence<'h> {
    /// `None` if the pattern is an atom.
    fn of(spec: &Spec<'h>, pattern: Val<'h>, heap: &mut Heap<'h>) -> Result<Option<Self>> {
        if !matches!(pattern, Val::Pair(_) | Val::Vector(_)) {
            return Ok(None);
        }
        let (mut before, tail) = pieces(pattern, heap)?;
        let mut ellipses = (0..before.len()).filter(|&index| spec.is_ellipsis(before[index].0));
        let (repeated, after) = match (ellipses.next(), ellipses.next()) {
            (None, _) => (None, Vec::new()),
            (Some(index @ 1..), None) => {
                let after = before.drain(index..).skip(1).collect();
                (before.pop(), after)
            }
            _ => return fault("one ellipsis at most, after a pattern", pattern),
        };
        Ok(Some(Self {
            before,
            repeated,
            after,
            tail,
        }))
    }
}

fn as_variable<'h>(spec: &Spec<'h>, (pattern, _): Piece<'h>) -> Option<Sym<'h>> {
    let Val::Symbol(name) = pattern else {
        return None;
    };
    let is_fixed = name.is_keyword() || spec.is_literal(name.sym()) || pattern.is_boolean_true();
    (!is_fixed && name.name != "_").then_some(name.sym())
}

/// A pattern's variables, each with how many ellipses it is under.
pub(super) fn variables<'h>(
    spec: &Spec<'h>,
    pattern: Piece<'h>,
    heap: &mut Heap<'h>,
) -> Result<Vec<(Sym<'h>, usize)>> {
    let (mut all, mut pending) = (Vec::new(), vec![(pattern, 0, 0)]);
    while let Some((pattern, ellipses, depth)) = pending.pop() {
        all.extend(as_variable(spec, pattern).map(|name| (name, ellipses)));
        heap.meter
            .reserve((all.len() + pending.len()) * size_of::<(Piece, usize, usize)>())?;
        let Some(sequence) = Sequence::of(spec, pattern.0, heap)? else {
            continue;
        };
        let depth = deepen(depth, pattern.0)?;
        let single = sequence
            .before
            .into_iter()
            .chain(sequence.after)
            .chain([(sequence.tail, Pos::NONE)]);
        pending.extend(single.map(|part| (part, ellipses, depth)));
        pending.extend(sequence.repeated.map(|part| (part, ellipses + 1, depth)));
    }
    Ok(all)
}

pub(super) struct Matcher<'a, 'h> {
    pub spec: &'a Spec<'h>,
    pub is_same: Comparison<'a, 'h>,
    pub held: Held,
    pub heap: &'a mut Heap<'h>,
}

impl<'h> Matcher<'_, 'h> {
    pub fn fits(
        &mut self,
        pattern: Piece<'h>,
        form: Piece<'h>,
        findings: &mut Findings<'h>,
        depth: usize,
    ) -> Result<bool> {
        if let Some(name) = as_variable(self.spec, pattern) {
            findings.insert(name.address(), Found::One(form));
            return Ok(true);
        }
        if let Some(sequence) = Sequence::of(self.spec, pattern.0, self.heap)? {
            let list = match (pattern.0, form.0) {
                (Val::Vector(_), Val::Vector(items)) => self
                    .heap
                    .list_of(items.contents().iter(), |_, item| Ok(item))?,
                (Val::Vector(_), _) => return Ok(false),
                (_, list) => list,
            };
            let depth = deepen(depth, pattern.0)?;
            let parts = sequence.before.len() + sequence.after.len();
            self.held.add(parts, self.heap)?;
            let fits = deeper(|| self.fits_sequence(&sequence, list, findings, depth));
            self.held.release(parts);
            return fits;
        }
        match (pattern.0, form.0) {
            (Val::Symbol(literal), Val::Symbol(name)) if self.spec.is_literal(literal.sym()) => {
                Ok((self.is_same)(literal.sym(), name.sym(), self.heap))
            }
            (Val::Symbol(name), _) if name.name == "_" && !self.spec.is_literal(name.sym()) => {
                Ok(true)
            }
            (datum, form) => equal(datum, form, &mut self.heap.meter),
        }
    }

    fn fits_sequence(
        &mut self,
        sequence: &Sequence<'h>,
        mut list: Val<'h>,
        findings: &mut Findings<'h>,
        depth: usize,
    ) -> Result<bool> {
        if !self.fit_in_turn(&sequence.before, &mut list, findings, depth)? {
            return Ok(false);
        }
        if let Some(repeated) = sequence.repeated {
            let length = list.pairs().count();
            self.heap.meter.work(length)?;
            let Some(count) = length.checked_sub(sequence.after.len()) else {
                return Ok(false);
            };
            let names = variables(self.spec, repeated, self.heap)?;
            // Each name has a column, with a finding for each element.
            self.held
                .add((1 + count).saturating_mul(names.len()), self.heap)?;
            let mut columns: Vec<Vec<Found>> = names.iter().map(|_| Vec::new()).collect();
            for _ in 0..count {
                let mut row = Findings::default();
                if !self.fit_in_turn(&[repeated], &mut list, &mut row, depth)? {
                    return Ok(false);
                }
                for ((name, _), column) in names.iter().zip(&mut columns) {
                    column.extend(row.remove(&name.address()));
                }
            }
            for ((name, ellipses), column) in names.into_iter().zip(columns) {
                findings.insert(name.address(), Found::Many(ellipses + 1, column));
            }
        }
        Ok(
            self.fit_in_turn(&sequence.after, &mut list, findings, depth)?
                && self.fits(
                    (sequence.tail, Pos::NONE),
                    (list, Pos::NONE),
                    findings,
                    depth,
                )?,
        )
    }

    /// Takes an element off the list for each pattern.
    fn fit_in_turn(
        &mut self,
        patterns: &[Piece<'h>],
        list: &mut Val<'h>,
        findings: &mut Findings<'h>,
        depth: usize,
    ) -> Result<bool> {
        self.heap.meter.spend(1)?;
        for &pattern in patterns {
            let Val::Pair(pair) = *list else {
                return Ok(false);
            };
            if !self.fits(
                pattern,
                (pair.contents().car(), pair.pos()),
                findings,
                depth,
            )? {
                return Ok(false);
            }
            *list = pair.contents().cdr();
        }
        Ok(true)
    }
}
