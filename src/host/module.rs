//! Named groups of host functions.

use super::host_type::{model_of, object_like};
use super::{Function, HostFunction, HostType, IntoWhisper};
use crate::source::Error;
use crate::value::{Class, HostCell, Member, MemberKind, Seal, Val, Value};
use crate::vm::Context;
use std::rc::Rc;

type Convert = Box<dyn FnOnce(&mut Context) -> Result<Value, Error>>;

/// Functions and constants under one name. Scripts cannot change them.
///
/// ```
/// # fn main() -> Result<(), whisper::Error> {
/// use whisper::{Engine, Module};
///
/// let mut engine = Engine::new();
/// engine.register_module(
///     Module::new("paper")
///         .function("area", &["width", "height"], "In square millimetres.", |w: f64, h: f64| w * h)
///         .value("a4", (210, 297)),
/// )?;
/// assert_eq!(engine.eval::<f64>("(apply (paper area) (paper a4))")?, 62370.0);
/// assert_eq!(engine.eval::<String>("(help (paper area))")?, "(area width height)\nIn square millimetres.");
/// # Ok(()) }
/// ```
#[must_use]
pub struct Module {
    pub(crate) name: String,
    entries: Vec<(String, Convert)>,
}

impl Module {
    /// One with nothing in it yet.
    pub fn new(name: &str) -> Self {
        Self {
            name: name.to_owned(),
            entries: Vec::new(),
        }
    }

    /// Adds a function, with the names of its parameters and its help.
    pub fn function<M>(
        self,
        name: &str,
        parameters: &[&str],
        help: &str,
        function: impl HostFunction<M>,
    ) -> Self {
        self.value(
            name,
            Function::new(function)
                .named(name)
                .described(parameters, help),
        )
    }

    /// Adds any value, such as a [`Function`] of another kind. It replaces one with the same name.
    pub fn value(mut self, name: &str, value: impl IntoWhisper + 'static) -> Self {
        self.entries.retain(|(known, _)| known != name);
        self.entries
            .push((name.to_owned(), Box::new(|cx| value.into_whisper(cx))));
        self
    }

    pub(crate) fn values(self, cx: &mut Context) -> Result<Vec<(String, Value)>, Error> {
        self.entries
            .into_iter()
            .map(|(name, convert)| Ok((name, convert(cx)?)))
            .collect()
    }
}

impl std::fmt::Debug for Module {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.debug_tuple("Module").field(&self.name).finish()
    }
}

/// A module is an object whose class has it all.
struct Contents;

impl HostType for Contents {
    const NAME: &'static str = "module";
}

impl IntoWhisper for Module {
    fn into_whisper(self, cx: &mut Context) -> Result<Value, Error> {
        let members = self.values(cx)?.into_iter().map(|(name, value)| Member {
            name: name.into(),
            kind: MemberKind::Constant(value),
        });
        let class = Class {
            name: Contents::NAME.into(),
            members: members.collect(),
            seal: Seal::Module,
            ..Class::default()
        };
        let vm = cx.vm();
        let model = model_of(class, vm);
        let object = object_like(Rc::new(HostCell::new(Contents)), &model, vm);
        Ok(vm.heap.root(Val::Object(object)))
    }
}
