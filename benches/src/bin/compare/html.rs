//! `--report`: one page that needs nothing else.

use crate::measure::{Race, Row};
use crate::plot::{self, Series};
use crate::{Report, table};
use std::error::Error;
use std::fmt::Write;

const STYLE: &str = "body{font:15px/1.5 system-ui,sans-serif;color:#1f2328;background:#fff;max-width:1240px;margin:2em auto;padding:0 1em}\
svg{max-width:100%;height:auto}h2{border-top:1px solid #d0d7de;padding-top:1em}pre{overflow-x:auto;font-size:12px}\
.pick{background:#eef6ff;padding:.5em .8em;border-radius:6px}nav a{margin-right:.8em;white-space:nowrap}";

/// The lock workloads, with about how long their sections are.
const SECTIONS: [(&str, &str); 3] =
    [("lock-empty", "empty"), ("lock-short", "64 steps"), ("lock-long", "4,096 steps")];

type Result<T> = std::result::Result<T, Box<dyn Error>>;

pub fn page(report: &Report) -> Result<String> {
    let workloads: Vec<_> = report.races.chunk_by(|a, b| a.workload == b.workload).collect();
    let mut page = format!(
        "<!doctype html><html lang=en><meta charset=utf-8><meta name=viewport content='width=device-width'>\
         <title>latchless: blocking against non-blocking</title><style>{STYLE}</style>\
         <h1>Blocking against non-blocking</h1><pre>{}</pre><nav>",
        printed(|out| table::preamble(out, report))?
    );
    workloads
        .iter()
        .try_for_each(|races| write!(page, "<a href='#{0}'>{0}</a> ", races[0].workload))?;
    write!(
        page,
        "</nav><pre>{}</pre>{}",
        printed(|out| table::targets(out, &report.targets))?,
        spin_or_park(&report.races)?
    )?;
    for races in workloads {
        let workload = races[0].workload;
        write!(page, "<h2 id='{workload}'>{workload}</h2>")?;
        if let Some((_, line)) = report.advice.iter().find(|(name, _)| *name == workload) {
            write!(page, "<p class=pick>{}</p>", escape(line))?;
        }
        for races in races.chunk_by(|a, b| a.work == b.work) {
            let races: Vec<_> = races.iter().collect();
            let threads: Vec<_> = races.iter().map(|race| race.threads.to_string()).collect();
            let title = format!("Throughput, work: {}", races[0].work.name());
            page += &plot::lines(
                &title,
                ["threads", "Mops/s"],
                &threads,
                &across(&races, |row| Some(row.median_mops)),
            )?;
            page += &tails(races[races.len() - 1])?;
        }
        let tables = printed(|out| races.iter().try_for_each(|race| table::race(out, race)))?;
        write!(page, "<details><summary>All figures</summary><pre>{tables}</pre></details>")?;
    }
    Ok(page + "</html>\n")
}

/// Each contender's `measure` in each of `races`.
fn across<'a>(races: &[&'a Race], measure: fn(&Row) -> Option<f64>) -> Vec<Series<'a>> {
    let value =
        |race: &Race, name| race.rows.iter().find(|row| row.contender == name).and_then(measure);
    races[0]
        .rows
        .iter()
        .map(|row| (row.contender, races.iter().map(|race| value(race, row.contender)).collect()))
        .collect()
}

fn tails(race: &Race) -> Result<String> {
    let micros = |row: &Row| {
        row.latency.map_or(Vec::new(), |it| {
            [it.p50, it.p99, it.p999, it.max].map(|nanos| Some(nanos as f64 / 1e3)).into()
        })
    };
    let series: Vec<_> = race.rows.iter().map(|row| (row.contender, micros(row))).collect();
    let title = format!("Latency, threads: {}, work: {}", race.threads, race.work.name());
    plot::lines(
        &title,
        ["percentile", "microseconds"],
        &["p50", "p99", "p99.9", "max"].map(String::from),
        &series,
    )
}

/// The locks against the length of the critical section, at two threads and at the most.
fn spin_or_park(races: &[Race]) -> Result<String> {
    let counts =
        || races.iter().filter(|race| race.workload == SECTIONS[0].0).map(|race| race.threads);
    let mut counts =
        Vec::from_iter(counts().find(|&threads| threads > 1).into_iter().chain(counts().max()));
    counts.dedup();
    let mut plots = String::new();
    for threads in counts {
        let find = |(workload, _)| {
            races.iter().find(|race| (race.workload, race.threads) == (workload, threads))
        };
        let Some(sweep) = SECTIONS.into_iter().map(find).collect::<Option<Vec<_>>>() else {
            continue;
        };
        let labels = SECTIONS.map(|(_, label)| label.to_owned());
        let (speed, thrift) = (
            across(&sweep, |row| Some(row.vs_semaphore)),
            across(&sweep, |row| Some(row.vs_semaphore / row.busy_cores?)),
        );
        plots += &plot::lines(
            &format!("Throughput, threads: {threads}"),
            ["critical section", "times the semaphore"],
            &labels,
            &speed,
        )?;
        plots += &plot::lines(
            &format!("For each busy core, threads: {threads}"),
            ["critical section", "the same, per busy core"],
            &labels,
            &thrift,
        )?;
    }
    let heading = "<h2>Spin or park</h2><p>Where a spin lock's line falls below a parking lock's, spinning has stopped paying.</p>";
    Ok(if plots.is_empty() { plots } else { format!("{heading}{plots}") })
}

/// What `print` writes, escaped.
fn printed(print: impl FnOnce(&mut Vec<u8>) -> std::io::Result<()>) -> Result<String> {
    let mut text = Vec::new();
    print(&mut text)?;
    Ok(escape(&String::from_utf8(text)?))
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}
