//! `whisper --explore`: every outcome of a Whenever program.

use super::guest::{ask_for_input, pass_input};
use crate::guest::whenever::Whenever;
use crate::guest::whenever::explore::{Ending, Outcome, outcomes};
use crate::host::guest::{Guest, machine_of};
use crate::source::{Result, float_text};
use crate::value::HostCell;
use crate::vm::Vm;

/// When the outcomes never end, those less likely than this are only counted.
const RARE: f64 = 1e-9;

fn describe(outcome: &Outcome) -> String {
    let lines: Vec<String> = outcome.schedule.iter().map(ToString::to_string).collect();
    let probability = float_text(outcome.probability);
    let what = match &outcome.ending {
        Ending::Output(text) if text.is_empty() => "prints nothing".to_owned(),
        Ending::Output(text) => format!("prints {:?}", String::from_utf8_lossy(text)),
        Ending::Deadlock => "deadlock: every line that is left is deferred".to_owned(),
        Ending::Failed(error) => format!("error: {error}"),
        Ending::Waiting => "waits for input".to_owned(),
        Ending::Endless => "endless: it never halts".to_owned(),
        Ending::Unexplored => {
            return format!("{probability}  unexplored: the search stopped early\n");
        }
    };
    match lines.is_empty() {
        true => format!("{probability}  {what}\n    before any line runs\n"),
        false => format!("{probability}  {what}\n    schedule: {}\n", lines.join(" ")),
    }
}

pub(super) fn explore(vm: &mut Vm, guest: &HostCell<Guest>) -> Result<()> {
    if machine_of::<Whenever>(guest, "whenever")?.reads_input() {
        ask_for_input();
        while pass_input(vm, guest)? {
            vm.heap.meter.check_memory()?;
        }
    }
    let machine = machine_of::<Whenever>(guest, "whenever")?;
    let mut all = outcomes(&guest.borrow().0, &machine, None, &mut vm.heap.meter)?;
    let rest = all.pop_if(|last| last.ending == Ending::Unexplored);
    let is_rare = |outcome: &mut Outcome| {
        rest.is_some() && outcome.probability < RARE && matches!(outcome.ending, Ending::Output(_))
    };
    let rare: Vec<f64> = all
        .extract_if(.., is_rare)
        .map(|own| own.probability)
        .collect();
    for outcome in &all {
        vm.services.print(describe(outcome).as_bytes())?;
    }
    if !rare.is_empty() {
        let (sum, count) = (float_text(rare.iter().sum()), rare.len());
        let line = format!("{sum}  other outputs, each less likely than {RARE:e}: {count}\n");
        vm.services.print(line.as_bytes())?;
    }
    rest.map_or(Ok(()), |rest| vm.services.print(describe(&rest).as_bytes()))
}
