//! Every global procedure, called with large and degenerate arguments under a memory limit. Any
//! outcome will do, as long as the engine never holds twice the limit.
//!
//! The procedures come from the engine's own list, and the arguments that each accepts are found by
//! trial, so a new procedure needs nothing here. A new type of argument needs a line in `kinds.rs`.

mod kinds;

use crate::allocator::{held, peak_of};
use crate::support::{Dice, Folder, seeds};
use kinds::{FILES, HELPERS, KINDS};
use std::collections::{BTreeMap, BTreeSet};
use whisper::{Engine, Error, ErrorKind, Jit, Symbol, Value};

const LIMIT: usize = 1 << 20;
/// With the first size a result can be started on. With the second, any copy is too much.
const SIZES: [usize; 2] = [LIMIT * 3 / 10, LIMIT * 8 / 10];
const MOST_ARGUMENTS: usize = 6;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Argument<'a> {
    /// The small example of the kind at this index.
    Small(usize),
    /// The extreme value that is being tried.
    Extreme,
    Text(&'a str),
}

type Call<'a> = Vec<Argument<'a>>;

/// An engine under the limit, which may use a scratch folder.
struct Bench<'a> {
    engine: Engine,
    folder: &'a Folder,
    size: usize,
    /// What the thread held before the engine was built.
    held_before: isize,
}

impl<'a> Bench<'a> {
    fn new(folder: &'a Folder, size: usize) -> Self {
        let held_before = held();
        let mut engine = Engine::builder()
            .max_memory(LIMIT)
            .max_steps(150_000)
            // Its thread's memory would not be counted.
            .jit(Jit::Never)
            .seed(1)
            .allow_write(folder.path(""))
            .output(std::io::sink())
            .error_output(std::io::sink())
            .build();
        engine.set_global("n", size).unwrap();
        let path = folder.path("").display().to_string();
        engine.set_global("folder", path).unwrap();
        engine.eval::<()>(HELPERS).unwrap();
        Self {
            engine,
            folder,
            size,
            held_before,
        }
    }

    /// Evaluates an example, after putting back the file that it names.
    fn make(&mut self, text: &str) -> Result<Value, Error> {
        if text.contains("(file \"small\")") {
            let _ = std::fs::remove_dir(self.folder.path("small"));
            self.folder.write("small", "1");
        }
        for (name, piece, times) in FILES.iter().filter(|(name, ..)| text.contains(name)) {
            let _ = std::fs::remove_dir(self.folder.path(name));
            self.folder
                .write(name, piece.repeat(self.size * times / piece.len()));
        }
        self.engine.eval(text)
    }

    fn call(&mut self, name: &str, call: &[Argument], extreme: &Value) -> Result<(), Error> {
        let arguments = call.iter().map(|&argument| match argument {
            Argument::Small(kind) => self.make(KINDS[kind].small),
            Argument::Extreme => Ok(extreme.clone()),
            Argument::Text(text) => self.make(text),
        });
        let arguments: Vec<Value> = arguments.collect::<Result<_, _>>()?;
        self.engine.call(name, arguments)
    }
}

struct Procedure {
    name: String,
    /// The options that its help names, such as `:size`.
    options: Vec<String>,
}

fn procedures() -> Vec<Procedure> {
    let mut engine = Engine::new();
    let text = "(filter (lambda (name) (procedure? (env-ref (global-env) name))) (apropos \"\"))";
    let describe = |Symbol(name)| {
        let help: Option<String> = engine.call("help", (Symbol(name.clone()),)).unwrap();
        let help = help.unwrap_or_default();
        let words = help.split([' ', '`', '[', ']']);
        let options = words.filter(|word| word.starts_with(':') && word.len() > 2);
        Procedure {
            name,
            options: Vec::from_iter(BTreeSet::from_iter(options.map(str::to_owned))),
        }
    };
    let names: Vec<Symbol> = Engine::new().eval(text).unwrap();
    names.into_iter().map(describe).collect()
}

/// Which argument an error blames, counted from 0.
fn blamed(error: &Error) -> Option<usize> {
    let (_, rest) = error.message().split_once("argument ")?;
    rest.split(':')
        .next()?
        .parse::<usize>()
        .ok()?
        .checked_sub(1)
}

