//! Code that `host.rs` has twice: linked in, and loaded as a shared library.

use latchless::reclaim::{Epoch, Hazard};
use latchless::{BoundedQueue, Counter, MsQueue, Queue, Stack, wait_free};
use std::panic::catch_unwind;

/// What both copies use.
#[allow(missing_docs)]
pub struct Shared {
    pub counter: Counter,
    queue: Queue<u64>,
    words: BoundedQueue<u64>,
    buffers: BoundedQueue<[u64; 4]>,
    stack: Stack<u64>,
    list: MsQueue<u64>,
    trades: wait_free::Queue<u64>,
    object: wait_free::Object<Vec<u64>>,
    epoch: Stack<u64, Epoch>,
    hazard: MsQueue<u64, Hazard>,
}

impl Default for Shared {
    fn default() -> Self {
        Self {
            counter: Counter::new(),
            queue: Queue::new(),
            words: BoundedQueue::new(2),
            buffers: BoundedQueue::new(2),
            stack: Stack::new(),
            list: MsQueue::new(),
            trades: wait_free::Queue::new(2, 2),
            object: wait_free::Object::new(Vec::new(), 2),
            epoch: Stack::default(),
            hazard: MsQueue::default(),
        }
    }
}

/// Passes `value` through each structure that needs no collector, and returns the sum of what came out.
/// If a push or a pop fails, the process aborts.
#[unsafe(no_mangle)]
pub extern "C" fn pass_through(shared: &Shared, value: u64) -> u64 {
    shared.counter.increment();
    shared.queue.push(value);
    shared.words.push(value).unwrap();
    shared.buffers.push([value; 4]).unwrap();
    shared.stack.push(value);
    shared.list.push(value);
    let buffered = shared.buffers.pop().map(|it| it[3]);
    let (mut trades, mut object) =
        (shared.trades.handle().unwrap(), shared.object.handle().unwrap());
    trades.push(value).unwrap();
    object.apply(move |list| list.push(value));
    let popped =
        [shared.queue.pop(), shared.words.pop(), buffered, shared.stack.pop(), shared.list.pop()];
    popped.into_iter().chain([trades.pop(), object.apply(Vec::pop)]).map(Option::unwrap).sum()
}

/// How many of four operations that need a collector, and four that need CAS2, panic and say that it is for the other copy.
#[unsafe(no_mangle)]
pub extern "C" fn refusals(shared: &Shared) -> usize {
    let results = [
        catch_unwind(|| shared.epoch.push(1)),
        catch_unwind(|| _ = shared.epoch.pop()),
        catch_unwind(|| shared.hazard.push(1)),
        catch_unwind(|| _ = shared.hazard.pop()),
        catch_unwind(|| shared.stack.push(1)),
        catch_unwind(|| _ = shared.list.pop()),
        catch_unwind(|| _ = shared.words.pop()),
        catch_unwind(|| _ = shared.trades.handle()),
    ];
    let messages = results.into_iter().filter_map(|result| result.err()?.downcast::<&str>().ok());
    messages.filter(|message| message.contains("another copy of latchless")).count()
}

/// Replaces a value beside a reader, which starts the STM's background thread, and joins its own threads.
#[unsafe(no_mangle)]
pub extern "C" fn leave_a_late_value() {
    use latchless_stm::{TVar, atomically};
    let work = || {
        let var = TVar::new(String::new());
        let replace = || var.write_atomic("new".into());
        atomically(|tx| {
            var.read_ref(tx).map(|_| std::thread::scope(|s| s.spawn(replace).join().unwrap()))
        });
    };
    std::thread::spawn(work).join().unwrap();
}
