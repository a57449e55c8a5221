//! Whisper text as a tree of its tokens and comments. Any text has one, however broken.

use crate::parse;
use crate::sandbox::{MAX_NESTING, Meter};
use crate::source::{Error, Result, Source, Span};
use crate::syntax::{self, Token};
use logos::Logos;
use std::ops::Range;
use std::sync::Arc;

pub(crate) type NodeId = usize;

pub(crate) const ROOT: NodeId = 0;
/// Mending a string means reading the rest of the text again, so only this many are mended.
const MOST_MENDED: usize = 20;
const MOST_FAULTS: usize = 100;
/// The limits are checked once in this many tokens.
const TOKENS_AT_ONCE: usize = 4096;
const NODE_BYTES: usize = size_of::<Node>() + size_of::<u32>();

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Kind {
    Root,
    /// An atom, or the opener of a list, or a prefix such as a quote. The last two have children.
    Token(Token),
    Comment,
    /// What the reader would refuse.
    Wrong,
}

pub(crate) struct Node {
    pub kind: Kind,
    /// With its children. A list that is never closed reaches to the next top-level form.
    pub span: Span,
    /// Where its own token ends.
    pub token_end: usize,
    pub parent: NodeId,
    pub is_closed: bool,
    /// The first node that is not inside it.
    after: NodeId,
}

impl Node {
    pub fn is_list(&self) -> bool {
        matches!(self.kind, Kind::Token(token) if token.opens_list())
    }

    pub fn is_prefix(&self) -> bool {
        matches!(self.kind, Kind::Token(token) if token.is_prefix())
    }

    fn is_datum(&self) -> bool {
        !matches!(self.kind, Kind::Comment | Kind::Token(Token::Discard))
    }
}

pub(crate) struct Tree {
    pub source: Arc<Source>,
    /// In the order that they start.
    nodes: Vec<Node>,
    /// Where each but the root starts. They are searched so often that it pays to keep them close.
    starts: Vec<u32>,
    /// At most one for each top-level form. The reader may refuse a text that has none.
    pub faults: Vec<Error>,
}

impl std::ops::Index<NodeId> for Tree {
    type Output = Node;

    fn index(&self, id: NodeId) -> &Node {
        &self.nodes[id]
    }
}

impl Tree {
    /// It fails only at a limit. The tree counts against the meter's memory for the rest of the run.
    pub fn new(source: &Arc<Source>, meter: &mut Meter) -> Result<Self> {
        let mut pieces = split(source, 0, meter)?;
        if pieces
            .last()
            .is_some_and(|(kind, _)| *kind == Kind::Token(Token::Unfinished))
        {
            drop(pieces);
            pieces = split(source, MOST_MENDED, meter)?;
        }
        meter.convert(pieces.len() * NODE_BYTES)?;
        let root = Node {
            kind: Kind::Root,
            span: 0..source.text.len(),
            token_end: 0,
            parent: ROOT,
            is_closed: true,
            after: 0,
        };
        let mut nodes = Vec::with_capacity(pieces.len() + 1);
        nodes.push(root);
        let mut grower = Grower {
            tree: Self {
                source: Arc::clone(source),
                nodes,
                starts: Vec::with_capacity(pieces.len()),
                faults: Vec::new(),
            },
            open: Vec::new(),
            is_faulty: false,
        };
        let never_closed = never_closed(&pieces);
        for (count, (kind, span)) in pieces.into_iter().enumerate() {
            if count % TOKENS_AT_ONCE == 0 {
                meter.check()?;
            }
            grower.add(kind, span, &never_closed);
        }
        grower.give_up(source.text.len());
        let mut tree = grower.tree;
        tree.nodes[ROOT].after = tree.nodes.len();
        Ok(tree)
    }

    pub fn text(&self, id: NodeId) -> &str {
        &self.source.text[self[id].span.clone()]
    }

    /// The text of its own token.
    pub fn token(&self, id: NodeId) -> &str {
        &self.source.text[self[id].span.start..self[id].token_end]
    }

    /// The node and all that is inside it.
    pub fn within(&self, id: NodeId) -> Range<NodeId> {
        id..self[id].after
    }

    pub fn children(&self, id: NodeId) -> impl Iterator<Item = NodeId> {
        let inside = move |child: NodeId| (child < self[id].after).then_some(child);
        std::iter::successors(inside(id + 1), move |&child| inside(self[child].after))
    }

    /// The children that the reader does not skip.
    pub fn items(&self, id: NodeId) -> impl Iterator<Item = NodeId> {
        self.children(id).filter(|&child| self[child].is_datum())
    }

    /// The node, its parent and so on, without the root.
    pub fn outwards(&self, id: NodeId) -> impl Iterator<Item = NodeId> {
        std::iter::successors(Some(id), |&id| Some(self[id].parent)).take_while(|&id| id != ROOT)
    }

