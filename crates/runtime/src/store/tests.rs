use std::fs;

use quorate_crypto::Signature;
use quorate_engine::Head;
use quorate_protocol::{Basis, Certificate, Value, ValueId};
use tempfile::{TempDir, tempdir};

use super::*;

pub(super) fn claimant(folder: &TempDir) -> Claimant<'_> {
    let (cluster, folder) = (ClusterId([1; 32]), folder.path());
    Claimant {
        cluster,
        epoch: 0,
        is_changeable: false,
        role: Role::Quorum,
        members: 0..2,
        folder,
        has_run: false,
        marker: None,
        secret: None,
        retention: Retention::default(),
    }
}

fn decide(store: &mut Store, names: &[&str], value: impl Into<ValueId>) {
    let certificate = Certificate {
        value: value.into(),
        basis: Basis::Unanimous,
        signature: Signature([7; 48]).into(),
    };
    let entry = Entry { decision: Some((0, certificate)), ..Entry::default() };
    let entries = names.iter().map(|name| (name.to_string(), entry.clone())).collect();
    let decided = names.iter().map(|name| Instance::new(name, 0).unwrap()).collect();
    store.commit(Writes { entries, decided, ..Writes::default() }).unwrap();
}

fn names(archive: &Archive, cursor: Cursor) -> Vec<String> {
    archive
        .page(archive.resume(cursor).unwrap(), 1000)
        .unwrap()
        .iter()
        .map(|(_, each)| each.instance.name().to_owned())
        .collect()
}

fn refusal(claimant: Claimant<'_>) -> String {
    Store::open(claimant).err().unwrap().to_string()
}

#[test]
fn the_log_goes_on_across_restarts() {
    let folder = tempdir().unwrap();
    decide(&mut Store::open(claimant(&folder)).unwrap(), &["b", "a"], Value::One);
    let mut store = Store::open(claimant(&folder)).unwrap();
    decide(&mut store, &["c"], Value::Zero);
    assert_eq!(store.archive().decision("a").unwrap().unwrap().certificate.value, ValueId::One);
    assert_eq!(names(store.archive(), Cursor::default()), ["b", "a", "c"]);
}

#[test]
fn a_record_stays_until_it_is_deleted() {
    let (folder, instance) = (tempdir().unwrap(), Instance::new("a", 0).unwrap());
    let mut store = Store::open(claimant(&folder)).unwrap();
    for (member, record) in [(0, Some(Box::default())), (1, Some(Box::default())), (0, None)] {
        let records = [((instance.clone(), member), record)].into();
        store.commit(Writes { records, ..Writes::default() }).unwrap();
    }
    assert_eq!(store.unfinished().unwrap()[&instance], [(1, Record::default())]);
}

#[test]
fn nothing_is_committed_after_a_read_has_failed() {
    let folder = tempdir().unwrap();
    let mut store = Store::open(claimant(&folder)).unwrap();
    let transaction = store.archive.0.database.begin_write().unwrap();
    transaction.open_table(NAMES).unwrap().insert("a", &[9][..]).unwrap();
    transaction.commit().unwrap();
    assert_eq!(store.entry("a"), Entry::default());
    assert!(store.commit(Writes::default()).unwrap_err().to_string().contains("is damaged"));
}

#[test]
fn a_reader_skips_what_it_holds_in_any_order_but_never_a_gap() {
    let folders = [(); 2].map(|()| tempdir().unwrap());
    let [mut source, mut reader] =
        folders.each_ref().map(|folder| Store::open(claimant(folder)).unwrap());
    decide(&mut source, &["a", "b", "c", "d"], Value::One);
    decide(&mut reader, &["b", "a", "d"], Value::One);
    let skipped = source.archive().skip_held(Head::default(), &reader.archive().held()).unwrap();
    let skipped = source.archive().cursor(skipped);
    assert_eq!(names(source.archive(), skipped), ["c", "d"]);
    assert_eq!(names(source.archive(), skipped.to_string().parse().unwrap()), ["c", "d"]);
    assert_eq!(names(reader.archive(), skipped).len(), 3, "another log's cursor is the beginning");
}

