//! Walks the graph of objects, and numbers them.
//!
//! An object gets its number when its *shell* is written, and its *contents* are written later, in order of
//! the numbers. That queue is the only record of the walk, so no depth of data uses the Rust stack.
//!
//! A shell may mention other objects, such as an environment's parent. Those never change, so they make no
//! cycle. The shell is first written to a scratch buffer, which finds the objects that it lacks. They go on
//! a stack, and the shell is written again after theirs.

use super::fibers::Outlines;
use super::format::{NILS, Record, Sections, word};
use super::names::Names;
use super::numbers::Numbers;
use super::{Proto, Ptr, Scope, Sym, Val, Vm};
use crate::sandbox::Account;
use crate::source::codec::{Encoder, SourceTable, zigzag};
use crate::source::{Error, Result};
use crate::value::{Closure, Defined, Layout, Pos};
use rustc_hash::{FxHashMap, FxHashSet};
use std::mem::take;

/// About what the saver keeps for each object, besides its number and what it has written.
const NODE_BYTES: usize = 64;

/// Something that has a number.
#[derive(Clone, Copy)]
pub(super) enum Node {
    Value(Val),
    /// A value whose shell is all that is saved, such as a name.
    Finished(Val),
    /// The closure of a paused call. It is saved with its code, even if it has a name.
    Running(Ptr<Closure>),
    Code(Ptr<Proto>),
    Layout(Ptr<Layout>),
    Account(Account),
}

impl Node {
    /// An address, whose low two bits tell apart the nodes that would share one.
    #[inline]
    pub fn key(self) -> usize {
        match self {
            Self::Value(value) | Self::Finished(value) => match value {
                Val::Primitive(primitive) => std::ptr::from_ref(primitive).addr(),
                Val::Special(special) => std::ptr::from_ref(special).addr(),
                Val::Macro(closure) => closure.address() | 1,
                _ => value.address().unwrap_or(0),
            },
            Self::Running(closure) => closure.address() | 2,
            Self::Code(proto) => proto.address(),
            Self::Layout(layout) => layout.address(),
            Self::Account(account) => account.index() << 2 | 3,
        }
    }

    fn owner(self) -> Option<Account> {
        match self {
            Self::Value(value) => value.owner_account(),
            Self::Running(closure) => Some(closure.owner_account()),
            Self::Code(proto) => Some(proto.owner_account()),
            Self::Layout(layout) => Some(layout.owner_account()),
            Self::Finished(_) | Self::Account(_) => None,
        }
    }
}

/// Where the walk found an object.
#[derive(Clone, Copy)]
pub(super) enum Holder {
    Object(u32),
    Roots,
    /// An index into `Saver::globals`.
    Global(u32),
    Engine(&'static &'static str),
}

pub(super) struct Saver<'a> {
    pub vm: &'a mut Vm,
    pub scope: Scope,
    is_metered: bool,
    numbers: Numbers,
    /// By number.
    pub nodes: Vec<Node>,
    pub holders: Vec<Holder>,
    /// Whatever is being written.
    pub holder: Holder,
    /// The nodes before this one have had their contents written.
    filled: usize,
    /// The nodes that wait for a shell, with the one that is being tried last.
    pub waiting: Vec<Node>,
    is_in_shell: bool,
    scratch: Encoder,
    owner: Account,
    pub out: Sections<Encoder>,
    pub sources: SourceTable,
    /// For each source that code mentions, a place in it.
    places: FxHashMap<usize, Pos>,
    pub names: Names,
    pub outlines: Outlines,
    /// The numbers of the host objects that have yet to be written, and of all the realms and code.
    pub objects: std::collections::VecDeque<u32>,
    pub realms: Vec<u32>,
    pub code: Vec<u32>,
    /// The coroutines that are running, and the addresses of those that a paused task is inside.
    pub running: Vec<u32>,
    pub claimed: FxHashSet<usize>,
    pub globals: Vec<Sym>,
    pub left_out: FxHashSet<String>,
    /// After a failure, the global that leads to it.
    pub failed_global: Option<String>,
    #[cfg(feature = "shapes")]
    pub graph: crate::shape::GraphWriter,
}

