//! Links between processes: who may speak on them, and what survives their breaking.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use futures::future::join_all;
use quorate_client::{Target, is_serving};
use quorate_config::{Addresses, Credentials, Deal, Identity, Settings, Topology};
use quorate_proto::v1::{self, quorum_service_client::QuorumServiceClient};
use quorate_protocol::{Message, Model, Params, PlanKind, Role, Value};
use quorate_runtime::Dialer;
use tokio::{
    io::{AsyncReadExt, copy, sink},
    net::{TcpListener, TcpStream},
    time::timeout,
};
use tokio_rustls::{
    LazyConfigAcceptor, TlsConnector,
    rustls::{
        ClientConfig, NamedGroup, RootCertStore,
        crypto::{
            CryptoProvider,
            ring::{self, kx_group},
        },
        pki_types::{CertificateDer, pem::PemObject},
        server::Acceptor,
    },
};
use tonic::{
    Code,
    transport::{Certificate, ClientTlsConfig, Endpoint},
};

use crate::{
    probe::{FakePeer, hello, holds, metric, parcel, quorum_member},
    support::{Layout, LocalCluster, PATIENCE, eventually, instance, process},
};

/// No timers, no catch-up and no member to spare: only links can bring a message.
fn without_a_safety_net(edit: impl FnOnce(&mut Settings)) -> LocalCluster {
    let params = Params::new(4, 1, Model::Async, PlanKind::Tuned, false).unwrap();
    Layout { params, ..Layout::new(4, 1) }.create(|settings| {
        settings.catch_up_interval = Duration::from_secs(3600);
        edit(settings);
    })
}

async fn start_member(cluster: &mut LocalCluster, member: u32) {
    cluster.start(&format!("quorum-{member}")).await;
    cluster.start(&format!("party-{member}")).await;
}

/// Passes connections on, but swallows what the caller sends past a budget, and then hangs up.
async fn lossy_proxy(listener: TcpListener, behind: String, cuts: Arc<AtomicU64>) {
    loop {
        let (mut caller, _) = listener.accept().await.unwrap();
        let (behind, cuts) = (behind.clone(), cuts.clone());
        tokio::spawn(async move {
            let Ok(mut server) = TcpStream::connect(behind).await else { return };
            let ((mut from_caller, mut to_caller), (mut from_server, mut to_server)) =
                (caller.split(), server.split());
            // It grows, so that even the longest frame gets through in the end.
            let budget = 2000 + 200 * cuts.load(Ordering::Relaxed);
            let cut = async {
                if copy(&mut (&mut from_caller).take(budget), &mut to_server).await.ok()
                    == Some(budget)
                {
                    timeout(Duration::from_millis(50), copy(&mut from_caller, &mut sink()))
                        .await
                        .ok();
                    cuts.fetch_add(1, Ordering::Relaxed);
                }
            };
            tokio::select! {
                () = cut => {}
                _ = copy(&mut from_server, &mut to_caller) => {}
            }
        });
    }
}

#[tokio::test]
async fn broken_streams_lose_nothing() {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let mut cluster = without_a_safety_net(|settings| {
        let mut addresses: Vec<_> =
            (0..4).map(|index| settings.quorum.address.of(index).unwrap()).collect();
        settings.quorum.listen = Some(Addresses::List(addresses.clone()));
        addresses[0] = listener.local_addr().unwrap().to_string();
        settings.quorum.address = Addresses::List(addresses);
    });
    let behind = cluster.folder.topology().listen(process("quorum-0").unwrap()).unwrap().grpc;
    let cuts = Arc::new(AtomicU64::new(0));
    tokio::spawn(lossy_proxy(listener, behind.to_string(), cuts.clone()));
    for member in 0..3 {
        start_member(&mut cluster, member).await;
    }
    let members = [0, 1, 2].map(|member| cluster.member(member));
    for round in 0..6 {
        let instance = instance(&format!("cut-{round}"));
        for accepted in
            join_all(members.iter().map(|member| member.propose(&instance, Value::One))).await
        {
            accepted.unwrap();
        }
    }
    for member in 0..3 {
        holds(&cluster, member, 6).await;
    }
    assert!(cuts.load(Ordering::Relaxed) >= 2);
    assert_eq!(metric(&cluster, "quorum-0", &["catch_up"]).await, 0.0);
}

#[tokio::test]
async fn a_late_peer_loses_nothing_and_idle_links_close() {
    let mut cluster =
        without_a_safety_net(|settings| settings.link_idle = Duration::from_millis(300));
    for member in 0..3 {
        start_member(&mut cluster, member).await;
        cluster.member(member).propose(&instance("late"), Value::One).await.unwrap();
    }
    holds(&cluster, 2, 1).await;
    let links = async |state| metric(&cluster, "quorum-0", &["quorate_links", state]).await;
    eventually("only the absent peer's link", async || {
        (links("up").await == 0.0 && links("down").await == 1.0).then_some(())
    })
    .await;

    // Its peers have long finished. All that it has to go on is what they queued for it.
    cluster.start("party-3").await;
    cluster.start("quorum-3").await;
    holds(&cluster, 3, 1).await;
    for member in 0..4 {
        cluster.member(member).propose(&instance("again"), Value::Zero).await.unwrap();
    }
    holds(&cluster, 0, 2).await;
}

