//! The record of a schedule, and its layout as a table.

mod svg;
mod text;

use crate::Scenario;
use crate::engine::Record;
use std::panic::Location;

/// A trace with more steps shows only its start, its end and its ABAs.
const MOST_ROWS: usize = 160;

/// The steps of one schedule: a column for each thread, the state after each step that changed it,
/// and each step's place in the source.
///
/// It prints as text, and [`to_svg`](Self::to_svg) draws it.
///
/// ```
/// use latchless_check::{Scenario, Search, atomic::{AtomicU8, Ordering::SeqCst}};
///
/// let scenario = Scenario::new(|| AtomicU8::new(0).named("x")).thread("one", |x| x.store(1, SeqCst));
/// let report = scenario.check(Search::exhaustive(0)).unwrap();
/// assert!(report.trace().to_string().contains("write x := 1"));
/// assert!(report.trace().to_svg().starts_with("<svg"));
/// ```
#[derive(Clone, Debug)]
pub struct Trace {
    threads: Vec<String>,
    rows: Vec<Row>,
    /// The failure's message.
    failure: Option<String>,
    /// The row at which the failure showed.
    culprit: Option<usize>,
}

/// A step, a remark (no place), or the starting state (no thread).
#[derive(Clone, Debug, Default)]
pub(crate) struct Row {
    pub(crate) thread: Option<usize>,
    pub(crate) text: String,
    pub(crate) place: Option<&'static Location<'static>>,
    pub(crate) state: Option<String>,
    pub(crate) aba: Option<Aba>,
}

#[derive(Clone, Debug)]
pub(crate) struct Aba {
    pub(crate) text: String,
    pub(crate) is_fatal: bool,
}

impl Row {
    pub(crate) fn remark(thread: usize, text: String) -> Self {
        Self { thread: Some(thread), text, ..Self::default() }
    }
}

/// A, B, ..., Z, AA, AB, ...
pub(crate) fn letters(index: usize) -> String {
    let last = char::from(b'A' + (index % 26) as u8);
    (index / 26).checked_sub(1).map_or(String::new(), letters) + &last.to_string()
}

#[derive(Clone, Copy, PartialEq)]
enum Style {
    Heading,
    Step,
    Remark,
    Harmless,
    Fatal,
}

/// A line of the table: cells under the headings, or one text across all of them.
struct Line {
    style: Style,
    cells: Vec<String>,
}

struct Table {
    lines: Vec<Line>,
    /// In characters. The first column is the step's number, and the threads come next.
    widths: Vec<usize>,
}

impl Trace {
    pub(crate) fn empty() -> Self {
        Self { threads: Vec::new(), rows: Vec::new(), failure: None, culprit: None }
    }

    pub(crate) fn new<S>(scenario: &Scenario<S>, record: Record) -> Self {
        let threads = scenario.threads.iter().map(|(name, _)| name.clone()).collect();
        Self {
            threads,
            rows: record.rows,
            failure: record.problem.map(|(_, why)| why),
            culprit: record.culprit,
        }
    }

    /// The number of the first fatal ABA step.
    pub(crate) fn fatal_aba(&self) -> Option<usize> {
        let mut steps = self.rows.iter().filter(|row| row.place.is_some());
        steps
            .position(|row| row.aba.as_ref().is_some_and(|aba| aba.is_fatal))
            .map(|index| index + 1)
    }

    fn table(&self) -> Table {
        let across = |style, text: &str| Line { style, cells: vec![printable(text)] };
        let has_states = self.rows.iter().any(|row| row.state.is_some());
        let line = |style,
                    first: &str,
                    threads: &mut dyn Iterator<Item = &str>,
                    state: &str,
                    place: &str| {
            let mut cells = vec![printable(first)];
            cells.extend(threads.map(printable));
            cells.extend(has_states.then_some(state).into_iter().chain([place]).map(printable));
            Line { style, cells }
        };
        let mut lines = vec![line(
            Style::Heading,
            "step",
            &mut self.threads.iter().map(String::as_str),
            "state",
            "source",
        )];
        let hidden = if self.rows.len() > MOST_ROWS { 60..self.rows.len() - 20 } else { 0..0 };
        let (mut step, mut shown) = (0, None);
        for (index, row) in self.rows.iter().enumerate() {
            step += usize::from(row.place.is_some());
            if hidden.contains(&index) && row.aba.is_none() && Some(index) != self.culprit {
                lines.extend(
                    (index == hidden.start)
                        .then(|| across(Style::Remark, "... steps left out ...")),
                );
                continue;
            }
            let style = match &row.aba {
                Some(aba) if aba.is_fatal => Style::Fatal,
                _ if Some(index) == self.culprit => Style::Fatal,
                Some(_) => Style::Harmless,
                None if row.place.is_some() => Style::Step,
                None => Style::Remark,
            };
            let number = row.place.map_or(String::new(), |_| step.to_string());
            let mut texts = (0..self.threads.len())
                .map(|thread| if row.thread == Some(thread) { &*row.text } else { "" });
            let state = row.state.as_ref().filter(|&state| shown.replace(state) != Some(state));
            let place = row.place.map_or(String::new(), |at| {
                format!(
                    "{}:{}",
                    at.file().rsplit(['/', '\\']).next().unwrap_or_default(),
                    at.line()
                )
            });
            lines.push(line(style, &number, &mut texts, state.map_or("", |state| state), &place));
            lines.extend(row.aba.as_ref().map(|aba| match aba.is_fatal {
                true => across(
                    Style::Fatal,
                    &format!(
                        "ABA: {}, yet the CAS succeeded. Had it failed, all would be well.",
                        aba.text
                    ),
                ),
                false => across(Style::Harmless, &format!("harmless ABA: {}", aba.text)),
            }));
        }
        if let Some(failure) = &self.failure {
            lines.extend(
                format!("FAILED: {failure}").lines().map(|text| across(Style::Fatal, text)),
            );
        }
        let width = |column: usize| {
            lines
                .iter()
                .filter(|line| line.cells.len() > 1)
                .map(|line| line.cells[column].chars().count())
                .max()
        };
        let widths = (0..lines[0].cells.len()).filter_map(width).collect();
        Table { lines, widths }
    }
}

/// Labels come from the user's code, and must not break a line or steer a terminal.
fn printable(text: &str) -> String {
    text.chars()
        .map(|c| if c.is_control() || matches!(c, '\u{FFFE}' | '\u{FFFF}') { ' ' } else { c })
        .collect()
}

#[test]
fn letters_go_on_past_z() {
    assert_eq!([0, 25, 26, 27, 701, 702].map(letters), ["A", "Z", "AA", "AB", "ZZ", "AAA"]);
}