impl<'a> Saver<'a> {
    pub fn new(vm: &'a mut Vm, scope: Scope, is_metered: bool) -> Self {
        Self {
            vm,
            scope,
            is_metered,
            numbers: Numbers::default(),
            nodes: Vec::new(),
            holders: Vec::new(),
            holder: Holder::Roots,
            filled: 0,
            waiting: Vec::new(),
            is_in_shell: false,
            scratch: Encoder::default(),
            owner: Account::ENGINE,
            out: Sections::default(),
            sources: SourceTable::default(),
            places: FxHashMap::default(),
            names: Names::default(),
            outlines: Outlines::default(),
            objects: Default::default(),
            realms: Vec::new(),
            code: Vec::new(),
            running: Vec::new(),
            claimed: FxHashSet::default(),
            globals: Vec::new(),
            left_out: FxHashSet::default(),
            failed_global: None,
            #[cfg(feature = "shapes")]
            graph: Default::default(),
        }
    }

    pub fn save(&mut self, roots: Val) -> Result<Vec<u8>> {
        let mut ending = Encoder::default();
        self.value(&mut ending, roots)?;
        if self.scope.is_engine() {
            self.engine_state(&mut ending)?;
        }
        self.out.ending = ending;
        self.drain()?;
        if self.scope.is_engine() {
            self.out.extras = self.extras()?;
        }
        self.check_running()?;
        #[cfg(feature = "shapes")]
        self.finish_graph();
        self.write_sources();
        let length = self.out.length();
        self.afford(length)?;
        let mut shells = Encoder::default();
        shells.size(self.nodes.len());
        self.out.shells.0.splice(..0, shells.0);
        Ok(take(&mut self.out).into_file(self.scope.is_engine()))
    }

    /// Pays for writing this many bytes at once.
    pub fn afford(&mut self, bytes: usize) -> Result<()> {
        if !self.is_metered {
            return Ok(());
        }
        // A buffer may be half empty.
        let held = 2 * self.out.length() + self.nodes.len() * NODE_BYTES + self.numbers.bytes();
        self.vm.heap.meter.reserve(held.saturating_add(bytes))?;
        self.vm.heap.meter.work(bytes / 8)
    }

    /// Writes the contents of every object that has a shell, and of all that those lead to.
    pub fn drain(&mut self) -> Result<()> {
        loop {
            let mut contents = take(&mut self.out.contents);
            while let Some(&node) = self.nodes.get(self.filled) {
                self.holder = Holder::Object(self.filled as u32);
                self.contents(&mut contents, node)?;
                self.filled += 1;
            }
            self.out.contents = contents;
            // Host code may change any object, so it runs only when none is half written.
            match self.objects.pop_front() {
                Some(number) => self.object_contents(number)?,
                None => return Ok(()),
            }
        }
    }

    pub fn has(&self, node: Node) -> bool {
        self.numbers.get(node.key()).is_some()
    }

    #[inline]
    pub fn number(&mut self, node: Node) -> Result<u32> {
        match self.numbers.get(node.key()) {
            Some(number) => Ok(number),
            None if self.is_in_shell => {
                self.waiting.push(node);
                Ok(0)
            }
            None => self.add(node),
        }
    }

    /// Writes the shell of a node that has none, after any others that it needs.
    fn add(&mut self, first: Node) -> Result<u32> {
        let (start, mut scratch) = (self.nodes.len(), take(&mut self.scratch));
        self.waiting.push(first);
        self.is_in_shell = true;
        while let Some(&node) = self.waiting.last() {
            let height = self.waiting.len();
            if height > 1 && self.has(node) {
                self.waiting.pop();
                continue;
            }
            scratch.0.clear();
            let owner = self.new_owner(node);
            if let Some(owner) = owner {
                Record::Owner.write(&mut scratch);
                self.account(&mut scratch, owner)?;
            }
            let kept = self.shell(&mut scratch, node)?;
            if self.waiting.len() == height {
                self.waiting.pop();
                self.owner = owner.unwrap_or(self.owner);
                self.out.shells.0.extend_from_slice(&scratch.0);
                self.enter(node.key(), kept)?;
            }
        }
        (self.is_in_shell, self.scratch) = (false, scratch);
        let last = self.nodes.len() - 1;
        self.holders[start..last].fill(Holder::Object(last as u32));
        Ok(last as u32)
    }

