//! The server's answers follow what the editor says that it can do.

use super::Client;
use lsp_server::Message;
use serde_json::{Value as Json, json};

const SCRIPT: &str = "(defun größe (a b) \"Help.\" a)\n(größe 1 2)";

fn range(line: usize, start: usize, end: usize) -> Json {
    json!({ "start": { "line": line, "character": start }, "end": { "line": line, "character": end } })
}

#[test]
fn an_editor_that_declares_nothing_gets_the_plain_forms() {
    // Some editors write an empty object as null, or as an array.
    let (mut client, offer) =
        Client::with(json!({ "workspace": [], "textDocument": { "hover": null } }));
    assert_eq!(offer["renameProvider"], true);
    client.open("a.wsp", SCRIPT);
    assert_eq!(
        client.ask("hover", "a.wsp", (1, 1))["contents"],
        json!({ "kind": "plaintext", "value": "(größe a b)\nHelp." })
    );
    assert_eq!(
        client.ask("signatureHelp", "a.wsp", (1, 7))["signatures"][0]["parameters"],
        json!([{ "label": "a" }, { "label": "b" }])
    );
    assert_eq!(
        client.ask("documentSymbol", "a.wsp", (0, 0)),
        json!([{ "name": "größe", "kind": 12, "location": { "uri": client.uri("a.wsp"), "range": range(0, 0, 29) } }])
    );
    let edit = client.ask("rename", "a.wsp", (1, 1));
    assert!(edit["changes"].is_object() && edit["documentChanges"].is_null());
}

#[test]
fn an_editor_that_declares_more_gets_the_richer_forms() {
    let (mut client, offer) = Client::with(json!({
        "workspace": { "workspaceEdit": { "documentChanges": true } },
        "textDocument": {
            "hover": { "contentFormat": ["markdown", "plaintext"] },
            "signatureHelp": { "signatureInformation": { "parameterInformation": { "labelOffsetSupport": true } } },
            "documentSymbol": { "hierarchicalDocumentSymbolSupport": true },
            "rename": { "prepareSupport": true },
        },
    }));
    assert_eq!(offer["renameProvider"], json!({ "prepareProvider": true }));
    client.folder.write("b.wsp", "(load \"a.wsp\") größe");
    client.open("a.wsp", SCRIPT);
    assert_eq!(
        client.ask("hover", "a.wsp", (1, 1))["contents"],
        json!({ "kind": "markdown", "value": "```lisp\n(größe a b)\n```\nHelp." })
    );
    assert_eq!(
        client.ask("signatureHelp", "a.wsp", (1, 7))["signatures"][0]["parameters"],
        json!([{ "label": [7, 8] }, { "label": [9, 10] }])
    );
    assert_eq!(
        client.ask("documentSymbol", "a.wsp", (0, 0))[0]["selectionRange"],
        range(0, 7, 12)
    );
    assert_eq!(client.ask("prepareRename", "a.wsp", (1, 3)), range(1, 1, 6));
    let refusal = client.ask_naming("prepareRename", "a.wsp", (0, 2), "");
    assert!(refusal.unwrap_err().contains("cannot be renamed"));
    let edit = |range: Json| json!({ "range": range, "newText": "renamed" });
    assert_eq!(
        client.ask("rename", "a.wsp", (1, 1)),
        json!({ "documentChanges": [
            { "textDocument": { "uri": client.uri("a.wsp"), "version": 1 }, "edits": [edit(range(0, 7, 12)), edit(range(1, 1, 6))] },
            { "textDocument": { "uri": client.uri("b.wsp"), "version": null }, "edits": [edit(range(0, 15, 20))] },
        ] })
    );
}

#[test]
fn columns_count_the_unit_that_was_agreed() {
    for (offered, chosen, column) in [
        (json!([]), "utf-16", 15),
        (json!(["utf-8", "utf-16"]), "utf-16", 15),
        (json!(["utf-8"]), "utf-8", 20),
        (json!(["utf-7", "utf-32"]), "utf-32", 14),
    ] {
        let (mut client, offer) =
            Client::with(json!({ "general": { "positionEncodings": offered } }));
        assert_eq!(offer["positionEncoding"], chosen);
        client.open("a.wsp", "\u{FEFF}(list \"𝄞é\"   car)");
        assert_eq!(
            client.ask("hover", "a.wsp", (0, column + 1))["range"],
            range(0, column, column + 3)
        );
    }
}

#[test]
fn an_error_in_another_file_has_its_place_as_related_information() {
    for is_wanted in [true, false] {
        let (mut client, _) = Client::with(
            json!({ "textDocument": { "publishDiagnostics": { "relatedInformation": is_wanted } } }),
        );
        client
            .folder
            .write("lib.wsp", "(defmacro m () (exit))\n(m)");
        let found = client.open("a.wsp", "(load \"lib.wsp\")");
        assert!(found[0]["message"].as_str().unwrap().contains("`exit`"));
        assert_eq!(
            found[0]["relatedInformation"][0]["location"]["uri"].as_str(),
            is_wanted.then_some(&*client.uri("lib.wsp"))
        );
    }
}

#[test]
fn an_editor_that_can_watch_files_is_asked_to() {
    let (mut client, _) = Client::with(
        json!({ "workspace": { "didChangeWatchedFiles": { "dynamicRegistration": true } } }),
    );
    let Message::Request(request) = client.receive() else {
        panic!("the server asks for nothing");
    };
    assert_eq!(request.method, "client/registerCapability");
    assert_eq!(
        request.params["registrations"][0]["method"],
        "workspace/didChangeWatchedFiles"
    );
    client.folder.write("lib.wsp", "");
    assert_ne!(
        client.open("a.wsp", "(load \"lib.wsp\") (print size)"),
        json!([])
    );
    client.folder.write("lib.wsp", "(define size 1)");
    let changes = json!({ "changes": [{ "uri": client.uri("lib.wsp"), "type": 2 }] });
    client.tell("workspace/didChangeWatchedFiles", changes);
    assert_eq!(client.diagnostics(&client.uri("a.wsp")), json!([]));
}
