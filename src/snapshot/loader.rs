//! Makes the objects of a snapshot, section by section.
//!
//! Nothing in the bytes is trusted. The loader fills only objects that it has made itself, and verifies all
//! code and every paused call. What it does to the engine before `commit` is invisible to scripts: it
//! interns symbols, loads definitions of the prelude, and leaves garbage.

use super::fibers::Outlines;
use super::format::{NILS, Record, Sections, word};
use super::globals::EngineState;
use super::hosts::Pending;
use super::realms::Budget;
use super::{Proto, Ptr, Scope, Sym, Val, Vm};
use crate::source::codec::{Decoder, damaged, ensure, unzigzag};
use crate::source::{Result, Source};
use crate::value::{Char, Closure, Coroutine, Defined, Env, Layout, Pos};
use crate::vm::prelude;
use std::sync::Arc;

/// What a number stands for.
#[derive(Clone, Copy)]
pub(super) enum Loaded {
    /// A value that this load has made, and that may have contents.
    New(Val),
    /// Any other value. The snapshot has no say in what it holds.
    Finished(Val),
    Code(Ptr<Proto>),
    Layout(Ptr<Layout>),
    /// An index into `Loader::budgets`.
    Account(usize),
}

/// A source as a place refers to it.
struct Text {
    /// Its number in the heap, or zero until a place is in it.
    number: u32,
    hidden_forms: Vec<(&'static str, Defined)>,
}

pub(super) struct Loader<'a> {
    pub vm: &'a mut Vm,
    pub scope: Scope,
    pub nodes: Vec<Loaded>,
    pub sources: Vec<Arc<Source>>,
    texts: Vec<Text>,
    /// How many more values the contents can hold. Each takes at least a byte there.
    slots_left: usize,
    /// The length of the whole snapshot.
    pub length: usize,
    pub budgets: Vec<Budget>,
    pub outlines: Outlines,
    pub pending: Vec<Pending>,
    /// The class of a host object that is still empty.
    pub placeholder: Option<Ptr<Layout>>,
    /// The coroutines that paused tasks are inside.
    pub claimed: Vec<Ptr<Coroutine>>,
    /// The interned symbols, each with whether a `defmacro` of it has been read and has not run.
    pub awaited_macros: Vec<(Sym, bool)>,
    /// The bound methods, whose objects must turn out to have them.
    pub methods: Vec<(Val, String)>,
    #[cfg(feature = "shapes")]
    pub graph: Option<crate::shape::GraphReader>,
}

#[cold]
pub(super) fn wrong_kind() -> crate::Error {
    damaged("a part of it is of the wrong kind")
}

impl<'a> Loader<'a> {
    pub fn new(vm: &'a mut Vm, scope: Scope) -> Self {
        Self {
            vm,
            scope,
            nodes: Vec::new(),
            sources: Vec::new(),
            texts: Vec::new(),
            slots_left: 0,
            length: 0,
            budgets: Vec::new(),
            outlines: Outlines::default(),
            pending: Vec::new(),
            placeholder: None,
            claimed: Vec::new(),
            awaited_macros: Vec::new(),
            methods: Vec::new(),
            #[cfg(feature = "shapes")]
            graph: None,
        }
    }

    /// Gives the roots, and for a whole engine what `commit` needs.
    pub fn load(&mut self, bytes: &[u8]) -> Result<(Val, Option<EngineState>)> {
        self.vm.heap.meter.work(bytes.len() / 8)?;
        let mut input = Sections::of_file(bytes, self.scope.is_engine())?;
        (self.length, self.slots_left) = (bytes.len(), input.contents.0.len());
        let account = self.vm.heap.meter.account();
        self.read_sources(&mut input.sources)?;
        self.read_shells(&mut input.shells)?;
        self.vm.allocate_for(account);
        for number in 0..self.nodes.len() {
            self.vm.heap.meter.pace(number)?;
            self.contents(&mut input.contents, self.nodes[number])?;
        }
        self.check_claims()?;
        let unsure = self.fill_tables(&mut input.tables)?;
        if self.scope.is_engine() {
            self.read_extras(&mut input.extras)?;
            #[cfg(feature = "shapes")]
            self.read_graph(&mut input.graph)?;
        }
        self.fill_objects(&mut input.objects)?;
        self.vm.allocate_for(account);
        for table in unsure {
            table.rehash(&mut self.vm.heap.meter)?;
        }
        let roots = self.value(&mut input.ending)?;
        let state = (self.scope.is_engine()).then(|| self.engine_state(&mut input.ending));
        let state = state.transpose()?;
        input.end()?;
        self.afford(0)?;
        Ok((roots, state))
    }

    /// Fails unless there is room for this many bytes, after all that has been made so far.
    #[inline]
    pub fn afford(&mut self, bytes: usize) -> Result<()> {
        self.vm.heap.meter.reserve(bytes)
    }

    /// Pays for an object that will get this many values from the contents.
    pub fn afford_slots(&mut self, count: usize) -> Result<()> {
        ensure(count <= self.slots_left, "a part of it is cut short")?;
        self.slots_left -= count;
        self.afford(count.saturating_mul(size_of::<Val>()))
    }

