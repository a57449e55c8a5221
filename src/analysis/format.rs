//! Lays Whisper out. The author's line breaks stay, and more are added where a line is too long.

use super::forms;
use super::tree::{Kind, NodeId, ROOT, Tree};
use crate::compile::SPECIAL_FORMS;
use crate::sandbox::{Meter, deeper};
use crate::source::{Error, ErrorKind, Result, Source};
use crate::syntax::{self, Token};
use crate::value::Heap;
use crate::vm::prelude;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use std::iter::repeat_n;
use std::sync::Arc;
use unicode_width::UnicodeWidthStr;

const WIDTH: usize = 100;
/// An operand that does not fit stays beside its operator only if it starts by this column.
const MOST_HANGING: usize = 48;
/// Deeper forms are indented no further, which keeps the output in proportion to the input.
const MOST_INDENT: usize = 80;
/// A break that one round adds can call for another. None is ever taken away, so the rounds end.
const MOST_ROUNDS: usize = 16;

/// The text laid out. It fails if the text is malformed, or at a limit.
pub(crate) fn format(source: &Arc<Source>, heap: &mut Heap) -> Result<String> {
    let original = Tree::new(source, &mut heap.meter)?;
    match syntax::read_all(source, false, heap) {
        Ok(_) => {}
        Err(error) if error.kind() != ErrorKind::Syntax => return Err(error),
        Err(refusal) => return Err(forms::faults(&original, refusal).swap_remove(0)),
    }
    let meter = &mut heap.meter;
    let mut text = lay_out(&original, meter)?;
    if text == source.text {
        return Ok(text);
    }
    let held = meter.converted;
    for _ in 0..MOST_ROUNDS {
        // The last round's tree has been dropped.
        meter.converted = held;
        meter.convert(text.len())?;
        let tree = Tree::new(&Source::new(&source.name, None, text)?, meter)?;
        text = lay_out(&tree, meter)?;
        if text == tree.source.text && pieces(&tree).eq(pieces(&original)) {
            return Ok(text);
        }
    }
    let problem = format!("{} cannot be laid out without changing it", source.name);
    Err(Error::of(ErrorKind::Syntax, problem))
}

/// All that a tree says, without its layout.
fn pieces(tree: &Tree) -> impl Iterator<Item = (Kind, NodeId, &str)> {
    let piece = |id: NodeId| (tree[id].kind, tree[id].parent, token(tree, id));
    tree.within(ROOT).map(piece)
}

fn token(tree: &Tree, id: NodeId) -> &str {
    match tree[id].kind {
        Kind::Comment => tree.token(id).trim_end(),
        _ => tree.token(id),
    }
}

fn is_line_comment(tree: &Tree, id: NodeId) -> bool {
    tree[id].kind == Kind::Comment && !tree.token(id).starts_with("#|")
}

fn columns(line: &str) -> usize {
    match line.is_ascii() {
        true => line.len(),
        false => line.width(),
    }
}

/// The line ends between a child and what comes before it, which ends at `end`.
fn breaks(tree: &Tree, end: usize, child: NodeId) -> usize {
    let gap = &tree.source.text.as_bytes()[end..tree[child].span.start];
    gap.iter().filter(|&&byte| byte == b'\n').count()
}

fn lay_out(tree: &Tree, meter: &mut Meter) -> Result<String> {
    let nodes = tree.within(ROOT).len();
    let width_bytes = nodes * size_of::<Width>();
    meter.work(nodes)?;
    meter.reserve(width_bytes)?;
    let mut writer = Writer {
        tree,
        widths: widths(tree),
        macros: macros_with_bodies(tree),
        bodies: forms_with_bodies(),
        text: String::new(),
        // A string is copied as it grows.
        room: meter.room().saturating_sub(width_bytes) / 2,
        column: 0,
        lines: 0,
    };
    let mut end = None;
    for child in tree.children(ROOT) {
        meter.check()?;
        match end.map(|end| (end, breaks(tree, end, child))) {
            None => {}
            Some((end, 0)) if tree[child].kind == Kind::Comment => writer.space_before(child, end),
            Some((_, count)) => writer.new_line(count, 0),
        }
        writer.node(child, 0, false);
        end = Some(tree[child].span.end);
    }
    if end.is_some() {
        writer.text.push('\n');
    }
    match writer.text.len() > writer.room {
        true => Err(meter
            .reserve(usize::MAX)
            .expect_err("no meter has that much room")),
        false => Ok(writer.text),
    }
}

/// How much room a node takes on the line where it starts, and whether it ends there.
#[derive(Clone, Copy, Default)]
struct Width {
    first_line: usize,
    is_flat: bool,
}

