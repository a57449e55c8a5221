//! `whisper lsp`. It keeps the editor's documents, and analyses one when it is asked about or is idle.

mod assistance;
mod capabilities;
mod documents;
mod locations;
mod navigation;
mod places;
mod repairs;
mod transport;
mod uris;

use super::arguments::Shared;
use super::project::{Project, normal};
use super::status;
use crate::analysis::BuiltinName;
use crate::source::{Error, Result, guard_host};
use capabilities::Client;
use documents::{Document, Study};
use lsp_server::{ErrorCode, Message, Notification, Request, Response, ResponseError};
use lsp_types::notification::{self as news, Notification as _};
use lsp_types::request::{self as requests, Request as _};
use lsp_types::{
    InitializeParams, LogMessageParams, MessageType, Position, TextDocumentPositionParams, Uri,
};
use repairs::Spellings;
use rustc_hash::FxHashMap;
use serde_json::Value as Json;
use std::cell::OnceCell;
use std::collections::BTreeMap;
use std::io;
use std::path::PathBuf;
use std::sync::mpsc::RecvTimeoutError;
use std::time::Duration;
use uris::path_of;

/// A macro that never ends must not hold up typing for long.
const MACRO_STEPS: u64 = 10_000_000;
/// Diagnostics wait until no message has come for this long. It is time enough for the reader's
/// thread to hand over one that the editor has already sent.
const LULL: Duration = Duration::from_millis(1);

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    Uninitialized,
    Serving,
    ShutDown,
}

struct Server<'a> {
    stage: Stage,
    client: Client,
    spellings: Spellings,
    project: Project<'a>,
    /// By URI.
    documents: FxHashMap<String, Document>,
    /// Those whose diagnostics are out of date, the most urgent last.
    stale: Vec<Uri>,
    roots: Vec<PathBuf>,
    builtins: OnceCell<BTreeMap<String, BuiltinName>>,
}

/// A request about a place in a document.
struct Query<'a> {
    server: &'a Server<'a>,
    document: &'a Document,
    offset: usize,
}

impl<'a> Query<'a> {
    fn study(&self) -> &'a Study {
        self.server.study(self.document)
    }
}

type Answer = Result<Json, ResponseError>;

fn refusal(code: ErrorCode, message: impl ToString) -> ResponseError {
    ResponseError {
        code: code as i32,
        message: message.to_string(),
        data: None,
    }
}

/// Parses the parameters of a request, and gives them to its handler.
fn handle<R: requests::Request>(
    parameters: Json,
    handler: impl FnOnce(R::Params) -> Result<R::Result>,
) -> Answer {
    let parameters = serde_json::from_value(parameters).map_err(|error| {
        let problem = format!("the parameters of {} are wrong: {error}", R::METHOD);
        refusal(ErrorCode::InvalidParams, problem)
    })?;
    let result = guard_host(|| handler(parameters))
        .map_err(|error| refusal(ErrorCode::RequestFailed, error))?;
    serde_json::to_value(result).map_err(|error| refusal(ErrorCode::InternalError, error))
}

fn parse<N: news::Notification>(parameters: Json) -> serde_json::Result<N::Params> {
    serde_json::from_value(parameters)
}

fn notification<N: news::Notification>(parameters: N::Params) -> Message {
    Notification::new(N::METHOD.to_owned(), parameters).into()
}

pub(super) fn serve(shared: &Shared) -> Result<()> {
    let mut server = Server {
        stage: Stage::Uninitialized,
        client: Client::default(),
        spellings: Spellings::default(),
        project: Project {
            shared,
            macro_steps: MACRO_STEPS,
            open: FxHashMap::default(),
        },
        documents: FxHashMap::default(),
        stale: Vec::new(),
        roots: Vec::new(),
        builtins: OnceCell::new(),
    };
    server
        .run()
        .map_err(|error| Error::io("talk to the editor", &error))?;
    status((server.stage != Stage::ShutDown).into())
}

