//! `syntax-rules`: finds the rule whose pattern fits a use, and fills in its template.

mod pattern;
mod template;

use crate::bytecode::Rules;
use crate::print::brief;
use crate::source::{Error, ErrorKind, Result};
use crate::value::{Heap, Pos, Sym, Val};
use pattern::Matcher;
use rustc_hash::{FxHashMap, FxHashSet};
use template::Filler;

/// How deep a pattern or a template may nest.
const MOST_DEPTH: usize = crate::sandbox::MAX_NESTING;

/// A form and where it was written.
type Piece<'h> = (Val<'h>, Pos);

/// What a pattern variable stands for.
enum Found<'h> {
    One(Piece<'h>),
    /// Under this many ellipses.
    Many(usize, Vec<Found<'h>>),
}

/// By the address of each variable.
type Findings<'h> = FxHashMap<usize, Found<'h>>;

/// Whether one of a macro's literals means what a name in its use does.
pub(crate) type Comparison<'a, 'h> = &'a mut dyn FnMut(Sym<'h>, Sym<'h>, &mut Heap<'h>) -> bool;

/// How many pieces and findings a job holds outside the heap. A form whose parts are shared, or which
/// contains itself, can give far more of them than it has pairs.
#[derive(Default)]
struct Held(usize);

impl Held {
    /// Fails unless there is room for them all, in lists that may be half empty.
    fn add(&mut self, count: usize, heap: &Heap) -> Result<()> {
        self.0 = self.0.saturating_add(count);
        heap.meter
            .reserve(self.0.saturating_mul(2 * size_of::<Found>()))
    }

    fn release(&mut self, count: usize) {
        self.0 -= count;
    }
}

/// The operands of `syntax-rules`. They are read again at each use, which costs little beside the
/// expansion itself, so that a macro holds only plain values.
struct Spec<'h> {
    ellipsis: Option<Sym<'h>>,
    /// By their addresses.
    literals: FxHashSet<usize>,
    /// Each pattern without its first element, and its template.
    rules: Vec<(Val<'h>, Piece<'h>)>,
}

fn fault<T>(expected: &str, found: Val) -> Result<T> {
    let problem = format!(
        "syntax-rules: expected {expected}, found {}",
        found.describe()
    );
    Err(Error::of(ErrorKind::Syntax, problem))
}

/// The elements of a list or a vector, and what ends it.
fn pieces<'h>(form: Val<'h>, heap: &mut Heap<'h>) -> Result<(Vec<Piece<'h>>, Val<'h>)> {
    let (pieces, end): (Vec<_>, _) = match form {
        Val::Vector(items) => {
            let unplaced = items.contents().iter().map(|item| (item, Pos::NONE));
            (unplaced.collect(), Val::NIL)
        }
        _ => {
            let mut pairs = form.pairs();
            let placed = pairs
                .by_ref()
                .map(|pair| (pair.contents().car(), pair.pos()));
            (placed.collect(), pairs.rest)
        }
    };
    heap.meter.spend(1 + pieces.len() as u64 / 8)?;
    match end {
        Val::Pair(_) => fault("a list that ends", form),
        _ => Ok((pieces, end)),
    }
}

fn deepen(depth: usize, form: Val) -> Result<usize> {
    match depth < MOST_DEPTH {
        true => Ok(depth + 1),
        false => fault(&format!("at most {MOST_DEPTH} levels of nesting"), form),
    }
}

impl<'h> Spec<'h> {
    fn read(spec: Val<'h>, heap: &mut Heap<'h>) -> Result<Self> {
        let parts = spec.pairs().items(&mut heap.meter)?;
        let (ellipsis, literals, rules) = match parts[..] {
            [Val::Symbol(ellipsis), literals, ref rules @ ..] => {
                (Some(ellipsis.sym()), literals, rules)
            }
            [literals, ref rules @ ..] => (None, literals, rules),
            [] => return fault("a list of literals", Val::NIL),
        };
        let mut read = Self {
            ellipsis,
            literals: FxHashSet::default(),
            rules: Vec::new(),
        };
        if !literals.pairs().ends_in_nil() {
            return fault("a list of literal names", literals);
        }
        for literal in literals.pairs().items(&mut heap.meter)? {
            let Val::Symbol(name) = literal else {
                return fault("a list of literal names", literals);
            };
            read.literals.insert(name.address());
        }
        for &rule in rules {
            match (rule, &pieces(rule, heap)?.0[..]) {
                (Val::Pair(_), &[(Val::Pair(pattern), _), template]) => {
                    read.rules.push((pattern.contents().cdr(), template))
                }
                _ => return fault("a rule like ((_ pattern…) template)", rule),
            }
        }
        Ok(read)
    }

