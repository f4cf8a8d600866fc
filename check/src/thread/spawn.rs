//! Spawning and joining.

use super::Thread;
use crate::engine::{Body, Context, Intent, Side, Step, Wait};
use crate::record::Object;
use crate::{FailureKind, StepKind};
use std::io;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

/// Starts a thread, which in a scenario is one more of its threads. Its panic fails the schedule, its
/// thread-locals' destructors take steps, and the schedule lasts until it has finished.
///
/// Only a scenario's threads may spawn, and not its set-up or its final checks.
///
/// ```
/// use latchless_check::{Scenario, Search, sync::mpsc, thread};
///
/// let scenario = Scenario::from_fn(|| {
///     let (sender, receiver) = mpsc::channel();
///     let consumer = thread::spawn(move || receiver.recv());
///     sender.send(7).unwrap();
///     assert_eq!(consumer.join().unwrap(), Ok(7));
/// });
/// assert!(scenario.check(Search::complete()).is_ok());
/// ```
#[track_caller]
pub fn spawn<F, T>(body: F) -> JoinHandle<T>
where
    F: FnOnce() -> T + Send + 'static,
    T: Send + 'static,
{
    Builder::new().spawn(body).expect("cannot start a thread")
}

/// Sets a thread's name, which traces use, or the size of its stack.
///
/// ```
/// use latchless_check::thread;
///
/// let worker = thread::Builder::new().name("worker".into()).spawn(|| 7).unwrap();
/// assert_eq!(worker.thread().name(), Some("worker"));
/// ```
#[derive(Debug, Default)]
#[must_use]
pub struct Builder {
    name: Option<String>,
    stack_size: Option<usize>,
}

impl Builder {
    /// Starts with `std`'s defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Names the thread.
    pub fn name(self, name: String) -> Self {
        Self { name: Some(name), ..self }
    }

    /// Sets the size of its stack, in bytes. Zero is taken for the default.
    pub fn stack_size(self, size: usize) -> Self {
        Self { stack_size: Some(size).filter(|&size| size > 0), ..self }
    }

