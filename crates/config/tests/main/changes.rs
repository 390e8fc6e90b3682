//! Drafting, checking and approving a change, which takes no running cluster.

use std::{fs, ops::Range, sync::Arc};

use quorate_config::{
    Access, Amendment, Approvals, Card, ChangeFile, Duty, Effect, Folder, Identity, OwnKeys,
    Process, Renewal, Revocation, Settings, Topology, Trust,
};
use quorate_protocol::{Change, Cluster, Draft, Role};
use tempfile::TempDir;

use crate::cards::{assemble, offer, operators};

/// The folders of ann (0, 4-6, two to a process), bo (1-2, 9) and cy (3, 7-8).
fn folders() -> ([Folder; 3], TempDir) {
    let (all, scratch) = (operators(), TempDir::new().unwrap());
    let assembly = assemble(&all.each_ref().map(|own| &own.card)).unwrap();
    let folders = all.map(|own| {
        let path = scratch.path().join(&own.card.contents.offer.name);
        Folder::create_for_operator(&path, &own).unwrap();
        Folder::assemble(&path, &assembly).unwrap()
    });
    (folders, scratch)
}

fn ids(first: u32, last: u32) -> Vec<Range<u32>> {
    std::iter::once(first..last + 1).collect()
}

fn removing(first: u32, last: u32) -> Amendment {
    Amendment { remove: ids(first, last), ..Amendment::default() }
}

fn with(card: &Card, amendment: Amendment) -> Amendment {
    Amendment { cards: vec![("the card".into(), card.clone())], ..amendment }
}

fn newcomer(id: u32) -> OwnKeys {
    OwnKeys::generate(offer("di", &ids(id, id), 1)).unwrap()
}

#[track_caller]
fn assert_refused<T>(outcome: Result<T, quorate_config::ConfigError>, reason: &str) {
    let refusal = outcome.err().unwrap().to_string();
    assert!(refusal.contains(reason), "{refusal}");
}

#[test]
fn a_removal_moves_nobody_and_promotes_from_the_kept_cards() {
    let ([ann, bo, cy], _scratch) = folders();
    let file = cy.draft(removing(1, 1)).unwrap();
    let effect = Effect::of(cy.manifest(), &file.change);
    assert_eq!((effect.leaves, effect.enters_quorum), (ids(1, 1), ids(4, 4)));
    assert!(effect.rekeyed.is_empty() && effect.joins.is_empty());

    let (now, next) =
        (cy.topology(), Topology::new(file.change.manifest(), cy.settings()).unwrap());
    for process in next.all_processes().filter(|process| now.contains(*process)) {
        assert_eq!(next.address(process), now.address(process));
        assert_eq!(next.identity(process), now.identity(process));
    }
    let promoted = Process { role: Role::Quorum, index: 4 };
    assert_eq!((next.members(promoted), next.slot(promoted)), (4..5, 4..6));
    assert_eq!(next.address(promoted), "quorum-1.ann.test:7400");
    assert!(matches!(ann.duty(promoted), Ok(Duty::Wait { listen: None, .. })));
    assert_refused(bo.duty(promoted), "there is no quorum-4");

    let approve =
        |folder: &Folder| folder.approve(&file).unwrap().verify(cy.cluster(), &file.change);
    let approvals = [approve(&ann).unwrap(), approve(&bo).unwrap()].concat();
    assert!(file.change.with_approvals(cy.cluster(), &approvals[..2]).is_err());
    assert!(file.change.with_approvals(cy.cluster(), &approvals).is_ok());
    assert!(matches!(ann.duty(promoted), Ok(Duty::Wait { listen: Some(_), .. })));
}

#[test]
fn a_draft_says_what_is_wrong() {
    let ([ann, bo, _], scratch) = folders();
    assert_refused(ann.draft(Amendment::default()), "would change nothing");
    assert_refused(ann.draft(removing(9, 11)), "the cluster has no members 10-11");
    assert_refused(ann.draft(removing(4, 4)), "remove member 5 too");
    assert_refused(ann.draft(Amendment { tolerate: Some(4), ..Amendment::default() }), "t");
    assert_refused(ann.draft(Amendment { rekey: ids(0, 0), ..Amendment::default() }), "from cards");
    let di = newcomer(2).card;
    assert_refused(ann.draft(with(&di, Amendment::default())), "both claim member 2");
    let replaced = ann.draft(with(&di, removing(2, 2))).unwrap();
    assert_eq!(Effect::of(ann.manifest(), &replaced.change).rekeyed, ids(2, 2));

    let addresses = Role::ALL.map(|role| Some(format!("{role}-{{i}}.ann.test:7400")));
    let (squatter, _) = bo.renew(Renewal { addresses, ..Renewal::default() }).unwrap();
    assert_refused(ann.draft(with(&squatter, Amendment::default())), "are both at");
    fs::remove_dir_all(scratch.path().join("bo/cards")).unwrap();
    assert_refused(
        bo.draft(removing(1, 1)),
        "member 4 enters the quorum: that takes the card of ann",
    );
}

