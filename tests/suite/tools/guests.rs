//! The tools reach every guest language: the built-in ones, and a host's own.

#[allow(dead_code)]
#[path = "../../../examples/guest_tools.rs"]
mod abacus;

use crate::support::{Folder, files_under};
use whisper::console::Resume::{Continue, StepIn, StepOut, StepOver};
use whisper::console::{Breakpoint, GuestDebugger};
use whisper::{Engine, Error, ErrorKind, Launch, Limit, Machine, Position, Status, Turn, Value};

/// For each built-in language: its name, its extension, a program that `check` accepts, and what the
/// debugger says in reply to `,break 1`. A new language must be added here.
const SAMPLES: &[[&str; 4]] = &[
    [
        "whothm",
        "whothm",
        "r := (0, 0, 1, 1); begin r.x += 1; end",
        "Breakpoint 1: a.whothm:1",
    ],
    ["whenever", "whenever", "1 print(1);", "Breakpoint 1: 1"],
    ["biia", "biia", "EB", "no lines to pause at"],
    [
        "wiwh",
        "wiwh",
        "/ +7 semitones ::",
        "Breakpoint 1: a.wiwh:1",
    ],
];

#[test]
fn each_built_in_language_is_listed_and_has_a_sample() {
    let names: Vec<&str> = SAMPLES.iter().map(|[name, ..]| *name).collect();
    let listed = format!("[possible values: whisper, {}]", names.join(", "));
    Folder::new()
        .whisper(&["--lang", "?"], "")
        .fails(2, &[&listed]);
    let describes_one = |path: &_| {
        std::fs::read_to_string(path).is_ok_and(|text| text.contains("fn language() -> Language"))
    };
    let described = files_under("src/guest").into_iter().filter(describes_one);
    assert_eq!(
        described.count(),
        names.len(),
        "`built_in` lacks a language"
    );
}

#[test]
fn each_built_in_language_has_a_procedure_and_all_the_tools() {
    for &[name, extension, program, reply] in SAMPLES {
        let (folder, file) = (Folder::new(), &format!("a.{extension}"));
        folder.write(file, program);
        assert_eq!(folder.whisper(&[file], "").status, 0, "{name}");
        folder.whisper(&["check", "--strict", "."], "").prints("");
        let debugged = folder.whisper(&["debug", file], ",break 1\n,quit\n");
        debugged.fails(0, &[reply]);

        let mut engine = Engine::new();
        let machine: Value = engine.call(name, (program,)).unwrap();
        let debugger = engine.debug_guest(&machine).unwrap();
        assert_ne!(debugger.state(), "", "{name} shows no state");
        assert_eq!(
            debugger.position().location.is_some(),
            reply.starts_with("Breakpoint"),
            "{name} accepts breakpoints exactly if its steps have locations"
        );
    }
}

fn debug(engine: &mut Engine, language: &str, text: &str) -> (Value, GuestDebugger) {
    let machine: Value = engine.call(language, (text,)).unwrap();
    let debugger = engine.debug_guest(&machine).unwrap();
    (machine, debugger)
}

fn line(debugger: &GuestDebugger) -> Option<usize> {
    let location = debugger.position().location.as_ref();
    location.map(|location| location.line())
}

#[test]
fn a_hosts_language_is_checked() {
    let mut engine = abacus::engine();
    let mut check = |text| {
        let findings = engine.check_guest("abacus", "a", text).unwrap();
        let [finding] = &findings[..] else {
            panic!("{findings:?}")
        };
        let (error, line) = (&finding.error, finding.error.location().unwrap().line());
        (finding.is_warning, line, error.message().to_owned())
    };
    assert_eq!(
        check(abacus::PROGRAM),
        (true, 8, "nothing calls `spare`".into())
    );
    assert_eq!(check("1\r\nwhat"), (false, 2, "not a command".into()));
    let unknown = engine.check_guest("cobol", "a", "").unwrap_err();
    assert!(unknown.message().contains("wiwh, abacus"), "{unknown}");

    let names = engine.guest_names("abacus", "call x\nwhat\nx:").unwrap();
    let names: Vec<_> = names
        .into_iter()
        .map(|found| (found.span, found.is_definition))
        .collect();
    assert_eq!(names, [(5..6, false), (12..13, true)]);
}

#[test]
fn a_hosts_language_steps_into_over_and_out_of_calls() {
    let mut engine = abacus::engine();
    let (_, mut debugger) = debug(&mut engine, "abacus", abacus::PROGRAM);
    assert_eq!((line(&debugger), debugger.state()), (Some(1), "total = 0"));
    for (how, expected, state, calls) in [
        (StepOver, 2, "total = 10", 0),
        (StepIn, 5, "total = 10", 1),
        (StepOver, 6, "total = 10", 1),
        (StepOut, 3, "total = 20", 0),
    ] {
        assert_eq!(debugger.resume(&mut engine, how).unwrap(), Status::Running);
        assert_eq!(
            (line(&debugger), debugger.state(), debugger.calls().len()),
            (Some(expected), state, calls)
        );
    }
    for _ in 0..2 {
        assert_eq!(
            debugger.resume(&mut engine, Continue).unwrap(),
            Status::Halted
        );
        assert_eq!(line(&debugger), None);
    }
}

