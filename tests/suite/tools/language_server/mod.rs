//! `whisper lsp`, over its pipes and under Neovim.

mod capabilities;
mod disk;
mod host;
mod protocol;

use super::mangled_script;
use crate::support::{Dice, Folder, WHISPER, project, run_command, seeds};
use lsp_server::{Message, Notification, Request};
use serde_json::{Value as Json, json};
use std::io::{BufReader, Write};
use std::process::{Child, ChildStdout, Stdio};

struct Client {
    folder: Folder,
    server: Child,
    replies: BufReader<ChildStdout>,
}

impl Client {
    /// With a server that has not been initialized.
    fn started() -> Self {
        let folder = Folder::new();
        let mut server = folder
            .command(WHISPER, &["lsp", "--stdio", "--clientProcessId=1"])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let replies = BufReader::new(server.stdout.take().unwrap());
        Self {
            folder,
            server,
            replies,
        }
    }

    /// Gives what the server offers too.
    fn with(capabilities: Json) -> (Self, Json) {
        let mut client = Self::started();
        let parameters = json!({ "rootUri": client.uri(""), "capabilities": capabilities });
        let offer = client.request("initialize", parameters).unwrap();
        client.tell("initialized", json!({}));
        (client, offer["capabilities"].clone())
    }

    fn new() -> Self {
        Self::with(json!({})).0
    }

    fn tell(&mut self, method: &str, parameters: Json) {
        self.send(Notification::new(method.into(), parameters));
    }

    fn uri(&self, name: &str) -> String {
        format!("file://{}", self.folder.path(name).display())
    }

    fn send(&mut self, message: impl Into<Message>) {
        message
            .into()
            .write(self.server.stdin.as_mut().unwrap())
            .unwrap();
    }

    fn receive(&mut self) -> Message {
        Message::read(&mut self.replies)
            .unwrap()
            .expect("the server is alive")
    }

    fn request(&mut self, method: &str, parameters: Json) -> Result<Json, String> {
        self.send(Request::new(1.into(), method.into(), parameters));
        loop {
            if let Message::Response(reply) = self.receive() {
                return reply.response_result.map_err(|error| error.message);
            }
        }
    }

    /// Returns its diagnostics.
    fn open(&mut self, name: &str, text: &str) -> Json {
        self.open_uri(&self.uri(name), text)
    }

    fn open_uri(&mut self, uri: &str, text: &str) -> Json {
        let document =
            json!({ "textDocument": { "uri": uri, "text": text, "version": 1, "languageId": "" } });
        self.send(Notification::new("textDocument/didOpen".into(), document));
        self.diagnostics(uri)
    }

    /// The next that are published.
    fn diagnostics(&mut self, uri: &str) -> Json {
        loop {
            match self.receive() {
                Message::Notification(news) if news.params["uri"] == uri => {
                    return news.params["diagnostics"].clone();
                }
                _ => {}
            }
        }
    }

    fn ask_naming(
        &mut self,
        what: &str,
        name: &str,
        (line, character): (usize, usize),
        new: &str,
    ) -> Result<Json, String> {
        let at = json!({ "textDocument": { "uri": self.uri(name) }, "position": { "line": line, "character": character }, "newName": new });
        self.request(&format!("textDocument/{what}"), at)
    }

    #[track_caller]
    fn ask(&mut self, what: &str, name: &str, position: (usize, usize)) -> Json {
        self.ask_naming(what, name, position, "renamed").unwrap()
    }

    /// Each as `file:line:column`, from zero.
    fn places(&mut self, what: &str, name: &str, position: (usize, usize)) -> Vec<String> {
        let (found, root) = (self.ask(what, name, position), self.uri(""));
        let place = |place: &Json| {
            let (file, start) = (place["uri"].as_str().unwrap(), &place["range"]["start"]);
            format!(
                "{}:{}:{}",
                file.strip_prefix(&root).unwrap(),
                start["line"],
                start["character"]
            )
        };
        found.as_array().unwrap().iter().map(place).collect()
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        drop(self.server.stdin.take());
        self.server.wait().unwrap();
    }
}

#[test]
fn all_five_languages_have_diagnostics() {
    let mut client = Client::new();
    for (name, text, column) in [
        ("a.wsp", "(print \"𝄞é\" nowhere)", 13),
        ("a.whothm", "begin draw r, X; end", 11),
        ("a.whenever", "1 defer (9) 0;", 9),
        ("a.biia", "###\n# #\n###", 0),
        ("a.wiwh", "  ?", 2),
    ] {
        assert_eq!(
            client.open(name, text)[0]["range"]["start"]["character"],
            column,
            "{name}"
        );
    }
}

