//! Outside programs as machines. The program is `whisper` itself.

use crate::support::{Folder, WHISPER, eventually, shown};
use std::time::Duration;
use whisper::{Builder, Engine, ErrorKind, Limit};

/// `(run text option…)` starts the command on some Whisper.
fn engine(builder: Builder) -> Engine {
    let mut engine = builder.build();
    engine.set_global("command", WHISPER).unwrap();
    let helpers = r#"(defun run (text . options) (apply process command "-e" text options))
        (set echo "(let loop () (let ((line (read-line)))
                     (unless (eof-object? line) (print line) (flush-output-port) (loop))))")"#;
    engine.eval::<()>(helpers).unwrap();
    engine
}

fn granted() -> Builder {
    Engine::builder().allow_program(WHISPER)
}

#[test]
fn a_script_reads_output_errors_and_status() {
    let text = r#"(set p (run "(display (read-all)) (display 'oops (current-error-port)) (exit 7)"))
        (list (p exit-status) (machine-run p "$HOME; *") (p errors) (p exit-status) (p language))"#;
    assert_eq!(
        shown(&mut engine(granted()), text),
        r#"(nil "$HOME; *" "oops" 7 process)"#
    );
}

#[test]
fn a_script_holds_a_conversation() {
    let text = r#"(set p (run echo))
        (defun ask (line) (machine-feed p (string line "\n")) (machine-read-line p))
        (list (ask 1) (ask 2) (machine-step p 100000) (prog (machine-close-input p) (machine-read-line p)))"#;
    assert_eq!(
        shown(&mut engine(granted()), text),
        r#"("1" "2" waiting #<eof>)"#
    );
}

#[test]
fn full_pipes_do_not_deadlock() {
    let text = r#"(set big (string-repeat (string (make-string 999 #\x) "\n") 2000))
        (set noisy (run (string "(display (make-string 300000) (current-error-port))" echo)))
        (list (equal? (pipe big (run echo) noisy (run echo)) big) (string-length (noisy errors))
              (pipe big (run "(display 'deaf)"))
              (pipe "" (whenever "1 again (1) print(1);") (run "(display (read-line))"))
              (pipe "" (run "(print 2) (flush-output-port) (sleep 1000)") (run "(display (read-line))")))"#;
    assert_eq!(
        shown(&mut engine(granted()), text),
        r#"(t 300000 "deaf" "1" "2")"#
    );
}

