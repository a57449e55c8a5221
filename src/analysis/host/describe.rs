//! Finds what an engine's host has given its scripts.

use super::super::signature::Signature;
use super::{ANY, Access, DEEPEST_TYPE, Declarations, HostType, Item, Kind, Parameter, Part, Type};
use crate::host::{Announced, known_classes};
use crate::value::{self, Class, Heap, Member, MemberKind, Name, Place, Seal, Val, Value};
use crate::vm::Vm;
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

const MOST_SCOPES: usize = 1000;
/// The type of a longer list is not looked for.
const MOST_ELEMENTS: usize = 100_000;

/// The names that code in `scope` can see, besides those that every engine has.
pub(super) fn describe(scope: &Value, vm: &mut Vm) -> Declarations {
    let (announced, globals) = (Announced::of(vm), globals(scope, vm));
    let (types, hooks) = (announced.types.borrow(), announced.hooks.borrow());
    let mut finder = Finder::default();
    for (class, is_read_only) in known_classes(vm) {
        let origin = if is_read_only {
            Origin::Lent
        } else {
            Origin::Instance
        };
        finder.add_class(class, origin);
    }
    finder.waiting.extend(types.iter());
    hooks.values().for_each(|hook| finder.add_signature(hook));
    for &(_, value) in &globals {
        finder.add_value(value, true, &mut vm.heap);
    }
    finder.finish();
    let globals = globals.iter();
    Declarations {
        globals: (globals.map(|&(name, value)| finder.item(name, value, true, &vm.heap))).collect(),
        hooks: (hooks
            .iter()
            .map(|(name, hook)| finder.procedure(name, hook)))
        .collect(),
        types: (finder
            .found
            .iter()
            .map(|(name, found)| finder.host_type(name, found)))
        .collect(),
    }
}

/// In order of name.
fn globals<'h>(scope: &Value, vm: &mut Vm<'h>) -> Vec<(&'h str, Val<'h>)> {
    let here = vm.heap.env_of(vm.heap.get(scope));
    let here = here.unwrap_or(vm.heap.globals);
    let top = vm.heap.top_for(here, None);
    let scopes = std::iter::successors(Some(here), |env| env.parent()).take(MOST_SCOPES);
    let bound = scopes
        .flat_map(|env| env.names())
        .map(|name| &*name.contents().name);
    let names: BTreeSet<&str> = bound.chain(vm.names_in(top)).collect();
    let with_value = |name| {
        let symbol = vm.heap.find_symbol(name)?;
        let value = match here.place(&Name::new(symbol)).0 {
            Place::Global => vm.global_for(here, symbol).nearest(),
            Place::Slot(env, slot) => env.contents().slot(slot),
            Place::Member(..) => Val::NIL,
        };
        symbol.is_definition(value).then_some((name, value))
    };
    names.into_iter().filter_map(with_value).collect()
}

/// The members of a module, if the value is one.
fn module<'h>(value: Val<'h>, heap: &Heap<'h>) -> Option<Vec<(&'h str, Val<'h>)>> {
    let Val::Object(object) = value else {
        return None;
    };
    let class = object.contents().class();
    let entry = |member: &'h Member| match &member.kind {
        MemberKind::Constant(value) => (&*member.name, heap.get(value)),
        _ => (&*member.name, Val::NIL),
    };
    (class.seal == Seal::Module).then(|| class.members.iter().map(entry).collect())
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Origin {
    /// `HostType::declare`.
    Declared,
    Instance,
    /// An instance that scripts may only read, which is sealed whatever its type says.
    Lent,
}

/// All that is known of the types with one name.
#[derive(Default)]
struct Found {
    classes: Vec<(Origin, Rc<Class>)>,
    /// The names that have been bound in its objects, besides their members.
    added: BTreeSet<String>,
}

#[derive(Default)]
struct Finder {
    found: BTreeMap<&'static str, Found>,
    /// The name of each type that was found, by its name in Rust.
    names: FxHashMap<&'static str, &'static str>,
    waiting: Vec<value::Type>,
}

impl Finder {
    fn add_signature(&mut self, signature: &value::Signature) {
        self.waiting.extend(&signature.parameters);
        self.waiting.push(signature.result);
    }

    fn add_class(&mut self, class: Rc<Class>, origin: Origin) {
        let value::Type::Host(name, _) = class.host_type else {
            return;
        };
        self.waiting.push(class.host_type);
        let operators = class.operators.iter().map(|(_, code)| code);
        for code in class
            .members
            .iter()
            .filter_map(Member::code)
            .chain(operators)
        {
            self.add_signature(&code.signature);
        }
        let found = self.found.entry(name).or_default();
        found.classes.push((origin, class));
    }

