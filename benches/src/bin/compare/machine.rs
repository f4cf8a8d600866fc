//! The hardware that a report was measured on.

use std::env::consts::{ARCH, OS};
use std::fmt;

#[derive(serde::Serialize)]
pub struct Machine {
    /// Known only on Linux.
    processor: Option<String>,
    pub cores: usize,
    arch: &'static str,
    os: &'static str,
    cas2_is_lock_free: bool,
}

impl Machine {
    pub fn detect() -> Self {
        let info = std::fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
        let model = info.lines().find_map(|line| line.strip_prefix("model name")?.split_once(':'));
        Self {
            processor: model.map(|(_, name)| name.trim().to_owned()),
            cores: num_cpus::get(),
            arch: ARCH,
            os: OS,
            cas2_is_lock_free: latchless::atomic::is_lock_free(),
        }
    }
}

impl fmt::Display for Machine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { cores, arch, os, .. } = self;
        let processor = self.processor.as_deref().unwrap_or("Unknown processor");
        let cas2 = if self.cas2_is_lock_free { "is lock-free" } else { "takes a lock" };
        let plural = if *cores == 1 { "" } else { "s" };
        write!(f, "{processor}, {cores} core{plural}, {arch} {os}; CAS2 {cas2}")
    }
}