#[tokio::test]
async fn a_peer_is_held_to_its_certificate() {
    let mut cluster = Layout::new(4, 1).create(|_| {});
    cluster.start("quorum-0").await;
    let speak = async |channel, hello, from| {
        let mut peer = FakePeer::dial(channel, hello).await?;
        peer.post(vec![parcel(&format!("from-{from}"), from, 0, &Message::Rejoin)]).await;
        peer.flush().await
    };
    let as_identity = |identity| cluster.channel("quorum-0", &identity);
    let refusal = async |identity, hello, from| {
        speak(as_identity(identity), hello, from).await.unwrap_err().code()
    };

    let own = cluster.access(&quorum_member(3));
    let target = Target::process(&own, process("quorum-0").unwrap());
    let anonymous = ClientTlsConfig::new()
        .ca_certificate(Certificate::from_pem(&own.credentials.ca))
        .domain_name(&target.server_name);
    let anonymous = Endpoint::from_shared(format!("https://{}", target.address))
        .unwrap()
        .tls_config(anonymous)
        .unwrap();
    assert!(speak(anonymous.connect_lazy(), hello(&cluster), 3).await.is_err());

    let other = Deal::new(*own.cluster.params(), false)
        .unwrap()
        .authority
        .issue(&quorum_member(3))
        .unwrap();
    let foreign = target.channel(&Credentials { ca: own.credentials.ca.clone(), ..other }).unwrap();
    assert!(speak(foreign, hello(&cluster), 3).await.is_err());

    let party = Identity::Peer { role: Role::Party, members: 3..4 };
    let greedy = Identity::Peer { role: Role::Quorum, members: 1..4 };
    for (identity, from) in [
        (quorum_member(3), 2),
        (party.clone(), 3),
        (greedy, 2),
        (Identity::Member(3), 3),
        (Identity::Coordinator, 3),
    ] {
        assert_eq!(
            refusal(identity.clone(), hello(&cluster), from).await,
            Code::PermissionDenied,
            "{identity}"
        );
    }
    for hello in [
        v1::Hello { version: 2, ..hello(&cluster) },
        v1::Hello { cluster_id: vec![0; 32].into(), ..hello(&cluster) },
    ] {
        assert_eq!(refusal(quorum_member(3), hello, 3).await, Code::FailedPrecondition);
    }
    let submission = v1::Submission { instance: "theirs".into(), member: 0, ..Default::default() };
    let submitted = QuorumServiceClient::new(as_identity(party))
        .submit(v1::SubmitRequest { submissions: vec![submission], any_value: false })
        .await;
    assert_eq!(Code::from(submitted.unwrap().get_ref().receipts[0].code), Code::PermissionDenied);

    speak(as_identity(quorum_member(3)), hello(&cluster), 3).await.unwrap();
    let heard = async || metric(&cluster, "quorum-0", &["quorate_messages_received"]).await;
    assert_eq!(
        eventually("a count", async || Some(heard().await).filter(|count| *count > 0.0)).await,
        1.0
    );
}

#[tokio::test]
async fn a_dialler_accepts_only_the_process_that_it_meant() {
    let mut cluster = Layout::new(4, 1).create(|_| {});
    cluster.start("quorum-0").await;
    let mut settings = cluster.folder.settings().clone();
    let address = |index| settings.quorum.address.of(index).unwrap();
    settings.quorum.address = Addresses::List([0, 1, 0, 3].map(address).into());
    let topology = Topology::new(cluster.folder.manifest(), &settings).unwrap();
    let dialer = Dialer::new(&cluster.access(&quorum_member(3)).credentials, topology);
    assert!(is_serving(dialer.channel(process("quorum-0").unwrap()).unwrap()).await);
    assert!(!is_serving(dialer.channel(process("quorum-2").unwrap()).unwrap()).await);
}

/// Hundreds of handshakes fall in the pause of a change of members.
#[tokio::test]
async fn a_process_prefers_the_cheap_key_exchange_at_both_ends() {
    let mut cluster = Layout::new(4, 1).create(|_| {});
    let [own, peers] =
        ["quorum-0", "quorum-1"].map(|it| cluster.folder.topology().address(process(it).unwrap()));
    let listener = TcpListener::bind(peers).await.unwrap();
    cluster.start("quorum-0").await;
    let (stream, _) = timeout(PATIENCE, listener.accept()).await.unwrap().unwrap();
    let dialled = LazyConfigAcceptor::new(Acceptor::default(), stream).await.unwrap();
    assert_eq!(dialled.client_hello().named_groups().unwrap()[0], NamedGroup::X25519);

    let mut roots = RootCertStore::empty();
    let authority = cluster.access(&Identity::Operator).credentials.ca;
    roots.add(CertificateDer::from_pem_slice(authority.as_bytes()).unwrap()).unwrap();
    for (offered, chosen) in [
        (vec![kx_group::SECP384R1, kx_group::X25519], NamedGroup::X25519),
        (vec![kx_group::SECP384R1], NamedGroup::secp384r1),
    ] {
        #[allow(deprecated, reason = "it is the provider of a client that has chosen none")]
        let provider = CryptoProvider { kx_groups: offered, ..ring::default_provider() };
        let config = ClientConfig::builder_with_provider(provider.into());
        let config = config.with_safe_default_protocol_versions().unwrap();
        let config = config.with_root_certificates(roots.clone()).with_no_client_auth();
        let (name, stream) = ("localhost".try_into().unwrap(), TcpStream::connect(&own).await);
        let served = TlsConnector::from(Arc::new(config)).connect(name, stream.unwrap()).await;
        let group = served.unwrap().get_ref().1.negotiated_key_exchange_group();
        assert_eq!(group.unwrap().name(), chosen);
    }
}
