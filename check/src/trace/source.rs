//! What the source files and the debug information can add to a trace, where they are at hand.

use crate::place::{Place, file_name};
use std::backtrace::Backtrace;
use std::collections::HashMap;

#[derive(Default)]
pub(super) struct Sources {
    files: HashMap<&'static str, String>,
    /// Many cells are first used at one place.
    receivers: HashMap<Place, Option<String>>,
    makings: HashMap<Place, Option<String>>,
}

impl Sources {
    /// A place's path is from the workspace's root, and a test runs in its package's.
    fn text(&mut self, place: Place) -> &str {
        self.files.entry(place.file()).or_insert_with(|| {
            let here = std::env::current_dir().unwrap_or_default();
            let read =
                |folder: &std::path::Path| std::fs::read_to_string(folder.join(place.file()));
            here.ancestors().find_map(|folder| read(folder).ok()).unwrap_or_default()
        })
    }

    /// The field or variable whose method is called at `place`.
    pub(super) fn receiver(&mut self, place: Place) -> Option<String> {
        let known = self.receivers.get(place).cloned().unwrap_or_else(|| self.find_receiver(place));
        self.receivers.entry(place).or_insert(known).clone()
    }

    fn find_receiver(&mut self, place: Place) -> Option<String> {
        let mut lines = self.text(place).split_inclusive('\n');
        let mut before = String::from_iter(lines.by_ref().take(place.line() as usize - 1));
        before.extend(lines.next()?.chars().take(place.column() as usize - 1));
        receiver(&before).map(Into::into)
    }

    /// The line that makes an atomic of the receiver's name, if the file of `place` has just one.
    pub(super) fn making(&mut self, place: Place) -> Option<String> {
        let known = self.makings.get(place).cloned().unwrap_or_else(|| self.find_making(place));
        self.makings.entry(place).or_insert(known).clone()
    }

    fn find_making(&mut self, place: Place) -> Option<String> {
        let word = self.receiver(place)?;
        let makes = |line: &str| {
            let Some((before, after)) = line.split_once("Atomic") else { return false };
            before.split(|c| !is_in_word(c)).any(|other| other == word)
                && (after.contains("::new(") || after.contains("::default("))
        };
        let mut lines = self.text(place).lines().zip(1..).filter(|(line, _)| makes(line));
        let ((_, line), None) = (lines.next()?, lines.next()) else { return None };
        Some(format!("{}:{line}", file_name(place.file())))
    }
}

fn is_in_word(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}

/// The last name in the expression that `code` ends with, before a dot.
fn receiver(code: &str) -> Option<&str> {
    let mut rest = code.trim_end().strip_suffix('.')?.trim_end();
    loop {
        if rest.ends_with([']', ')']) {
            let mut depth = 0;
            let start = rest.rfind(|c| {
                depth += i32::from(matches!(c, ']' | ')')) - i32::from(matches!(c, '[' | '('));
                depth == 0
            })?;
            let is_group = !rest[..start].ends_with(|c| is_in_word(c) || c == ']' || c == ')');
            rest = if is_group { &rest[..rest.len() - 1] } else { &rest[..start] };
            continue;
        }
        let (before, word) = rest.split_at(rest.trim_end_matches(is_in_word).len());
        let says_nothing = ["self", "unwrap", "as_ref", "get", "get_unchecked", "add", "deref"];
        if word.starts_with(|c: char| !c.is_numeric()) && !says_nothing.contains(&word) {
            return Some(word);
        }
        rest = before.trim_end().strip_suffix('.').filter(|_| !word.is_empty())?.trim_end();
    }
}

/// The innermost frame that is neither the standard library's nor the harness's.
pub(super) fn allocation_site(backtrace: &Backtrace) -> Option<String> {
    let text = backtrace.to_string().replace('\\', "/");
    let (_, callers) = text.rsplit_once("heap/allocator.rs")?;
    let mut function = "";
    for line in callers.lines().map(str::trim) {
        let Some(place) = line.strip_prefix("at ") else {
            function = line;
            continue;
        };
        let folders = ["library/alloc/", "library/core/", "library/std/", "/rust/deps/"];
        let is_plumbing = ["latchless_check::", "__rust_"].iter().any(|it| function.contains(it))
            || folders.iter().any(|folder| place.contains(folder))
            || place.contains("src/sync/arc.rs");
        if !is_plumbing {
            let mut parts = file_name(place).split(':');
            return Some(format!("{}:{}", parts.next()?, parts.next()?));
        }
    }
    None
}

#[test]
fn a_receiver_is_its_last_name() {
    for (code, name) in [
        ("let x = self.head.", Some("head")),
        ("self\n    .tail\n    .", Some("tail")),
        ("(*node).next.", Some("next")),
        ("(*slot).", Some("slot")),
        ("f(self.slots[(i + 1) % n[0]].", Some("slots")),
        ("self.slots.get(i).unwrap().", Some("slots")),
        ("queue.stamp(i).", Some("stamp")),
        ("pair.0.", Some("pair")),
        ("größe.", Some("größe")),
        ("self.0.", None),
        ("drop(", None),
        (").", None),
        (".", None),
    ] {
        assert_eq!(receiver(code), name, "{code}");
    }
}
