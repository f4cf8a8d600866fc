//! The command line.

use clap::builder::RangedU64ValueParser as Range;
use latchless_bench::Work;

/// Whether this runs in a checkout, and not as an installed program.
pub fn is_run_by_cargo() -> bool {
    std::env::var("CARGO_PKG_NAME").is_ok_and(|name| name == env!("CARGO_PKG_NAME"))
}

/// What the user typed.
fn command() -> &'static str {
    match (is_run_by_cargo(), cfg!(feature = "heavy-peers")) {
        (true, true) => "cargo compare-all",
        (true, false) => "cargo compare",
        (false, _) => env!("CARGO_BIN_NAME"),
    }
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

    /// Rounds to take the median of [default: 5; 3 with --quick; 7 with --targets; as few as 3 if time runs out]
    #[arg(long, value_parser = Range::<usize>::new().range(1..=1000))]
    pub rounds: Option<usize>,

    /// Length of one run in milliseconds [default: what fits the time allowed]
    #[arg(long, value_parser = Range::<u64>::new().range(1..=60_000))]
    pub millis: Option<u64>,

    /// Take about 20 seconds instead of 3 minutes, with the main workloads and rougher figures
    #[arg(long)]
    pub quick: bool,

    /// Print every contender's figures, as naming a workload or a contender does, and not only the summary
    #[arg(long)]
    pub full: bool,

    /// Judge the project's speed targets: run only what they need, with longer runs
    #[arg(long, conflicts_with_all = ["contenders", "threads", "work"])]
    pub targets: bool,

    /// Run beside threads that keep every core busy, as on a loaded server
    #[arg(long)]
    pub busy: bool,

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

impl Args {
    /// Whoever names a workload or a contender wants more than the summary's few rows.
    pub fn wants_tables(&self) -> bool {
        self.full || !self.workloads.is_empty() || !self.contenders.is_empty()
    }
}