    fn read_sources(&mut self, input: &mut Decoder) -> Result<()> {
        // A source is copied, and again if its line ends have to be changed.
        self.afford(3 * input.0.len())?;
        for _ in 0..input.count()? {
            let source = input.source()?;
            self.vm.heap.meter.convert(256 + source.text.len())?;
            self.sources.push(source);
            let mut hidden_forms = Vec::new();
            for _ in 0..input.count()? {
                let (name, defined) = (input.text()?, [Defined::Value, Defined::Macro]);
                let form = match self.vm.heap.intern(name).builtin.get() {
                    crate::value::Val::Special(special) => Some(special.name),
                    _ => prelude::find(name).map(prelude::Definition::name),
                };
                hidden_forms.extend(form.zip(Some(input.choice(&defined)?)));
            }
            self.texts.push(Text {
                number: 0,
                hidden_forms,
            });
        }
        Ok(())
    }

    fn read_shells(&mut self, input: &mut Decoder) -> Result<()> {
        let count = input.count()?;
        (self.vm.heap.meter).convert(count.saturating_mul(size_of::<Loaded>()))?;
        self.nodes.reserve_exact(count);
        while self.nodes.len() < count {
            self.vm.heap.meter.pace(self.nodes.len())?;
            self.afford(0)?;
            match Record::read(input)? {
                Record::Owner if self.scope.is_engine() => {
                    let account = self.account(input)?;
                    self.vm.allocate_for(account);
                }
                record => {
                    let node = self.shell(input, record)?;
                    self.nodes.push(node);
                }
            }
        }
        Ok(())
    }

    #[inline]
    pub fn node(&self, number: u64) -> Result<Loaded> {
        let node = usize::try_from(number)
            .ok()
            .and_then(|at| self.nodes.get(at));
        node.copied().ok_or_else(|| damaged("an object is missing"))
    }

    #[inline]
    pub fn value(&self, input: &mut Decoder) -> Result<Val> {
        let whole = input.number()?;
        Ok(match (whole & 3, whole >> 2) {
            (word::OBJECT, number) => match self.node(number)? {
                Loaded::New(value) | Loaded::Finished(value) => value,
                _ => return Err(wrong_kind()),
            },
            (word::INT, n) => Val::Int(unzigzag(n)),
            (word::CHAR, code) => {
                let c = u32::try_from(code).ok().and_then(Char::from_code);
                Val::Char(c.ok_or_else(wrong_kind)?)
            }
            (_, index @ ..word::TRUE) => Val::Nil(NILS[index as usize]),
            (_, word::TRUE) => self.vm.heap.truth(true),
            (_, word::EOF) => Val::Eof,
            (_, word::UNBOUND) => Val::Unbound,
            (_, word::FLOAT) => Val::float(input.float()?),
            (_, word::WIDE_INT) => Val::Int(input.int()?),
            _ => return Err(wrong_kind()),
        })
    }

    /// Like `value`, for an object that this load has made. Nil gives `None`.
    pub fn new_value(&self, input: &mut Decoder) -> Result<Option<Val>> {
        let whole = input.clone().number()?;
        match self.value(input)? {
            Val::Nil(_) => Ok(None),
            value
                if whole & 3 == word::OBJECT
                    && matches!(self.node(whole >> 2)?, Loaded::New(_)) =>
            {
                Ok(Some(value))
            }
            _ => Err(wrong_kind()),
        }
    }

    pub fn list(&mut self, input: &mut Decoder) -> Result<Vec<Val>> {
        let count = input.clone().count()?;
        self.afford(count.saturating_mul(2 * size_of::<Val>()))?;
        input.list(|input| self.value(input))
    }

    pub fn optional_symbol(&self, input: &mut Decoder) -> Result<Option<Sym>> {
        match self.value(input)? {
            Val::Nil(_) => Ok(None),
            Val::Symbol(symbol) => Ok(Some(symbol.sym())),
            _ => Err(wrong_kind()),
        }
    }

    pub fn symbol(&self, input: &mut Decoder) -> Result<Sym> {
        self.optional_symbol(input)?.ok_or_else(wrong_kind)
    }

    pub fn env(&self, input: &mut Decoder) -> Result<Ptr<Env>> {
        match self.value(input)? {
            Val::Env(env) => Ok(env),
            _ => Err(wrong_kind()),
        }
    }

    pub fn closure(&self, input: &mut Decoder) -> Result<Ptr<Closure>> {
        match self.value(input)? {
            Val::Closure(closure) => Ok(closure),
            _ => Err(wrong_kind()),
        }
    }

    pub fn code(&self, input: &mut Decoder) -> Result<Ptr<Proto>> {
        match self.node(input.number()?)? {
            Loaded::Code(proto) => Ok(proto),
            _ => Err(wrong_kind()),
        }
    }

    pub fn layout(&self, input: &mut Decoder) -> Result<Ptr<Layout>> {
        match self.node(input.number()?)? {
            Loaded::Layout(layout) => Ok(layout),
            _ => Err(wrong_kind()),
        }
    }

    pub fn pos(&mut self, input: &mut Decoder) -> Result<Pos> {
        let Some(index) = input.below(self.texts.len() + 1)?.checked_sub(1) else {
            return Ok(Pos::NONE);
        };
        let (text, heap) = (&mut self.texts[index], &mut self.vm.heap);
        let mut pos = Pos {
            source: text.number,
            offset: (input.number()? as u32).rotate_right(1),
        };
        if text.number == 0 {
            text.number = heap.add_source(&self.sources[index]);
            pos.source = text.number;
            for &(form, defined) in &text.hidden_forms {
                heap.note_definition(pos, form, defined);
            }
        }
        Ok(pos)
    }
}
