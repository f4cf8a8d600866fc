//! `select!` and `select_biased!`.
//!
//! ```text
//! let (mut a, mut b) = (Received::NEW, Permitted::NEW);
//! select(&mut [a.recv(&receiver).arm(), b.send(&sender).arm()], order, timeout);
//! if a.is_chosen() { let result = a.finish(); .. } else if b.is_chosen() { let result = b.finish(message); .. } else { .. }
//! ```
//!
//! The bodies are plain branches of the caller's function, which run after the arms are gone.

/// Waits until one of several receives and sends can be done, does that one, and runs its arm. It has the syntax of
/// crossbeam-channel's macro.
///
/// | arm | is ready when | its result |
/// |---|---|---|
/// | `recv(receiver) -> result => body` | there is a message or a hang-up | `Result<T, RecvError>` |
/// | `send(sender, message) -> result => body` | there is room, a waiting receiver, or a hang-up | `Result<(), SendError<T>>` |
/// | `default => body` | no other is | |
/// | `default(timeout) => body` | no other has been for so long | |
///
/// Of the arms that are ready, each is as likely to be chosen. `message` is evaluated only once its arm is, so no message
/// is made and then lost. Meanwhile the arm holds its slot, or keeps its receiver waiting. `timeout` is evaluated before the handles.
///
/// A body is ordinary code: it can `break`, `return` or use `?`, and its value is the macro's. If an arm is ready, nothing
/// is allocated beyond what its channel needs for the message.
///
/// It blocks the thread. In async code, use your executor's `select!` on the channel's futures. For arms that are known
/// only at run time, use [`Select`](crate::channel::Select).
///
/// ```
/// use latchless::channel::{bounded, select, unbounded};
/// use std::time::Duration;
///
/// let ((squares, from_squares), (stop, from_stop)) = (bounded(0), unbounded());
/// let worker = std::thread::spawn(move || {
///     let mut next = 1;
///     loop {
///         select! {
///             send(squares, next * next) -> sent => sent.unwrap(),
///             recv(from_stop) -> _ => break next,
///             default(Duration::from_secs(60)) => panic!("nobody has come"),
///         }
///         next += 1;
///     }
/// });
/// assert!(from_squares.iter().take(3).eq([1, 4, 9]));
/// stop.send(()).unwrap();
/// assert_eq!(worker.join().unwrap(), 4);
/// ```
#[doc(hidden)]
#[macro_export]
macro_rules! __select {
    ($($arms:tt)*) => {
        $crate::__select_arms!(@next Random [] [] $($arms)*)
    };
}

/// Like [`select!`](crate::channel::select), but of the arms that are ready it chooses the first.
///
/// It looks at them in order, so an arm that becomes ready just after its look loses to a later one. To keep that order,
/// all arms but the last ignore hand-offs, so a busy loop can starve other waiters on their channels.
///
/// ```
/// use latchless::channel::{select_biased, unbounded};
///
/// let ((urgent, from_urgent), (routine, from_routine)) = (unbounded(), unbounded());
/// routine.send("sweep").unwrap();
/// urgent.send("fire").unwrap();
/// let job = select_biased! {
///     recv(from_urgent) -> job => job,
///     recv(from_routine) -> job => job,
/// };
/// assert_eq!(job, Ok("fire"));
/// ```
#[doc(hidden)]
#[macro_export]
macro_rules! __select_biased {
    ($($arms:tt)*) => {
        $crate::__select_arms!(@next Biased [] [] $($arms)*)
    };
}

