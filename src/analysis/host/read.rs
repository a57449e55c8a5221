//! Reads a declarations file.

use super::super::forms;
use super::super::tree::{Kind as NodeKind, NodeId, ROOT, Tree};
use super::{
    ANY, Access, DEEPEST_TYPE, Declarations, FORMAT, HostType, Item, Kind, PLAIN_TYPES, Parameter,
    Part, Type,
};
use crate::source::{Error, Result, nearest, shorten};
use crate::syntax::Token;
use crate::value::{Heap, Subtype, Val};
use rustc_hash::FxHashSet;

const VERSION: &str = "declarations-format";
const DAMAGED: &str = "these declarations are damaged";
const ADVICE: &str = "have the host write this file again, with `Engine::declarations`";

/// `None` for a file of format 1 that someone has added other code to. That format allowed any
/// Whisper definitions, so such a file has to be expanded like a script.
pub(in super::super) fn read(tree: &Tree, heap: &mut Heap) -> Result<Option<Declarations>> {
    let is_newer = |node| {
        let head = tree.head(node).unwrap_or_default();
        [VERSION, "define-hook", "define-host-type"].contains(&head)
    };
    match Reader::new(tree, heap)?.declarations() {
        Err(error) if error.kind().catchable() && !tree.items(ROOT).any(is_newer) => Ok(None),
        outcome => outcome.map(Some),
    }
}

/// Like `read`, but other code is an error.
#[cfg(feature = "cli")]
pub(super) fn strictly(tree: &Tree, heap: &mut Heap) -> Result<Declarations> {
    Reader::new(tree, heap)?.declarations()
}

struct Reader<'a, 'h> {
    tree: &'a Tree,
    heap: &'a mut Heap<'h>,
    /// The names in `(object name)`.
    mentioned: Vec<(NodeId, String)>,
}

impl<'a, 'h> Reader<'a, 'h> {
    /// It fails if the format is newer, or the text is not well formed.
    fn new(tree: &'a Tree, heap: &'a mut Heap<'h>) -> Result<Self> {
        let reader = Self {
            tree,
            heap,
            mentioned: Vec::new(),
        };
        if let Some(form) = reader.version_form() {
            reader.version(form)?;
        }
        if let Some(fault) = forms::read(tree, reader.heap)?.1.into_iter().next() {
            let problem = format!("{DAMAGED}: {}", fault.message());
            return Err(fault.reworded(problem).with_help(ADVICE));
        }
        Ok(reader)
    }

    fn version_form(&self) -> Option<NodeId> {
        let first = self.tree.items(ROOT).next();
        first.filter(|&first| self.tree.head(first) == Some(VERSION))
    }

    fn error(&self, node: NodeId, problem: String) -> Error {
        let span = self.tree[node].span.clone();
        self.tree.source.syntax_error(span, problem)
    }

    fn damaged(&self, node: NodeId, problem: &str) -> Error {
        let problem = format!("{DAMAGED}: {problem}");
        self.error(node, problem).with_help(ADVICE)
    }

    fn expected<T>(&self, node: NodeId, wanted: &str) -> Result<T> {
        Err(self.damaged(node, &format!("expected {wanted}")))
    }

    /// A list's first word and its other elements. Anything else has neither.
    fn parts(&self, node: NodeId) -> (String, Vec<NodeId>) {
        match self.tree.head(node) {
            Some(head) => (head.to_owned(), self.tree.items(node).skip(1).collect()),
            None => Default::default(),
        }
    }

    fn version(&self, form: NodeId) -> Result<()> {
        let version = match self.parts(form).1[..] {
            [number] => self.tree.text(number).parse::<u32>().ok(),
            _ => None,
        };
        match version {
            Some(1..=FORMAT) => Ok(()),
            Some(newer @ 1..) => {
                let problem = format!(
                    "these declarations have format {newer}, and this Whisper reads up to format {FORMAT}"
                );
                let advice = "use a version of Whisper that is as new as the host's";
                Err(self.error(form, problem).with_help(advice))
            }
            _ => self.expected(form, &format!("({VERSION} {FORMAT})")),
        }
    }

