//! JSON goes through a script and comes back as it went in, apart from what the script changed.

use serde_json::json;
use whisper::{Engine, Error, Serde};

fn main() -> Result<(), Error> {
    let mut engine = Engine::new();
    let order = json!({ "paid": false, "notes": [], "coupon": null, "total": 12 });
    engine.set_global("order", Serde(order))?;
    let Serde::<serde_json::Value>(order) = engine.eval(
        r#"(table-set! order "large" (> (table-ref order "total") 100))
           order"#,
    )?;
    println!("{order}");
    Ok(())
}