/// Whether an error is about the number or the types of the arguments, and not their values.
fn is_refusal(error: &Error) -> bool {
    matches!(error.kind(), ErrorKind::Type | ErrorKind::Arity)
}

/// Looks for a call with this many small arguments that succeeds, or at least is not refused.
fn search<'a>(
    count: usize,
    attempt: &mut impl FnMut(&[Argument]) -> Result<(), Error>,
    dice: &mut Dice,
) -> Option<Call<'a>> {
    let (mut call, mut second_best) = (Vec::new(), None);
    let rounds = [1, KINDS.len(), 300][count.min(2)];
    for round in 0..rounds {
        // The same kind throughout comes first. Then each error changes one argument.
        if round < KINDS.len() {
            call = vec![Argument::Small(round); count];
        }
        let Err(error) = attempt(&call) else {
            return Some(call);
        };
        if !is_refusal(&error) {
            second_best = second_best.or(Some(call.clone()));
        }
        let is_hopeless = error.kind() == ErrorKind::Arity && round > 2;
        if count == 0 || is_hopeless || (second_best.is_some() && round > 3 * KINDS.len()) {
            break;
        }
        match blamed(&error).and_then(|at| call.get_mut(at)) {
            Some(Argument::Small(kind)) => *kind = (*kind + 1) % KINDS.len(),
            _ => call[dice.below(count)] = Argument::Small(dice.below(KINDS.len())),
        }
    }
    second_best
}

/// Calls with small arguments that a procedure does not refuse for their number or their types.
fn accepted<'a>(procedure: &'a Procedure, folder: &Folder, dice: &mut Dice) -> Vec<Call<'a>> {
    // An ordinary argument would make it wait. The step limit refuses a large one at once.
    if procedure.name == "sleep" {
        return vec![vec![Argument::Small(0)]];
    }
    let mut bench = Bench::new(folder, SIZES[0]);
    let mut examples: Vec<Value> = Vec::new();
    examples.extend(KINDS.iter().map(|kind| bench.make(kind.small).unwrap()));
    let mut attempt = |call: &[Argument]| {
        let arguments = call.iter().map(|&argument| match argument {
            Argument::Small(kind) => examples[kind].clone(),
            Argument::Text(text) => bench.make(text).unwrap_or_default(),
            Argument::Extreme => unreachable!(),
        });
        let arguments: Vec<Value> = arguments.collect();
        bench.engine.call::<()>(&procedure.name, arguments)
    };
    let mut calls = Vec::new();
    for count in 0..=MOST_ARGUMENTS {
        let Some(found) = search(count, &mut attempt, dice) else {
            continue;
        };
        // It takes any number of anything, and more of them would show nothing new.
        if count > 2 && calls.len() > KINDS.len() {
            calls.push(found);
            break;
        }
        calls.push(found.clone());
        for (at, kind) in (0..count).flat_map(|at| (0..KINDS.len()).map(move |kind| (at, kind))) {
            let mut call = found.clone();
            call[at] = Argument::Small(kind);
            if call != found && !attempt(&call).is_err_and(|error| is_refusal(&error)) {
                calls.push(call);
            }
        }
    }
    let shortest = calls.first().cloned().unwrap_or_default();
    for option in &procedure.options {
        for kind in 0..KINDS.len() {
            let call = [
                &shortest[..],
                &[Argument::Text(option), Argument::Small(kind)],
            ]
            .concat();
            if !attempt(&call).is_err_and(|error| is_refusal(&error)) {
                calls.push(call);
            }
        }
    }
    calls
}