    fn add_value<'h>(&mut self, value: Val<'h>, is_global: bool, heap: &mut Heap<'h>) {
        for (_, value) in module(value, heap)
            .filter(|_| is_global)
            .unwrap_or_default()
        {
            self.add_value(value, false, heap);
        }
        match value {
            Val::HostClosure(closure) => self.add_signature(&closure.code.signature),
            Val::Object(object) if let value::Type::Host(name, _) = object.class().host_type => {
                let is_added = |name: &&str| {
                    let mut members = object.class().members.iter();
                    members.all(|member| *member.name != **name)
                };
                let bound = heap.env_of(value).into_iter().flat_map(|env| env.names());
                let added = bound.map(|name| &*name.contents().name).filter(is_added);
                let found = self.found.entry(name).or_default();
                found.added.extend(added.map(str::to_owned));
            }
            _ => {}
        }
    }

    /// Follows the waiting types to all those that they mention.
    fn finish(&mut self) {
        // A function may have several addresses, so this only saves work.
        let mut asked = FxHashSet::default();
        let mut added = FxHashSet::default();
        while let Some(next) = self.waiting.pop() {
            match next {
                value::Type::List(inner)
                | value::Type::Optional(inner)
                | value::Type::Shared(inner) => {
                    self.waiting.push(inner());
                }
                value::Type::Host(name, declare) if asked.insert((name, declare as usize)) => {
                    let class = declare();
                    self.names.insert(class.rust_name, name);
                    if added.insert((name, class.rust_name)) {
                        self.add_class(Rc::new(class), Origin::Declared);
                    }
                }
                _ => {}
            }
        }
        for Found { classes, .. } in self.found.values_mut() {
            classes.sort_by_key(|(origin, class)| (*origin, class.rust_name, class.name.clone()));
        }
    }

    fn type_of(&self, declared: value::Type, depth: usize) -> Type {
        use value::Type as Rust;
        let inside = |inner: fn() -> Rust| Box::new(self.type_of(inner(), depth + 1));
        Type::Plain(match declared {
            Rust::List(inner) if depth < DEEPEST_TYPE => return Type::List(inside(inner)),
            Rust::Optional(inner) if matches!(inner(), Rust::Any) => "any",
            Rust::Shared(inner) => return self.type_of(inner(), depth),
            Rust::Optional(inner) if depth < DEEPEST_TYPE => return Type::Optional(inside(inner)),
            Rust::Host(name, _) => return Type::Object(name.to_owned()),
            Rust::Handle(rust_name) if let Some(&name) = self.names.get(rust_name) => {
                return Type::Object(name.to_owned());
            }
            Rust::Any | Rust::Handle(_) | Rust::List(_) | Rust::Optional(_) => "any",
            Rust::Nil => "nil",
            Rust::Boolean => "boolean",
            Rust::Integer => "integer",
            Rust::Number => "number",
            Rust::Char => "char",
            Rust::Point => "point",
            Rust::String => "string",
            Rust::Symbol => "symbol",
            Rust::Bytes => "bytevector",
            Rust::Procedure => "procedure",
            Rust::Table => "table",
        })
    }

    /// Only objects and lists of them have a type, since a script may keep anything in other variables.
    fn type_of_value(&self, value: Val) -> Type {
        let of_object = |value: Val| match value {
            Val::Object(object) => self.type_of(object.class().host_type, 0),
            _ => ANY,
        };
        let mut elements = value.pairs().map(|pair| of_object(pair.car()));
        let Some(first) = elements.next().filter(|first| *first != ANY) else {
            return of_object(value);
        };
        let are_alike = (elements.by_ref().take(MOST_ELEMENTS)).all(|other| other == first);
        match are_alike && elements.next().is_none() {
            true => Type::List(Box::new(first)),
            false => ANY,
        }
    }

    fn item<'h>(&self, name: &str, value: Val<'h>, is_global: bool, heap: &Heap<'h>) -> Item {
        if let Some(members) = module(value, heap).filter(|_| is_global) {
            let members = members.into_iter();
            let members = members.map(|(name, value)| self.item(name, value, false, heap));
            return Item::new(name, "", Kind::Module(members.collect()));
        }
        match (value, Signature::of_value(value)) {
            (Val::Macro(_) | Val::Special(_), _) => Item::new(name, "", Kind::Macro),
            (Val::HostClosure(closure), _) => self.procedure(name, &closure.code.signature),
            (_, Some(signature)) => {
                let names = signature.usage.trim_end_matches(')').split(' ').skip(1);
                let names = names.map(|name| name.trim_matches(['[', ']', '…']).to_owned());
                let parameters = parameters(&signature, names.collect(), Vec::new());
                Item::new(name, &signature.help, Kind::Procedure(parameters, ANY))
            }
            (_, None) => Item::new(name, "", Kind::Value(self.type_of_value(value))),
        }
    }

    fn procedure(&self, name: &str, signature: &value::Signature) -> Item {
        let (names, help) = signature.described.clone().unwrap_or_default();
        let names = names.iter().map(|name| name.replace('_', "-")).collect();
        let types = signature.parameters.iter();
        let types = types.map(|&each| self.type_of(each, 0)).collect();
        let parameters = parameters(&Signature::of_host(signature), names, types);
        let result = self.type_of(signature.result, 0);
        Item::new(name, &help, Kind::Procedure(parameters, result))
    }

    fn member(&self, member: &Member) -> Option<Item> {
        let signature = &member.code()?.signature;
        let item = self.procedure(&member.name, signature);
        let access = match member.kind {
            MemberKind::Field { set: Some(_), .. } => Access::Writable,
            MemberKind::Field { set: None, .. } => Access::ReadOnly,
            MemberKind::View(_) => Access::View,
            MemberKind::Method(_) | MemberKind::Constant(_) => return Some(item),
        };
        let type_ = match signature.result {
            value::Type::Host(name, declare)
                if access != Access::View && stores_its_fields(&declare()) =>
            {
                Type::Copy(name.to_owned())
            }
            other => self.type_of(other, 0),
        };
        let kind = Kind::Field(access, type_);
        Some(Item { kind, ..item })
    }

    fn host_type(&self, name: &str, Found { classes, added }: &Found) -> HostType {
        let from = |wanted| {
            let classes = classes.iter().filter(move |(origin, _)| *origin == wanted);
            classes.map(|(_, class)| &**class)
        };
        // A type may leave `declare` empty and give its members only when it has a value. One value
        // then shows them all, unless the type has subtypes.
        let is_complete = |declared: &Class| {
            let is_declared = |member: &Member| {
                let mut members = declared.members.iter();
                members.any(|known| known.name == member.name)
            };
            let instances = from(Origin::Instance).chain(from(Origin::Lent));
            let instances: Vec<&Class> = instances
                .filter(|class| class.rust_name == declared.rust_name)
                .collect();
            let adds_nothing = |class: &&Class| class.members.iter().all(is_declared);
            let declares = !declared.members.is_empty() || declared.seal == Seal::Sealed;
            (declares && instances.iter().all(adds_nothing))
                || (!instances.is_empty() && instances.iter().all(|class| *class.name == *name))
        };
        let is_sealed = |declared: &Class| {
            let own = from(Origin::Instance).filter(|class| class.rust_name == declared.rust_name);
            let mut own = own.peekable();
            match own.peek() {
                Some(_) => own.all(|class| class.seal == Seal::Sealed),
                None => declared.seal == Seal::Sealed,
            }
        };
        let mut members: Vec<Item> = Vec::new();
        let all = classes.iter().flat_map(|(_, class)| &class.members);
        let added = (added.iter()).map(|name| Item::new(name, "", ANY_FIELD));
        for item in all.filter_map(|member| self.member(member)).chain(added) {
            match members.iter_mut().find(|known| known.name == item.name) {
                Some(known) => known.kind = either(&known.kind, item.kind),
                None => members.push(item),
            }
        }
        let help = classes.first().map(|(_, class)| class.help.trim());
        HostType {
            name: name.to_owned(),
            help: help.unwrap_or_default().to_owned(),
            is_sealed: from(Origin::Declared).all(is_sealed),
            is_partial: !from(Origin::Declared).all(is_complete),
            members,
            subtypes: from(Origin::Declared)
                .flat_map(|class| class.subtypes.clone())
                .collect(),
        }
    }
}

