//! Operators' cards, and the cluster that they make.

use std::{fs, ops::Range, path::Path, time::Duration};

use quorate_config::{Assembly, Card, Contents, Folder, Offer, OwnKeys, Process, Topology};
use quorate_protocol::{KeyKind, Manifest, Model, Params, PlanKind, Role};
use tempfile::TempDir;

pub fn offer(name: &str, members: &[Range<u32>], members_per_process: u32) -> Offer {
    let params = Params::new(10, 1, Model::PartialSync, PlanKind::Paper, false).unwrap();
    Offer {
        params: params.with_keys(KeyKind::Own).unwrap(),
        delta: Duration::from_millis(200),
        name: name.into(),
        members: members.into(),
        listed: members.into(),
        members_per_process,
        addresses: Role::ALL.map(|role| format!("{role}-{{i}}.{name}.test:7400")),
    }
}

/// Ten members, four of them in the quorum, packed unevenly.
pub fn operators() -> [OwnKeys; 3] {
    [offer("ann", &[0..1, 4..7], 2), offer("bo", &[1..3, 9..10], 1), offer("cy", &[3..4, 7..9], 5)]
        .map(|offer| OwnKeys::generate(offer).unwrap())
}

pub fn assemble(cards: &[&Card]) -> Result<Assembly, String> {
    let labelled =
        cards.iter().zip(1..).map(|(card, place)| (format!("#{place}"), (*card).clone()));
    Assembly::new(labelled.collect()).map_err(|error| error.to_string())
}

#[track_caller]
fn assert_refused(cards: &[&Card], reason: &str) {
    let refusal = assemble(cards).err().unwrap();
    assert!(refusal.contains(reason), "{refusal}");
}

/// The operator's card after a change, signed again with all that it holds.
fn resigned(own: &OwnKeys, change: impl FnOnce(&mut Contents)) -> Card {
    let mut contents = own.card.contents.clone();
    change(&mut contents);
    Card::sign(contents, &own.secrets, &own.authority).unwrap()
}

#[test]
fn any_order_gives_one_cluster_in_which_no_process_spans_operators() {
    let [ann, bo, cy] = operators().map(|own| own.card);
    let [one, other] = [[&ann, &bo, &cy], [&cy, &ann, &bo]].map(|cards| assemble(&cards).unwrap());
    assert_eq!(one.manifest.to_json(), other.manifest.to_json());
    assert_eq!((&one.directory, &one.settings), (&other.directory, &other.settings));
    assert_eq!(Manifest::from_json(&one.manifest.to_json()).unwrap(), one.manifest);

    let topology = Topology::new(&one.manifest, &one.settings).unwrap();
    let parties = topology.processes(Role::Party).map(|process| {
        let members = topology.members(process);
        assert!(members.clone().all(|member| topology.host(Role::Party, member) == Some(process)));
        format!("{members:?} {}", topology.address(process).trim_end_matches(".test:7400"))
    });
    assert_eq!(
        parties.collect::<Vec<_>>().join(", "),
        "0..1 party-0.ann, 1..2 party-0.bo, 2..3 party-1.bo, 3..4 party-0.cy, 4..6 party-1.ann, \
         6..7 party-2.ann, 7..9 party-1.cy, 9..10 party-2.bo"
    );
    assert_eq!(topology.host(Role::Quorum, 4), None);
    assert!(topology.members(Process { role: Role::Party, index: 8 }).is_empty());

    let mut overlapping = one.manifest;
    overlapping.operators[0].members[0].end = 2;
    overlapping.operators[0].listed[0].end = 2;
    let refusal = Manifest::from_json(&overlapping.to_json()).unwrap_err();
    assert!(refusal.to_string().contains("ann and bo both claim member 1"));
}

