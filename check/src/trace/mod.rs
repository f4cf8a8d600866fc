//! A schedule's record, laid out as a table.

mod fold;
mod given;
mod names;
mod source;
mod stale;
mod svg;
mod text;

pub(crate) use names::letters;

use crate::FailureKind;
use crate::place::short;
use crate::record::{Aba, Record, Row};
use names::Namer;

/// A trace with more rows shows only its start, its end, its ABAs, its stale accesses and its culprits.
const MOST_ROWS: usize = 160;

/// The steps of one schedule: a column for each thread, the state after each step that changed it,
/// and each step's place in the source. A spin is folded, and a legend says where things were made.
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
    legend: Vec<String>,
    /// The failure's message.
    failure: Option<String>,
    /// The row at which the failure showed, and the other row of a data race.
    culprits: [Option<usize>; 2],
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
        let (threads, rows, legend, failure, culprits) = Default::default();
        Self { threads, rows, legend, failure, culprits }
    }

    /// Takes the rows out of `record`.
    pub(crate) fn new(record: &mut Record) -> Self {
        let rows = std::mem::take(&mut record.rows);
        Self::named(record, rows).0
    }

    /// The allocations that a trace of `record` would name, by number.
    pub(crate) fn allocations(record: &Record) -> Vec<usize> {
        Self::named(record, record.rows.clone()).1
    }

    fn named(record: &Record, rows: Vec<Row>) -> (Self, Vec<usize>) {
        let (threads, culprits) = (record.threads.clone(), [record.culprit, record.accomplice]);
        let failure = record.problem.as_ref().map(|(_, why)| why.clone());
        let mut trace = Self { threads, rows, legend: Vec::new(), failure, culprits };
        stale::name_missed_writes(&mut trace.rows, &trace.threads);
        if trace.rows.iter().any(|row| row.freed.is_some()) {
            // Most blocks that are freed are buffers of which the trace says nothing else.
            let mut without = trace.clone();
            without.retain(|row| row.freed.is_none());
            let named = without.resolve(record).addresses;
            trace.retain(|row| row.freed.is_none_or(|block| named.contains_key(&block)));
        }
        let namer = trace.resolve(record);
        trace.legend = namer.legend;
        (trace, namer.allocations)
    }

    fn retain(&mut self, keeps: impl Fn(&Row) -> bool) {
        let kept_up_to = |row: usize| self.rows.iter().take(row + 1).filter(|it| keeps(it)).count();
        self.culprits = self.culprits.map(|row| kept_up_to(row?).checked_sub(1));
        self.rows.retain(keeps);
    }

    fn resolve<'a>(&mut self, record: &'a Record) -> Namer<'a> {
        let mut namer = Namer::new(&record.names);
        // A panic's or an invariant's message is the user's, and stays as it is.
        let is_ours =
            !matches!(record.problem, Some((FailureKind::Panic | FailureKind::Invariant, _)));
        for row in &mut self.rows {
            row.text = namer.resolve(&row.text.to_string()).into();
            let aba = row.aba.as_mut().map(|aba| &mut aba.text);
            let notes = row.stale.iter_mut().flat_map(|stale| &mut stale.notes);
            row.state
                .iter_mut()
                .chain(aba)
                .chain(notes)
                .for_each(|text| *text = namer.resolve(text));
        }
        if let Some(text) = self.failure.as_mut().filter(|_| is_ours) {
            *text = namer.resolve(text);
        }
        namer
    }

    pub(crate) fn message(&self) -> &str {
        self.failure.as_deref().unwrap_or_default()
    }

    pub(crate) fn set_message(&mut self, message: &str) {
        self.failure = Some(message.into());
    }

    /// The number of the first fatal ABA step.
    pub(crate) fn fatal_aba(&self) -> Option<usize> {
        let mut steps = self.rows.iter().filter(|row| row.is_step);
        steps
            .position(|row| row.aba.as_ref().is_some_and(|aba| aba.is_fatal))
            .map(|index| index + 1)
    }

    fn is_special(&self, row: usize) -> bool {
        self.rows[row].aba.is_some()
            || self.rows[row].stale.is_some()
            || self.culprits.contains(&Some(row))
    }

    fn table(&self) -> Table {
        let has_states = self.rows.iter().any(|row| row.state.is_some());
        let mut heading = vec!["step"];
        heading.extend(self.threads.iter().map(String::as_str));
        heading.extend(has_states.then_some("state").into_iter().chain(["source"]));
        let mut lines = vec![Line::new(Style::Heading, heading)];

        let folds = fold::fold(&self.rows, |row| self.is_special(row));
        let len: usize = folds.iter().map(|fold| fold.rows.len()).sum();
        let hidden = if len > MOST_ROWS { 60..len - 20 } else { 0..0 };
        let (mut position, mut steps, mut shown) = (0, 0, None);
        for fold in folds {
            let steps_before = steps;
            for index in fold.rows.clone() {
                let row = &self.rows[index];
                steps += usize::from(row.is_step);
                position += 1;
                if position == hidden.start + 1 && !hidden.is_empty() {
                    lines.push(Line::new(Style::Remark, ["... steps left out ..."]));
                }
                if hidden.contains(&(position - 1)) && !self.is_special(index) {
                    continue;
                }
                let state = row.state.as_ref().filter(|&state| shown.replace(state) != Some(state));
                let state = has_states.then(|| state.map_or("", |state| state));
                let times = if fold.rows.len() == 1 { fold.rounds } else { 1 };
                lines.push(self.line(index, steps, times, state));
                lines.extend(row.aba.as_deref().map(Aba::line));
                let notes = row.stale.iter().flat_map(|stale| &stale.notes);
                lines.extend(notes.map(|note| Line::new(self.style_of_stale(), [&**note])));
            }
            if fold.rounds > 1 && fold.rows.len() > 1 && !hidden.contains(&(position - 1)) {
                let text =
                    format!("... those {} rows, {} times in all", fold.rows.len(), fold.rounds);
                lines.push(Line::new(Style::Remark, [&*text]));
            }
            steps += (steps - steps_before) * (fold.rounds - 1);
        }
        lines.extend(self.legend.iter().map(|text| Line::new(Style::Remark, [&**text])));
        if let Some(failure) = &self.failure {
            let text = format!("FAILED: {failure}");
            lines.extend(text.lines().map(|text| Line::new(Style::Fatal, [text])));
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

    /// Shrinking has left a failure only the stale accesses that it needs.
    fn style_of_stale(&self) -> Style {
        if self.failure.is_some() { Style::Fatal } else { Style::Harmless }
    }

    fn line(&self, index: usize, step: usize, times: usize, state: Option<&str>) -> Line {
        let row = &self.rows[index];
        let style = match &row.aba {
            Some(aba) if aba.is_fatal => Style::Fatal,
            _ if self.culprits.contains(&Some(index)) => Style::Fatal,
            Some(_) => Style::Harmless,
            None if row.stale.is_some() => self.style_of_stale(),
            None if row.is_step => Style::Step,
            None => Style::Remark,
        };
        let number = if row.is_step { step.to_string() } else { String::new() };
        let text =
            if times > 1 { format!("{} ({times} times)", row.text) } else { row.text.to_string() };
        let texts =
            (0..self.threads.len()).map(|it| if row.thread == Some(it) { &*text } else { "" });
        let place = row.place.map_or(String::new(), short);
        Line::new(style, [&*number].into_iter().chain(texts).chain(state).chain([&*place]))
    }
}

impl Aba {
    fn line(&self) -> Line {
        let text = &self.text;
        if self.is_fatal {
            let text =
                format!("ABA: {text}, yet the CAS succeeded. Had it failed, all would be well.");
            Line::new(Style::Fatal, [&*text])
        } else {
            Line::new(Style::Harmless, [&*format!("harmless ABA: {text}")])
        }
    }
}

impl Line {
    fn new<'a>(style: Style, cells: impl IntoIterator<Item = &'a str>) -> Self {
        Self { style, cells: cells.into_iter().map(printable).collect() }
    }
}

/// Labels come from the user's code, and must not break a line or steer a terminal.
fn printable(text: &str) -> String {
    text.chars()
        .map(|c| if c.is_control() || matches!(c, '\u{FFFE}' | '\u{FFFF}') { ' ' } else { c })
        .collect()
}
