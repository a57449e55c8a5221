//! Definitions, references, symbols and renaming.

use super::Query;
use super::locations::FileRanges;
use crate::analysis::tree::{ROOT, Tree};
use crate::analysis::{Family, Sort};
use crate::cli::limits;
use crate::cli::project::scripts_near;
use crate::guest::Occurrence;
use crate::source::{Error, Location, Result, Source, Span};
use crate::syntax::Token;
use logos::Logos;
use lsp_types::{
    DocumentChanges, DocumentSymbol, DocumentSymbolResponse, GotoDefinitionResponse, OneOf,
    OptionalVersionedTextDocumentIdentifier, PrepareRenameResponse, SymbolInformation, SymbolKind,
    TextDocumentEdit, TextEdit, WorkspaceEdit,
};
use std::path::{Path, PathBuf};
use std::sync::Arc;

fn refusal(why: &str) -> Error {
    Error::new(format!("this cannot be renamed: {why}"))
}

impl Query<'_> {
    fn locations(&self, places: &[Location]) -> Vec<lsp_types::Location> {
        self.server.locations(self.document, places)
    }

    /// True too if a limit leaves that unknown.
    fn has_word(&self, script: &Arc<Source>, word: &str) -> bool {
        let tree = Tree::new(script, &mut limits::meter(self.server.project.shared));
        tree.map_or(true, |tree| {
            tree.within(ROOT).any(|node| tree.text(node) == word)
        })
    }

    /// The words that mean what the one at the cursor does, in the document and the files that it names.
    fn near_family(&self) -> Option<Family> {
        let source = &self.document.source;
        if let Some(analysis) = &self.study().analysis {
            return analysis.family(source, self.offset);
        }
        let is_here =
            |found: &&Occurrence| (found.span.start..=found.span.end).contains(&self.offset);
        let name = &self.study().names.iter().find(is_here)?.name;
        let occurrences = self
            .study()
            .names
            .iter()
            .filter(|found| found.name == *name);
        let place = |found: &Occurrence| source.at(found.span.clone());
        Some(Family {
            words: occurrences.clone().map(place).collect(),
            definitions: occurrences
                .filter(|found| found.is_definition)
                .map(place)
                .collect(),
            obstacle: Some("only Whisper's names can be renamed".to_owned()),
            ..Family::default()
        })
    }

    /// The same, with the words of each script in the workspace that loads one of those files.
    fn family(&self) -> Option<Family> {
        let (mut family, project, own) = (
            self.near_family()?,
            &self.server.project,
            &self.document.source,
        );
        if !family.is_shared {
            return Some(family);
        }
        let word = family
            .words
            .first()
            .map(|word| word.source.text[word.span.clone()].to_owned())?;
        // A script that only loads files counts too, since another of those files may use the word.
        let may_use_it = |other: &Arc<Source>| {
            let has = |text: &str| other.text.contains(text);
            has("(load") || (has(&word) && (has("(import") || has("(include") || has("(reload")))
        };
        let mut wholes = Vec::new();
        for path in self.possible_loaders() {
            let error = match project.read(&path).map(|other| other.filter(may_use_it)) {
                Ok(None) => None,
                Ok(Some(other)) => (project.analyse(&other).map(|whole| wholes.push(whole)))
                    .err()
                    .filter(|_| self.has_word(&other, &word)),
                Err(error) => Some(error),
            };
            if let Some(error) = error {
                let why = format!(
                    "{} may use it, and cannot be analysed: {error}",
                    path.display()
                );
                family.obstacle.get_or_insert(why);
            }
        }
        // The first round may only find where the word is defined.
        for _ in 0..2 {
            let seeds: Vec<Location> = family
                .definitions
                .iter()
                .cloned()
                .chain([own.at(self.offset..self.offset)])
                .collect();
            for whole in &wholes {
                let found = seeds
                    .iter()
                    .filter_map(|seed| whole.family(&seed.source, seed.span.start));
                found.for_each(|other| family.join(other));
            }
        }
        Some(family)
    }

    /// The other scripts that may bring the document into a program.
    fn possible_loaders(&self) -> Vec<PathBuf> {
        let (project, own) = (&self.server.project, &self.document.source);
        let mut paths: Vec<_> = project.open.keys().cloned().collect();
        for root in &self.server.roots {
            paths.extend(scripts_near(root, usize::MAX));
        }
        if let Some(folder) = own.path.as_deref().and_then(Path::parent) {
            paths.extend(scripts_near(folder, 0));
        }
        paths.extend(project.loaders(own));
        paths.sort();
        paths.dedup();
        paths.retain(|path| Some(path) != own.path.as_ref());
        paths
    }

    pub(super) fn definition(&self) -> Option<GotoDefinitionResponse> {
        let analysis = self.study().analysis.as_ref();
        if let Some(file) =
            analysis.and_then(|analysis| analysis.linked_file(analysis.tree().at(self.offset)))
        {
            return Some(self.locations(&[file]).into());
        }
        let near = self
            .near_family()
            .filter(|family| !family.definitions.is_empty());
        Some(
            self.locations(&near.or_else(|| self.family())?.definitions)
                .into(),
        )
    }

    pub(super) fn references(&self, with_definitions: bool) -> Option<Vec<lsp_types::Location>> {
        let family = self.family()?;
        let mut words = self.locations(&family.words);
        if !with_definitions {
            let definitions = self.locations(&family.definitions);
            words.retain(|word| !definitions.contains(word));
        }
        Some(words)
    }

    /// The words to rename. It fails if no new name would do.
    fn renamable(&self) -> Result<Family> {
        let family = self.family().ok_or_else(|| refusal("it is not a name"))?;
        match &family.obstacle {
            Some(obstacle) => Err(refusal(obstacle)),
            None if family.definitions.is_empty() => Err(refusal("the program does not define it")),
            None => Ok(family),
        }
    }

    pub(super) fn prepare_rename(&self) -> Result<Option<PrepareRenameResponse>> {
        self.renamable()?;
        Ok(self.study().analysis.as_ref().map(|analysis| {
            let word = &analysis.tree()[analysis.tree().at(self.offset)];
            PrepareRenameResponse::Range(self.document.lines.range(&word.span))
        }))
    }

    pub(super) fn rename(&self, name: &str) -> Result<WorkspaceEdit> {
        let family = self.renamable()?;
        let mut tokens = Token::lexer(name).spanned();
        let is_name = tokens.next() == Some((Ok(Token::Word), 0..name.len()))
            && !name.starts_with([':', '&'])
            && !matches!(name, "nil" | "_" | "...")
            && !crate::print::looks_like_number(name);
        if !is_name {
            return Err(refusal(&format!("`{name}` is not a name")));
        }
        if family.neighbours.contains(name)
            || crate::compile::is_special_form(name)
            || (family.is_shared && self.server.builtins().contains_key(name))
        {
            return Err(refusal(&format!("`{name}` is already in use there")));
        }
        let files = self.server.by_file(self.document, &family.words);
        if let Some(file) = files.iter().find(|file| file.is_partial) {
            return Err(refusal(&format!(
                "{} has two different texts: it is open twice, or it has just changed",
                file.uri.as_str()
            )));
        }
        let edit = |range| TextEdit::new(range, name.to_owned());
        if !self.server.client.document_changes {
            let edits = |file: FileRanges| (file.uri, file.ranges.into_iter().map(edit).collect());
            return Ok(WorkspaceEdit::new(files.into_iter().map(edits).collect()));
        }
        let edits = |FileRanges {
                         uri,
                         version,
                         ranges,
                         ..
                     }| TextDocumentEdit {
            text_document: OptionalVersionedTextDocumentIdentifier { uri, version },
            edits: ranges.into_iter().map(edit).map(OneOf::Left).collect(),
        };
        Ok(WorkspaceEdit {
            document_changes: Some(DocumentChanges::Edits(
                files.into_iter().map(edits).collect(),
            )),
            ..WorkspaceEdit::default()
        })
    }

    /// Each name that the document defines, with its kind, its word and its whole form.
    fn defined(&self) -> Vec<(String, SymbolKind, Span, Span)> {
        let Some(analysis) = &self.study().analysis else {
            let occurrences = self.study().names.iter();
            let spans = occurrences
                .filter(|found| found.is_definition)
                .map(|found| &found.span);
            let symbol = |span: &Span| {
                let name = self.document.source.text[span.clone()].to_owned();
                (name, SymbolKind::VARIABLE, span.clone(), span.clone())
            };
            return spans.map(symbol).collect();
        };
        let kind = |sort: Sort| match sort {
            Sort::Value => SymbolKind::VARIABLE,
            _ => SymbolKind::FUNCTION,
        };
        let all = analysis.symbols().into_iter();
        all.map(|own| (own.name, kind(own.sort), own.word.span, own.form.span))
            .collect()
    }

    // Each kind of symbol has a field that is deprecated and cannot be left out.
    #[expect(deprecated)]
    pub(super) fn symbols(&self) -> DocumentSymbolResponse {
        let lines = &self.document.lines;
        let named = self
            .defined()
            .into_iter()
            .filter(|(name, ..)| !name.trim().is_empty());
        if self.server.client.hierarchical_symbols {
            let symbol = |(name, kind, word, form)| DocumentSymbol {
                name,
                kind,
                range: lines.range(&form),
                selection_range: lines.range(&word),
                detail: None,
                tags: None,
                deprecated: None,
                children: None,
            };
            return DocumentSymbolResponse::Nested(named.map(symbol).collect());
        }
        let symbol = |(name, kind, _, form)| SymbolInformation {
            name,
            kind,
            location: lsp_types::Location::new(self.document.uri.clone(), lines.range(&form)),
            tags: None,
            deprecated: None,
            container_name: None,
        };
        DocumentSymbolResponse::Flat(named.map(symbol).collect())
    }
}
