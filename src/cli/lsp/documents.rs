//! The documents that the editor has open, their analyses, and their diagnostics.

use super::Server;
use super::places::Lines;
use super::repairs::NO_VERSION;
use super::uris::path_of;
use crate::analysis::{Analysis, Finding};
use crate::cli::project::Inputs;
use crate::console::guests::guest_findings;
use crate::guest::{Language, Occurrence, Options, built_in, language_of};
use crate::source::{Source, guard_host};
use lsp_types::{
    Diagnostic, DiagnosticRelatedInformation, DiagnosticSeverity, DidChangeTextDocumentParams,
    PublishDiagnosticsParams, TextDocumentItem, Uri,
};
use std::cell::OnceCell;
use std::sync::Arc;

pub(super) struct Document {
    pub uri: Uri,
    /// As the editor has it.
    pub text: String,
    pub version: Option<i32>,
    pub source: Arc<Source>,
    pub lines: Lines,
    pub guest: Option<Language>,
    study: OnceCell<Study>,
}

#[derive(Default)]
pub(super) struct Study {
    pub analysis: Option<Analysis>,
    pub names: Vec<Occurrence>,
    findings: Vec<Finding>,
    inputs: Inputs,
}

impl Server<'_> {
    pub(super) fn open(&mut self, item: TextDocumentItem) {
        let all = built_in();
        let named = all
            .iter()
            .find(|language| item.language_id == *language.name);
        let by_extension = path_of(&item.uri).and_then(|path| language_of(&path, &all));
        let guest = by_extension.or(named).cloned();
        self.close(&item.uri);
        self.keep(item.uri, item.text, item.version, guest);
    }

    /// The server asks for whole texts, but it applies a change to a range too.
    pub(super) fn change(&mut self, news: DidChangeTextDocumentParams) {
        let about = news.text_document;
        let Some(Document {
            mut text, guest, ..
        }) = self.close(&about.uri)
        else {
            return;
        };
        for change in news.content_changes {
            let Some(range) = change.range else {
                text = change.text;
                continue;
            };
            let [start, end] =
                [range.start, range.end].map(|end| self.client.unit.offset_in(&text, end));
            text.replace_range(start.min(end)..start.max(end), &change.text);
        }
        self.keep(about.uri, text, about.version, guest);
    }

    pub(super) fn close(&mut self, uri: &Uri) -> Option<Document> {
        let document = self.documents.remove(uri.as_str());
        if let Some(path) = document
            .as_ref()
            .and_then(|known| known.source.path.as_ref())
        {
            self.project.open.remove(path);
        }
        // Any script may load this file, or be loaded by it.
        self.forget_analyses();
        self.mark_stale(uri);
        document
    }

    fn keep(&mut self, uri: Uri, text: String, version: i32, guest: Option<Language>) {
        let path = path_of(&uri);
        let name = path
            .as_ref()
            .map_or(uri.as_str().to_owned(), |path| path.display().to_string());
        let Ok(source) = Source::new(&name, path.as_deref(), &*text) else {
            return;
        };
        self.project
            .open
            .extend(path.map(|path| (path, Arc::clone(&source))));
        let document = Document {
            uri,
            lines: Lines::new(&source, Some(&text), self.client.unit),
            text,
            version: (version != NO_VERSION).then_some(version),
            source,
            guest,
            study: OnceCell::new(),
        };
        self.documents
            .insert(document.uri.as_str().to_owned(), document);
    }

    /// Puts a document's diagnostics next in line to be published.
    fn mark_stale(&mut self, uri: &Uri) {
        self.stale.retain(|other| other != uri);
        self.stale.push(uri.clone());
    }

    /// Has every script analysed again. A guest's program depends on no other file.
    pub(super) fn forget_analyses(&mut self) {
        for document in self
            .documents
            .values_mut()
            .filter(|document| document.guest.is_none())
        {
            document.study.take();
            if !self.stale.contains(&document.uri) {
                self.stale.push(document.uri.clone());
            }
        }
    }

    /// Forgets the analyses if a file that this document's was made from has changed on disk. An
    /// editor need not report such a change, and its report may come late.
    pub(super) fn notice_changes_on_disk(&mut self, uri: &Uri) {
        let study = self
            .documents
            .get(uri.as_str())
            .and_then(|document| document.study.get());
        if study.is_some_and(|study| self.project.has_changed(&study.inputs)) {
            self.forget_analyses();
        }
    }

    pub(super) fn study<'d>(&self, document: &'d Document) -> &'d Study {
        document.study.get_or_init(|| {
            let mut study = Study::default();
            let findings = guard_host(|| {
                let Some(language) = &document.guest else {
                    let (analysis, findings) =
                        self.project.check(&document.source, &study.inputs)?;
                    study.analysis = Some(analysis);
                    return Ok(findings);
                };
                self.project.engine().enter(|cx| {
                    let meter = &mut cx.vm().heap.meter;
                    study.names = language.find_names(Arc::clone(&document.source), meter);
                    let runner =
                        language.start(Arc::clone(&document.source), &Options::default(), meter)?;
                    guest_findings(runner, meter)
                })
            });
            study.findings = findings.unwrap_or_else(|error| vec![Finding::error(error)]);
            study
        })
    }

    /// A document that has been closed has none.
    pub(super) fn diagnostics(&self, uri: Uri) -> PublishDiagnosticsParams {
        let Some(document) = self.documents.get(uri.as_str()) else {
            return PublishDiagnosticsParams::new(uri, Vec::new(), None);
        };
        let findings = self.study(document).findings.iter();
        let all = findings.map(|finding| self.diagnostic(document, finding));
        PublishDiagnosticsParams::new(uri, all.collect(), document.version)
    }

    /// A finding in another file is shown at the start of the document, and names its own place.
    fn diagnostic(
        &self,
        document: &Document,
        Finding { error, is_warning }: &Finding,
    ) -> Diagnostic {
        let place = error
            .location()
            .filter(|place| Arc::ptr_eq(&place.source, &document.source));
        let message = match (place, error.help()) {
            (None, _) => error.to_string(),
            (_, Some(help)) => format!("{}\n{help}", error.message()),
            (_, None) => error.message().to_owned(),
        };
        let elsewhere = error
            .location()
            .filter(|_| place.is_none() && self.client.related_information);
        let related = |location| DiagnosticRelatedInformation {
            location,
            message: error.message().to_owned(),
        };
        Diagnostic {
            range: document
                .lines
                .range(&place.map_or(0..0, |place| place.span.clone())),
            severity: Some(match is_warning {
                true => DiagnosticSeverity::WARNING,
                false => DiagnosticSeverity::ERROR,
            }),
            source: Some("whisper".to_owned()),
            message,
            related_information: elsewhere.map(|place| {
                let found = self.locations(document, std::slice::from_ref(place));
                found.into_iter().map(related).collect()
            }),
            ..Diagnostic::default()
        }
    }
}
