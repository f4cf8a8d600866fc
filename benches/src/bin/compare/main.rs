//! `cargo compare`: races non-blocking structures against blocking ones and prints the result.

mod advice;
mod args;
mod catalogue;
mod footprint;
mod heavy_peers;
mod machine;
mod measure;
mod output;
mod plan;
mod report;
mod results;
mod standings;
mod targets;

use args::Args;
use clap::{CommandFactory, Parser, error::ErrorKind};
use machine::Machine;
use output::{Parts, html, tables, text};
use plan::Plan;
use report::Report;
use std::error::Error;
use std::io::{self, Write};
use std::process::ExitCode;

fn main() -> ExitCode {
    latchless_bench::serve_if_child();
    let args = Args::parse();
    let plan = match heavy_peers::missing(&args, &latchless_bench::entries()) {
        Some(peer) => Err(heavy_peers::run_with(peer)),
        None => Plan::new(&args),
    };
    let plan =
        plan.unwrap_or_else(|error| Args::command().error(ErrorKind::InvalidValue, error).exit());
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
        return Ok(tables::list(&mut io::stdout(), plan)?);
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
    let mut report = Report::new(Machine::detect(), races, plan.is_busy, !cfg!(debug_assertions));
    if plan.footprints {
        report.footprints = footprint::measure();
    }
    let parts = Parts { tables: args.wants_tables(), targets: args.targets };
    if let Some(mut page) = page {
        page.write_all(html::page(&report, parts)?.as_bytes())?;
    }
    let out = &mut io::stdout().lock();
    if args.json {
        writeln!(out, "{}", serde_json::to_string_pretty(&report)?)?;
    } else {
        text::print(out, &report, parts)?;
    }
    Ok(())
}

fn is_closed_pipe(error: &(dyn Error + 'static)) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}
