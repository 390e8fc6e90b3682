use std::fs;

use quorate_crypto::Signature;
use quorate_protocol::{Basis, Value};
use tempfile::{TempDir, tempdir};

use super::*;

fn claimant(folder: &TempDir) -> Claimant<'_> {
    let (cluster, folder) = (ClusterId([1; 32]), folder.path());
    Claimant { cluster, role: Role::Quorum, members: 0..2, folder, has_run: false, marker: None }
}

fn decide(store: &mut Store, names: &[&str], value: Value) {
    for name in names {
        let certificate =
            Certificate { value, basis: Basis::Unanimous, signature: Signature([7; 48]) };
        store.decide(&Instance::new(name, 0).unwrap(), certificate).unwrap();
    }
    store.commit().unwrap();
}

fn names(archive: &Archive, cursor: Cursor) -> Vec<String> {
    archive
        .page(cursor, 100)
        .unwrap()
        .iter()
        .map(|(_, each)| each.instance.name().to_owned())
        .collect()
}

fn refusal(claimant: Claimant<'_>) -> String {
    Store::open(claimant).err().unwrap().to_string()
}

#[test]
fn a_name_keeps_its_first_decision_across_restarts() {
    let folder = tempdir().unwrap();
    decide(&mut Store::open(claimant(&folder)).unwrap(), &["b", "a"], Value::One);
    let mut store = Store::open(claimant(&folder)).unwrap();
    decide(&mut store, &["a", "c"], Value::Zero);
    assert_eq!(store.archive().decision("a").unwrap().unwrap().certificate.value, Value::One);
    assert_eq!(names(store.archive(), Cursor::default()), ["b", "a", "c"]);
}

#[test]
fn readers_see_nothing_before_the_commit_and_finished_records_are_deleted() {
    let (folder, instance) = (tempdir().unwrap(), Instance::new("a", 0).unwrap());
    let mut store = Store::open(claimant(&folder)).unwrap();
    let mut record = Box::<Record>::default();
    store.persist(&instance, 0, record.clone());
    store.persist(&instance, 1, record.clone());
    assert!(store.must_commit() && store.unfinished().unwrap().is_empty());
    store.commit().unwrap();
    record.finished = true;
    store.persist(&instance, 0, record);
    assert!(!store.must_commit());
    store.commit().unwrap();
    assert_eq!(store.unfinished().unwrap()[&instance], [(1, Record::default())]);
}

#[test]
fn a_reader_skips_what_it_holds_in_any_order_but_never_a_gap() {
    let folders = [(); 2].map(|()| tempdir().unwrap());
    let [mut source, mut reader] =
        folders.each_ref().map(|folder| Store::open(claimant(folder)).unwrap());
    decide(&mut source, &["a", "b", "c", "d"], Value::One);
    decide(&mut reader, &["b", "a", "d"], Value::One);
    let skipped = source.archive().skip_held(Cursor::default(), &reader.archive().held());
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
