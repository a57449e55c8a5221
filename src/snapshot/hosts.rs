//! Host objects, machines and tasks.
//!
//! An object's shell is an empty object of the right Rust type. Its contents are read after everything
//! else, since the host's code may look at any of the values in its state.

use super::format::{Record, numbered};
use super::loader::{Loader, wrong_kind};
use super::names::{missing, unregistered};
use super::saver::{Holder, Node, Saver};
use super::{Ptr, Val};
use crate::host::guest::Guest;
use crate::host::snapshots::{Registry, complete, restorer};
use crate::host::task::{Allowance, TaskObject, TaskState};
use crate::host::{HostType, Hosted};
use crate::sandbox::RunLimits;
use crate::source::codec::{Decoder, Encoder, ensure};
use crate::source::{Error, Result, guard_host};
use crate::value::{Class, HostClosure, Keeping, Object, Restorer, Seal};
use crate::vm::Wait;
use rustc_hash::FxHashSet;
use std::rc::Rc;
use std::time::Duration;

numbered! {
    /// The library's own host types.
    enum Library {
        Machine = 0,
        Task = 1,
        Signal = 2,
        StateVector = 3,
        Connector = 4,
        Constraint = 5,
        Definition = 6,
        Figure = 7,
        SceneRecord = 8,
        /// A machine that runs a procedure.
        ScriptedMachine = 9,
    }
}

impl Library {
    fn all() -> impl Iterator<Item = (Self, Restorer)> {
        let all = [
            (Self::Machine, restorer::<Guest>()),
            (Self::ScriptedMachine, restorer::<Guest>()),
            (Self::Task, restorer::<TaskObject>()),
        ];
        #[cfg(feature = "shapes")]
        return all.into_iter().chain(super::scene::types());
        #[cfg(not(feature = "shapes"))]
        all.into_iter()
    }

    fn of(object: Ptr<Object>) -> Option<Self> {
        let guest = Hosted::<Guest>::of(Val::Object(object));
        if guest.is_some_and(|guest| guest.0.owned().is_some_and(|own| own.scripted().is_some())) {
            return Some(Self::ScriptedMachine);
        }
        let id = object.data().restorer().id;
        Self::all().find_map(|(kind, known)| (known.id == id).then_some(kind))
    }

    fn is_of_scene(self) -> bool {
        !matches!(self, Self::Machine | Self::ScriptedMachine | Self::Task)
    }
}

pub(super) fn lacking_shapes() -> Error {
    missing("the feature", "shapes")
}

/// An object that the loader has yet to fill.
pub(super) struct Pending {
    object: Ptr<Object>,
    /// See `Heap::next_host_place`.
    place: usize,
    kind: Kind,
}

enum Kind {
    Library(Library),
    Host(Restorer),
    /// A member of this object.
    View(Ptr<Object>, String),
}

/// The value of an object that is known to be of the library's type `T`.
pub(super) fn data_of<T: HostType>(object: Ptr<Object>) -> std::cell::Ref<'static, T> {
    let cell = Hosted::<T>::of(Val::Object(object));
    cell.expect("its type has been looked at").0.borrow()
}