/// Its state is the order, the arms so far, and the `default` arm if there has been one. Each arm takes two steps: `@next`
/// finds its end, and `@arm` reads its head.
#[doc(hidden)]
#[macro_export]
macro_rules! __select_arms {
    (@next $order:ident [] []) => {
        ::core::compile_error!("a select needs an arm")
    };
    (@next $order:ident $arms:tt []) => {
        $crate::__select_arms!(@run $order $arms [::core::option::Option::None, {
            ::core::unreachable!("only a timeout ends a select with no arm")
        }])
    };
    (@next $order:ident $arms:tt $default:tt) => {
        $crate::__select_arms!(@run $order $arms $default)
    };
    (@next $order:ident $arms:tt $default:tt recv $args:tt => $($rest:tt)*) => {
        $crate::__select_arms!(@malformed recv)
    };
    (@next $order:ident $arms:tt $default:tt $kind:ident $(($($args:tt)*))? $(-> $result:pat)? => { $($body:tt)* }; $($rest:tt)*) => {
        ::core::compile_error!("the arms of a select are separated by commas, not by semicolons")
    };
    (@next $order:ident $arms:tt $default:tt $kind:ident $(($($args:tt)*))? $(-> $result:pat)? => { $($body:tt)* }, $($rest:tt)*) => {
        $crate::__select_arms!(@arm $order $arms $default ($kind $(($($args)*))? $(-> $result)?) { $($body)* } $($rest)*)
    };
    (@next $order:ident $arms:tt $default:tt $kind:ident $(($($args:tt)*))? $(-> $result:pat)? => $body:expr, $($rest:tt)*) => {
        $crate::__select_arms!(@arm $order $arms $default ($kind $(($($args)*))? $(-> $result)?) { $body } $($rest)*)
    };
    (@next $order:ident $arms:tt $default:tt $kind:ident $(($($args:tt)*))? $(-> $result:pat)? => { $($body:tt)* } $($rest:tt)*) => {
        $crate::__select_arms!(@arm $order $arms $default ($kind $(($($args)*))? $(-> $result)?) { $($body)* } $($rest)*)
    };
    (@next $order:ident $arms:tt $default:tt $kind:ident $(($($args:tt)*))? $(-> $result:pat)? => $body:expr) => {
        $crate::__select_arms!(@arm $order $arms $default ($kind $(($($args)*))? $(-> $result)?) { $body })
    };
    (@next $order:ident $arms:tt $default:tt $kind:ident $(($($args:tt)*))? $(-> $result:pat)? => $body:expr; $($rest:tt)*) => {
        ::core::compile_error!("the arms of a select are separated by commas, not by semicolons")
    };
    (@next $order:ident $arms:tt $default:tt $kind:ident $(($($args:tt)*))? $(-> $result:pat)? => $($rest:tt)*) => {
        ::core::compile_error!(::core::concat!(
            "expected an expression and a comma, or a block, after the `=>` of `",
            ::core::stringify!($kind), $("(", ::core::stringify!($($args)*), ")",)? "`"
        ))
    };
    (@next $order:ident $arms:tt $default:tt $first:tt $($rest:tt)*) => {
        $crate::__select_arms!(@malformed $first)
    };

    // Each expansion's `arm_outcome` and `arm_handle` are other variables.
    (@arm $order:ident [$($arms:tt)*] $default:tt (recv($receiver:expr $(,)?) -> $result:pat) $body:tt $($rest:tt)*) => {
        $crate::__select_arms!(@next $order [$($arms)* (arm_outcome arm_handle Received recv($receiver) () $result => $body)] $default $($rest)*)
    };
    (@arm $order:ident [$($arms:tt)*] $default:tt (send($sender:expr, $message:expr $(,)?) -> $result:pat) $body:tt $($rest:tt)*) => {
        $crate::__select_arms!(@next $order [$($arms)* (arm_outcome arm_handle Permitted send($sender) ($message) $result => $body)] $default $($rest)*)
    };
    (@arm $order:ident $arms:tt [] (default $(())?) $body:tt $($rest:tt)*) => {
        $crate::__select_arms!(@next $order $arms [::core::option::Option::Some(::core::time::Duration::ZERO), $body] $($rest)*)
    };
    (@arm $order:ident $arms:tt [] (default($timeout:expr $(,)?)) $body:tt $($rest:tt)*) => {
        $crate::__select_arms!(@next $order $arms [::core::option::Option::Some($timeout), $body] $($rest)*)
    };
    (@arm $order:ident $arms:tt [$($default:tt)+] (default $($args:tt)?) $($rest:tt)*) => {
        ::core::compile_error!("a select can have only one `default` arm")
    };
    (@arm $order:ident $arms:tt $default:tt ($kind:ident $($head:tt)*) $($rest:tt)*) => {
        $crate::__select_arms!(@malformed $kind)
    };

    (@malformed recv) => {
        ::core::compile_error!("a receive arm is written `recv(receiver) -> result => body`")
    };
    (@malformed send) => {
        ::core::compile_error!("a send arm is written `send(sender, message) -> result => body`")
    };
    (@malformed default) => {
        ::core::compile_error!("a default arm is written `default => body` or `default(timeout) => body`")
    };
    (@malformed $other:tt) => {
        ::core::compile_error!(::core::concat!(
            "an arm of a select starts with `recv`, `send` or `default`, not with `", ::core::stringify!($other), "`"
        ))
    };

    (
        @run $order:ident
        [$(($outcome:ident $name:ident $kind:ident $bind:ident($handle:expr) ($($message:expr)?) $result:pat => $body:tt))*]
        [$timeout:expr, $default:tt]
    ) => {{
        // First, since it may borrow what the handles do.
        let select_timeout: ::core::option::Option<::core::time::Duration> = $timeout;
        // A `match` keeps the handles' temporaries until the body has run.
        match ($(&$handle,)*) {
            ($($name,)*) => {
                $(let mut $outcome = $crate::channel::__private::$kind::NEW;)*
                $crate::channel::__private::select(
                    &mut [$($outcome.$bind($name).arm()),*],
                    $crate::channel::__private::Order::$order,
                    select_timeout,
                );
                $(if $outcome.is_chosen() {
                    // In two steps, so that a message which the pattern ignores lives until the body ends.
                    let arm_result = $outcome.finish($($message)?);
                    let $result = arm_result;
                    $body
                } else)* {
                    $default
                }
            }
        }
    }};
}
