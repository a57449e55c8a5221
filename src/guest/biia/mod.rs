//! But Is It Art?, ais523's language in which running a program is tiling a rectangle.

mod blame;
mod board;
mod diagram;
mod failure;
mod grid;
mod hollow;
mod inspect;
mod memo;
mod outline;
mod pieces;
mod proof;
mod search;
mod sieve;
mod sweep;
mod tiles;
mod widths;
mod witness;

pub(crate) use witness::Witness;

use super::inspect::Figure;
use super::storing::{decoded, encoded};
use super::{Field, Language, Launch, Lines, Machine, Sealed, Status, Turn, Usage};
use crate::source::codec::{Decoder, ensure};
use crate::source::{Error, Location, Result};
use search::{Search, Verdict};
use std::rc::Rc;
use tiles::Tile;

pub(crate) fn language() -> Language {
    Language::new("biia", &["biia"], Art::start).with_usage(Usage {
        options: &["-o", "--witness", "--tiles"],
        needs_whole_input: true,
        lines: Lines::Absent {
            advice: "A search has no lines to pause at. Use ,step or Ctrl-C.",
        },
        ..Usage::default()
    })
}

#[derive(Clone)]
pub(crate) struct Art {
    tiles: Rc<[Tile]>,
    /// For each tile, the offset of its first character.
    offsets: Rc<[usize]>,
    tile_bytes: usize,
    start: Location,
    /// It begins once the whole input is known.
    search: Option<Search>,
    /// The search's input, as halves of bytes, and the steps that it has taken.
    input: Rc<[u8]>,
    steps: u64,
    witness: Option<Witness>,
    has_input: bool,
}

impl Art {
    pub fn start(launch: &mut Launch) -> Result<Self> {
        let (tiles, offsets) = tiles::split(&launch.source, launch.meter, &mut launch.warnings)?;
        let tile_bytes = tiles.iter().map(Tile::bytes).sum();
        let first = launch.source.text.len()
            - launch.source.text[launch.source.preamble()..]
                .trim_start()
                .len();
        Ok(Self {
            tiles: tiles.into(),
            offsets: offsets.into(),
            tile_bytes,
            start: launch.source.at(first..first),
            search: None,
            input: Rc::default(),
            steps: 0,
            witness: None,
            has_input: false,
        })
    }

    pub fn witness(&self) -> Option<&Witness> {
        self.witness.as_ref()
    }

    fn new_search(&self, turn: &mut Turn) -> Result<Search> {
        turn.meter.reserve(self.tile_bytes * 24)?;
        let usable = proof::usable_tiles(&self.tiles, &self.input, turn)?;
        let usable = usable.map_err(|reason| self.failure(&reason, turn))?;
        Ok(Search::new(usable, self.input.to_vec()))
    }

    /// Repeats the first steps of a search. Its tables would not mean the same to another release.
    fn search_again(&mut self, input: &mut Decoder, turn: &mut Turn) -> Result<Search> {
        self.input = input.bytes()?.iter().map(|half| half & 15).collect();
        let (steps, mut search) = (input.number()?, self.new_search(turn)?);
        ensure(self.input.len().is_multiple_of(2), "an input is cut short")?;
        for _ in 0..steps {
            turn.meter.spend(1)?;
            if !matches!(search.step(turn)?, Verdict::Open) {
                // This release searches faster than the one that saved it.
                self.steps = 0;
                return self.new_search(turn);
            }
            self.steps += 1;
        }
        Ok(search)
    }

    fn print(&self, witness: &Witness, turn: &mut Turn) {
        let nybbles = witness.output();
        let bytes: Vec<u8> = nybbles
            .chunks(2)
            .map(|pair| pair[0] << 4 | pair.get(1).unwrap_or(&0))
            .collect();
        turn.write(&bytes);
        if nybbles.len() % 2 == 1 {
            let message = "the witness has an odd number of output letters; the last is the high half of a byte";
            turn.ports
                .warnings
                .push(Error::guest(message).at(self.start.clone()));
        }
    }
}

impl Machine for Art {
    fn run(&mut self, turn: &mut Turn) -> Result<Status> {
        if self.search.is_none() {
            if !turn.ports.closed {
                return Ok(Status::Waiting);
            }
            turn.meter.reserve(turn.ports.input.len() * 4)?;
            let bytes = turn.ports.input.iter();
            self.input = bytes.flat_map(|byte| [byte >> 4, byte & 15]).collect();
            self.has_input = true;
            self.search = Some(self.new_search(turn)?);
            turn.ports.input = Default::default();
        }
        let search = self.search.as_mut().expect("it has begun");
        while turn.step() {
            match search.step(turn).inspect_err(|_| turn.unstep())? {
                Verdict::Open => self.steps += 1,
                Verdict::Refuted => {
                    self.search = None;
                    return Err(self.failure(
                        "every rectangle that could hold the input has been ruled out",
                        turn,
                    ));
                }
                Verdict::Found(witness) => {
                    self.print(&witness, turn);
                    (self.search, self.witness) = (None, Some(witness));
                    return Ok(Status::Halted);
                }
            }
        }
        Ok(Status::Running)
    }

    fn duplicate(&self) -> Box<dyn Machine> {
        Box::new(self.clone())
    }

    fn memory(&self) -> usize {
        self.tile_bytes
            + self.input.len()
            + self.search.as_ref().map_or(0, Search::bytes)
            + self.witness().map_or(0, Witness::bytes)
    }

    fn field_names(&self) -> &'static [&'static str] {
        &["witness"]
    }

    fn field(&self, _: &str) -> Field {
        self.witness().map(Witness::rows).unwrap_or_default().into()
    }

    fn find_warnings(&self, turn: &mut Turn) -> Result<Vec<Error>> {
        self.warnings(turn)
    }

    fn describe_state(&self) -> String {
        self.state()
    }

    fn to_snapshot(&self) -> Result<Vec<u8>> {
        encoded(|out| {
            out.optional(self.search.as_ref(), |out, _| {
                out.bytes(&self.input);
                out.number(self.steps);
            });
            out.optional(self.witness(), |out, witness| witness.write(out));
        })
    }

    fn load_snapshot(&mut self, state: &[u8], turn: &mut Turn) -> Result<()> {
        decoded(state, |input| {
            self.search = input.optional(|input| self.search_again(input, turn))?;
            self.witness = input.optional(Witness::read)?;
            Ok(())
        })
    }

    fn internal_figure(&self) -> Option<&dyn Figure> {
        Some(self.witness()?)
    }

    fn internal_progress(&self, _: Sealed) -> Option<String> {
        self.search.as_ref().map(Search::progress)
    }
}
