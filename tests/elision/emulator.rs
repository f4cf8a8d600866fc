//! An RTM emulator: a `ptrace` tracer that runs the shipping machine code.
//!
//! It puts a breakpoint on every XBEGIN, so it does not depend on what the processor would do there.
//! At one it holds all other threads, saves the registers and all writable memory, and single-steps.
//! XEND commits. XABORT, a system call, PAUSE, CPUID, a fault, too many steps or an injected abort
//! rolls back. Transactions therefore never overlap, and every conflict is an injected one.

use libc::{c_int, c_long, pid_t, user_regs_struct as Registers};
use std::collections::{HashSet, VecDeque};
use std::fs::{File, OpenOptions};
use std::os::unix::fs::FileExt;
use std::{io, mem, ptr};

/// The tracee sends itself this just before it first asks for the processor's features.
pub const READY: c_int = libc::SIGUSR1;
/// Instructions after which a transaction has run out of capacity.
const CAPACITY: usize = 3_000;
const ZERO_FLAG: u64 = 1 << 6;
const NT_X86_XSTATE: usize = 0x202;

/// The processor to pretend to be.
#[derive(Clone, Copy)]
pub struct Processor {
    /// Bits to set in EBX and EDX of CPUID leaf 7. RTM is always advertised.
    pub ebx: u32,
    pub edx: u32,
    /// Whether an XTEST outside RTM says that a transaction runs, as it would in a section that HLE elides.
    pub honours_hle: bool,
    /// A variable to set in the tracee's environment.
    pub variable: Option<&'static str>,
    /// The status with which attempt number `n` aborts at its XEND, after all its writes.
    pub inject: fn(n: usize) -> Option<u32>,
}

#[derive(Debug, Default)]
pub struct Counts {
    pub commits: usize,
    pub rollbacks: usize,
}

pub struct Tracer {
    pid: pid_t,
    processor: Processor,
    memory: File,
    running: HashSet<pid_t>,
    /// Stops that have been collected but not handled.
    pending: VecDeque<(pid_t, c_int)>,
    breakpoints: HashSet<u64>,
    counts: Counts,
}

fn ptrace(request: libc::c_uint, thread: pid_t, address: usize, data: usize) -> c_long {
    // SAFETY: where a request takes a pointer, the callers pass one to a live value of its type.
    unsafe { libc::ptrace(request as _, thread, address, data) }
}

fn wait(thread: pid_t) -> (pid_t, c_int) {
    let mut status = 0;
    // SAFETY: `status` is live. `__WNOTHREAD` keeps to this test's own children.
    let thread = unsafe { libc::waitpid(thread, &mut status, libc::__WALL | libc::__WNOTHREAD) };
    assert!(thread > 0, "waitpid: {}", io::Error::last_os_error());
    (thread, status)
}

fn registers(thread: pid_t) -> Registers {
    // SAFETY: the struct is plain integers.
    let mut registers: Registers = unsafe { mem::zeroed() };
    assert_eq!(
        ptrace(libc::PTRACE_GETREGS as _, thread, 0, (&raw mut registers).expose_provenance()),
        0
    );
    registers
}

fn set_registers(thread: pid_t, registers: &Registers) {
    assert_eq!(
        ptrace(libc::PTRACE_SETREGS as _, thread, 0, ptr::from_ref(registers).expose_provenance()),
        0
    );
}

/// Reads or writes the vector registers.
fn vector_state(request: libc::c_uint, thread: pid_t, mut state: Vec<u8>) -> Vec<u8> {
    let mut span = libc::iovec { iov_base: state.as_mut_ptr().cast(), iov_len: state.len() };
    assert_eq!(ptrace(request, thread, NT_X86_XSTATE, (&raw mut span).expose_provenance()), 0);
    state.truncate(span.iov_len);
    state
}

/// Runs one instruction, and says whether it ran without a signal.
fn step(thread: pid_t) -> bool {
    loop {
        ptrace(libc::PTRACE_SINGLESTEP as _, thread, 0, 0);
        let (_, status) = wait(thread);
        assert!(libc::WIFSTOPPED(status), "the tracee died while being stepped");
        // An earlier request to stop may be answered only now.
        if status >> 16 == 0 {
            return libc::WSTOPSIG(status) == libc::SIGTRAP;
        }
    }
}

