//! Evaluates text, registers a function, and calls in both directions.

use whisper::{Engine, Error, Rest};

fn main() -> Result<(), Error> {
    let mut engine = Engine::new();
    engine.register_fn("mean", |Rest(numbers): Rest<f64>| {
        numbers.iter().sum::<f64>() / numbers.len() as f64
    });
    engine.eval::<()>(
        "(defun report (name marks) (format \"~a averages ~,1f\" name (apply mean marks)))",
    )?;

    let report: String = engine.call("report", ("the class", vec![7, 8, 10]))?;
    println!("{report}");

    if let Err(error) = engine.eval::<f64>("(mean 1 \"two\")") {
        println!("{}", error.report());
    }
    Ok(())
}