impl Saver<'_> {
    pub(super) fn host_closure_shell(
        &mut self,
        out: &mut Encoder,
        closure: Ptr<HostClosure>,
    ) -> Result<()> {
        let (receiver, name) = (closure.contents().receiver(), &closure.code.name);
        match receiver {
            Val::Env(_) => Record::Wrapper.write(out),
            Val::Object(_) => Record::Method.write(out),
            _ => {
                let error = self.refuse(&format!("the host function `{name}`"));
                return Err(error.with_help("only one that is a global or in a module has a name"));
            }
        }
        self.value(out, receiver)?;
        out.text(name);
        Ok(())
    }

    pub(super) fn object_shell(&mut self, out: &mut Encoder, object: Ptr<Object>) -> Result<()> {
        let own = object.data().restorer();
        let name = own.name;
        let keeping = object.data().keeping();
        let keeping = keeping.map_err(|why| self.refuse(&format!("this {name}, which {why}")))?;
        if let Keeping::View(owner) = keeping {
            let Val::Object(owner) = self.vm.heap.get(&owner) else {
                return Err(self.refuse("a view whose owner is gone"));
            };
            let mut members = owner.class().members.iter().enumerate();
            let member = members.find(|&(at, _)| owner.made(at) == Some(Val::Object(object)));
            let (_, member) =
                member.ok_or_else(|| self.refuse("a view of a field that is gone"))?;
            Record::View.write(out);
            out.text(&member.name);
            return self.value(out, Val::Object(owner));
        }
        if object.class().seal == Seal::Module {
            return Err(self.refuse("a module that the host has not registered"));
        }
        match Library::of(object) {
            Some(kind) if kind.is_of_scene() && !self.scope.is_engine() => {
                let error = self.refuse("a part of the scene");
                return Err(error.with_help("`save-scene` and `save-image` keep the whole scene"));
            }
            Some(kind) => {
                Record::LibraryObject.write(out);
                kind.write(out);
            }
            None => {
                // An engine can restore what it has saved, whether or not the type was registered.
                let registry = Registry::of(self.vm);
                if registry.types.borrow_mut().entry(name).or_insert(own).id != own.id {
                    return Err(self.refuse(&format!("a second host type named `{name}`")));
                }
                Record::HostObject.write(out);
                out.text(name);
            }
        }
        Ok(())
    }

    pub(super) fn object_contents(&mut self, number: u32) -> Result<()> {
        let Node::Value(Val::Object(object)) = self.nodes[number as usize] else {
            unreachable!("the list has only host objects")
        };
        self.holder = Holder::Object(number);
        let mut out = Encoder::default();
        match (object.data().keeping(), Library::of(object)) {
            (Ok(Keeping::View(_)), _) => {}
            (_, Some(Library::Task)) => self.task(&mut out, &data_of::<TaskObject>(object).0)?,
            (_, Some(Library::Machine | Library::ScriptedMachine)) => {
                let written = self.machine(&mut out, &data_of::<Guest>(object));
                written.map_err(|error| self.explain(error, object))?;
            }
            #[cfg(feature = "shapes")]
            (_, Some(kind)) => self.scene_object(&mut out, object, kind)?,
            (keeping, _) => {
                let state = guard_host(|| object.data().to_snapshot(&mut self.vm.context()));
                let state = state.and_then(|state| self.vm.heap.own(&state));
                let state = state.map_err(|error| self.explain(error, object))?;
                out.byte(match keeping {
                    Ok(Keeping::InRc) => 1,
                    Ok(Keeping::InArc) => 2,
                    _ => 0,
                });
                self.value(&mut out, state)?;
            }
        }
        let (env, mut head) = (object.contents().env(), Encoder::default());
        self.value(&mut head, env.map_or(Val::NIL, Val::Env))?;
        self.out.objects.0.append(&mut head.0);
        self.out.objects.bytes(&out.0);
        Ok(())
    }

    fn explain(&mut self, error: Error, object: Ptr<Object>) -> Error {
        if !error.kind().catchable() {
            return error;
        }
        let (name, path) = (&object.class().name, self.path());
        error.within(format_args!("cannot save this {name}, at {path}"))
    }

    fn task(&mut self, out: &mut Encoder, task: &TaskState) -> Result<()> {
        let output = task.output.take();
        task.output.set(output.clone());
        self.values(
            out,
            [&task.coroutine, &output].map(|own| self.vm.heap.get(own)),
        )?;
        out.flag(task.is_shared.get());
        let until = match &*task.wait.borrow() {
            // A wait for outside programs may end early.
            None | Some(Wait::Programs { .. }) => None,
            Some(Wait::Until(time)) => Some(*time),
            Some(Wait::Future { .. }) => {
                let error = self.refuse("a task that is awaiting a host function");
                return Err(error.with_help("resume it until the call has returned"));
            }
        };
        out.optional(until, |out, time| out.optional(time, Encoder::duration));
        out.optional(task.allowance.get(), |out, own| {
            out.optional(own.limits.steps, Encoder::number);
            out.optional(own.limits.time, Encoder::duration);
            out.optional(own.limits.overrun, Encoder::number);
            out.number(own.steps);
            let waited = own.waiting_since.map(|since| since.elapsed());
            out.duration(own.time + waited.unwrap_or_default());
        });
        Ok(())
    }
}

