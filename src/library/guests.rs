//! The primitives that belong to one guest language each.

use super::machines::{OPTIONS, construct, guest_source, int};
use crate::guest::biia::Art;
use crate::guest::whothm::Whothm;
use crate::guest::wiwh;
use crate::host::Hosted;
use crate::host::guest::{Guest, integer, machine_of};
use crate::host::primitive::{Integer, primitives};
use crate::print::{self, Style};
use crate::sandbox::Format;
use crate::source::{Error, Result};
use crate::value::Val;
use crate::vm::Vm;
use std::path::{Path, PathBuf};

/// What the search for a partial tiling counts as. Its effort has a fixed bound.
const FURTHEST_STEPS: u64 = 1 << 16;

fn start<'h>(
    vm: &mut Vm<'h>,
    language: &str,
    text: Val<'h>,
    options: &[Val<'h>],
) -> Result<Val<'h>> {
    construct(vm, language, &[&[text], options].concat())
}

/// Writes the picture that `draw` makes, once the grant and the name have been checked.
fn save(vm: &mut Vm, path: &Path, draw: impl FnOnce(&Vm) -> Result<Vec<u8>>) -> Result<()> {
    let file = vm.services.own.access.writable(path)?;
    Format::Png.check_name(path)?;
    file.write(&draw(vm)?)
}

#[cfg(not(feature = "graphics"))]
fn lacking(feature: &str) -> Result<Vec<u8>> {
    Err(Error::of(
        crate::ErrorKind::Io,
        format!("this build lacks the `{feature}` feature"),
    ))
}

primitives! {
    /// A machine for a Whenever program. `:seed 7` makes its choices repeat. Its field `todo` is `((line . copies) …)`.
    #[declare(keywords(&OPTIONS))]
    "whenever" (vm, text: Val, options: &[Val]) => start(vm, "whenever", text, options);
    /// A machine for a Whothm program, whose step is one pass of the loop. `:size '(80 30)` and `:origin '(0 0)` set its viewport.
    #[declare(keywords(&OPTIONS))]
    "whothm" (vm, text: Val, options: &[Val]) => start(vm, "whothm", text, options);
    /// A machine for a But Is It Art? program. It waits until its input is closed. Its field `witness` is a list of rows.
    #[declare(keywords(&OPTIONS))]
    "biia" (vm, text: Val, options: &[Val]) => start(vm, "biia", text, options);
    /// A machine for a WIWH program in text form. `:args '("-t")` fills the left of its tape. Its fields are `pointer`, `cell`, `nearby-cells` (that one and eight on each side) and `next-line`.
    #[declare(keywords(&OPTIONS))]
    "wiwh" (vm, text: Val, options: &[Val]) => start(vm, "wiwh", text, options);

    /// Whether a pixel of the infinite canvas is set. One outside the viewport is found by running the program again.
    "whothm-pixel" (vm, machine: Hosted<Guest>, x: Integer, y: Integer) => machine_of::<Whothm>(machine.0, "whothm")?.pixel(&int(x), &int(y), &mut vm.heap.meter);
    /// The rectangle with this name, as `(x y w h)`.
    "whothm-rect" (vm, machine: Hosted<Guest>, name: Val) => {
        let machine = machine_of::<Whothm>(machine.0, "whothm")?;
        // Anything but a name is printed only for the error's sake.
        let most = if matches!(name, Val::Str(_) | Val::Symbol(_)) { 1 << 16 } else { 80 };
        vm.heap.list_of(machine.rectangle(&print::clipped(name, Style::Display, most))?, |heap, member| Ok(integer(member, heap)))
    };
    /// The viewport as lines of `*` and space.
    "whothm-text" (vm, machine: Hosted<Guest>) => {
        let machine = machine_of::<Whothm>(machine.0, "whothm")?;
        super::afford(vm, machine.canvas().text_bytes(), 1)?;
        let mut text = Vec::with_capacity(machine.canvas().text_bytes());
        machine.canvas().write_text(&vm.heap.meter, |piece| {
            text.extend_from_slice(piece);
            Ok(())
        })?;
        vm.heap.string_from(text)
    };
    /// Writes the viewport as a PNG file.
    "whothm-save" (vm, machine: Hosted<Guest>, path: PathBuf) => {
        let _machine = machine_of::<Whothm>(machine.0, "whothm")?;
        #[cfg(feature = "png")]
        let draw = |vm: &Vm| _machine.canvas().to_png(&vm.heap.meter);
        #[cfg(not(feature = "png"))]
        let draw = |_: &Vm| lacking("png");
        save(vm, &path, draw)
    };
    /// Writes the witness as a PNG file, with each tile in its own colour.
    "biia-save" (vm, machine: Hosted<Guest>, path: PathBuf) => {
        let machine = machine_of::<Art>(machine.0, "biia")?;
        let _witness = machine.witness().ok_or_else(|| Error::guest("this machine has not found a witness"))?;
        #[cfg(feature = "graphics")]
        let draw = |vm: &Vm| crate::guest::Figure::to_png(_witness, &vm.heap.meter);
        #[cfg(not(feature = "graphics"))]
        let draw = |_: &Vm| lacking("graphics");
        save(vm, &path, draw)
    };
    /// The distinct tiles of a But Is It Art? program as they were parsed, each as a list of rows.
    "biia-tiles" (vm, machine: Hosted<Guest>) => {
        let tiles = machine_of::<Art>(machine.0, "biia")?.tiles(&vm.heap.meter)?;
        vm.heap.list_of(tiles, |heap, (rows, _)| heap.list_of(rows, |heap, row| Ok(heap.string(row))))
    };
    /// For a search that has found no witness: the rows of the partial tiling that spells the most of the input, or nil if no tile can be laid first.
    "biia-furthest" (vm, machine: Hosted<Guest>) => {
        let art = machine_of::<Art>(machine.0, "biia")?;
        vm.heap.meter.spend(FURTHEST_STEPS)?;
        let rows = art.furthest(&vm.heap.meter)?.map(|partial| partial.tiling.rows());
        vm.heap.list_of(rows.unwrap_or_default(), |heap, row| Ok(heap.string(row)))
    };
    /// Translates Brainfuck text into WIWH text.
    "wiwh-from-brainfuck" (vm, text: Val) => wiwh::brainfuck::translate(&guest_source(vm, "brainfuck", text)?, &mut vm.heap.meter);
}
