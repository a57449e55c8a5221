//! `whisper fmt`.

use crate::support::{Dice, Folder, project, seeds};
use whisper::Engine;

#[track_caller]
fn lays_out(text: &str, expected: &str) {
    Folder::new().whisper(&["fmt", "-"], text).prints(expected);
}

#[test]
fn forms_are_indented_by_their_kind() {
    lays_out(
        "(defun  f ( x )\n(let ((a 1)\n(b 2))\n(if a\nb\n(list a\nb) )\n))\n\n\n\n(f 1)   (f 2) ;c  ",
        "(defun f (x)\n  (let ((a 1)\n        (b 2))\n    (if a\n        b\n        (list a\n              b))))\n\n(f 1)\n(f 2) ;c\n",
    );
    let rules = "(define-syntax m (syntax-rules () ((_ a body ...) 1)))";
    lays_out(
        &format!("{rules}\n(m 1\n2)"),
        &format!("{rules}\n(m 1\n  2)\n"),
    );
    lays_out("(cond (else\n1))", "(cond (else\n       1))\n");
    lays_out("(a ; why\n)", "(a ; why\n  )\n");
    lays_out("\u{FEFF}(a\r\nb)\r\n", "\u{FEFF}(a\r\n  b)\r\n");
    let [x, y] = ["x", "y"].map(|letter| letter.repeat(50));
    lays_out(
        &format!("(when a (f {x}) (g {y}))"),
        &format!("(when a\n  (f {x})\n  (g {y}))\n"),
    );
}

#[test]
fn what_cannot_be_laid_out_is_left_alone() {
    let folder = Folder::new();
    let files: [(&str, &[u8]); 3] = [
        ("open.wsp", b"(a\n b"),
        ("old.wsp", b"( \"\xE9\")"),
        ("a.whothm", b"( a )"),
    ];
    for (name, bytes) in files {
        folder.write(name, bytes);
        folder.whisper(&["fmt", name], "").fails(1, &[name]);
        assert_eq!(std::fs::read(folder.path(name)).unwrap(), bytes);
    }
    folder.write("guest", "1 print(1);");
    folder
        .whisper(&["fmt", "--lang", "whenever", "guest"], "")
        .fails(2, &["whenever"]);
    assert_eq!(folder.read("guest"), "1 print(1);");
    folder.write("b.wsp", "(a)\n( b )");
    let ran = folder.whisper(&["fmt", "--check", "b.wsp"], "");
    assert!(
        ran.status == 1 && ran.out.starts_with("b.wsp:2:") && folder.read("b.wsp") == "(a)\n( b )"
    );
}

#[test]
fn the_projects_own_scripts_are_laid_out() {
    let folders = ["prelude", "examples", "tests/scripts", "benches"].map(project);
    let arguments = ["fmt", "--check"]
        .into_iter()
        .chain(folders.iter().map(|path| path.to_str().unwrap()));
    Folder::new()
        .whisper(&arguments.collect::<Vec<_>>(), "")
        .prints("");
}

/// No `#;` may follow a quote mark.
fn gap(dice: &mut Dice, comments: &mut usize, is_quoted: bool) -> String {
    *comments += 1;
    match dice.below(24) {
        2 if is_quoted => format!("#|<{comments}>|#"),
        0 => format!(" ; <{comments}> (\"\n"),
        1 => format!("\n#| <{comments}>\n ) |# "),
        2 => format!(" #;(<{comments}>\n a) "),
        other => {
            *comments -= 1;
            ["\n", "\n\n\n", "   ", "\n\t"]
                .get(other - 3)
                .unwrap_or(&" ")
                .to_string()
        }
    }
}

fn datum(dice: &mut Dice, depth: usize, comments: &mut usize) -> String {
    let atoms = [
        "x",
        "a-name-that-is-rather-long",
        ":key",
        "-1.5",
        "\"a ;(\n b  \"",
        "#\\(",
        "#\\;",
        "#\\space",
        "|a b|",
        "日本語",
        "@a",
        "#t",
        "#u8(1 2)",
    ];
    let heads = [
        "", "", "let ", "defun ", "if ", "cond ", "try ", "lambda ", "do ", "list ",
    ];
    match dice.below(if depth == 0 { 1 } else { 7 }) {
        0 | 1 => dice.pick(&atoms).to_owned(),
        2 => {
            dice.pick(&["'", "`", ", ", ",@"]).to_owned()
                + &gap(dice, comments, true)
                + &datum(dice, depth - 1, comments)
        }
        _ => {
            let mut text = dice.pick(&["(", "(", "(", "#("]).to_owned() + dice.pick(&heads);
            for _ in 0..dice.below(6) {
                text += &(gap(dice, comments, false) + &datum(dice, depth - 1, comments));
            }
            text + &gap(dice, comments, false) + ")"
        }
    }
}

#[test]
fn any_program_keeps_its_data_and_comments_and_is_laid_out_once_for_all() {
    let (folder, mut engine, mut programs) = (Folder::new(), Engine::new(), Vec::new());
    for seed in seeds(300) {
        let (dice, mut comments) = (&mut Dice::new(seed), 0);
        let text = [(); 3]
            .map(|()| gap(dice, &mut comments, false) + &datum(dice, 5, &mut comments))
            .concat();
        folder.write(&format!("{seed}.wsp"), &text);
        programs.push((format!("{seed}.wsp"), text, comments));
    }
    folder.whisper(&["fmt", "."], "").prints("");
    folder.whisper(&["fmt", "--check", "."], "").prints("");
    for (name, text, comments) in programs {
        let done = folder.read(&name);
        let is_same = engine.eval::<bool>(&format!("(equal? '({text}\n) '({done}))"));
        assert!(is_same.unwrap(), "{text}\n{done}");
        let places: Vec<_> = (1..=comments)
            .map(|number| done.find(&format!("<{number}>")).unwrap())
            .collect();
        assert!(places.is_sorted(), "{text}\n{done}");
    }
}
