//! The templates of `format`.

use crate::big;
use crate::library::numbers::big_of;
use crate::print::{Style, print};
use crate::sandbox::Meter;
use crate::source::{Error, ErrorKind, Result, float_text};
use crate::value::{Val, string};

/// A float has no more decimals than this.
const MOST_DECIMALS: usize = 1100;
/// How many bytes the values are expected to add to a template.
const USUAL_GROWTH: usize = 16;

fn take_number(rest: &mut &[u8]) -> Option<usize> {
    let digits = rest.split_off(..rest.iter().take_while(|byte| byte.is_ascii_digit()).count())?;
    digits
        .iter()
        .map(|digit| usize::from(digit - b'0'))
        .reduce(|n, digit| n.saturating_mul(10).saturating_add(digit))
}

/// What may stand between a tilde and its letter, as in `~08,2:@f`.
struct Layout {
    width: usize,
    zeros: bool,
    decimals: Option<usize>,
    grouped: bool,
    signed: bool,
}

impl Layout {
    fn take(rest: &mut &[u8]) -> Self {
        let skip = |rest: &mut &[u8], mark: &[u8]| {
            rest.strip_prefix(mark).map(|after| *rest = after).is_some()
        };
        let leads_with_zero = rest.starts_with(b"0");
        let width = take_number(rest).unwrap_or(0);
        // As Common Lisp has it.
        let zeros = skip(rest, b",'0") || leads_with_zero;
        let decimals = skip(rest, b",").then(|| take_number(rest)).flatten();
        let (signed, grouped) = (skip(rest, b"@"), skip(rest, b":"));
        Self {
            width,
            zeros,
            decimals,
            grouped,
            signed: signed || skip(rest, b"@"),
        }
    }

    fn is_plain(&self) -> bool {
        !(self.zeros || self.grouped || self.signed)
    }

    /// Gives a number its sign, its commas and its leading zeros.
    fn dress(&self, number: String, meter: &mut Meter) -> Result<String> {
        let (sign, digits) = match number.strip_prefix('-') {
            _ if number.ends_with("inf.0") || number.ends_with("nan.0") => return Ok(number),
            Some(digits) => ("-", digits),
            None => (if self.signed { "+" } else { "" }, &number[..]),
        };
        meter.reserve(self.width.saturating_add(2 * number.len()))?;
        let (whole, fraction) = digits.split_at(digits.find('.').unwrap_or(digits.len()));
        let mut text = String::new();
        // A float like 1e100 has no thousands to mark.
        let grouped = self.grouped && whole.bytes().all(|byte| byte.is_ascii_digit());
        for (index, digit) in whole.char_indices() {
            if grouped && index > 0 && (whole.len() - index) % 3 == 0 {
                text.push(',');
            }
            text.push(digit);
        }
        let zeros = if self.zeros {
            self.width
                .saturating_sub(sign.len() + text.len() + fraction.len())
        } else {
            0
        };
        Ok([sign, &"0".repeat(zeros), &text, fraction].concat())
    }
}

pub(super) fn fill(template: &[u8], values: &[Val], meter: &mut Meter) -> Result<Vec<u8>> {
    meter.reserve(template.len())?;
    let mut out = Vec::with_capacity(template.len() + USUAL_GROWTH);
    let (mut rest, mut used) = (template, 0);
    meter.work(template.len() / 4)?;
    while let Some(tilde) = memchr::memchr(b'~', rest) {
        out.extend_from_slice(&rest[..tilde]);
        rest = &rest[tilde + 1..];
        let layout = Layout::take(&mut rest);
        let (directive, start) = (
            rest.split_off_first().map_or(b' ', u8::to_ascii_lowercase),
            out.len(),
        );
        let mut next = || {
            used += 1;
            values.get(used - 1).copied().ok_or_else(|| {
                Error::of(
                    ErrorKind::Arity,
                    format!("the template needs more than {} values", values.len()),
                )
            })
        };
        match directive {
            b'%' | b'n' => out.push(b'\n'),
            b'~' => out.push(b'~'),
            b'a' => print(next()?, Style::Display, &mut out, meter)?,
            b's' => print(next()?, Style::Write, &mut out, meter)?,
            b'd' | b'b' | b'o' | b'x' | b'f' => match next()? {
                value @ Val::Int(_) if directive == b'd' && layout.is_plain() => {
                    print(value, Style::Display, &mut out, meter)?;
                }
                value => {
                    let text = number(directive, value, layout.decimals, meter)?;
                    out.extend(layout.dress(text, meter)?.bytes());
                }
            },
            other => {
                return Err(Error::range(format!(
                    "expected one of `asdboxf%~` after `~` in the template, found `{}`",
                    other.escape_ascii()
                )));
            }
        }
        meter.reserve(layout.width.saturating_add(out.len()))?;
        if layout.width == 0 {
            continue;
        }
        let padding = layout.width.saturating_sub(string::count(&out[start..]));
        meter.work(padding / 8)?;
        let at = if matches!(directive, b'a' | b's') {
            out.len()
        } else {
            start
        };
        out.splice(at..at, std::iter::repeat_n(b' ', padding));
    }
    out.extend_from_slice(rest);
    if used < values.len() {
        return Err(Error::of(
            ErrorKind::Arity,
            format!("the template uses {used} of the {} values", values.len()),
        ));
    }
    Ok(out)
}

fn number(directive: u8, value: Val, decimals: Option<usize>, meter: &mut Meter) -> Result<String> {
    let radix = [(b'b', 2), (b'o', 8), (b'x', 16)]
        .iter()
        .find(|(letter, _)| *letter == directive)
        .map_or(10, |&(_, radix)| radix);
    let decimals = decimals.map(|decimals| decimals.min(MOST_DECIMALS));
    match (big_of(value), value.real(), decimals) {
        (Some(n), ..) if directive != b'f' => big::to_text(&n, radix, meter),
        // Not by way of a float, which may lack some of its digits.
        (Some(n), _, Some(decimals)) => {
            let point = if decimals > 0 { "." } else { "" };
            Ok(big::to_text(&n, radix, meter)? + point + &"0".repeat(decimals))
        }
        (_, Some(x), Some(decimals)) if radix == 10 && x.is_finite() => {
            Ok(format!("{x:.decimals$}"))
        }
        (_, Some(x), _) if radix == 10 => Ok(float_text(x)),
        _ => Err(value.mismatch(&format!(
            "{} for `~{}`",
            if radix == 10 {
                "a number"
            } else {
                "an integer"
            },
            char::from(directive)
        ))),
    }
}
