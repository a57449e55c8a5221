//! Writes a declarations file.

use super::{ANY, Declarations, FORMAT, HostType, Item, Kind, Parameter, Part, Type};
use crate::print::{self, Style};
use crate::value::{Heap, Subtype, Val};

const HEADING: &str = "; What the host gives its scripts. `whisper check` and `whisper lsp` read this file,\n\
                       ; and nothing runs it.\n";

pub(super) fn write(declarations: &Declarations, heap: &mut Heap) -> String {
    let mut writer = Writer(heap);
    let mut text = format!("{HEADING}\n(declarations-format {FORMAT})\n");
    for global in &declarations.globals {
        text += &format!("\n{}\n", writer.item("define", global));
    }
    for hook in &declarations.hooks {
        text += &format!("\n{}\n", writer.item("define-hook", hook));
    }
    for host_type in &declarations.types {
        text += &format!("\n{}\n", writer.host_type(host_type));
    }
    text
}

fn written(value: Val) -> String {
    print::clipped(value, Style::Write, usize::MAX / 2)
}

struct Writer<'a, 'h>(&'a mut Heap<'h>);

impl Writer<'_, '_> {
    fn name(&mut self, name: &str) -> String {
        written(self.0.symbol(name))
    }

    fn help(&mut self, help: &str) -> String {
        written(self.0.string(help))
    }

    fn type_(&mut self, type_: &Type) -> String {
        match type_ {
            Type::Plain(name) => (*name).to_owned(),
            Type::Object(name) => format!("(object {})", self.name(name)),
            Type::Copy(name) => format!("(copy {})", self.name(name)),
            Type::List(inner) => format!("(list-of {})", self.type_(inner)),
            Type::Optional(inner) => format!("(optional {})", self.type_(inner)),
        }
    }

    fn parameters(&mut self, parameters: &[Parameter]) -> String {
        let (mut text, mut part) = (String::new(), Part::Required);
        for parameter in parameters {
            let starts = |&(marked, _): &(Part, _)| marked == parameter.part && marked != part;
            if let Some((next, mark)) = Part::MARKED.into_iter().find(starts) {
                (text, part) = (format!("{text} {mark}"), next);
            }
            text += &format!(" {}", self.name(&parameter.name));
        }
        text
    }

    /// `head` starts the form of a procedure.
    fn item(&mut self, head: &str, item: &Item) -> String {
        let (name, help) = (self.name(&item.name), self.help(&item.help));
        match &item.kind {
            Kind::Value(ANY) => format!("(define {name} (values))"),
            Kind::Value(type_) => format!("(define {name} (the {}))", self.type_(type_)),
            Kind::Field(access, type_) => {
                format!("({} {name} {help} {})", access.word(), self.type_(type_))
            }
            Kind::Procedure(parameters, result) => {
                let types = parameters.iter().map(|each| &each.type_).chain([result]);
                let types = Vec::from_iter(types.map(|each| self.type_(each))).join(" ");
                let parameters = self.parameters(parameters);
                format!("({head} ({name}{parameters}) {help} (-> {types}))")
            }
            Kind::Macro => format!("(defmacro {name} operands (values))"),
            Kind::Module(members) => {
                let line = |member| format!("\n    {}", self.item("define", member));
                let members = String::from_iter(members.iter().map(line));
                format!("(define {name}\n  (let (){members}\n    (environment)))")
            }
        }
    }

    fn host_type(&mut self, host_type: &HostType) -> String {
        let (name, help) = (self.name(&host_type.name), self.help(&host_type.help));
        let sealed = if host_type.is_sealed { " :sealed" } else { "" };
        let partial = if host_type.is_partial {
            " :partial"
        } else {
            ""
        };
        let line = |member| format!("\n  {}", self.item("method", member));
        let members = String::from_iter(host_type.members.iter().map(line));
        let subtypes = String::from_iter(host_type.subtypes.iter().map(|each| self.subtype(each)));
        format!("(define-host-type {name} {help}{sealed}{partial}{members}{subtypes})")
    }

    fn subtype(&mut self, subtype: &Subtype) -> String {
        let (name, help) = (self.name(&subtype.name), self.help(&subtype.help));
        let members = subtype.members.iter();
        let members = String::from_iter(members.map(|member| format!(" {}", self.name(member))));
        format!("\n  (subtype {name} {help}{members})")
    }
}
