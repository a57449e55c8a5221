//! The command line's grammar.

use crate::Jit;
use crate::guest::{Int, built_in};
use crate::source::Encoding;
use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use clap::{Args, CommandFactory, FromArgMatches, Parser, Subcommand, ValueHint};
use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};
use std::sync::LazyLock;
use std::time::Duration;

const EXAMPLES: &str = "\
Examples:
  whisper                                    the REPL
  whisper -e '(map square (iota 5))'         evaluate, and write the value
  whisper script.wsp one two                 run a script with arguments
  whisper -i script.wsp                      run a script, and then give a prompt
  whisper --image work.image                 go on from where `,save work.image` left off
  whisper --seed 7 countdown.whenever        run a guest, the same way each time
  whisper --size 400x300 -o out.png a.whothm draw into a PNG
  whisper --sandbox --timeout 2 theirs.wsp   run a script that you do not trust
  whisper --bundle tool tool.wsp             make one executable of a script
  whisper check --strict script.wsp          find mistakes without running
  whisper wiwh encode hi.wiwh -o hi.apng     make a video of a WIWH program

Exit status: 0 done, 1 the program is wrong or failed, 2 wrong usage, 3 a limit, 130 interrupted.";

/// Whisper, a Lisp with first-class environments, and its guests: Whothm, Whenever, But Is It Art? and WIWH
#[derive(Parser)]
#[command(name = "whisper", version, after_help = EXAMPLES)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Option<Command>,
    #[command(flatten)]
    pub run: Run,
    #[command(flatten)]
    pub shared: Shared,
}

#[derive(Subcommand)]
pub enum Command {
    /// Run a program in any of the five languages (the word `run` may be left out)
    Run(Run),
    /// Report errors and warnings without running
    Check {
        #[arg(required = true, value_name = "FILE")]
        files: Vec<PathBuf>,
        /// Fail on warnings too
        #[arg(long)]
        strict: bool,
    },
    /// Lay Whisper files out (`-` goes from standard input to standard output)
    Fmt {
        /// Files, or folders of .wsp files
        #[arg(required = true, value_name = "FILE")]
        files: Vec<PathBuf>,
        /// Write nothing, name the files that would change, and fail if there are any
        #[arg(long)]
        check: bool,
    },
    /// Run the tests in Whisper files
    Test {
        /// Files, or folders to search [default: the current folder]
        #[arg(value_name = "PATH")]
        paths: Vec<PathBuf>,
    },
    /// Step through a program in any of the five languages
    Debug {
        /// Give the program this file as its input, and not the terminal
        #[arg(long, value_name = "FILE")]
        input: Option<PathBuf>,
        #[command(flatten)]
        run: Run,
    },
    /// Serve an editor by the Language Server Protocol, on standard input and output
    Lsp {
        /// Some editors pass this
        #[arg(long, hide = true)]
        stdio: bool,
        /// Some editors pass this too. The server ends when the editor closes its input
        #[arg(long = "clientProcessId", hide = true, value_name = "PID")]
        client_process_id: Option<String>,
    },
    /// Open the shape editor, after loading a script or a saved scene
    Draw { file: Option<PathBuf> },
    /// Convert WIWH programs
    #[command(subcommand)]
    Wiwh(Wiwh),
    /// Print a completion script for a shell
    Completions { shell: clap_complete::Shell },
    /// Print the reference of all built-in names, as Markdown
    Reference {
        /// Print the reference of a host instead, from its whisper-host.wsp
        #[arg(value_name = "DECLARATIONS")]
        file: Option<PathBuf>,
    },
}

#[derive(Subcommand)]
pub enum Wiwh {
    /// Print the WIWH-IH translation of a Brainfuck program
    FromBrainfuck { file: PathBuf },
    /// Make a video of a program: .apng or .png, or .mkv, .avi, .mov, .mp4 or .webm through ffmpeg
    Encode {
        file: PathBuf,
        /// The video to write
        #[arg(short, long, value_name = "VIDEO")]
        output: PathBuf,
    },
    /// Print the WIWH-IH text of a video or a folder of PNG frames
    Decode { video: PathBuf },
}

