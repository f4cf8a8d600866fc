//! What the real threads of a schedule do, from their start to their end.

use super::context::Context;
use super::execution::Execution;
use super::hosts::Job;
use super::program::{Body, Instance, Program};
use crate::FailureKind;
use crate::place::short;
use crate::record::{Mode, Object, Row};
use std::sync::Arc;

/// Runs one of the scenario's threads.
pub(super) fn work(execution: Arc<Execution>, thread: usize, body: Body, is_spawned: bool) -> Job {
    Box::new(move |host| {
        if execution.rules.is_from_fn && thread == 0 {
            execution.unbind();
        }
        Context::enter(execution, Some(thread), host.signal().clone());
        let context = Context::current().expect("it has entered");
        if is_spawned {
            context.acquire(Object::Thread(thread));
        }
        context.run(body);
        drop(context);
        let context = Context::leave();
        // Only a spawned thread's thread-locals take steps in their destructors. The others' wait until all is over.
        if host.retire_if_used() && is_spawned {
            context.resume();
            host.after_destructors(|| finish(&Context::leave()));
        } else {
            finish(&context);
        }
    })
}

fn finish(context: &Context) {
    let thread = context.thread.expect("it is not the main thread");
    context.release(Object::Thread(thread));
    let mut locked = context.execution.lock();
    locked.scheduler.waits.is_finished[thread] = true;
    locked.touch(thread, Object::Thread(thread), Mode::Write);
    context.execution.hand_over(locked, None);
}

/// Sets up, runs the threads, and checks the end.
pub(super) fn direct(execution: Arc<Execution>, program: Arc<Program>) -> Job {
    Box::new(move |host| {
        if !execution.rules.is_from_fn {
            execution.unbind();
        }
        Context::enter(execution.clone(), None, execution.main.clone());
        let context = Context::current().expect("it has entered");
        let finish = set_up(&context, &program);
        execution.hand_over(execution.lock(), None);
        execution.main.wait();
        release_hosts(&execution);
        context.run(finish);
        let locals = std::mem::take(&mut execution.lock().locals);
        context.run(|| drop(locals));
        check_heap(&context);
        drop(context);
        Context::leave();
        host.retire_if_used();
        execution.ended.go();
    })
}

/// Returns the final checks.
fn set_up(context: &Context, program: &Program) -> Box<dyn FnOnce()> {
    let execution = &context.execution;
    let Instance { bodies, observer, finish, memory } = context.run(&*program.set_up);
    let mut state = execution.lock();
    state.record.names.state = Some((memory, program.place));
    let spawned = execution.rules.is_from_fn.then_some(None);
    for (name, body) in program.threads.iter().zip(bodies) {
        state.add_thread(name.clone(), program.place, body, spawned);
    }
    drop(state);
    if let Some(observer) = observer {
        let _ = execution.observer.set(observer);
        execution.lock().record.rows.push(Row::default());
        context.observe();
    }
    finish
}

/// Waits for the threads' hosts to exit, if they have to.
fn release_hosts(execution: &Execution) {
    let mut state = execution.lock();
    if state.record.problem.is_some() {
        drop(state);
        return execution.main.wait();
    }
    let used = Vec::from_iter(state.workers.iter_mut().filter_map(|worker| worker.host.take()));
    let mut hosts = std::mem::take(&mut state.idle_hosts);
    drop(state);
    used.into_iter().rev().for_each(|host| hosts.put_back(host));
    execution.lock().idle_hosts = hosts;
}

fn check_heap(context: &Context) {
    let state = context.execution.lock();
    let written = state.blocks.written_after_free().map(|it| state.written_after_free(it));
    let leak = state.undropped.as_ref().and_then(|undropped| undropped.first().copied());
    drop(state);
    if let Some(why) = written {
        context.fail_with(FailureKind::UseAfterFree, why);
    }
    if let Some((_, what, place)) = leak {
        context.fail_with(
            FailureKind::Leak,
            format!("{what} leaked: it was made at {}", short(place)),
        );
    }
}
