//! The error for something that cannot be saved, with the way from a root to it.

use super::Val;
use super::saver::{Holder, Node, Saver};
use crate::bytecode::Capture;
use crate::print::{Style, clipped};
use crate::source::{Error, ErrorKind, shorten};

/// A long path keeps this many steps at each end.
const ENDS: usize = 5;

/// How a script would get from an object to one that it holds. `cdrs` counts the pairs that have been passed.
fn step(holder: Node, held: Node, cdrs: &mut usize) -> Option<String> {
    let is_held = |value: Val| Node::Value(value).key() == held.key();
    let name = |name: &str| format!("`{}`", shorten(name));
    let passed = std::mem::take(cdrs);
    let holder = match holder {
        Node::Value(value) => value,
        Node::Running(closure) => Val::Closure(closure),
        Node::Code(proto) => return Some(format!("the code of {}", name(proto.title()))),
        _ => return None,
    };
    match holder {
        Val::Pair(pair) if is_held(pair.contents().car()) => Some(format!("element {passed}")),
        Val::Pair(_) if matches!(held, Node::Value(Val::Pair(_))) => {
            *cdrs = passed + 1;
            None
        }
        Val::Pair(_) => Some("the tail".to_owned()),
        Val::Vector(items) | Val::Values(items) => {
            let index = items.contents().iter().position(is_held)?;
            Some(format!("element {index}"))
        }
        Val::Table(table) => Some(match table.contents().entries().find(|at| is_held(at.1)) {
            Some((key, _)) => format!("the entry {}", clipped(key, Style::Write, 40)),
            None => "a key".to_owned(),
        }),
        Val::Env(env) => {
            let fields = env.fields();
            let own = fields.into_iter().find(|&(_, value)| is_held(value));
            Some(own.map_or("the parent".to_owned(), |(own, _)| {
                name(&clipped(own, Style::Display, 80))
            }))
        }
        Val::Closure(closure) => {
            let proto = closure.proto();
            let variable = proto.locals.iter().find(|local| {
                matches!(local.place, Capture::Captured(at) if is_held(closure.contents().captured(at)))
            })?;
            let variable = variable
                .symbol
                .map_or("the scope".to_owned(), |own| name(&own.name));
            Some(format!("{variable} in {}", name(proto.title())))
        }
        Val::Coroutine(_) => Some("a variable of a paused call".to_owned()),
        Val::Object(object) => Some(format!("the {}", object.class().name)),
        Val::Condition(_) => Some("the error's values".to_owned()),
        _ => None,
    }
}

impl Saver<'_> {
    /// The number of the object whose contents are being written.
    pub(super) fn current(&self) -> u32 {
        match self.holder {
            Holder::Object(number) => number,
            _ => unreachable!("only an object has contents"),
        }
    }

    /// The error for the object whose shell is being written, or else whose contents are.
    #[cold]
    pub(super) fn refuse(&mut self, what: &str) -> Error {
        let problem = match &*self.path() {
            "the value" => format!("cannot save {what}"),
            path => format!("cannot save {what}, at {path}"),
        };
        Error::of(ErrorKind::Type, problem)
    }

    pub(super) fn path(&mut self) -> String {
        let mut nodes: Vec<Node> = self.waiting.first().copied().into_iter().collect();
        let mut holder = self.holder;
        while let Holder::Object(number) = holder {
            nodes.push(self.nodes[number as usize]);
            holder = self.holders[number as usize];
        }
        let mut steps = vec![match holder {
            Holder::Global(index) => {
                let name = &self.globals[index as usize].name;
                self.failed_global = Some(name.to_string());
                format!("the global `{}`", shorten(name))
            }
            Holder::Engine(part) => (*part).to_owned(),
            _ if self.scope.is_engine() => "the roots".to_owned(),
            _ => "the value".to_owned(),
        }];
        nodes.reverse();
        let mut cdrs = 0;
        steps.extend(
            nodes
                .array_windows()
                .filter_map(|&[holder, held]| step(holder, held, &mut cdrs)),
        );
        if steps.len() > 2 * ENDS + 1 {
            steps.splice(ENDS..steps.len() - ENDS, ["…".to_owned()]);
        }
        steps.join(" → ")
    }
}