/// The address ranges of `pid` whose line in the kernel's map satisfies `wanted`.
pub fn mappings(pid: u32, wanted: impl Fn(&str) -> bool) -> Vec<(u64, usize)> {
    let maps = std::fs::read_to_string(format!("/proc/{pid}/maps")).unwrap();
    let range = |line: &str| {
        let [start, end] = [0, 1]
            .map(|at| u64::from_str_radix(line.split(['-', ' ']).nth(at).unwrap(), 16).unwrap());
        (start, (end - start) as usize)
    };
    maps.lines().filter(|line| wanted(line)).map(range).collect()
}

/// The addresses at which `bytes` stand in the machine code of this program, as `pid` has mapped it.
pub fn find_in_code(pid: u32, bytes: &[u8]) -> Vec<u64> {
    let (program, memory) =
        (std::env::current_exe().unwrap(), File::open(format!("/proc/{pid}/mem")).unwrap());
    let is_own_code =
        |line: &str| line.contains(" r-xp ") && line.ends_with(program.to_str().unwrap());
    let mut found = Vec::new();
    for (start, len) in mappings(pid, is_own_code) {
        let mut code = vec![0; len];
        memory.read_exact_at(&mut code, start).unwrap();
        found.extend(
            (start..)
                .zip(code.windows(bytes.len()))
                .filter(|(_, window)| *window == bytes)
                .map(|(at, _)| at),
        );
    }
    found
}

impl Tracer {
    pub fn attach(pid: u32, processor: Processor) -> io::Result<Self> {
        let options = libc::PTRACE_O_TRACECLONE | libc::PTRACE_O_EXITKILL;
        let threads = std::fs::read_dir(format!("/proc/{pid}/task"))?.flatten();
        let running: HashSet<pid_t> =
            threads.filter_map(|entry| entry.file_name().to_str()?.parse().ok()).collect();
        if running
            .iter()
            .any(|&thread| ptrace(libc::PTRACE_SEIZE as _, thread, 0, options as usize) != 0)
        {
            return Err(io::Error::last_os_error());
        }
        let memory = OpenOptions::new().read(true).write(true).open(format!("/proc/{pid}/mem"))?;
        let (pid, pending, breakpoints, counts) =
            (pid as pid_t, VecDeque::new(), HashSet::new(), Counts::default());
        Ok(Self { pid, processor, memory, running, pending, breakpoints, counts })
    }

    /// Runs the tracee to its end.
    pub fn run(mut self) -> Result<Counts, String> {
        loop {
            let (thread, status) = self.pending.pop_front().unwrap_or_else(|| wait(-1));
            self.running.remove(&thread);
            if libc::WIFSTOPPED(status) {
                // Anything above the signal's number is an event of `ptrace` itself.
                let signal = if status >> 16 == 0 {
                    self.handle(thread, libc::WSTOPSIG(status))?
                } else {
                    0
                };
                ptrace(libc::PTRACE_CONT as _, thread, 0, signal as usize);
                self.running.insert(thread);
            } else if thread == self.pid {
                return if status == 0 {
                    Ok(self.counts)
                } else {
                    Err(format!("wait status {status:#x}"))
                };
            }
        }
    }

    /// Deals with a signal outside any transaction, and returns the one to deliver.
    fn handle(&mut self, thread: pid_t, signal: c_int) -> Result<c_int, String> {
        let mut now = registers(thread);
        match (signal, self.code_at(now.rip)) {
            (READY, _) => self.start(thread),
            (libc::SIGTRAP, _) if self.breakpoints.contains(&(now.rip - 1)) => {
                self.transact(thread)
            }
            (libc::SIGILL | libc::SIGSEGV, [0x0F, 0x01, 0xD5]) => {
                return Err("XEND outside a transaction".into());
            }
            (libc::SIGILL, code @ ([0x0F, 0x01, 0xD6] | [0xC6, 0xF8, _])) => {
                if code[0] == 0x0F {
                    let outside = if self.processor.honours_hle { 0 } else { ZERO_FLAG };
                    now.eflags = now.eflags & !ZERO_FLAG | outside;
                }
                now.rip += 3;
                set_registers(thread, &now);
            }
            _ => return Ok(signal),
        }
        Ok(0)
    }