#[test]
fn an_approver_refuses_all_that_the_cards_do_not_say() {
    let ([ann, bo, _], _scratch) = folders();
    let (cluster, thief) = (ann.cluster_with_directory().unwrap(), newcomer(10).card);
    let honest = ann.draft(with(&thief, Amendment::default())).unwrap();
    bo.check(&honest).unwrap();
    assert_refused(bo.check(&ChangeFile { cards: Vec::new(), ..honest }), "would change nothing");

    let stolen = &thief.contents;
    let tricks: [&dyn Fn(&mut Draft); 4] = [
        &|draft| draft.operators[2].addresses[0] = "elsewhere-{i}.test:1".into(),
        &|draft| draft.operators[2].authority = stolen.authority.clone(),
        &|draft| draft.member_keys.extend([(3, stolen.member_keys[0])]),
        &|draft| draft.voting_keys.extend([(0, stolen.voting_keys[0])]),
    ];
    for trick in tricks {
        let mut draft = Draft::unchanged(cluster.manifest());
        draft.t = 0;
        trick(&mut draft);
        let file = ChangeFile::from(Change::draft(&cluster, draft).unwrap());
        file.change.check(&cluster).unwrap();
        assert_refused(bo.approve(&file), "not what its cards say");
    }
}

#[test]
fn a_renewal_changes_only_what_it_is_asked_to_and_the_present_card_stands() {
    let ([ann, bo, _], _scratch) = folders();
    let effect = |renewal| {
        let (card, _) = bo.renew(renewal).unwrap();
        let file = ann.draft(with(&card, Amendment::default())).unwrap();
        bo.approve(&file).unwrap();
        let Effect { rekeyed, joins, operators, .. } = Effect::of(ann.manifest(), &file.change);
        let [(Some(before), Some(after))] = &operators[..] else { panic!("{operators:?}") };
        (rekeyed, joins, before.authority != after.authority)
    };
    let none = Vec::new;
    assert_eq!(
        effect(Renewal { keys: true, ..Renewal::default() }),
        (vec![1..3, 9..10], none(), false)
    );
    assert_eq!(effect(Renewal { authority: true, ..Renewal::default() }), (none(), none(), true));
    let members = Some(vec![1..3, 9..12]);
    assert_eq!(effect(Renewal { members, ..Renewal::default() }), (none(), ids(10, 11), false));

    let config = bo.service(Process { role: Role::Quorum, index: 1 }).unwrap();
    assert_eq!(config.access.operator(), bo.manifest().operators.get(1));
    assert!(config.other_credentials.iter().any(|other| other.ca != config.access.credentials.ca));
    assert_eq!(bo.erase_retired().unwrap().keys, 0);
}

#[test]
fn the_next_epoch_turns_away_the_removed_the_replaced_and_the_revoked() {
    let ([ann, bo, cy], _scratch) = folders();
    let [leaked, sound] = [(); 2].map(|()| ann.issue(&Identity::Member(0)).unwrap());
    let (card, _) = cy.renew(Renewal { authority: true, ..Renewal::default() }).unwrap();
    let revoke = Revocation::find_all(&leaked.certificate).unwrap();
    let file = ann
        .draft(with(&card, Amendment { revoke, remove: vec![1..2, 5..6], ..Amendment::default() }));
    let next = Cluster::new(file.unwrap().change.manifest().clone(), None).unwrap();
    let now = ann.client(&Identity::Operator).unwrap();
    let next = now.in_epoch(Arc::new(next)).unwrap();
    let admit =
        |access: &Access, der: &[u8]| Trust::of(access).unwrap().admit(der).map(|it| it.identity);
    let der = |pem: &str| x509_parser::pem::parse_x509_pem(pem.as_bytes()).unwrap().1.contents;

    let party = |members| Identity::Peer { role: Role::Party, members };
    for (credentials, reason) in [
        (leaked.clone(), "is revoked"),
        (bo.issue(&party(1..2)).unwrap(), "cannot vouch"),
        (ann.issue(&Identity::Member(5)).unwrap(), "cannot vouch"),
        (cy.issue(&Identity::Operator).unwrap(), "no operator's authority"),
    ] {
        admit(&now, &der(&credentials.certificate)).unwrap();
        assert_refused(admit(&next, &der(&credentials.certificate)), reason);
    }
    admit(&next, &der(&sound.certificate)).unwrap();
    // It speaks only for those whom it still hosts.
    let shrunk = der(&ann.issue(&party(4..6)).unwrap().certificate);
    assert_eq!(admit(&next, &shrunk).unwrap(), party(4..5));

    // Another signature on the same contents is the same certificate.
    let mut resigned = der(&leaked.certificate);
    *resigned.last_mut().unwrap() ^= 1;
    assert_refused(admit(&next, &resigned), "is revoked");
}