    fn declarations(&mut self) -> Result<Declarations> {
        let (mut all, mut names) = (Declarations::default(), FxHashSet::default());
        let start = usize::from(self.version_form().is_some());
        for form in self.tree.items(ROOT).skip(start) {
            let (head, operands) = self.parts(form);
            match (&*head, &operands[..]) {
                ("define-hook", _) => all.hooks.push(self.procedure(form, &operands)?),
                ("define-host-type", &[name, help, ref rest @ ..]) => {
                    let host_type = self.host_type(name, help, rest)?;
                    if !names.insert(host_type.name.clone()) {
                        return Err(self.damaged(name, "this type is declared twice"));
                    }
                    all.types.push(host_type);
                }
                ("define-host-type", _) => return self.expected(form, "a name and help"),
                (VERSION, _) => return Err(self.damaged(form, "the format must come first")),
                _ => all.globals.push(self.definition(form, true)?),
            }
        }
        let mut mentioned = self.mentioned.iter();
        match mentioned.find(|(_, name)| !names.contains(name)) {
            Some((node, name)) => {
                let problem = format!("the type `{}` is not declared", shorten(name));
                Err(self.damaged(*node, &problem))
            }
            None => Ok(all),
        }
    }

    fn name(&mut self, node: NodeId) -> Result<String> {
        match self.tree[node].kind {
            NodeKind::Token(Token::Word) => Ok(self.tree.text(node).to_owned()),
            _ => match forms::quoted(self.tree, node, self.heap)? {
                Some(Val::Symbol(name)) => Ok(name.name.to_string()),
                _ => self.expected(node, "a name"),
            },
        }
    }

    fn help(&mut self, node: NodeId) -> Result<String> {
        match forms::quoted(self.tree, node, self.heap)? {
            Some(Val::Str(text)) => Ok(text.text().to_string()),
            _ => self.expected(node, "help, as a string"),
        }
    }

    fn item(&mut self, node: NodeId, help: Option<NodeId>, kind: Kind) -> Result<Item> {
        let name = self.name(node)?;
        let help = help.map(|help| self.help(help)).transpose()?;
        let item = Item::new(&name, &help.unwrap_or_default(), kind);
        Ok(Item { node, ..item })
    }

    /// Whether a form is this word alone in parentheses.
    fn is_bare(&self, form: NodeId, word: &str) -> bool {
        self.tree.head(form) == Some(word) && self.tree.items(form).count() == 1
    }

    fn definition(&mut self, form: NodeId, is_global: bool) -> Result<Item> {
        let (tree, (head, operands)) = (self.tree, self.parts(form));
        let (name, value) = match (&*head, &operands[..]) {
            ("defmacro", &[name, _, body]) if self.is_bare(body, "values") => {
                return self.item(name, None, Kind::Macro);
            }
            ("define", &[header, ..]) if tree[header].is_list() => {
                return self.procedure(form, &operands);
            }
            ("define", &[name, value]) => (name, value),
            _ => return self.expected(form, "a declaration, such as (define name (the type))"),
        };
        let (head, operands) = self.parts(value);
        let kind = match (&*head, &operands[..]) {
            ("values", []) => Kind::Value(ANY),
            ("the", &[type_]) => Kind::Value(self.type_(type_, 0)?),
            ("let", &[none, ref members @ .., last])
                if is_global && tree.text(none) == "()" && self.is_bare(last, "environment") =>
            {
                let members = members.iter().map(|&each| self.definition(each, false));
                Kind::Module(members.collect::<Result<_>>()?)
            }
            _ => return self.expected(value, "(values), (the type) or a module"),
        };
        self.item(name, None, kind)
    }

