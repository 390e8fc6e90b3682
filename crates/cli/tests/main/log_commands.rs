//! `quorate log` and `quorate verify`, and the client under them.

mod scripted;

use std::{
    fs,
    io::{BufRead, BufReader, Write},
    process::{Child, Command, Stdio},
    sync::Arc,
    time::Duration,
};

use nix::sys::signal::Signal;
use quorate_client::{
    Entry, EntryError, LogClient, MAX_ENTRY_BYTES, Position, ReadError, Verifier,
};
use quorate_config::{Folder, Packing, Retention, Settings};
use quorate_protocol::{Cluster, Model, Params, PlanKind};
use serde_json::{Value as Json, json};

use crate::support::{Layout, LocalCluster, Ran, eventually, quorate, signal};

const GOLDEN: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/golden/log");

/// One process for each role.
async fn start(edit: impl FnOnce(&mut Settings)) -> LocalCluster {
    let packing = Packing { quorum: 4, relayer: 4, party: 4 };
    let mut cluster = Layout { packing, ..Layout::new(4, 1) }.create(edit);
    cluster.start_all().await;
    cluster
}

fn spawn(mut command: Command) -> Child {
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
}

fn finish(mut child: Child, input: &[u8]) -> Ran {
    // It may stop reading at a line that is too long.
    child.stdin.take().unwrap().write_all(input).ok();
    child.wait_with_output().unwrap().into()
}

/// `log append` for member 1, with `input` on standard input.
fn append(cluster: &LocalCluster, flags: &str, input: &[u8]) -> Ran {
    let line = format!("log append --member 1 {flags}");
    finish(spawn(cluster.command(line.split_whitespace())), input)
}

async fn entries(log: &LogClient, from: u64) -> Vec<Entry> {
    let (mut reader, mut entries) = (log.read(from), Vec::new());
    while let Some(entry) = reader.next().await.unwrap() {
        entries.push(entry);
    }
    entries
}

async fn contents(cluster: &LocalCluster, from: u64) -> Vec<Vec<u8>> {
    entries(&cluster.member(1).log(), from).await.iter().map(|it| it.data().to_vec()).collect()
}

/// The flags that a failed run ends with.
fn advice(ran: &Ran) -> &str {
    ran.stderr.rsplit_once("with: ").unwrap_or_else(|| panic!("{ran:?}")).1
}

fn utf16(text: &str, to_bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(to_bytes).collect()
}

#[tokio::test]
async fn entries_go_in_and_come_out_verified_as_they_come() {
    let cluster = start(|_| {}).await;
    let mut read = spawn(cluster.command("log read --from 0 --follow --json".split(' ')));
    let mut verify = cluster.command(["verify"]);
    verify.stdin(read.stdout.take().unwrap()).stdout(Stdio::piped());
    let mut checker = verify.spawn().unwrap();
    drop(verify);
    let mut verified = BufReader::new(checker.stdout.take().unwrap()).lines().map(Result::unwrap);

    let mut lines = spawn(cluster.command("log append --member 3 --lines -".split(' ')));
    for (index, text) in ["first", ""].into_iter().enumerate() {
        writeln!(lines.stdin.as_ref().unwrap(), "{text}").unwrap();
        assert_eq!(
            verified.next().unwrap(),
            format!("{index}  member 3  {text:?} (proof verified)")
        );
    }
    drop(lines.stdin.take());
    Ran::from(lines.wait_with_output().unwrap()).says(0, "Appended 2 entries, at indexes 0 to 1.");
    // The log is idle, so no write tells the reader that its pipe has closed.
    checker.kill().unwrap();
    checker.wait().unwrap();
    eventually("the reader's end", async || read.try_wait().unwrap()).await;
    assert_eq!(finish(read, b"").says(0, "").stderr, "");

    let answer = append(&cluster, "--json --text \u{1b}[2J\u{202e}", b"").json();
    assert_eq!(answer, json!({"index": 2, "member": 1, "was_there": false}));
    append(&cluster, "--file -", b"\xff\r\n").says(0, "Appended 1 entry, at index 3.");
    let shown = cluster.run("log read --from 2");
    shown.says(0, "2  member 1  \"\\u{1b}[2J\\u{202e}\"\n3  member 1  3 bytes, ");
    assert_eq!(cluster.run("log read --from 3 --count 1 --json").json()["base64"], "/w0K");
    for nothing in ["--from 4", "--from 18446744073709551615", "--count 0 --follow"] {
        assert_eq!(cluster.run(&format!("log read {nothing}")).says(0, "").stdout, "");
    }
    cluster.run("status").says(0, "Its log has 4 entries in 4 blocks.");
    cluster.run("log append --text x").says(2, "--member");
}

