//! `cargo compare`: races non-blocking structures against blocking ones and prints the result.

mod advice;
mod args;
mod html;
mod machine;
mod measure;
mod plan;
mod plot;
mod table;
mod targets;

use args::Args;
use clap::{CommandFactory, Parser, error::ErrorKind};
use machine::Machine;
use measure::Race;
use plan::Plan;
use std::error::Error;
use std::io::{self, Write};
use std::process::ExitCode;
use targets::Verdict;

/// Everything that one invocation measured.
#[derive(serde::Serialize)]
struct Report {
    machine: Machine,
    rounds: usize,
    races: Vec<Race>,
    /// Each workload, and what to pick for it.
    advice: Vec<(&'static str, String)>,
    targets: Vec<Verdict>,
}

fn main() -> ExitCode {
    latchless_bench::serve_if_child();
    let args = Args::parse();
    let plan = Plan::new(&args)
        .unwrap_or_else(|error| Args::command().error(ErrorKind::InvalidValue, error).exit());
    match run(&args, &plan) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if is_closed_pipe(&*error) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}

fn run(args: &Args, plan: &Plan) -> Result<(), Box<dyn Error>> {
    if args.list {
        return Ok(table::list(&mut io::stdout(), plan)?);
    }
    if cfg!(debug_assertions) {
        eprintln!(
            "warning: this is a debug build, so its speeds mean nothing; build it with `--release`"
        );
    }
    // Opened first, so that a bad path does not cost the whole run.
    let create = |path| {
        std::fs::File::create(path).map_err(|error| format!("cannot write the report: {error}"))
    };
    let page = args.report.as_ref().map(create).transpose()?;
    let races = measure::run(plan)?;
    let targets = targets::judge(&races);
    let rounds = races[0].rows[0].mops_by_round.len();
    let report = Report {
        machine: Machine::detect(),
        rounds,
        advice: advice::advise(&races),
        races,
        targets,
    };
    if let Some(mut page) = page {
        page.write_all(html::page(&report)?.as_bytes())?;
    }
    let out = &mut io::stdout().lock();
    if args.json {
        writeln!(out, "{}", serde_json::to_string_pretty(&report)?)?;
    } else {
        table::report(out, &report)?;
    }
    Ok(())
}

fn is_closed_pipe(error: &(dyn Error + 'static)) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}
