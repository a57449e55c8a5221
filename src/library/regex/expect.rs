//! Searches a machine's output, for `machine-expect`.

use super::{Alphabet, each_match, with_pattern};
use crate::guest::Status;
use crate::host::Hosted;
use crate::host::guest::Guest;
use crate::host::primitive::{expect_list, primitives};
use crate::library::afford;
use crate::source::{Result, unfinished_utf8};
use crate::value::{Str, Val};
use crate::vm::Vm;

/// Takes the output up to the end of whichever match ends first.
fn take_match<'h>(
    vm: &mut Vm<'h>,
    machine: Hosted<Guest>,
    patterns: &[&Str],
) -> Result<Option<Val<'h>>> {
    let runner = &mut machine.0.borrow_mut().0;
    runner.require_text()?;
    let (mut output, mut first) = (runner.output(), None::<usize>);
    if runner.status != Status::Halted {
        output = &output[..output.len() - unfinished_utf8(output)];
    }
    afford(vm, output.len(), 1)?;
    let output = super::searchable(output, str::from_utf8(output).is_ok(), vm)?;
    let alphabet = if output.is_ascii() {
        Alphabet::Ascii
    } else {
        Alphabet::Unicode
    };
    for &pattern in patterns {
        with_pattern(vm, (pattern, alphabet), |pattern, vm| {
            each_match(pattern, (&output, 0), Some(1), vm, |whole, _, _| {
                first = Some(first.map_or(whole.end, |end| end.min(whole.end)));
                Ok(())
            })
        })?;
    }
    Ok(first.map(|end| vm.heap.string_from(runner.take_some_output(end))))
}

primitives! {
    "%machine-match" (vm, machine: Hosted<Guest>, patterns: Val) => expect_list(patterns, vm).and_then(|patterns| take_match(vm, machine, &patterns));
    "%output-length" (vm, machine: Hosted<Guest>) => machine.0.borrow().0.output().len();
}