#[derive(Args, Default, PartialEq)]
#[command(next_help_heading = "Options for every language")]
pub struct Shared {
    /// The language, if the extension does not say
    #[arg(long, global = true, value_name = "NAME", value_parser = LanguageName)]
    pub lang: Option<String>,
    /// The program's encoding, such as windows-1251, and that of any other file that is not Unicode
    #[arg(long, global = true, value_name = "NAME", value_parser = Encoding::named)]
    pub encoding: Option<Encoding>,
    /// Stop after this many steps
    #[arg(long, global = true, value_name = "N")]
    pub max_steps: Option<u64>,
    /// Stop before using more than this, such as 64M or 2G
    #[arg(long, global = true, value_name = "SIZE", value_parser = memory)]
    pub max_memory: Option<usize>,
    /// Stop after this long
    #[arg(long, global = true, value_name = "SECONDS", value_parser = seconds)]
    pub timeout: Option<Duration>,
    /// Allow no files, processes, environment variables or window
    #[arg(long, global = true)]
    pub sandbox: bool,
    /// In a sandbox, let scripts start this program
    #[arg(long, global = true, value_name = "PROGRAM", requires = "sandbox")]
    pub allow_program: Vec<OsString>,
    /// Make random choices repeat from run to run
    #[arg(long, global = true, value_name = "N", allow_negative_numbers = true, value_parser = seed)]
    pub seed: Option<u64>,
    /// When to compile Whisper and WIWH to machine code [default: auto]
    #[arg(long, global = true, value_name = "WHEN", value_parser = PossibleValuesParser::new(["auto", "always", "never"]).map(jit))]
    pub jit: Option<Jit>,
    /// In a video, read a caption that is held for several frames as one command
    #[arg(long, global = true, help_heading = "WIWH")]
    pub merge_repeats: bool,
}

#[derive(Args)]
pub struct Run {
    /// The program (`-` for standard input). All that follows it is the program's
    #[arg(value_names = ["FILE", "ARGS"], num_args = 1.., trailing_var_arg = true, value_hint = ValueHint::FilePath)]
    pub program: Vec<OsString>,
    /// Evaluate this text, and write its last value unless that is nil
    #[arg(short, long, value_name = "TEXT", allow_hyphen_values = true)]
    pub eval: Option<String>,
    /// Give a prompt after running the program
    #[arg(short, long, conflicts_with = "profile")]
    pub interactive: bool,
    /// Start from an image that `,save` or `save-image` wrote
    #[arg(long, value_name = "FILE")]
    pub image: Option<PathBuf>,
    /// Evaluate this script first. It may register the program's language
    #[arg(long, value_name = "FILE")]
    pub load: Vec<PathBuf>,
    /// Make one executable of the program and the programs that it loads, and do not run
    #[arg(long, value_name = "OUT", conflicts_with = "eval")]
    pub bundle: Option<PathBuf>,
    /// Also bundle this program, or the programs in this folder
    #[arg(long, value_name = "PATH", requires = "bundle")]
    pub add: Vec<PathBuf>,
    /// At the end, print each procedure's time and allocation on standard error
    #[arg(long)]
    pub profile: bool,
    /// The viewport's size [default: 80x30]
    #[arg(long, value_name = "WxH", value_parser = size, help_heading = "Whothm")]
    pub size: Option<(u64, u64)>,
    /// The viewport's top left corner [default: 0,0]
    #[arg(long, value_name = "X,Y", allow_hyphen_values = true, value_parser = origin, help_heading = "Whothm")]
    pub origin: Option<(Int, Int)>,
    /// How many passes to run [default: 101]
    #[arg(long, value_name = "N", help_heading = "Whothm")]
    pub iterations: Option<u64>,
    /// Watch the drawing grow in a window
    #[arg(long, conflicts_with = "output", help_heading = "Whothm")]
    pub window: bool,
    /// Write the drawing, or the witness of But Is It Art?, as a PNG
    #[arg(short, long, value_name = "FILE.png", help_heading = "Whothm")]
    pub output: Option<PathBuf>,
    /// Print each possible output, with its probability and a schedule that leads to it
    #[arg(long, help_heading = "Whenever")]
    pub explore: bool,
    /// Show the witness on standard error, or the furthest partial tiling if there is none
    #[arg(long, help_heading = "But Is It Art?")]
    pub witness: bool,
    /// List the tiles as they were parsed, and do not run
    #[arg(long, conflicts_with_all = ["witness", "output"], help_heading = "But Is It Art?")]
    pub tiles: bool,
}

