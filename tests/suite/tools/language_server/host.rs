//! The server knows the host's types from its declarations.

use super::super::declarations::game;
use super::Client;
use serde_json::Value as Json;

fn client() -> Client {
    let client = Client::new();
    let declarations = game().declarations(&Default::default());
    client.folder.write("whisper-host.wsp", declarations);
    client
}

/// The answer at the end of a line.
fn ask(client: &mut Client, what: &str, line: &str) -> Json {
    client.open("a.wsp", line);
    client.ask(what, "a.wsp", (0, line.len()))
}

#[test]
fn members_and_hooks_are_completed_first() {
    let mut client = client();
    for (line, labels) in [
        ("(boss ", &["hp", "level", "target", "bag", "heal"][..]),
        ("(boss (he", &["heal"]),
        ("(boss (set h", &["hp", "heal"]),
        ("(boss (bag (a", &["add"]),
        ("(send (spawn) l", &["level"]),
        ("(defun on-tick (dt u) (set-in u t", &["target"]),
        ("(defun on-", &["on-tick"]),
    ] {
        let found = ask(&mut client, "completion", line);
        let items = found["items"].as_array().unwrap().iter();
        let first: Vec<_> = items
            .map(|item| &item["label"])
            .take(labels.len())
            .collect();
        assert_eq!(first, labels, "{line}");
    }
    let found = ask(&mut client, "completion", "(boss (hea");
    let help = found["items"][0]["documentation"].as_str().unwrap();
    assert!(help.ends_with("Adds hit points."));
}

#[test]
fn members_have_help() {
    let mut client = client();
    for (line, help) in [
        ("(boss hp", "hp\ninteger\n\nHit points."),
        ("(boss level", "level\ninteger, read-only"),
        ("(print boss", "boss\nunit"),
        (
            "(send boss heal",
            "(heal amount)\namount: integer, returns nil\n\nAdds hit points.",
        ),
    ] {
        assert_eq!(ask(&mut client, "hover", line)["contents"]["value"], help);
    }
    for line in ["(boss (heal ", "(send boss heal "] {
        let found = ask(&mut client, "signatureHelp", line);
        assert_eq!(found["signatures"][0]["label"], "(heal amount)");
    }
    client.open("a.wsp", "(defun on-tick (dt u) (u hp))");
    let hover = client.ask("hover", "a.wsp", (0, 9));
    let help = hover["contents"]["value"].as_str().unwrap();
    assert!(help.ends_with("Runs each frame."));
    let parameter = client.ask("hover", "a.wsp", (0, 23));
    assert_eq!(parameter["contents"]["value"], "u\nunit");
    let places = client.places("definition", "a.wsp", (0, 26));
    assert!(places.len() == 1 && places[0].starts_with("whisper-host.wsp:"));
    let refusal = client.ask_naming("rename", "a.wsp", (0, 26), "life");
    assert!(refusal.unwrap_err().contains("the host defines it"));
    let refusal = client.ask_naming("rename", "a.wsp", (0, 9), "tick");
    assert!(refusal.unwrap_err().contains("the host calls it"));
}

#[test]
fn damaged_declarations_are_a_diagnostic() {
    let mut client = Client::new();
    client
        .folder
        .write("whisper-host.wsp", "(declarations-format 9)");
    let found = client.open("a.wsp", "1");
    let message = found[0]["message"].as_str().unwrap();
    assert!(
        message.contains("format 9") && message.contains("whisper-host.wsp"),
        "{message}"
    );
}
