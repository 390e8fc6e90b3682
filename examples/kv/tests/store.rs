//! The state machine alone. `.ci/tutorial.py` runs the program on a cluster.

use kv::{Command, Reply, Store};

fn apply(store: &mut Store, line: &str) -> Option<Reply> {
    let command = Command::from_words(&line.split(' ').collect::<Vec<_>>())?;
    store.apply(command.encode()?.as_bytes())
}

#[test]
fn a_swap_writes_only_over_what_it_expects() {
    let mut store = Store::default();
    assert_eq!(apply(&mut store, "swap k  a"), Some(Reply::Found(None)));
    assert_eq!(apply(&mut store, "put k a"), Some(Reply::Written));
    assert_eq!(apply(&mut store, "swap k a b"), Some(Reply::Written));
    assert_eq!(apply(&mut store, "swap k a c"), Some(Reply::Found(Some("b".into()))));
    assert_eq!(apply(&mut store, "get k"), Some(Reply::Found(Some("b".into()))));
}

#[test]
fn an_entry_that_is_no_command_changes_nothing() {
    let mut store = Store::default();
    let entries: [&[u8]; 7] = [
        b"",
        b"put\0k\0v",
        b"kv2\0put\0k\0v",
        b"kv1\0put\0k",
        b"kv1\0put\0k\0\xff",
        b"kv1\0put\0k\0v\0",
        b"kv1\0swap\0k\0a\0b\0c\0d",
    ];
    for entry in entries {
        assert_eq!(store.apply(entry), None);
    }
    assert_eq!(store, Store::default());
}

#[test]
fn a_word_cannot_smuggle_in_another() {
    assert_eq!(Command::Put { key: "k\0v", value: "" }.encode(), None);
}
