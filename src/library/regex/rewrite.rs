//! Makes simpler patterns from one that has been parsed.

use regex_syntax::hir::{Capture, Class, ClassUnicode, ClassUnicodeRange, Hir, HirKind, Look};

/// Replaces each part that has no parts. The parser has limited the depth.
fn map_leaves(hir: Hir, change: fn(Hir) -> Hir) -> Hir {
    if hir.kind().subs().is_empty() {
        return change(hir);
    }
    let all = |parts: Vec<Hir>| (parts.into_iter().map(|part| map_leaves(part, change))).collect();
    match hir.into_kind() {
        HirKind::Repetition(mut outer) => {
            let inner = std::mem::replace(&mut *outer.sub, Hir::empty());
            Hir::repetition(outer.with(map_leaves(inner, change)))
        }
        HirKind::Capture(Capture { index, name, sub }) => Hir::capture(Capture {
            index,
            name,
            sub: map_leaves(*sub, change).into(),
        }),
        HirKind::Concat(parts) => Hir::concat(all(parts)),
        HirKind::Alternation(parts) => Hir::alternation(all(parts)),
        _ => unreachable!("the other kinds have no parts"),
    }
}

fn in_ascii(look: Look) -> Look {
    match look {
        Look::WordUnicode => Look::WordAscii,
        Look::WordUnicodeNegate => Look::WordAsciiNegate,
        Look::WordStartUnicode => Look::WordStartAscii,
        Look::WordEndUnicode => Look::WordEndAscii,
        Look::WordStartHalfUnicode => Look::WordStartHalfAscii,
        Look::WordEndHalfUnicode => Look::WordEndHalfAscii,
        other => other,
    }
}

/// A pattern that matches ASCII text in the same way. With a class such as `\w` it is hundreds of times
/// smaller.
pub(super) fn for_ascii(hir: Hir) -> Hir {
    map_leaves(hir, |leaf| match leaf.kind() {
        HirKind::Class(Class::Unicode(class)) => {
            let mut ascii = ClassUnicode::new([ClassUnicodeRange::new('\0', '\x7F')]);
            ascii.intersect(class);
            // An empty class would let the crate drop the groups around it.
            ascii.push(ClassUnicodeRange::new('\u{80}', '\u{80}'));
            Hir::class(Class::Unicode(ascii))
        }
        &HirKind::Look(look) => Hir::look(in_ascii(look)),
        _ => leaf,
    })
}

/// A pattern that matches at least the same stretches of text, without the tests for the edge of a Unicode
/// word. An automaton cannot make those.
pub(super) fn without_word_edges(hir: Hir) -> Hir {
    map_leaves(hir, |leaf| match leaf.kind() {
        &HirKind::Look(look) if in_ascii(look) != look => Hir::empty(),
        _ => leaf,
    })
}