#[test]
fn a_store_serves_only_its_owner_and_one_process() {
    let folder = tempdir().unwrap();
    let store = Store::open(claimant(&folder)).unwrap();
    assert!(refusal(claimant(&folder)).contains("open in another process"));
    drop(store);
    assert!(
        refusal(Claimant { cluster: ClusterId([2; 32]), ..claimant(&folder) })
            .contains("another cluster")
    );
    assert!(
        refusal(Claimant { members: 2..4, ..claimant(&folder) }).contains("members 0 to 1, not")
    );
}

#[test]
fn a_later_format_is_named() {
    let folder = tempdir().unwrap();
    let store = Store::open(claimant(&folder)).unwrap();
    let transaction = store.archive.0.database.begin_write().unwrap();
    transaction.open_table(META).unwrap().insert("version", &[9][..]).unwrap();
    transaction.commit().unwrap();
    drop(store);
    assert!(refusal(claimant(&folder)).contains("format version 9"));
}

#[test]
fn a_flipped_bit_or_a_cut_file_is_damage() {
    let (folder, name) = (tempdir().unwrap(), "a name that is easy to find");
    decide(&mut Store::open(claimant(&folder)).unwrap(), &[name], Value::One);
    let file = folder.path().join(FILE);
    let whole = fs::read(&file).unwrap();
    let mut flipped = whole.clone();
    for (at, _) in
        whole.windows(name.len()).enumerate().filter(|(_, bytes)| *bytes == name.as_bytes())
    {
        flipped[at] ^= 1;
    }
    for bytes in [&flipped[..], &whole[..whole.len() / 2], &whole[..100], &[]] {
        fs::write(&file, bytes).unwrap();
        let refusal = refusal(claimant(&folder));
        assert!(refusal.contains("is damaged"), "{refusal}");
    }
}

fn promise(store: &mut Store) -> Bytes {
    let records = [((Instance::new("open", 0).unwrap(), 0), Some(Box::default()))].into();
    store.commit(Writes { records, ..Writes::default() }).unwrap();
    store.marks().latest().borrow().clone()
}

fn decide_numbers(store: &mut Store, numbers: impl Iterator<Item = u32>) {
    let names: Vec<_> = numbers.map(|number| number.to_string()).collect();
    decide(store, &names.iter().map(String::as_str).collect::<Vec<_>>(), Value::One);
}

#[test]
fn a_cursor_resumes_only_after_the_very_decisions_that_it_followed() {
    let folder = tempdir().unwrap();
    let file = folder.path().join(FILE);
    decide_numbers(&mut Store::open(claimant(&folder)).unwrap(), 0..70);
    let backup = fs::read(&file).unwrap();
    let mut store = Store::open(claimant(&folder)).unwrap();
    decide_numbers(&mut store, 70..200);
    let page = store.archive().page(Head::default(), 200).unwrap();
    let cursors: Vec<_> = page.iter().map(|(head, _)| store.archive().cursor(*head)).collect();
    drop(store);

    fs::write(&file, backup).unwrap();
    let mut store = Store::open(claimant(&folder)).unwrap();
    decide_numbers(&mut store, (70..150).rev());
    for (cursor, position) in cursors.into_iter().zip(1..) {
        let expected = if position <= 70 || position == 150 { position } else { 0 };
        assert_eq!(store.archive().resume(cursor).unwrap().position, expected);
    }
    let last = Cursor { tag: 0, position: u64::MAX };
    assert_eq!(store.archive().resume(last).unwrap(), Head::default());
}

#[test]
fn what_the_first_release_appends_is_indexed_and_keeps_its_cursors() {
    let folder = tempdir().unwrap();
    let mut store = Store::open(claimant(&folder)).unwrap();
    decide_numbers(&mut store, 0..70);
    let (indexed, log) = (store.archive().head(), store.next_mark.log);
    decide_numbers(&mut store, 70..140);
    let tagged = store.archive().cursor(store.archive().head());
    // It would have left these as they were.
    let transaction = store.archive.0.database.begin_write().unwrap();
    let indexed = schema::encode(&indexed).unwrap();
    transaction.open_table(META).unwrap().insert("indexed", &*indexed).unwrap();
    assert!(transaction.open_table(schema::HEADS).unwrap().remove(128).unwrap().is_some());
    transaction.commit().unwrap();
    drop(store);

    let mut store = Store::open(claimant(&folder)).unwrap();
    decide_numbers(&mut store, 140..150);
    let resumes = |cursor| store.archive().resume(cursor).unwrap().position;
    assert_eq!(resumes(tagged), 140);
    assert_eq!(resumes(Cursor { tag: log, position: 130 }), 130);
    assert_eq!(resumes(Cursor { tag: log, position: 141 }), 0, "it never gave that one here");
}