#[test]
fn cards_that_make_no_whole_cluster_are_named() {
    let [ann, bo, cy] = &operators();
    let (a, b, c) = (&ann.card, &bo.card, &cy.card);
    assert_refused(&[a, c], "no operator has members 1-2,9");
    assert_refused(&[a, b, c, b], "#2 and #4 are the same card of bo");
    let again = OwnKeys::generate(bo.card.contents.offer.clone()).unwrap().card;
    assert_refused(&[a, b, c, &again], "#2 and #4 are different cards of bo");
    let greedy = OwnKeys::generate(offer("di", &[2..3, 5..6], 1)).unwrap().card;
    assert_refused(&[a, b, c, &greedy], "bo and di both claim member 2");
    assert_refused(&[a, b, &resigned(cy, |it| it.offer.delta *= 5)], "--delta 1s: #3");
    let squatter = resigned(cy, |it| {
        it.offer.addresses[Role::Quorum as usize] = "party-0.ann.test:7400".into()
    });
    assert_refused(&[a, b, &squatter], "quorum-3 of cy and party-0 of ann are both at");
}

#[test]
fn nothing_moves_from_one_card_into_another() {
    let [ann, bo, cy] = &operators();
    let refuses = |card: Card, reason| assert_refused(&[&ann.card, &bo.card, &card], reason);
    let theirs = &ann.card.contents;

    let mut redirected = cy.card.clone();
    redirected.contents.offer.addresses[Role::Party as usize] = "elsewhere-{i}.test:1".into();
    refuses(redirected, "#3: its authority did not sign it");
    refuses(
        resigned(cy, |it| it.authority = theirs.authority.clone()),
        "#3: its authority did not",
    );
    refuses(resigned(cy, |it| it.voting_keys[0] = theirs.voting_keys[0]), "#3: its keys did not");
    refuses(resigned(cy, |it| it.member_keys[1] = theirs.member_keys[1]), "#3: its keys did not");
    refuses(resigned(cy, |it| it.voting_keys.clear()), "#3: its keys are not as many");
    refuses(
        resigned(cy, |it| it.offer.name = "di".into()),
        "#3: its TLS authority is not one named",
    );
    refuses(resigned(cy, |it| it.offer.name = "../\x1b".into()), "is no name for an operator");

    // All of its keys, with their true proofs, under an impostor's authority.
    let impostor = OwnKeys::generate(cy.card.contents.offer.clone()).unwrap();
    let stolen = resigned(&impostor, |it| {
        *it = Contents { authority: it.authority.clone(), ..cy.card.contents.clone() }
    });
    refuses(stolen, "#3: its keys did not sign it");
}

#[test]
fn no_card_brings_in_what_would_stop_the_others_processes() {
    let [ann, bo, cy] = &operators();
    let refuses = |card: Card, reason| assert_refused(&[&ann.card, &bo.card, &card], reason);
    for address in ["x".repeat(70_000) + "-{i}:1", "\x1b[2J{i}:1".into()] {
        refuses(
            resigned(cy, |it| it.offer.addresses[Role::Relayer as usize] = address),
            "#3: an address takes",
        );
    }
    // The certificate names its algorithm twice, and TLS wants both the same.
    const ECDSA_WITH_SHA256: [u8; 8] = [0x2a, 0x86, 0x48, 0xce, 0x3d, 4, 3, 2];
    let mismatched = resigned(cy, |it| {
        let last = it.authority.windows(8).rposition(|bytes| bytes == ECDSA_WITH_SHA256);
        it.authority[last.unwrap() + 7] = 3;
    });
    refuses(mismatched, "#3: its authority is not one that TLS can use");
}

#[test]
fn a_key_without_its_proof_or_listed_twice_is_refused() {
    let [ann, bo, mut cy] = operators();
    let refuses = |card: Card, reason| assert_refused(&[&ann.card, &bo.card, &card], reason);
    let unproven = resigned(&cy, |it| it.voting_keys[0].proof = it.member_keys[0].proof);
    refuses(unproven, "#3: member 3 has no valid proof of possession");
    let unproven = resigned(&cy, |it| it.member_keys[2].proof = it.member_keys[0].proof);
    refuses(unproven, "#3: member 8 has no valid proof of possession");

    let spare = resigned(&cy, |it| it.voting_keys[1].proof = it.member_keys[0].proof);
    refuses(spare, "#3: member 7 has no valid proof of possession");

    cy.secrets[1] = ann.secrets[1].clone();
    let shared = resigned(&cy, |it| {
        let theirs = &ann.card.contents;
        (it.member_keys[1], it.voting_keys[1]) = (theirs.member_keys[1], theirs.voting_keys[1]);
    });
    refuses(shared, "#1 and #3: members 4 and 7 list the same key");
}

