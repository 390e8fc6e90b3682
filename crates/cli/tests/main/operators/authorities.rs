//! An operator's authority vouches for that operator's members, and for nobody else.

use quorate_client::{PartyClient, Target, is_serving};
use quorate_config::{Access, Authority, Credentials, Folder, Identity, PortBlock};
use quorate_proto::v1::{
    ProposeRequest, SubmitRequest, party_service_client::PartyServiceClient,
    quorum_service_client::QuorumServiceClient,
};
use quorate_protocol::Role;
use quorate_runtime::{Dialer, Server};
use quorate_telemetry::{Metrics, Shape};
use tempfile::TempDir;
use tokio_util::{sync::CancellationToken, task::AbortOnDropHandle};
use tonic::{Code, service::Routes};

use super::{Background, assembled};
use crate::support::{eventually, process};

fn operators() -> ([Folder; 4], TempDir, PortBlock) {
    assembled(["0", "1", "2", "3"], "")
}

fn peer(role: Role, member: u32) -> Identity {
    Identity::Peer { role, members: member..member + 1 }
}

#[tokio::test]
async fn a_server_takes_a_peer_or_a_client_only_from_its_own_operator() {
    let ([alice, bob, _, dave], scratch, _ports) = operators();
    let _running = ["quorum", "party"].map(|role| {
        Background::start(scratch.path(), &format!("serve {role} --supervised --dir alice"))
    });
    let access = alice.client(&Identity::Operator).unwrap();
    let [alice, bob, dave] = [alice, bob, dave].map(|folder| folder.authority().unwrap());
    let channel = |name, issuer: &Authority, identity: &Identity| {
        let ca = access.credentials.ca.clone();
        let credentials = Credentials { ca, ..issuer.issue(identity).unwrap() };
        Target::process(&access, process(name).unwrap()).channel(&credentials).unwrap()
    };
    let namesake = Authority::of_operator("bob").unwrap();
    for name in ["quorum-0", "party-0"] {
        let own = channel(name, &alice, &Identity::Member(0));
        eventually(name, async || is_serving(own.clone()).await.then_some(())).await;
        for (issuer, identity, is_admitted) in [
            (&bob, peer(Role::Quorum, 1), true),
            (&dave, peer(Role::Quorum, 1), false),
            (&alice, peer(Role::Quorum, 1), false),
            (&namesake, peer(Role::Quorum, 1), false),
            (&dave, peer(Role::Party, 0), false),
            (&bob, Identity::Peer { role: Role::Quorum, members: 1..3 }, false),
            (&dave, Identity::Member(0), false),
            (&dave, Identity::Member(3), false),
            (&dave, Identity::Coordinator, false),
            (&alice, Identity::Coordinator, false),
            (&dave, Identity::Operator, true),
        ] {
            let admitted = is_serving(channel(name, issuer, &identity)).await;
            assert_eq!(admitted, is_admitted, "{identity} at {name}");
        }
    }

    // Another operator may read, and no more.
    let proposal = ProposeRequest {
        instance: "theirs".into(),
        member: Some(0),
        value: quorate_client::value_to_proto(true.into()).into(),
        ..Default::default()
    };
    let mut party = PartyServiceClient::new(channel("party-0", &dave, &Identity::Operator));
    assert_eq!(party.propose(proposal).await.unwrap_err().code(), Code::PermissionDenied);
    let mut quorum = QuorumServiceClient::new(channel("quorum-0", &dave, &Identity::Operator));
    let refusal = quorum.submit(SubmitRequest::default()).await.unwrap_err();
    assert_eq!(refusal.code(), Code::PermissionDenied);
}

/// Whether Bob's dialler, and his clients by the process's name and by the role's, reach member 0's
/// party when `issuer` vouches for what answers at its address.
async fn reached(bob: &Access, issuer: &Folder) -> [bool; 3] {
    let host = process("party-0").unwrap();
    let served = issuer.authority().unwrap().issue(&peer(Role::Party, 0)).unwrap();
    let served = Credentials { ca: bob.credentials.ca.clone(), ..served };
    let address = bob.topology.address(host);
    let shape = Shape { parties: 4, tolerate: 1, role_members: 4, hosted: 1 };
    let metrics = Metrics::new("party", shape, &[], &[]);
    let served = Access { credentials: served, ..bob.clone() };
    let server = Server::bind(address.parse().unwrap(), &served, metrics);
    let stop = CancellationToken::new();
    let serving = server.unwrap().serve(Routes::default(), &[], stop.clone());
    let serving = AbortOnDropHandle::new(tokio::spawn(serving));

    let dialer = Dialer::new(&bob.credentials, bob.topology.clone());
    // The stand-in has no party service, so that is its answer to a client that accepts it.
    let answers = async |client: PartyClient| {
        let status = client.with_timeout(std::time::Duration::from_secs(3)).status().await;
        status.unwrap_err().code() == Code::Unimplemented
    };
    let reached = tokio::join!(
        is_serving(dialer.channel(host).unwrap()),
        answers(PartyClient::new(bob, 0).unwrap()),
        answers(PartyClient::at(bob, &address, Some(0)).unwrap()),
    );
    stop.cancel();
    serving.await.unwrap().unwrap();
    reached.into()
}

#[tokio::test]
async fn a_caller_takes_a_server_only_from_the_operator_of_its_members() {
    let ([alice, bob, _, dave], _scratch, _ports) = operators();
    let access = bob.client(&Identity::Operator).unwrap();
    assert_eq!(reached(&access, &alice).await, [true; 3]);
    assert_eq!(reached(&access, &dave).await, [false; 3]);
    assert_eq!(reached(&access, &bob).await, [false; 3]);
}
