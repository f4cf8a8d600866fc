//! BS::thread_pool, issue 93, reported by alugowski, who also proposed the fix:
//! <https://github.com/bshoshany/thread-pool/pull/108>.
//!
//! The pool's destructor cleared an atomic flag and notified the workers without taking their
//! mutex. A worker that had tested the flag but not yet begun to wait missed the notification, and
//! the destructor never finished joining it. The fix does both steps under the mutex.

use crate::Version;
use crate::loom::sync::atomic::AtomicBool;
use crate::loom::sync::atomic::Ordering::SeqCst;
use crate::loom::sync::{Arc, Condvar, Mutex};
use crate::loom::thread;

struct Pool {
    running: AtomicBool,
    tasks: Mutex<Vec<u32>>,
    changed: Condvar,
}

impl Pool {
    fn submit(&self, task: u32) {
        self.tasks.lock().unwrap().push(task);
        self.changed.notify_one();
    }

    /// Waits for a task, or returns `None` once the pool has stopped.
    fn next_task(&self) -> Option<u32> {
        let mut tasks = self.tasks.lock().unwrap();
        while self.running.load(SeqCst) {
            if let Some(task) = tasks.pop() {
                return Some(task);
            }
            tasks = self.changed.wait(tasks).unwrap();
        }
        None
    }

    fn stop(&self, version: Version) {
        let _guard = (version == Version::Fixed).then(|| self.tasks.lock().unwrap());
        self.running.store(false, SeqCst);
        self.changed.notify_all();
    }
}

pub(crate) fn model(version: Version) {
    let pool = Arc::new(Pool {
        running: AtomicBool::new(true),
        tasks: Mutex::new(Vec::new()),
        changed: Condvar::new(),
    });
    let worker = thread::spawn({
        let pool = pool.clone();
        move || std::iter::from_fn(|| pool.next_task()).collect::<Vec<_>>()
    });
    pool.submit(1);
    pool.stop(version);

    let mut tasks = worker.join().unwrap();
    tasks.append(&mut pool.tasks.lock().unwrap());
    assert_eq!(tasks, [1], "the task must have run once or still be queued");
}