#[tokio::test]
async fn lines_are_the_same_however_they_were_saved() {
    let (cluster, mut length) = (start(|_| {}).await, 0);
    let text = "\u{feff}café\r\n\r\n𝄞 a\rb";
    let saved = [
        "café\n\n𝄞 a\rb\n".into(),
        text.into(),
        utf16(text, u16::to_le_bytes),
        utf16(text, u16::to_be_bytes),
    ];
    for input in saved {
        append(&cluster, "--lines -", &input).says(0, "Appended 3 entries");
        assert_eq!(contents(&cluster, length).await, ["café", "", "𝄞 a\rb"].map(str::as_bytes));
        length += 3;
    }
    let longest = vec![b'x'; MAX_ENTRY_BYTES];
    append(&cluster, "--lines -", &[b"caf\xe9\n", &longest[..], b"\r\n"].concat())
        .says(0, "2 entries");
    assert!(contents(&cluster, length).await == [b"caf\xe9", &longest[..]]);
    length += 2;

    let too_long = [b"fits\n", &longest[..], b"x\nlast\n"].concat();
    let file = cluster.scratch().join("lines.txt");
    fs::write(&file, &too_long).unwrap();
    append(&cluster, &format!("--lines {}", file.display()), b"").says(2, "line 2 of");
    append(&cluster, "--lines -", &utf16("no mark\n", u16::to_le_bytes)).says(2, "UTF-16");
    append(&cluster, "--lines -", b"\xff\xfea\x00\x00\xd8").says(2, "not UTF-16 throughout");
    append(&cluster, "--lines -", b"one\rtwo\r").says(2, "CR alone");
    append(&cluster, "--lines -", b"").says(0, "Appended nothing.");
    assert!(contents(&cluster, length).await.is_empty());

    // A pipe cannot be checked beforehand.
    let stopped = append(&cluster, "--lines -", &too_long);
    stopped.says(2, "up to line 1 is in the log, and this run sent nothing after it");
    let again = format!("--lines - {}", advice(&stopped));
    append(&cluster, &again, b"fits\nmended\nlast\n").says(0, "Appended 2 entries");
    assert_eq!(contents(&cluster, length).await, ["fits", "mended", "last"].map(str::as_bytes));
}

#[tokio::test]
async fn a_second_run_doubles_nothing_and_a_name_fits_one_input() {
    let mut cluster = start(|_| {}).await;
    append(&cluster, "--lines - --writer w", b"a\nb\n").says(0, "Appended 2 entries");
    append(&cluster, "--lines - --writer w", b"a\nb\nc\n").says(
        0,
        "Appended 1 entry, at index 2. This writer had 2 entries there already, at indexes 0 to 1.",
    );
    append(&cluster, "--lines - --writer w", b"x\nb\nc\nd\n").says(1, "line 1 was NOT appended");

    cluster.kill("quorum-0");
    let lost = append(&cluster, "--text lost --timeout 1s", b"");
    lost.says(1, "The entry may yet appear in the log.");
    cluster.start("quorum-0").await;
    append(&cluster, &format!("--text lost {}", advice(&lost)), b"").says(0, "at index 3");

    let mut lines = spawn(cluster.command("log append --member 1 --lines - --json".split(' ')));
    writeln!(lines.stdin.as_ref().unwrap(), "one").unwrap();
    BufReader::new(lines.stdout.as_mut().unwrap()).read_line(&mut String::new()).unwrap();
    let _open = lines.stdin.take();
    signal(lines.id(), Signal::SIGINT);
    let stopped = Ran::from(lines.wait_with_output().unwrap());
    let again = format!("--lines - {}", advice(stopped.says(130, "up to line 1")));
    append(&cluster, &again, b"one\ntwo\n").says(0, "Appended 1 entry");
    assert_eq!(
        contents(&cluster, 0).await,
        ["a", "b", "c", "lost", "one", "two"].map(str::as_bytes)
    );
}