    /// Sets the breakpoints, and steps on until CPUID leaf 7 has been given its answer.
    fn start(&mut self, thread: pid_t) {
        // `mov eax, -1` and `xbegin`, negated here so that these bytes are not in the code themselves.
        let xbegin = std::hint::black_box([!0xB8, 0, 0, 0, 0, !0xC7, !0xF8, !0, !0, !0, !0u8])
            .map(|byte| !byte);
        self.breakpoints =
            find_in_code(self.pid as u32, &xbegin).into_iter().map(|at| at + 5).collect();
        self.breakpoints.iter().for_each(|&at| self.memory.write_all_at(&[0xCC], at).unwrap());
        loop {
            let before = registers(thread);
            assert!(step(thread));
            if matches!(self.code_at(before.rip), [0x0F, 0xA2, _]) && before.rax as u32 == 7 {
                let mut after = registers(thread);
                (after.rbx, after.rdx) = (
                    after.rbx | 1 << 11 | u64::from(self.processor.ebx),
                    after.rdx & !(1 << 11) | u64::from(self.processor.edx),
                );
                return set_registers(thread, &after);
            }
        }
    }

    /// Runs the transaction at whose breakpoint `thread` has stopped.
    fn transact(&mut self, thread: pid_t) {
        for other in mem::take(&mut self.running) {
            if ptrace(libc::PTRACE_INTERRUPT as _, other, 0, 0) == 0 {
                self.pending.push_back(wait(other));
            }
        }
        let mut saved = registers(thread);
        saved.rip += 5;
        set_registers(thread, &saved);
        let vectors = vector_state(libc::PTRACE_GETREGSET as _, thread, vec![0; 32 * 1024]);
        let writable = mappings(self.pid as u32, |line| line.contains(" rw-p "));
        let snapshot: Vec<_> =
            writable.iter().map(|&(start, len)| (start, self.read(start, len))).collect();

        let Err(status) = self.execute(thread) else { return self.counts.commits += 1 };
        self.counts.rollbacks += 1;
        for (start, old) in snapshot {
            let new = self.read(start, old.len());
            let pages = (start..).step_by(4096).zip(old.chunks(4096).zip(new.chunks(4096)));
            pages
                .filter(|(_, (old, new))| old != new)
                .for_each(|(at, (old, _))| self.memory.write_all_at(old, at).unwrap());
        }
        saved.rax = status.into();
        set_registers(thread, &saved);
        vector_state(libc::PTRACE_SETREGSET as _, thread, vectors);
    }

    /// Steps to the outermost XEND, or returns the status of an abort.
    fn execute(&self, thread: pid_t) -> Result<(), u32> {
        let mut depth = 1;
        for _ in 0..CAPACITY {
            let mut now = registers(thread);
            let nested = if depth > 1 { 1 << 5 } else { 0 };
            match self.code_at(now.rip) {
                _ if self.breakpoints.contains(&now.rip) => {
                    (now.rip, depth) = (now.rip + 6, depth + 1)
                }
                [0x0F, 0x01, 0xD5] => (now.rip, depth) = (now.rip + 3, depth - 1),
                [0x0F, 0x01, 0xD6] => {
                    (now.rip, now.eflags) = (now.rip + 3, now.eflags & !ZERO_FLAG)
                }
                [0xC6, 0xF8, code] => return Err(u32::from(code) << 24 | nested | 1),
                // SYSCALL, CPUID and PAUSE.
                [0x0F, 0x05 | 0xA2, _] | [0xF3, 0x90, _] => return Err(nested),
                _ if step(thread) => continue,
                _ => return Err(nested),
            }
            set_registers(thread, &now);
            if depth == 0 {
                return (self.processor.inject)(self.counts.commits + self.counts.rollbacks)
                    .map_or(Ok(()), Err);
            }
        }
        Err(1 << 3)
    }

    fn code_at(&self, address: u64) -> [u8; 3] {
        let mut code = [0; 3];
        let _ = self.memory.read_at(&mut code, address);
        code
    }

    fn read(&self, start: u64, len: usize) -> Vec<u8> {
        let mut bytes = vec![0; len];
        self.memory.read_exact_at(&mut bytes, start).unwrap();
        bytes
    }
}
