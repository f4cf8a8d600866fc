//! A member of a sleep set (Godefroid, 1996).

use crate::engine::Options;
use crate::record::{Event, Object, Touch};

/// A thread whose next event has been tried, and what that event touched. Addresses differ from run to
/// run, so the event's own object is taken from the thread's intent in the present one.
#[derive(Clone)]
pub(super) struct Sleeper {
    pub(super) thread: usize,
    /// The second says whether the object is the event's own. `None` if any other is not stable.
    touches: Option<Vec<(Touch, bool)>>,
}

impl Sleeper {
    /// Puts the event's thread to sleep. If it is asleep, this was another course of its event, and it wakes at a
    /// conflict with either.
    pub(super) fn add(sleepers: &mut Vec<Self>, event: &Event) {
        let thread = event.thread;
        let index =
            sleepers.iter().position(|sleeper| sleeper.thread == thread).unwrap_or_else(|| {
                sleepers.push(Self { thread, touches: Some(Vec::new()) });
                sleepers.len() - 1
            });
        let touches = &mut sleepers[index].touches;
        for &touch in &event.touches {
            let is_own = Some(touch.object) == event.object;
            // The address of its own object is of no use later.
            let kept = (
                Touch { object: if is_own { Object::Alone } else { touch.object }, ..touch },
                is_own,
            );
            match touches {
                Some(_) if !is_own && !touch.object.is_stable() => *touches = None,
                Some(touches) if !touches.contains(&kept) => touches.push(kept),
                _ => {}
            }
        }
    }

    /// What it would touch in the present run.
    fn touches(&self, options: &Options) -> Option<impl Iterator<Item = Touch>> {
        let own = options.threads[self.thread].intent.and_then(|intent| intent.object);
        let now = move |&(touch, is_own): &(Touch, bool)| Touch {
            object: own.filter(|_| is_own).unwrap_or(touch.object),
            ..touch
        };
        Some(self.touches.as_ref()?.iter().map(now))
    }

    pub(super) fn sleeps_through(&self, event: &Event, options: &Options) -> bool {
        event.thread != self.thread
            && !event.is_forced
            && self
                .touches(options)
                .map_or(event.touches.is_empty(), |mut all| !all.any(|it| event.conflicts(it)))
    }

    pub(super) fn may_touch(&self, object: Option<Object>, options: &Options) -> bool {
        object.is_some_and(|object| {
            self.touches(options).is_none_or(|mut all| all.any(|it| it.object == object))
        })
    }
}
