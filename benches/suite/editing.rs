//! How soon the language server answers.

use crate::Outcome;
use crate::measure::{WHISPER, command, heading, project, scratch};
use lsp_server::{Message, Notification, Request};
use serde_json::{Value as Json, json};
use std::io::BufReader;
use std::process::{ChildStdin, ChildStdout, Stdio};
use std::time::Instant;

const LINES: usize = 5000;
const ROUNDS: usize = 21;

/// The larger benchmark programs over and over, each copy with names of its own.
fn long_script() -> Outcome<String> {
    let mut paths = Vec::new();
    for entry in std::fs::read_dir(project("benches/large"))? {
        paths.extend(
            Some(entry?.path()).filter(|path| path.extension().is_some_and(|kind| kind == "wsp")),
        );
    }
    paths.sort();
    let mut script = String::new();
    for (copy, path) in paths.iter().cycle().enumerate() {
        let text = std::fs::read_to_string(path)?;
        let is_break = |c: char| c.is_whitespace() || "()'`,@".contains(c);
        let definitions = text.lines().filter(|line| line.starts_with("(def"));
        let names: Vec<&str> = definitions
            .filter_map(|line| line.split(is_break).filter(|word| !word.is_empty()).nth(1))
            .collect();
        for piece in text.split_inclusive(is_break) {
            let word = piece.trim_end_matches(is_break);
            script += &match names.contains(&word) {
                true => format!("{word}-{copy}{}", &piece[word.len()..]),
                false => piece.to_owned(),
            };
        }
        if script.lines().count() >= LINES {
            break;
        }
    }
    Ok(script)
}

struct Server(ChildStdin, BufReader<ChildStdout>);

impl Server {
    fn tell(&mut self, method: &str, parameters: Json) -> Outcome {
        Ok(Message::from(Notification::new(method.to_owned(), parameters)).write(&mut self.0)?)
    }

    /// The next response, or else the next notification.
    fn wait(&mut self, is_response: bool) -> Outcome<Json> {
        loop {
            match Message::read(&mut self.1)?.ok_or("the server has gone")? {
                Message::Response(reply) => {
                    return Ok(reply.response_result.map_err(|error| error.message)?);
                }
                Message::Notification(news) if !is_response => return Ok(news.params),
                _ => {}
            }
        }
    }

    fn ask(&mut self, method: &str, parameters: Json) -> Outcome<Json> {
        Message::from(Request::new(1.into(), method.to_owned(), parameters)).write(&mut self.0)?;
        self.wait(true)
    }
}

/// Each request comes straight after a change, so all but formatting include a whole analysis.
pub fn language_server() -> Outcome {
    let script = long_script()? + "(define (last-of-all x) x)\n(last-of-all 1)\n";
    let (uri, lines) = (
        format!("file://{}", scratch("long.wsp", &script)?.display()),
        script.lines().count(),
    );
    let mut child = command(WHISPER, &[&"lsp"])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()?;
    let pipes = child
        .stdin
        .take()
        .zip(child.stdout.take())
        .ok_or("it has no pipes")?;
    let mut server = Server(pipes.0, BufReader::new(pipes.1));
    server.ask("initialize", json!({ "capabilities": {} }))?;
    server.tell("initialized", json!({}))?;
    server.tell(
        "textDocument/didOpen",
        json!({ "textDocument": { "uri": uri, "text": script } }),
    )?;
    server.wait(false)?;
    println!("{lines} lines.\n");
    heading(&["After a change", "Median, ms", "Longest, ms"]);
    let place = json!({ "textDocument": { "uri": uri }, "position": { "line": lines - 1, "character": 2 }, "newName": "fresh" });
    for what in [
        "diagnostics",
        "hover",
        "completion",
        "definition",
        "references",
        "rename",
        "documentSymbol",
        "formatting",
    ] {
        let mut times = Vec::new();
        for round in 0..ROUNDS {
            let text = format!("{script}  (list {round})");
            let change =
                json!({ "textDocument": { "uri": uri }, "contentChanges": [{ "text": text }] });
            let start = Instant::now();
            server.tell("textDocument/didChange", change)?;
            let answer = match what {
                "diagnostics" => server.wait(false)?,
                _ => server.ask(&format!("textDocument/{what}"), place.clone())?,
            };
            times.push(start.elapsed().as_secs_f64() * 1000.0);
            if answer.is_null() || answer == json!([]) {
                return Err(format!("{what} has no answer").into());
            }
            // It is idle again once it has answered this.
            server.ask("textDocument/hover", place.clone())?;
        }
        times.sort_by(f64::total_cmp);
        println!(
            "| {what} | {:.1} | {:.1} |",
            times[ROUNDS / 2],
            times[ROUNDS - 1]
        );
    }
    drop(server);
    child.wait()?;
    Ok(())
}