/// Whether setting a field of a copy is sure to leave the original as it was. That is not so for an id,
/// whose fields are kept elsewhere.
fn stores_its_fields(class: &Class) -> bool {
    let stored = class.members.iter().filter_map(|member| match member.kind {
        MemberKind::Field {
            set: Some(_),
            is_stored,
            ..
        } => Some(is_stored),
        _ => None,
    });
    stored.reduce(|all, next| all && next).unwrap_or(false)
}

/// A member that a script can do anything with.
const ANY_FIELD: Kind = Kind::Field(Access::Writable, ANY);

/// What can be said of a member that subtypes declare in these two ways.
fn either(one: &Kind, other: Kind) -> Kind {
    let common = |one: &Type, other| if *one == other { other } else { ANY };
    match (one, other) {
        (Kind::Field(access, one), Kind::Field(other_access, other)) => {
            let access = match (*access, other_access) {
                (Access::Writable, _) | (_, Access::Writable) => Access::Writable,
                (Access::View, Access::View) => Access::View,
                _ => Access::ReadOnly,
            };
            Kind::Field(access, common(one, other))
        }
        (Kind::Procedure(parameters, one), Kind::Procedure(same, other)) if *parameters == same => {
            Kind::Procedure(same, common(one, other))
        }
        _ => ANY_FIELD,
    }
}

/// A parameter list that takes the same arguments as the signature.
fn parameters(signature: &Signature, names: Vec<String>, types: Vec<Type>) -> Vec<Parameter> {
    let has_rest = signature.is_variadic && signature.keywords.is_empty();
    let positional = (0..signature.fixed + usize::from(has_rest)).map(|index| Parameter {
        name: match names.get(index) {
            Some(name) if !names[..index].contains(name) && !name.starts_with([':', '&']) => {
                name.clone()
            }
            _ => format!("argument-{}", index + 1),
        },
        part: match index {
            _ if index < signature.least => Part::Required,
            _ if index < signature.fixed => Part::Optional,
            _ => Part::Rest,
        },
        type_: types.get(index).cloned().unwrap_or(ANY),
    });
    let keys = signature.keywords.iter().map(|keyword| Parameter {
        name: keyword[1..].to_owned(),
        part: Part::Key,
        type_: ANY,
    });
    positional.chain(keys).collect()
}
