//! Runs a test's body on this processor, and again in a child process under the emulator.

use latchless::elision::{Path, path};
use std::io::Write;

/// Where a body is running.
#[derive(Clone, Copy, PartialEq)]
pub enum On {
    Fallback,
    Hardware,
    Emulator,
}

/// Goes past the test runner's capture, so that it is seen even though the test passes.
pub fn announce(what: &str) {
    let _ = writeln!(std::io::stderr(), "\n*** {what} ***");
}

/// Runs `body` on this processor, unless this is the emulator's child.
pub fn natively(body: fn(On)) {
    if std::env::var_os(CHILD).is_none() {
        body(if path() == Path::Rtm { On::Hardware } else { On::Fallback });
    }
}

const CHILD: &str = "LATCHLESS_EMULATED";

#[cfg(all(target_os = "linux", target_arch = "x86_64"))]
pub use traced::*;

#[cfg(all(target_os = "linux", target_arch = "x86_64"))]
mod traced {
    use super::{CHILD, On, announce};
    use crate::emulator::{Counts, Processor, READY, Tracer};
    use std::io::{Read, Write};
    use std::process::{Command, Stdio};

    /// Runs `body` under the emulator. The child is this program, running only the calling test.
    /// Returns `None` in the child, and where tracing is not allowed.
    #[allow(clippy::zombie_processes, reason = "the tracer waits for it")]
    pub fn emulated(processor: Processor, body: fn(On)) -> Option<Result<Counts, String>> {
        if std::env::var_os(CHILD).is_some() {
            println!("{CHILD}");
            std::io::stdin().read_exact(&mut [0]).ok()?;
            // SAFETY: the tracer takes this signal, and does not deliver it.
            unsafe { libc::raise(READY) };
            let _ = latchless::elision::path();
            body(On::Emulator);
            return None;
        }
        let test = std::thread::current().name().expect("a test's thread has its name").to_owned();
        let mut command = Command::new(std::env::current_exe().unwrap());
        // Small stacks and one arena keep the snapshots small.
        command.envs([
            (CHILD, "1"),
            ("RUST_MIN_STACK", "131072"),
            ("MALLOC_ARENA_MAX", "1"),
            ("RUST_BACKTRACE", "0"),
        ]);
        command.env_remove("LATCHLESS_NO_ELISION").args([
            &test,
            "--exact",
            "--nocapture",
            "--test-threads=1",
        ]);
        command.envs(processor.variable.map(|name| (name, "1")));
        let mut child = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();

        // Attach only once the child is waiting in the test, with its program loaded.
        let (mut printed, stdout) = (Vec::new(), child.stdout.as_mut().unwrap());
        while !printed.ends_with(CHILD.as_bytes()) {
            let mut byte = [0];
            stdout.read_exact(&mut byte).expect("the child did not reach the test");
            printed.extend(byte);
        }
        let result = Tracer::attach(child.id(), processor).map(|tracer| {
            child.stdin.as_mut().unwrap().write_all(b"g").unwrap();
            tracer.run()
        });
        if !matches!(result, Ok(Ok(_))) {
            // After a failure that the tracer saw to its end, this finds no such child.
            let _ = child.try_wait().map(|_| child.kill());
        }
        match result {
            Ok(Ok(counts)) => Some(Ok(counts)),
            Ok(Err(why)) => {
                let mut errors = String::new();
                let _ = child.stderr.take().unwrap().read_to_string(&mut errors);
                Some(Err(format!("{why}\n{errors}")))
            }
            Err(error) => {
                assert!(
                    std::env::var_os("LATCHLESS_REQUIRE_EMULATOR").is_none(),
                    "cannot trace: {error}"
                );
                announce(&format!("SKIPPED under the RTM emulator: {test}: cannot trace: {error}"));
                None
            }
        }
    }
}