#[tokio::test]
async fn a_writer_and_a_reader_outlive_their_party() {
    const EACH: u64 = 5000;
    let mut cluster = start(|_| {}).await;
    let log = cluster.member(1).log();
    let (writer, mut reader) = (log.writer(), log.read(0).follow());
    for round in 0..3 {
        let (numbers, mut receipts) = (round * EACH..(round + 1) * EACH, Vec::new());
        for number in numbers.clone() {
            receipts.push(writer.send(number.to_string()).await.unwrap());
        }
        // Some are certified by now, and the answers of others die with the party.
        let mut receipts = receipts.into_iter();
        assert_eq!(receipts.next().unwrap().await.unwrap().index, numbers.start);
        cluster.kill("party-0");
        cluster.start("party-0").await;
        for (receipt, number) in receipts.zip(numbers.start + 1..) {
            let appended = receipt.await.unwrap();
            assert_eq!((appended.index, appended.was_there), (number, false));
        }
        for number in numbers {
            let entry = reader.next().await.unwrap().unwrap();
            assert_eq!((entry.index(), &entry.data()[..]), (number, number.to_string().as_bytes()));
        }
    }
    assert_eq!((writer.position().sequence, writer.position().since), (3 * EACH, None));
    assert_eq!(log.append("last").await.unwrap(), 3 * EACH);
}

#[tokio::test]
async fn a_full_window_holds_the_caller_back_and_a_failed_writer_can_be_taken_over() {
    let mut cluster = start(|_| {}).await;
    let log = cluster.member(1).log();
    log.append("warm").await.unwrap();
    cluster.kill("quorum-0");
    let writer = log.clone().with_timeout(Duration::from_secs(1)).writer();
    assert!(writer.send(vec![0; MAX_ENTRY_BYTES + 1]).await.is_err());
    let mut receipts = Vec::new();
    while let Ok(receipt) = writer.send(vec![receipts.len() as u8; MAX_ENTRY_BYTES]).await {
        receipts.push(receipt);
        assert!(receipts.len() <= 8, "the window holds 8 MiB");
    }
    assert!(receipts.pop().unwrap().await.is_err());
    assert_eq!((writer.position().sequence, writer.position().since), (0, Some(1)));

    cluster.start("quorum-0").await;
    let (writer, mut last) = (log.writer_at(writer.position()), None);
    for number in 0..8 {
        last = Some(writer.send(vec![number; MAX_ENTRY_BYTES]).await.unwrap());
    }
    assert_eq!(last.unwrap().await.unwrap().index, 8);
    assert!(entries(&log, 1).await.iter().map(|entry| entry.data()[0]).eq(0..8));
}

#[tokio::test]
async fn those_who_come_after_retention_are_told_and_double_nothing() {
    let retention = Retention { retain_bytes: 256 << 10, retain_for: None };
    let cluster = start(|settings| settings.log = retention).await;
    append(&cluster, "--text early --writer early", b"").says(0, "at index 0");
    let log = cluster.member(1).log();
    for _ in 0..12 {
        log.append(vec![b'x'; 64 << 10]).await.unwrap();
    }
    let first = log.extent().await.unwrap().first_index;
    let told = log.read(0).next().await.unwrap_err();
    assert!(matches!(told, ReadError::Dropped { first_index } if first_index == first), "{told}");
    cluster.run("log read --from 0").says(1, &format!("--from {first}"));
    assert_eq!(cluster.run("log read --count 1 --json").json()["index"], first);

    let writer = log.writer_at(Position { since: Some(0), ..Position::start_of("early") });
    let refusal = writer.send("early").await.unwrap().await.unwrap_err();
    assert_eq!(refusal.code(), tonic::Code::OutOfRange);
    assert_eq!(log.extent().await.unwrap().length, 13);
}

