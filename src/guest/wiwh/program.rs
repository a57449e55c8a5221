//! A WIWH program with its labels numbered, from text or from video.

use super::command::Command;
use super::fast::Experience;
use super::instruction::{Instruction, Label};
use super::listing::{Listing, Places};
use super::plan::Plan;
use crate::sandbox::Meter;
use crate::source::{Error, ErrorKind, Result, Source, fold_case, nearest, shorten};
use rustc_hash::FxHashMap;
use std::cell::RefCell;
use std::path::PathBuf;
use std::rc::Rc;
use std::sync::Arc;

const MOST_WARNINGS: usize = 20;

pub(crate) struct Program {
    pub(super) path: Option<PathBuf>,
    pub(super) instructions: Vec<Instruction>,
    pub(super) labels: Vec<Label>,
    pub(super) calls: Vec<String>,
    /// Links that are sure to be made before their label is met are made from the start.
    pub(super) initial_links: Vec<u32>,
    pub(super) plan: Plan,
    pub(super) experience: RefCell<Experience>,
    pub warnings: Vec<Error>,
    pub(super) places: Rc<Places>,
}

impl Program {
    pub fn from_text(source: &Arc<Source>, meter: &mut Meter) -> Result<Self> {
        Self::new(Listing::from_text(source, meter)?, source.path.clone())
    }

    pub fn encoding_warning(&self) -> Option<crate::Error> {
        match &*self.places {
            Places::Text(source, _) => source.warning.clone(),
            #[cfg(feature = "video")]
            Places::Frames(..) => None,
        }
    }

    pub fn new(
        Listing {
            commands,
            places,
            warnings,
        }: Listing,
        path: Option<PathBuf>,
    ) -> Result<Self> {
        let mut labels = Labels::default();
        for (index, command) in commands.iter().enumerate() {
            if let Command::Label { name, .. } = command
                && !labels.place(name, index)
            {
                let mut error = Error::of(
                    ErrorKind::Syntax,
                    format!("the label `{}` is repeated", shorten(name)),
                );
                if let Some(hint) = warnings.last().and_then(Error::help) {
                    error = error.with_help(hint);
                }
                return Err(places.locate(index, error));
            }
        }
        let mut calls = Vec::new();
        let number = |command: Command| match command {
            Command::Semitones(amount) => Instruction::Add(amount as u8),
            Command::Cents(distance) => Instruction::Move(distance),
            Command::Sampled(from, to) => Instruction::Link {
                from: labels.find(&from),
                to: labels.find(&to),
            },
            Command::Label { name, .. } => Instruction::Label(labels.find(&name)),
            Command::FastForward => Instruction::SkipIf { zero: true },
            Command::Reversed => Instruction::SkipIf { zero: false },
            Command::Listen => Instruction::Print,
            Command::PlayAgain => Instruction::Read,
            Command::Call(name) => {
                calls.push(name);
                Instruction::Call(calls.len() as u32 - 1)
            }
        };
        let instructions: Vec<Instruction> = commands.into_iter().map(number).collect();
        let (plan, initial_links) = Plan::new(&instructions, &labels.all);
        let places = Rc::new(places);
        let mut program = Self {
            path,
            instructions,
            labels: labels.all,
            calls,
            initial_links,
            plan,
            experience: RefCell::new(Experience::new(&places)),
            warnings,
            places,
        };
        program.warnings.extend(program.labels_never_placed());
        Ok(program)
    }

    /// A warning at the first mention of each.
    fn labels_never_placed(&self) -> Vec<Error> {
        let (mut warnings, mut seen) = (Vec::new(), Vec::new());
        for (index, instruction) in self.instructions.iter().enumerate() {
            let &Instruction::Link { from, to } = instruction else {
                continue;
            };
            for label in [from, to] {
                let known = &self.labels[label as usize];
                if known.at.is_none() && seen.len() < MOST_WARNINGS && !seen.contains(&label) {
                    let problem = format!("the label `{}` is never placed", shorten(&known.name));
                    warnings.push(self.locate(index, self.missing_label(label).reworded(problem)));
                    seen.push(label);
                }
            }
        }
        warnings
    }

    pub(super) fn missing_label(&self, label: u32) -> Error {
        let name = &self.labels[label as usize].name;
        let placed = self.labels.iter().filter(|label| label.at.is_some());
        Error::guest(format!(
            "this jumps to the label `{name}`, which is not in the program"
        ))
        .suggesting(nearest(name, placed.map(|label| label.name.as_str())))
    }

    /// Gives an error the place of the command at `index`.
    pub(super) fn locate(&self, index: usize, error: Error) -> Error {
        if error.location().is_some() {
            error
        } else {
            self.places.locate(index, error)
        }
    }

    pub(super) fn bytes(&self) -> usize {
        self.instructions.len() * 96 + self.labels.len() * 64
    }
}

#[derive(Default)]
struct Labels {
    all: Vec<Label>,
    numbers: FxHashMap<String, u32>,
    /// By name with straight apostrophes, where only one label fits.
    loose: FxHashMap<String, Option<u32>>,
}

impl Labels {
    fn straighten(name: &str) -> String {
        name.replace(['’', '‘'], "'")
    }

    fn add(&mut self, name: &str, at: Option<usize>) -> u32 {
        let number = self.all.len() as u32;
        self.numbers.insert(fold_case(name), number);
        let name = name.to_lowercase();
        self.all.push(Label { name, at });
        number
    }

    /// False if the name is taken.
    fn place(&mut self, name: &str, at: usize) -> bool {
        let key = fold_case(name);
        if self.numbers.contains_key(&key) {
            return false;
        }
        let straight = Self::straighten(&key);
        let number = self.add(name, Some(at));
        if straight.contains('\'') {
            self.loose
                .entry(straight)
                .and_modify(|only| *only = None)
                .or_insert(Some(number));
        }
        true
    }

    fn find(&mut self, name: &str) -> u32 {
        let key = fold_case(name);
        let known = self
            .numbers
            .get(&key)
            .copied()
            .or_else(|| *self.loose.get(&Self::straighten(&key))?);
        known.unwrap_or_else(|| self.add(name, None))
    }
}