#[test]
fn half_typed_text_has_help() {
    let mut client = Client::new();
    client.open("a.wsp", "(defun area (width height &key unit) \"Of a box.\" 1)\n(defun f (wide)\n  (area wi (car \n(area 1 2 :");
    assert_eq!(
        client.ask("hover", "a.wsp", (2, 4))["contents"]["value"],
        "(area width height [:unit unit])\nOf a box."
    );
    let labels = |found: Json| -> Vec<Json> {
        found["items"]
            .as_array()
            .unwrap()
            .iter()
            .map(|item| item["label"].clone())
            .collect()
    };
    let names = labels(client.ask("completion", "a.wsp", (2, 10)));
    assert!(
        names[0] == "wide"
            && names.contains(&json!("with-output-to-string"))
            && !names.contains(&json!("width")),
        "{names:?}"
    );
    assert_eq!(
        labels(client.ask("completion", "a.wsp", (3, 11))),
        [":unit"]
    );
    let [outer, inner] = [11, 16].map(|column| client.ask("signatureHelp", "a.wsp", (2, column)));
    assert_eq!(
        (
            &outer["activeParameter"],
            &outer["signatures"][0]["parameters"][1]["label"]
        ),
        (&json!(1), &json!("height"))
    );
    assert!(
        inner["signatures"][0]["label"]
            .as_str()
            .unwrap()
            .starts_with("(car ")
    );
    let symbols = client.ask("documentSymbol", "a.wsp", (0, 0));
    assert_eq!([&symbols[0]["name"], &symbols[1]["name"]], ["area", "f"]);
}

#[test]
fn names_are_followed_through_scopes_macros_objects_and_files() {
    let mut client = Client::new();
    let library = "(define (size x) x)\n(defmacro sized (x) `(size ,x))";
    client.folder.write("lib/a.wsp", library);
    client
        .folder
        .write("other.wsp", "(load \"lib/a.wsp\")\n(size 2)");
    client.folder.write("apart.wsp", "(define size 1)");
    client.open("main.wsp", "(load \"lib/a.wsp\")\n(let ((size 1)) (assert size))\n(size 'size)\n(define o (let ((size 2)) (environment)))\n(o size) (send o size)");
    assert_eq!(
        client.places("definition", "main.wsp", (2, 2)),
        ["lib/a.wsp:0:9"]
    );
    assert_eq!(
        client.places("definition", "main.wsp", (0, 8)),
        ["lib/a.wsp:0:0"]
    );
    assert_eq!(
        client.places("references", "main.wsp", (1, 8)),
        ["main.wsp:1:7", "main.wsp:1:24"]
    );
    assert_eq!(
        client.places("references", "main.wsp", (4, 4)),
        ["main.wsp:3:17", "main.wsp:4:3", "main.wsp:4:17"]
    );
    client.open("lib/a.wsp", library);
    let everywhere = [
        "lib/a.wsp:0:9",
        "lib/a.wsp:1:22",
        "main.wsp:2:1",
        "other.wsp:1:1",
    ];
    assert_eq!(client.places("references", "lib/a.wsp", (0, 9)), everywhere);
    assert_eq!(client.places("references", "main.wsp", (2, 1)), everywhere);
    assert_eq!(
        client.ask("rename", "main.wsp", (2, 1))["changes"]
            .as_object()
            .unwrap()
            .len(),
        3
    );
    for (position, name, why) in [
        ((2, 1), "sized", "in use"),
        ((2, 1), "car", "in use"),
        ((2, 1), "a b", "not a name"),
        ((0, 2), "b", "not define"),
    ] {
        assert!(
            client
                .ask_naming("rename", "main.wsp", position, name)
                .unwrap_err()
                .contains(why),
            "{name}"
        );
    }
}