/// Some of the accepted calls, with the extreme value in place of the small one of its kind.
fn variants<'a>(calls: &[Call<'a>], kind: usize, dice: &mut Dice) -> BTreeSet<Call<'a>> {
    let small = Argument::Small(kind);
    let mut by_place = BTreeMap::<_, Vec<&Call>>::new();
    for call in calls {
        for at in (0..call.len()).filter(|&at| call[at] == small) {
            let option = call.iter().find(|part| matches!(part, Argument::Text(_)));
            by_place.entry((at, option)).or_default().push(call);
        }
    }
    let mut variants = BTreeSet::new();
    // A procedure that takes no arguments, or none that were found, runs beside the value or gets it alone.
    if calls.iter().all(Vec::is_empty) {
        variants.insert(calls.first().cloned().unwrap_or(vec![Argument::Extreme]));
    }
    for ((at, _), calls) in by_place {
        // The shortest call, and another.
        for mut call in [calls[0].clone(), dice.pick(&calls).clone()] {
            call[at] = Argument::Extreme;
            variants.insert(call.clone());
            // And with the other arguments large too, where they are counts or of the same kind.
            for argument in &mut call {
                match *argument {
                    same if same == small => *argument = Argument::Extreme,
                    Argument::Small(0) => *argument = Argument::Text("(per 24)"),
                    _ => {}
                }
            }
            variants.insert(call);
        }
    }
    variants
}

fn shown(name: &str, call: &[Argument], extreme: &str) -> String {
    let text = |argument: &Argument| match *argument {
        Argument::Small(kind) => format!(" {}", KINDS[kind].small),
        Argument::Extreme => format!(" {extreme}"),
        Argument::Text(text) => format!(" {text}"),
    };
    format!("({name}{})", String::from_iter(call.iter().map(text)))
}

/// Makes the calls with one extreme value, and gives those that took too much.
fn try_extreme(
    folder: &Folder,
    size: usize,
    (kind, text): (usize, &str),
    calls: &[(&str, Call)],
) -> Vec<String> {
    let (mut faults, mut ready) = (Vec::with_capacity(calls.len()), None);
    for (name, call) in calls {
        let (bench, extreme, live) = ready.get_or_insert_with(|| {
            let mut bench = Bench::new(folder, size);
            let extreme = bench
                .make(text)
                .unwrap_or_else(|error| panic!("{text} with n = {size}: {error}"));
            let live = bench.engine.collect_garbage();
            (bench, extreme, live)
        });
        let before = (held() - bench.held_before) as usize;
        let mut outcome = Ok(());
        let peak = before + peak_of(|| outcome = bench.call(name, call, extreme));
        let has_panicked = outcome.is_err_and(|error| error.message().contains("panicked"));
        if peak >= 2 * LIMIT || has_panicked {
            let (call, times) = (shown(name, call, text), peak as f64 / LIMIT as f64);
            let panic = if has_panicked { ", and a panic" } else { "" };
            faults.push(format!(
                "{call} with n = {size}: {times:.1} times the limit{panic}"
            ));
        }
        let has_grown = bench.engine.heap_stats().live > *live + LIMIT / 16;
        if KINDS[kind].is_used_up || name.ends_with('!') || has_grown || peak >= 2 * LIMIT {
            ready = None;
        }
    }
    faults
}

#[test]
fn no_procedure_takes_twice_the_memory_limit() {
    let (folder, procedures) = (Folder::new(), procedures());
    assert!(procedures.len() > 400, "{}", procedures.len());
    for seed in seeds(1) {
        let dice = &mut Dice::new(seed);
        let accepted: Vec<_> = procedures
            .iter()
            .map(|procedure| (&*procedure.name, accepted(procedure, &folder, dice)))
            .collect();
        let mut faults = Vec::new();
        for (kind, examples) in KINDS.iter().enumerate() {
            for text in examples.extreme {
                let mut calls = Vec::new();
                for (name, accepted) in &accepted {
                    calls.extend(
                        variants(accepted, kind, dice)
                            .into_iter()
                            .map(|call| (*name, call)),
                    );
                }
                // A list is also spread into the arguments of each procedure that takes several.
                if examples.small.starts_with("(list") {
                    let takes_several = |calls: &[Call]| calls.iter().any(|call| call.len() > 2);
                    for (name, _) in accepted.iter().filter(|(_, calls)| takes_several(calls)) {
                        calls.push(("apply", vec![Argument::Text(name), Argument::Extreme]));
                    }
                }
                for size in SIZES {
                    faults.extend(try_extreme(&folder, size, (kind, text), &calls));
                }
            }
        }
        assert!(faults.is_empty(), "seed {seed}:\n{}", faults.join("\n"));
    }
}