/// The subcommands whose names an earlier release took for a program's, or for an argument of `-e`.
const NEWER: [&str; 4] = ["fmt", "test", "debug", "lsp"];
/// An editor starts these in any folder that it opens, so a file there must never take their place.
const STARTED_BY_EDITORS: [&str; 2] = ["fmt", "lsp"];

impl Arguments {
    /// The process's own. A file named `test` or `debug` is run in place of that subcommand.
    pub fn of_process() -> Self {
        let mut words: Vec<OsString> = std::env::args_os().collect();
        if let Some(plain) = Self::without_subcommands(&words) {
            return plain;
        }
        let is_a_programs = |&index: &usize| {
            let is_newer = NEWER.iter().any(|name| words[index] == *name);
            let is_a_file = || {
                STARTED_BY_EDITORS.iter().all(|name| words[index] != *name)
                    && Path::new(&words[index]).is_file()
            };
            let so_far = || {
                Self::command()
                    .ignore_errors(true)
                    .try_get_matches_from(&words[..=index])
            };
            is_newer
                && so_far().is_ok_and(|found| {
                    found
                        .subcommand_name()
                        .is_some_and(|name| words[index] == name)
                        && (found.contains_id("eval") || is_a_file())
                })
        };
        if let Some(index) = (1..words.len()).find(is_a_programs) {
            words.insert(index, "--".into());
        }
        Self::parse_from(words)
    }

    /// A shortcut for `whisper FILE` and `whisper -e`. Describing the subcommands takes much of
    /// start-up, since `clap` copies every shared option into each, even one that is deferred.
    /// Mistakes and requests for help are left to the whole grammar.
    fn without_subcommands(words: &[OsString]) -> Option<Self> {
        let is_subcommand = |word: &str| word == "help" || Command::has_subcommand(word);
        if words
            .iter()
            .filter_map(|word| word.to_str())
            .any(is_subcommand)
        {
            return None;
        }
        let grammar = Shared::augment_args(Run::augment_args(clap::Command::new("whisper")));
        Self::from_arg_matches_mut(&mut grammar.try_get_matches_from(words).ok()?).ok()
    }
}

impl Run {
    /// The program's file, which is `-` if it has none.
    pub fn path(&self) -> &Path {
        let file = self.program.first().filter(|_| self.eval.is_none());
        file.map_or(Path::new("-"), Path::new)
    }

    /// The program's name, and its arguments.
    pub fn command_line(&self) -> Vec<OsString> {
        let name = match self.eval {
            Some(_) => Some("-e"),
            None => self.program.is_empty().then_some("-"),
        };
        let name = name.map(OsString::from).into_iter();
        name.chain(self.program.iter().cloned()).collect()
    }

    /// The options that were given and are for some languages only.
    fn special_options(&self) -> impl Iterator<Item = &'static str> {
        let options = [
            (self.profile, "--profile"),
            (self.interactive, "-i"),
            (self.image.is_some(), "--image"),
            (self.size.is_some(), "--size"),
            (self.origin.is_some(), "--origin"),
            (self.iterations.is_some(), "--iterations"),
            (self.window, "--window"),
            (self.output.is_some(), "-o"),
            (self.witness, "--witness"),
            (self.tiles, "--tiles"),
            (self.explore, "--explore"),
        ];
        options
            .into_iter()
            .filter_map(|(is_given, name)| is_given.then_some(name))
    }

    pub fn guest_option(&self) -> Option<&'static str> {
        self.special_options().next()
    }

    pub fn refuse_options_not_for(&self, language: &str) {
        for option in self.special_options() {
            let takers = LANGUAGES.iter().filter(|(_, own)| own.contains(&option));
            let takers: Vec<&str> = takers.map(|(name, _)| name.as_str()).collect();
            if !takers.contains(&language) {
                super::usage(format!(
                    "{option} is for {} programs, and this one is {language}",
                    takers.join(" and ")
                ));
            }
        }
    }
}

