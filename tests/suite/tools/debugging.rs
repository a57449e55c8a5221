//! The debugger's hook, and `whisper debug`.

use crate::support::{Folder, project};
use crate::terminal::Terminal;
use std::cell::RefCell;
use std::rc::Rc;
use whisper::console::Resume::{Continue, StepIn, StepOut, StepOver};
use whisper::console::{Breakpoint, Cause, Resume};
use whisper::{Engine, Error, Jit};

const PROGRAM: &str = "\
(defun twice (x)
  (define y (* x 2))
  y)
(defun total (n)
  (let loop ((i 0) (sum 0))
    (if (< i n)
        (loop (+ i 1) (+ sum (twice i)))
        sum)))
(define a (twice 4))
(define b (total 2))
(print (list a b))
";

/// Each pause, as its procedure and line. The last of `steps` is repeated.
fn pauses(program: &str, breakpoints: &[Breakpoint], steps: &'static [Resume]) -> String {
    let (builder, seen) = (
        Engine::builder().output(std::io::sink()),
        Rc::new(RefCell::new(Vec::new())),
    );
    let (mut engine, log) = (
        builder.collect_always().jit(Jit::Always).build(),
        Rc::clone(&seen),
    );
    engine.set_debugger(move |cx, pause| {
        let (frame, mut log) = (&pause.frames[0], log.borrow_mut());
        cx.eval_in::<()>(&frame.scope, "(try (raise (list 1)) (catch e))")?;
        let mark = if matches!(pause.cause, Cause::Error(_)) {
            "!"
        } else {
            ""
        };
        log.push(format!(
            "{}{}{mark}",
            frame.procedure.replace("top level", ""),
            frame.location.line()
        ));
        Ok(steps[(log.len() - 1).min(steps.len() - 1)])
    });
    engine.set_breakpoints(breakpoints.to_vec());
    engine.pause_at_next_line(breakpoints.is_empty());
    let outcome = engine
        .compile("a.wsp", program)
        .and_then(|script| engine.run::<()>(&script));
    seen.borrow_mut()
        .extend(outcome.err().map(|error| error.message().to_owned()));
    seen.take().join(" ")
}

fn line(line: usize) -> Breakpoint {
    let file = "a.wsp".to_owned();
    Breakpoint::Line { file, line }
}

#[test]
fn steps_go_in_over_and_out() {
    assert_eq!(pauses(PROGRAM, &[], &[StepOver]), "1 4 9 10 11");
    assert_eq!(
        pauses(PROGRAM, &[line(9)], &[StepIn, StepIn, StepIn, Continue]),
        "9 twice2 twice3 10"
    );
    let total = [Breakpoint::Procedure("total".into())];
    assert_eq!(
        pauses(PROGRAM, &total, &[StepOver]),
        "total5 loop6 loop7 loop6 loop7 loop6 loop8 11"
    );
    assert_eq!(
        pauses(PROGRAM, &[line(2)], &[StepOut, Continue]),
        "twice2 9 twice2 twice2"
    );
    let tail = "(defun f ()\n 1)\n(f)\n(list 2)";
    assert_eq!(pauses(tail, &[], &[StepOver]), "1 3 4");
}

#[test]
fn a_line_is_met_once_each_time_that_it_runs() {
    let program = "(define o (make-env))\n(dotimes (i 2)\n  (list (o (list 1))\n        i))";
    assert_eq!(pauses(program, &[line(3)], &[Continue]), "3 3");
}

#[test]
fn errors_pause_where_they_are_raised_and_then_go_on() {
    let program = "(defun f (x)\n (raise x))\n(try (f '(1)) (catch e (car e)))\n(call/cc (lambda (out) (out 1)))\n(unwind-protect (car 1)\n 2)";
    let ending = "lambda5! car: expected a pair, found the integer 1";
    assert_eq!(
        pauses(program, &[Breakpoint::UncaughtError], &[Continue]),
        ending
    );
    assert_eq!(
        pauses(program, &[Breakpoint::Error], &[Continue]),
        format!("f2! {ending}")
    );
}

#[test]
fn hot_code_can_be_stepped_from_a_breakpoint_in_it() {
    let program = "(dotimes (i 300)\n (when (= i 298) (breakpoint))\n (list i))";
    assert_eq!(
        pauses(program, &[Breakpoint::Error], &[StepOver, Continue]),
        "2 3"
    );
}

#[test]
fn a_hook_can_end_a_run_and_be_removed() {
    let mut engine = Engine::new();
    engine.set_debugger(|_, _| Err(Error::new("enough")));
    assert_eq!(
        engine.eval::<()>("(breakpoint)").unwrap_err().message(),
        "enough"
    );
    engine.remove_debugger();
    assert_eq!(engine.eval::<i64>("(breakpoint) 1").unwrap(), 1);
}

