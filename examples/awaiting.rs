//! Scripts that await the host's futures, and an engine that other threads share.

use std::time::Duration;
use whisper::{Engine, Error, Worker};

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Error> {
    let mut engine = Engine::new();
    engine.register_async_fn("price", |item: String| async move {
        tokio::time::sleep(Duration::from_millis(10)).await;
        item.len()
    });
    let total: i64 = engine
        .eval_async(r#"(apply + (map price '("tea" "bread")))"#)
        .await?;
    println!("the basket costs {total}");

    // These wait at the same time.
    let price = engine.global("price")?;
    let tasks = [
        engine.spawn_call(&price, ("jam",))?,
        engine.spawn_call(&price, ("butter",))?,
    ];
    for outcome in engine.join_async(&tasks).await? {
        println!("one item costs {}", outcome?);
    }

    // An engine is not `Send`, but a worker's handle is.
    let worker = Worker::spawn(Engine::new);
    let answer = worker
        .run_async(|engine| engine.eval::<i64>("(* 6 7)"))
        .await?;
    println!("the worker says {answer}");
    Ok(())
}