#[test]
fn a_card_survives_mail_and_editors_but_no_damage_passes() {
    let [ann, bo, _] = operators().map(|own| own.card);
    let text = ann.to_text();
    let quoted: String = text.lines().map(|line| format!("> > {line}\r\n")).collect();
    let joined = text.replace('\n', " ");
    let narrow: Vec<_> = joined.as_bytes().chunks(17).collect();
    let reply = format!("\u{feff}Grüße!\n{quoted}\n-- \nAnn\n{text}");
    for file in [
        narrow.join(&b"=\r\n"[..]),
        text.replace("-----", "\u{2014}").into_bytes(),
        [b"Gr\xfc\xdfe\n", text.as_bytes()].concat(),
        reply.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        reply.into_bytes(),
    ] {
        assert_eq!(Card::find_all(&file).unwrap(), std::slice::from_ref(&ann));
    }
    assert_eq!(Card::find_all((bo.to_text() + &text).as_bytes()).unwrap().len(), 2);

    let refusal = |text: &str| Card::find_all(text.as_bytes()).unwrap_err().to_string();
    assert!(refusal("").contains("not a card"));
    assert!(refusal(&text[..text.len() / 2]).contains("cut short"));
    let body = text.find("CARD-----").unwrap() + 10..text.find("-----END").unwrap();
    for place in body.step_by(13).filter(|place| !text[*place..].starts_with('\n')) {
        let mut damaged = text.clone().into_bytes();
        damaged[place] = if damaged[place] == b'A' { b'B' } else { b'A' };
        assert!(Card::find_all(&damaged).unwrap_err().to_string().contains("damaged"));
    }
}

#[test]
fn a_folder_takes_only_a_cluster_with_its_own_card_and_runs_only_its_own_processes() {
    let ([ann, bo, cy], scratch) = (operators(), TempDir::new().unwrap());
    let path = scratch.path();
    Folder::create_for_operator(path, &bo).unwrap();
    assert!(Folder::open(path).unwrap_err().to_string().contains("quorate assemble"));
    let impostor = OwnKeys::generate(bo.card.contents.offer.clone()).unwrap();
    let forged = assemble(&[&ann.card, &impostor.card, &cy.card]).unwrap();
    let refusal = || Folder::assemble(path, &forged).unwrap_err().to_string();
    assert!(refusal().contains("its own card is not among these"));

    let assembly = assemble(&[&ann.card, &bo.card, &cy.card]).unwrap();
    Folder::assemble(path, &assembly).unwrap();
    // As if it had been stopped just before its end.
    fs::remove_file(path.join("manifest.json")).unwrap();
    Folder::assemble(path, &assembly).unwrap();
    let folder = Folder::assemble(path, &assembly).unwrap();
    assert!(refusal().contains("these cards make"));
    for process in folder.topology().all_processes() {
        let is_own = [1, 2, 9].contains(&folder.topology().members(process).start);
        assert_eq!(folder.service(process).is_ok(), is_own, "{process}");
        for secret in folder.service(process).into_iter().flat_map(|config| config.secrets) {
            assert_eq!(secret.voting_key().is_some(), process.role == Role::Quorum);
        }
    }
    assert!(folder.coordinator().err().unwrap().to_string().contains("no coordinator"));
}

/// These files are never regenerated. Their secrets were thrown away.
#[test]
fn the_first_cards_still_make_the_first_manifest() {
    let golden = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/golden");
    let cards = ["alice", "bob", "carol", "dave"].map(|name| {
        Card::find_all(&fs::read(golden.join(format!("{name}.card"))).unwrap()).unwrap().remove(0)
    });
    let made = assemble(&cards.each_ref()).unwrap().manifest;
    assert_eq!(made.to_json(), fs::read_to_string(golden.join("manifest.json")).unwrap());
    let stored = Folder::open(&golden).unwrap();
    assert_eq!(
        stored.manifest().id().to_string(),
        "cd20924ee72e23ae417cd64087d6000c847fb0152a38e01bb23e891112a53011"
    );
}
