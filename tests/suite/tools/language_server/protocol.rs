//! Messages that are malformed, or that come at the wrong time.

use super::Client;
use serde_json::{Value as Json, json};
use std::io::{BufRead, Read, Write};

fn framed(body: impl AsRef<[u8]>) -> Vec<u8> {
    let header = format!("Content-Length: {}\r\n\r\n", body.as_ref().len());
    [header.as_bytes(), body.as_ref()].concat()
}

fn request(method: &str, parameters: Json) -> Vec<u8> {
    framed(json!({ "jsonrpc": "2.0", "id": 7, "method": method, "params": parameters }).to_string())
}

impl Client {
    fn write(&mut self, bytes: &[u8]) {
        self.server
            .stdin
            .as_mut()
            .unwrap()
            .write_all(bytes)
            .unwrap();
    }

    /// The id and the error code of the next message.
    fn error_after(&mut self, bytes: &[u8]) -> Json {
        self.write(bytes);
        let mut header = String::new();
        for _ in 0..2 {
            self.replies.read_line(&mut header).unwrap();
        }
        let mut body = vec![0; header.split_whitespace().nth(1).unwrap().parse().unwrap()];
        self.replies.read_exact(&mut body).unwrap();
        let reply: Json = serde_json::from_slice(&body).unwrap();
        json!([reply.get("id").unwrap(), reply["error"]["code"]])
    }
}

#[test]
fn a_malformed_message_gets_an_error_and_the_server_goes_on() {
    let mut client = Client::new();
    let (unreadable, invalid) = (json!([null, -32700]), json!([null, -32600]));
    let place = json!({ "textDocument": { "uri": "file:///a.wsp" }, "position": { "line": -1, "character": 0 } });
    for (bytes, error) in [
        (framed("{"), &unreadable),
        (framed(""), &unreadable),
        (framed(b"\xFF\\"), &unreadable),
        (framed("[".repeat(100_000)), &unreadable),
        (b"Content-Type: text\r\n\r\n{}".to_vec(), &unreadable),
        (b"Content-Length: ten\r\n\r\n{}".to_vec(), &unreadable),
        (
            b"Content-Length: 99999999999999\r\n\r\n{}".to_vec(),
            &unreadable,
        ),
        (b"Content-Length: 3\r\n\r\n{\"id\":1}".to_vec(), &unreadable),
        (framed("[1, \"shutdown\"]"), &invalid),
        (framed("{}"), &invalid),
        (framed(r#"{"id": {}, "method": "shutdown"}"#), &invalid),
        (framed(r#"{"id": "x", "method": 3}"#), &json!(["x", -32600])),
        (request("no/such", json!({})), &json!([7, -32601])),
        (request("textDocument/hover", place), &json!([7, -32602])),
        (
            request("textDocument/references", json!(3)),
            &json!([7, -32602]),
        ),
    ] {
        assert_eq!(
            &client.error_after(&bytes),
            error,
            "{}",
            bytes.escape_ascii()
        );
        assert_eq!(client.ask("hover", "closed.wsp", (0, 0)), Json::Null);
    }
    client.tell("textDocument/didOpen", json!({ "textDocument": 3 }));
    assert_eq!(client.open("a.wsp", "1"), json!([]));
}

#[test]
fn a_lone_surrogate_keeps_its_column() {
    let mut client = Client::new();
    let uri = client.uri("a.wsp");
    let document =
        json!({ "uri": uri, "text": "(print \"HOLE\" nowhere)", "version": 1, "languageId": "" });
    let news = json!({ "method": "textDocument/didOpen", "params": { "textDocument": document } })
        .to_string();
    let (before, after) = news.split_once("HOLE").unwrap();
    for (spelling, units) in [
        (&br"\ud800"[..], 1),
        (br"\uDC00\ud800", 2),
        (br"\ud834\ud834\udd1e", 3),
        (br"\\\\ud800", 7),
        (b"\xED\xA0\x80", 1),
    ] {
        client.write(&framed(
            [before.as_bytes(), spelling, after.as_bytes()].concat(),
        ));
        assert_eq!(
            client.diagnostics(&uri)[0]["range"]["start"]["character"],
            10 + units
        );
    }
}

#[test]
fn requests_are_served_only_between_initialize_and_shutdown() {
    let mut client = Client::started();
    for (method, parameters, code) in [
        ("shutdown", Json::Null, json!(-32002)),
        ("initialize", json!({ "rootUri": 3 }), json!(-32602)),
        ("initialize", json!({ "capabilities": {} }), Json::Null),
        ("initialize", json!({ "capabilities": {} }), json!(-32600)),
        ("shutdown", Json::Null, Json::Null),
        ("textDocument/hover", json!({}), json!(-32600)),
        ("shutdown", Json::Null, json!(-32600)),
    ] {
        assert_eq!(
            client.error_after(&request(method, parameters)),
            json!([7, code]),
            "{method}"
        );
    }
    for (mut client, status) in [(client, 0), (Client::new(), 1)] {
        client.tell("exit", Json::Null);
        // It must end while its input is still open.
        let _input = client.server.stdin.take();
        assert_eq!(client.server.wait().unwrap().code(), Some(status));
    }
}

#[test]
fn a_change_to_a_range_is_applied_there() {
    let mut client = Client::new();
    client.open("a.wsp", "(define size 1)\r\n(print \"𝄞\" siz)");
    let end = json!({ "line": 1, "character": 15 });
    let change = json!({
        "textDocument": { "uri": client.uri("a.wsp"), "version": 2 },
        "contentChanges": [{ "range": { "start": end, "end": end }, "text": "e" }],
    });
    client.tell("textDocument/didChange", change);
    assert_eq!(
        client.places("references", "a.wsp", (0, 8)),
        ["a.wsp:0:8", "a.wsp:1:12"]
    );
}
