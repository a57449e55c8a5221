//! Mends what editors send that `lsp_types` would refuse, where the meaning is still plain.

use super::uris::escaped;
use lsp_server::{Message, Response};
use lsp_types::Uri;
use lsp_types::notification::{DidChangeTextDocument, DidOpenTextDocument, Notification};
use lsp_types::request::{Formatting, References, Request};
use rustc_hash::FxHashMap;
use serde_json::{Value as Json, json};

/// The version of a document whose editor gave it none. It is never sent back.
pub(super) const NO_VERSION: i32 = i32::MIN;

/// Adds the members that the protocol requires and the server can do without.
pub(super) fn fill_in(method: &str, parameters: &mut Json) {
    let mut default = |object: &str, member: &str, value: Json| {
        if let Some(Json::Object(object)) = parameters.pointer_mut(object)
            && object.get(member).is_none_or(Json::is_null)
        {
            object.insert(member.to_owned(), value);
        }
    };
    match method {
        DidOpenTextDocument::METHOD | DidChangeTextDocument::METHOD => {
            default("/textDocument", "version", NO_VERSION.into());
            default("/textDocument", "languageId", "".into());
        }
        References::METHOD => {
            default("", "context", json!({}));
            default("/context", "includeDeclaration", true.into());
        }
        Formatting::METHOD => {
            default("", "options", json!({}));
            default("/options", "tabSize", 2.into());
            default("/options", "insertSpaces", true.into());
        }
        _ => {}
    }
}

/// Some editors leave characters such as `[` or a space unescaped in a URI. Those are escaped on the
/// way in, and the editor gets its own spelling back. The keys are the escaped spellings.
#[derive(Default)]
pub(super) struct Spellings(FxHashMap<String, String>);

impl Spellings {
    pub fn escape(&mut self, parameters: &mut Json) {
        each_uri(parameters, &mut |uri| {
            if uri.parse::<Uri>().is_err() {
                let valid = escaped(uri);
                self.0.insert(valid.clone(), std::mem::replace(uri, valid));
            }
        });
    }

    pub fn restore(&self, message: &mut Message) {
        let content = match message {
            _ if self.0.is_empty() => return,
            Message::Notification(news) => &mut news.params,
            Message::Response(Response {
                response_result: Ok(result),
                ..
            }) => result,
            _ => return,
        };
        each_uri(content, &mut |uri| {
            if let Some(own) = self.0.get(uri) {
                uri.clone_from(own);
            }
        });
    }
}

fn each_uri(json: &mut Json, visit: &mut dyn FnMut(&mut String)) {
    match json {
        Json::Array(items) => items.iter_mut().for_each(|item| each_uri(item, visit)),
        Json::Object(members) => {
            for (name, value) in members {
                match (name.as_str(), value) {
                    ("uri" | "rootUri", Json::String(uri)) => visit(uri),
                    // A workspace edit has URIs as its keys.
                    ("changes", Json::Object(edits)) => {
                        for (mut uri, own) in std::mem::take(edits) {
                            visit(&mut uri);
                            edits.insert(uri, own);
                        }
                    }
                    (_, value) => each_uri(value, visit),
                }
            }
        }
        _ => {}
    }
}
