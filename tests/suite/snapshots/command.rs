//! `--image`, `-i` and `,save`, with the prompt's input from a pipe.

use crate::support::Folder;

#[test]
fn work_at_the_prompt_goes_on_in_another_process() {
    let folder = Folder::new();
    folder.write("start.wsp", "(set n 1)\n(defun bump () (set n (+ n 1)))");
    let day = "(bump)\n(set log (open-output-file \"log.txt\"))\n,save work.image\n";
    let ran = folder.whisper(&["-i", "start.wsp"], day);
    let said = format!("{}{}", ran.out, ran.err);
    assert!(
        said.contains("Left out `log`: cannot save an open file"),
        "{ran:?}"
    );
    assert!(
        ran.status == 0 && said.contains("Saved work.image"),
        "{ran:?}"
    );
    let next = "(print (bump) (source 'bump))";
    let ran = folder.whisper(&["--sandbox", "--image", "work.image", "-e", next], "");
    ran.prints("3 (defun bump () (set n (+ n 1)))\n");
    let ran = folder.whisper(&["--image", "work.image", "-i"], "(print (* n 100))\n");
    assert!(ran.out.contains("200"), "{ran:?}");
}

#[test]
fn the_prompt_follows_a_program_that_has_failed() {
    let folder = Folder::new();
    folder.write("bad.wsp", "(set n 41)\n(car n)");
    let ran = folder.whisper(&["-i", "bad.wsp"], "(print (+ n 1))\n");
    assert!(
        ran.err.contains("bad.wsp:2:1") && ran.out.contains("42"),
        "{ran:?}"
    );
}

#[test]
fn a_wrong_image_is_refused_by_name() {
    let folder = Folder::new();
    folder.write("a.wsp", "(print 1)");
    folder.write("a.whenever", "1 print(1);");
    let run = |arguments: &[&str]| folder.whisper(arguments, "");
    run(&["--image", "a.wsp", "-e", "1"]).fails(1, &["a.wsp: this is not a Whisper snapshot"]);
    run(&["--image", "none.image", "a.wsp"]).fails(1, &["cannot read none.image"]);
    run(&["-i", "a.whenever"]).fails(2, &["-i is for whisper programs"]);
    run(&["-e", "(save-image \"a.wsp\")"]).fails(1, &["a name that ends in .image"]);
    assert_eq!(folder.read("a.wsp"), "(print 1)");
}

#[test]
fn a_seed_replaces_the_random_numbers_of_an_image() {
    let folder = Folder::new();
    folder
        .whisper(&["-e", "(random 9) (save-image \"a.image\")"], "")
        .prints("");
    let draw = "(random 1000000000)";
    let expected = folder.whisper(&["--seed", "5", "-e", draw], "").out;
    folder
        .whisper(&["--seed", "5", "--image", "a.image", "-e", draw], "")
        .prints(&expected);
}