    /// The name that a node spells, if it is a word or stands between bars.
    pub fn word(&self, id: NodeId) -> Option<&str> {
        match self[id].kind {
            Kind::Token(Token::Word) => Some(self.text(id)),
            Kind::Token(Token::Quoted) => self.text(id).strip_prefix('|')?.strip_suffix('|'),
            _ => None,
        }
    }

    /// Whether it is a comment or a string, closed or not.
    pub fn is_prose(&self, id: NodeId) -> bool {
        self[id].kind == Kind::Comment || self.token(id).starts_with(['"', '“'])
    }

    /// The word that a list starts with.
    pub fn head(&self, id: NodeId) -> Option<&str> {
        (self[id].kind == Kind::Token(Token::Open)).then_some(())?;
        self.word(self.items(id).next()?)
    }

    /// The text of a string that has no escapes.
    pub fn plain_string(&self, id: NodeId) -> Option<&str> {
        (self[id].kind == Kind::Token(Token::Quoted)).then_some(())?;
        let text = self.text(id).strip_prefix('"')?.strip_suffix('"')?;
        (!text.contains('\\')).then_some(text)
    }

    /// Whether it is skipped by `#;`, or quoted with no comma to undo that.
    pub fn is_data(&self, id: NodeId) -> bool {
        let mark = |id: NodeId| match self[id].kind {
            Kind::Token(Token::Discard) => Some(true),
            Kind::Token(Token::Quote(name)) => Some(!name.starts_with("unquote")),
            _ => (self.head(id) == Some("quote")).then_some(true),
        };
        self.outwards(id).find_map(mark).unwrap_or(false)
    }

    /// The last node that starts at or before an offset.
    pub fn starting_by(&self, offset: usize) -> NodeId {
        self.starts
            .partition_point(|&start| start as usize <= offset)
    }

    /// The innermost node that a cursor is in. A cursor just after a word is in it.
    pub fn at(&self, offset: usize) -> NodeId {
        let holds = |&id: &NodeId| {
            let node = &self[id];
            let takes_end = !node.is_list() || !node.is_closed;
            offset < node.span.end || (offset == node.span.end && takes_end)
        };
        let before = self.starting_by(offset.saturating_sub(1));
        let here = self.starting_by(offset);
        if self.word(here).is_none() && self.word(before).is_some() && holds(&before) {
            return before;
        }
        self.outwards(here).find(holds).unwrap_or(ROOT)
    }

    pub fn comments(&self) -> impl Iterator<Item = NodeId> {
        self.within(ROOT)
            .filter(|&id| self[id].kind == Kind::Comment)
    }
}

/// The tokens and comments. Up to `mend` strings that run into a later form end with their own line.
fn split(source: &Source, mut mend: usize, meter: &Meter) -> Result<Vec<(Kind, Span)>> {
    let (text, mut pieces) = (&source.text, Vec::new());
    let mut add = |kind: Kind, span: Span| {
        pieces.push((kind, span));
        if pieces.len() % TOKENS_AT_ONCE != 0 {
            return Ok(());
        }
        // The pieces are still there while the nodes are made from them.
        meter.reserve(pieces.len() * (size_of::<(Kind, Span)>() + NODE_BYTES))?;
        meter.check()
    };
    let mut end = source.preamble();
    if end > 0 {
        add(Kind::Comment, 0..end)?;
    }
    let from = |offset: usize| {
        let mut lexer = Token::lexer(text);
        lexer.bump(offset);
        lexer
    };
    let mut lexer = from(end);
    while let Some(token) = lexer.next() {
        let (mut kind, mut span) = (token.map_or(Kind::Wrong, Kind::Token), lexer.span());
        add_comments(text, end..span.start, &mut add)?;
        let runs_on = match token {
            Ok(Token::Unfinished) => !lexer.slice().starts_with('#'),
            Ok(Token::Quoted) => mend > 0 && lexer.slice().contains("\n("),
            _ => false,
        };
        if runs_on && mend > 0 {
            span.end = span.start + lexer.slice().find('\n').unwrap_or(span.len());
            (kind, lexer, mend) = (Kind::Token(Token::Unfinished), from(span.end), mend - 1);
        }
        end = span.end;
        add(kind, span)?;
    }
    add_comments(text, end..text.len(), &mut add)?;
    Ok(pieces)
}

/// `gap` holds only space and whole comments.
fn add_comments(
    text: &str,
    mut gap: Span,
    add: &mut impl FnMut(Kind, Span) -> Result<()>,
) -> Result<()> {
    while let Some(skipped) = memchr::memchr2(b';', b'#', &text.as_bytes()[gap.clone()]) {
        let start = gap.start + skipped;
        let rest = &text[start..gap.end];
        let length = match rest.strip_prefix("#|") {
            Some(inside) => 2 + syntax::block_comment_length(inside).unwrap_or(inside.len()),
            None => rest.find('\n').unwrap_or(rest.len()),
        };
        add(Kind::Comment, start..start + length)?;
        gap.start = start + length;
    }
    Ok(())
}