fn widths(tree: &Tree) -> Vec<Width> {
    let mut widths = vec![Width::default(); tree.within(ROOT).len()];
    for id in tree.within(ROOT).skip(1).rev() {
        let own = token(tree, id);
        let line_end = own.bytes().position(|byte| byte == b'\n');
        let mut width = Width {
            first_line: columns(&own[..line_end.unwrap_or(own.len())]),
            is_flat: line_end.is_none() && !is_line_comment(tree, id),
        };
        let mut end = tree[id].token_end;
        for (index, child) in tree.children(id).enumerate() {
            let is_broken = breaks(tree, end, child) > 0 && index > 0;
            width.is_flat &= !is_broken && !is_line_comment(tree, child);
            if width.is_flat {
                width.first_line += usize::from(index > 0) + widths[child].first_line;
                width.is_flat = widths[child].is_flat;
            }
            end = tree[child].span.end;
        }
        width.first_line += usize::from(width.is_flat && tree[id].is_list());
        widths[id] = width;
    }
    widths
}

/// The built-in forms that have a body, with how many operands come before it.
fn forms_with_bodies() -> FxHashMap<&'static str, usize> {
    let special = SPECIAL_FORMS
        .iter()
        .filter_map(|form| Some((form.name, form.body_after?)));
    let prelude = prelude::public().filter_map(|form| Some((form.name(), form.body_after?.into())));
    // `catch` is a clause of `try`, and no form by itself.
    special.chain(prelude).chain([("catch", 1)]).collect()
}

/// The file's own macros whose last parameter is a body, with how many come before it.
fn macros_with_bodies(tree: &Tree) -> FxHashMap<&str, usize> {
    let with_body = |form: NodeId| {
        let mut parts = tree.items(form).skip(1);
        let (name, parameters) = (tree.word(parts.next()?)?, parts.next()?);
        let starts_rest = |id: NodeId| matches!(tree.token(id), "." | "&rest" | "&body");
        let count = tree.items(parameters).position(starts_rest)?;
        let last = tree.word(tree.items(parameters).last()?)?;
        let is_body = tree.text(parameters).contains("&body") || matches!(last, "body" | "forms");
        is_body.then_some((name, count))
    };
    let with_body_pattern = |form: NodeId| {
        let mut parts = tree.items(form).skip(1);
        let (name, rules) = (tree.word(parts.next()?)?, parts.next()?);
        let pattern = tree.items(tree.items(rules).nth(2)?).next()?;
        let words: Vec<&str> = tree.items(pattern).map(|id| tree.token(id)).collect();
        match words[..] {
            [_, ref before @ .., "body" | "form", "..."] => Some((name, before.len())),
            _ => None,
        }
    };
    let each = |form: NodeId| match tree.head(form)? {
        "defmacro" => with_body(form),
        "define-syntax" => with_body_pattern(form),
        _ => None,
    };
    tree.items(ROOT).filter_map(each).collect()
}

#[derive(Clone, Copy, PartialEq)]
enum Style {
    /// Each line starts under the first element.
    Data,
    /// Each line starts under the first operand, if that is beside the operator.
    Call,
    /// The operands after this many are a body.
    Body(usize),
}

struct Writer<'t> {
    tree: &'t Tree,
    widths: Vec<Width>,
    macros: FxHashMap<&'t str, usize>,
    bodies: FxHashMap<&'static str, usize>,
    text: String,
    /// Once the text is longer than this, no more is added, and `lay_out` fails.
    room: usize,
    column: usize,
    lines: usize,
}

