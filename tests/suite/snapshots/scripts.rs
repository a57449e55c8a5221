//! What a script can and cannot do with `marshal` and images.

use super::host;
use crate::support::{Folder, shown};
use whisper::{Bytes, Engine, ErrorKind, Limit, Value};

fn kind(engine: &mut Engine, scope: &Value, text: &str) -> ErrorKind {
    engine.eval_in::<()>(scope, text).unwrap_err().kind()
}

#[test]
fn unmarshalled_code_belongs_to_the_realm_that_loads_it() {
    let folder = Folder::new();
    let mut engine = Engine::builder().allow_all().build();
    let path = folder.path("out.txt").display().to_string();
    engine.set_global("path", path).unwrap();
    let attempts = "(set n 1)
        (marshal (list (lambda () (set n 2))
                       (lambda () (write-file path \"\"))
                       (lambda () (iota 100000))
                       eval (global-env) (compose (lambda (text) text) read-file)))";
    let bytes: Bytes = engine.eval(attempts).unwrap();
    let realm = engine.realm_builder().max_memory(1 << 20).build();
    engine.bind(&realm, "bytes", bytes).unwrap();
    let all: Value = engine.eval_in(&realm, "(unmarshal bytes)").unwrap();
    engine.set_global("all", all).unwrap();
    let calls = "((car all)) ((list-ref all 3) '(set m 3)) ((list-ref all 4) (set k 4))";
    engine.eval::<()>(calls).unwrap();
    assert_eq!(
        shown(&mut engine, "(list n (env-bound? (global-env) 'm))"),
        "(1 nil)"
    );
    let own: Value = engine.eval_in(&realm, "(list n m k)").unwrap();
    assert_eq!(own.to_string(), "(2 3 4)");
    let globals: Value = engine.eval("(global-env)").unwrap();
    for (call, expected) in [
        ("((cadr all))", ErrorKind::Denied),
        ("((last all) path)", ErrorKind::Denied),
        ("((caddr all))", ErrorKind::Limit(Limit::Memory)),
    ] {
        assert_eq!(kind(&mut engine, &globals, call), expected, "{call}");
    }
}

#[test]
fn a_realm_cannot_look_into_the_hosts_closures_or_use_images() {
    let folder = Folder::new();
    let mut engine = host::engine(Engine::builder().allow_all()).unwrap();
    let path = folder.path("a.image").display().to_string();
    engine.set_global("path", path).unwrap();
    let setup = "(set guard (let ((secret 7)) (lambda (n) (= n secret)))) (save-image path)
        (set maker (marshal make-hero))";
    engine.eval::<()>(setup).unwrap();
    let realm = engine.realm_builder().allow_all().build();
    engine.eval_in::<()>(&realm, "(set make-hero nil)").unwrap();
    for (text, expected) in [
        ("(marshal guard)", ErrorKind::Type),
        ("(unmarshal maker)", ErrorKind::Unbound),
        ("(save-image path)", ErrorKind::Denied),
        ("(load-image path)", ErrorKind::Denied),
        ("(unmarshal (read-file-bytes path))", ErrorKind::Syntax),
    ] {
        assert_eq!(kind(&mut engine, &realm, text), expected, "{text}");
    }
    let error = Engine::new()
        .eval::<()>("(save-image \"a.image\")")
        .unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Denied);
}

#[test]
fn a_failed_save_leaves_the_old_image() {
    let folder = Folder::new();
    let script = r#"(set n 1) (save-image "a.image")
        (set n 2) (set port (open-output-file "log.txt"))
        (print (try (save-image "a.image") (catch e (error-message e))))
        (load-image "a.image")
        (print n (env-bound? (global-env) 'port))"#;
    let ran = folder.whisper(&["-e", script], "");
    ran.prints("save-image: cannot save an open file, at the global `port`\n1 nil\n");
}

#[test]
fn a_machine_from_a_file_no_longer_needs_the_file() {
    let folder = Folder::new();
    for name in ["alphabet.wiwh", "alphabet.apng"] {
        let path = crate::support::project(&format!("tests/fixtures/{name}"));
        let copy = folder.write(name, std::fs::read(path).unwrap());
        let mut engine = Engine::builder().allow_all().build();
        engine
            .set_global("path", copy.display().to_string())
            .unwrap();
        let whole = shown(&mut engine, "(machine-run (load-machine path))");
        let half = "(set m (load-machine path)) (machine-step m 40) (marshal m)";
        let bytes: Bytes = engine.eval(half).unwrap();
        let mut other = Engine::new();
        other.set_global("bytes", bytes).unwrap();
        let rest = "(machine-run (unmarshal (marshal (unmarshal bytes))))";
        assert_eq!(shown(&mut other, rest), whole);
    }
}

#[test]
fn a_realm_cannot_copy_the_calls_that_redirect_its_caller() {
    let mut engine = Engine::new();
    let realm = engine.make_realm();
    let paused = "(let ((c (make-coroutine (lambda () (with-output-to-string yield))))) (resume c) (marshal c))";
    assert_eq!(kind(&mut engine, &realm, paused), ErrorKind::Denied);
    let bytes: Bytes = engine.eval(paused).unwrap();
    engine.set_global("bytes", bytes).unwrap();
    assert_eq!(
        kind(&mut engine, &realm, "(unmarshal bytes)"),
        ErrorKind::Denied
    );
}

#[test]
fn the_texts_in_restored_errors_count_against_the_memory_limit() {
    let text = format!(
        ";{}\n(marshal (try (car 1) (catch e e)))",
        "x".repeat(1 << 20)
    );
    let bytes: Bytes = Engine::new().eval(&text).unwrap();
    let mut engine = Engine::builder().max_memory(16 << 20).build();
    engine.set_global("bytes", bytes).unwrap();
    let hoard = engine.eval::<()>("(map (lambda (i) (unmarshal bytes)) (iota 100))");
    assert_eq!(hoard.unwrap_err().kind(), ErrorKind::Limit(Limit::Memory));
}

#[test]
fn a_record_whose_type_has_other_fields_now_is_refused() {
    let saving = "(define-record-type pt (mk x) pt? (x px)) (marshal (mk 1))";
    let (bytes, mut engine) = (Engine::new().eval::<Bytes>(saving).unwrap(), Engine::new());
    engine
        .eval::<()>("(define-record-type pt (mk x z) pt? (x px) (z pz))")
        .unwrap();
    let error = engine.call::<()>("unmarshal", (bytes,)).unwrap_err();
    assert!(
        error
            .message()
            .ends_with("the record type of `mk` had the fields (x), and now has (x z)")
    );
}

#[test]
fn a_module_and_its_record_types_are_not_copied() {
    let module = |_: &str| {
        Some("(define-record-type pt (mk x) pt? (x px)) (define n 0) (defun bump () (set n (+ n 1)))".to_owned())
    };
    let [mut first, mut second] = [(); 2].map(|()| {
        let mut engine = Engine::builder().resolver(module).build();
        engine.eval::<()>("(set m (import \"m.wsp\"))").unwrap();
        engine
    });
    let bytes: Bytes = first
        .eval("(marshal (list (send m mk 7) (m bump)))")
        .unwrap();
    second.set_global("bytes", bytes).unwrap();
    let check =
        "(let ((copy (unmarshal bytes))) ((cadr copy)) (list (send m px (car copy)) (m n)))";
    assert_eq!(shown(&mut second, check), "(7 1)");
}
