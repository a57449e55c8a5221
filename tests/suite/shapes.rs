//! Properties of signals, the solver, drawing and saving.

use crate::support::{Capture, Dice, Folder, project, seeded, seeds, shown};
use proptest::prelude::*;
use whisper::Engine;
use whisper::glam::DVec2;

fn formula() -> impl Strategy<Value = String> {
    let leaf = prop_oneof![
        Just("x".to_owned()),
        Just("y".to_owned()),
        (-2.0..2.0f64).prop_map(|n| format!("{n:?}"))
    ];
    leaf.prop_recursive(4, 16, 2, |part| {
        let of_one = [
            "(sin @)",
            "(cos @)",
            "(atan @)",
            "(tanh @)",
            "(- @)",
            "(exp (sin @))",
            "(sqrt (+ 1 (square @)))",
            "(log (cosh (sin @)))",
            "(asin (* .5 (sin @)))",
        ];
        let of_two = [
            "(+ @ $)",
            "(- @ $)",
            "(* @ $)",
            "(/ @ (+ 2 (cos $)))",
            "(expt (+ 2 (sin @)) (cos $))",
            "(hypot (+ 2 (sin @)) $)",
            "(atan @ (+ 2 (sin $)))",
        ];
        (
            prop::sample::select([&of_one[..], &of_two].concat()),
            part.clone(),
            part,
        )
            .prop_map(|(form, a, b)| form.replace('@', &a).replace('$', &b))
    })
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn derivatives_agree_with_finite_differences(formula in formula(), x in -2.0..2.0f64, y in -2.0..2.0f64) {
        let text = format!(
            "(set q (make-stobj 2)) (set x (signal q 0)) (set y (signal q 1)) (set-value x {x:?}) (set-value y {y:?})
             (set out ((block-env (global-env)) {formula}))
             (defun plain (x y) {formula})
             (list (value out) (plain {x:?} {y:?}) (derivative out x) (/ (- (plain (+ {x:?} 1e-6) {y:?}) (plain (- {x:?} 1e-6) {y:?})) 2e-6))"
        );
        let (value, plain, exact, estimate): (f64, f64, f64, f64) = Engine::new().eval(&text).unwrap();
        prop_assert!((value - plain).abs() < 1e-12 && (exact - estimate).abs() < 1e-5 * (1.0 + exact.abs()), "{value} {plain} {exact} {estimate}");
    }
}

/// Rods between joints, some nailed, some with a floor, and some sharing both ends with others.
fn linkage(dice: &mut Dice) -> String {
    let joints: Vec<(f64, f64)> = (0..3 + dice.below(5))
        .map(|_| (dice.spread(1.0), dice.spread(1.0)))
        .collect();
    let mut text = "(set ends (make-table)) (set checks nil)
        (defun check (f) (set checks (cons f checks)))
        (defun gap (a b) (norm (- (where a) (where b))))
        (defun join (n end) (let ((other (table-ref ends n))) (if other (prog (pt-eq-2d end other) (check (lambda () (gap end other)))) (table-set! ends n end))))
        (defun rod (m n . at)
          (let* ((line (apply make-2d-line at)) (a (line end1)) (b (line end2)) (size (gap a b)))
            (constrain= (distance-block a b) size) (check (lambda () (abs (- (gap a b) size)))) (join m a) (join n b)))
        (defun pin (n) (let* ((end (table-ref ends n)) (at (where end))) (nail end) (check (lambda () (norm (- (where end) at))))))
        (defun above (n y) (let ((end (table-ref ends n))) (constrain> (connector-y end) y) (check (lambda () (- y (p-y (where end)))))))"
        .to_owned();
    for index in 1..joints.len() + dice.below(3) {
        let n = if index < joints.len() {
            index
        } else {
            1 + dice.below(joints.len() - 1)
        };
        let m = dice.below(n);
        text += &format!(
            "(rod {m} {n} {:?} {:?} {:?} {:?})",
            joints[m].0, joints[m].1, joints[n].0, joints[n].1
        );
    }
    for (n, joint) in joints.iter().enumerate() {
        text += &match dice.below(5) {
            0 => format!("(pin {n})"),
            1 => format!("(above {n} {:?})", joint.1 - 0.1),
            _ => String::new(),
        };
    }
    text
}

