//! Dialogues with outside programs, waiting for many, and languages written in Whisper, as a host and the
//! command see them. `tests/scripts/guests` has what needs neither.

use crate::support::{Folder, WHISPER, project, run_command, shown};
use std::time::Duration;
use whisper::console::{Breakpoint, Resume};
use whisper::{Engine, ErrorKind, Limit, Progress, Status, Value};

fn engine() -> Engine {
    let mut engine = Engine::builder().allow_all().build();
    engine.set_global("command", WHISPER).unwrap();
    let helper = "(defun run (text . options) (apply process command \"-e\" text options))";
    engine.eval::<()>(helper).unwrap();
    engine
}

#[test]
#[cfg(unix)]
fn the_repl_can_be_driven_through_a_terminal() {
    let text = r#"(set repl (process command :pty t :environment '(("WHISPER_HISTORY" . "/dev/null"))))
        (machine-expect repl "whisper> " :timeout 60)
        (machine-feed repl "(prog (print (* 6 7)) (sleep 1000))\n")
        (machine-expect repl "42\r\n" :timeout 60)
        (process-signal repl 'int)
        (list (and (string-contains (machine-expect repl "whisper> " :timeout 60) "interrupted") t)
              (prog (machine-run repl :timeout 60) (repl exit-status))
              (process-signal repl 'term))"#;
    assert_eq!(shown(&mut engine(), text), "(t 0 nil)");
}

#[test]
#[cfg(unix)]
fn a_terminal_drops_nothing_of_a_long_line() {
    let text = r#"(machine-run (run "(string-length (read-all))" :pty t) (make-string 20000 #\x) :timeout 60)"#;
    let output: String = engine().eval(text).unwrap();
    assert_eq!(output.trim_start_matches('x'), "20000\r\n");
}

#[test]
fn errors_can_share_the_output_and_a_killed_program_keeps_what_it_printed() {
    let text = r#"(set both (run "(display 1) (display 2 (current-error-port)) (print 3) (sleep 1000)" :errors 'output))
        (list (machine-expect both "12" :timeout 60) (both errors)
              (prog (machine-expect both "3" :timeout 60) (machine-kill both) (both status))
              (machine-run both))"#;
    assert_eq!(shown(&mut engine(), text), r#"("12" "" halted "\n")"#);
}

#[test]
fn a_task_that_waits_for_a_program_is_paused_and_takes_no_steps() {
    let mut engine = engine();
    let text =
        r#"(set cat (run "(display (read-line))")) (machine-wait (list cat)) (machine-output cat)"#;
    let script = engine.compile("wait", text).unwrap();
    let task = engine.spawn(&script).unwrap();
    assert!(matches!(
        engine.resume(&task, u64::MAX),
        Ok(Progress::Paused)
    ));
    assert!(task.is_waiting());
    engine.eval::<()>(r#"(machine-feed cat "done\n")"#).unwrap();
    let value = loop {
        if let Progress::Done(value) = engine.resume(&task, u64::MAX).unwrap() {
            break value;
        }
        std::thread::sleep(Duration::from_millis(1));
    };
    assert_eq!(value.to_string(), "done");
}

/// The first job cannot end until the last has run.
#[tokio::test]
async fn jobs_overlap_under_an_executor() {
    let (mut engine, folder) = (engine(), Folder::new());
    let flag = folder.path("flag").display().to_string();
    engine.set_global("flag", flag).unwrap();
    let text = r#"(map-jobs (lambda (text) (machine-run (run text) :timeout 60))
        (list (format "(while (not (file-exists? ~s)) (sleep .01)) 1" flag) "2" (format "(write-file ~s \"\") 3" flag))
        :at-once 2)"#;
    let outputs: Vec<String> = engine.eval_async(text).await.unwrap();
    assert_eq!(outputs, ["1\n", "2\n", "3\n"]);
}

#[test]
fn a_procedures_machine_obeys_the_limits() {
    let builder = || Engine::builder().max_memory(4 << 20);
    let mut engine = builder().max_steps(200_000).build();
    let count = "(set n 0) (set m (make-machine (lambda () (while t (set n (+ n 1))))))";
    engine.eval::<()>(count).unwrap();
    let mut counts = Vec::new();
    for _ in 0..2 {
        let error = engine.eval::<()>("(machine-run m)").unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Limit(Limit::Steps));
        counts.push(engine.global::<i64>("n").unwrap());
    }
    assert!(counts[1] > counts[0] + 50_000, "{counts:?}");
    for (text, limit) in [
        (
            "(machine-run (make-machine (lambda () (while t (display (make-string 999))))))",
            Limit::Memory,
        ),
        (
            "(defun nest () (machine-run (make-machine nest))) (nest)",
            Limit::Depth,
        ),
    ] {
        let error = builder().build().eval::<()>(text).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Limit(limit), "{text}");
    }
}

/// The task is moved to a new engine at every pause, wherever its machine stands.
#[test]
fn a_task_that_drives_a_procedure_can_be_paused_and_saved() {
    let mut engine = Engine::new();
    engine
        .eval_file::<()>(project("examples/befunge.wsp"))
        .unwrap();
    let text = r#"(pipe "3 4" (befunge "&&*.@") (befunge "&1+.@"))"#;
    let script = engine.compile("sum", text).unwrap();
    let (mut task, mut pauses) = (engine.spawn(&script).unwrap(), 0);
    let value = loop {
        if let Progress::Done(value) = engine.resume(&task, 13).unwrap() {
            break value;
        }
        let bytes = engine.snapshot(&task).unwrap();
        engine = Engine::new();
        (task, pauses) = (engine.restore(&bytes).unwrap(), pauses + 1);
    };
    assert_eq!((value.to_string().as_str(), pauses > 10), ("13 ", true));
}

#[test]
fn the_debuggers_step_a_registered_language() {
    let (folder, language) = (Folder::new(), project("examples/befunge.wsp"));
    let (program, load) = (
        folder.write("a.b93", "&v\n >1+.@"),
        language.to_str().unwrap(),
    );
    folder.write("input", "41");
    folder
        .whisper(&["--load", load, "a.b93"], "41")
        .prints("42 ");
    folder
        .whisper(&["--load", load, "--lang", "befunge", "-e", "7.@"], "")
        .prints("7 ");
    folder
        .whisper(&["--lang", "befunge", "a.b93"], "")
        .fails(2, &["befunge"]);
    let example = project("examples/countdown.b93");
    folder
        .whisper(&["--load", load, example.to_str().unwrap()], "")
        .prints("5 4 3 2 1 \n");
    assert_eq!(folder.whisper(&["test", load], "").status, 0);
    let commands = ",break 2\n,c\n(set stack '(6))\n,delete\n,c\n";
    let ran = folder.whisper(
        &["debug", "--input", "input", "--load", load, "a.b93"],
        commands,
    );
    assert!(
        ran.err.contains("Step 3 at a.b93:2:2") && ran.err.contains("stack = (41)"),
        "{ran:?}"
    );
    assert_eq!(ran.out, "7 ");

    let mut engine = engine();
    engine.eval_file::<()>(&language).unwrap();
    let machine: Value = engine
        .call("load-machine", (program.to_str().unwrap(),))
        .unwrap();
    let mut debugger = engine.debug_guest(&machine).unwrap();
    debugger.set_breakpoints(vec![Breakpoint::Line {
        file: "a.b93".into(),
        line: 2,
    }]);
    assert_eq!(
        debugger.resume(&mut engine, Resume::Continue).unwrap(),
        Status::Waiting
    );
    engine.call::<()>("machine-feed", (&machine, "5 ")).unwrap();
    assert_eq!(
        debugger.resume(&mut engine, Resume::Continue).unwrap(),
        Status::Running
    );
    assert!(
        debugger.state().contains("stack = (5)"),
        "{}",
        debugger.state()
    );
}

#[test]
fn the_command_explores_a_program_and_stops_short_of_its_limits() {
    let folder = Folder::new();
    folder.write(
        "race.we",
        "1 defer (2 && !3) print(read()); 2 defer (1) 0; 3 0;",
    );
    folder.whisper(&["--explore", "race.we"], "8").prints(
        "0.5  prints \"8\\n\"\n    schedule: 1 2 3\n\
         0.5  deadlock: every line that is left is deferred\n    schedule: 3\n",
    );
    folder.write("grows.we", "1 again (1) 2#2; 2 1#3;");
    for limit in ["--max-steps=20000", "--max-memory=2M"] {
        let ran = folder.whisper(&[limit, "--explore", "grows.we"], "");
        ran.prints("1.0  unexplored: the search stopped early\n");
    }
}

#[test]
fn the_guests_explain_themselves() {
    let folder = Folder::new();
    folder.write("a.biia", "eb ec\n#  ##");
    let tiles = "Tile 1, at a.biia:1:1:\neb\n#\n\nTile 2, at a.biia:1:4:\nec\n##\n\n";
    folder.whisper(&["--tiles", "a.biia"], "").prints(tiles);
    let partial = "spells 2 of the 4 input letters:\nec\n##\n\n┌───┐\n│e c│\n│   │\n│# #│\n└───┘\n";
    folder
        .whisper(&["--witness", "a.biia"], "BC")
        .fails(1, &[partial, "no witness"]);
    for (example, commands, shown) in [
        ("stairs.whothm", ",s\n", "the canvas from (0, 0):\n*****\n"),
        ("shout.wiwh", "", "links: night bus → last stop"),
        ("countdown.whenever", "N(1) + 40 + \"!\"\n", "41!\n"),
    ] {
        let path = project(&format!("examples/{example}"));
        let ran = folder.whisper(&["debug", path.to_str().unwrap()], commands);
        assert!(ran.err.contains(shown), "{ran:?}");
    }
}

#[test]
fn a_temporary_folder_goes_however_the_run_ends() {
    let folder = Folder::new();
    for ending in ["(exit 0)", "(while t)"] {
        let text = format!(
            "(call-with-temporary-directory (lambda (own) (display own) (write-file (path-join own \"a\") \"\") {ending}))"
        );
        let ran = folder.whisper(&["--max-steps", "100000", "-e", &text], "");
        assert!(
            ran.out.contains("whisper-") && !std::path::Path::new(&ran.out).exists(),
            "{ran:?}"
        );
    }
    let mut engine = Engine::builder().allow_write(folder.path("")).build();
    let inside: String = engine
        .eval("(call-with-temporary-directory identity)")
        .unwrap();
    assert!(std::path::Path::new(&inside).starts_with(folder.path("")));
    let refusal = Engine::new().eval::<()>("(call-with-temporary-directory identity)");
    assert_eq!(refusal.unwrap_err().kind(), ErrorKind::Denied);
    assert_eq!(
        engine.eval::<()>("(glob \"/*\")").unwrap_err().kind(),
        ErrorKind::Denied
    );
}

#[test]
fn a_bundle_runs_without_its_sources() {
    let (sources, elsewhere) = (Folder::new(), Folder::new());
    let main = r#"(import-names "../lib/counter.wsp" next)
        (load "parts/more.wsp")
        (print (cdr (command-line)) (next))
        (dolist (name '("a.we")) (display (machine-run (load-machine name))))
        (display (machine-run (load-machine "hello.apng")))
        (display (machine-run (load-machine (string "extra/" "b.we"))))
        (when (equal? (cadr (command-line)) "fail") (broken))"#;
    sources.write("app/main.wsp", main);
    sources.write(
        "lib/counter.wsp",
        "(define n 0) (define (next) (set n (+ n 1)))",
    );
    sources.write(
        "app/parts/more.wsp",
        "((import \"../../lib/counter.wsp\") (next))\n(defun broken () (car 1))",
    );
    sources.write("app/a.we", "1 print(\"a\");");
    sources.write("app/extra/b.we", "1 print(\"b\");");
    sources.write(
        "app/hello.apng",
        std::fs::read(project("examples/hello.apng")).unwrap(),
    );
    let tool = elsewhere.path("tool.exe");
    let arguments = [
        "--bundle",
        tool.to_str().unwrap(),
        "--add",
        "app/extra",
        "app/main.wsp",
    ];
    sources
        .whisper(&arguments, "")
        .fails(0, &["known only when the script runs"]);
    sources
        .whisper(&["--bundle", "app/main.wsp", "tool"], "")
        .fails(2, &["comes first"]);
    drop(sources);

    let run = |arguments: &[&str]| {
        run_command(
            &mut elsewhere.command(tool.to_str().unwrap(), arguments),
            b"",
        )
    };
    run(&["--help", "--", "test"]).prints("(--help -- test) 2\na\nHi\nb\n");
    run(&["fail"]).fails(1, &["more.wsp:2:18"]);
}
