//! Jobs that must take linear time. Steps stand for time here, since they do not vary.

use whisper::{Engine, Value};

#[test]
fn four_times_the_size_takes_about_four_times_the_steps() {
    for job in [
        "(let ((h (make-table))) (dotimes (i n) (table-set! h (append (make-list 300 0) (list i)) i)))",
        "(let ((s \"\")) (dotimes (i (* 20 n)) (set s (string-append s \"wörd \"))))",
        "(let ((s (make-string n #\\a))) (dotimes (i n) (string-index s char-alphabetic?)))",
        "(let ((l (iota n))) (dotimes (i n) (any = l l) (every < l l)))",
        "(let ((a (make-parameter 0)) (b (make-parameter 0)))
           (let next ((i n)) (if (> i 0) (parameterize ((b i)) (+ (a) (next (- i 1)))) 0)))",
    ] {
        let [small, large] = [1000, 4000].map(|n| {
            let mut engine = Engine::new();
            engine
                .eval::<Value>(&format!("(let ((n {n})) {job})"))
                .unwrap();
            engine.steps_taken()
        });
        assert!(large < 5 * small, "{job}: {small}, then {large}");
    }
}

#[test]
fn many_patterns_stay_compiled_under_a_memory_limit() {
    let mut engine = Engine::builder().max_memory(64 << 20).build();
    let job = "(dotimes (i 200) (regex-match (string \"key\" i \"=(\\\\w+)\") \"key7=value\"))";
    let [first, second] = [(); 2].map(|()| {
        engine.eval::<Value>(job).unwrap();
        engine.steps_taken()
    });
    assert!(second < first / 10, "{first}, then {second}");
}

#[test]
fn appending_takes_the_same_steps_after_a_copy_by_snapshot() {
    let [direct, copied] = ["s", "(unmarshal (marshal s))"].map(|start| {
        let mut engine = Engine::new();
        let long = "(string-append (make-string 80000 #\\a) \"b\")";
        engine
            .eval::<Value>(&format!("(set s {long}) (set s {start}) nil"))
            .unwrap();
        engine
            .eval::<Value>("(dotimes (i 100) (set s (string-append s \"c\")))")
            .unwrap();
        engine.steps_taken()
    });
    assert_eq!(direct, copied);
}

#[test]
fn strings_that_share_a_buffer_stay_within_a_memory_limit() {
    let mut engine = Engine::builder().max_memory(8 << 20).build();
    let job = "(set s (make-string 500000 #\\é))
        (string-set! s 0 #\\è)
        (dotimes (i 200)
          (let ((old s)) (set s (string-append s \"x\")) (string-set! old 0 #\\à) (string-ref s 499999)))";
    engine.eval::<Value>(job).unwrap();
    // Each copy of `old` has been charged for, so there have been many collections.
    assert!(engine.heap_stats().collections > 25);
}
