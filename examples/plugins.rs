//! Two plugins use the same names and do not disturb each other. One is then reloaded.

use std::cell::Cell;
use std::rc::Rc;
use whisper::{Engine, Error, Value};

fn main() -> Result<(), Error> {
    // A real host would read files. This resolver stands for one that is being edited.
    let step = Rc::new(Cell::new(1));
    let edited = Rc::clone(&step);
    let resolver = move |_: &str| {
        Some(format!(
            "(define-once total 0) (define (add) (set total (+ total {})))",
            edited.get()
        ))
    };
    let mut engine = Engine::builder().resolver(resolver).build();
    engine.set_global("count", 100)?;

    let (tally, echo) = (engine.make_realm(), engine.make_realm());
    engine.eval_in::<()>(
        &tally,
        r#"(set counter (import "counter")) (defun on-tick () (send counter add))"#,
    )?;
    engine.eval_in::<()>(&echo, "(defun on-tick () (set count (* count 2)))")?;

    for tick in 1..=3 {
        if tick == 3 {
            step.set(10);
            engine.eval_in::<()>(&tally, r#"(reload "counter")"#)?;
        }
        for (name, plugin) in [("tally", &tally), ("echo", &echo)] {
            let on_tick: Value = engine.get(plugin, "on-tick")?;
            println!("{name}: {}", engine.apply::<i64>(&on_tick, ())?);
        }
    }
    println!(
        "the host's count is still {}",
        engine.global::<i64>("count")?
    );
    Ok(())
}
