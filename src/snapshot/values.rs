//! The shell and the contents of each kind of object.

use super::format::Record;
use super::loader::{Loaded, Loader, wrong_kind};
use super::saver::{Node, Saver};
use super::{Ptr, Sym, Val};
use crate::bytecode::State;
use crate::source::Result;
use crate::source::codec::{Decoder, Encoder, ensure};
use crate::value::{Env, Layout, Passed, Port, Pos, Sink, Supply, Table, Unread};
use glam::DVec3;
use rustc_hash::FxHashSet;
use std::cell::{Cell, RefCell};

impl Saver<'_> {
    /// Returns what is left to save of the node.
    #[inline]
    pub(super) fn shell(&mut self, out: &mut Encoder, node: Node) -> Result<Node> {
        match node {
            Node::Value(Val::Pair(pair)) if pair.pos() == Pos::NONE || !self.scope.is_engine() => {
                Record::Pair.write(out);
            }
            Node::Value(value) | Node::Finished(value) => {
                if self.name(out, value)? {
                    return Ok(Node::Finished(value));
                }
                self.value_shell(out, value)?;
            }
            Node::Running(closure) => self.closure_shell(out, closure)?,
            Node::Code(proto) => self.code_shell(out, proto)?,
            Node::Layout(layout) => self.layout_shell(out, layout)?,
            Node::Account(account) => self.account_shell(out, account),
        }
        Ok(node)
    }

    fn value_shell(&mut self, out: &mut Encoder, value: Val) -> Result<()> {
        match value {
            Val::Pair(pair) => {
                Record::LocatedPair.write(out);
                self.pos(out, pair.pos());
            }
            Val::Str(text) if text.spare() > 0 => {
                Record::StringWithRoom.write(out);
                self.bytes(out, text.bytes())?;
                out.number(text.spare() as u64);
            }
            Val::Str(text) => {
                Record::String.write(out);
                self.bytes(out, text.bytes())?;
            }
            Val::Big(n) => {
                Record::Big.write(out);
                self.afford(crate::big::bytes(n))?;
                out.big(n);
            }
            Val::Bytes(bytes) => {
                Record::Bytes.write(out);
                self.bytes(out, &bytes.borrow())?;
            }
            Val::Point(point) => {
                Record::Point.write(out);
                point.to_array().into_iter().for_each(|x| out.float(x));
            }
            Val::Vector(items) | Val::Values(items) => {
                let is_vector = matches!(value, Val::Vector(_));
                (if is_vector {
                    Record::Vector
                } else {
                    Record::Values
                })
                .write(out);
                out.size(items.len());
            }
            Val::Table(_) => Record::Table.write(out),
            Val::Cell(_) => Record::Cell.write(out),
            Val::Coroutine(_) => Record::Coroutine.write(out),
            Val::Symbol(symbol) => self.symbol_shell(out, symbol.sym())?,
            Val::Condition(condition) => {
                Record::Condition.write(out);
                out.error(&condition.error.borrow(), &mut self.sources);
                let condition = condition.contents();
                self.values(out, [condition.message(), condition.irritants()])?;
            }
            Val::Clock(start) => {
                Record::Clock.write(out);
                out.int(start.get().saturating_sub(epoch(self.scope, self.vm)));
            }
            Val::Port(port) => self.port_shell(out, &port.borrow())?,
            Val::Env(env) if env.as_realm().is_some() => self.realm_shell(out, env)?,
            Val::Env(env) => {
                Record::Env.write(out);
                self.reference(out, Node::Layout(env.contents().layout()))?;
                let parent = env.contents().parent().unwrap_or(self.vm.heap.globals);
                self.value(out, Val::Env(parent))?;
            }
            Val::Closure(closure) => self.closure_shell(out, closure)?,
            Val::Macro(closure) => self.macro_shell(out, closure)?,
            Val::HostClosure(closure) => self.host_closure_shell(out, closure)?,
            Val::Object(object) => self.object_shell(out, object)?,
            // Listed, so that a new kind of value does not build without a rule here.
            Val::Nil(_)
            | Val::Int(_)
            | Val::Float(_)
            | Val::Char(_)
            | Val::Eof
            | Val::Unbound
            | Val::Special(_)
            | Val::Primitive(_) => unreachable!("it has no shell, or it has a name"),
        }
        Ok(())
    }

    #[inline]
    fn bytes(&mut self, out: &mut Encoder, bytes: &[u8]) -> Result<()> {
        if bytes.len() > 64 {
            self.afford(2 * bytes.len())?;
        }
        out.bytes(bytes);
        Ok(())
    }

    fn symbol_shell(&mut self, out: &mut Encoder, symbol: Sym) -> Result<()> {
        if let Some(original) = symbol.renamed() {
            Record::Alias.write(out);
            self.symbol(out, original)?;
        } else {
            let is_interned = symbol.is_interned;
            (if is_interned {
                Record::Symbol
            } else {
                Record::Uninterned
            })
            .write(out);
            self.bytes(out, symbol.name.as_bytes())?;
        }
        // What the compiler knows of a name decides when cached code is compiled again.
        if self.scope.is_engine() || !symbol.is_interned {
            let flags = [&symbol.scoped, &symbol.syntactic, &symbol.awaits_macro];
            out.byte(
                flags
                    .iter()
                    .rfold(0, |all, flag| all << 1 | u8::from(flag.get())),
            );
        }
        Ok(())
    }

    fn port_shell(&mut self, out: &mut Encoder, port: &Port) -> Result<()> {
        Record::Port.write(out);
        match port {
            Port::StandardInput => out.byte(0),
            Port::StandardOutput => out.byte(1),
            Port::StandardError => out.byte(2),
            Port::Closed => out.byte(3),
            Port::Reader(unread) if unread.name == Unread::STRING => {
                out.byte(4);
                self.bytes(out, &unread.bytes)?;
                out.size(unread.at);
            }
            Port::Writer {
                bytes,
                sink: sink @ (Sink::String | Sink::Machine),
            } => {
                out.byte(if let Sink::String = sink { 5 } else { 6 });
                self.bytes(out, bytes)?;
            }
            Port::Reader(unread) if unread.name == Unread::INPUT => {
                out.byte(7);
                self.bytes(out, unread.rest())?;
                let passed = unread.passed.after(&unread.bytes[..unread.at]);
                out.size(passed.lines);
                out.size(passed.columns);
                out.flag(matches!(unread.supply, Supply::Ended));
            }
            Port::Reader(_) | Port::Writer { .. } | Port::Stream(..) => {
                return Err(self.refuse("an open file").with_help("close it first"));
            }
        }
        Ok(())
    }

    /// A host object's members are left out. The object puts them back.
    fn layout_shell(&mut self, out: &mut Encoder, layout: Ptr<Layout>) -> Result<()> {
        Record::Layout.write(out);
        let names = layout.contents().names();
        self.list(
            out,
            names[layout.members..].iter().copied().map(Val::symbol),
        )?;
        out.size(layout.room);
        super::names::write_path(out, self.record_type_with(layout));
        Ok(())
    }

    #[inline]
    pub(super) fn contents(&mut self, out: &mut Encoder, node: Node) -> Result<()> {
        let value = match node {
            Node::Value(value) => value,
            Node::Running(closure) => Val::Closure(closure),
            Node::Code(proto) => return self.code_contents(out, proto),
            Node::Finished(_) | Node::Layout(_) | Node::Account(_) => return Ok(()),
        };
        match value {
            Val::Pair(pair) => {
                self.value(out, pair.contents().car())?;
                self.value(out, pair.contents().cdr())
            }
            Val::Vector(items) | Val::Values(items) => {
                if items.len() > 16 {
                    self.afford(out.0.len() + 8 * items.len())?;
                }
                self.values(out, items.contents().iter())
            }
            Val::Cell(cell) => self.value(out, cell.contents().get()),
            Val::Closure(closure) => {
                let count = closure.proto().captures.len() as u32;
                self.values(out, (0..count).map(|at| closure.contents().captured(at)))
            }
            Val::Symbol(symbol) if !symbol.is_interned => {
                let symbol = symbol.sym();
                let global = self.vm.heap.global_in(self.scope.home(), symbol);
                self.values(out, [global.nearest(), symbol.home().get()])
            }
            Val::Env(env) if env.as_realm().is_some() => self.realm_contents(out, env),
            Val::Env(env) => self.env_contents(out, env),
            Val::Coroutine(coroutine) => self.coroutine_contents(out, coroutine),
            Val::Table(table) => self.table_contents(table),
            Val::Object(_) => {
                self.objects.push_back(self.current());
                Ok(())
            }
            _ => Ok(()),
        }
    }

    fn env_contents(&mut self, out: &mut Encoder, env: Ptr<Env>) -> Result<()> {
        let (env, layout) = (env.contents(), env.layout());
        if let Some(owner) = env.owner() {
            self.number(Node::Value(Val::Object(owner)))?;
        }
        self.values(out, (layout.members..layout.len()).map(|at| env.slot(at)))?;
        out.flag(env.is_frozen());
        Ok(())
    }

    fn table_contents(&mut self, table: Ptr<Table>) -> Result<()> {
        let (table, run) = (table.contents(), table.run_length());
        if table.len() > 16 {
            self.afford(16 * table.len())?;
        }
        let mut out = std::mem::take(&mut self.out.tables);
        out.size(run);
        if let Some((Val::Int(first_key), _)) = table.entry(0).filter(|_| run > 0) {
            out.int(first_key);
        }
        self.values(&mut out, table.entries().take(run).map(|(_, value)| value))?;
        out.size(table.len() - run);
        for (key, value) in (run..).map_while(|index| table.entry(index)) {
            self.values(&mut out, [key, value])?;
        }
        out.flag(table.is_frozen());
        self.out.tables = out;
        Ok(())
    }
}

