//! The command for Windows, under Wine. `.ci/windows` builds it, and names it in `WHISPER_FOR_WINDOWS`.

use crate::scripts::{differences, expectations};
use crate::support::{Folder, files_under, run_command};
use crate::terminal::Terminal;

fn program() -> String {
    std::env::var("WHISPER_FOR_WINDOWS").expect("run .ci/windows")
}

#[test]
#[ignore = "needs Wine, and the command built for Windows"]
fn scripts_print_what_they_expect_in_both_tiers() {
    let (mut failures, mut count) = (Vec::new(), 0);
    for path in files_under("tests/scripts") {
        let expected = expectations(&std::fs::read_to_string(&path).unwrap());
        let name = format!("Z:{}", path.display()).replace('/', "\\");
        for jit in ["never", "always"]
            .into_iter()
            .filter(|_| !expected.is_empty())
        {
            let (folder, words) = (
                Folder::new(),
                [&program(), "--seed", "1", "--jit", jit, &name],
            );
            let ran = run_command(&mut folder.command("wine", &words), b"");
            failures.extend((ran.status != 0).then(|| format!("{name}, {jit}: {}", ran.err)));
            failures.extend(differences(&name, &ran.out, &expected));
            count += 1;
        }
    }
    assert!(failures.is_empty() && count > 20, "{}", failures.join("\n"));
}

#[test]
#[ignore = "needs Wine, and the command built for Windows"]
fn names_outside_ascii_and_grants_work() {
    let folder = Folder::new();
    let script = r#"(write-file "naïve 🎵.txt" (cadr (command-line)))
        (print (list-directory "sub\\..") (read-file ".\\naïve 🎵.txt") (path-join "a\\b" "c") (path-absolute? "C:\\x"))"#;
    folder.write("sub/süß.wsp", script);
    let run = |words: &[&str]| run_command(folder.command("wine", &[program()]).args(words), b"");
    run(&["sub\\süß.wsp", "Ωμέγα"]).prints("(naïve 🎵.txt sub) Ωμέγα a/b/c t\n");
    run(&["--sandbox", "sub\\süß.wsp", "x"]).fails(1, &["does not allow"]);
}

#[test]
#[ignore = "needs Wine, tmux, and the command built for Windows"]
fn the_console_takes_utf8_and_ctrl_c() {
    let folder = Folder::new();
    let repl = Terminal::of(&folder, &format!("wine '{}'", program()), "whisper>");
    let asks = |line: &str, answer: &str| {
        repl.type_text(line);
        repl.press("Enter");
        repl.shows(answer);
    };
    asks("(string-upcase \"éλ\")", "ÉΛ");
    asks(
        "(prog (display (machine-run (wiwh \"/ -1 semitone :: / listen closely ::\"))) (* 6 7))",
        "42",
    );
    asks("(prog (print (* 11 11)) (while t))", "121");
    repl.interrupts();
    asks("(* 12 12)", "144");
}
