//! Turns the places that an analysis found into the editor's URIs and ranges.
//!
//! Symbolic links can give one file several paths. Each file is named only once, or an editor would
//! apply its edits twice.

use super::Server;
use super::documents::Document;
use super::places::Lines;
use super::uris::uri_of;
use crate::analysis::{Identity, real_path};
use crate::source::{Location, Source};
use lsp_types::{Range, Uri};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub(super) struct FileRanges {
    pub uri: Uri,
    /// Of the editor's document, if the file is open.
    pub version: Option<i32>,
    pub ranges: Vec<Range>,
    /// Some places were left out, because they were found in another text of this file.
    pub is_partial: bool,
}

impl Server<'_> {
    /// `asking` is the document that the editor asked about.
    pub(super) fn by_file(&self, asking: &Document, places: &[Location]) -> Vec<FileRanges> {
        let mut files: BTreeMap<Identity, Vec<&[Location]>> = BTreeMap::new();
        for run in places.chunk_by(|one, next| Arc::ptr_eq(&one.source, &next.source)) {
            files
                .entry(Identity::of(&run[0].source))
                .or_default()
                .push(run);
        }
        let open: Vec<(Identity, &Document)> = std::iter::once(asking)
            .chain(self.documents.values())
            .map(|document| (Identity::of(&document.source), document))
            .collect();
        let file_ranges = |(identity, runs): (Identity, Vec<&[Location]>)| {
            let document = open
                .iter()
                .find(|(known, _)| *known == identity)
                .map(|&(_, document)| document);
            let source: &Arc<Source> =
                document.map_or(&runs[0][0].source, |document| &document.source);
            let uri = match (document, &identity) {
                (Some(document), _) => document.uri.clone(),
                (None, Identity::File(real)) => uri_of(&self.familiar_path(asking, real))?,
                (None, Identity::Text(_)) => return None,
            };
            let (same, others): (Vec<&[Location]>, Vec<_>) = runs
                .iter()
                .copied()
                .partition(|run| run[0].source.text == source.text);
            let lines = Lines::new(
                source,
                document.map(|document| &*document.text),
                self.client.unit,
            );
            let places = same.into_iter().flatten();
            let mut ranges: Vec<Range> = places.map(|place| lines.range(&place.span)).collect();
            ranges.sort_unstable_by_key(|range| (range.start, range.end));
            ranges.dedup();
            Some(FileRanges {
                uri,
                version: document.and_then(|document| document.version),
                ranges,
                is_partial: !others.is_empty(),
            })
        };
        files.into_iter().filter_map(file_ranges).collect()
    }

    pub(super) fn locations(
        &self,
        asking: &Document,
        places: &[Location],
    ) -> Vec<lsp_types::Location> {
        let each = |FileRanges { uri, ranges, .. }| {
            ranges
                .into_iter()
                .map(move |range| lsp_types::Location::new(uri.clone(), range))
        };
        self.by_file(asking, places)
            .into_iter()
            .flat_map(each)
            .collect()
    }

    /// The path to a closed file through a folder that the editor knows, which may itself be a link.
    fn familiar_path(&self, asking: &Document, real: &Path) -> PathBuf {
        let above = asking
            .source
            .path
            .iter()
            .flat_map(|path| path.ancestors().skip(1));
        let mut folders = self.roots.iter().map(PathBuf::as_path).chain(above);
        let through = |folder: &Path| Some(folder.join(real.strip_prefix(real_path(folder)).ok()?));
        folders.find_map(through).unwrap_or_else(|| real.to_owned())
    }
}