#[test]
fn each_program_needs_its_own_grant() {
    let denied =
        |builder, text| engine(builder).eval::<()>(text).unwrap_err().kind() == ErrorKind::Denied;
    assert!(denied(Engine::builder().allow_processes(), r#"(run "1")"#));
    assert!(denied(
        Engine::builder().allow_processes(),
        r#"(process "ffmpeg")"#
    ));
    assert!(denied(granted(), r#"(process "whisper")"#));
    assert!(denied(
        granted(),
        r#"(run "1" :environment '(("PATH" . ".")))"#
    ));
    let text = r#"(machine-run (run "(display (map car (get-environment-variables)))"))"#;
    assert_eq!(shown(&mut engine(granted()), text), r#""(PATH)""#);
}

#[test]
fn the_limits_bind_a_program() {
    let kind = |builder, text| engine(builder).eval::<()>(text).unwrap_err().kind();
    let flood =
        r#"(machine-run (run "(while t (display (make-string 9999) (current-error-port)))"))"#;
    assert_eq!(
        kind(granted().max_memory(8 << 20), flood),
        ErrorKind::Limit(Limit::Memory)
    );
    let sleep = r#"(machine-run (run "(sleep 1000)"))"#;
    assert_eq!(
        kind(granted().max_steps(1500), sleep),
        ErrorKind::Limit(Limit::Steps)
    );
    let text =
        r#"(try (machine-run (run "(sleep 1000)" :timeout 0.05)) (catch e (error-message e)))"#;
    assert!(shown(&mut engine(granted()), text).contains("was ended at its timeout of 0.05 s"));
}

/// The program's own child keeps a file growing, for as long as it lives.
#[cfg(unix)]
#[test]
fn a_program_ends_with_its_engine_its_timeout_or_the_command() {
    let folder = Folder::new();
    let start = |name: &str| {
        let shell = format!(
            "(while echo >> {}; do echo; sleep 0.01; done) & wait",
            folder.path(name).display()
        );
        format!(
            r#"(set p (process "sh" "-c" {:?})) (machine-read-line p)"#,
            format!("trap '' PIPE; {shell}")
        )
    };
    let stops_growing = |name: &str| {
        eventually(|| {
            let before = folder.read(name);
            std::thread::sleep(Duration::from_millis(300));
            (!before.is_empty() && folder.read(name) == before)
                .then_some(())
                .ok_or(format!("{name} goes on"))
        });
    };
    let shell = || Engine::builder().allow_program("sh");
    engine(shell()).eval::<()>(&start("dropped")).unwrap();
    stops_growing("dropped");
    let mut timed = engine(shell().timeout(Duration::from_secs(2)));
    timed
        .eval::<()>(&(start("timed") + "(while t)"))
        .unwrap_err();
    stops_growing("timed");
    folder
        .whisper(
            &[
                "--sandbox",
                "--allow-program",
                "sh",
                "-e",
                &start("command"),
            ],
            "",
        )
        .prints("\"\"\n");
    stops_growing("command");
    let terminated =
        start("terminated") + r#"(machine-run (process "sh" "-c" "kill $PPID; sleep 100"))"#;
    assert_eq!(folder.whisper(&["-e", &terminated], "").status, -1);
    stops_growing("terminated");
}

#[test]
fn a_program_gets_its_input_and_ends_without_being_stepped() {
    let text = r#"(set p (run "(exit (+ (read) (read)))"))
        (dolist (part '("1" "2" " " "3" "0" " ")) (machine-feed p part))
        (machine-close-input p)
        (while (not (p exit-status)) (sleep 0.01))
        (p exit-status)"#;
    assert_eq!(
        shown(
            &mut engine(granted().timeout(Duration::from_secs(30))),
            text
        ),
        "42"
    );
}

#[cfg(unix)]
fn with_shell(text: &str) -> String {
    let builder = Engine::builder().allow_program("sh");
    shown(&mut engine(builder.timeout(Duration::from_secs(60))), text)
}

#[cfg(unix)]
#[test]
fn errors_arrive_before_the_output_that_follows_them() {
    let text = r#"(set p (process "sh" "-c" "while read n; do printf e >&2; echo $n; done"))
        (filter (lambda (n)
                  (machine-feed p (string n "\n"))
                  (not (equal? (machine-read-line p) (string (string-length (p errors))))))
                (iota 400 1))"#;
    assert_eq!(with_shell(text), "nil");
}

#[cfg(unix)]
#[test]
fn a_run_waits_for_output_but_not_for_errors_from_the_background() {
    let run = |shell: &str| {
        with_shell(&format!(
            r#"(set p (process "sh" "-c" {shell:?})) (list (machine-run p) (p errors) (p exit-status))"#
        ))
    };
    assert_eq!(
        run("sleep 1000 >/dev/null & printf out; exec >&-; sleep 0.1; printf last >&2; exit 3"),
        r#"("out" "last" 3)"#
    );
    assert_eq!(run("(sleep 0.1; printf late) &"), r#"("late" "" 0)"#);
    let chatter = r#"(machine-run (process "sh" "-c" "while echo; do :; done >&2 & printf out"))"#;
    assert_eq!(with_shell(chatter), r#""out""#);
}

#[cfg(unix)]
#[test]
fn machines_that_are_garbage_give_back_their_descriptors() {
    let run = |script: &str| {
        let shell = r#"ulimit -n 40; exec "$0" -e "$1""#;
        crate::support::run_command(
            &mut Folder::new().command("sh", &["-c", shell, WHISPER, script]),
            b"",
        )
    };
    run(r#"(set ballast (make-vector 4000000 0)) (dotimes (i 60) (process "cat")) 'done"#)
        .prints("done\n");
    run(r#"(map (lambda (i) (process "cat")) (iota 60))"#)
        .fails(1, &["cannot run cat", "open files"]);
}

#[cfg(unix)]
#[test]
fn the_command_gets_a_status_though_it_inherits_an_ignored_sigchld() {
    use std::os::unix::process::CommandExt;
    let script = r#"(set p (process "sh" "-c" "exit 5")) (machine-run p) (p exit-status)"#;
    let folder = Folder::new();
    let mut command = folder.command(WHISPER, &["-e", script]);
    // SAFETY: `signal` may be called between `fork` and `exec`.
    unsafe {
        command.pre_exec(|| {
            libc::signal(libc::SIGCHLD, libc::SIG_IGN);
            Ok(())
        });
    }
    crate::support::run_command(&mut command, b"").prints("5\n");
}

/// Runs a test again in a process of its own, which ignores SIGCHLD and does not ignore SIGPIPE.
#[cfg(unix)]
pub fn in_a_host_with_other_signals(test: impl FnOnce()) {
    const MARK: &str = "WHISPER_TEST_SIGNALS";
    if std::env::var_os(MARK).is_some() {
        // SAFETY: these install no handler.
        unsafe {
            libc::signal(libc::SIGCHLD, libc::SIG_IGN);
            libc::signal(libc::SIGPIPE, libc::SIG_DFL);
        }
        return test();
    }
    let ran = std::process::Command::new(std::env::current_exe().unwrap())
        .args([
            "--exact",
            "--include-ignored",
            std::thread::current().name().unwrap(),
        ])
        .env(MARK, "1")
        .output()
        .unwrap();
    let report = String::from_utf8_lossy(&ran.stdout);
    assert!(report.contains("ok. 1 passed"), "{}: {report}", ran.status);
}

#[cfg(unix)]
#[test]
fn a_hosts_signals_do_not_break_a_program() {
    in_a_host_with_other_signals(|| {
        let text = r#"(set p (process "sh" "-c" "exec <&-; sleep 0.1; printf deaf"))
            (list (machine-run p (make-string 300000)) (p exit-status)
                  (try (machine-run (process "sh" "-c" "sleep 1000" :timeout 0.05)) (catch e (error-kind e))))"#;
        assert_eq!(with_shell(text), r#"("deaf" -1 guest)"#);
    });
}