/// The offsets of the openers that nothing closes, in order.
fn never_closed(pieces: &[(Kind, Span)]) -> Vec<usize> {
    let mut open = Vec::new();
    for (kind, span) in pieces {
        match kind {
            Kind::Token(Token::Close) => drop(open.pop()),
            Kind::Token(token) if token.opens_list() => open.push(span.start),
            _ => {}
        }
    }
    open
}

struct Grower {
    tree: Tree,
    /// The lists and prefixes that have not ended.
    open: Vec<NodeId>,
    /// This top-level form has had its fault.
    is_faulty: bool,
}

impl Grower {
    fn fault(&mut self, error: impl FnOnce(&Arc<Source>) -> Error) {
        if !std::mem::replace(&mut self.is_faulty, true) && self.tree.faults.len() < MOST_FAULTS {
            self.tree.faults.push(error(&self.tree.source));
        }
    }

    fn add(&mut self, kind: Kind, span: Span, never_closed: &[usize]) {
        let starts_line = self.tree.source.text[..span.start].ends_with('\n');
        if kind == Kind::Token(Token::Open) && starts_line {
            let outermost = self.open.iter().find(|&&id| self.tree[id].is_list());
            if outermost.is_some_and(|&id| {
                never_closed
                    .binary_search(&self.tree[id].span.start)
                    .is_ok()
            }) {
                self.give_up(span.start - 1);
            }
            self.is_faulty &= !self.open.is_empty();
        }
        match kind {
            Kind::Token(Token::Close) => self.close(span),
            Kind::Token(token) if token.opens_list() || token.is_prefix() => {
                if self.open.len() < MAX_NESTING {
                    let id = self.leaf(kind, span);
                    self.open.push(id);
                } else {
                    self.wrong(span.clone(), |source| parse::too_deep(source, span));
                }
            }
            Kind::Token(Token::Unfinished) => {
                self.wrong(span.clone(), |source| {
                    syntax::unfinished(source, span.start)
                });
            }
            Kind::Wrong => self.wrong(span.clone(), |source| {
                syntax::with_advice(parse::stray(source, span.start))
            }),
            Kind::Comment => drop(self.leaf(kind, span)),
            _ => {
                let end = span.end;
                self.leaf(kind, span);
                self.end_prefixes(end);
            }
        }
    }

    fn leaf(&mut self, kind: Kind, span: Span) -> NodeId {
        let id = self.tree.nodes.len();
        self.tree.starts.push(span.start as u32);
        self.tree.nodes.push(Node {
            kind,
            token_end: span.end,
            span,
            parent: self.open.last().copied().unwrap_or(ROOT),
            is_closed: false,
            after: id + 1,
        });
        id
    }

    fn wrong(&mut self, span: Span, error: impl FnOnce(&Arc<Source>) -> Error) {
        let end = span.end;
        self.fault(error);
        self.leaf(Kind::Wrong, span);
        self.end_prefixes(end);
    }

    fn end(&mut self, id: NodeId, end: usize, is_closed: bool) {
        let after = self.tree.nodes.len();
        let node = &mut self.tree.nodes[id];
        (node.span.end, node.after, node.is_closed) = (end, after, is_closed);
    }

    /// A datum has ended, and so have the prefixes that were waiting for it.
    fn end_prefixes(&mut self, end: usize) {
        while let Some(id) = self.open.pop_if(|id| self.tree[*id].is_prefix()) {
            self.end(id, end, true);
        }
    }

    fn close(&mut self, span: Span) {
        if self
            .open
            .last()
            .is_some_and(|&id| self.tree[id].is_prefix())
        {
            self.fault(|source| source.syntax_error(span.clone(), "expected a value, found `)`"));
            self.end_prefixes(span.start);
        }
        match self.open.pop() {
            Some(list) => {
                self.end(list, span.end, true);
                self.end_prefixes(span.end);
            }
            None => self.wrong(span.clone(), |source| {
                source.syntax_error(span, "this `)` closes nothing")
            }),
        }
    }

    /// Ends all that is open.
    fn give_up(&mut self, end: usize) {
        if let Some(&list) = self.open.iter().rfind(|&&id| self.tree[id].is_list()) {
            let opener = self.tree[list].span.start..self.tree[list].token_end;
            self.fault(|source| source.syntax_error(opener, "this `(` is never closed"));
        }
        while let Some(id) = self.open.pop() {
            self.end(id, end, false);
        }
    }
}