    fn procedure(&mut self, form: NodeId, operands: &[NodeId]) -> Result<Item> {
        let &[header, help, types] = operands else {
            return self.expected(form, "a name with its parameters, then help, then types");
        };
        let mut words = self.tree.items(header);
        let Some(name) = words.next().filter(|_| self.tree.token(header) == "(") else {
            return self.expected(header, "(name parameter…)");
        };
        let (mut parameters, mut part) = (Vec::<Parameter>::new(), Part::Required);
        for word in words {
            let is_it = |&(_, mark): &(Part, &str)| self.tree.text(word) == mark;
            let is_second_rest = part == Part::Rest
                && parameters
                    .last()
                    .is_some_and(|last| last.part == Part::Rest);
            match Part::MARKED.into_iter().find(is_it) {
                Some((next, _)) if next > part => part = next,
                None if !self.tree.text(word).starts_with('&') && !is_second_rest => {
                    let (name, type_) = (self.name(word)?, ANY);
                    parameters.push(Parameter { name, part, type_ });
                }
                _ => return Err(self.damaged(word, "this is out of place among the parameters")),
            }
        }
        let (head, operands) = self.parts(types);
        let result = match (&*head, &operands[..]) {
            ("values", []) => ANY,
            ("->", [each @ .., result]) if each.len() == parameters.len() => {
                for (parameter, &type_) in parameters.iter_mut().zip(each) {
                    parameter.type_ = self.type_(type_, 0)?;
                }
                self.type_(*result, 0)?
            }
            _ => return self.expected(types, "(-> type…), for each parameter and the result"),
        };
        self.item(name, Some(help), Kind::Procedure(parameters, result))
    }

    fn type_(&mut self, node: NodeId, depth: usize) -> Result<Type> {
        let text = self.tree.text(node);
        if let Some(plain) = PLAIN_TYPES.into_iter().find(|&plain| plain == text) {
            return Ok(Type::Plain(plain));
        }
        let (head, operands) = self.parts(node);
        Ok(match (&*head, &operands[..]) {
            ("object" | "copy", &[word]) => {
                let name = self.name(word)?;
                self.mentioned.push((word, name.clone()));
                if head == "copy" {
                    Type::Copy(name)
                } else {
                    Type::Object(name)
                }
            }
            ("list-of" | "optional", _) if depth == DEEPEST_TYPE => {
                return Err(self.damaged(node, "this type is nested too deeply"));
            }
            ("list-of", &[inner]) => Type::List(Box::new(self.type_(inner, depth + 1)?)),
            ("optional", &[inner]) => Type::Optional(Box::new(self.type_(inner, depth + 1)?)),
            _ => {
                let near = nearest(text, PLAIN_TYPES.into_iter());
                return Err(self.damaged(node, "expected a type").suggesting(near));
            }
        })
    }

    fn host_type(&mut self, name: NodeId, help: NodeId, rest: &[NodeId]) -> Result<HostType> {
        let mut host_type = HostType {
            name: self.name(name)?,
            help: self.help(help)?,
            is_sealed: false,
            is_partial: false,
            members: Vec::new(),
            subtypes: Vec::new(),
        };
        let mut names = FxHashSet::default();
        for &node in rest {
            match self.tree.text(node) {
                ":sealed" => host_type.is_sealed = true,
                ":partial" => host_type.is_partial = true,
                _ if self.tree.head(node) == Some("subtype") => {
                    host_type.subtypes.push(self.subtype(node)?)
                }
                _ => {
                    let member = self.member(node)?;
                    if !names.insert(member.name.clone()) {
                        return Err(self.damaged(member.node, "this member is declared twice"));
                    }
                    host_type.members.push(member);
                }
            }
        }
        Ok(host_type)
    }

    fn subtype(&mut self, form: NodeId) -> Result<Subtype> {
        let &[name, help, ref members @ ..] = &self.parts(form).1[..] else {
            return self.expected(form, "(subtype name help member…)");
        };
        Ok(Subtype {
            name: self.name(name)?,
            help: self.help(help)?,
            members: members
                .iter()
                .map(|&each| self.name(each))
                .collect::<Result<_>>()?,
        })
    }

    fn member(&mut self, form: NodeId) -> Result<Item> {
        let (head, operands) = self.parts(form);
        let access = Access::ALL.into_iter().find(|each| each.word() == head);
        match (access, &operands[..]) {
            (Some(access), &[name, help, type_]) => {
                let kind = Kind::Field(access, self.type_(type_, 0)?);
                self.item(name, Some(help), kind)
            }
            (Some(_), _) => self.expected(form, &format!("({head} name help type)")),
            _ if head == "method" => self.procedure(form, &operands),
            _ => self.expected(form, "a `field`, `read-only`, `view` or `method`"),
        }
    }
}
