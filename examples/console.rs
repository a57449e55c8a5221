//! A small REPL on standard input. `?name` describes a name, or lists those that start with it.

use whisper::console::{Extent, first_form, pretty};
use whisper::{Engine, Value};

fn describe(engine: &mut Engine, scope: &Value, name: &str) -> String {
    match engine.help(scope, None, name) {
        Some(help) => format!("{}\n{}", help.usage, help.text),
        None => engine.completions(scope, None, name).join(" "),
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut engine = Engine::new();
    let (scope, mut pending) = (engine.make_realm(), String::new());
    engine.print_line("Type a form, or ?name.")?;
    for line in std::io::stdin().lines() {
        let line = line?;
        if let Some(name) = line.strip_prefix('?') {
            let text = describe(&mut engine, &scope, name);
            engine.print_line(&text)?;
            continue;
        }
        pending = format!("{pending}{line}\n");
        while let Extent::Complete(end) = first_form(&pending) {
            let form: String = pending.drain(..end).collect();
            let outcome = engine.eval_entry(&scope, "console", form.trim());
            let text = outcome.map_or_else(|error| error.report(), |value| pretty(&value));
            engine.print_line(&text)?;
        }
    }
    Ok(())
}
