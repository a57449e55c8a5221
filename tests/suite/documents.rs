//! The manual and the examples are true.

use crate::scripts::{differences, expectations};
use crate::support::{Folder, WHISPER, files_under, project, run_command};
use std::process::Command;

#[test]
fn the_reference_is_current_and_no_name_lacks_help() {
    let (folder, written) = (
        Folder::new(),
        std::fs::read_to_string(project("docs/reference.md"))
            .unwrap()
            .replace("\r\n", "\n"),
    );
    let reference = folder.whisper(&["reference"], "").out;
    assert!(
        reference == written,
        "run `whisper reference > docs/reference.md`"
    );
    assert_eq!(
        reference
            .lines()
            .filter(|line| line.ends_with("|  |"))
            .collect::<Vec<_>>(),
        [""; 0]
    );
    let names = folder
        .whisper(&["-e", "(for-each print (apropos \"\"))"], "")
        .out;
    let is_listed = |name: &&str| {
        ["` ", " ", ")"].iter().any(|after| {
            reference.contains(&format!("| `({name}{after}"))
                || reference.contains(&format!("| `{name}{after}"))
        })
    };
    assert_eq!(
        names
            .lines()
            .filter(|name| !is_listed(name))
            .collect::<Vec<_>>(),
        [""; 0]
    );
}

/// A page's Whisper blocks run as one script, and each guest's block as a program of its own.
#[test]
fn every_example_in_the_manual_runs() {
    let (mut failures, mut count) = (Vec::new(), 0);
    for page in files_under("docs")
        .into_iter()
        .chain([project("README.md")])
        .filter(|path| path.extension().is_some_and(|extension| extension == "md"))
    {
        let (text, folder, mut script) = (
            std::fs::read_to_string(&page)
                .unwrap()
                .replace("\r\n", "\n"),
            Folder::new(),
            String::new(),
        );
        for (language, code) in text
            .split("```")
            .skip(1)
            .step_by(2)
            .filter_map(|block| block.split_once('\n'))
        {
            count += 1;
            match language {
                "lisp" => script += code,
                "whothm" | "whenever" | "biia" | "wiwh" => failures.extend(
                    Some(folder.whisper(&["--lang", language, "-e", code], ""))
                        .filter(|ran| ran.status != 0)
                        .map(|ran| ran.err),
                ),
                _ => assert!(
                    ["rust", "rust,no_run", "sh", "text", "toml", "lua", "elisp"]
                        .contains(&language),
                    "{}: a block of `{language}`",
                    page.display()
                ),
            }
        }
        folder.write("page.wsp", &script);
        let ran = folder.whisper(&["page.wsp"], "");
        failures.extend(differences(
            &page.display().to_string(),
            &(ran.out + &ran.err),
            &expectations(&script),
        ));
    }
    assert!(failures.is_empty() && count > 20, "{}", failures.join("\n"));
}

#[test]
fn every_example_program_runs() {
    let folder = Folder::new();
    for path in files_under("examples").iter().filter(|path| {
        path.extension()
            .is_some_and(|own| own != "rs" && own != "b93")
    }) {
        let (input, expected) = match path.file_name().unwrap().to_str().unwrap() {
            "tour.wsp" => ("", "CTAATGT\n"),
            "cross-check.wsp" => ("", "2 interpreters agreed on 40 of 40"),
            "histories.wsp" => ("", "aaabbbccc\n"),
            "countdown.whenever" => ("", "2...\n1...\nLift-off!\n"),
            "powers.whenever" => ("", "2^100 = 1267650600228229401496703205376\n"),
            "greeting.biia" => ("", "Hello!\n"),
            "complement.biia" => (&*"GATC".repeat(250), &*"CTAG".repeat(250)),
            "shout.wiwh" => ("abc", "ABC"),
            "hello.wiwh" | "hello.apng" => ("", "Hi\n"),
            name => ("", if name.ends_with(".whothm") { "***" } else { "" }),
        };
        let ran = folder.whisper(&[path.to_str().unwrap()], input);
        assert!(
            ran.status == 0 && ran.err.is_empty() && ran.out.contains(expected),
            "{}: {ran:?}",
            path.display()
        );
    }
}

/// A plain `cargo test` builds the examples beside the command.
fn rust_example(name: &str) -> Command {
    let folder = std::path::Path::new(WHISPER).with_file_name("examples");
    Command::new(folder.join(name))
}

