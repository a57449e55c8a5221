//! Prints the values that hold no others.

use super::Style;
use crate::big;
use crate::sandbox::Meter;
use crate::source::{Result, float_text};
use crate::value::string::{self, CHAR_NAMES};
use crate::value::{Char, Nothing, Val};
use std::io::Write;

/// Appends `value`. It may stop once `most` bytes have been passed.
pub(super) fn write(
    value: Val,
    style: Style,
    most: usize,
    out: &mut Vec<u8>,
    meter: &mut Meter,
) -> Result<()> {
    let opaque = |kind: &str, name: &str| format!("#<{kind} {name}>");
    let text = match value {
        Val::Nil(made_as) => return put(out, nil(made_as, style)),
        Val::Int(n) => return put(out, itoa::Buffer::new().format(n)),
        Val::Float(x) => float_text(x.get()),
        Val::Big(n) if n.bits() / 8 > most.max(4096) as u64 => {
            format!("#<integer of {} bits>", n.bits())
        }
        Val::Big(n) => big::to_text(n, 10, meter)?,
        Val::Char(c) if style == Style::Display => {
            c.push_to(out);
            return Ok(());
        }
        Val::Char(c) => char_syntax(c),
        Val::Str(text) => {
            let bytes = &text.bytes()[..text.bytes().len().min(most.saturating_add(4))];
            if style != Style::Display {
                return quote(bytes, b'"', out, meter);
            }
            meter.append(out, bytes)?;
            return meter.work(bytes.len() / 8);
        }
        Val::Symbol(symbol) if style != Style::Display && needs_bars(&symbol.name) => {
            return quote(symbol.name.as_bytes(), b'|', out, meter);
        }
        Val::Symbol(symbol) => {
            meter.append(out, symbol.name.as_bytes())?;
            return meter.work(symbol.name.len() / 8);
        }
        Val::Bytes(bytes) => {
            meter.append(out, b"#u8(")?;
            for (index, &byte) in bytes.borrow().iter().take(most).enumerate() {
                meter.pace(index)?;
                meter.append(out, if index == 0 { b"" } else { b" " })?;
                meter.append(out, itoa::Buffer::new().format(byte).as_bytes())?;
            }
            return put(out, ")");
        }
        Val::Point(point) => format!("#point({})", point.to_array().map(float_text).join(" ")),
        Val::Closure(closure) if closure.proto().name.is_some() => {
            opaque("closure", closure.proto().title())
        }
        Val::Macro(closure) => opaque("macro", closure.proto().title()),
        Val::Primitive(primitive) => opaque("primitive", primitive.name),
        Val::HostClosure(closure) => opaque("primitive", &closure.code.name),
        Val::Special(special) => opaque("special-form", special.name),
        Val::Object(object) => object
            .shown()
            .unwrap_or_else(|| opaque("idobj", &object.class().name)),
        Val::Condition(condition) => opaque("error", condition.error.borrow().message()),
        Val::Env(_) => opaque("environment", "..."),
        _ => format!("#<{}>", value.type_name()),
    };
    meter.append(out, text.as_bytes())
}

pub(super) fn nil(made_as: Nothing, style: Style) -> &'static str {
    match (made_as, style) {
        (Nothing::False, Style::Exact) => "#f",
        (Nothing::Empty, Style::Exact) => "()",
        _ => "nil",
    }
}

fn put(out: &mut Vec<u8>, text: &str) -> Result<()> {
    out.extend_from_slice(text.as_bytes());
    Ok(())
}

/// Characters that would not survive a trip through a file and the reader as they are.
fn is_invisible(c: char) -> bool {
    c.is_control() || matches!(c, '\u{FEFF}' | '\u{200B}')
}

fn char_syntax(c: Char) -> String {
    match (
        c.unicode(),
        CHAR_NAMES.iter().find(|(_, named)| Char::from(*named) == c),
    ) {
        (_, Some((name, _))) => format!("#\\{name}"),
        (Some(c), _) if !is_invisible(c) && !c.is_whitespace() => format!("#\\{c}"),
        _ => format!("#\\x{:X}", c.code()),
    }
}

fn quote(bytes: &[u8], mark: u8, out: &mut Vec<u8>, meter: &mut Meter) -> Result<()> {
    meter.reserve(out.len() + bytes.len())?;
    out.push(mark);
    for (count, c) in string::chars(bytes).enumerate() {
        if count % 4096 == 4095 {
            meter.work(4096)?;
            meter.reserve(2 * out.len())?;
        }
        match c.unicode() {
            Some('\n') => out.extend(b"\\n"),
            Some('\t') => out.extend(b"\\t"),
            Some('\r') => out.extend(b"\\r"),
            Some(special) if special == '\\' || special == char::from(mark) => {
                out.extend([b'\\', special as u8])
            }
            Some(plain) if !is_invisible(plain) => c.push_to(out),
            _ => drop(write!(out, "\\x{:X};", c.code())),
        }
    }
    out.push(mark);
    Ok(())
}

/// Whether the reader takes this word for a number.
pub(crate) fn looks_like_number(word: &str) -> bool {
    let unsigned = word.strip_prefix(['+', '-']).unwrap_or(word);
    matches!(word, "+inf.0" | "-inf.0" | "+nan.0" | "-nan.0")
        || (unsigned
            .strip_prefix('.')
            .unwrap_or(unsigned)
            .starts_with(|c: char| c.is_ascii_digit())
            && word.parse::<f64>().is_ok())
}

fn needs_bars(name: &str) -> bool {
    matches!(name, "" | "." | "nil")
        || name.starts_with('#')
        || name.contains(|c: char| {
            c.is_whitespace() || is_invisible(c) || "()[]{}\"'`,;|“”„‘’−–—".contains(c)
        })
        || looks_like_number(name)
}
