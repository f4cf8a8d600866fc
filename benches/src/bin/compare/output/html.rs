//! `--report`: one page that needs nothing else. The answers come first, and then their evidence.

use super::palette::Palette;
use super::plot::{self, Series};
use super::summary::{self, Line};
use super::{Parts, tables};
use crate::report::Report;
use crate::results::{Race, Row};
use crate::standings::{Standing, standings};
use std::error::Error;
use std::fmt::Write;

/// The lock workloads, with about how long their sections are.
const SECTIONS: [(&str, &str); 3] =
    [("lock-empty", "empty"), ("lock-short", "64 steps"), ("lock-long", "4,096 steps")];

type Result<T> = std::result::Result<T, Box<dyn Error>>;

/// The page always has the summary and the tables, so `parts` decides only on the targets.
pub fn page(report: &Report, parts: Parts) -> Result<String> {
    let (standings, palette) =
        (standings(&report.races), Palette::new(&latchless_bench::entries()));
    let mut page = format!(
        "<!doctype html><html lang=en><meta charset=utf-8><meta name=viewport content='width=device-width'>\
         <title>latchless: blocking against non-blocking</title><style>{}</style>\
         <h1>What to pick on this machine</h1>\
         <p class=note>{}. Speeds are millions of operations a second. Non-blocking is \
         <i></i>solid and shaded, and <span class=blocking>blocking is <i></i>dashed</span>. {}</p>\
         <div class=answers>",
        include_str!("page.css"),
        escape(&report.machine.to_string()),
        summary::STALL_KEY,
    );
    for standing in &standings {
        page += &answer(standing, &report.advice_on(standing), &palette)?;
    }
    page += "</div>";
    for standings in standings.chunk_by(|a, b| a.workload.name == b.workload.name) {
        page += &evidence(standings, &palette)?;
    }
    page += &spin_or_park(&report.races, &palette)?;
    if !report.footprints.is_empty() {
        let sizes = printed(|out| tables::footprints(out, &report.footprints))?;
        write!(page, "<h2>Small instances</h2><pre>{sizes}</pre>")?;
    }
    if parts.targets {
        let targets = printed(|out| tables::targets(out, &report.targets))?;
        write!(page, "<h2>This project's targets</h2><pre>{targets}</pre>")?;
    }
    let (method, key, legend) = (report.method(), summary::SPEED_KEY, escape(tables::LEGEND));
    write!(page, "<h2>Method</h2><p>{method} {key}</p><pre>{legend}</pre></html>")?;
    Ok(page + "\n")
}

/// One standing's advice and summary.
fn answer(standing: &Standing, advice: &str, palette: &Palette) -> Result<String> {
    let (name, title, advice) = (standing.workload.name, standing.title(), escape(advice));
    let mut html = format!(
        "<section><h3><a href='#{name}'>{title}</a></h3><p class=pick>{advice}</p>\
         <table><tr><th><th class=speed>threads:"
    );
    for race in standing.races {
        write!(html, "<th class=speed>{}", race.threads)?;
    }
    write!(html, "<th>{}", summary::STALL_HEADING)?;
    for Line { role, contender, name, is_blocking, speeds, stall } in summary::lines(standing) {
        let kind = if is_blocking { "blocking" } else { "non-blocking" };
        let (red, green, blue) = palette.colour(contender);
        write!(
            html,
            "<tr class={kind}><td>{role}<td><i style='color:#{red:02X}{green:02X}{blue:02X}'></i>{name}"
        )?;
        for speed in speeds {
            write!(html, "<td class=speed>{speed}")?;
        }
        write!(html, "<td>{stall}")?;
    }
    Ok(html + "</table></section>")
}

/// The plots and full tables of one workload.
fn evidence(standings: &[Standing], palette: &Palette) -> Result<String> {
    let workload = standings[0].workload;
    let mut html = format!("<h2 id='{0}'>{0}: {1}</h2>", workload.name, workload.about);
    for standing in standings {
        let races: Vec<_> = standing.races.iter().collect();
        let threads: Vec<_> = races.iter().map(|race| race.threads.to_string()).collect();
        let title = format!("Throughput, work: {}", races[0].work.name());
        let speeds = across(&races, palette, |row| Some(row.median_mops));
        html += &plot::lines(&title, ["threads", "Mops/s"], &threads, &speeds)?;
        html += &tails(races[races.len() - 1], palette)?;
    }
    let mut races = standings.iter().flat_map(|standing| standing.races);
    let tables = printed(|out| races.try_for_each(|race| tables::race(out, race)))?;
    Ok(format!("{html}<details><summary>All figures</summary><pre>{tables}</pre></details>"))
}

fn series(row: &Row, palette: &Palette, values: Vec<Option<f64>>) -> Series {
    let name = row.contender;
    Series { name, colour: palette.colour(name), is_blocking: row.is_blocking(), values }
}

/// Each contender's `measure` in each of `races`.
fn across(races: &[&Race], palette: &Palette, measure: fn(&Row) -> Option<f64>) -> Vec<Series> {
    let values = |name| races.iter().map(|race| race.row(name).and_then(measure)).collect();
    races[0].rows.iter().map(|row| series(row, palette, values(row.contender))).collect()
}

fn tails(race: &Race, palette: &Palette) -> Result<String> {
    let micros = |row: &Row| {
        row.latency.map_or(Vec::new(), |it| {
            [it.p50, it.p99, it.p999, it.max].map(|nanos| Some(nanos as f64 / 1e3)).into()
        })
    };
    let series: Vec<_> = race.rows.iter().map(|row| series(row, palette, micros(row))).collect();
    let title = format!("Latency, threads: {}, work: {}", race.threads, race.work.name());
    let labels = ["p50", "p99", "p99.9", "max"].map(String::from);
    plot::lines(&title, ["percentile", "microseconds"], &labels, &series)
}

/// The locks against the length of the critical section, at two threads and at the most.
fn spin_or_park(races: &[Race], palette: &Palette) -> Result<String> {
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
            across(&sweep, palette, |row| Some(row.vs_semaphore)),
            across(&sweep, palette, |row| Some(row.vs_semaphore / row.busy_cores?)),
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
    let heading = "<h2>Spin or park</h2>\
        <p>The spin locks are tas, ttas, backoff, ticket, spin-crate and peterson, and the others park. \
        Where a spin lock's line falls below a parking lock's, spinning has stopped paying.</p>";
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
