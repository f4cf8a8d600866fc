//! The command line.

use clap::builder::RangedU64ValueParser as Range;
use latchless_bench::Work;

/// What the user typed: the alias in a checkout, or else the installed program's name.
fn command() -> &'static str {
    let is_alias = std::env::var("CARGO_PKG_NAME").is_ok_and(|name| name == env!("CARGO_PKG_NAME"));
    if is_alias { "cargo compare" } else { env!("CARGO_BIN_NAME") }
}

/// Races latchless against semaphores, mutexes and other crates. Run it on an idle machine.
#[derive(clap::Parser)]
#[command(name = command(), bin_name = command(), version)]
pub struct Args {
    /// Workloads to run, by name or part of one: `stack`, `queue-pairs` [default: all]
    #[arg(value_name = "WORKLOAD", value_delimiter = ',')]
    pub workloads: Vec<String>,

    /// Contenders to run, by name or part of one; `semaphore` always runs [default: all]
    #[arg(short, long = "contender", value_name = "NAMES", value_delimiter = ',')]
    pub contenders: Vec<String>,

    /// Thread counts, such as 1,2,8 [default: 1, 2, and 1, 2 and 4 times the cores]
    #[arg(short, long, value_name = "COUNTS", value_delimiter = ',')]
    #[arg(value_parser = Range::<usize>::new().range(1..=4096))]
    pub threads: Vec<usize>,

    /// Work between operations [default: what suits each workload]
    #[arg(short, long)]
    pub work: Option<Work>,

    /// Rounds to take the median of [default: 5; 3 with --quick; 7 with --targets]
    #[arg(long, value_parser = Range::<usize>::new().range(1..=1000))]
    pub rounds: Option<usize>,

    /// Length of one run in milliseconds [default: what fits the time allowed]
    #[arg(long, value_parser = Range::<u64>::new().range(1..=60_000))]
    pub millis: Option<u64>,

    /// Finish within 20 seconds instead of 3 minutes, with the main workloads and rougher figures
    #[arg(long)]
    pub quick: bool,

    /// Run only what the project's speed targets need, with longer runs
    #[arg(long, conflicts_with_all = ["contenders", "threads", "work"])]
    pub targets: bool,

    /// Print JSON instead of tables
    #[arg(long)]
    pub json: bool,

    /// Also write one self-contained HTML page with plots
    #[arg(long, value_name = "FILE")]
    pub report: Option<std::path::PathBuf>,

    /// List the workloads and contenders, and run nothing
    #[arg(long, conflicts_with = "json")]
    pub list: bool,
}
