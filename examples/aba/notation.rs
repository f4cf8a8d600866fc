//! What the signs in a trace mean.

/// Text that shows that a trace uses the sign, the sign, and its meaning.
const SIGNS: [(&str, &str, &str); 15] = [
    (" > ", "A1 > B2", "node A, which holds 1, points to node B, which holds 2"),
    ("read ", "read x = v", "loads x, and finds v"),
    (" := ", "write x := v", "stores v in x"),
    ("CAS ", "CAS x: a -> b", "compare-and-swap: x was still a, so it becomes b"),
    ("(A, 0)", "(A, 0)", "a pointer to A with the tag 0; every change adds one to the tag"),
    ("LL ", "LL, SC", "load-linked, and store-conditional: a store if nobody has written since"),
    (
        "hazards0",
        "hazards0, 1",
        "the nodes that slow (0) and fast (1) are using, which nobody may free",
    ),
    (
        "pinned0",
        "pinned0, 1",
        "the epoch in which slow (0) or fast (1) began its operation, if any",
    ),
    (
        "fetch-",
        "fetch-add x: a -> b",
        "takes x from a to b in one step, as do fetch-sub and fetch-max",
    ),
    ("swap ", "swap x: a -> b", "stores b in x and finds a there, in one step"),
    (" again ", "allocate A again", "a new node gets the address of one that was freed"),
    (" ~ ", "~", "an ABA that did no harm"),
    ("from time", "from time 2 to 3", "when a call began and ended, counting only those events"),
    (
        "::replay",
        "\"0x3,1x1\"",
        "a schedule for `check`: 3 steps of the first thread, 1 of the second, ...",
    ),
    ("!!", "!!", "where it goes wrong"),
];

/// Explains the signs that `traces` use, and no others.
pub fn explain(traces: &str) -> String {
    let mut text = String::from("In a trace, time runs down, and each thread has a column.\n");
    for (usage, sign, meaning) in SIGNS {
        if traces.contains(usage) {
            text += &format!("  {sign:<21}{meaning}\n");
        }
    }
    text
}
