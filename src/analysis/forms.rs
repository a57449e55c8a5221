//! The forms of a tree. If the reader refuses the text, they are what can be saved of it.

use super::tree::{Kind, NodeId, ROOT, Tree};
use crate::sandbox::deeper;
use crate::source::{Error, ErrorKind, Result};
use crate::syntax::{self, Builder, Item, Items, Token};
use crate::value::{Heap, Val};

/// The forms as a list, and what is wrong with the text.
pub(super) fn read<'h>(tree: &Tree, heap: &mut Heap<'h>) -> Result<(Val<'h>, Vec<Error>)> {
    let refusal = match syntax::read_all(&tree.source, true, heap) {
        Ok(forms) => return Ok((forms, Vec::new())),
        Err(error) if error.kind() == ErrorKind::Syntax => error,
        Err(error) => return Err(error),
    };
    let id = heap.add_source(&tree.source);
    let mut builder = Builder::new(&tree.source, id, heap);
    let items = items(tree, tree.items(ROOT), &mut builder)?;
    Ok((builder.finish(items)?, faults(tree, refusal)))
}

/// The string that a node is, or the symbol if it stands between bars.
pub(super) fn quoted<'h>(tree: &Tree, id: NodeId, heap: &mut Heap<'h>) -> Result<Option<Val<'h>>> {
    let is_quoted = tree[id].kind == Kind::Token(Token::Quoted);
    let read = || Builder::new(&tree.source, 0, heap).quoted(tree[id].span.clone());
    is_quoted.then(read).transpose()
}

/// The tree can place an unclosed list better than the reader, which finds more kinds of fault.
pub(super) fn faults(tree: &Tree, refusal: Error) -> Vec<Error> {
    let start = |error: &Error| error.location().map(|location| location.span.start);
    let mut faults = tree.faults.clone();
    let is_known = faults.first().is_some_and(|first| {
        start(first) <= start(&refusal) || refusal.message().contains("never closed")
    });
    if !is_known {
        faults.insert(0, refusal);
    }
    faults
}

fn items<'h>(
    tree: &Tree,
    nodes: impl Iterator<Item = NodeId>,
    builder: &mut Builder<'_, 'h>,
) -> Result<Items<'h>> {
    let mut items = Items::default();
    for id in nodes {
        let item = item(tree, id, builder)?;
        items = builder.push(items, item)?;
    }
    Ok(items)
}

/// Nil takes the place of what is malformed.
fn item<'h>(tree: &Tree, id: NodeId, builder: &mut Builder<'_, 'h>) -> Result<Item<'h>> {
    let value = match deeper(|| datum(tree, id, builder)) {
        Err(error) if error.kind() == ErrorKind::Syntax => Val::NIL,
        value => value?,
    };
    Ok(Item {
        at: tree[id].span.start,
        value,
    })
}

fn datum<'h>(tree: &Tree, id: NodeId, builder: &mut Builder<'_, 'h>) -> Result<Val<'h>> {
    let span = tree[id].span.clone();
    let Kind::Token(token) = tree[id].kind else {
        return Ok(Val::NIL);
    };
    match (token, tree.items(id).next()) {
        (Token::Open, _) => {
            let is_dot = |&child: &NodeId| tree[child].kind == Kind::Token(Token::Dot);
            let before = tree.items(id).take_while(|child| !is_dot(child));
            let before = items(tree, before, builder)?;
            match tree.items(id).skip_while(|child| !is_dot(child)).nth(1) {
                Some(tail) => {
                    let tail = item(tree, tail, builder)?;
                    builder.dotted(before, span, tail)
                }
                None => Ok(before.list()),
            }
        }
        (Token::OpenVector, _) => {
            let elements = items(tree, tree.items(id), builder)?;
            Ok(builder.vector(elements))
        }
        (Token::Quote(name), Some(quoted)) => {
            let quoted = item(tree, quoted, builder)?;
            builder.quote(span.start, name, quoted)
        }
        (Token::Word, _) => builder.word(span),
        (Token::Quoted, _) => builder.quoted(span),
        (Token::Char, _) => builder.character(span),
        (Token::Hash, _) => builder.constant(span),
        _ => Ok(Val::NIL),
    }
}
