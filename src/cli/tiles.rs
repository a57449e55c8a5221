//! Shows the tiles of a But Is It Art? program, and how far they got.

use super::terminal::{say, wants_colour};
use crate::guest::Figure;
use crate::guest::biia::Art;
use crate::host::guest::{Guest, machine_of};
use crate::sandbox::Meter;
use crate::source::Result;
use crate::value::HostCell;
use crate::vm::Vm;
use std::io::{self, Write};

pub(super) fn list(vm: &mut Vm, guest: &HostCell<Guest>) -> Result<()> {
    let art = machine_of::<Art>(guest, "biia")?;
    for (number, (rows, place)) in (1..).zip(art.tiles(&vm.heap.meter)?) {
        vm.heap.meter.check()?;
        let text = format!("Tile {number}, at {place}:\n{}\n\n", rows.join("\n"));
        vm.services.print(text.as_bytes())?;
    }
    Ok(())
}

pub(super) fn show(figure: &dyn Figure, meter: &Meter) -> Result<()> {
    figure.write_text(wants_colour(&io::stderr()), meter, &mut |piece| {
        // If standard error is closed, there is nobody to tell.
        let _ = io::stderr().write_all(piece);
        Ok(())
    })
}

/// For a search that has failed or been stopped.
pub(super) fn show_furthest(guest: &HostCell<Guest>, meter: &Meter) -> Result<()> {
    let Some(partial) = machine_of::<Art>(guest, "biia")?.furthest(meter)? else {
        say("no tile can be laid first");
        return Ok(());
    };
    say(&partial.to_string());
    show(&partial.tiling, meter)
}
