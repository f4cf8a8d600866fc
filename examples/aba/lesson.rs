//! An example's command line and output: the story, the notation, a trace, and a table of the cases.

use super::notation;
use latchless_check::{Failure, Report, Trace};
use std::io::Write;

pub struct Lesson {
    /// What the threads do, in a few lines.
    pub story: &'static str,
    pub cases: &'static [Case],
}

/// One way to write the structure, and a run of it.
pub struct Case {
    /// What the command line calls it.
    pub name: &'static str,
    pub defence: &'static str,
    /// Why it ends as it does.
    pub why: &'static str,
    pub should_fail: bool,
    pub run: fn() -> Result<Report, Failure>,
}

type Run<'a> = (&'a Case, Result<Report, Failure>);

/// Whose steps are printed.
#[derive(Clone, Copy)]
enum Traces<'a> {
    /// One is enough to see the bug, and leaves it on the screen.
    FirstFailure,
    Of(&'a Case),
    All,
}

impl Lesson {
    /// Runs every case, and prints the traces that the command line asks for. `--svg FILE` draws the
    /// case that is named, or else the first.
    pub fn main(&self) {
        let usage = || -> ! {
            let names = Vec::from_iter(self.cases.iter().map(|case| case.name)).join(" | ");
            eprintln!("arguments: [{names} | --all] [--svg FILE]");
            std::process::exit(2)
        };
        let (mut args, mut traces, mut svg) =
            (std::env::args().skip(1), Traces::FirstFailure, None);
        while let Some(arg) = args.next() {
            match self.cases.iter().find(|case| case.name == arg) {
                Some(case) => traces = Traces::Of(case),
                None if arg == "--all" => traces = Traces::All,
                None if arg == "--svg" => svg = Some(args.next().unwrap_or_else(|| usage())),
                None => usage(),
            }
        }
        let runs = self.run();
        // The reader may have closed the pipe, as `head` does.
        let _ = write!(std::io::stdout(), "{}", self.text(&runs, traces));
        if let Some(path) = svg {
            let drawn = if let Traces::Of(_) = traces { traces.pick(&runs)[0] } else { &runs[0] };
            if let Err(error) = std::fs::write(path, trace(&drawn.1).to_svg()) {
                eprintln!("cannot write the picture: {error}");
                std::process::exit(1);
            }
        }
        for (case, result) in &runs {
            assert_eq!(result.is_err(), case.should_fail, "{} did not end as it should", case.name);
        }
    }

    fn run(&self) -> Vec<Run<'_>> {
        self.cases.iter().map(|case| (case, (case.run)())).collect()
    }

    fn text(&self, runs: &[Run], traces: Traces) -> String {
        let mut steps = String::new();
        for (case, result) in traces.pick(runs) {
            let body = match result {
                Ok(report) => format!("{}\nPassed: {report}.", report.trace()),
                Err(failure) => failure.to_string(),
            };
            steps += &format!("== {}: {}\n\n{body}\n\n", case.name, case.why);
        }
        let hint = match traces {
            Traces::FirstFailure => {
                "For another trace, run the example with `-- CASE`; for all, with `-- --all`.\n\n"
            }
            _ => "",
        };
        format!("{}\n\n{}\n{steps}{hint}{}", self.story, notation::explain(&steps), table(runs))
    }
}

impl Traces<'_> {
    fn pick<'a, 'r>(self, runs: &'r [Run<'a>]) -> Vec<&'r Run<'a>> {
        match self {
            Self::FirstFailure => Vec::from_iter(runs.iter().find(|(_, result)| result.is_err())),
            Self::Of(named) => runs.iter().filter(|(case, _)| case.name == named.name).collect(),
            Self::All => runs.iter().collect(),
        }
    }
}

fn trace(result: &Result<Report, Failure>) -> &Trace {
    result.as_ref().map_or_else(Failure::trace, Report::trace)
}

fn table(runs: &[Run]) -> String {
    let mut rows = vec![["case", "defence", "survived", "why"]];
    for (case, result) in runs {
        rows.push([case.name, case.defence, if result.is_ok() { "yes" } else { "NO" }, case.why]);
    }
    let [first, second, third] =
        [0, 1, 2].map(|column| rows.iter().map(|row| row[column].len() + 2).max().unwrap_or(0));
    let line = |[name, defence, survived, why]: [&str; 4]| {
        format!("{name:<first$}{defence:<second$}{survived:<third$}{why}\n")
    };
    rows.into_iter().map(line).collect()
}

#[cfg(test)]
impl Lesson {
    /// Asserts what a terminal of 24 lines shows at the end: the bug, and each case's `survived`.
    pub fn assert_last_screen(&self, survived: &[&str]) {
        let text = self.text(&self.run(), Traces::FirstFailure);
        let screen: Vec<_> = text.lines().rev().take(22).collect();
        assert!(screen.iter().any(|line| line.starts_with("!! FAILED")), "{text}");
        assert!(text.contains("  !!  ") && !text.contains("LL, SC"), "only its signs: {text}");
        assert_eq!(survived.len(), self.cases.len());
        for ((case, word), line) in self.cases.iter().zip(survived).rev().zip(screen) {
            let cells = line.split("  ").map(str::trim).filter(|cell| !cell.is_empty());
            assert_eq!(Vec::from_iter(cells), [case.name, case.defence, word, case.why]);
        }
    }
}