    fn is_literal(&self, name: Sym) -> bool {
        self.literals.contains(&name.address())
    }

    fn is_ellipsis(&self, form: Val) -> bool {
        let Val::Symbol(symbol) = form else {
            return false;
        };
        self.ellipsis
            .map_or(symbol.name == "...", |own| own == symbol.sym())
            && !self.is_literal(symbol.sym())
    }
}

/// Fails if the operands of a `syntax-rules` are malformed.
pub(super) fn check<'h>(spec: Val<'h>, heap: &mut Heap<'h>) -> Result<()> {
    let spec = Spec::read(spec, heap)?;
    for &(pattern, _) in &spec.rules {
        let mut seen = FxHashSet::default();
        for (variable, _) in pattern::variables(&spec, (pattern, Pos::NONE), heap)? {
            if !seen.insert(variable.address()) {
                return fault("each variable once in a pattern", Val::symbol(variable));
            }
        }
    }
    Ok(())
}

/// What a use becomes, and the aliases that are new in it. Only names that are `at_risk` get one.
pub(super) fn expand<'h>(
    rules: Rules<'h>,
    operands: Val<'h>,
    is_same: Comparison<'_, 'h>,
    at_risk: &dyn Fn(Sym) -> bool,
    heap: &mut Heap<'h>,
) -> Result<(Piece<'h>, Vec<Sym<'h>>)> {
    let spec = Spec::read(rules.spec, heap)?;
    for &(pattern, template) in &spec.rules {
        let mut matcher = Matcher {
            spec: &spec,
            is_same,
            held: Held::default(),
            heap,
        };
        let mut findings = Findings::default();
        if matcher.fits(
            (pattern, Pos::NONE),
            (operands, Pos::NONE),
            &mut findings,
            0,
        )? {
            let mut filler = Filler {
                spec: &spec,
                aliases: FxHashMap::default(),
                at_risk,
                held: Held::default(),
                heap,
            };
            let findings = findings
                .iter()
                .map(|(&name, found)| (name, found))
                .collect();
            let expansion = filler.fill(template, &findings, false, 0)?;
            return Ok((expansion, filler.aliases.into_values().collect()));
        }
    }
    let mut shown = |operands| brief(heap.cons(Val::symbol(rules.name), operands));
    let error = Error::of(
        ErrorKind::Syntax,
        format!("no rule of this macro fits {}", shown(operands)),
    );
    let patterns: Vec<String> = spec
        .rules
        .iter()
        .take(4)
        .map(|&(pattern, _)| shown(pattern))
        .collect();
    let more = if spec.rules.len() > patterns.len() {
        ", and others"
    } else {
        ""
    };
    Err(match patterns.is_empty() {
        true => error,
        false => error.with_help(format!("it takes {}{more}", patterns.join(" or "))),
    })
}

/// For `macroexpand`. A name stays as it is, to be compared, unless the operands have it too.
pub(crate) fn expand_to_show<'h>(
    rules: Rules<'h>,
    operands: Val<'h>,
    heap: &mut Heap<'h>,
) -> Result<Val<'h>> {
    let (mut seen, mut pending) = (FxHashSet::default(), vec![operands]);
    while let Some(form) = pending.pop() {
        heap.meter.pace(seen.len())?;
        match form {
            Val::Symbol(symbol) => drop(seen.insert(symbol.bare().address())),
            Val::Pair(pair) if seen.insert(pair.address()) => {
                pending.extend([pair.contents().car(), pair.contents().cdr()])
            }
            _ => {}
        }
    }
    let at_risk = |symbol: Sym| seen.contains(&symbol.bare().address());
    let ((form, _), _) = expand(
        rules,
        operands,
        &mut |a, b, _| a.bare() == b.bare(),
        &at_risk,
        heap,
    )?;
    Ok(form)
}
