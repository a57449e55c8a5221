//! `whisper lsp`. It keeps the editor's documents, and analyses one when it is asked about or is idle.

mod assistance;
mod navigation;
mod places;

use super::arguments::Shared;
use super::project::{self, Project};
use super::status;
use crate::analysis::{Analysis, BuiltinName, Finding};
use crate::guest::inspect::{self, Mark};
use crate::guest::{Language, Options, built_in, language_of};
use crate::source::{Error, Result, Source, guard_host};
use lsp_server::{Connection, ErrorCode, Message, Notification, Request, Response};
use places::Lines;
use rustc_hash::FxHashMap;
use serde_json::{Value as Json, json};
use std::cell::OnceCell;
use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

/// A macro that never ends must not hold up typing for long.
const MACRO_STEPS: u64 = 10_000_000;
/// Diagnostics wait until no message has come for this long. It is time enough for the reader's
/// thread to hand over one that the editor has already sent.
const LULL: Duration = Duration::from_millis(1);

struct Document {
    /// As the editor has it.
    text: String,
    version: Json,
    source: Arc<Source>,
    lines: Lines,
    guest: Option<Language>,
    study: OnceCell<Study>,
}

#[derive(Default)]
struct Study {
    analysis: Option<Analysis>,
    marks: Vec<Mark>,
    findings: Vec<Finding>,
}

struct Server<'a> {
    project: Project<'a>,
    /// By URI.
    documents: FxHashMap<String, Document>,
    /// Those whose diagnostics are out of date, the most urgent last.
    stale: Vec<String>,
    roots: Vec<PathBuf>,
    builtins: OnceCell<BTreeMap<String, BuiltinName>>,
}

/// A request about a place in a document.
struct Query<'a> {
    server: &'a Server<'a>,
    document: &'a Document,
    offset: usize,
    parameters: &'a Json,
}

impl<'a> Query<'a> {
    fn study(&self) -> &'a Study {
        self.server.study(self.document)
    }
}

pub(super) fn serve(shared: &Shared) -> Result<()> {
    let failure =
        |error: &dyn std::fmt::Display| Error::new(format!("cannot talk to the editor: {error}"));
    let (connection, threads) = Connection::stdio();
    let (id, client) = connection
        .initialize_start()
        .map_err(|error| failure(&error))?;
    connection
        .initialize_finish(id, introduction())
        .map_err(|error| failure(&error))?;
    let folders = client["workspaceFolders"].as_array().into_iter().flatten();
    let roots = folders
        .map(|folder| &folder["uri"])
        .chain([&client["rootUri"]]);
    let mut server = Server {
        project: Project {
            shared,
            macro_steps: MACRO_STEPS,
            open: FxHashMap::default(),
        },
        documents: FxHashMap::default(),
        stale: Vec::new(),
        roots: roots
            .filter_map(|uri| places::path_of(uri.as_str()?))
            .collect(),
        builtins: OnceCell::new(),
    };
    let mut is_shut_down = false;
    loop {
        // The channel has no buffer, so only an attempt to receive can tell whether a message waits.
        let wait = if server.stale.is_empty() {
            Duration::MAX
        } else {
            LULL
        };
        let reply: Option<Message> = match connection.receiver.recv_timeout(wait) {
            Ok(Message::Request(request)) => {
                is_shut_down |= request.method == "shutdown";
                Some(server.answer(request).into())
            }
            Ok(Message::Notification(news)) if news.method != "exit" => {
                server.take_note(&news);
                None
            }
            Ok(Message::Response(_)) => None,
            Err(error) if error.is_timeout() => server
                .stale
                .pop()
                .map(|uri| server.diagnostics(&uri).into()),
            _ => break,
        };
        if reply.is_some_and(|reply| connection.sender.send(reply).is_err()) {
            break;
        }
    }
    drop(connection);
    threads.join().map_err(|error| failure(&error))?;
    status((!is_shut_down).into())
}

fn introduction() -> Json {
    json!({
        "serverInfo": { "name": "whisper", "version": env!("CARGO_PKG_VERSION") },
        "capabilities": {
            "textDocumentSync": { "openClose": true, "change": 1, "save": true },
            "hoverProvider": true,
            "completionProvider": { "triggerCharacters": [":"] },
            "signatureHelpProvider": { "triggerCharacters": [" "] },
            "definitionProvider": true,
            "referencesProvider": true,
            "renameProvider": true,
            "documentSymbolProvider": true,
            "documentFormattingProvider": true,
        },
    })
}

