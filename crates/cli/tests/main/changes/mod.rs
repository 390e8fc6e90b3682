//! Changing the members of real processes, under load.

mod scenario;

use std::{fs, process::Command, time::Duration};

use quorate_config::Identity;
use quorate_proto::v1::{self, members_service_client::MembersServiceClient};
use quorate_protocol::{Role, Value};
use scenario::{Pause, Scenario, fleet::Fleet};
use tonic::Code;

use crate::support::{Layout, instance, process};

#[tokio::test]
async fn nothing_is_lost_or_doubled_while_every_member_is_replaced_and_processes_are_killed() {
    // Few processes, a long Δ and a light load, so that a busy machine keeps up.
    let delta = Duration::from_millis(300);
    let scenario = Scenario { delta, members_each: 2, kills: true, in_flight: 2, rest: delta };
    let report = |Pause { change, decisions, appends }| {
        eprintln!("{change}: decisions paused for {decisions:?}, and appends for {appends:?}");
    };
    scenario.run(report).await;
}

#[tokio::test]
async fn a_process_refuses_what_is_no_change_and_stays_in_its_epoch() {
    let own = (Layout::new(4, 1).with_own_keys(), Code::InvalidArgument);
    for (layout, code) in [own, (Layout::new(4, 1), Code::FailedPrecondition)] {
        let mut cluster = layout.create(|_| {});
        cluster.start("quorum-0").await;
        let stub = |identity| MembersServiceClient::new(cluster.channel("quorum-0", &identity));
        let mut peer = stub(Identity::Peer { role: Role::Quorum, members: 1..2 });
        let mut operator = stub(Identity::Operator);

        let announcement = |epoch| v1::AnnounceRequest { handover: vec![2; 100].into(), epoch };
        let refusals = [
            operator.announce(announcement(0)).await,
            peer.announce(announcement(0)).await,
            peer.announce(announcement(u32::MAX)).await,
        ];
        let expected = [Code::PermissionDenied, code, Code::FailedPrecondition];
        assert_eq!(refusals.map(|it| it.unwrap_err().code()), expected);
        for (bytes, code) in [(100, code), (3 << 20, Code::OutOfRange)] {
            let change = v1::ApplyChangeRequest { approved: vec![2; bytes].into() };
            assert_eq!(operator.apply_change(change).await.unwrap_err().code(), code);
        }
        for after_epoch in [0, u32::MAX] {
            let history = operator.get_history(v1::GetHistoryRequest { after_epoch }).await;
            assert_eq!(history.unwrap().into_inner(), v1::GetHistoryResponse::default());
        }
        let membership = operator.get_membership(v1::GetMembershipRequest {}).await;
        assert_eq!(membership.unwrap().get_ref().epoch, 0);
    }
}

#[tokio::test]
async fn a_folder_that_goes_back_to_the_closing_epoch_is_stopped_before_it_joins_again() {
    let mut fleet = Fleet::found(4, 4, 1, Duration::from_millis(300)).await;
    let (folder, copy) = (fleet.path(1), fleet.path(1).with_extension("copy"));
    fleet.renew(3).await;
    let apply = fleet.draft(0, 0..0, "").await;
    let copying = async {
        fleet.wait_until_closing(1, 0).await;
        fleet.kill(1);
        assert!(Command::new("cp").arg("-a").args([&folder, &copy]).status().unwrap().success());
        fleet.start(1);
    };
    tokio::join!(apply, copying);
    fleet.settle(0).await;
    // Without member 2 it takes member 1's votes, and its mark goes before those.
    fleet.kill(2);
    for member in [0, 1, 3] {
        let value = Value::from(member == 0);
        fleet.client(member).propose(&instance("later"), value).await.unwrap();
    }
    fleet.client(0).wait("later").await.unwrap();

    fleet.kill(1);
    fs::remove_dir_all(&folder).unwrap();
    fs::rename(&copy, &folder).unwrap();
    fs::remove_file(folder.with_file_name("quorum-1.log")).unwrap();
    fleet.forget_folders();
    fleet.start(1);
    let log = fleet.last_words(1, process("quorum-1").unwrap()).await;
    assert!(log.contains("is an older copy"), "{log}");
    assert!(!log.lines().any(|line| line.contains("serving") && line.contains("epoch=1")), "{log}");
}