impl Writer<'_> {
    fn write(&mut self, text: &str) {
        if self.text.len() <= self.room {
            self.text.push_str(text);
        }
        let (last, is_broken) = match text.bytes().rposition(|byte| byte == b'\n') {
            Some(end) => (&text[end + 1..], true),
            None => (text, false),
        };
        self.column = if is_broken { 0 } else { self.column } + columns(last);
        self.lines += usize::from(is_broken);
    }

    fn pad(&mut self, spaces: usize) {
        if self.text.len() <= self.room {
            self.text.extend(repeat_n(' ', spaces));
        }
        self.column += spaces;
    }

    /// Of the author's blank lines, one stays.
    fn new_line(&mut self, count: usize, indent: usize) {
        self.write(if count > 1 { "\n\n" } else { "\n" });
        self.pad(indent.min(MOST_INDENT));
    }

    /// A comment that the author set apart from the code before it keeps its column.
    fn space_before(&mut self, id: NodeId, end: usize) {
        let (text, start) = (&self.tree.source.text, self.tree[id].span.start);
        let mut spaces = 1;
        if is_line_comment(self.tree, id) && start - end > 1 {
            let line = text[..start].rsplit('\n').next().unwrap_or_default();
            spaces = columns(line).saturating_sub(self.column).max(1);
        }
        self.pad(spaces);
    }

    /// Whether a node's first line would fit from a column. `closers` follow its last.
    fn fits(&self, id: NodeId, column: usize, closers: usize) -> bool {
        let width = self.widths[id];
        column + width.first_line + if width.is_flat { closers } else { 0 } <= WIDTH
    }

    fn node(&mut self, id: NodeId, closers: usize, is_data: bool) {
        let tree = self.tree;
        if tree[id].is_list() {
            return deeper(|| self.list(id, closers, is_data));
        }
        let start = self.column;
        self.write(token(tree, id));
        let is_data = match tree[id].kind {
            Kind::Token(Token::Quote(name)) => name == "quote",
            _ => is_data,
        };
        for child in tree.children(id) {
            // Joined to a comma, an `@` would make another token.
            if tree.token(id) == "," && tree.token(child).starts_with('@') {
                self.write(" ");
            }
            deeper(|| self.node(child, closers, is_data));
            if is_line_comment(tree, child) {
                self.new_line(1, start);
            }
        }
    }

    fn style(&self, id: NodeId, is_data: bool) -> Style {
        let tree = self.tree;
        let Some(first) = tree.children(id).next() else {
            return Style::Data;
        };
        let operator = match tree.token(first) {
            "," => tree.items(first).next().unwrap_or(first),
            _ => first,
        };
        let name = tree.word(operator).filter(|name| {
            tree[id].kind == Kind::Token(Token::Open)
                && !name.starts_with(':')
                && *name != "else"
                && !crate::print::looks_like_number(name)
        });
        let Some(name) = name else {
            return Style::Data;
        };
        let is_named = || {
            let second = tree.items(id).nth(1);
            second.is_some_and(|second| tree.word(second).is_some_and(|word| word != "nil"))
        };
        match (name, self.bodies.get(name).copied()) {
            ("let", _) if is_named() => Style::Body(2),
            (_, Some(count)) => Style::Body(count),
            _ if is_data || self.is_parameter_list(id) => Style::Data,
            _ => self
                .macros
                .get(name)
                .copied()
                .map_or(Style::Call, Style::Body),
        }
    }

    fn is_parameter_list(&self, id: NodeId) -> bool {
        let parent = self.tree[id].parent;
        let index = match self.tree.head(parent) {
            Some("lambda" | "receive") => 1,
            Some("defun" | "defmacro" | "define-shape") => 2,
            _ => return false,
        };
        self.tree.items(parent).nth(index) == Some(id)
    }

    fn list(&mut self, id: NodeId, closers: usize, is_data: bool) {
        let tree = self.tree;
        let children: SmallVec<[NodeId; 8]> = tree.children(id).collect();
        let (start, style) = (self.column, self.style(id, is_data));
        let is_data = is_data || tree[id].kind != Kind::Token(Token::Open);
        let is_whole = self.widths[id].is_flat && self.fits(id, start, closers);
        // Where the author gave no breaks, forms get a line each, and atoms fill their lines.
        let is_atom = |&child: &NodeId| tree[child].span.end == tree[child].token_end;
        let spreads = self.widths[id].is_flat && !is_whole && !children.iter().all(is_atom);
        self.write(tree.token(id));
        let mut indent = match style {
            Style::Data => self.column,
            Style::Call | Style::Body(_) => start + 2,
        };
        let (mut end, mut operands, mut was_tall) = (tree[id].token_end, 0, false);
        for (index, &child) in children.iter().enumerate() {
            let closers = if index + 1 == children.len() {
                closers + 1
            } else {
                0
            };
            let is_comment = tree[child].kind == Kind::Comment;
            let is_header = matches!(style, Style::Body(count) if operands <= count);
            let own_indent = if is_header { start + 4 } else { indent };
            if let Some(&previous) = children[..index].last() {
                let given = breaks(tree, end, child);
                let hangs = is_header
                    || (style == Style::Call && operands == 1)
                    || matches!(
                        tree.token(previous),
                        "." | "=>" | "&optional" | "&key" | "&rest"
                    )
                    || (tree.token(previous).starts_with(':')
                        && !tree.token(child).starts_with(':'));
                let fits = self.fits(child, self.column + 1, closers);
                let must_break = if is_comment || is_whole {
                    false
                } else if hangs {
                    let can_wrap = !is_atom(&child) && self.column < MOST_HANGING.max(start + 8);
                    !fits && !can_wrap && self.column > own_indent + 2
                } else {
                    was_tall || spreads || !fits || self.starts_tall_body(style, operands, child)
                };
                if given > 0 || must_break {
                    self.new_line(given, own_indent);
                } else {
                    self.space_before(child, end);
                    if matches!(style, Style::Call | Style::Body(0)) && index == 1 && !is_comment {
                        indent = self.column;
                    }
                }
            }
            let lines = self.lines;
            self.node(child, closers, is_data);
            (end, was_tall) = (tree[child].span.end, self.lines > lines);
            operands += usize::from(!is_comment);
        }
        if children
            .last()
            .is_some_and(|&last| is_line_comment(tree, last))
        {
            self.new_line(1, indent);
        }
        self.write(")");
    }

    /// A form of several lines in a body starts on a line of its own.
    fn starts_tall_body(&self, style: Style, operands: usize, child: NodeId) -> bool {
        matches!(style, Style::Body(count) if operands > count) && !self.widths[child].is_flat
    }
}