#[test]
fn a_rename_is_whole_or_refused() {
    let mut client = Client::new();
    let field = "(defun mk (bal) (environment))";
    for (marked, count) in [
        ("(define-values (^a b) (values 1 2)) (print a b)", Some(2)),
        (
            "(define-syntax ^m (syntax-rules () ((_ x) x))) (m 1)",
            Some(2),
        ),
        ("(set ^x 1) (defun f (c) (if c (bind x 2)) x)", Some(3)),
        ("(defun f (^x g) (g x)) (defun h (x) x)", Some(2)),
        (
            "(defun mk (^bal) (environment)) (defun f (o) (o bal))",
            Some(2),
        ),
        (
            "(defun mk (^bal) (environment)) (set bal 9) (defun f (o) (o bal))",
            None,
        ),
        (&format!("{field} (set ^bal 9) (defun f (o) (o bal))"), None),
        (&format!("{field} (match (mk 1) ((@ ^bal) bal))"), None),
        (
            "(defun mk (^bal) (environment)) (match (mk 1) ((@ bal) bal))",
            None,
        ),
        (
            "(defun mk (^count) (environment)) (defun f (o) (o count))",
            None,
        ),
        ("(define-record-type pt (mk ^x) pt? (x px))", None),
        (
            "(set r (make-realm)) (r (defun ^up () 1)) (send r up)",
            None,
        ),
        ("(set old car) (defun ^car (x) (old x))", None),
        (
            "(defmacro aif (c a) `(let ((it ,c)) (if it ,a))) (aif 1 ^it)",
            None,
        ),
        (
            "(defmacro m (e) `(let ((new 2)) (* new ,e))) (defun f (^n) (m n))",
            None,
        ),
        (
            "(defmacro m (e) `(let ((tmp 2)) (* tmp ,e))) (defun f (^n) (m n))",
            Some(2),
        ),
        (
            "(defmacro m (e) `(let ((tmp 2)) (* tmp ,e))) (defun f (^tmp) (- tmp))",
            Some(2),
        ),
        (
            "(defmacro m (&body b) `(let ((x 1)) ,@b)) (set ^x 5) (print (m x) x)",
            None,
        ),
        ("(defmacro m () 'v) (defun f (^v) (m))", None),
        ("(defmacro m (a) `(+ v ,a)) (defun f (^v) (m v))", None),
        (
            "(defun f (^v) (let-syntax ((m (syntax-rules () ((_) v)))) (m)))",
            None,
        ),
        (
            "(defun ^help (a) a) (defmacro m (a) (list 'help a)) (m 1)",
            Some(2),
        ),
    ] {
        client.open("a.wsp", &marked.replace('^', ""));
        let edits = client.ask_naming("rename", "a.wsp", (0, marked.find('^').unwrap()), "new");
        let found = edits.as_ref().ok().map(|edits| {
            edits["changes"][client.uri("a.wsp")]
                .as_array()
                .unwrap()
                .len()
        });
        assert_eq!(found, count, "{marked}: {edits:?}");
    }
}

#[test]
fn guests_go_to_a_rectangle_a_line_and_a_label() {
    let mut client = Client::new();
    client.open("a.whothm", "x := (0, 0, 1, 1);\nbegin x.x += ");
    assert_eq!(
        client.places("references", "a.whothm", (1, 6)),
        ["a.whothm:0:0", "a.whothm:1:6"]
    );
    client.open("a.whenever", "1 defer (20) 0;\n20 1#20;");
    assert_eq!(
        client.places("definition", "a.whenever", (0, 9)),
        ["a.whenever:1:0"]
    );
    client.open(
        "a.wiwh",
        "/ This sampled Owl - Lark ::\n/ Song: Owl ::\n/ Song: LARK ::",
    );
    assert_eq!(
        client.places("definition", "a.wiwh", (0, 22)),
        ["a.wiwh:2:8"]
    );
}

#[test]
fn no_text_makes_a_request_fail() {
    let mut client = Client::new();
    for seed in seeds(40) {
        let dice = &mut Dice::new(seed);
        let (text, name) = (
            mangled_script(dice),
            dice.pick(&["a.wsp", "a.wsp", "a.wsp", "a.whenever", "a.wiwh"]),
        );
        let diagnostics = client.open(name, &text).to_string();
        assert!(!diagnostics.contains("panic"), "{diagnostics}\n{text}");
        for what in [
            "hover",
            "completion",
            "signatureHelp",
            "definition",
            "references",
            "documentSymbol",
        ]
        .repeat(4)
        {
            let position = (dice.below(text.lines().count() + 2), dice.below(60));
            client
                .ask_naming(what, name, position, "")
                .unwrap_or_else(|problem| panic!("{problem}: {what} {position:?}\n{text}"));
        }
    }
}