    /// Starts the thread, as [`spawn`] does.
    #[track_caller]
    pub fn spawn<F, T>(self, body: F) -> io::Result<JoinHandle<T>>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        // SAFETY: it borrows nothing.
        unsafe { self.spawn_unchecked(body) }
    }

    /// # Safety
    /// What `body` and its result borrow lasts until the handle's `child` has been joined.
    #[track_caller]
    pub(super) unsafe fn spawn_unchecked<'a, T: Send + 'a>(
        self,
        body: impl FnOnce() -> T + Send + 'a,
    ) -> io::Result<JoinHandle<T>> {
        let side = Side::harness();
        let result = Arc::new(Mutex::new(None));
        let own = result.clone();
        let body: Box<dyn FnOnce() + Send + 'a> = Box::new(move || {
            let value = body();
            *lock(&own) = Some(value);
            // For a handle that is dropped with the result.
            if let Some((context, thread)) = Context::of_scheduled() {
                context.release(Object::Thread(thread));
            }
        });
        // SAFETY: only the lifetime changes, and the caller vouches for that.
        let body = unsafe { std::mem::transmute::<Box<dyn FnOnce() + Send + 'a>, Body>(body) };
        let child = Arc::new(self.start(body)?);
        drop(side);
        Ok(JoinHandle { child, result })
    }

    #[track_caller]
    fn start(self, body: Body) -> io::Result<Child> {
        let Some(mut step) = Step::begin(Intent::new(StepKind::Spawn), Some(Object::Spawns.into()))
        else {
            if let Some(context) = Context::current() {
                let what = "spawned a thread, which only a scenario's threads may do: see `Scenario::from_fn`";
                context.fail(FailureKind::Misuse, what);
            }
            let mut builder = std::thread::Builder::new();
            builder = self.name.into_iter().fold(builder, std::thread::Builder::name);
            builder = self.stack_size.into_iter().fold(builder, std::thread::Builder::stack_size);
            let has_ended = Arc::new(OnceLock::new());
            let ending = Ending(has_ended.clone());
            let real = builder.spawn(move || {
                let _ending = ending;
                body();
            })?;
            let thread = Thread::real(real.thread().clone());
            return Ok(Child { thread, real: Some(Real { has_ended, handle: Some(real).into() }) });
        };
        let mut state = step.state();
        let name = self.name.unwrap_or_else(|| format!("thread{}", state.scheduler.threads.len()));
        let text = format!("spawn {name}");
        let index = state.add_thread(name, step.place(), body, Some(self.stack_size));
        drop(state);
        step.release(Object::Thread(index));
        let thread = Thread::scheduled(&step.context, index);
        step.is_change = false;
        step.end(text);
        Ok(Child { thread, real: None })
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A thread that has been spawned.
pub(super) struct Child {
    thread: Thread,
    real: Option<Real>,
}

/// One that was spawned outside a scenario.
struct Real {
    /// Set once its code has returned or unwound. A join alone would not tell: that of a thread by itself
    /// takes the handle, and panics.
    has_ended: Arc<OnceLock<()>>,
    /// Until it is joined.
    handle: Mutex<Option<std::thread::JoinHandle<()>>>,
}

struct Ending(Arc<OnceLock<()>>);

impl Drop for Ending {
    fn drop(&mut self) {
        let _ = self.0.set(());
    }
}

impl Child {
    /// Returns once the thread has finished. Only the first to join it gets its panic.
    #[track_caller]
    pub(super) fn join(&self) -> std::thread::Result<()> {
        if let Some(Real { has_ended, handle }) = &self.real {
            has_ended.wait();
            let handle = lock(handle).take();
            return handle.map_or(Ok(()), std::thread::JoinHandle::join);
        }
        let (context, index) = self.locate();
        let (intent, thread) = (Intent::new(StepKind::Join), Object::Thread(index));
        match Step::begin(intent.after(Wait::Join(index)), Some(thread.into())) {
            Some(mut step) => {
                step.only_read();
                step.acquire(thread);
                step.end(format!("join {}", self.thread.name().unwrap_or_default()));
            }
            None if context.execution.lock().scheduler.waits.is_finished[index] => {}
            None => context.fail(FailureKind::Misuse, "joined a thread where it cannot wait"),
        }
        Ok(())
    }

    #[track_caller]
    fn is_finished(&self) -> bool {
        if let Some(real) = &self.real {
            return real.has_ended.get().is_some();
        }
        let (context, index) = self.locate();
        let step = Step::begin(Intent::new(StepKind::Join), Some(Object::Thread(index).into()));
        let is_finished = context.execution.lock().scheduler.waits.is_finished[index];
        if let Some(mut step) = step {
            step.only_read();
            step.polled();
            step.end(format!(
                "has {} finished? {is_finished}",
                self.thread.name().unwrap_or_default()
            ));
        }
        is_finished
    }

    #[track_caller]
    fn locate(&self) -> (crate::engine::Current, usize) {
        let found = Context::current().and_then(|it| Some((self.thread.index_in(&it)?, it)));
        let (index, context) = found.expect("a scenario's thread is joined outside its schedule");
        (context, index)
    }
}

/// The right to join a thread. [`spawn`] has an example.
pub struct JoinHandle<T> {
    pub(super) child: Arc<Child>,
    result: Arc<Mutex<Option<T>>>,
}

impl<T> JoinHandle<T> {
    /// Waits for the thread to finish, and returns its result.
    #[track_caller]
    pub fn join(self) -> std::thread::Result<T> {
        assert!(self.thread().id() != super::current().id(), "a thread cannot join itself");
        self.child.join()?;
        // A scope that joined it first has taken its panic.
        lock(&self.result).take().ok_or_else(|| Box::new("the thread panicked") as _)
    }

    /// Whether the thread has finished. It is a step.
    #[track_caller]
    pub fn is_finished(&self) -> bool {
        self.child.is_finished()
    }

    /// A handle to the thread.
    pub fn thread(&self) -> &Thread {
        &self.child.thread
    }
}

impl<T> Drop for JoinHandle<T> {
    fn drop(&mut self) {
        if let Some(context) = Context::current()
            && let Some(index) = self.child.thread.index_in(&context)
            && lock(&self.result).is_some()
        {
            context.acquire(Object::Thread(index));
        }
    }
}

opaque_debug!(sized JoinHandle);
