//! Hover, completion, signatures and formatting.

use super::Query;
use crate::analysis::tree::NodeId;
use crate::analysis::{Signature, Sort};
use crate::cli::fmt;
use crate::source::{Result, shorten};
use lsp_types::{
    CompletionItem, CompletionItemKind, CompletionList, CompletionResponse, Documentation, Hover,
    HoverContents, MarkupContent, MarkupKind, ParameterInformation, ParameterLabel, SignatureHelp,
    SignatureInformation, TextEdit,
};
use rustc_hash::FxHashSet;

/// A longer list is marked as incomplete, and the editor asks again as more is typed.
const MOST_COMPLETIONS: usize = 200;

impl Query<'_> {
    /// What a word means. A value has the first line of its definition as its usage.
    fn meaning(&self, node: NodeId) -> Option<Signature> {
        let analysis = self.study().analysis.as_ref()?;
        let Some(own) = analysis.description(node) else {
            let builtin = self.server.builtins().get(analysis.tree().word(node)?)?;
            return Some(builtin.signature.clone());
        };
        let mut signature = own.signature;
        if signature.usage.is_empty() {
            let form = &own.form.source.text[own.form.span];
            signature.usage = shorten(form.lines().next().unwrap_or_default());
            signature.help.clear();
        }
        Some(signature)
    }

    pub(super) fn hover(&self) -> Option<Hover> {
        let tree = self.study().analysis.as_ref()?.tree();
        let node = tree.at(self.offset);
        let Signature { usage, help, .. } = self.meaning(node)?;
        let (kind, text) = if self.server.client.markdown_in_hover {
            // The fence is longer than any run of backquotes in the code.
            let fence = "`".repeat(usage.matches('`').count().max(2) + 1);
            (
                MarkupKind::Markdown,
                format!("{fence}lisp\n{usage}\n{fence}\n{help}"),
            )
        } else {
            (MarkupKind::PlainText, format!("{usage}\n{help}"))
        };
        let value = text.trim_end().to_owned();
        Some(Hover {
            contents: HoverContents::Markup(MarkupContent { kind, value }),
            range: Some(self.document.lines.range(&tree[node].span)),
        })
    }

    /// The innermost call around the cursor that is of something known, and which operand it is at.
    fn call(&self) -> Option<(Signature, usize)> {
        let tree = self.study().analysis.as_ref()?.tree();
        let around = tree.outwards(tree.at(self.offset));
        let mut lists =
            around.filter(|&list| tree[list].is_list() && tree[list].span.start < self.offset);
        lists.find_map(|list| {
            let skipped = if tree.head(list) == Some("send") {
                2
            } else {
                0
            };
            let passed = tree
                .items(list)
                .filter(|&item| tree[item].span.end < self.offset)
                .count();
            let skipped = if passed > skipped { skipped } else { 0 };
            let operator = tree.items(list).nth(skipped)?;
            let signature = self.meaning(operator)?;
            let is_call = signature
                .usage
                .strip_prefix('(')?
                .starts_with(tree.word(operator)?);
            is_call.then_some((signature, passed.saturating_sub(skipped + 1)))
        })
    }

    pub(super) fn signature(&self) -> Option<SignatureHelp> {
        let (signature, operand) = self.call()?;
        // The usage's parts are split at the spaces that are inside no inner bracket.
        let (mut parts, mut depth, mut start) = (Vec::new(), 0, 0);
        let (usage, client) = (&signature.usage, &self.server.client);
        for (at, c) in usage.bytes().enumerate() {
            if depth == 1 && matches!(c, b' ' | b')') {
                parts.push([start, at]);
                start = at + 1;
            }
            depth += i32::from(matches!(c, b'(' | b'[')) - i32::from(matches!(c, b')' | b']'));
            if depth == 0 {
                break;
            }
        }
        let parameter = |&[start, end]: &[usize; 2]| ParameterInformation {
            label: match client.label_offsets {
                true => ParameterLabel::LabelOffsets(
                    [start, end].map(|at| client.unit.count(&usage[..at])),
                ),
                false => ParameterLabel::Simple(usage[start..end].to_owned()),
            },
            documentation: None,
        };
        let parameters: Vec<_> = parts.iter().skip(1).map(parameter).collect();
        let last = parameters.len().saturating_sub(1);
        let takes_more = signature.is_variadic || usage.contains('…');
        let active = if takes_more {
            operand.min(last)
        } else {
            operand
        };
        Some(SignatureHelp {
            signatures: vec![SignatureInformation {
                label: signature.usage,
                documentation: Some(Documentation::String(signature.help)),
                parameters: Some(parameters),
                active_parameter: None,
            }],
            active_signature: Some(0),
            active_parameter: Some(active as u32),
        })
    }

    pub(super) fn completion(&self) -> Option<CompletionResponse> {
        let analysis = self.study().analysis.as_ref()?;
        let (tree, text) = (analysis.tree(), &self.document.source.text);
        let node = tree.at(self.offset);
        let start = match tree.word(node) {
            Some(_) => tree[node].span.start,
            None if tree.is_prose(node) && tree[node].span.start < self.offset => return None,
            None => self.offset,
        };
        let prefix = &text[start..self.offset];
        let keywords = self
            .call()
            .map(|(signature, _)| signature.keywords)
            .unwrap_or_default();
        let (none, own) = (
            Signature::default(),
            analysis.names_at(self.offset, prefix, MOST_COMPLETIONS + 1),
        );
        let keywords = keywords
            .iter()
            .map(|keyword| (keyword, Sort::Syntax, &none));
        let builtins = self
            .server
            .builtins()
            .iter()
            .map(|(name, known)| (name, known.sort, &known.signature));
        let mut seen = FxHashSet::default();
        let all = keywords
            .chain(own.iter().map(|own| (&own.name, own.sort, &own.signature)))
            .chain(builtins);
        let mut all = all.filter(|(name, ..)| name.starts_with(prefix) && seen.insert(*name));
        let range = self.document.lines.range(&(start..self.offset));
        let item = |(index, (name, sort, signature)): (usize, (&String, Sort, &Signature))| {
            let kind = match sort {
                Sort::Procedure => CompletionItemKind::FUNCTION,
                Sort::Value => CompletionItemKind::VARIABLE,
                Sort::Syntax => CompletionItemKind::KEYWORD,
            };
            CompletionItem {
                label: name.clone(),
                kind: Some(kind),
                detail: Some(signature.usage.clone()),
                documentation: Some(Documentation::String(signature.help.clone())),
                sort_text: Some(format!("{index:04}")),
                text_edit: Some(TextEdit::new(range, name.clone()).into()),
                ..CompletionItem::default()
            }
        };
        let items: Vec<CompletionItem> = all
            .by_ref()
            .take(MOST_COMPLETIONS)
            .enumerate()
            .map(item)
            .collect();
        Some(CompletionResponse::List(CompletionList {
            is_incomplete: all.next().is_some(),
            items,
        }))
    }

    pub(super) fn formatting(&self) -> Result<Option<Vec<TextEdit>>> {
        let document = self.document;
        if document.guest.is_some() {
            return Ok(None);
        }
        let text = fmt::laid_out(
            &document.source.name,
            &document.text,
            self.server.project.shared,
        )?;
        let whole = document.lines.range(&(0..document.source.text.len()));
        // That range starts after any byte order mark.
        let new = text.strip_prefix('\u{FEFF}').unwrap_or(&text);
        let edit = (text != document.text).then(|| TextEdit::new(whole, new.to_owned()));
        Ok(Some(edit.into_iter().collect()))
    }
}
