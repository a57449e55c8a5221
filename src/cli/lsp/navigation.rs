//! Definitions, references, symbols and renaming.

use super::Query;
use super::places::{Lines, object, uri_of};
use crate::analysis::tree::{ROOT, Tree};
use crate::analysis::{Family, Sort};
use crate::cli::project::scripts_near;
use crate::guest::inspect::Mark;
use crate::source::{Error, Location, Result, Source};
use crate::syntax::Token;
use logos::Logos;
use serde_json::{Value as Json, json};
use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

fn has_word(script: &Arc<Source>, word: &str) -> bool {
    let tree = Tree::new(script, &mut crate::sandbox::Meter::new(Default::default()));
    tree.map_or(true, |tree| {
        tree.within(ROOT).any(|node| tree.text(node) == word)
    })
}

impl Query<'_> {
    /// The ranges of some places, by their URI. An open document has the one that the editor gave it.
    fn by_uri(&self, places: &[Location]) -> BTreeMap<String, Vec<Json>> {
        let mut files: BTreeMap<&str, (&Arc<Source>, Vec<_>)> = BTreeMap::new();
        for place in places {
            let (_, spans) = files
                .entry(place.file())
                .or_insert((&place.source, Vec::new()));
            spans.push((place.span.start, place.span.end));
        }
        let ranges = |(source, mut spans): (&Arc<Source>, Vec<(usize, usize)>)| {
            let mut open = self.server.documents.iter();
            let known = open.find(|(_, document)| document.source.name == source.name);
            let uri = known
                .map(|(uri, _)| uri.clone())
                .or(source.path.as_deref().map(uri_of))?;
            let has_mark = known.is_some_and(|(_, document)| document.text.starts_with('\u{FEFF}'));
            let lines = Lines::new(source, has_mark);
            spans.sort_unstable();
            spans.dedup();
            Some((
                uri,
                spans
                    .into_iter()
                    .map(|(start, end)| lines.range(&(start..end)))
                    .collect(),
            ))
        };
        files.into_values().filter_map(ranges).collect()
    }

    fn locations(&self, places: &[Location]) -> Json {
        let each = |(uri, ranges): (String, Vec<Json>)| {
            ranges
                .into_iter()
                .map(move |range| json!({ "uri": uri, "range": range }))
        };
        self.by_uri(places).into_iter().flat_map(each).collect()
    }

    /// The words that mean what the one at the cursor does, in the document and the files that it names.
    fn near_family(&self) -> Option<Family> {
        let source = &self.document.source;
        if let Some(analysis) = &self.study().analysis {
            return analysis.family(source, self.offset);
        }
        let is_here = |mark: &&Mark| (mark.span.start..=mark.span.end).contains(&self.offset);
        let name = &self.study().marks.iter().find(is_here)?.name;
        let marks = self.study().marks.iter().filter(|mark| mark.name == *name);
        let place = |mark: &Mark| source.at(mark.span.clone());
        Some(Family {
            words: marks.clone().map(place).collect(),
            definitions: marks.filter(|mark| mark.is_definition).map(place).collect(),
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
        let mut wholes = Vec::new();
        for other in self.possible_loaders(&word) {
            match project.analyse(&other) {
                Ok(whole) => wholes.push(whole),
                Err(error) if has_word(&other, &word) => {
                    let why = format!("{} may use it, and cannot be analysed: {error}", other.name);
                    family.obstacle.get_or_insert(why);
                }
                Err(_) => {}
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

    /// The other scripts that may bring the document into a program that uses `word`. One that
    /// only loads files counts too, since another of those files may use it.
    fn possible_loaders(&self, word: &str) -> Vec<Arc<Source>> {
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
        let is_possible = |other: &Arc<Source>| {
            let has = |text: &str| other.text.contains(text);
            has("(load") || (has(word) && (has("(import") || has("(include") || has("(reload")))
        };
        let others = paths.iter().filter(|&path| Some(path) != own.path.as_ref());
        others
            .filter_map(|path| project.read(path).ok().flatten())
            .filter(is_possible)
            .collect()
    }

    pub(super) fn definition(&self) -> Option<Json> {
        let analysis = self.study().analysis.as_ref();
        if let Some(file) =
            analysis.and_then(|analysis| analysis.linked_file(analysis.tree().at(self.offset)))
        {
            return Some(self.locations(&[file]));
        }
        let near = self
            .near_family()
            .filter(|family| !family.definitions.is_empty());
        Some(self.locations(&near.or_else(|| self.family())?.definitions))
    }

    pub(super) fn references(&self) -> Option<Json> {
        let Family {
            mut words,
            definitions,
            ..
        } = self.family()?;
        if self.parameters["context"]["includeDeclaration"] == false {
            words.retain(|word| {
                !definitions
                    .iter()
                    .any(|own| own.span == word.span && own.file() == word.file())
            });
        }
        Some(self.locations(&words))
    }

    pub(super) fn rename(&self) -> Result<Json> {
        let refusal = |why: &str| Error::new(format!("this cannot be renamed: {why}"));
        let family = self.family().ok_or_else(|| refusal("it is not a name"))?;
        let name = self.parameters["newName"].as_str().unwrap_or_default();
        let mut tokens = Token::lexer(name).spanned();
        let is_name = tokens.next() == Some((Ok(Token::Word), 0..name.len()))
            && !name.starts_with([':', '&'])
            && !matches!(name, "nil" | "_" | "...")
            && !crate::print::looks_like_number(name);
        let is_taken = family.neighbours.contains(name)
            || crate::compile::is_special_form(name)
            || (family.is_shared && self.server.builtins().contains_key(name));
        match &family.obstacle {
            Some(obstacle) => return Err(refusal(obstacle)),
            None if family.definitions.is_empty() => {
                return Err(refusal("the program does not define it"));
            }
            None if !is_name => return Err(refusal(&format!("`{name}` is not a name"))),
            None if is_taken => return Err(refusal(&format!("`{name}` is already in use there"))),
            None => {}
        }
        let edits = |ranges: Vec<Json>| {
            ranges
                .into_iter()
                .map(|range| json!({ "range": range, "newText": name }))
                .collect()
        };
        let changes = self
            .by_uri(&family.words)
            .into_iter()
            .map(|(uri, ranges)| (uri, edits(ranges)));
        Ok(json!({ "changes": changes.collect::<serde_json::Map<String, Json>>() }))
    }

    pub(super) fn symbols(&self) -> Json {
        let (lines, text) = (&self.document.lines, &self.document.source.text);
        let symbol = |name: &str, kind: u8, word, form| {
            object([
                ("name", name.into()),
                ("kind", kind.into()),
                ("range", lines.range(form)),
                ("selectionRange", lines.range(word)),
            ])
        };
        let Some(analysis) = &self.study().analysis else {
            let marks = self
                .study()
                .marks
                .iter()
                .filter(|mark| mark.is_definition && !mark.span.is_empty());
            return marks
                .map(|mark| symbol(&text[mark.span.clone()], 13, &mark.span, &mark.span))
                .collect();
        };
        let all = analysis.symbols();
        let kind = |sort: Sort| if sort == Sort::Value { 13 } else { 12 };
        let named = all.iter().filter(|own| !own.name.trim().is_empty());
        named
            .map(|own| symbol(&own.name, kind(own.sort), &own.word.span, &own.form.span))
            .collect()
    }
}
