//! What the compiler says of a mistake in a `select!`.

use std::process::Command;

const MISTAKES: &[(&str, &str)] = &[
    ("", "a select needs an arm"),
    ("recv(r) => {}", "a receive arm is written `recv(receiver) -> result => body`"),
    ("recv(r, 1) -> _ => {}", "a receive arm is written"),
    ("recv -> _ => {}", "a receive arm is written"),
    ("recv(r) -> x", "a receive arm is written"),
    ("recv(r) -> _ -> {}", "a receive arm is written"),
    ("send(s) -> _ => {}", "a send arm is written `send(sender, message) -> result => body`"),
    ("send(s, 1) => {}", "a send arm is written"),
    (
        "default -> x => {}",
        "a default arm is written `default => body` or `default(timeout) => body`",
    ),
    ("default(1, 2) => {}", "a default arm is written"),
    ("default => {} default(t) => {}", "a select can have only one `default` arm"),
    ("recv(r) -> _ => {}; default => {}", "the arms of a select are separated by commas"),
    (
        "recv(r) -> _ => f() default => {}",
        "expected an expression and a comma, or a block, after the `=>` of `recv(r)`",
    ),
    ("recv(r) -> _ => f(); default => {}", "the arms of a select are separated by commas"),
    ("recv(r) => x => {}", "a receive arm is written"),
    ("recv(r) -> _ =>", "expected an expression and a comma"),
    (
        "receive(r) -> _ => {}",
        "an arm of a select starts with `recv`, `send` or `default`, not with `receive`",
    ),
    (
        "x = r.recv() => {}",
        "an arm of a select starts with `recv`, `send` or `default`, not with `x`",
    ),
];

/// These errors come from expanding the macro, so its file alone will do.
#[test]
fn each_mistake_gets_one_error_that_says_what_to_write() {
    let folder = env!("CARGO_TARGET_TMPDIR");
    let macros = concat!(env!("CARGO_MANIFEST_DIR"), "/src/channel/select/macros.rs");
    let mut source = format!("#[macro_use] #[path = {macros:?}] mod macros; fn main() {{\n");
    source.extend(MISTAKES.iter().map(|(arms, _)| format!("__select! {{ {arms} }};\n")));
    std::fs::write(format!("{folder}/mistakes.rs"), source + "}").unwrap();
    let output = Command::new(std::env::var_os("RUSTC").unwrap_or("rustc".into()))
        .args(["--edition=2024", "--emit=metadata", "--error-format=short", "--out-dir", folder])
        .arg(format!("{folder}/mistakes.rs"))
        .output()
        .unwrap();
    let said = String::from_utf8(output.stderr).unwrap();
    let errors =
        Vec::from_iter(said.lines().filter_map(|line| Some(line.split_once(": error: ")?.1)));
    assert_eq!(errors.len(), MISTAKES.len(), "{said}");
    for (error, (arms, expected)) in errors.iter().zip(MISTAKES) {
        assert!(error.starts_with(expected), "`{arms}` gives: {error}");
    }
}
