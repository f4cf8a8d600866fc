//! One program, on crossbeam's macros and on ours.

macro_rules! program {
    () => {
        use std::sync::Arc;
        use std::time::Duration;

        #[test]
        fn a_body_can_leave_and_can_share_variables() {
            fn total(numbers: &Receiver<&str>) -> Result<u32, std::num::ParseIntError> {
                let (mut total, ticks) = (0, tick(Duration::from_secs(3600)));
                'all: loop {
                    select! {
                        recv(numbers) -> text => match text {
                            Ok("skip") => continue,
                            Ok("none") => return Ok(0),
                            Ok("end") => break 'all,
                            Ok(text) => total += text.parse::<u32>()?,
                            Err(_) => break,
                        },
                        recv(ticks) -> _ => total += 100,
                    }
                    total *= 2;
                }
                Ok(total)
            }
            let run = |texts: &[&'static str]| {
                let (sender, receiver) = unbounded();
                texts.iter().for_each(|text| sender.send(*text).unwrap());
                drop(sender);
                total(&receiver).ok()
            };
            let scripts: [&[_]; 4] = [&["1", "skip", "2"], &["1", "none"], &["1", "end", "x"], &["x"]];
            assert_eq!(scripts.map(run), [Some(8), Some(0), Some(2), None]);
        }

        #[test]
        fn a_body_can_replace_its_own_handle() {
            let ((first, mut receiver), (second, other)) = (bounded::<u8>(0), bounded(1));
            let mut sender = Some(second);
            drop(first);
            for _ in 0..2 {
                select_biased! {
                    recv(receiver) -> _ => receiver = never(),
                    send(sender.as_ref().unwrap(), 7) -> _ => sender = None,
                }
            }
            assert!(other.iter().eq([7]));
        }

        #[test]
        fn a_message_is_moved_only_if_its_arm_is_chosen() {
            let (sender, receiver) = bounded(1);
            let offer = |message: String| {
                select! {
                    send(sender, message) -> sent => sent.err().map(|error| error.0 + " came back"),
                    default => Some(message),
                }
            };
            assert_eq!([offer("a".into()), offer("b".into())], [None, Some("b".into())]);
            drop(receiver);
            assert_eq!(offer("c".into()), Some("c came back".into()));
        }

        #[test]
        fn an_ignored_message_lives_until_the_body_ends() {
            let ((sender, receiver), alive) = (unbounded(), Arc::new(()));
            sender.send(alive.clone()).unwrap();
            select! {
                recv(receiver) -> _ => assert_eq!(Arc::strong_count(&alive), 2),
                recv(never::<u8>()) -> _ => panic!(),
            }
            assert_eq!(Arc::strong_count(&alive), 1);
        }

        #[test]
        fn a_handles_temporaries_live_until_the_body_ends() {
            let shared = std::sync::Mutex::new(after(Duration::ZERO));
            select! {
                recv(shared.lock().unwrap()) -> _ => assert!(shared.try_lock().is_err()),
                recv(never::<u8>()) -> _ => { panic!() }
            }
            assert!(shared.try_lock().is_ok());
        }

        #[test]
        fn a_body_can_come_from_another_macro() {
            macro_rules! or_else {
                ($receiver:expr, $ready:expr, $otherwise:block) => {
                    select! { recv($receiver) -> _ => $ready, default => $otherwise }
                };
            }
            assert_eq!([after(Duration::ZERO), never()].map(|it| or_else!(it, 1, { 2 })), [1, 2]);
        }

        #[test]
        fn every_form_of_arm_is_taken() {
            let (sender, receiver) = unbounded::<u8>();
            let (outcome, result, shared, absent) = (1, 2, Arc::new(receiver.clone()), None);
            let sum = select! { default => outcome }
                + select! { default() => { result } }
                + select! { default(Duration::from_micros(1),) => 4, }
                + select! { send(if outcome > 0 { &sender } else { panic!() }, outcome + result,) -> _ => 16 }
                + select! {
                    default(Duration::MAX) => { panic!() }
                    recv(absent.unwrap_or(&never::<()>()),) -> _ => { 0 },
                    recv(&&shared) -> mut message => { message = message.map(|it| it * 10); message.unwrap() }
                    recv(never::<u8>()) -> _ => { 0u8 }.pow(2),
                    recv(after(Duration::MAX)) -> ref _time => 0
                };
            assert_eq!(sum, 53);
        }
    };
}

mod crossbeams {
    use crossbeam_channel::{
        Receiver, after, bounded, never, select, select_biased, tick, unbounded,
    };
    program!();
}

mod ours {
    use latchless::channel::{
        Receiver, after, bounded, never, select, select_biased, tick, unbounded,
    };
    program!();
}