    /// A node's owner, if that must be written before its shell.
    #[inline]
    fn new_owner(&self, node: Node) -> Option<Account> {
        let is_wanted = self.vm.heap.has_accounts() && self.scope.is_engine();
        is_wanted.then(|| node.owner().filter(|&owner| owner != self.owner))?
    }

    #[inline]
    fn enter(&mut self, key: usize, node: Node) -> Result<()> {
        if self.nodes.len() >= Numbers::MOST {
            return Err(Error::range("a snapshot holds fewer than 2^32 objects"));
        }
        let number = self.nodes.len() as u32;
        self.numbers.insert(key, number);
        self.nodes.push(node);
        self.holders.push(self.holder);
        if number % 64 == 63 {
            self.afford(64 * 8)?;
            self.vm.heap.meter.check()?;
        }
        Ok(())
    }

    pub fn reference(&mut self, out: &mut Encoder, node: Node) -> Result<()> {
        self.number(node).map(|number| out.number(number.into()))
    }

    #[inline]
    pub fn value(&mut self, out: &mut Encoder, value: Val) -> Result<()> {
        let mut put = |rest: u64, kind: u64| out.number(rest << 2 | kind);
        match value {
            Val::Nil(made_as) => {
                let index = NILS.iter().position(|&nil| nil as u64 == made_as as u64);
                put(index.expect("the list has every nil") as u64, word::OTHER);
            }
            Val::Int(n) if zigzag(n) < 1 << 62 => put(zigzag(n), word::INT),
            Val::Int(n) => {
                put(word::WIDE_INT, word::OTHER);
                out.int(n);
            }
            Val::Float(x) => {
                put(word::FLOAT, word::OTHER);
                out.float(x.get());
            }
            Val::Char(c) => put(c.code().into(), word::CHAR),
            Val::Eof => put(word::EOF, word::OTHER),
            Val::Unbound => put(word::UNBOUND, word::OTHER),
            _ if value.is_boolean_true() => put(word::TRUE, word::OTHER),
            _ => put(self.number(Node::Value(value))?.into(), word::OBJECT),
        }
        Ok(())
    }

    pub fn values(
        &mut self,
        out: &mut Encoder,
        values: impl IntoIterator<Item = Val>,
    ) -> Result<()> {
        (values.into_iter()).try_for_each(|value| self.value(out, value))
    }

    /// Like `values`, with their count in front.
    pub fn list(
        &mut self,
        out: &mut Encoder,
        values: impl IntoIterator<Item = Val, IntoIter: ExactSizeIterator>,
    ) -> Result<()> {
        let values = values.into_iter();
        out.size(values.len());
        self.values(out, values)
    }

    /// A symbol or none. A shadow is written as the symbol that it stands for.
    pub fn symbol(&mut self, out: &mut Encoder, symbol: impl Into<Option<Sym>>) -> Result<()> {
        let symbol = symbol.into().map(|symbol| Val::symbol(symbol.origin()));
        self.value(out, symbol.unwrap_or(Val::NIL))
    }

    pub fn pos(&mut self, out: &mut Encoder, pos: Pos) {
        let Some(source) = self.vm.heap.source_of(pos) else {
            return out.size(0);
        };
        let number = self.sources.number(source);
        self.places.entry(number).or_insert(pos);
        out.size(number + 1);
        // The flag in the highest bit would make every such number five bytes long.
        out.number(pos.offset.rotate_left(1).into());
    }

    fn write_sources(&mut self) {
        let heap = &self.vm.heap;
        let numbered = self.sources.all.iter().enumerate();
        self.out.sources.list(numbered, |out, (number, source)| {
            out.source(source);
            let place = self.places.get(&number).copied().unwrap_or(Pos::NONE);
            out.list(heap.definitions_in(place), |out, (form, defined)| {
                out.text(form);
                out.flag(defined == Defined::Macro);
            });
        });
    }
}