#[test]
fn the_games_declarations_pass_its_mods_and_catch_a_typo() {
    let folder = Folder::new();
    let declarations = run_command(rust_example("game").arg("--declarations"), b"");
    folder.write("whisper-host.wsp", declarations.out);
    for path in ["mods", "rivals"]
        .into_iter()
        .flat_map(|mods| files_under(&format!("examples/game/{mods}")))
    {
        let name = path.file_name().unwrap().to_str().unwrap();
        folder.write(name, std::fs::read(&path).unwrap());
    }
    folder.whisper(&["check", "--strict", "."], "").prints("");
    folder.write(
        "a.wsp",
        "(defun start (v) (dolist (u (send v find \"wolf\")) (u hpp)))",
    );
    let ran = folder.whisper(&["check", "--strict", "."], "");
    ran.fails(1, &["this entity has no `hpp`"]);
}

#[test]
fn a_saved_game_goes_on_in_a_new_process_as_if_it_had_never_stopped() {
    let folder = Folder::new();
    for mods in ["mods", "rivals/forager.wsp"] {
        let (mods, file) = (
            project(&format!("examples/game/{mods}")),
            folder.path("a.image"),
        );
        let whole = run_command(rust_example("game").arg(&mods), b"");
        let first = run_command(
            rust_example("game").arg("--save").arg(&file).arg(&mods),
            b"",
        );
        let second = run_command(rust_example("game").arg("--load").arg(&file), b"");
        assert!(
            second.out.contains("the world's hash is"),
            "{first:?} {second:?}"
        );
        assert_eq!(first.out + &second.out, whole.out);
    }
}

#[test]
fn the_games_honest_mod_plays_the_same_beside_a_leak_and_a_loop() {
    let play = |mods: &[&str]| {
        let paths = mods
            .iter()
            .map(|name| format!("examples/game/rivals/{name}.wsp"));
        let ran = run_command(
            rust_example("game").args(paths.map(|path| project(&path))),
            b"",
        );
        assert_eq!(ran.status, 0, "{ran:?}");
        let own = ran
            .out
            .lines()
            .filter(|line| line.contains("forager") || line.contains("store"));
        let own: Vec<_> = own
            .map(|line| line.replace("forager 2", "forager 0"))
            .collect();
        (own, ran.err)
    };
    let (alone, no_errors) = play(&["forager"]);
    let (beside, errors) = play(&["hoarder", "spinner", "forager"]);
    assert!(
        alone[0].contains("finds berries") && no_errors.is_empty(),
        "{alone:?}"
    );
    assert_eq!(beside, alone);
    for part in [
        "the realm `hoarder` has reached",
        "steps past the task's budget",
    ] {
        assert!(errors.contains(part), "{errors}");
    }
}

#[test]
fn every_rust_example_runs() {
    let examples = [
        ("awaiting", "one item costs 6\nthe worker says 42"),
        ("console", "Type a form"),
        (
            "json",
            r#"{"coupon":null,"large":false,"notes":[],"paid":false,"total":12}"#,
        ),
        ("lending", "570 g needs padding, which makes 3 items"),
        (
            "plugins",
            "tally: 12\necho: 800\nthe host's count is still 100",
        ),
        ("config", "field `routes[0].cached`"),
        ("game", include_str!("../fixtures/game.txt")),
        (
            "object_graph",
            "the script holds the hall: 0 rooms freed\nnothing holds it: 3 rooms freed",
        ),
        ("game_loop", "the scholar is done: 24503500"),
        ("guest_language", "IBM\n"),
        ("guest_tools", "total = 20, called at <abacus>:2:1\n20\n"),
        ("hello", "averages 8.3"),
        ("host_types", "sunk at #point(3.0 4.0 0.0)"),
        ("sandbox", "6 × 7 is 42"),
    ];
    assert_eq!(
        files_under("examples")
            .iter()
            .filter(|path| path.extension().is_some_and(|extension| extension == "rs"))
            .filter(|path| path.ends_with("main.rs") || path.parent() == Some(&project("examples")))
            .count(),
        examples.len()
    );
    for (name, expected) in examples {
        let ran = run_command(&mut rust_example(name), b"");
        assert!(
            ran.status == 0 && ran.out.contains(expected),
            "{name}: {ran:?}"
        );
    }
}