fn random_drag(dice: &mut Dice) -> (String, DVec2) {
    let size = dice.pick(&[1.0, 1.0, 30.0]);
    let (handle, target) = (
        format!("(table-ref ends {})", dice.below(3)),
        DVec2::new(dice.spread(size), dice.spread(size)),
    );
    (
        format!(
            "(assert (drag {handle} {:?} {:?})) (where {handle})",
            target.x, target.y
        ),
        target,
    )
}

#[test]
fn constraints_hold_after_random_drags_which_then_stay_still() {
    for seed in seeds(60) {
        let (dice, mut engine) = (&mut Dice::new(seed), Engine::new());
        engine.eval::<()>(&linkage(dice)).unwrap();
        for _ in 0..5 {
            let (drag, target) = random_drag(dice);
            let before: DVec2 = engine.eval(&drag[drag.rfind("(where").unwrap()..]).unwrap();
            let [first, again] = [(); 2].map(|()| {
                engine
                    .eval::<DVec2>(&drag)
                    .unwrap_or_else(|error| panic!("seed {seed}: {error}"))
            });
            let worst: f64 = engine
                .eval("(apply max (map (lambda (f) (f)) checks))")
                .unwrap();
            assert!(
                worst < 1e-6
                    && first.distance(target) <= before.distance(target) + 1e-7
                    && first.distance(again) < 1e-3,
                "seed {seed}: {worst} {before} {first} {again} {target}"
            );
        }
    }
}

const STATE: &str = "(list (map (lambda (o) (cons (subtype-of o) (map where (handles o)))) (scene-objects)) (length (scene-constraints)))";

#[test]
fn a_save_and_load_changes_nothing() {
    let folder = Folder::new();
    for seed in seeds(12) {
        let (dice, [mut first, mut second]) = (
            &mut Dice::new(seed),
            [(); 2].map(|()| Engine::builder().allow_all().build()),
        );
        first
            .eval_file::<()>(project(&format!(
                "examples/shapes/{}.wsp",
                ["four-bar", "lamp", "clock", "slider"][seed as usize % 4]
            )))
            .unwrap();
        first
            .eval::<()>(&(linkage(dice) + &random_drag(dice).0))
            .unwrap();
        let [a, b] = ["a", "b"].map(|name| format!("{:?}", folder.path(name)));
        first
            .eval::<()>(&format!("(save-scene {a}) (render (string {a} \".svg\"))"))
            .unwrap();
        second
            .eval::<()>(&format!(
                "(load {a}) (assert (solve)) (save-scene {b}) (render (string {b} \".svg\"))"
            ))
            .unwrap();
        assert_eq!(
            (
                shown(&mut first, STATE),
                folder.read("a"),
                folder.read("a.svg")
            ),
            (
                shown(&mut second, STATE),
                folder.read("b"),
                folder.read("b.svg")
            )
        );
        let pull = "(let ((h (last (handles (last (scene-objects)))))) (drag h .3 .4) (where h))";
        assert!(
            first
                .eval::<DVec2>(pull)
                .unwrap()
                .distance(second.eval(pull).unwrap())
                < 1e-6
        );
    }
}

/// This file was written in format 1. It must never be written again.
#[test]
fn a_released_scene_still_opens_whole() {
    let mut engine = Engine::new();
    engine
        .eval_file::<()>(project("tests/fixtures/scene-format-1.wsp"))
        .unwrap();
    let facts = "(set all (scene-objects)) (list (map subtype-of all) (length (scene-constraints)) (solve) (value ((car all) size)) ((car all) label) (((last all) machine) steps))";
    assert_eq!(
        shown(&mut engine, facts),
        "((star line picture) 4 t 0.25 \"north\" 3)"
    );
    assert_eq!(engine.render_scene(50, 50).unwrap().len(), 2500);
}

