//! Scheme's library names, as in `(import (scheme base))`. The standard names are always there, so
//! such an import does nothing. Any other library is an error.

use super::{Expander, Item};
use crate::print;
use crate::source::Result;
use crate::value::Val;

/// How many of `only`, `except` and the like are looked through.
const MOST_WRAPPERS: usize = 8;

impl<'a> Expander<'a, '_> {
    pub(super) fn quote_standard_libraries(&mut self, operands: &[Item<'a>]) -> Result<bool> {
        let mut libraries = Vec::new();
        for &operand in operands {
            match self.items(operand)? {
                Some([quote, library]) if self.is_word(quote, "quote") => libraries.push(*library),
                _ => return Ok(false),
            }
        }
        self.name_standard_libraries(&libraries)
    }

    /// The library that an operand of `import` names, and whether the operand renames its contents.
    fn library(&mut self, mut operand: Item<'a>) -> Result<(Item<'a>, bool)> {
        let mut renames = false;
        for _ in 0..MOST_WRAPPERS {
            let Some([word, inner, ..]) = self.items(operand)? else {
                break;
            };
            if self.is_word(word, "prefix") || self.is_word(word, "rename") {
                renames = true;
            } else if !self.is_word(word, "only") && !self.is_word(word, "except") {
                break;
            }
            operand = *inner;
        }
        Ok((operand, renames))
    }

    /// Whether the operands of an `import` are all like `(scheme base)`. It is false if they are
    /// arguments, as in `(import (path-join folder name))`.
    pub(super) fn name_standard_libraries(&mut self, operands: &[Item<'a>]) -> Result<bool> {
        let (mut has_standard, mut missing) = (false, None);
        for &operand in operands {
            let (library, renames) = self.library(operand)?;
            let Some([word, rest @ ..]) = self.items(library)? else {
                return Ok(false);
            };
            let meaning = self.meaning(word.0)?;
            let (Some(name), Val::Unbound) = (meaning.free, self.look(meaning.value)) else {
                return Ok(false);
            };
            if !self.is_word(word, "scheme") || rest.is_empty() {
                if self.host.is_in_prelude(name) {
                    return Ok(false);
                }
                missing = missing.or(Some(library));
            } else if renames {
                let problem = "import: the standard names cannot be renamed; use `define`";
                return self.fault(library.1, problem.to_owned());
            } else {
                has_standard = true;
            }
        }
        match missing {
            None => Ok(has_standard),
            // Inside another form, it may be a call of a procedure that is defined further down.
            Some(_) if !has_standard && self.runs_later() => Ok(false),
            Some(library) => {
                let (name, pos) = (print::brief(self.look(library.0)), self.start_of(library));
                let help = "only the libraries `(scheme …)` are built in; \
                            to import a file, write `(import \"name.wsp\")`";
                self.fault(pos, format!("import: there is no library {name}"))
                    .map_err(|error| error.with_help(help))
            }
        }
    }
}