#[test]
fn an_older_copy_never_accounts_for_a_later_mark_however_much_it_goes_on() {
    let folder = tempdir().unwrap();
    let file = folder.path().join(FILE);
    let first_run = promise(&mut Store::open(claimant(&folder)).unwrap());
    let mut store = Store::open(claimant(&folder)).unwrap();
    let copied = promise(&mut store);
    let backup = fs::read(&file).unwrap();
    let later = promise(&mut store);
    drop(store);

    fs::write(&file, backup).unwrap();
    let mut store = Store::open(claimant(&folder)).unwrap();
    let own: Vec<_> = (0..5).map(|_| promise(&mut store)).collect();
    for mark in own.iter().chain([&first_run, &copied]) {
        assert_eq!(store.marks().examine(mark, "a peer"), Finding::Nothing);
    }
    for at in 0..later.len() {
        let mut forged = later.to_vec();
        forged[at] ^= 1;
        assert_eq!(store.marks().examine(&forged, "a peer"), Finding::Nothing);
        assert_eq!(store.marks().examine(&later[..at], "a peer"), Finding::Nothing);
    }
    store.check().unwrap();
    assert_eq!(store.marks().examine(&later, "a peer"), Finding::Behind);
    assert!(store.commit(Writes::default()).unwrap_err().to_string().contains("an older copy"));
}

#[test]
fn a_peer_cannot_stop_a_new_store_with_the_marks_of_a_lost_one() {
    let folders = [(); 2].map(|()| tempdir().unwrap());
    let [mut lost, mut new] = folders.each_ref().map(|each| Store::open(claimant(each)).unwrap());
    assert_eq!(new.marks().examine(&promise(&mut lost), "a peer"), Finding::OtherStore);
    new.check().unwrap();
}

fn keep(store: &mut Store, name: &str, digest: Digest, blob: Option<&Blob>) {
    let blobs = [((name.to_owned(), digest), blob.cloned())].into();
    store.commit(Writes { blobs, ..Writes::default() }).unwrap();
}

fn pattern(length: usize, seed: u8) -> Blob {
    Blob::new((0..length).map(|at| (at % 251) as u8 ^ seed).collect::<Vec<_>>()).unwrap()
}

fn version(store: &Store) -> u32 {
    let meta = store.archive.0.database.begin_read().unwrap().open_table(META).unwrap();
    schema::read(&meta, "version").unwrap().unwrap()
}

#[test]
fn bytes_of_every_size_stay_under_their_name_until_they_are_deleted() {
    let folder = tempdir().unwrap();
    let blobs = [0, 1, 65_024, 65_025, Blob::MAX_BYTES].map(|length| pattern(length, 0));
    let mut store = Store::open(claimant(&folder)).unwrap();
    blobs.iter().for_each(|blob| keep(&mut store, "a", blob.digest(), Some(blob)));
    assert!(!store.marks().latest().borrow().is_empty(), "holding bytes is a promise");
    drop(store);
    let mut store = Store::open(claimant(&folder)).unwrap();
    assert_eq!((store.digests("a").len(), store.digests("ab").len()), (5, 0));
    for blob in &blobs {
        assert_eq!(store.blob("a", blob.digest()).as_deref(), Some(&**blob));
        assert_eq!(store.blob("b", blob.digest()), None);
        keep(&mut store, "a", blob.digest(), None);
    }
    assert_eq!(store.digests("a"), []);
    let chunks = store.archive.0.database.begin_read().unwrap().open_table(schema::CHUNKS).unwrap();
    assert_eq!(chunks.iter().unwrap().count(), 0);
}