#[test]
fn what_cannot_be_saved_is_named_and_the_old_file_stays() {
    let folder = Folder::new();
    let path = folder.write("a.wsp", "old");
    for (scene, name) in [
        (
            "(defun helper () (glow)) (define-shape dot () () () (drawf (helper))) (make-dot)",
            "`glow`",
        ),
        ("(bind-in (make-2d-line 0 0 1 1) hook glow)", "`hook`"),
    ] {
        let mut engine = Engine::builder().allow_all().build();
        let error = engine
            .register_fn("glow", || ())
            .eval::<()>(&format!("{scene} (save-scene {path:?})"))
            .unwrap_err();
        assert!(
            error.message().contains(name) && folder.read("a.wsp") == "old",
            "{error}"
        );
    }
}

#[test]
fn a_mistake_in_a_definition_is_reported_at_its_place() {
    for (parts, column, problem) in [
        ("(w h) (1) ()", 24, "expected 2 defaults"),
        ("(w w) (1 1) ()", 20, "twice"),
        ("(w) (1) ((a (+ w hh)))", 34, "`hh` is not bound"),
        ("(w) (1) ((a))", 26, "expected a let"),
        ("(w) (1) () (handle w)", 28, "(handle x y)"),
        ("(w) (1) () (wobble w)", 28, "one of the commands"),
        ("(w) (1) () (spath ((0 0) (w zz)))", 45, "`zz` is not bound"),
        ("(w) (1) () (< w \"a\")", 28, "a signal or a number"),
        ("(w) (1) () (drawf (circ 0 w))", 35, "expected 3 arguments"),
    ] {
        let (folder, mut engine) = (Folder::new(), Engine::builder().allow_all().build());
        let error = engine
            .eval::<()>(&format!(
                "(define-shape s {parts})\n(make-s) (render {:?})",
                folder.path("a.svg")
            ))
            .unwrap_err();
        let place = error.location().unwrap();
        assert!(
            error.message().contains(problem)
                && place.line() == 1
                && place.column().abs_diff(column) <= 1,
            "{parts}: {error}"
        );
    }
}