#[test]
fn a_cluster_without_a_log_says_why() {
    let params = Params::new(4, 1, Model::Async, PlanKind::Tuned, false).unwrap();
    let cluster = Layout { params, ..Layout::new(4, 1) }.create(|_| {});
    append(&cluster, "--text x", b"").says(1, "`async` has no timeout");
    cluster.run("log read --member 0").says(1, "`async` has no timeout");
}

/// Three blocks, of which the last has entries 2 to 6. Entry 3 is the example of `docs/certificates.md`.
fn golden() -> (Verifier, Vec<Json>) {
    let manifest = Folder::read_manifest(GOLDEN.as_ref()).unwrap();
    let lines = fs::read_to_string(format!("{GOLDEN}/entries.jsonl")).unwrap();
    let entries = lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    (Verifier::new(Arc::new(Cluster::new(manifest, None).unwrap())), entries)
}

#[test]
fn stored_entries_verify_and_print_as_they_did() {
    let (verifier, entries) = golden();
    assert_eq!(entries.len(), 7);
    for json in entries {
        assert_eq!(json!(verifier.verify_entry_json(&json).unwrap()), json);
    }
}

#[test]
fn no_field_of_an_entry_can_be_changed() {
    let (verifier, entries) = golden();
    let (other, good, neighbour) = (&entries[0], &entries[3], &entries[4]);
    let with = |pointer: &str, value: Json| {
        // So that its block is the one that the verifier remembers.
        verifier.verify_entry_json(good).unwrap();
        let mut changed = good.clone();
        *changed.pointer_mut(pointer).unwrap() = value;
        verifier.verify_entry_json(&changed).unwrap_err()
    };
    let from = |source: &Json, pointer| with(pointer, source.pointer(pointer).unwrap().clone());
    for pointer in ["/index", "/base64", "/proof/path"] {
        assert_eq!(from(neighbour, pointer), EntryError::Path, "{pointer}");
    }
    for index in [1, 7, 3 + (1 << 32), u64::MAX] {
        assert_eq!(with("/index", json!(index)), EntryError::Path);
    }
    assert_eq!(from(other, "/member"), EntryError::Path);
    assert_eq!(from(other, "/proof"), EntryError::Path);
    for pointer in ["/proof/header", "/proof/certificate", "/proof/certificate/message"] {
        assert_eq!(from(other, pointer), EntryError::Message, "{pointer}");
    }
    assert_eq!(with("/proof/certificate/view", json!(77)), EntryError::Message);
    assert_eq!(from(other, "/proof/certificate/signature"), EntryError::Signature);
    assert_eq!(with("/proof/certificate/public_key", json!("00".repeat(96))), EntryError::Key);
    assert_eq!(with("/proof/certificate/basis", json!("unanimous")), EntryError::Basis);
    assert_eq!(with("/version", json!(3)), EntryError::Version(3));
    assert!(matches!(with("/cluster", json!("00".repeat(32))), EntryError::OtherCluster(..)));
    for pointer in ["/base64", "/proof/header", "/proof/path/0", "/proof/certificate/signature"] {
        assert!(matches!(with(pointer, json!("00")), EntryError::Malformed(_)), "{pointer}");
    }
}

#[test]
fn verify_names_the_entry_that_fails_and_goes_on() {
    let verify = |input: &[u8]| finish(spawn(quorate(["verify", "--manifest", GOLDEN])), input);
    let (_, mut entries) = golden();
    let pretty = format!("\u{feff}{:#}", json!(entries)).replace('\n', "\r\n");
    for input in [pretty.clone().into(), utf16(&pretty[3..], u16::to_le_bytes)] {
        assert_eq!(verify(&input).says(0, "").stdout.matches("proof verified").count(), 7);
    }
    entries[2]["member"] = json!(0);
    let lines: String = entries.iter().map(|entry| format!("{entry}\n")).collect();
    verify(lines.as_bytes()).says(1, "entry 2 is NOT proved").says(1, "5  member 3");
    verify(&lines.as_bytes()[..100]).says(2, "not a decision or an entry");
    verify(br#"{"index": 0, "member": 1}"#).says(2, "not an entry");
    verify(b"").says(2, "no decision or entry");
}
