//! What the tests share.

use proptest::test_runner::{Config, RngAlgorithm, TestRng};
use std::cell::RefCell;
use std::ffi::OsStr;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::rc::Rc;
use std::time::{Duration, Instant};
use whisper::{Builder, Engine, Value};

pub const WHISPER: &str = env!("CARGO_BIN_EXE_whisper");

pub fn project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// The files under a folder of the project, in order.
pub fn files_under(folder: &str) -> Vec<PathBuf> {
    let (mut files, mut pending) = (Vec::new(), vec![project(folder)]);
    while let Some(path) = pending.pop() {
        match std::fs::read_dir(&path) {
            // It has tests of its own, and what it builds and installs lies in it.
            Ok(_) if path.ends_with("playground") => {}
            Ok(entries) => pending.extend(entries.map(|entry| entry.unwrap().path())),
            Err(_) => files.push(path),
        }
    }
    files.sort();
    files
}

#[derive(Clone, Default)]
pub struct Capture(Rc<RefCell<Vec<u8>>>);

impl Write for Capture {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.0.borrow_mut().write(bytes)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

impl Capture {
    /// An engine whose output and error output both come here.
    pub fn engine(builder: Builder) -> (Engine, Self) {
        let capture = Self::default();
        (
            builder
                .output(capture.clone())
                .error_output(capture.clone())
                .build(),
            capture,
        )
    }

    pub fn take(&self) -> String {
        String::from_utf8_lossy(&self.0.take()).into_owned()
    }
}

/// The value of some text, as `write` shows it.
#[track_caller]
pub fn shown(engine: &mut Engine, text: &str) -> String {
    format!("{:?}", engine.eval::<Value>(text).unwrap())
}

#[derive(Debug)]
pub struct Ran {
    pub status: i32,
    pub out: String,
    pub err: String,
}

pub fn run_command(command: &mut Command, input: &[u8]) -> Ran {
    let mut child = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap_or_else(|e| panic!("{command:?}: {e}"));
    let (mut pipe, input) = (child.stdin.take().unwrap(), input.to_vec());
    std::thread::spawn(move || pipe.write_all(&input));
    let output = child.wait_with_output().unwrap();
    let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
    Ran {
        status: output.status.code().unwrap_or(-1),
        out: text(&output.stdout),
        err: text(&output.stderr),
    }
}

impl Ran {
    #[track_caller]
    pub fn prints(&self, expected: &str) {
        assert_eq!(
            (self.status, self.out.as_str()),
            (0, expected),
            "{}",
            self.err
        );
    }

    #[track_caller]
    pub fn fails(&self, status: i32, parts: &[&str]) {
        assert!(
            self.status == status && parts.iter().all(|part| self.err.contains(part)),
            "expected {status} and {parts:?}: {self:#?}"
        );
    }
}

/// A scratch folder in which to run the command.
pub struct Folder(pub tempfile::TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> PathBuf {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), contents).unwrap();
        self.path(name)
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap_or_default()
    }

    pub fn command(&self, program: &str, arguments: &[impl AsRef<OsStr>]) -> Command {
        let mut command = Command::new(program);
        command
            .args(arguments)
            .current_dir(self.0.path())
            .env_remove("DISPLAY");
        command
    }

    pub fn whisper(&self, arguments: &[&str], input: impl AsRef<[u8]>) -> Ran {
        run_command(&mut self.command(WHISPER, arguments), input.as_ref())
    }

    /// Runs another program, which must succeed. Its arguments are split at spaces.
    pub fn tool(&self, program: &str, arguments: &str) {
        let ran = run_command(
            &mut self.command(program, &arguments.split(' ').collect::<Vec<_>>()),
            b"",
        );
        assert_eq!(ran.status, 0, "{program} {arguments}: {}", ran.err);
    }
}

/// Waits for something that another process will do. The bound is only there to end a failure.
#[track_caller]
pub fn eventually(mut check: impl FnMut() -> Result<(), String>) {
    let start = Instant::now();
    while let Err(problem) = check() {
        assert!(start.elapsed() < Duration::from_secs(30), "{problem}");
        std::thread::sleep(Duration::from_millis(30));
    }
}

/// Seeded choices for generated programs.
pub struct Dice(TestRng);

impl Dice {
    pub fn new(seed: u64) -> Self {
        Self(TestRng::from_seed(
            RngAlgorithm::ChaCha,
            &[seed.to_le_bytes(); 4].concat(),
        ))
    }

    pub fn below(&mut self, bound: usize) -> usize {
        proptest::prelude::RngExt::random_range(&mut self.0, 0..bound)
    }

    pub fn one_in(&mut self, odds: usize) -> bool {
        self.below(odds) == 0
    }

    pub fn between(&mut self, low: i64, high: i64) -> i64 {
        low + self.below((high - low + 1) as usize) as i64
    }

    /// Uniform in `-size..size`.
    pub fn spread(&mut self, size: f64) -> f64 {
        (self.below(2_000_000) as f64 / 1e6 - 1.0) * size
    }

    pub fn pick<T: Clone>(&mut self, items: &[T]) -> T {
        items[self.below(items.len())].clone()
    }

    /// From `least` to `most` of what `make` gives, joined.
    pub fn several(
        &mut self,
        least: usize,
        most: usize,
        joint: &str,
        mut make: impl FnMut(&mut Self) -> String,
    ) -> String {
        (0..least + self.below(most - least + 1))
            .map(|_| make(self))
            .collect::<Vec<_>>()
            .join(joint)
    }
}

/// The seeds for a generated test: `count` of them, or new ones for `WHISPER_FUZZ_SECONDS` if that is set.
pub fn seeds(count: u64) -> impl Iterator<Item = u64> {
    let (time, start) = (
        std::env::var("WHISPER_FUZZ_SECONDS")
            .ok()
            .map(|text| Duration::from_secs(text.parse().unwrap())),
        Instant::now(),
    );
    let first = std::env::var("WHISPER_FUZZ_SEED").map_or(0, |text| text.parse().unwrap());
    (first..).take_while(move |&seed| {
        let goes_on = time.map_or(seed < first + count, |time| start.elapsed() < time);
        if !goes_on && time.is_some() {
            eprintln!(
                "{}: {} cases",
                std::thread::current().name().unwrap_or_default(),
                seed - first
            );
        }
        goes_on
    })
}

/// For `proptest!`: the same cases every time, and no files left behind.
pub fn seeded(cases: u32) -> Config {
    Config {
        cases,
        failure_persistence: None,
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        ..Config::default()
    }
}

/// Sends a process what Ctrl-C sends.
#[cfg(unix)]
pub fn interrupt(child: &std::process::Child) {
    assert!(
        Command::new("sh")
            .args(["-c", &format!("kill -INT {}", child.id())])
            .status()
            .unwrap()
            .success()
    );
}

/// Runs a job on a thread whose stack has this many bytes.
pub fn on_a_stack_of(bytes: usize, job: impl FnOnce() + Send + 'static) {
    let thread = std::thread::Builder::new().stack_size(bytes).spawn(job);
    thread.unwrap().join().unwrap();
}
