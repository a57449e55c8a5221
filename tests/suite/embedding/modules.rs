//! A host's modules, and reloading.

use super::message;
use crate::support::shown;
use std::cell::RefCell;
use std::rc::Rc;
use whisper::{Engine, Module};

#[test]
fn a_hosts_module_is_a_global_and_can_be_imported_but_not_changed() {
    let mut engine = Engine::new();
    let module = Module::new("paper").function(
        "area",
        &["width", "height"],
        "Its area.",
        |w: i64, h: i64| w * h,
    );
    engine.register_module(module.value("sheets", 500)).unwrap();
    assert_eq!(
        shown(
            &mut engine,
            r#"(list (paper (area 2 3)) (send (import "paper") area 4 5) (paper sheets))"#
        ),
        "(6 20 500)"
    );
    assert_eq!(
        engine.eval::<String>("(help (paper area))").unwrap(),
        "(area width height)\nIts area."
    );
    assert!(message(&mut engine, "(set-in paper sheets 0)").contains("read-only"));
    assert!(message(&mut engine, r#"(reload "paper")"#).contains("is the host's"));
}

#[test]
fn a_reload_brings_new_code_to_old_holders_and_keeps_what_was_chosen() {
    let text = Rc::new(RefCell::new(String::new()));
    let supplied = Rc::clone(&text);
    let mut engine = Engine::builder()
        .resolver(move |_| Some(supplied.borrow().clone()))
        .build();
    let version = |step: &str| {
        format!(
            "(define-once total 0) (define calls 0) (define (add) (set calls (+ calls 1)) (set total (+ total {step})) (list calls total))"
        )
    };

    text.replace(version("1"));
    assert_eq!(
        shown(
            &mut engine,
            r#"(set total 'global) (set m (import "m")) (m (add) (add))"#
        ),
        "(2 2)"
    );
    text.replace(version("10"));
    assert_eq!(shown(&mut engine, r#"(import "m") (m (add))"#), "(3 3)");
    assert_eq!(
        shown(
            &mut engine,
            r#"(list (eq? m (reload "m")) (m (add)) total)"#
        ),
        "(t (1 13) global)"
    );

    for broken in [version("(100"), "(error 'oops)".into()] {
        text.replace(broken);
        assert!(engine.eval::<()>(r#"(reload "m")"#).is_err());
        assert_eq!(
            shown(&mut engine, r#"(list (eq? m (import "m")) (m total))"#),
            "(t 13)"
        );
    }
}
