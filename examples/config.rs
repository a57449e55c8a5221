//! Reads a Whisper file into a struct, and writes one back.

use serde::{Deserialize, Serialize};
use whisper::Engine;

#[derive(Debug, Serialize, Deserialize)]
struct Server {
    host: String,
    max_clients: u32,
    routes: Vec<Route>,
}

#[derive(Debug, Serialize, Deserialize)]
struct Route {
    path: String,
    cached: bool,
}

const CONFIG: &str = r#"
(define host "localhost")
(define max-clients (* 4 256))
(define routes (map (lambda (path) (list :path path :cached t)) '("/" "/about")))
"#;

fn main() -> anyhow::Result<()> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("server.wsp");
    std::fs::write(&path, CONFIG)?;

    let mut engine = Engine::builder().max_steps(1_000_000).build();
    let mut server: Server = engine.read_config(&path)?;
    server.max_clients *= 2;
    engine.write_config(&path, &server)?;
    print!("{}", std::fs::read_to_string(&path)?);

    std::fs::write(&path, CONFIG.replace(":cached t", ":cached 1"))?;
    if let Err(error) = engine.read_config::<Server>(&path) {
        println!("{error}");
    }
    Ok(())
}