#[test]
fn drawings_become_antialiased_pixels_and_escaped_svg() {
    let (folder, (mut engine, errors)) = (
        Folder::new(),
        Capture::engine(Engine::builder().allow_all()),
    );
    let text = "(define-shape sign (r) (.5) () (drawf (color gl-red) (arcf 0 0 r 0 900) (color gl-blue) (cmov -.9 -.9) (fmprstr \"<b>&\\\"\\x1;\") (move -1e30 .8) (draw 1e30 .8)))
                (make-sign) (render path :size '(200 100))";
    engine
        .set_global("path", folder.path("a.svg").display().to_string())
        .and_then(|()| engine.eval::<()>(text))
        .unwrap();
    assert!(
        folder
            .read("a.svg")
            .contains(">&lt;b&gt;&amp;&quot; </text>")
    );
    let pixels = engine.render_scene(200, 100).unwrap();
    assert_eq!(
        [(110, 40), (90, 40), (110, 60)].map(|(x, y)| pixels[y * 200 + x]),
        [0xFF0000, 0xFFFFFF, 0xFFFFFF]
    );
    assert!(
        pixels
            .iter()
            .any(|&pixel| pixel >> 16 == 0xFF && (1..255).contains(&(pixel & 0xFF)))
            && pixels[10 * 200] != 0xFFFFFF
    );
    assert!(
        pixels[85 * 200..]
            .iter()
            .filter(|&&pixel| pixel != 0xFFFFFF)
            .count()
            > 50
    );

    engine
        .eval::<()>(
            "(add-key #\\a k-any k-down (lambda (v) (car 1))) (send-key #\\a k-none k-down)",
        )
        .unwrap();
    assert!(errors.take().contains("car: expected a pair"));
}

#[test]
fn a_saved_scene_keeps_the_hygienic_macros_and_procedures_that_a_shape_uses() {
    let folder = Folder::new();
    let scene = r#"(set thinness 4)
        (define-syntax part (syntax-rules () ((_ x) (/ x thinness))))
        (define-syntax halo (syntax-rules () ((_ r more ...) (let ((size (part r))) (+ size more ...)))))
        (set pick (case-lambda ((a) (match a ((n) n))) ((a b) b)))
        (defun margin (&key (by 0.25)) (pick (list by)))
        (define-shape ring (r) (0.5) () (drawf (circf 0 0 (halo r (margin)))))
        (make-ring 0 0) (save-scene "scene.wsp") (render "before.svg")"#;
    folder.whisper(&["-e", scene], "").prints("");
    folder
        .whisper(&["-e", r#"(load "scene.wsp") (render "after.svg")"#], "")
        .prints("");
    assert_eq!(folder.read("after.svg"), folder.read("before.svg"));
}

#[test]
fn a_saved_scene_tells_true_from_a_variable_named_t() {
    let folder = Folder::new();
    let scene = r#"(defun truth? (x) (match x (#t 'yes) (_ 'no)))
        (defun always (t) #t)
        (define either (case-lambda ((t) #t) ((t u) t)))
        (define-syntax both (syntax-rules () ((_ t) (list #t t))))
        (define-shape dial (t) (.5) () (drawf (print (truth? 3) (always 4) (either 4) (both 5) #t t)))
        (make-dial) (save-scene "a.wsp") (render "a.svg")"#;
    let again = r#"(load "a.wsp") (save-scene "a.wsp") (render "a.svg")"#;
    for script in [scene, again, again] {
        folder
            .whisper(&["-e", script], "")
            .prints("no t t (t 5) t 0.5\n");
    }
}

#[test]
fn a_saved_scene_keeps_its_global_names() {
    let folder = Folder::new();
    let scene =
        "(set map (make-circle .5 0)) (set |the rim| (car (handles map))) (set size (map r))
        (set pin (nail |the rim|)) (set gone (make-circle)) (delete gone) (save-scene \"a.wsp\")";
    folder.whisper(&["-e", scene], "").prints("");
    let names = "(load \"a.wsp\") (map (set r .25))
        (list size |the rim| (equal? (list pin) (scene-constraints)) (env-bound? (global-env) 'gone))";
    folder
        .whisper(&["-e", names], "")
        .prints("(#<signal 0.25> #<connector 0.75 0.0> t nil)\n");
}

#[test]
fn a_run_is_written_as_an_animated_png() {
    let folder = Folder::new();
    let scene = "(set dot (make-circle -.5 0)) (each-frame (lambda (time) (drag dot (min .5 (- time .5)) 0)))
        (render \"a.png\" :size '(80 40) :seconds 1.5 :fps 4) (render \"last.png\" :size '(80 40))";
    folder.whisper(&["-e", scene], "").prints("");
    let open = |name| {
        png::Decoder::new(std::io::Cursor::new(
            std::fs::read(folder.path(name)).unwrap(),
        ))
        .read_info()
        .unwrap()
    };
    let (mut film, mut shown, mut part) =
        (open("a.png"), vec![0; 80 * 40 * 3], vec![0; 80 * 40 * 3]);
    assert_eq!(film.info().animation_control.unwrap().num_frames, 6);
    for _ in 0..6 {
        let frame = film.next_frame(&mut part).unwrap();
        let place = film.info().frame_control.unwrap();
        assert_eq!((place.delay_num, place.delay_den), (1, 4));
        for (y, row) in (place.y_offset..).zip(part[..frame.buffer_size()].chunks(frame.line_size))
        {
            shown[(y * 80 + place.x_offset) as usize * 3..][..row.len()].copy_from_slice(row);
        }
    }
    open("last.png").next_frame(&mut part).unwrap();
    assert!(shown == part);
}

#[test]
#[ignore = "needs tmux"]
fn each_form_at_the_prompt_is_a_step_of_undo() {
    let folder = Folder::new();
    let repl = crate::terminal::Terminal::start(&folder, "");
    repl.asks("(start-editor)", "nil");
    repl.asks("(set c (make-circle)) (c (set r 1))", "\n1\n");
    repl.asks(
        "(prog (make-circle) (car 1)) (print 'no)",
        "The form after that was not run: (print 'no)",
    );
    for radii in ["\n(1.0)\n", "\n(0.18)\n", "\nnil\n"] {
        repl.asks(
            "(prog (editor-undo) (map (lambda (o) (value (o r))) (scene-objects)))",
            radii,
        );
    }
}

#[test]
fn a_rescue_keeps_all_that_can_be_saved() {
    let folder = Folder::new();
    let script = "(start-editor) (set thread (make-coroutine list))
        (define-shape odd (r) (.2) () (drawf thread (circ 0 0 r)))
        (set strange (make-odd)) (set line (make-2d-line 0 0 1 1)) (pt-eq-2d (line end1) (placement strange))
        (editor-rescue)";
    let ran = folder.whisper(&["-e", script], "");
    assert!(ran.err.contains("Left out: the shape `odd`"), "{ran:?}");
    let reopen = "(load \"drawing-unsaved.wsp\") (list (length (scene-objects)) (line end2))";
    folder
        .whisper(&["-e", reopen], "")
        .prints("(1 #<connector 1.0 1.0>)\n");
}

fn pixels_of(drawing: &str) -> Vec<u32> {
    let mut engine = Engine::new();
    let scene = format!("(define-shape s () () () (drawf {drawing})) (make-s)");
    engine.eval::<()>(&scene).unwrap();
    engine.render_scene(200, 100).unwrap()
}

#[test]
fn text_has_the_opacity_of_its_colour() {
    let pixels = pixels_of("(color 0 0 0 51) (font-size 80) (cmov -1 -.5) (fmprstr 'H)");
    assert_eq!(pixels.iter().min(), Some(&0xCCCCCC));
}

#[test]
fn lines_to_very_distant_points_go_the_right_way() {
    let inked = |drawing| -> Vec<bool> {
        let pixels = pixels_of(drawing).into_iter();
        pixels.map(|pixel| pixel < 0x808080).collect()
    };
    let near = inked("(move -9 0) (draw 9 0)");
    assert!(inked("(move -6e30 0) (draw 1e30 0)") == near);
    assert!(inked("(move -9 0) (draw 9 0) (draw 1e200 0)") == near);
}

#[test]
fn what_a_scene_keeps_and_goes_through_counts_against_the_limits() {
    let folder = Folder::new();
    let repeat =
        |setup: &str, form: &str| format!("(dotimes (i 1600) {setup}) (dotimes (i 2000) {form})");
    let line = "(make-2d-line 0 0 1 1)";
    let (memory, steps) = ("--max-memory=2M", "--max-steps=100000");
    for (limit, script) in [
        (memory, "(dotimes (i 500000) (each-frame list))".to_owned()),
        (
            memory,
            "(dotimes (i 50000) (add-key (integer->char i) k-any k-up list))".to_owned(),
        ),
        (steps, repeat(line, "(scene-constraints)")),
        (steps, repeat(line, "(degrees-of-freedom)")),
        (steps, repeat("(each-frame list)", "(stop-frames car)")),
        (steps, repeat("(leave-trace (connector i 0) 1)", "(solve)")),
        (
            steps,
            "(set x (signal (make-stobj 1) 0))".to_owned()
                + &repeat("(constrain< x 1)", "(set-value x i)"),
        ),
    ] {
        let ran = folder.whisper(&[limit, "-e", &script], "");
        assert!(ran.err.contains("limit of"), "{script}: {ran:?}");
    }
}

#[test]
fn a_scene_loads_when_its_shapes_have_the_names_of_built_in_makers() {
    let folder = Folder::new();
    let scene =
        "(set line (make-2d-line 0 0 1 1)) (constrain= (signal line 0) (signal (make-stobj 1) 0))
        (define-shape 2d-line () () ()) (define-shape stobj () () ())
        (define-shape list (a b) (1 2) ((a 5)) (handle a b))
        (set menu (make-list 0 0)) (menu (set b 7)) (save-scene \"a.wsp\")";
    folder.whisper(&["-e", scene], "").prints("");
    folder
        .whisper(
            &["-e", "(load \"a.wsp\") (cons (line end2) (handles menu))"],
            "",
        )
        .prints("(#<connector 1.0 1.0> #<connector 5.0 7.0>)\n");
}