impl Server<'_> {
    fn take_note(&mut self, news: &Notification) {
        let about = &news.params["textDocument"];
        let Some(uri) = about["uri"].as_str() else {
            return;
        };
        let path = places::path_of(uri);
        let (text, guest) = match &*news.method {
            "textDocument/didOpen" => {
                let all = built_in();
                let named = all
                    .iter()
                    .find(|language| about["languageId"] == *language.name);
                let by_extension = path.as_deref().and_then(|path| language_of(path, &all));
                (about["text"].as_str(), by_extension.or(named).cloned())
            }
            "textDocument/didChange" if let Some(document) = self.documents.get(uri) => {
                let last = news.params["contentChanges"]
                    .as_array()
                    .and_then(|changes| changes.last());
                let text = last.map_or(Some(&*document.text), |change| change["text"].as_str());
                (text, document.guest.clone())
            }
            "textDocument/didClose" => (None, None),
            _ => return,
        };
        let text = text.map(str::to_owned);
        self.documents.remove(uri);
        path.iter()
            .for_each(|path| drop(self.project.open.remove(path)));
        let name = path
            .as_ref()
            .map_or(uri.to_owned(), |path| path.display().to_string());
        if let Some(text) = text
            && let Ok(source) = Source::new(&name, path.as_deref(), &*text)
        {
            self.project
                .open
                .extend(path.map(|path| (path, Arc::clone(&source))));
            let document = Document {
                lines: Lines::new(&source, text.starts_with('\u{FEFF}')),
                text,
                version: about["version"].clone(),
                source,
                guest,
                study: OnceCell::new(),
            };
            self.documents.insert(uri.to_owned(), document);
        }
        // Any script may load this file, or be loaded by it.
        for (other, document) in self
            .documents
            .iter_mut()
            .filter(|(_, document)| document.guest.is_none())
        {
            document.study.take();
            if !self.stale.contains(other) {
                self.stale.push(other.clone());
            }
        }
        self.stale.retain(|other| other != uri);
        self.stale.push(uri.to_owned());
    }

    fn study<'d>(&self, document: &'d Document) -> &'d Study {
        document.study.get_or_init(|| {
            let mut study = Study::default();
            let findings = guard_host(|| {
                let Some(language) = &document.guest else {
                    let (analysis, findings) =
                        self.project.check(&document.source, &Default::default())?;
                    study.analysis = Some(analysis);
                    return Ok(findings);
                };
                self.project.engine().enter(|cx| {
                    let meter = &mut cx.vm().heap.meter;
                    study.marks = inspect::marks(&language.name, &document.source, meter);
                    let runner =
                        language.start(Arc::clone(&document.source), &Options::default(), meter)?;
                    project::guest_findings(runner, meter)
                })
            });
            study.findings = findings.unwrap_or_else(|error| vec![Finding::error(error)]);
            study
        })
    }

    /// A document that has been closed has none.
    fn diagnostics(&self, uri: &str) -> Notification {
        let mut news = json!({ "uri": uri, "diagnostics": [] });
        if let Some(document) = self.documents.get(uri) {
            let diagnostic = |Finding { error, is_warning }: &Finding| {
                let place = error
                    .location()
                    .filter(|place| Arc::ptr_eq(&place.source, &document.source));
                let message = match (place, error.help()) {
                    (None, _) => error.to_string(),
                    (_, Some(help)) => format!("{}\n{help}", error.message()),
                    (_, None) => error.message().to_owned(),
                };
                json!({
                    "range": document.lines.range(&place.map_or(0..0, |place| place.span.clone())),
                    "severity": if *is_warning { 2 } else { 1 },
                    "source": "whisper",
                    "message": message,
                })
            };
            news["diagnostics"] = self
                .study(document)
                .findings
                .iter()
                .map(diagnostic)
                .collect();
            if document.version.is_i64() {
                news["version"] = document.version.clone();
            }
        }
        Notification::new("textDocument/publishDiagnostics".to_owned(), news)
    }

    fn answer(&self, Request { id, method, params }: Request) -> Response {
        let handler: fn(&Query) -> Result<Option<Json>> = match &*method {
            "shutdown" => return Response::new_ok(id, ()),
            "textDocument/hover" => |query| Ok(query.hover()),
            "textDocument/completion" => |query| Ok(query.completion()),
            "textDocument/signatureHelp" => |query| Ok(query.signature()),
            "textDocument/definition" => |query| Ok(query.definition()),
            "textDocument/references" => |query| Ok(query.references()),
            "textDocument/documentSymbol" => |query| Ok(Some(query.symbols())),
            "textDocument/rename" => |query| query.rename().map(Some),
            "textDocument/formatting" => |query| query.formatting(),
            _ => {
                return Response::new_err(
                    id,
                    ErrorCode::MethodNotFound as i32,
                    format!("{method} is not served"),
                );
            }
        };
        let uri = params["textDocument"]["uri"].as_str();
        let Some(document) = uri.and_then(|uri| self.documents.get(uri)) else {
            return Response::new_ok(id, ());
        };
        let query = Query {
            server: self,
            document,
            offset: document.lines.offset(&params["position"]),
            parameters: &params,
        };
        match guard_host(|| handler(&query)) {
            Ok(result) => Response {
                id,
                response_result: Ok(result.unwrap_or_default()),
            },
            Err(error) => Response::new_err(id, ErrorCode::RequestFailed as i32, error.to_string()),
        }
    }

    fn builtins(&self) -> &BTreeMap<String, BuiltinName> {
        self.builtins.get_or_init(|| {
            let all = crate::Engine::new().enter(|cx| BuiltinName::all(cx.vm()));
            all.unwrap_or_default().into_iter().collect()
        })
    }
}