#[test]
fn large_values_take_little_more_than_their_size() {
    let folder = tempdir().unwrap();
    let mut store = Store::open(claimant(&folder)).unwrap();
    for blob in (0..4).map(|seed| pattern(Blob::MAX_BYTES, seed)) {
        keep(&mut store, &"n".repeat(255), blob.digest(), Some(&blob));
    }
    let stats = store.archive.0.database.begin_write().unwrap().stats().unwrap();
    let used = stats.allocated_pages() as usize * stats.page_size();
    assert!(used < 5 * Blob::MAX_BYTES, "{used}");
}

#[test]
fn bytes_that_are_wrong_or_missing_are_damage() {
    let (folder, blob) = (tempdir().unwrap(), pattern(9, 0));
    let mut store = Store::open(claimant(&folder)).unwrap();
    decide(&mut store, &["lacking"], ValueId::Bytes(blob.digest()));
    let lacking = store.archive().decision("lacking").unwrap().unwrap();
    assert!(store.archive().with_bytes(lacking).unwrap_err().to_string().contains("is damaged"));
    keep(&mut store, "wrong", blob.digest(), Some(&pattern(9, 1)));
    assert_eq!(store.blob("wrong", blob.digest()), None);
    assert!(store.check().unwrap_err().to_string().contains("do not match their digest"));
}

#[test]
fn the_version_rises_with_the_first_write_that_is_no_bit() {
    let blob = pattern(1, 0);
    let mut record = Box::<Record>::default();
    record.input = Some(ValueId::Bytes(blob.digest()));
    let records = [((Instance::new("a", 0).unwrap(), 0), Some(record))].into();
    let voted = Writes { records, ..Writes::default() };
    let changes: [&dyn Fn(&mut Store); 3] = [
        &|store| decide(store, &["a"], ValueId::None),
        &|store| keep(store, "a", blob.digest(), Some(&blob)),
        &|store| store.commit(voted.clone()).unwrap(),
    ];
    for change in changes {
        let folder = tempdir().unwrap();
        let mut store = Store::open(claimant(&folder)).unwrap();
        decide(&mut store, &["bit"], Value::One);
        promise(&mut store);
        assert_eq!(version(&store), 1);
        change(&mut store);
        drop(store);
        assert_eq!(version(&Store::open(claimant(&folder)).unwrap()), 2);
    }
}

#[test]
fn the_cursors_of_the_first_release_are_not_trusted() {
    let folder = tempdir().unwrap();
    let store = Store::open(claimant(&folder)).unwrap();
    let transaction = store.archive.0.database.begin_write().unwrap();
    transaction.open_table(schema::BIT_CURSORS).unwrap().insert(3, &b"far"[..]).unwrap();
    assert!(
        transaction.delete_table(CURSORS).unwrap() && transaction.delete_table(DIGESTS).unwrap()
    );
    transaction.commit().unwrap();
    drop(store);
    let mut store = Store::open(claimant(&folder)).unwrap();
    assert_eq!((store.cursor(3), store.digests("a")), (vec![], vec![]));
    store.check().unwrap();
}

#[test]
fn a_store_goes_on_to_later_epochs_and_never_back() {
    let folder = tempdir().unwrap();
    let of = |epoch, members| Claimant { epoch, members, is_changeable: true, ..claimant(&folder) };
    let mut store = Store::open(of(0, 0..2)).unwrap();
    decide(&mut store, &["a"], Value::One);
    let cursor = store.archive().cursor(store.archive().head());

    let mut store = store.pass_to(of(2, 0..3)).unwrap();
    let decided_hash = Some(SetHash::default().with("a", ValueId::One));
    let joined = Writes { epoch: Some(2), decided_hash: decided_hash.clone(), ..Writes::default() };
    store.commit(joined).unwrap();
    decide(&mut store, &["b"], Value::One);
    assert_eq!(names(store.archive(), cursor), ["b"]);
    drop(store);

    assert!(
        refusal(of(1, 0..3)).contains("has worked in epoch 2, but the history ends at epoch 1")
    );
    assert!(refusal(of(2, 1..3)).contains("belongs to the quorum of members 0 to 1"));
    let mut store = Store::open(of(3, 0..1)).unwrap();
    assert_eq!((store.epoch(), Some(store.decided_hash())), (2, decided_hash));
}