#[test]
fn a_change_and_an_approval_survive_mail_and_fit_nothing_else() {
    let (([ann, ..], _scratch), ([stranger, ..], _other)) = (folders(), folders());
    let [file, other] = [1, 2].map(|id| ann.draft(removing(id, id)).unwrap());
    let approvals = ann.approve(&file).unwrap();
    let mail = file.to_text() + &approvals.to_text() + &newcomer(11).card.to_text();
    let quoted: String = mail.lines().map(|line| format!("> {line}\r\n")).collect();
    let saved: Vec<_> = (quoted + &mail).encode_utf16().flat_map(u16::to_le_bytes).collect();
    let found = ChangeFile::find(&saved).unwrap();
    assert_eq!(found.change, file.change);
    ann.check(&found).unwrap();
    assert_eq!(Approvals::find_all(&saved).unwrap(), std::slice::from_ref(&approvals));

    assert_refused(
        ChangeFile::find((file.to_text() + &other.to_text()).as_bytes()),
        "several changes",
    );
    assert_refused(ChangeFile::find(approvals.to_text().as_bytes()), "not a change");
    assert_refused(Approvals::find_all(file.to_text().as_bytes()), "not an approval");
    assert_refused(approvals.verify(ann.cluster(), &other.change), "for another change");
    assert_refused(approvals.verify(stranger.cluster(), &file.change), "for another cluster");
    assert_refused(stranger.approve(&file), "the change is for cluster");
}

#[test]
fn settings_override_a_card_in_part_and_outlast_an_operator() {
    let ([ann, ..], _scratch) = folders();
    let with = |tables: &str| {
        let settings = Settings::from_toml(&format!("version = 1\ndelta = \"1s\"\n{tables}"))?;
        Topology::new(ann.manifest(), &settings)
    };
    let topology = with(
        "[operators.ann.party]\naddress = \"near:1\"\nmetrics = \"127.0.0.1:{9000+i}\"\n\
         [operators.gone.quorum]\nlisten = [\"127.0.0.1:1\"]",
    );
    let (topology, party) = (topology.unwrap(), |index| Process { role: Role::Party, index });
    assert_eq!(
        [0, 4].map(|index| topology.address(party(index))),
        ["near:1", "party-1.ann.test:7400"]
    );
    assert_eq!(topology.listen(party(6)).unwrap().metrics.unwrap().port(), 9002);
    assert_eq!(topology.listen(party(1)).unwrap().metrics, None);
    assert_refused(with("[operators.bo.party]\nlisten = \"nowhere\""), "[operators.bo.party]");
}

#[test]
fn a_process_runs_and_waits_with_its_own_part_of_the_secrets_alone() {
    let ([ann, ..], _scratch) = folders();
    let [party, promoted] = [Role::Party, Role::Quorum].map(|role| Process { role, index: 4 });
    ann.prepare(&ann.draft(removing(1, 1)).unwrap()).unwrap();
    fs::remove_dir_all(ann.path().join("secrets/sets")).unwrap();
    assert!(matches!(ann.duty(party), Ok(Duty::Serve(config)) if config.secrets.len() == 2));
    assert!(matches!(ann.duty(promoted), Ok(Duty::Wait { listen: Some(_), .. })));
    assert!(ann.issue(&Identity::Operator).is_err());
}

#[test]
fn nobody_approves_a_revocation_unseen() {
    let ([ann, bo, _], _scratch) = folders();
    let revoke = Revocation::find_all(&ann.issue(&Identity::Member(0)).unwrap().certificate);
    let file = ann.draft(Amendment { revoke: revoke.unwrap(), ..Amendment::default() }).unwrap();
    let file = ChangeFile::find(file.to_text().as_bytes()).unwrap();
    assert_eq!(file.revocations[0].issuer(&bo.manifest().operators).unwrap().name, "ann");
    bo.check(&file).unwrap();
    assert_refused(bo.check(&file.change.into()), "a certificate that it does not show");
}

#[test]
fn no_card_moves_a_member_that_stays_unless_it_says_so() {
    let ([ann, _, cy], _scratch) = folders();
    let draft = |members, taken, addresses| {
        let renewal = Renewal { members: Some(members), addresses, ..Renewal::default() };
        ann.draft(with(&cy.renew(renewal).unwrap().0, removing(taken, taken)))
    };
    assert_refused(draft(vec![3..4, 6..9], 6, Default::default()), "member 7 would go to another");
    assert_refused(draft(vec![1..2, 3..4, 7..9], 1, Default::default()), "the address of member 3");
    let elsewhere = Role::ALL.map(|role| Some(format!("{role}-{{i}}.new.test:1")));
    draft(vec![1..2, 3..4, 7..9], 1, elsewhere).unwrap();
}