impl Loader<'_> {
    pub(super) fn method_shell(&mut self, input: &mut Decoder) -> Result<Val> {
        let (object, name) = (self.value(input)?, input.text()?);
        self.vm.heap.meter.convert(512 + 3 * name.len())?;
        self.methods.push((object, name.to_owned()));
        Ok(self.vm.late_method(object, name))
    }

    pub(super) fn object_shell(&mut self, input: &mut Decoder, record: Record) -> Result<Val> {
        let (kind, own) = match record {
            Record::LibraryObject => {
                let kind = Library::read(input)?;
                ensure(
                    !kind.is_of_scene() || self.scope.is_engine(),
                    "a value has a scene",
                )?;
                let found = Library::all().find(|&(known, _)| known == kind);
                (Kind::Library(kind), found.ok_or_else(lacking_shapes)?.1)
            }
            Record::HostObject => {
                let name = input.text()?;
                let found = Registry::of(self.vm).types.borrow().get(name).copied();
                let own = found.ok_or_else(|| unregistered("the host type", name))?;
                (Kind::Host(own), own)
            }
            _ => match (input.string()?, self.value(input)?) {
                // A view's type is not known until its owner has a class. Any empty object will do.
                (name, Val::Object(owner)) => (Kind::View(owner, name), restorer::<TaskObject>()),
                _ => return Err(wrong_kind()),
            },
        };
        let layout = *self.placeholder.get_or_insert_with(|| {
            self.vm.heap.member_layout(Class {
                name: "unrestored".into(),
                ..Class::default()
            })
        });
        self.vm.heap.meter.convert(2 * size_of::<Pending>())?;
        let place = self.vm.heap.next_host_place();
        let object = self.vm.heap.object((own.empty)(), layout);
        self.pending.push(Pending {
            object,
            place,
            kind,
        });
        Ok(Val::Object(object))
    }

    pub(super) fn fill_objects(&mut self, input: &mut Decoder) -> Result<()> {
        let (mut all, mut taken) = (Vec::new(), FxHashSet::default());
        for pending in std::mem::take(&mut self.pending) {
            match self.new_value(input)? {
                None => {}
                // The object will put its members into it.
                Some(Val::Env(env))
                    if env.as_realm().is_none()
                        && !env.is_frozen()
                        && taken.insert(env.address()) =>
                {
                    pending.object.set_env(env, &mut self.vm.heap);
                }
                Some(_) => return Err(wrong_kind()),
            }
            all.push((pending, Decoder(input.bytes()?)));
        }
        // The library's objects must be complete before any host code runs. A host's object was found
        // after whatever holds it, and a view after its owner.
        all.sort_by_key(|(pending, _)| match pending.kind {
            Kind::Library(_) => (0, pending.place),
            Kind::Host(_) => (1, usize::MAX - pending.place),
            Kind::View(..) => (2, pending.place),
        });
        for (pending, mut input) in all {
            self.vm.heap.meter.spend(1)?;
            self.vm.allocate_for(pending.object.owner_account());
            self.fill_object(&mut input, pending)?;
            input.end()?;
            self.afford(0)?;
        }
        let lacking = (self.methods.iter()).find(|(object, name)| object.method(name).is_none());
        lacking.map_or(Ok(()), |(_, name)| Err(missing("the method", name)))
    }

    fn fill_object(&mut self, input: &mut Decoder, pending: Pending) -> Result<()> {
        let object = pending.object;
        match pending.kind {
            Kind::Library(Library::Task) => {
                let state = Rc::new(self.task(input)?);
                (self.vm.heap).remember_shared(Rc::as_ptr(&state).addr(), object);
                complete(object, TaskObject(state), self.vm)
            }
            Kind::Library(Library::Machine) => complete(object, self.machine(input)?, self.vm),
            Kind::Library(Library::ScriptedMachine) => {
                complete(object, self.scripted_machine(input)?, self.vm)
            }
            #[cfg(feature = "shapes")]
            Kind::Library(kind) => self.scene_object(input, object, kind),
            #[cfg(not(feature = "shapes"))]
            Kind::Library(_) => Err(lacking_shapes()),
            Kind::Host(own) => {
                let keeping = &[Keeping::Owned, Keeping::InRc, Keeping::InArc][input.below(3)?];
                let state = self.value(input)?;
                let [object, state] = [Val::Object(object), state].map(|at| self.vm.heap.root(at));
                let filled =
                    guard_host(|| (own.fill)(&object, keeping, &state, &mut self.vm.context()));
                filled.map_err(|error| match error.kind().catchable() {
                    true => error.within(format_args!("cannot restore this {}", own.name)),
                    false => error,
                })
            }
            Kind::View(owner, name) => {
                let member = (owner.class().members.iter()).position(|own| *own.name == *name);
                let view = member.map(|at| self.vm.become_view(object, pending.place, owner, at));
                let is_view = view.transpose()? == Some(true);
                is_view
                    .then_some(())
                    .ok_or_else(|| missing("the view", &name))
            }
        }
    }

    fn task(&mut self, input: &mut Decoder) -> Result<TaskState> {
        let (coroutine, output) = (self.value(input)?, self.value(input)?);
        ensure(
            matches!(coroutine, Val::Coroutine(_)),
            "a task has no coroutine",
        )?;
        let is_shared = input.flag()?;
        let until = input.optional(|input| input.optional(Decoder::duration))?;
        let allowance = input.optional(|input| {
            Ok(Allowance {
                limits: RunLimits {
                    steps: input.optional(Decoder::number)?,
                    time: input.optional(Decoder::duration)?,
                    overrun: input.optional(Decoder::number)?,
                },
                steps: input.number()?.min(u64::MAX / 2),
                time: input.duration()?.min(Duration::MAX / 2),
                waiting_since: None,
                only_narrows: true,
            })
        })?;
        Ok(TaskState {
            coroutine: self.vm.heap.root(coroutine),
            wait: until.map(Wait::Until).into(),
            output: self.vm.heap.root(output).into(),
            allowance: allowance.into(),
            copies: 0.into(),
            is_shared: is_shared.into(),
        })
    }
}
