//! What the editor says that it can do, and what the server offers in return.

use super::places::Unit;
use lsp_types::notification::{DidChangeWatchedFiles, Notification};
use lsp_types::*;
use serde_json::Value as Json;

/// The editor's capabilities, as far as they change an answer. Each is off unless it is declared.
#[derive(Default)]
pub(super) struct Client {
    pub unit: Unit,
    pub markdown_in_hover: bool,
    /// A parameter of a signature can be given by its offsets, and not only by its text.
    pub label_offsets: bool,
    pub hierarchical_symbols: bool,
    /// An edit can name the version of the document that it is for.
    pub document_changes: bool,
    pub prepare_rename: bool,
    pub related_information: bool,
    /// It can be asked to report changes to files on disk.
    pub watches_files: bool,
}

impl Client {
    /// Each section is parsed alone, so one that `lsp_types` refuses costs only its own features.
    pub fn new(capabilities: &Json) -> Self {
        macro_rules! section {
            ($type:ty, $pointer:literal) => {
                (capabilities.pointer($pointer).cloned())
                    .and_then(|section| serde_json::from_value::<$type>(section).ok())
                    .unwrap_or_default()
            };
        }
        let is_on = |flag: Option<bool>| flag == Some(true);
        let encodings = section!(Vec<PositionEncodingKind>, "/general/positionEncodings");
        let hover = section!(HoverClientCapabilities, "/textDocument/hover");
        let parameters = section!(
            ParameterInformationSettings,
            "/textDocument/signatureHelp/signatureInformation/parameterInformation"
        );
        let symbols = section!(
            DocumentSymbolClientCapabilities,
            "/textDocument/documentSymbol"
        );
        let edits = section!(WorkspaceEditClientCapabilities, "/workspace/workspaceEdit");
        let rename = section!(RenameClientCapabilities, "/textDocument/rename");
        let diagnostics = section!(
            PublishDiagnosticsClientCapabilities,
            "/textDocument/publishDiagnostics"
        );
        let watching = section!(
            DidChangeWatchedFilesClientCapabilities,
            "/workspace/didChangeWatchedFiles"
        );
        Self {
            unit: Unit::among(&encodings),
            // The formats are in the order that the editor prefers.
            markdown_in_hover: hover.content_format.unwrap_or_default().first()
                == Some(&MarkupKind::Markdown),
            label_offsets: is_on(parameters.label_offset_support),
            hierarchical_symbols: is_on(symbols.hierarchical_document_symbol_support),
            document_changes: is_on(edits.document_changes),
            prepare_rename: is_on(rename.prepare_support),
            related_information: is_on(diagnostics.related_information),
            watches_files: is_on(watching.dynamic_registration),
        }
    }

    pub fn offer(&self) -> InitializeResult {
        let synchronisation = TextDocumentSyncOptions {
            open_close: Some(true),
            change: Some(TextDocumentSyncKind::FULL),
            save: Some(true.into()),
            ..Default::default()
        };
        let rename = match self.prepare_rename {
            true => OneOf::Right(RenameOptions {
                prepare_provider: Some(true),
                work_done_progress_options: Default::default(),
            }),
            false => OneOf::Left(true),
        };
        let capabilities = ServerCapabilities {
            position_encoding: Some(self.unit.kind()),
            text_document_sync: Some(synchronisation.into()),
            hover_provider: Some(true.into()),
            completion_provider: Some(CompletionOptions {
                trigger_characters: Some(vec![":".to_owned()]),
                ..Default::default()
            }),
            signature_help_provider: Some(SignatureHelpOptions {
                trigger_characters: Some(vec![" ".to_owned()]),
                ..Default::default()
            }),
            definition_provider: Some(OneOf::Left(true)),
            references_provider: Some(OneOf::Left(true)),
            rename_provider: Some(rename),
            document_symbol_provider: Some(OneOf::Left(true)),
            document_formatting_provider: Some(OneOf::Left(true)),
            workspace: Some(WorkspaceServerCapabilities {
                workspace_folders: Some(WorkspaceFoldersServerCapabilities {
                    supported: Some(true),
                    change_notifications: Some(OneOf::Left(true)),
                }),
                file_operations: None,
            }),
            ..Default::default()
        };
        InitializeResult {
            capabilities,
            server_info: Some(ServerInfo {
                name: "whisper".to_owned(),
                version: Some(env!("CARGO_PKG_VERSION").to_owned()),
            }),
        }
    }
}

/// Asks the editor to report each script that changes on disk.
pub(super) fn watching_scripts() -> RegistrationParams {
    let watchers = vec![FileSystemWatcher {
        glob_pattern: "**/*.wsp".to_owned().into(),
        kind: None,
    }];
    let options = DidChangeWatchedFilesRegistrationOptions { watchers };
    RegistrationParams {
        registrations: vec![Registration {
            id: "scripts".to_owned(),
            method: DidChangeWatchedFiles::METHOD.to_owned(),
            register_options: serde_json::to_value(options).ok(),
        }],
    }
}
