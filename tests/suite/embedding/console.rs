//! What a host's own console needs.

use crate::support::shown;
use whisper::console::{Extent, Token, first_form, pretty, tokens};
use whisper::{Engine, Module, Value};

fn engine() -> Engine {
    let mut engine = Engine::new();
    let paper = Module::new("paper").function(
        "area",
        &["width", "height"],
        "Its area.",
        |w: i64, h: i64| w * h,
    );
    engine
        .register_module(paper)
        .unwrap()
        .register_fn("beep", || ());
    engine
}

#[test]
fn text_is_measured_and_split() {
    assert_eq!(
        [" ; no", "(a \")\"", "(a) b"].map(first_form),
        [Extent::Blank, Extent::Unfinished, Extent::Complete(3)]
    );
    let kinds: Vec<_> = tokens("(if 'x 1 \"s").map(|(kind, _)| kind).collect();
    assert_eq!(
        kinds,
        [
            Token::Open,
            Token::SpecialForm,
            Token::Prefix,
            Token::Name,
            Token::Constant,
            Token::Unfinished
        ]
    );
    let text = pretty(&Engine::new().eval("(iota 100000)").unwrap());
    assert!(
        text.starts_with("(0 1 2")
            && text.ends_with("…)")
            && text.lines().all(|line| line.chars().count() <= 82)
    );
}

#[test]
fn completions_and_help_know_modules_and_realms() {
    let (mut engine, globals) = (engine(), Value::default());
    let realm = engine.make_realm();
    engine
        .eval_in::<()>(&realm, r#"(defun arena (size) "Makes one." size)"#)
        .unwrap();
    assert_eq!(
        engine.completions(&realm, Some("paper"), "are"),
        ["area", "arena"]
    );
    assert!(engine.completions(&globals, None, "are").is_empty());
    let help = engine.help(&globals, Some("paper"), "area").unwrap();
    assert_eq!(
        (&*help.usage, &*help.text),
        ("(area width height)", "Its area.")
    );
    assert_eq!(
        engine.help(&realm, None, "arena").unwrap().text,
        "Makes one."
    );
    assert!(
        engine.help(&realm, None, "fold-left").is_some()
            && engine.help(&globals, None, "arena").is_none()
    );
}

#[test]
fn checking_finds_mistakes_and_changes_nothing() {
    let mut engine = engine();
    let text = "(defun f () (print 1))\n(let ((1 2)) (if))\n(beep 1)\n(paper (area 1))\n(prnit (f))\n(set x (paper (area 1 2)))";
    let findings = engine.check(&Value::default(), "draft", text).unwrap();
    let found: Vec<_> = findings
        .iter()
        .map(|finding| (finding.error.location().unwrap().line(), finding.is_warning))
        .collect();
    assert_eq!(found, [(2, false), (3, true), (4, true), (5, true)]);
    assert_eq!(
        shown(
            &mut engine,
            "(map (lambda (name) (env-bound? (global-env) name)) '(f x))"
        ),
        "(nil nil)"
    );
    assert!(!engine.check(&Value::default(), "draft", "(").unwrap()[0].is_warning);
}

#[test]
fn an_error_leaves_its_variables() {
    let mut engine = Engine::new();
    engine.make_interactive();
    let error = engine
        .eval_entry::<()>(&Value::default(), "entry", "(let ((n 5)) (car n))")
        .unwrap_err();
    assert!(error.report().contains("entry:1"));
    let scope = engine.error_scope().unwrap();
    assert_eq!(engine.eval_entry::<i64>(&scope, "entry", "n").unwrap(), 5);
}
