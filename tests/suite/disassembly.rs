//! Snapshots of the bytecode of a few procedures. A change here is a change in the compiler's output.

use whisper::Engine;

fn listing(definition: &str) -> String {
    let mut engine = Engine::new();
    engine.eval::<()>(definition).unwrap();
    engine
        .eval("(with-output-to-string (lambda () (disassemble it)))")
        .unwrap()
}

#[test]
fn a_loop_with_inlined_arithmetic() {
    let definition = "(defun it (numbers)
  (let ((sum 0))
    (dolist (n numbers)
      (when (> n 0) (set sum (+ sum n))))
    sum))";
    let expected = "it (numbers), registers: 4, captured: 0
; <eval>:2: (let ((sum 0))
    0  Int              result=r1 n=0
; <eval>:3: (dolist (n numbers)
    1  Move             result=r2 source=r0
    2  Jump             to=@5
; <eval>:4: (when (> n 0) (set sum (+ sum n))))
    3  GreaterInt       when=false left=r3 n=0 to=@5
    4  Add              result=r1 left=r1 right=r3
; <eval>:3: (dolist (n numbers)
    5  ListNext         element=r3 rest=r2 to=@3
; <eval>:5: sum))
    6  Return           value=r1
";
    assert_eq!(listing(definition), expected);
}

#[test]
fn a_closure_over_a_variable_that_changes() {
    let definition = "(defun it (step)
  (let ((count 0))
    (lambda () (set count (+ count step)))))";
    let expected = "it (step), registers: 3, captured: 0
; <eval>:2: (let ((count 0))
    0  Int              result=r1 n=0
; <eval>:3: (lambda () (set count (+ count step)))))
    1  MakeCell         variable=r1
    2  MakeClosure      result=r2 proto=(lambda r1 r0)
    3  Return           value=r2

lambda (), registers: 3, captured: 2
; <eval>:3: (lambda () (set count (+ count step)))))
    0  GetCapturedCell  result=r1 index=c0
    1  Captured         result=r2 index=c1
    2  Add              result=r0 left=r1 right=r2
    3  SetCapturedCell  value=r0 index=c0
    4  Return           value=r0
";
    assert_eq!(listing(definition), expected);
}

#[test]
fn calls_and_a_handler() {
    let definition = r#"(defun it (room)
  (try (report (room width) "m")
       (catch problem (retry room))))"#;
    let expected = r#"it (room), registers: 4, captured: 0
; <eval>:2: (try (report (room width) "m")
    0  Try              escapes=false error=r1 to=@9
    1  GlobalOperator   callee=r1 site=(report @7)
    2  LocalOperator    callee=r2 site=(r0 @5)
    3  Global           result=r3 symbol=width
    4  Call             callee=r2 count=1
    5  Constant         result=r3 index="m"
    6  Call             callee=r1 count=2
    7  EndTry
    8  Return           value=r1
; <eval>:3: (catch problem (retry room))))
    9  GlobalOperator   callee=r2 site=(retry @12)
   10  Move             result=r3 source=r0
   11  TailCall         callee=r2 count=1
   12  Return           value=r2
"#;
    assert_eq!(listing(definition), expected);
}

/// In a debug build this also has the verifier accept registers that only `Unpack` writes.
#[test]
fn several_values_are_unpacked_into_registers() {
    let text = listing("(defun it (f) (receive (a b . more) (f) (list a b more)))");
    assert!(text.contains("variadic=true first=r1 count=2"), "{text}");
}

#[test]
fn a_redefinition_leaves_the_listing_as_it_was_compiled() {
    let definition = "(defun it (pair) (car pair))";
    let redefined = format!("{definition}\n(set car cdr)");
    assert_eq!(listing(&redefined), listing(definition));
}

#[test]
fn a_primitive_has_no_listing() {
    let error = Engine::new().eval::<()>("(disassemble car)").unwrap_err();
    assert_eq!(error.kind(), whisper::ErrorKind::Type);
}