impl Server<'_> {
    /// Serves until `exit` comes, or the input ends.
    fn run(&mut self) -> io::Result<()> {
        let incoming = transport::listen();
        loop {
            let wait = if self.stale.is_empty() {
                Duration::MAX
            } else {
                LULL
            };
            let outgoing = match incoming.recv_timeout(wait) {
                Ok(Ok(Message::Request(Request { id, method, params }))) => {
                    let parameters = self.repaired(&method, params);
                    let response_result = self.answer(&method, parameters);
                    Some(
                        Response {
                            id,
                            response_result,
                        }
                        .into(),
                    )
                }
                Ok(Ok(Message::Notification(Notification { method, params }))) => {
                    if method == news::Exit::METHOD {
                        return Ok(());
                    }
                    let parameters = self.repaired(&method, params);
                    // A notification has no response to carry an error.
                    self.take_note(&method, parameters).unwrap_or_else(|error| {
                        Some(notification::<news::LogMessage>(LogMessageParams {
                            typ: MessageType::ERROR,
                            message: format!("the parameters of {method} are wrong: {error}"),
                        }))
                    })
                }
                Ok(Ok(Message::Response(_))) => None,
                Ok(Err(malformed)) => malformed.report().map(|()| None)?,
                Err(RecvTimeoutError::Timeout) => (self.stale.pop())
                    .map(|uri| notification::<news::PublishDiagnostics>(self.diagnostics(uri))),
                Err(RecvTimeoutError::Disconnected) => return Ok(()),
            };
            if let Some(mut message) = outgoing {
                self.spellings.restore(&mut message);
                transport::send(&message)?;
            }
        }
    }

    fn repaired(&mut self, method: &str, mut parameters: Json) -> Json {
        repairs::fill_in(method, &mut parameters);
        self.spellings.escape(&mut parameters);
        parameters
    }

    /// Gives a message to send, if the notification calls for one.
    fn take_note(&mut self, method: &str, parameters: Json) -> serde_json::Result<Option<Message>> {
        match method {
            _ if self.stage != Stage::Serving => {}
            news::Initialized::METHOD if self.client.watches_files => {
                let method = requests::RegisterCapability::METHOD.to_owned();
                let request = Request::new(
                    method.clone().into(),
                    method,
                    capabilities::watching_scripts(),
                );
                return Ok(Some(request.into()));
            }
            news::DidOpenTextDocument::METHOD => {
                self.open(parse::<news::DidOpenTextDocument>(parameters)?.text_document);
            }
            news::DidChangeTextDocument::METHOD => {
                self.change(parse::<news::DidChangeTextDocument>(parameters)?);
            }
            news::DidCloseTextDocument::METHOD => {
                self.close(
                    &parse::<news::DidCloseTextDocument>(parameters)?
                        .text_document
                        .uri,
                );
            }
            news::DidSaveTextDocument::METHOD => {
                let saved = parse::<news::DidSaveTextDocument>(parameters)?.text_document;
                self.notice_changes_on_disk(&saved.uri);
            }
            news::DidChangeWatchedFiles::METHOD => self.forget_analyses(),
            news::DidChangeWorkspaceFolders::METHOD => {
                let event = parse::<news::DidChangeWorkspaceFolders>(parameters)?.event;
                for gone in event
                    .removed
                    .iter()
                    .filter_map(|folder| path_of(&folder.uri))
                {
                    self.roots.retain(|root| *root != gone);
                }
                self.roots
                    .extend(event.added.iter().filter_map(|folder| path_of(&folder.uri)));
            }
            _ => {}
        }
        Ok(None)
    }

    fn answer(&mut self, method: &str, parameters: Json) -> Answer {
        match (self.stage, method) {
            (Stage::Uninitialized, requests::Initialize::METHOD) => self.initialize(parameters),
            (Stage::Uninitialized, _) => Err(refusal(
                ErrorCode::ServerNotInitialized,
                "the first request must be `initialize`",
            )),
            (Stage::ShutDown, _) => Err(refusal(
                ErrorCode::InvalidRequest,
                "the server has been shut down",
            )),
            (_, requests::Initialize::METHOD) => Err(refusal(
                ErrorCode::InvalidRequest,
                "the server is already initialized",
            )),
            (_, requests::Shutdown::METHOD) => {
                self.stage = Stage::ShutDown;
                self.stale.clear();
                Ok(Json::Null)
            }
            _ => self.answer_about_a_document(method, parameters),
        }
    }

    fn initialize(&mut self, mut parameters: Json) -> Answer {
        let capabilities = parameters.as_object_mut().and_then(|members| {
            members.insert("capabilities".to_owned(), Json::Object(Default::default()))
        });
        handle::<requests::Initialize>(parameters, |parameters| {
            // Older editors name the workspace only by these.
            #[expect(deprecated)]
            let InitializeParams {
                root_uri,
                root_path,
                workspace_folders,
                ..
            } = parameters;
            let folders = workspace_folders
                .into_iter()
                .flatten()
                .map(|folder| folder.uri);
            self.roots = folders
                .chain(root_uri)
                .filter_map(|uri| path_of(&uri))
                .collect();
            if self.roots.is_empty() {
                self.roots
                    .extend(root_path.map(|path| normal(path.as_ref())));
            }
            self.client = Client::new(&capabilities.unwrap_or_default());
            self.stage = Stage::Serving;
            Ok(self.client.offer())
        })
    }

    fn answer_about_a_document(&mut self, method: &str, json: Json) -> Answer {
        use requests::*;
        let whole =
            |text_document| TextDocumentPositionParams::new(text_document, Position::default());
        match method {
            HoverRequest::METHOD => handle::<HoverRequest>(json, |asked| {
                self.ask(asked.text_document_position_params, |query| {
                    Ok(query.hover())
                })
            }),
            Completion::METHOD => handle::<Completion>(json, |asked| {
                self.ask(asked.text_document_position, |query| Ok(query.completion()))
            }),
            SignatureHelpRequest::METHOD => handle::<SignatureHelpRequest>(json, |asked| {
                self.ask(asked.text_document_position_params, |query| {
                    Ok(query.signature())
                })
            }),
            GotoDefinition::METHOD => handle::<GotoDefinition>(json, |asked| {
                self.ask(asked.text_document_position_params, |query| {
                    Ok(query.definition())
                })
            }),
            References::METHOD => handle::<References>(json, |asked| {
                self.ask(asked.text_document_position, |query| {
                    Ok(query.references(asked.context.include_declaration))
                })
            }),
            DocumentSymbolRequest::METHOD => handle::<DocumentSymbolRequest>(json, |asked| {
                self.ask(whole(asked.text_document), |query| {
                    Ok(Some(query.symbols()))
                })
            }),
            PrepareRenameRequest::METHOD => handle::<PrepareRenameRequest>(json, |asked| {
                self.ask(asked, |query| query.prepare_rename())
            }),
            Rename::METHOD => handle::<Rename>(json, |asked| {
                self.ask(asked.text_document_position, |query| {
                    query.rename(&asked.new_name).map(Some)
                })
            }),
            Formatting::METHOD => handle::<Formatting>(json, |asked| {
                self.ask(whole(asked.text_document), |query| query.formatting())
            }),
            _ => Err(refusal(
                ErrorCode::MethodNotFound,
                format!("{method} is not served"),
            )),
        }
    }

    /// A document that is not open has no answers.
    fn ask<T>(
        &mut self,
        place: TextDocumentPositionParams,
        question: impl FnOnce(&Query) -> Result<Option<T>>,
    ) -> Result<Option<T>> {
        let uri = &place.text_document.uri;
        self.notice_changes_on_disk(uri);
        let Some(document) = self.documents.get(uri.as_str()) else {
            return Ok(None);
        };
        question(&Query {
            server: self,
            document,
            offset: document.lines.offset(place.position),
        })
    }

    fn builtins(&self) -> &BTreeMap<String, BuiltinName> {
        self.builtins.get_or_init(|| {
            let all = crate::Engine::new().enter(|cx| BuiltinName::all(cx.vm()));
            all.unwrap_or_default().into_iter().collect()
        })
    }
}