/// Whisper and each guest, with the options that only some languages take.
static LANGUAGES: LazyLock<Vec<(String, &[&str])>> = LazyLock::new(|| {
    let guests = built_in().into_iter();
    let guests = guests.map(|guest| (guest.name.to_string(), guest.usage.options));
    let whisper = ("whisper".to_owned(), &["--profile", "-i", "--image"][..]);
    std::iter::once(whisper).chain(guests).collect()
});

fn language_names() -> impl Iterator<Item = &'static str> {
    LANGUAGES.iter().map(|(name, _)| name.as_str())
}

/// Lists the built-in languages, and takes any name, since a script may register it.
#[derive(Clone)]
struct LanguageName;

impl TypedValueParser for LanguageName {
    type Value = String;

    fn parse_ref(
        &self,
        _: &clap::Command,
        _: Option<&clap::Arg>,
        name: &OsStr,
    ) -> Result<String, clap::Error> {
        Ok(name.to_string_lossy().into_owned())
    }

    fn possible_values(&self) -> Option<Box<dyn Iterator<Item = PossibleValue> + '_>> {
        Some(Box::new(language_names().map(PossibleValue::new)))
    }
}

impl Shared {
    /// For when no script has registered the language.
    pub fn refuse_unknown_language(&self) {
        if let Some(name) = &self.lang
            && language_names().all(|known| known != name)
        {
            let known: Vec<&str> = language_names().collect();
            let known = known.join(", ");
            super::usage(format!(
                "invalid value '{name}' for '--lang <NAME>'\n  [possible values: {known}]"
            ));
        }
    }
}

fn memory(text: &str) -> Result<usize, String> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let unit = unit.to_ascii_uppercase();
    let power = ["", "K", "M", "G", "T"]
        .iter()
        .position(|known| *known == unit.trim_end_matches('B').trim_end_matches('I'));
    match (number.trim().parse::<f64>(), power) {
        (Ok(number), Some(power)) if number >= 0.0 => {
            Ok((number * 1024f64.powi(power as i32)).min(isize::MAX as f64 / 2.0) as usize)
        }
        _ => Err("expected a size such as 500K, 64M or 2G".to_owned()),
    }
}

fn seconds(text: &str) -> Result<Duration, String> {
    let seconds = text
        .parse::<f64>()
        .ok()
        .filter(|seconds| *seconds >= 0.0)
        .ok_or("expected a number of seconds, such as 0.5")?;
    Ok(Duration::from_secs_f64(seconds.min(1e9)))
}

fn integer(text: &str) -> Option<Int> {
    text.trim()
        .parse::<num_bigint::BigInt>()
        .ok()
        .map(Int::from)
}

fn jit(when: String) -> Jit {
    match &*when {
        "always" => Jit::Always,
        "never" => Jit::Never,
        _ => Jit::Auto,
    }
}

fn seed(text: &str) -> Result<u64, String> {
    Ok(integer(text).ok_or("expected an integer")?.low_bits())
}

fn size(text: &str) -> Result<(u64, u64), String> {
    let side = |text| {
        integer(text)
            .filter(|side| *side > Int::ZERO)
            .map(|side| side.clamp_to(usize::MAX) as u64)
    };
    let sides = text
        .split_once(['x', 'X', '×'])
        .and_then(|(width, height)| side(width).zip(side(height)));
    Ok(sides.ok_or("expected a width and a height above zero, such as 80x30")?)
}

fn origin(text: &str) -> Result<(Int, Int), String> {
    Ok(text
        .split_once(',')
        .and_then(|(x, y)| integer(x).zip(integer(y)))
        .ok_or("expected two integers, such as -40,0")?)
}
