//! Holds the names that Tesseract read in one frame against those in the others.

use super::spelling::skeleton;
use super::verdict::Verdict;
use crate::guest::wiwh::command::Command;
use crate::source::fold_case;
use crate::source::shorten;
use rustc_hash::{FxHashMap, FxHashSet};

/// Of a caption's rival readings, takes the one whose names other frames have beyond doubt.
/// Returns the verdicts for which that is true of more than one.
pub(super) fn settle(verdicts: &mut [Verdict]) -> Vec<usize> {
    let sure = verdicts.iter().filter(|verdict| verdict.doubt.is_none());
    let names = sure
        .flat_map(|verdict| &verdict.command)
        .flat_map(Command::names);
    let known: FxHashSet<String> = names.map(fold_case).collect();
    let mut unsettled = Vec::new();
    for (index, verdict) in verdicts.iter_mut().enumerate() {
        if verdict.rivals.is_empty() {
            continue;
        }
        let is_known = |command: &&Command| {
            let names = command.names();
            !names.is_empty() && names.iter().all(|name| known.contains(&fold_case(name)))
        };
        let candidates = verdict.command.iter().chain(&verdict.rivals);
        match candidates.filter(is_known).collect::<Vec<_>>()[..] {
            [] => {}
            [only] => (verdict.command, verdict.doubt) = (Some(only.clone()), None),
            _ => unsettled.push(index),
        }
    }
    unsettled
}

/// Where `this sampled` names no label, but looks just like one, one of the two was misread.
pub(super) fn match_look_alikes(verdicts: &mut [Verdict]) {
    let (mut placed, mut by_skeleton) = (FxHashSet::default(), FxHashMap::default());
    for verdict in verdicts.iter() {
        if let Some(Command::Label { name, .. }) = &verdict.command
            && placed.insert(fold_case(name))
        {
            let labels: &mut Vec<_> = by_skeleton.entry(skeleton(name)).or_default();
            labels.push((name.clone(), verdict.is_exact));
        }
    }
    for verdict in verdicts {
        let Some(Command::Sampled(from, to)) = &mut verdict.command else {
            continue;
        };
        for name in [from, to] {
            if !placed.contains(&fold_case(name))
                && let Some([(label, is_exact)]) =
                    by_skeleton.get(&skeleton(name)).map(Vec::as_slice)
                && !(verdict.is_exact && *is_exact)
            {
                let (read, taken) = (shorten(name), shorten(label));
                verdict.doubt = Some(format!(
                    "`{read}` was taken for the label `{taken}`, which looks the same"
                ));
                name.clone_from(label);
            }
        }
    }
}