#[test]
fn the_command_sets_a_variable_in_any_frame() {
    let folder = Folder::new();
    folder.write("a.wsp", PROGRAM);
    let commands =
        ",b total\n,c\n,b 3\n,c\n,v\n(set y 100)\n,bt\n,up\n(set n 1)\n(car 1)\n,d\n,c\n";
    let ran = folder.whisper(&["debug", "a.wsp"], commands);
    ran.fails(
        0,
        &[
            "x = 0\ny = 0",
            "=> 0 twice at a.wsp:3:3\n   1 loop at a.wsp:7:30",
            "car: ",
            "has ended",
        ],
    );
    assert!(ran.out.contains("(8 100)\n"), "{ran:?}");
}

#[test]
fn breakpoints_keep_their_numbers_and_take_any_path() {
    let folder = Folder::new();
    folder.write("lib/b.wsp", "(display 1)\n(display 2)\n(display 3)");
    folder.write(
        "a.wsp",
        "(write (with-output-to-string (lambda () (load \"lib/b.wsp\"))))",
    );
    let commands =
        ",b b.wsp:1\n,b b.wsp:2\n,b lib/../lib/b.wsp:3\n,d 2\n,d 3\n,c\n(print 'aside)\n,c\n";
    let ran = folder.whisper(&["debug", "a.wsp"], commands);
    ran.fails(0, &["b.wsp:3:", "has ended"]);
    assert!(
        ran.out.contains("aside\n") && ran.out.contains("\"123\""),
        "{ran:?}"
    );
}

#[test]
fn each_guest_steps_and_shows_its_state() {
    let folder = Folder::new();
    folder.write("a.whenever", "10 20#2;\n20 defer (10) print(\"x\");");
    folder
        .whisper(&["debug", "a.whenever"], ",b 20\n,c\n,c\n,d\n,c\n")
        .fails(
            0,
            &[
                "to do: 10, 20\n",
                "Step 2 at a.whenever:2:1",
                "to do: 20#3",
                "to do: 20#2",
                "has ended",
            ],
        );
    folder.write(
        "a.whothm",
        "r := (0, 0, 1, 1); OR := TT/FT;\nbegin\ndraw r, OR;\nr.x += 2;\nend",
    );
    let ran = folder.whisper(
        &["debug", "--iterations", "3", "--size", "7x1", "a.whothm"],
        ",s\n,o\n,c\n",
    );
    ran.fails(0, &["a.whothm:4:1", "pass 2\nr = (2, 0, 1, 1)"]);
    assert!(
        ran.out.contains("* * *") && !ran.out.contains("* * * *"),
        "{ran:?}"
    );
    let [shout, greeting] = ["shout.wiwh", "greeting.biia"]
        .map(|name| project("examples").join(name).display().to_string());
    folder.write("input", "a");
    let ran = folder.whisper(
        &["debug", "--input", "input", &shout],
        ",s\n".repeat(6) + ",c\n",
    );
    ran.fails(0, &["tape at 0: ", "[97]", "has ended"]);
    folder.write("input", "");
    let ran = folder.whisper(&["debug", "--input", "input", &greeting], ",c\n");
    assert!(
        ran.out.contains("Hello!") && ran.err.contains("tiles"),
        "{ran:?}"
    );
}

#[test]
#[ignore = "needs tmux"]
fn the_debugger_works_in_a_terminal() {
    let folder = Folder::new();
    folder.write("a.wsp", "(define going t)\n(defun spin (turns-made)\n  (while going (when (= (set turns-made (+ turns-made 1)) 1) (print 'spinning))))\n(spin 0)\n(car 5)");
    let terminal = Terminal::running(&folder, "", "debug a.wsp", "debug:top level>");
    terminal.asks(",next", "a.wsp:2:1");
    terminal.asks("", "a.wsp:4:");
    terminal.type_text(",continue\n");
    terminal.shows("\nspinning");
    terminal.press("C-c");
    terminal.shows("debug:spin>");
    terminal.asks("(list (number? turns-m\t) 'seen)", "(t seen)");
    terminal.asks("(set going nil)", "nil");
    terminal.asks(",c", "Paused at an error: car");
    terminal.type_text(",c\n");
    terminal.shows("left with 1");
}

#[test]
#[ignore = "needs tmux"]
fn the_repl_pauses_at_a_breakpoint() {
    let folder = Folder::new();
    let terminal = Terminal::start(&folder, "");
    terminal.asks("(defun f (x) (breakpoint) (* x 2))", "#<");
    terminal.asks("(f 1)", "debug:f>");
    terminal.asks("(set x 500)", "500");
    terminal.asks(",next", "1000");
    terminal.asks("(+ 1 2)", "3\nwhisper>");
    terminal.asks(",debug (f 3)", "debug:top level>");
    terminal.press("C-d");
    terminal.shows("stopped at the debugger's prompt");
    terminal.asks("(+ 40 2)", "42\nwhisper>");
}