/// The reading that a saved clock's start is counted from. A whole engine takes its own clock along.
fn epoch(scope: super::Scope, vm: &super::Vm) -> i64 {
    let now = i64::try_from(vm.services.clock.reading().as_nanos());
    if scope.is_engine() {
        0
    } else {
        now.unwrap_or(i64::MAX)
    }
}

impl Loader<'_> {
    #[inline]
    pub(super) fn shell(&mut self, input: &mut Decoder, record: Record) -> Result<Loaded> {
        Ok(Loaded::New(match record {
            Record::Pair => self.vm.heap.cons(Val::NIL, Val::NIL),
            Record::LocatedPair => {
                let pos = self.pos(input)?;
                Val::Pair(self.vm.heap.pair_at(Val::NIL, Val::NIL, pos))
            }
            Record::String => {
                let text = self.bytes(input)?;
                self.vm.heap.string(text)
            }
            Record::StringWithRoom => {
                let text = self.bytes(input)?;
                let spare = input.number()?.min(text.len() as u64 / 8) as usize;
                self.vm
                    .heap
                    .add_string(crate::value::Str::with_spare(text, spare))
            }
            Record::Big => {
                self.bytes(&mut input.clone())?;
                self.vm.heap.integer(input.big()?)
            }
            Record::Bytes => {
                let bytes = self.bytes(input)?.to_vec();
                self.vm.heap.bytes(bytes)
            }
            Record::Point => {
                let point = DVec3::new(input.float()?, input.float()?, input.float()?);
                Val::Point(self.vm.heap.alloc(point))
            }
            Record::Vector | Record::Values => {
                let length = input.size()?;
                self.afford_slots(length)?;
                let items = self.vm.heap.nil_vector(length);
                match record {
                    Record::Vector => Val::Vector(items),
                    _ => Val::Values(items),
                }
            }
            Record::Table => Val::Table(self.vm.heap.table()),
            Record::Cell => Val::Cell(self.vm.heap.cell(Val::NIL)),
            Record::Coroutine => self.vm.heap.coroutine_in(State::Running),
            Record::Symbol | Record::Uninterned | Record::Alias => {
                return self.symbol_shell(input, record);
            }
            Record::Condition => {
                let error = input.error(&self.sources)?;
                let (message, irritants) = (self.value(input)?, self.value(input)?);
                self.vm.heap.condition(error, message, irritants)
            }
            Record::Clock => {
                let start = input.int()?.saturating_add(epoch(self.scope, self.vm));
                Val::Clock(self.vm.heap.alloc(Cell::new(start)))
            }
            Record::Port => {
                let port = self.port(input)?;
                Val::Port(self.vm.heap.alloc(RefCell::new(port)))
            }
            Record::Layout => return self.layout_shell(input).map(Loaded::Layout),
            Record::Env => {
                let (layout, parent) = (self.layout(input)?, self.env(input)?);
                self.afford_slots(layout.len())?;
                Val::Env((self.vm.heap).env_from(layout, parent, layout.len(), |_| Val::NIL))
            }
            Record::Realm => Val::Env(self.realm_shell(input)?),
            Record::Account => return self.account_shell(input),
            Record::Code => return self.code_shell(input).map(Loaded::Code),
            Record::Closure => {
                let proto = self.code(input)?;
                self.afford_slots(proto.captures.len())?;
                Val::Closure((self.vm.heap).closure(proto, proto.captures.len(), |_| Val::NIL))
            }
            Record::Macro => Val::Macro(self.closure(input)?),
            Record::Rules => self.rules_shell(input)?,
            Record::Accessor => self.accessor_shell(input)?,
            Record::Method => self.method_shell(input)?,
            Record::HostObject | Record::View | Record::LibraryObject => {
                self.object_shell(input, record)?
            }
            Record::Home
            | Record::BuiltIn
            | Record::Registered
            | Record::EnvOf
            | Record::Wrapper
            | Record::Module
            | Record::Type
            | Record::Parameter => return self.named(input, record).map(Loaded::Finished),
            Record::Owner => return Err(wrong_kind()),
        }))
    }

    #[inline]
    fn bytes<'b>(&mut self, input: &mut Decoder<'b>) -> Result<&'b [u8]> {
        let bytes = input.bytes()?;
        self.afford(bytes.len()).map(|()| bytes)
    }

    fn symbol_shell(&mut self, input: &mut Decoder, record: Record) -> Result<Loaded> {
        let symbol = if record == Record::Alias {
            let original = self.symbol(input)?;
            self.afford(original.name.len())?;
            self.vm.heap.meter.work(original.name.len() / 8)?;
            self.vm.heap.alias(original)
        } else {
            self.bytes(&mut input.clone())?;
            match record {
                Record::Symbol => self.vm.heap.intern(input.text()?),
                _ => self.vm.heap.uninterned(input.string()?),
            }
        };
        if self.scope.is_engine() || !symbol.is_interned {
            let flags = input.below(8)?;
            symbol.syntactic.update(|was| was || flags & 2 != 0);
            if flags & 1 != 0 || symbol.scoped.get() && flags & 2 != 0 {
                self.vm.heap.mark_scoped(symbol);
            }
            self.awaited_macros.push((symbol, flags & 4 != 0));
        }
        Ok(match symbol.is_interned {
            true => Loaded::Finished(Val::symbol(symbol)),
            false => Loaded::New(Val::symbol(symbol)),
        })
    }

    fn port(&mut self, input: &mut Decoder) -> Result<Port> {
        Ok(match input.below(8)? {
            0 => Port::StandardInput,
            1 => Port::StandardOutput,
            2 => Port::StandardError,
            3 => Port::Closed,
            4 => {
                let bytes = self.bytes(input)?.to_vec();
                Port::from(Unread {
                    at: input.below(bytes.len() + 1)?,
                    ..Unread::new(Unread::STRING, bytes, Supply::Ended)
                })
            }
            code @ (5 | 6) => Port::Writer {
                bytes: self.bytes(input)?.to_vec(),
                sink: if code == 5 {
                    Sink::String
                } else {
                    Sink::Machine
                },
            },
            _ => {
                let bytes = self.bytes(input)?.to_vec();
                let (lines, columns) = (input.size()?, input.size()?);
                let supply = if input.flag()? {
                    Supply::Ended
                } else {
                    Supply::Machine
                };
                Port::from(Unread {
                    passed: Passed { lines, columns },
                    ..Unread::new(Unread::INPUT, bytes, supply)
                })
            }
        })
    }

    fn layout_shell(&mut self, input: &mut Decoder) -> Result<Ptr<Layout>> {
        self.afford(input.clone().count()?.saturating_mul(96))?;
        let (names, room) = (input.list(|input| self.symbol(input))?, input.size()?);
        let mut seen = FxHashSet::default();
        let is_distinct = names.iter().all(|name| seen.insert(name.address()));
        ensure(is_distinct, "an environment has a name twice")?;
        // The procedures of a record type are quick only for records that have their own layout.
        let known = self.record_type(&input.list(Decoder::text)?);
        let known = known.map(|(_, layout)| layout);
        let known = known.filter(|own| own.len() == names.len() && own.contents().names() == names);
        Ok(known.unwrap_or_else(|| self.vm.heap.layout(&names, room)))
    }

    #[inline]
    pub(super) fn contents(&mut self, input: &mut Decoder, node: Loaded) -> Result<()> {
        let value = match node {
            Loaded::New(value) => value,
            Loaded::Code(proto) => return self.code_contents(input, proto),
            Loaded::Finished(_) | Loaded::Layout(_) | Loaded::Account(_) => return Ok(()),
        };
        match value {
            Val::Pair(pair) => {
                pair.set_car(self.value(input)?, &mut self.vm.heap);
                pair.set_cdr(self.value(input)?, &mut self.vm.heap);
            }
            Val::Vector(items) | Val::Values(items) => {
                for index in 0..items.len() {
                    items.set(index, self.value(input)?, &mut self.vm.heap);
                }
            }
            Val::Cell(cell) => cell.set(self.value(input)?, &mut self.vm.heap),
            Val::Closure(closure) => {
                for index in 0..closure.proto().captures.len() {
                    closure.fill(index, self.value(input)?, &mut self.vm.heap);
                }
            }
            Val::Symbol(symbol) => {
                let (symbol, value, home) = (symbol.sym(), self.value(input)?, self.value(input)?);
                symbol.home().set(home, &mut self.vm.heap);
                if !value.is_unbound() {
                    let global = self.vm.heap.global_in(self.scope.home(), symbol);
                    self.vm.heap.set_global(global, value);
                }
            }
            Val::Env(env) if env.as_realm().is_some() => self.realm_contents(input, env)?,
            Val::Env(env) => {
                for index in 0..env.layout().len() {
                    env.set_slot(index, self.value(input)?, &mut self.vm.heap);
                }
                if input.flag()? {
                    self.vm.heap.freeze(env);
                }
            }
            Val::Coroutine(coroutine) => self.coroutine_contents(input, coroutine)?,
            _ => {}
        }
        Ok(())
    }

    /// Returns the tables whose keys may hold host objects, which cannot be hashed yet.
    pub(super) fn fill_tables(&mut self, input: &mut Decoder) -> Result<Vec<Ptr<Table>>> {
        let (mut unsure, mut run, mut others) = (Vec::new(), Vec::new(), Vec::new());
        for number in 0..self.nodes.len() {
            let Loaded::New(Val::Table(table)) = self.nodes[number] else {
                continue;
            };
            run.clear();
            others.clear();
            let length = input.count()?;
            let first_key = if length > 0 { input.int()? } else { 0 };
            self.afford(length.saturating_mul(3 * size_of::<Val>()))?;
            for _ in 0..length {
                run.push(self.value(input)?);
            }
            let length = input.count()?;
            self.afford(length.saturating_mul(7 * size_of::<Val>()))?;
            for _ in 0..length {
                others.push((self.value(input)?, self.value(input)?));
            }
            table.fill((first_key, &run), &others, input.flag()?, &mut self.vm.heap)?;
            let is_compound = |(key, _): &(Val, Val)| {
                matches!(key, Val::Pair(_) | Val::Vector(_) | Val::Object(_))
            };
            if !self.pending.is_empty() && others.iter().any(is_compound) {
                unsure.push(table);
            }
        }
        Ok(unsure)
    }
}
