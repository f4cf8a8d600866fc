//! The answer: a few rows and a few sentences for each workload.

use crate::report::Report;
use crate::standings::{Contender, Role, Standing, standings};
use std::io::{Result, Write};

/// Where sentences wrap.
const WIDTH: usize = 100;
const SPEED_WIDTH: usize = 7;

pub const STALL_HEADING: &str = "behind a stalled thread";

pub const SPEED_KEY: &str = "\
Speeds are millions of operations a second, under each number of threads, and the best is the best \
across them. Work is about 100 ns between operations.";

pub const STALL_KEY: &str = "\
A stall suspends one of two threads for 6 ms, wherever it is: a blocking contender can stop the \
other, even if these stalls all missed.";

/// One row of a standing, in words.
pub struct Line {
    pub role: String,
    pub contender: &'static str,
    /// The contender, with the type that it stands for.
    pub name: String,
    pub is_blocking: bool,
    pub speeds: Vec<String>,
    pub stall: String,
}

pub fn lines(standing: &Standing) -> Vec<Line> {
    let line = |(roles, it): (Vec<Role>, &Contender)| Line {
        role: role(&roles),
        contender: it.name(),
        name: match standing.workload.ours {
            Some((ours, kind)) if ours == it.name() => format!("{ours} ({kind})"),
            _ => it.name().into(),
        },
        is_blocking: it.is_blocking(),
        speeds: it.rows.iter().map(|row| speed(row.median_mops)).collect(),
        stall: stall(it),
    };
    standing.shown().into_iter().map(line).collect()
}

fn role(roles: &[Role]) -> String {
    let first = match roles[0] {
        Role::BestNonBlocking => "best non-blocking",
        Role::BestBlocking => "best blocking",
        Role::Ours => "ours",
        Role::Peer => "best-known peer",
        Role::Baseline => "baseline",
    };
    // The other two roles show in the contender's name.
    if roles[1..].contains(&Role::Peer) { format!("{first}, peer") } else { first.into() }
}

/// Three digits, which is more than the noise leaves.
fn speed(mops: f64) -> String {
    match mops {
        ..9.995 => format!("{mops:.2}"),
        ..99.95 => format!("{mops:.1}"),
        _ => format!("{mops:.0}"),
    }
}

/// The guarantee, and what the stalls showed if there were any.
fn stall(contender: &Contender) -> String {
    let seen = contender.beside_stall().map(|it| (it.others.blocked, it.others.stalls));
    let outcome = match (seen, contender.is_blocking()) {
        (Some((stopped @ 1.., stalls)), _) => format!("stopped in {stopped} of {stalls}"),
        (Some((_, stalls)), true) => format!("can stop; 0 of {stalls} did"),
        (Some((_, stalls)), false) => format!("ran on in all {stalls}"),
        (None, true) => "can stop; no stalls run".into(),
        (None, false) => "runs on; no stalls run".into(),
    };
    format!("{}: {outcome}", contender.rows[0].progress)
}

pub fn print(out: &mut impl Write, report: &Report) -> Result<()> {
    let standings = standings(&report.races);
    let tables: Vec<_> = standings.iter().map(lines).collect();
    let widest = |width: fn(&Line) -> usize| tables.iter().flatten().map(width).max().unwrap_or(0);
    let role_width = widest(|line| line.role.len()) + 2;
    let titles = standings.iter().map(|standing| standing.title().len());
    let left = titles.fold(2 + role_width + widest(|line| line.name.len()), usize::max);
    let mut counts: Vec<_> = report.races.iter().map(|race| race.threads).collect();
    counts.sort_unstable();
    counts.dedup();

    writeln!(out, "\nWhat to pick on this machine")?;
    wrap(out, "", &format!("{SPEED_KEY} {STALL_KEY}"))?;
    for (standing, lines) in standings.iter().zip(tables) {
        // A thread count keeps its column in workloads that skip some.
        let columns = |cells: &[String]| -> String {
            let cell = |&threads: &usize| {
                let at = standing.races.iter().position(|race| race.threads == threads);
                format!("{:>SPEED_WIDTH$}", at.map_or("", |at| &cells[at]))
            };
            counts.iter().map(cell).collect()
        };
        let threads: Vec<_> = standing.races.iter().map(|race| race.threads.to_string()).collect();
        writeln!(out, "\n{:<left$}{}  {STALL_HEADING}", standing.title(), columns(&threads))?;
        for Line { role, name, speeds, stall, .. } in lines {
            let label = format!("  {role:<role_width$}{name}");
            writeln!(out, "{label:<left$}{}  {stall}", columns(&speeds))?;
        }
        wrap(out, "  > ", &report.advice_on(standing))?;
    }
    Ok(())
}

fn wrap(out: &mut impl Write, prefix: &str, text: &str) -> Result<()> {
    let mut line = String::new();
    for word in text.split(' ') {
        if prefix.len() + line.len() + word.len() > WIDTH {
            writeln!(out, "{prefix}{}", std::mem::take(&mut line).trim_end())?;
        }
        line = line + word + " ";
    }
    writeln!(out, "{prefix}{}", line.trim_end())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::results::Row;
    use crate::results::made_up::{race, row, stopped};

    #[test]
    fn it_has_the_picks_across_thread_counts_and_what_a_stall_did() {
        let field = |free, stalls: [Option<u64>; 4]| {
            let rows = [
                row("latchless", "lock-free", free),
                row("parking-lot", "blocking", 20.0),
                row("crossbeam-seg", "blocking", 5.0),
                row("semaphore", "blocking", 0.5),
            ];
            let with_stall = |(row, times): (Row, Option<u64>)| Row {
                beside_stall: times.and_then(stopped),
                ..row
            };
            let mut rows: Vec<_> = rows.into_iter().zip(stalls).map(with_stall).collect();
            rows.push(row("sdd", "lock-free", 1.0));
            rows
        };
        let races = vec![
            race("queue-pairs", 1, field(20.0, [None; 4])),
            race("queue-pairs", 2, field(160.0, [Some(0), Some(4), Some(0), None])),
        ];
        let mut text = Vec::new();
        print(&mut text, &Report::of(races)).unwrap();
        let expected = "
queue-pairs: each pushes and pops           1      2  behind a stalled thread
  best non-blocking  latchless (Queue)   20.0    160  lock-free: ran on in all 10
  best blocking      parking-lot         20.0   20.0  blocking: stopped in 4 of 10
  best-known peer    crossbeam-seg       5.00   5.00  blocking: can stop; 0 of 10 did
  baseline           semaphore           0.50   0.50  blocking: can stop; no stalls run
  > latchless beats parking-lot only at 2 threads (8.0x).
";
        let text = String::from_utf8(text).unwrap();
        assert!(text.ends_with(expected), "{text}");
    }
}