#[test]
fn a_hosts_language_pauses_at_lines_names_and_errors() {
    let mut engine = abacus::engine();
    let (_, mut debugger) = debug(&mut engine, "abacus", "1\n2\n3\nend:\ncall nowhere");
    let at = |file: &str, line| Breakpoint::Line {
        file: file.into(),
        line,
    };
    let label = Breakpoint::Procedure("end".into());
    debugger.set_breakpoints(vec![at("other", 2), at("<abacus>", 3), label]);
    for expected in [3, 4] {
        assert_eq!(
            debugger.resume(&mut engine, Continue).unwrap(),
            Status::Running
        );
        assert_eq!(line(&debugger), Some(expected));
    }
    let error = debugger.resume(&mut engine, Continue).unwrap_err();
    assert_eq!(
        (error.kind(), error.location().unwrap().line()),
        (ErrorKind::Guest, 5)
    );
    assert_eq!((line(&debugger), debugger.state()), (Some(5), "total = 6"));
}

#[test]
fn a_debugged_machine_waits_for_input_and_obeys_the_limits() {
    let mut engine = Engine::builder().max_steps(10_000).build();
    let (machine, mut debugger) = debug(&mut engine, "whenever", "1 print(read());");
    assert_eq!(
        debugger.resume(&mut engine, StepIn).unwrap(),
        Status::Waiting
    );
    engine
        .call::<()>("machine-feed", (machine.clone(), "42\n"))
        .unwrap();
    assert_eq!(
        debugger.resume(&mut engine, StepIn).unwrap(),
        Status::Halted
    );
    assert_eq!(
        engine.call::<String>("machine-output", (machine,)).unwrap(),
        "42\n"
    );

    let (_, mut debugger) = debug(&mut engine, "whenever", "1 1;");
    let error = debugger.resume(&mut engine, Continue).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Limit(Limit::Steps));
    assert!(debugger.resume(&mut Engine::new(), StepIn).is_err());
    let error = engine.debug_guest(&Value::default()).err().unwrap();
    assert_eq!(error.kind(), ErrorKind::Type);
}

/// It has only the required methods, and halts after this many steps.
#[derive(Clone)]
struct Plain(usize);

impl Machine for Plain {
    fn run(&mut self, turn: &mut Turn) -> Result<Status, Error> {
        while self.0 > 0 && turn.step() {
            self.0 -= 1;
        }
        Ok(if self.0 > 0 {
            Status::Running
        } else {
            Status::Halted
        })
    }

    fn duplicate(&self) -> Box<dyn Machine> {
        Box::new(self.clone())
    }

    fn memory(&self) -> usize {
        0
    }
}

#[test]
fn a_language_with_only_the_required_methods_is_checked_and_stepped() {
    let mut engine = Engine::new();
    engine.register_language("plain", &[], |launch| Ok(Plain(launch.text().len())));
    assert!(engine.check_guest("plain", "a", "ab").unwrap().is_empty());
    assert_eq!(engine.guest_names("plain", "ab").unwrap(), []);
    let (_, mut debugger) = debug(&mut engine, "plain", "ab");
    for expected in [Status::Running, Status::Halted] {
        assert_eq!(debugger.resume(&mut engine, StepIn).unwrap(), expected);
    }
}

struct Faulty;

impl Machine for Faulty {
    fn run(&mut self, _: &mut Turn) -> Result<Status, Error> {
        Ok(Status::Halted)
    }

    fn duplicate(&self) -> Box<dyn Machine> {
        Box::new(Self)
    }

    fn memory(&self) -> usize {
        0
    }

    fn find_warnings(&self, _: &mut Turn) -> Result<Vec<Error>, Error> {
        panic!("in warnings")
    }

    fn find_names(_: &mut Launch) -> Vec<whisper::Occurrence> {
        panic!("in names")
    }

    fn prepare_step(&mut self, _: &mut Turn) -> Result<Position, Error> {
        panic!("in a step")
    }
}

#[test]
fn a_hosts_panic_or_stray_range_is_an_error() {
    let mut engine = Engine::new();
    engine.register_language("faulty", &[], |_| Ok(Faulty));
    let findings = engine.check_guest("faulty", "a", "").unwrap();
    assert!(findings[0].error.message().contains("in warnings"));
    let error = engine.guest_names("faulty", "").unwrap_err();
    assert!(error.message().contains("in names"));
    let machine: Value = engine.call("faulty", ("",)).unwrap();
    let error = engine.debug_guest(&machine).err().unwrap();
    assert!(error.message().contains("in a step"));

    for (start, end, column) in [(1, 99, 1), (99, 0, 2)] {
        engine.register_language("stray", &[], move |launch| {
            Err::<Faulty, _>(launch.location(start..end).guest_error("here"))
        });
        let findings = engine.check_guest("stray", "a", "é").unwrap();
        let location = findings[0].error.location().unwrap();
        assert_eq!(location.to_string(), format!("a:1:{column}"));
    }
}