#[test]
#[ignore = "needs Neovim"]
fn neovim_renames_and_formats_text_outside_ascii() {
    let folder = Folder::new();
    folder.write("größe 1.wsp", "(defun größe (x) \"Wie groß.\" x)\n");
    folder.write(
        "main.wsp",
        "(load \"größe 1.wsp\")\n(print   \"𝄞é\" (größe 1) fehlt)\n",
    );
    let script = project("tests/fixtures/neovim.lua");
    let arguments = [
        "--headless",
        "-u",
        "NONE",
        "-i",
        "NONE",
        "-n",
        "main.wsp",
        "-S",
        script.to_str().unwrap(),
    ];
    let mut command = folder.command("nvim", &arguments);
    let ran = run_command(
        command
            .env("WHISPER", WHISPER)
            .env("XDG_CACHE_HOME", folder.path("cache")),
        b"",
    );
    assert_eq!(
        folder.read("seen"),
        "fehlt\nWie groß.\ngröße 1.wsp\n",
        "{ran:?}"
    );
    assert_eq!(
        folder.read("größe 1.wsp"),
        "(defun maß (x) \"Wie groß.\" x)\n"
    );
    assert_eq!(
        folder.read("main.wsp"),
        "(load \"größe 1.wsp\")\n(print \"𝄞é\" (maß 1) fehlt)\n"
    );
}

#[test]
fn changes_that_come_together_are_not_each_analysed() {
    const CHANGES: usize = 30;
    let mut client = Client::new();
    client.open("a.wsp", "");
    let mut burst = Vec::new();
    for version in 1..=CHANGES {
        let change = json!({
            "textDocument": { "uri": client.uri("a.wsp"), "version": version },
            "contentChanges": [{ "text": "(print 1)" }],
        });
        let change = Notification::new("textDocument/didChange".into(), change);
        Message::from(change).write(&mut burst).unwrap();
    }
    client
        .server
        .stdin
        .as_mut()
        .unwrap()
        .write_all(&burst)
        .unwrap();
    let mut earlier = 0;
    while !matches!(client.receive(), Message::Notification(news) if news.params["version"] == CHANGES)
    {
        earlier += 1;
    }
    assert!(earlier < CHANGES - 1);
}

#[test]
fn a_byte_order_mark_takes_a_column() {
    let mut client = Client::new();
    client.open("a.wsp", "\u{FEFF}(let ((a 1))  a)");
    assert_eq!(
        client.places("references", "a.wsp", (0, 9)),
        ["a.wsp:0:8", "a.wsp:0:15"]
    );
    let range =
        json!({ "start": { "line": 0, "character": 1 }, "end": { "line": 0, "character": 17 } });
    assert_eq!(
        client.ask("formatting", "a.wsp", (0, 0)),
        json!([{ "range": range, "newText": "(let ((a 1)) a)\n" }])
    );
}

#[test]
fn a_script_that_cannot_be_analysed_stops_a_rename_of_its_words() {
    let mut client = Client::new();
    client.folder.write(
        "main.wsp",
        "(load \"lib.wsp\") (defmacro m () (exit)) (m) (print size)",
    );
    client.open("lib.wsp", "(define size 1)\n(define siz 2)");
    let refusal = client
        .ask_naming("rename", "lib.wsp", (0, 8), "new")
        .unwrap_err();
    assert!(refusal.contains("main.wsp may use it"), "{refusal}");
    client.ask("rename", "lib.wsp", (1, 8));
}

#[test]
fn a_rename_reaches_a_script_with_no_extension() {
    let mut client = Client::new();
    let body = "(load \"lib.wsp\") (print size)";
    for (name, command) in [
        ("tool", "/usr/bin/env whisper"),
        ("other", "/usr/bin/guile"),
    ] {
        client.folder.write(name, format!("#!{command}\n{body}"));
    }
    client.open("lib.wsp", "(define size 1)");
    let edits = client
        .ask_naming("rename", "lib.wsp", (0, 8), "new")
        .unwrap();
    let changed: Vec<_> = edits["changes"]
        .as_object()
        .unwrap()
        .keys()
        .cloned()
        .collect();
    assert_eq!(changed, [client.uri("lib.wsp"), client.uri("tool")]);
}

#[test]
fn an_imported_name_is_followed_into_its_module() {
    let mut client = Client::new();
    let module = "(define (scale x) x)\n(define-syntax scaled (syntax-rules () ((_ e) (scale e))))";
    client.open("m.wsp", module);
    let main = "(import-names \"m.wsp\" scale (scaled :as twice))\n(scale (twice 1))";
    assert_eq!(client.open("main.wsp", main), json!([]));
    let mut places = client.places("references", "main.wsp", (1, 2));
    places.sort();
    assert_eq!(
        places,
        ["m.wsp:0:9", "m.wsp:1:47", "main.wsp:0:22", "main.wsp:1:1"]
    );
    let wrong = client.open("wrong.wsp", "(import-names \"m.wsp\" scale scael)\n(scale)");
    assert_eq!(wrong.as_array().unwrap().len(), 2, "{wrong}");
}
